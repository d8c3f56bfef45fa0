"""The result of count regression."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import fraction
from ..compiler import Matrix, Vector
from ..inputs.prepare import of_new_samples
from ..inputs.row_values import check_counts
from ..inputs.tables import read_vector
from ..likelihoods.counts import CountLikelihood
from ..priors import Gamma
from ..problem.problem import Problem
from ..sampling.driver import Outcome
from ..storage.layouts import stored
from .fit import FIT_ATTRIBUTES
from .offsets import RatioFit
from .result import Call

_LARGEST_LOG_MEAN = 700.0
_LARGEST_COUNT = 2.0**53
_INTERVAL_DRAWS = 1000  # each step of the search for an end weighs them all


@stored(f"{FIT_ATTRIBUTES} shape")
class CountFit(RatioFit):
    """The result of `fit_counts`: all that a `Fit` offers, rate ratios, and prediction.

    Its draws include "shape" if that is learned.

    Attributes
    ----------
    shape : float
        The posterior mean of r, or its fixed value; infinite for the Poisson.
    """

    _ratio = "rate_ratio"

    def __init__(self, problem: Problem, outcome: Outcome, call: Call) -> None:
        super().__init__(problem, outcome, call)
        self.shape = call.arguments["shape"]
        if isinstance(self.shape, Gamma):
            self.shape = float(self._draws.scalars["shape"].mean())
        else:
            del self._draws.scalars["shape"]

    def _model(self) -> str:
        return "Poisson regression" if self.shape == math.inf else "Negative binomial regression"

    def _details(self) -> str:
        return super()._details() + f"; shape {self.shape:.4g}" * (self.shape < math.inf)

    def _shapes(self) -> Vector:
        """Return r in the draws that predictions use."""
        if "shape" in self._draws.scalars:
            return self._predictive_scalar("shape")
        return np.full_like(self._predictive_scalar("intercept"), self.shape)

    def resume(
        self,
        X: Any = None,
        y: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        **options: Any,
    ) -> Self:
        """Continue the chains, and return a new fit. This one is left as it is.

        Parameters
        ----------
        X, y, offset : optional
            The data of the fit; any others are refused. They may all be left out if X is under 32
            MiB and the fit was not loaded from a file.
        **options
            `tol`, `draws`, `max_seconds`, `threads` and `progress`, as for `Fit.resume`.

        Returns
        -------
        CountFit
        """
        return self._resume_with(X, y, {"offset": offset}, **options)

    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> Vector:
        """Return the model-averaged mean count.

        Parameters
        ----------
        X : array_like, DataFrame, dict or sparse matrix, shape (rows, p)
            One row or many. A table's columns are matched by name, and its categories by level.
        offset : float or array_like, shape (rows,), optional
            Added to the logarithm of the mean.

        Returns
        -------
        ndarray, shape (rows,)
        """
        return np.concatenate(
            [[], *(_means(eta).mean(axis=1) for eta in self._offset_draws(X, offset))]
        )

    def predict_interval(
        self, X: Any, level: float = 0.95, *, offset: ArrayLike | None = None
    ) -> tuple[Vector, Vector]:
        """Return the equal-tailed interval for a new count.

        Its ends are whole numbers, so it holds the count with a probability of at least `level`.

        Parameters
        ----------
        X : array_like, DataFrame or sparse matrix, shape (rows, p)
        level : float, default 0.95
        offset : float or array_like, shape (rows,), optional

        Returns
        -------
        lower, upper : ndarray, shape (rows,)
        """
        tail, shapes = (1 - fraction(level, "level")) / 2, self._shapes()
        some, ends = slice(None, None, -(-len(shapes) // _INTERVAL_DRAWS)), [np.empty((2, 0))]
        for eta in self._offset_draws(X, offset):
            means = _means(eta[:, some])
            ends.append(
                np.array([_count_quantile(means, shapes[some], each) for each in (tail, 1 - tail)])
            )
        lower, upper = np.concatenate(ends, axis=1)
        return lower, upper

    def log_score(
        self, X: Any, y: ArrayLike, *, offset: ArrayLike | None = None, pointwise: bool = False
    ) -> Any:
        """Return the mean log predictive probability of new counts; higher is better.

        Parameters
        ----------
        X : array_like, DataFrame or sparse matrix, shape (rows, p)
        y : array_like, shape (rows,)
        offset : float or array_like, shape (rows,), optional
        pointwise : bool, default False
            Return each row's log probability instead of their mean.

        Returns
        -------
        float or ndarray
        """
        y = of_new_samples(X, y, "y")
        counts, shapes = read_vector(y, None, "y"), self._shapes()
        check_counts(counts, "y")
        offsets = self._new_values(X, len(counts), offset, "offset", 0.0)
        return self._log_score(
            X, y, counts, CountLikelihood, lambda rows: shapes, pointwise, offsets
        )


def _means(log_means: Matrix) -> Matrix:
    return np.exp(np.minimum(log_means, _LARGEST_LOG_MEAN))


def _count_quantile(means: Matrix, shapes: Vector, chance: float) -> Vector:
    """Return for each row the least count that a mixture over draws is at most with this chance."""
    from scipy.special import betainc, gammaincc

    below, above = (
        np.full(len(means), -1.0),
        np.minimum(np.ceil(means.max(axis=1) / (1 - chance)), _LARGEST_COUNT),
    )
    while (open_rows := np.flatnonzero(above - below > 1)).size:
        # Halving on a log scale comes down sooner from Markov's bound.
        low, high, own = below[open_rows], above[open_rows], means[open_rows]
        middle = np.floor(np.sqrt((low + 2) * (high + 2)) - 2).clip(low + 1, high - 1)
        if np.isinf(shapes[0]):
            at_most = gammaincc(middle[:, None] + 1, own)
        else:
            at_most = betainc(shapes, middle[:, None] + 1, shapes / (shapes + own))
        enough = at_most.mean(axis=1) >= chance
        above[open_rows[enough]], below[open_rows[~enough]] = middle[enough], middle[~enough]
    return np.asarray(above)
