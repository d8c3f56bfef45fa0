"""Prediction from a regression's estimates and draws."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arguments import fraction
from ..compiler import Indices, Matrix, Vector
from ..inputs.checks.coded_gaps import NEW_ROWS_REMEDY, check_new_rows, check_vector
from ..inputs.design import prepared_matrix, unwrapped
from ..inputs.tables import read_new_rows, read_vector, refuse_misaligned_new, refuse_missing
from ..likelihoods.likelihood import Likelihood
from ..problem.gaps import Filling
from ..problem.names import Names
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
    _filling: Filling | None

    def _read_new(self, X: Any) -> Any:
        filling, design = self._filling, prepared_matrix(X)
        if design and design.gaps and design.gaps.counts.any():  # it may have a code of its own
            means = filling.means if filling else np.full(len(self.coef), np.nan)
            filling = Filling(design.gaps.code, means)
        stored = read_new_rows(unwrapped(X), self._names, filling)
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
        return self._mean_prediction(self._read_new(X), self.coef)

    def _mean_prediction(self, stored: Any, coef: Vector) -> Vector:
        result, used = np.empty(stored.shape[0]), np.flatnonzero(coef)
        for rows, block in row_blocks(stored, used, 0):
            result[rows] = block @ coef[used] + self.intercept
        return result

    def _predictive_draws(self) -> Indices:
        """List the kept draws that predictions average over."""
        return self._draws.evenly_spaced(_MOST_PREDICTIVE_DRAWS)

    def _predictive_scalar(self, name: str) -> Vector:
        """Return a scalar in the draws that `_drawn_predictions` uses."""
        return np.asarray(self._draws.scalars[name].ravel()[self._predictive_draws()], np.float64)

    def _drawn_predictions(self, stored: Any) -> Iterator[tuple[slice, Matrix]]:
        """Yield β₀ + xᵀβ as (row, draw), for blocks of rows."""
        coef = self._draws.matrix.tocsr()[self._predictive_draws()]
        used = np.unique(coef.indices)
        coef, intercept = coef[:, used], self._predictive_scalar("intercept")
        for rows, block in row_blocks(stored, used, len(intercept)):
            yield rows, np.ascontiguousarray((coef @ block.T).T) + intercept

    def _log_score(
        self,
        X: Any,
        y: Any,
        values: Any,
        likelihood: type[Likelihood],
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
        blocks = (means for _, means in self._drawn_predictions(self._read_new(X)))
        lower, upper = equal_tailed(blocks, level)
        return lower, upper


def equal_tailed(blocks: Iterable[Matrix], level: float) -> Matrix:
    """Return the two ends of each row's interval, from blocks of (row, draw)."""
    tail = (1 - fraction(level, "level")) / 2
    ends = [np.quantile(block, [tail, 1 - tail], axis=1) for block in blocks]
    return np.concatenate([np.empty((2, 0)), *ends], axis=1)


def row_blocks(stored: Any, columns: NDArray[Any], draws: int) -> Iterator[tuple[slice, Matrix]]:
    """Yield some columns of new rows, as many rows at a time as suit so many draws."""
    step = max(1, _BLOCK_ITEMS // max(len(columns), draws, 1))
    for start in range(0, stored.shape[0], step):
        rows = slice(start, start + step)
        block = stored[rows][:, columns] if is_sparse(stored) else stored[rows, columns]
        yield rows, np.asarray(block.toarray() if is_sparse(block) else block, np.float64)
