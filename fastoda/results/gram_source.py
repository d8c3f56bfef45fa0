"""The least of a design that a result needs to keep, to look up Gram entries later."""

from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..compiler import Indices, Matrix, Vector
from ..problem.design_matrix import DesignMatrix
from ..storage.layouts import stored

_SAVED_BYTES = 2**24  # past this, a file covers only the predictors that the draws include
_BLOCK_ITEMS = 2**22


class GramSource:
    """The whole Gram matrix if the design has it; otherwise the data, without any cached rows."""

    def __init__(self, design: DesignMatrix, response: Vector | None = None) -> None:
        """Give `response` if residuals are wanted, which needs the data to be kept."""
        self._whole = design.gram.whole if design.gram.has_whole else None
        self._columns = design.source if response is not None or self._whole is None else None
        self._response, self._predictors = response, design.shape[1]

    def covers(self, columns: Indices) -> bool:
        """Say whether `block` can answer for these columns."""
        return True

    def block(self, columns: Indices) -> Matrix:
        """Return the Gram matrix of these unit-length columns."""
        if self._whole is not None:
            return self._whole[np.ix_(columns, columns)]
        assert self._columns is not None
        block = self._columns.gram(columns)[:, : len(columns)]
        self._check_unchanged(columns, block.diagonal())
        return block

    def misfit(self, columns: Indices, coef: Vector) -> Vector | None:
        """Return a vector as long as y − Xβ is, if the response was kept."""
        if self._response is None or self._columns is None:
            return None
        return np.asarray(
            self._response[: self._columns.rows] - self._columns.dense(columns) @ coef
        )

    def _check_unchanged(self, columns: Indices, squares: Vector) -> None:
        assert self._columns is not None
        if not np.allclose(squares, self._columns.length[columns] > 0, rtol=1e-7):
            raise InputError(
                "X has been changed since the fit, which reads a large X in place. Fit a copy of "
                "X instead."
            )

    def without_data(self, needed: Indices) -> "SavedGram":
        """Keep only inner products, of all predictors if they are few and else of those needed."""
        count, matrix = self._predictors, self._columns
        small = 8 * count * min(count, matrix.rows if matrix else count) <= _SAVED_BYTES
        columns = np.arange(count) if small else needed
        if matrix is None:
            return SavedGram(columns, self.block(columns), None, None)
        factor = np.empty((0, len(columns) + 1))
        response = np.zeros(matrix.rows) if self._response is None else self._response
        step = max(len(columns), _BLOCK_ITEMS // (len(columns) + 1))
        for top in range(0, matrix.rows, step):
            down = slice(top, min(top + step, matrix.rows))
            rows = np.column_stack([matrix.dense(columns, down), response[down]])
            factor = np.asarray(np.linalg.qr(np.vstack([factor, rows]), mode="r"))
        self._check_unchanged(columns, np.square(factor[:, :-1]).sum(axis=0))
        rotated = None if self._response is None else factor[:, -1]
        return SavedGram(columns, None, factor[:, :-1], rotated)


@stored("columns gram factor response", name="Gram")
class SavedGram(NamedTuple):
    """What a saved fit has in place of a `GramSource`."""

    columns: Indices  # sorted
    gram: Matrix | None  # of those columns, unless there is
    factor: Matrix | None  # their R in X = QR, which is smaller for wide data
    response: Vector | None  # Qᵀy

    def covers(self, columns: Indices) -> bool:
        """Say whether `block` can answer for these columns."""
        return bool(np.isin(columns, self.columns).all())

    def block(self, columns: Indices) -> Matrix:
        """Return the Gram matrix of these unit-length columns."""
        places = self.columns.searchsorted(columns)
        if self.gram is not None:
            return self.gram[np.ix_(places, places)]
        assert self.factor is not None
        chosen = self.factor[:, places]
        return np.asarray(chosen.T @ chosen)

    def misfit(self, columns: Indices, coef: Vector) -> Vector | None:
        """Return a vector as long as y − Xβ is, if the response was kept."""
        if self.response is None or self.factor is None:
            return None
        return np.asarray(self.response - self.factor[:, self.columns.searchsorted(columns)] @ coef)

    def without_data(self, needed: Indices) -> "SavedGram":
        """Return itself, as it has no data."""
        return self


GramLookup = GramSource | SavedGram
