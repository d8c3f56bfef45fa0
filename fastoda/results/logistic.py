"""The result of logistic regression."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..compiler import Vector
from ..inputs.prepare import of_new_samples
from ..inputs.row_values import check_events
from ..inputs.tables import read_vector
from ..likelihoods.logistic import LogisticLikelihood
from ..storage.layouts import stored
from .fit import FIT_ATTRIBUTES
from .offsets import RatioFit
from .prediction import equal_tailed
from .probit import BinaryFit


@stored(f"{FIT_ATTRIBUTES} _labels")
class LogisticFit(RatioFit, BinaryFit):
    """The result of `fit_logistic`: all that a `Fit` offers, odds ratios, and prediction.

    Attributes
    ----------
    event : label
        The value of y whose probability is modelled; 1 if y counts events.
    labels : tuple
        The other value, then the event.
    """

    _ratio = "odds_ratio"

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

    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> Vector:
        """Return the model-averaged probability of the event, in one trial.

        Parameters
        ----------
        X : array_like, DataFrame, dict or sparse matrix, shape (rows, p)
            One row or many. A table's columns are matched by name, and its categories by level.
        offset : float or array_like, shape (rows,), optional
            Added to the log odds.

        Returns
        -------
        ndarray, shape (rows,)
        """
        from scipy.special import expit

        return np.concatenate(
            [[], *(expit(eta).mean(axis=1) for eta in self._offset_draws(X, offset))]
        )

    def predict_interval(
        self, X: Any, level: float = 0.95, *, offset: ArrayLike | None = None
    ) -> tuple[Vector, Vector]:
        """Return the equal-tailed credible interval for the probability of the event.

        Parameters
        ----------
        X : array_like, DataFrame or sparse matrix, shape (rows, p)
        level : float, default 0.95
        offset : float or array_like, shape (rows,), optional

        Returns
        -------
        lower, upper : ndarray, shape (rows,)
        """
        from scipy.special import expit

        lower, upper = expit(equal_tailed(self._offset_draws(X, offset), level))
        return lower, upper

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
        y = of_new_samples(X, y, "y")
        counted = self._counted or trials is not None
        events = read_vector(y, None, "y") if counted else self._labels.encode(y)
        totals = self._new_values(X, len(events), trials, "trials", 1.0)
        check_events(events, totals)
        offsets = self._new_values(X, len(events), offset, "offset", 0.0)
        return self._log_score(
            X, y, events, LogisticLikelihood, lambda rows: totals[rows, None], pointwise, offsets
        )
