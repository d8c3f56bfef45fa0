"""The result of linear regression, and what others share with it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import fraction
from ..base.errors import InputError
from ..compiler import Matrix, Vector
from ..data.problem import Problem
from ..data.tables import read_vector, refuse_misaligned_new
from ..likelihoods.likelihood import Likelihood
from ..likelihoods.normal import NormalLikelihood
from ..sampling.driver import Outcome
from ..storage.layouts import stored
from .fit import FIT_ATTRIBUTES, Fit, Scaled
from .gram_source import GramSource
from .mixtures import normal_mixture_quantile
from .model_space import ConditionalProducts, Evidence, ExactProbabilities, Recaptured
from .result import Call


def named_draws(problem: Problem, outcome: Outcome) -> dict[str, Matrix]:
    """Return the kept scalars, without those that the model does not have."""
    scalars, likelihood = outcome.estimate.record.named_scalars(), problem.likelihood
    scalars.pop(Likelihood.parameter_name, None)
    if not likelihood.has_scale:
        scalars.pop("sigma2", None)
    if not problem.slab.form.draw_shared:
        scalars.pop("precision", None)
    return scalars


class SlabFit(Fit):
    """A fit whose sampler has worked in the units of a `Problem`."""

    def __init__(self, problem: Problem, outcome: Outcome, call: Call) -> None:
        scalars, totals = named_draws(problem, outcome), outcome.estimate.record.mean_totals()
        scalars["intercept"] = problem.y_mean + problem.y_length * scalars["intercept"]
        if "sigma2" in scalars:
            scalars["sigma2"] *= problem.y_length**2
        intercept = problem.y_mean + problem.y_length * totals[-1] * (not problem.likelihood.normal)
        unit = problem.y_length * problem.slab.form.shrinkage
        # Weighing a model that fits almost perfectly takes its residuals.
        needs_residuals = totals[-2] < 1e-6 or not problem.design.gram.has_whole
        response = problem.response if problem.conjugate and needs_residuals else None
        source = GramSource(problem.design, response)
        scaled = Scaled(unit, totals[: problem.predictors], intercept, scalars)
        super().__init__(problem, outcome, call, scaled, source)
        draws = self._draws
        if self.method == "exact":
            self._models = ExactProbabilities(
                draws, Evidence(problem, source), outcome.estimate.extra
            )
        elif self.method == "oda":
            self._models = ConditionalProducts(draws, outcome.estimate.extra)
        elif problem.conjugate:
            self._models = Recaptured(draws, Evidence(problem, source), self.pip)


@stored(f"{FIT_ATTRIBUTES} sigma2")
class LinearFit(SlabFit):
    """The result of `fit_linear`: all that a `Fit` offers, and prediction.

    Attributes
    ----------
    sigma2 : float
        The posterior mean of the noise variance. It is infinite with three rows or fewer.
    """

    _has_weights = True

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
        refuse_misaligned_new(X, self._names, weights, "weights")
        noise_sds = self._noise_sds(weights, stored.shape[0])
        for rows, means in self._drawn_predictions(stored):
            sds = noise_sds(rows)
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
        refuse_misaligned_new(X, self._names, weights, "weights")
        noise_sds = self._noise_sds(weights, len(read_vector(y, None, "y")))
        return self._log_score(X, y, y, NormalLikelihood(), noise_sds, pointwise)

    def _noise_sds(self, weights: ArrayLike | None, count: int) -> Callable[[slice], Matrix]:
        """Return a function that gives the noise SDs of some new rows, as (row, draw)."""
        values = np.ones(count) if weights is None else read_vector(weights, count, "weights")
        if not (values > 0).all():
            raise InputError("weights of new observations must be positive.")
        variances = self._predictive_scalar("sigma2")
        return lambda rows: np.sqrt(variances / values[rows, None])
