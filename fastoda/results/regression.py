"""The result of linear regression, and what others share with it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import derive_seed, fraction
from ..base.errors import InputError
from ..compiler import Indices, Matrix, Vector
from ..inputs.kinship import matched_new
from ..inputs.prepare import of_new_samples
from ..inputs.tables import read_vector, refuse_misaligned_new
from ..likelihoods.normal import NormalLikelihood
from ..problem.background import BackgroundProblem
from ..problem.fingerprint import probe
from ..problem.problem import Problem
from ..sampling.driver import Outcome
from ..storage.layouts import stored
from .background import MarkerEffects, Relatives, background_effects
from .evidence import Evidence
from .fit import FIT_ATTRIBUTES, Fit, Scaled
from .gram_source import GramSource
from .mixtures import normal_mixture_quantile
from .model_space import ConditionalProducts, ExactProbabilities, Recaptured
from .prediction import row_blocks
from .result import Call


def named_draws(problem: Problem, outcome: Outcome) -> dict[str, Matrix]:
    """Return the kept scalars, without those that the model does not have."""
    scalars, likelihood = outcome.estimate.record.named_scalars(), problem.likelihood
    if not likelihood.has_scale:
        scalars.pop("sigma2", None)
    if problem.slab.form.mixture:
        scalars["g"] = 1 / scalars["precision"]
    if (name := problem.slab.form.shared_name) != "precision" and "precision" in scalars:
        scalars[name] = scalars.pop("precision")
    if not problem.slab.form.draw_shared:
        scalars.pop("precision", None)
    return scalars


def _generator(call: Call, purpose: int) -> np.random.Generator:
    return np.random.default_rng(derive_seed(call.arguments["seed"], 4, purpose))


def _intercept_draws(problem: BackgroundProblem, variances: Matrix, call: Call) -> Matrix:
    """Draw the intercept that the rotation took out. A longer run extends the same draws."""
    design, noise = problem.plain.design, _generator(call, 0).normal(size=variances.shape[::-1]).T
    return np.asarray(design.intercept * np.sqrt(variances / design.source.total_weight) * noise)


class SlabFit(Fit):
    """A fit whose sampler has worked in the units of a `Problem`."""

    def __init__(self, problem: Problem, outcome: Outcome, call: Call) -> None:
        scalars, totals = named_draws(problem, outcome), outcome.estimate.record.mean_totals()
        plain, length = problem, problem.y_length
        if isinstance(problem, BackgroundProblem):
            plain, length = problem.plain, length * problem.plain.y_length
            scalars["intercept"] = _intercept_draws(problem, scalars["sigma2"], call)
        scalars["intercept"] = plain.y_mean + length * scalars["intercept"]
        if "sigma2" in scalars:
            scalars["sigma2"] *= length**2
        intercept = plain.y_mean + length * totals[-1] * (not problem.likelihood.normal)
        unit = length * problem.slab.form.shrinkage
        # Weighing a model that fits almost perfectly takes its residuals.
        needs_residuals = totals[-2] < 1e-6 or not problem.design.gram.has_whole
        response = problem.response if problem.conjugate and needs_residuals else None
        source = GramSource(plain.design, response)
        scaled = Scaled(unit, totals[: problem.predictors], intercept, scalars)
        given = source if plain.design.given is plain.design else GramSource(plain.design.given)
        super().__init__(problem, outcome, call, scaled, given)
        draws = self._draws
        if self.method == "exact":
            self._models = ExactProbabilities(
                draws, Evidence(problem, source), outcome.estimate.extra
            )
        elif self.method == "oda":
            self._models = ConditionalProducts(draws, outcome.estimate.extra)
        elif problem.conjugate:
            self._models = Recaptured(draws, Evidence(problem, source), self.pip)


@stored(f"{FIT_ATTRIBUTES} sigma2 background_share _background")
class LinearFit(SlabFit):
    """The result of `fit_linear`: all that a `Fit` offers, and prediction.

    Attributes
    ----------
    sigma2 : float
        The posterior mean of the noise variance. It is infinite with three rows or fewer.
    background_share : float
        The posterior mean of h/(1 + h): the background's share of the variance that the selected
        predictors leave. 0 without a background.
    background_coef : ndarray, shape (p,)
        The means of the small effects in a background from the columns, which multiply the centred
        columns and are not in `coef`. Zeros for any other fit.
    """

    _has_weights = True

    def __init__(self, problem: Problem, outcome: Outcome, call: Call) -> None:
        super().__init__(problem, outcome, call)
        totals = outcome.estimate.record.mean_totals()
        squares, self.background_share = float(totals[-2] * problem.y_length**2), 0.0
        self._background: MarkerEffects | Relatives | None = None
        if isinstance(problem, BackgroundProblem):
            squares, self.background_share = squares * problem.plain.y_length**2, float(totals[-3])
            ratios = np.asarray(self._draws.scalars.pop("background_ratio"), np.float64)
            self._draws.scalars["background_share"] = ratios / (1 + ratios)
            self._background = background_effects(
                problem, self._draws, self.coef, ratios.ravel(), _generator(call, 1)
            )
        self.sigma2 = squares / (problem.sampled_dof - 2) if problem.dof > 2 else float("inf")

    @property
    def background_coef(self) -> Vector:
        """The means of the background's small effects."""
        effects = self._background
        return effects.coef if isinstance(effects, MarkerEffects) else np.zeros(len(self.coef))

    def _model(self) -> str:
        return "Linear regression"

    def _details(self) -> str:
        share = f"; background share {self.background_share:.3g}" * bool(self._background)
        return f"{super()._details()}; noise variance {self.sigma2:.4g}{share}"

    def predict(self, X: Any, *, kinship: ArrayLike | None = None) -> Vector:
        """Return the model-averaged mean of y, with any background.

        Parameters
        ----------
        X : array_like, DataFrame, dict, sparse matrix or Genotypes, shape (rows, p)
            One row or many. A table's columns are matched by name, and its categories by level.
        kinship : array_like, shape (rows, n), optional
            If the background was a kinship matrix, that of these rows with the fitted ones. It is
            not needed if X is the fitted X. A DataFrame is matched by its labels.

        Returns
        -------
        ndarray, shape (rows,)
        """
        stored, effects = self._read_new(X), self._background
        mean = self._mean_prediction(stored, self.coef + self.background_coef)
        if isinstance(effects, Relatives):
            products = self._mean_prediction(stored, probe(len(self.coef))) - self.intercept
            return mean + effects.of(matched_new(kinship, X, effects.labels), products)
        if kinship is not None:
            raise InputError("kinship= is for a fit whose background was a kinship matrix.")
        return mean - effects.centre @ effects.coef if effects else mean

    def _predictive_draws(self) -> Indices:
        effects = self._background
        return effects.chosen if isinstance(effects, MarkerEffects) else super()._predictive_draws()

    def _drawn_predictions(self, stored: Any) -> Iterator[tuple[slice, Matrix]]:
        if not isinstance(effects := self._background, MarkerEffects):
            yield from super()._drawn_predictions(stored)
            return
        coef, intercept = (
            self._draws.matrix.tocsr()[effects.chosen],
            self._predictive_scalar("intercept"),
        )
        for rows, block in row_blocks(stored, np.arange(len(self.coef)), len(intercept)):
            means = (coef @ block.T).T + intercept + effects.drawn(block)
            # These draws are few, so they are centred on the mean of all.
            mean = (
                self.intercept + block @ (self.coef + effects.coef) - effects.centre @ effects.coef
            )
            yield rows, means + (mean - means.mean(axis=1))[:, None]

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
        noise_sds = self._noise_sds(X, weights, stored.shape[0])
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
        y = of_new_samples(X, y, "y")
        noise_sds = self._noise_sds(X, weights, len(read_vector(y, None, "y")))
        return self._log_score(X, y, y, NormalLikelihood, noise_sds, pointwise)

    def _noise_sds(
        self, X: Any, weights: ArrayLike | None, count: int
    ) -> Callable[[slice], Matrix]:
        """Return a function that gives the noise SDs of some new rows, as (row, draw)."""
        weights = of_new_samples(X, weights, "weights")
        refuse_misaligned_new(X, self._names, weights, "weights")
        values = np.ones(count) if weights is None else read_vector(weights, count, "weights")
        if not (values > 0).all():
            raise InputError("weights of new observations must be positive.")
        variances = self._predictive_scalar("sigma2")
        if not isinstance(self._background, Relatives):
            return lambda rows: np.sqrt(variances / values[rows, None])
        shares = self._predictive_scalar("background_share")  # for rows with no known relatives
        return lambda rows: np.sqrt(variances * (1 / values[rows, None] + shares / (1 - shares)))
