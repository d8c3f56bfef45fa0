"""A SciPy matrix in compressed columns, which is never made dense."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiler import Bound, Indices, Matrix, Struct, Vector, hook
from ..kernels.model.columns import Staging
from .source import Source


def is_sparse(value: Any) -> bool:
    """Recognise a SciPy sparse matrix."""
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(value))


class Compressed(Struct):
    """Column j owns items starts[j] … starts[j + 1]."""

    rows: int
    starts: Indices
    row_numbers: Indices
    values: Vector


@hook
def _read(matrix: Compressed, column: int, out: Vector) -> None:
    for row in range(matrix.rows):
        out[row] = 0.0
    for item in range(matrix.starts[column], matrix.starts[column + 1]):
        out[matrix.row_numbers[item]] = matrix.values[item]


@hook
def _multiply(
    matrix: Compressed, column: int, centre: float, vector: Vector, staging: Staging, place: int
) -> float:
    result = 0.0
    for item in range(matrix.starts[column], matrix.starts[column + 1]):
        result += matrix.values[item] * vector[matrix.row_numbers[item]]
    return result


class SparseSource(Source):
    """A float64 `csc_array` without repeated entries."""

    @staticmethod
    def accepts(stored: Any) -> bool:
        """Take any sparse matrix; it has been converted by then."""
        return is_sparse(stored)

    def hooks(self) -> tuple[Bound, Bound]:
        """Read the stored entries alone."""
        matrix = Compressed(
            rows=self.rows,
            starts=self.stored.indptr.astype(np.int64, copy=False),
            row_numbers=self.stored.indices.astype(np.int64, copy=False),
            values=self.stored.data,
        )
        return _read.bound_to(matrix), _multiply.bound_to(matrix)

    @property
    def nbytes(self) -> int:
        """The size of the stored values."""
        return int(self.stored.data.nbytes)

    def _moments(self) -> tuple[Vector, Vector]:
        stored = self.stored
        self.lowest[:], self.highest[:] = (
            np.ravel(end(axis=0).toarray()) for end in (stored.min, stored.max)
        )
        column = np.repeat(np.arange(self.predictors), np.diff(stored.indptr))
        weights = self.weights[stored.indices]
        mean = (self.weights @ stored) / self.total_weight
        squares = np.bincount(column, weights * (stored.data - mean[column]) ** 2, self.predictors)
        weight_of_zeros = self.total_weight - np.bincount(column, weights, self.predictors)
        squares = squares + mean**2 * weight_of_zeros * (
            weight_of_zeros > 1e-12 * self.total_weight
        )
        return mean, np.where(
            squares <= 1e-26 * self.total_weight * mean**2, 0.0 * squares, squares
        )

    def raw(self, columns: Indices | slice, down: slice = slice(None)) -> NDArray[Any]:
        """Return some of the stored values, with their zeros."""
        return np.asarray(self.stored[down, columns].toarray())

    def _unscaled_products(self, vectors: Matrix) -> Matrix:
        return np.ascontiguousarray(vectors @ self.stored)

    def _fill_gram(self, columns: Indices | slice, out: Matrix) -> None:
        if not self._centre_late:
            super()._fill_gram(columns, out)
            return
        chosen = self.stored[:, columns].multiply(self.root_weights[:, None]).tocsc()
        out += self._from_raw_products((chosen.T @ chosen).toarray(), columns, columns)
