"""The results of probit and logistic regression."""

from functools import cached_property
from typing import Any, Self

from numpy.typing import ArrayLike

from ..compiler import Vector
from ..inputs.labels import Labels
from ..likelihoods.logistic import LogisticLikelihood
from ..likelihoods.probit import ProbitLikelihood
from ..problem.problem import Problem
from ..sampling.driver import Outcome
from ..storage.layouts import stored
from .fit import FIT_ATTRIBUTES, Fit
from .general import OffsetFit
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
    def settings(self) -> dict[str, Any]:
        """The priors and run arguments of the fit, with its event and the seed that it used."""
        return super().settings | {"event": self.event}

    def _read_response(self, y: Any, given: dict[str, Any]) -> Vector:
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

    def _model(self) -> str:
        return f"Probit regression for y = {self.event!r}"


@stored(f"{FIT_ATTRIBUTES} _labels")
class LogisticFit(OffsetFit, BinaryFit):
    """The result of `fit_logistic`: all that a `Fit` offers, odds ratios, and prediction.

    Attributes
    ----------
    event : label
        The value of y whose probability is modelled; 1 if y counts events.
    labels : tuple
        The other value, then the event.
    """

    _likelihood = LogisticLikelihood

    @property
    def _counted(self) -> bool:
        return "trials" in self._fingerprint.digests

    @property
    def settings(self) -> dict[str, Any]:
        """The priors and run arguments of the fit, with its event and the seed that it used."""
        return super().settings | ({"event": None} if self._counted else {})

    def _model(self) -> str:
        return "Logistic regression for " + (
            "counts of events" if self._counted else f"y = {self.event!r}"
        )

    def resume(
        self,
        X: Any = None,
        y: ArrayLike | None = None,
        *,
        trials: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        **options: Any,
    ) -> Self:
        """Continue the chains, and return a new fit. This one is left as it is.

        Parameters
        ----------
        X, y, trials, offset : optional
            The data of the fit; any others are refused. They may all be left out if X is under 32
            MiB and the fit was not loaded from a file.
        **options
            `tol`, `draws`, `max_seconds`, `threads` and `progress`, as for `Fit.resume`.

        Returns
        -------
        LogisticFit
        """
        return self._resume_with(X, y, {"trials": trials, "offset": offset}, **options)

    def log_score(
        self,
        X: Any,
        y: ArrayLike,
        *,
        trials: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        pointwise: bool = False,
    ) -> Any:
        """Return the mean log predictive probability of new observations; higher is better.

        Parameters
        ----------
        X : array_like, DataFrame or sparse matrix, shape (rows, p)
        y : array_like, shape (rows,)
            With the labels that were fitted; or with `trials`, the numbers of events.
        trials, offset : float or array_like, shape (rows,), optional
        pointwise : bool, default False
            Return each row's log probability instead of their mean.

        Returns
        -------
        float or ndarray
        """
        return self._log_score(X, y, pointwise, trials=trials, offset=offset)

    def _read_response(self, y: Any, given: dict[str, Any]) -> Vector:
        counted = self._counted or given["trials"] is not None
        return (Fit if counted else BinaryFit)._read_response(self, y, given)
