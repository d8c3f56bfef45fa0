"""A weighted source as a linear predictor needs it: with its centres and scales, but no weights."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiler import Bound, Indices, Matrix
from .source import Source


class UnweightedSource(Source):
    """Its columns have unit length only under the weights. A row with no weight is all zeros."""

    bit_planes = None

    def __init__(self, given: Source) -> None:
        shared = "stored rows predictors weights total_weight sd centre length scale lowest highest"
        for name in (*shared.split(), "staged_bytes", "compact"):
            setattr(self, name, getattr(given, name, None))
        self._given = given
        self.root_weights = np.sign(given.weights)
        self.weighted = not given.weights.all()

    @staticmethod
    def accepts(stored: Any) -> bool:
        """Take nothing that a user gives."""
        return False

    def hooks(self) -> tuple[Bound, Bound]:
        """Read the given source."""
        return self._given.hooks()

    def raw(self, columns: Indices | slice, down: slice = slice(None)) -> NDArray[Any]:
        """Return some of the given values, rows by columns."""
        return self._given.raw(columns, down)

    def products(self, vectors: Matrix) -> Matrix:
        """Multiply each row of `vectors` by all columns. It sums to zero if they are centred."""
        roots = self._given.root_weights
        return self._given.products(vectors / np.where(roots > 0, roots, np.inf))


def unweighted(source: Source) -> Source:
    """Return a source whose columns have no weights in them."""
    return UnweightedSource(source) if source.weighted else source
