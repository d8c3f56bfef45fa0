"""The result of quantile regression."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.quantile_problem import QuantileProblem
from ..kernels.quantile import SCALARS
from ..kernels.struct import Vector
from ..sampling.driver import Outcome
from .draws import Draws
from .fit import Fit
from .gram_source import GramSource
from .mixtures import log_mean_exp
from .result import Call


class QuantileFit(Fit):
    """The result of `fit_quantile`: all that a `Fit` offers, and prediction.

    Its draws include "noise_rate" (τ, per unit of y), "rate_squared" (η², on the scale that the
    slab applies to) and, under a Beta prior, "inclusion" (π).

    Attributes
    ----------
    quantile : float
    """

    _function = "fit_quantile"

    def __init__(
        self, problem: QuantileProblem, quantile: float, outcome: Outcome, call: Call
    ) -> None:
        matrix, record = problem.design._matrix, outcome.estimate.record
        coef_scale = problem.y_scale * matrix.scale
        draws, scalars = Draws(record, coef_scale), record.named_scalars(SCALARS)
        draws.scalars["intercept"] = (
            problem.y_centre
            + problem.y_scale * scalars["intercept"]
            - draws.row_sums(matrix.centre)
        )
        draws.scalars["noise_rate"] = scalars["noise_rate"] / problem.y_scale
        draws.scalars["rate_squared"] = scalars["rate_squared"]
        if problem.inclusion.beta:
            draws.scalars["inclusion"] = scalars["inclusion"]
        coef, intercept = outcome.estimate.extra
        coef = coef * coef_scale
        intercept = problem.y_centre + problem.y_scale * intercept - matrix.centre @ coef
        design, source = problem.design, GramSource(problem.design)
        super().__init__(design, problem.inclusion, outcome, call, draws, coef, intercept, source)
        self.quantile = quantile

    def _model(self) -> str:
        return f"Regression for the {self.quantile:g} quantile"

    def predict_interval(self, X: Any, level: float = 0.95) -> tuple[Vector, Vector]:
        """Return the equal-tailed credible interval for the conditional quantile.

        It is not an interval for a new observation; for that, fit two outer quantiles. It rests
        on a working likelihood, and at outer quantiles it covers less often than it says.

        Parameters
        ----------
        X : array_like, DataFrame or sparse matrix, shape (rows, p)
        level : float, default 0.95

        Returns
        -------
        lower, upper : ndarray, shape (rows,)
        """
        return self._linear_interval(X, level)

    def log_score(self, X: Any, y: ArrayLike, *, pointwise: bool = False) -> Any:
        """Return the mean log asymmetric Laplace density of new observations; higher is better.

        Parameters
        ----------
        X : array_like, DataFrame or sparse matrix, shape (rows, p)
        y : array_like, shape (rows,)
        pointwise : bool, default False
            Return each row's log density instead of their mean.

        Returns
        -------
        float or ndarray
        """
        stored, observed = self._read_scored(X, y, y)
        rate = self._predictive_scalar("noise_rate")
        scores = np.empty(len(observed))
        for rows, quantiles in self._drawn_predictions(stored):
            misfit = observed[rows, None] - quantiles
            loss = misfit * (self.quantile - (misfit < 0))
            scores[rows] = log_mean_exp(
                np.log(self.quantile * (1 - self.quantile) * rate) - rate * loss
            )
        return scores if pointwise else float(scores.mean())
