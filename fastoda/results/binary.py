"""The results of probit and logistic regression."""

from functools import cached_property
from typing import Any

from ..compiler import Vector
from ..inputs.labels import Labels
from ..inputs.vectors import round_counts
from ..likelihoods.logistic import LogisticLikelihood
from ..likelihoods.probit import ProbitLikelihood
from ..problem.problem import Problem
from ..sampling.driver import Outcome
from ..storage.layouts import stored
from .fit import FIT_ATTRIBUTES, Fit
from .result import Call


class BinaryFit(Fit):
    """A fit to two labels."""

    def __init__(
        self, problem: Problem, outcome: Outcome, call: Call, labels: Labels | None
    ) -> None:
        super().__init__(problem, outcome, call)
        self._labels = labels or Labels(0, 1)  # counts of events have none

    @cached_property
    def labels(self) -> tuple[Any, Any]:
        """The other value of y, then the event."""
        return self._labels.other, self._labels.event

    @cached_property
    def event(self) -> Any:
        """The value of y whose probability is modelled."""
        return self._labels.event

    @property
    def _counted(self) -> bool:
        """Whether y was numbers of events, and not labels."""
        return "trials" in self._fingerprint.digests

    @property
    def settings(self) -> dict[str, Any]:
        """The priors and run arguments of the fit, with its event and the seed that it used."""
        return super().settings | {"event": None if self._counted else self.event}

    def _fitted_labels(self) -> Labels | None:
        return None if self._counted else self._labels

    def _read_response(self, y: Any, counted: bool) -> Vector:
        if counted or self._counted:
            return round_counts(super()._read_response(y, counted))
        return self._labels.encode(y)


@stored(f"{FIT_ATTRIBUTES} _labels")
class ProbitFit(BinaryFit):
    """The result of `fit_probit`: all that a `Fit` offers, and prediction.

    Attributes
    ----------
    event : label
        The value of y whose probability is modelled.
    labels : tuple
        The other value, then the event.
    """

    _likelihood = ProbitLikelihood
    _function_name = "fit_probit"

    def _model(self) -> str:
        return f"Probit regression for y = {self.event!r}"


@stored(f"{FIT_ATTRIBUTES} _labels")
class LogisticFit(BinaryFit):
    """The result of `fit_logistic`: all that a `Fit` offers, odds ratios, and prediction.

    Attributes
    ----------
    event : label
        The value of y whose probability is modelled; 1 if y counts events.
    labels : tuple
        The other value, then the event.
    """

    _likelihood = LogisticLikelihood
    _function_name = "fit_logistic"

    def _model(self) -> str:
        return "Logistic regression for " + (
            "counts of events" if self._counted else f"y = {self.event!r}"
        )
