"""The result of quantile regression."""

from typing import Any

from ..base.errors import warn
from ..compiler import Indices, Matrix
from ..likelihoods.check_loss import CheckLossLikelihood
from ..problem.problem import Problem
from ..problem.quantile_problem import QuantileProblem
from ..sampling.driver import Outcome
from ..storage.layouts import stored
from .fit import FIT_ATTRIBUTES, Fit
from .result import Call


@stored(f"{FIT_ATTRIBUTES} quantile")
class QuantileFit(Fit):
    """The result of `fit_quantile`: all that a `Fit` offers, and prediction.

    Its draws include "noise_rate" (τ, per unit of y), "rate_squared" (η², on the scale that the
    slab applies to) and, under a Beta prior, "inclusion" (π).

    `predict_interval` is for the conditional quantile; for a new observation, fit two outer
    quantiles. It rests on a working likelihood, the asymmetric Laplace, whose density `log_score`
    gives. At outer quantiles it covers less often than it says, unless the fit has
    noise_rate="calibrated".

    Attributes
    ----------
    quantile : float
    """

    _likelihood = CheckLossLikelihood
    _function_name = "fit_quantile"

    def __init__(self, problem: QuantileProblem, outcome: Outcome, call: Call) -> None:
        super().__init__(problem, outcome, call)
        self.quantile = problem.quantile
        self._draws.scalars["noise_rate"] = self._draws.scalars["noise_rate"] / problem.y_scale

    def _response_units(self, problem: Problem) -> tuple[float, float]:
        assert isinstance(problem, QuantileProblem)
        return problem.y_centre, problem.y_scale

    def _model(self) -> str:
        return f"Regression for the {self.quantile:g} quantile"

    def _warn_of_scores(self) -> None:
        if isinstance(self._settings["noise_rate"], str):
            warn(
                "This fit's noise rate is calibrated for its intervals, and not to describe y. So "
                "its elpd cannot be compared with that of a fit with another rate. Compare fits "
                "that learn noise_rate, or that share a fixed one."
            )

    def _parameters(self, by_row: dict[str, Matrix], chosen: Indices) -> dict[str, Any]:
        return super()._parameters(by_row, chosen) | {"quantile": self.quantile}
