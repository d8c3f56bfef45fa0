"""The result of a regression under any likelihood."""

import numpy as np

from ..likelihoods.likelihood import LIKELIHOODS, Likelihood
from ..problem.problem import Problem
from ..sampling.driver import Outcome
from ..storage.layouts import stored
from .fit import FIT_ATTRIBUTES, Fit
from .result import Call


@stored(f"{FIT_ATTRIBUTES} _likelihood_name _function_name")
class GeneralFit(Fit):
    """The result for a likelihood that has no class of its own: all that a `Fit` offers.

    Its draws include the likelihood's learned parameters. Its file names the likelihood and the
    fit function, which is all that `load` needs.
    """

    def __init__(self, problem: Problem, outcome: Outcome, call: Call) -> None:
        super().__init__(problem, outcome, call)
        self._likelihood_name = type(problem.likelihood.given).__name__
        self._function_name = call.function.__name__

    @property
    def _likelihood(self) -> type[Likelihood]:  # type: ignore[override]
        return LIKELIHOODS[self._likelihood_name]

    def _estimates(self) -> dict[str, float]:
        drawn = self._parameters({}, self._predictive_draws())
        return super()._estimates() | {name: np.mean(values) for name, values in drawn.items()}
