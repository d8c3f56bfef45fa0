"""The result of quantile regression."""

from typing import Any

from numpy.typing import ArrayLike

from ..compiler import Vector
from ..inputs.prepare import of_new_samples
from ..likelihoods.check_loss import CheckLossLikelihood
from ..problem.quantile_problem import QuantileProblem
from ..sampling.driver import Outcome
from ..storage.layouts import stored
from .fit import FIT_ATTRIBUTES, Fit, Scaled
from .gram_source import GramSource
from .regression import named_draws
from .result import Call


@stored(f"{FIT_ATTRIBUTES} quantile")
class QuantileFit(Fit):
    """The result of `fit_quantile`: all that a `Fit` offers, and prediction.

    Its draws include "noise_rate" (τ, per unit of y), "rate_squared" (η², on the scale that the
    slab applies to) and, under a Beta prior, "inclusion" (π).

    Attributes
    ----------
    quantile : float
    """

    def __init__(self, problem: QuantileProblem, outcome: Outcome, call: Call) -> None:
        scalars, totals = named_draws(problem, outcome), outcome.estimate.record.mean_totals()
        scalars["intercept"] = problem.y_centre + problem.y_scale * scalars["intercept"]
        scalars["noise_rate"] /= problem.y_scale
        intercept = problem.y_centre + problem.y_scale * totals[-1]
        scaled = Scaled(problem.y_scale, totals[: problem.predictors], intercept, scalars)
        super().__init__(problem, outcome, call, scaled, GramSource(problem.design.given))
        self.quantile = problem.quantile

    def _model(self) -> str:
        return f"Regression for the {self.quantile:g} quantile"

    def predict_interval(self, X: Any, level: float = 0.95) -> tuple[Vector, Vector]:
        """Return the equal-tailed credible interval for the conditional quantile.

        It is not an interval for a new observation; for that, fit two outer quantiles. It rests
        on a working likelihood, and at outer quantiles it covers less often than it says unless
        the fit has noise_rate="calibrated".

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
        y = of_new_samples(X, y, "y")
        scales = self.quantile, self._predictive_scalar("noise_rate")
        return self._log_score(X, y, y, CheckLossLikelihood, lambda rows: scales, pointwise)
