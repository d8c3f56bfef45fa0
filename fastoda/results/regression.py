"""The results of linear and probit regression."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import fraction
from ..data.labels import Labels
from ..data.problem import Problem
from ..data.tables import read_vector
from ..errors import InputError
from ..kernels.regression import LEARNED, SCALARS
from ..kernels.struct import Matrix, Vector
from ..sampling.driver import Outcome
from .draws import Draws
from .fit import Fit
from .gram_source import GramSource
from .mixtures import log_mean_exp, normal_mixture_quantile
from .model_space import ConditionalProducts, Evidence, ExactProbabilities, Recaptured
from .result import Call


class _SlabFit(Fit):
    """Undoes the kernels' scaling, which is the same for both models."""

    def __init__(self, problem: Problem, outcome: Outcome, call: Call) -> None:
        design, matrix, record = problem.design, problem.design._matrix, outcome.estimate.record
        coef_scale = problem.y_length * problem.shrinkage * matrix.scale
        draws, totals = Draws(record, coef_scale), record.mean_totals()
        scalars = record.named_scalars(SCALARS)
        draws.scalars["intercept"] = (
            problem.y_mean + problem.y_length * scalars["intercept"] - draws.row_sums(matrix.centre)
        )
        if not problem.probit:
            draws.scalars["sigma2"] = problem.y_length**2 * scalars["sigma2"]
        if problem.inclusion.beta:
            draws.scalars["inclusion"] = scalars["inclusion"]
        if problem.slab.kind == LEARNED:
            draws.scalars["precision"] = scalars["precision"]
        coef = totals[: problem.predictors] * coef_scale
        intercept = float((totals[-1] if problem.probit else problem.y_mean) - matrix.centre @ coef)
        # Weighing a model that fits almost perfectly takes its residuals.
        needs_residuals = problem.conjugate and (totals[-2] < 1e-6 or not design._gram.has_whole)
        source = GramSource(design, problem.response if needs_residuals else None)
        super().__init__(design, problem.inclusion, outcome, call, draws, coef, intercept, source)
        if self.method == "exact":
            self._models = ExactProbabilities(
                draws, Evidence(problem, source), outcome.estimate.extra
            )
        elif self.method == "oda":
            self._models = ConditionalProducts(draws, outcome.estimate.extra)
        elif problem.conjugate:
            self._models = Recaptured(draws, Evidence(problem, source), self.pip)


class LinearFit(_SlabFit):
    """The result of `fit_linear`: all that a `Fit` offers, and prediction.

    Attributes
    ----------
    sigma2 : float
        The posterior mean of the noise variance. It is infinite with three rows or fewer.
    """

    _function = "fit_linear"

    def __init__(self, problem: Problem, outcome: Outcome, call: Call) -> None:
        super().__init__(problem, outcome, call)
        squares = float(outcome.estimate.record.mean_totals()[-2] * problem.y_length**2)
        self.sigma2 = squares / (problem.dof - 2) if problem.dof > 2 else float("inf")

    def _model(self) -> str:
        return "Linear regression"

    def _details(self) -> str:
        return f"{super()._details()}; noise variance {self.sigma2:.4g}"

    def predict_interval(
        self, X: Any, level: float = 0.95, *, weights: ArrayLike | None = None
    ) -> tuple[Vector, Vector]:
        """Return the equal-tailed interval for a new observation, noise included.

        Parameters
        ----------
        X : array_like, DataFrame or sparse matrix, shape (rows, p)
        level : float, default 0.95
        weights : array_like, shape (rows,), optional
            Of the new observations; 1 by default.

        Returns
        -------
        lower, upper : ndarray, shape (rows,)
        """
        tail, stored = (1 - fraction(level, "level")) / 2, self._read_new(X)
        lower, upper = np.empty((2, stored.shape[0]))
        for rows, means, sds in self._components(stored, weights):
            lower[rows] = normal_mixture_quantile(means, sds, tail)
            upper[rows] = -normal_mixture_quantile(-means, sds, tail)
        return lower, upper

    def log_score(
        self, X: Any, y: ArrayLike, *, weights: ArrayLike | None = None, pointwise: bool = False
    ) -> Any:
        """Return the mean log predictive density of new observations; higher is better.

        Parameters
        ----------
        X : array_like, DataFrame or sparse matrix, shape (rows, p)
        y : array_like, shape (rows,)
        weights : array_like, shape (rows,), optional
            Of the new observations; 1 by default.
        pointwise : bool, default False
            Return each row's log density instead of their mean.

        Returns
        -------
        float or ndarray
        """
        stored, observed = self._read_scored(X, y, y)
        scores = np.empty(len(observed))
        for rows, means, sds in self._components(stored, weights):
            scores[rows] = log_mean_exp(
                -0.5 * ((observed[rows, None] - means) / sds) ** 2
                - np.log(sds * np.sqrt(2 * np.pi))
            )
        return scores if pointwise else float(scores.mean())

    def _components(
        self, stored: Any, weights: ArrayLike | None
    ) -> Iterator[tuple[slice, Matrix, Matrix]]:
        """Yield the means and SDs of the predictive mixture as (row, draw), for blocks of rows."""
        count = stored.shape[0]
        values = np.ones(count) if weights is None else read_vector(weights, count, "weights")
        if not (values > 0).all():
            raise InputError("weights of new observations must be positive.")
        variances = self._predictive_scalar("sigma2")
        for rows, means in self._drawn_predictions(stored):
            yield rows, means, np.sqrt(variances / values[rows, None])


class ProbitFit(_SlabFit):
    """The result of `fit_probit`: all that a `Fit` offers, and prediction.

    Attributes
    ----------
    event : label
        The value of y whose probability is modelled.
    labels : tuple
        The other value, then the event.
    """

    _function = "fit_probit"

    def __init__(self, problem: Problem, outcome: Outcome, call: Call, labels: Labels) -> None:
        super().__init__(problem, outcome, call)
        self._labels = labels

    @property
    def labels(self) -> tuple[Any, Any]:
        """The other value of y, then the event."""
        return self._labels.other, self._labels.event

    @property
    def event(self) -> Any:
        """The value of y whose probability is modelled."""
        return self._labels.event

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
        from scipy.special import log_ndtr

        stored, events = self._read_scored(X, y, self._labels.encode(y))
        scores = np.empty(len(events))
        for rows, means in self._drawn_predictions(stored):
            scores[rows] = log_mean_exp(log_ndtr((2 * events[rows, None] - 1) * means))
        return scores if pointwise else float(scores.mean())
