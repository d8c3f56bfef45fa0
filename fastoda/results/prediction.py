"""Prediction from a regression's estimates and draws."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arguments import fraction
from ..compiler import Matrix, Vector
from ..data.coded_gaps import NEW_ROWS_REMEDY, check_new_rows, check_vector
from ..data.design import unwrapped
from ..data.names import Names
from ..data.tables import read_new_rows, read_vector, refuse_misaligned_new, refuse_missing
from ..likelihoods.likelihood import Likelihood
from ..sources.sparse import is_sparse
from .draws import Draws
from .mixtures import log_mean_exp

_MOST_PREDICTIVE_DRAWS = 20_000
_BLOCK_ITEMS = 2**20


class Predicting:
    """The part of a `Fit` that takes new rows."""

    coef: Vector
    intercept: float
    _names: Names
    _draws: Draws
    _column_sd: Vector

    def _read_new(self, X: Any) -> Any:
        stored = read_new_rows(unwrapped(X), self._names)
        check_new_rows(stored, self._names, self._column_sd)
        return stored

    def predict(self, X: Any) -> Vector:
        """Return the model-averaged β₀ + xᵀβ: the mean of y, or its conditional quantile.

        Parameters
        ----------
        X : array_like, DataFrame, dict or sparse matrix, shape (rows, p)
            One row or many. A table's columns are matched by name, and its categories by level.

        Returns
        -------
        ndarray, shape (rows,)
        """
        stored = self._read_new(X)
        result = np.empty(stored.shape[0])
        for rows, block in _row_blocks(stored, np.flatnonzero(self.coef), 0):
            result[rows] = block @ self.coef[self.coef != 0] + self.intercept
        return result

    def _predictive_scalar(self, name: str) -> Vector:
        """Return a scalar in the draws that `_drawn_predictions` uses."""
        chosen = self._draws.evenly_spaced(_MOST_PREDICTIVE_DRAWS)
        return np.asarray(self._draws.scalars[name].ravel()[chosen], np.float64)

    def _drawn_predictions(self, stored: Any) -> Iterator[tuple[slice, Matrix]]:
        """Yield β₀ + xᵀβ as (row, draw), for blocks of rows."""
        coef = self._draws.matrix.tocsr()[self._draws.evenly_spaced(_MOST_PREDICTIVE_DRAWS)]
        used = np.unique(coef.indices)
        coef, intercept = coef[:, used], self._predictive_scalar("intercept")
        for rows, block in _row_blocks(stored, used, len(intercept)):
            yield rows, np.ascontiguousarray((coef @ block.T).T) + intercept

    def _log_score(
        self,
        X: Any,
        y: Any,
        values: Any,
        likelihood: Likelihood,
        scales: Callable[[slice], Any],
        pointwise: bool,
        offsets: Vector | None = None,
    ) -> Any:
        """Average the density over draws. `values` is y as numbers; `scales` serves some rows."""
        refuse_misaligned_new(X, self._names, y, "y")
        stored = self._read_new(X)
        observed = read_vector(values, stored.shape[0], "y")
        refuse_missing(observed, "y", "Remove that row.")
        check_vector(observed, "y", NEW_ROWS_REMEDY)
        scores = np.empty(len(observed))
        for rows, means in self._drawn_predictions(stored):
            means += 0.0 if offsets is None else offsets[rows, None]
            scores[rows] = log_mean_exp(
                likelihood.log_density(observed[rows, None], means, scales(rows))
            )
        return scores if pointwise else float(scores.mean())

    def _linear_interval(self, X: Any, level: float) -> tuple[Vector, Vector]:
        """Return the equal-tailed credible interval of β₀ + xᵀβ."""
        tail, stored = (1 - fraction(level, "level")) / 2, self._read_new(X)
        lower, upper = np.empty((2, stored.shape[0]))
        for rows, means in self._drawn_predictions(stored):
            lower[rows], upper[rows] = np.quantile(means, [tail, 1 - tail], axis=1)
        return lower, upper


def _row_blocks(stored: Any, columns: NDArray[Any], draws: int) -> Iterator[tuple[slice, Matrix]]:
    step = max(1, _BLOCK_ITEMS // max(len(columns), draws, 1))
    for start in range(0, stored.shape[0], step):
        rows = slice(start, start + step)
        block = stored[rows][:, columns]
        yield rows, np.asarray(block.toarray() if is_sparse(block) else block, np.float64)
