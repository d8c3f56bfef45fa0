"""The result of count regression."""

import math
from typing import Any

from ..compiler import Vector
from ..inputs.vectors import round_counts
from ..likelihoods.counts import CountLikelihood
from ..problem.problem import Problem
from ..sampling.driver import Outcome
from ..storage.layouts import stored
from .fit import FIT_ATTRIBUTES, Fit
from .result import Call


@stored(f"{FIT_ATTRIBUTES} shape")
class CountFit(Fit):
    """The result of `fit_counts`: all that a `Fit` offers, rate ratios, and prediction.

    Its draws include "shape" if that is learned.

    Attributes
    ----------
    shape : float
        The posterior mean of r, or its fixed value; infinite for the Poisson.
    """

    _likelihood = CountLikelihood
    _function_name = "fit_counts"

    def __init__(self, problem: Problem, outcome: Outcome, call: Call) -> None:
        super().__init__(problem, outcome, call)
        drawn = self._draws.scalars.get("shape")
        self.shape: float = call.arguments["shape"] if drawn is None else float(drawn.mean())

    def _read_response(self, y: Any, counted: bool) -> Vector:
        return round_counts(super()._read_response(y, counted))

    def _model(self) -> str:
        return "Poisson regression" if self.shape == math.inf else "Negative binomial regression"

    def _estimates(self) -> dict[str, float]:
        return super()._estimates() | ({"shape": self.shape} if self.shape < math.inf else {})
