"""The result of a regression under any likelihood, with an offset."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import InputError
from ..compiler import Vector
from ..likelihoods.likelihood import LIKELIHOODS, Likelihood
from ..problem.problem import Problem
from ..sampling.driver import Outcome
from ..storage.layouts import stored
from .fit import FIT_ATTRIBUTES, Fit
from .result import Call


class OffsetFit(Fit):
    """A fit whose rows may each have a known part of η."""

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
        Fit
            Of the same class.
        """
        return self._resume_with(X, y, {"offset": offset}, **options)

    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> Vector:
        """Return the model-averaged mean of y, or probability of the event in one trial.

        Parameters
        ----------
        X : array_like, DataFrame, dict or sparse matrix, shape (rows, p)
            One row or many. A table's columns are matched by name, and its categories by level.
        offset : float or array_like, shape (rows,), optional
            Added to β₀ + xᵀβ, which is the log odds or the logarithm of the mean count.

        Returns
        -------
        ndarray, shape (rows,)
        """
        return self._predict(X, offset=offset)

    def predict_interval(
        self, X: Any, level: float = 0.95, *, offset: ArrayLike | None = None
    ) -> tuple[Vector, Vector]:
        """Return the equal-tailed interval for a new y, or for the probability of the event.

        For a new count its ends are whole numbers, so it holds the count with a probability of at
        least `level`.

        Parameters
        ----------
        X : array_like, DataFrame or sparse matrix, shape (rows, p)
        level : float, default 0.95
        offset : float or array_like, shape (rows,), optional

        Returns
        -------
        lower, upper : ndarray, shape (rows,)
        """
        return self._predict_interval(X, level, offset=offset)

    def log_score(
        self, X: Any, y: ArrayLike, *, offset: ArrayLike | None = None, pointwise: bool = False
    ) -> Any:
        """Return the mean log predictive probability or density of new rows; higher is better.

        Parameters
        ----------
        X : array_like, DataFrame or sparse matrix, shape (rows, p)
        y : array_like, shape (rows,)
        offset : float or array_like, shape (rows,), optional
        pointwise : bool, default False
            Return each row's logarithm instead of their mean.

        Returns
        -------
        float or ndarray
        """
        return self._log_score(X, y, pointwise, offset=offset)


@stored(f"{FIT_ATTRIBUTES} _likelihood_name _function_name")
class GeneralFit(OffsetFit):
    """The result for a likelihood that has no class of its own: all that a `Fit` offers.

    Its draws include the likelihood's learned parameters. Its file names the likelihood and the
    fit function, which is all that `load` needs.
    """

    def __init__(self, problem: Problem, outcome: Outcome, call: Call) -> None:
        super().__init__(problem, outcome, call)
        self._likelihood_name = type(problem.likelihood).__name__
        self._function_name = call.function.__name__

    @property
    def _likelihood(self) -> type[Likelihood]:  # type: ignore[override]
        return LIKELIHOODS[self._likelihood_name]

    def _check_loaded(self) -> None:
        if self._likelihood_name not in LIKELIHOODS:
            raise InputError(
                f"This fit has a {self._likelihood_name}, which this fastoda lacks. Import the "
                "module that defines it, or use the version that saved the fit."
            )

    def _details(self) -> str:
        means = {name: np.mean(values) for name, values in self._parameters({}).items()}
        return super()._details() + "".join(f"; {name} {mean:.4g}" for name, mean in means.items())
