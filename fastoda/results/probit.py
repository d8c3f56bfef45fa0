"""The result of probit regression, and what a logistic one shares with it."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..compiler import Vector
from ..inputs.labels import Labels
from ..inputs.prepare import of_new_samples
from ..likelihoods.probit import ProbitLikelihood
from ..problem.problem import Problem
from ..sampling.driver import Outcome
from ..storage.layouts import stored
from .fit import FIT_ATTRIBUTES
from .regression import SlabFit
from .result import Call


class BinaryFit(SlabFit):
    """A fit to two labels."""

    def __init__(self, problem: Problem, outcome: Outcome, call: Call, labels: Labels) -> None:
        super().__init__(problem, outcome, call)
        self._labels = labels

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

    def _model(self) -> str:
        return f"Probit regression for y = {self.event!r}"

    def predict(self, X: Any) -> Vector:
        """Return the model-averaged probability of the event.

        Parameters
        ----------
        X : array_like, DataFrame, dict or sparse matrix, shape (rows, p)
            One row or many. A table's columns are matched by name, and its categories by level.

        Returns
        -------
        ndarray, shape (rows,)
        """
        from scipy.special import ndtr

        stored = self._read_new(X)
        chance = np.empty(stored.shape[0])
        for rows, means in self._drawn_predictions(stored):
            chance[rows] = ndtr(means).mean(axis=1)
        return chance

    def predict_interval(self, X: Any, level: float = 0.95) -> tuple[Vector, Vector]:
        """Return the equal-tailed credible interval for the probability of the event.

        Parameters
        ----------
        X : array_like, DataFrame or sparse matrix, shape (rows, p)
        level : float, default 0.95

        Returns
        -------
        lower, upper : ndarray, shape (rows,)
        """
        from scipy.special import ndtr

        lower, upper = self._linear_interval(X, level)
        return ndtr(lower), ndtr(upper)

    def log_score(self, X: Any, y: ArrayLike, *, pointwise: bool = False) -> Any:
        """Return the mean log predictive probability of new observations; higher is better.

        Parameters
        ----------
        X : array_like, DataFrame or sparse matrix, shape (rows, p)
        y : array_like, shape (rows,)
            With the labels that were fitted.
        pointwise : bool, default False
            Return each row's log probability instead of their mean.

        Returns
        -------
        float or ndarray
        """
        y = of_new_samples(X, y, "y")
        events = self._labels.encode(y)
        return self._log_score(X, y, events, ProbitLikelihood, lambda rows: 1.0, pointwise)
