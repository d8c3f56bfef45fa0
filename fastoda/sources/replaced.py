"""Another source with a few columns replaced, which needs no copy of the rest."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiler import Bound, Indices, Matrix, Struct, Vector, hook
from ..kernels.model.columns import Staging
from .source import Source


class Replacements(Struct):
    """The new columns, and the hooks that serve the others."""

    places: Indices  # each column's row of `values`, or −1
    values: Matrix
    read: Callable[[int, Vector], None]
    multiply: Callable[[int, float, Vector, Staging, int], float]


@hook
def _read(own: Replacements, column: int, out: Vector) -> None:
    place = own.places[column]
    if place < 0:
        own.read(column, out)
    else:
        for row in range(own.values.shape[1]):
            out[row] = own.values[place, row]


@hook
def _multiply(
    own: Replacements, column: int, centre: float, vector: Vector, staging: Staging, place: int
) -> float:
    if own.places[column] < 0:
        return own.multiply(column, centre, vector, staging, place)
    result = 0.0
    for row in range(own.values.shape[1]):
        result += own.values[own.places[column], row] * vector[row]
    return result


class ReplacedSource(Source):
    """The new columns have the lengths of the old ones, and need no centring."""

    bit_planes = None

    def __init__(self, given: Source, columns: Indices, values: Matrix) -> None:
        """Each row of `values` is a unit column, but for the weights."""
        shared = "stored rows predictors weighted weights root_weights total_weight sd length scale"
        for name in (*shared.split(), "staged_bytes", "compact"):
            setattr(self, name, getattr(given, name))
        self._given, self._columns = given, columns
        self._values = np.ascontiguousarray(values * given.length[columns, None])
        self._places, self.centre = np.full(self.predictors, -1), given.centre.copy()
        self._places[columns], self.centre[columns] = np.arange(len(columns)), 0.0

    @staticmethod
    def accepts(stored: Any) -> bool:
        """Take nothing that a user gives."""
        return False

    def hooks(self) -> tuple[Bound, Bound]:
        """Pass all other columns on to the given source."""
        read, multiply = self._given.hooks()
        own = Replacements(places=self._places, values=self._values, read=read, multiply=multiply)
        return _read.bound_to(own), _multiply.bound_to(own)

    @property
    def nbytes(self) -> int:
        """The size of the stored values."""
        return self._given.nbytes

    def raw(self, columns: Indices | slice, down: slice = slice(None)) -> NDArray[Any]:
        """Return some of the values, rows by columns."""
        block, places = np.array(self._given.raw(columns, down), np.float64), self._places[columns]
        block[:, places >= 0] = self._values[places[places >= 0], down].T
        return block

    def products(self, vectors: Matrix) -> Matrix:
        """Multiply each row of `vectors`, centred and weighted like a column, by all columns."""
        result, own = self._given.products(vectors), self._columns
        result[:, own] = (vectors * self.root_weights) @ self._values.T * self.scale[own]
        return result

    def gram(self, columns: Indices | slice = slice(None)) -> Matrix:
        """Return the Gram matrix of some columns, each row padded to whole vectors."""
        chosen = np.arange(self.predictors)[columns]
        result, own = self._given.gram(columns), np.flatnonzero(self._places[chosen] >= 0)
        if own.size:
            rows = np.zeros((len(own), len(chosen)))
            for down in self._row_blocks(len(chosen)):
                block = self.dense(columns, down)
                rows += block[:, own].T @ block
            result[own, : len(chosen)], result[:, own] = rows, rows.T
        return result
