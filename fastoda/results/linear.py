"""The result of linear regression."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import derive_seed
from ..base.errors import InputError, warn
from ..compiler import Indices, Matrix, Vector
from ..inputs.kinship import read_new_kinship
from ..inputs.new_rows import NewRows
from ..inputs.vectors import read_vector
from ..likelihoods.normal import NormalLikelihood
from ..problem.background import BackgroundProblem
from ..problem.fingerprint import probe
from ..problem.problem import Problem
from ..sampling.driver import Outcome
from ..storage.layouts import stored
from .background import MarkerEffects, Relatives, background_effects
from .fit import FIT_ATTRIBUTES, Fit
from .prediction import Predictor, dense_block
from .reports.fitted_rows import FittedRows
from .reports.related_rows import conditional_densities
from .result import Call


@stored(f"{FIT_ATTRIBUTES} sigma2 background_share _background")
class LinearFit(Fit):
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

    _likelihood = NormalLikelihood
    _function_name = "fit_linear"

    def __init__(self, problem: Problem, outcome: Outcome, call: Call) -> None:
        super().__init__(problem, outcome, call)
        totals = outcome.estimate.record.mean_totals()
        y_unit = self._response_units(problem)[1]
        squares = float(totals[-2] * y_unit**2)
        self.sigma2 = squares / (problem.sampled_dof - 2) if problem.dof > 2 else float("inf")
        self.background_share = 0.0
        self._background: MarkerEffects | Relatives | None = None
        if isinstance(problem, BackgroundProblem):
            self.background_share = float(totals[-3])
            ratios = np.asarray(self._draws.scalars.pop("background_ratio"), np.float64)
            self._draws.scalars["background_share"] = ratios / (1 + ratios)
            self._background = background_effects(
                problem, self._draws, self.coef, ratios.ravel(), self._generator(1)
            )

    def _generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng(derive_seed(self._settings["seed"], 4, purpose))

    def _response_units(self, problem: Problem) -> tuple[float, float]:
        if isinstance(problem, BackgroundProblem):
            return problem.plain.y_mean, problem.y_length * problem.plain.y_length
        return super()._response_units(problem)

    def _scalar_draws(self, problem: Problem, outcome: Outcome) -> dict[str, Matrix]:
        scalars = super()._scalar_draws(problem, outcome)
        if isinstance(problem, BackgroundProblem):
            # Draw the intercept that the rotation took out. A longer run extends the same draws.
            design = problem.plain.design
            sds = np.sqrt(scalars["sigma2"] / design.source.total_weight)
            noise = self._generator(0).normal(size=sds.shape[::-1]).T
            scalars["intercept"] = design.intercept * sds * noise
        return scalars

    @property
    def background_coef(self) -> Vector:
        """The means of the background's small effects."""
        effects = self._background
        return effects.coef if isinstance(effects, MarkerEffects) else np.zeros(len(self.coef))

    def _details(self) -> str:
        share = f"; background share {self.background_share:.3g}" * bool(self._background)
        return f"{super()._details()}; noise variance {self.sigma2:.4g}{share}"

    def predict(self, X: Any, *, kinship: ArrayLike | None = None) -> Vector:  # type: ignore[override]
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
        new = self._read_new(X)
        effects = self._background
        mean = self._mean_eta(new.values)
        if isinstance(effects, Relatives):
            products = self._mean_prediction(new.values, probe(len(self.coef))) - self.intercept
            if kinship is not None:
                kinship = read_new_kinship(kinship, new.rows, effects.labels)
            return mean + effects.of(kinship, products)
        if kinship is not None:
            raise InputError("kinship= is for a fit whose background was a kinship matrix.")
        return mean

    def _predictive_draws(self) -> Indices:
        effects = self._background
        return effects.chosen if isinstance(effects, MarkerEffects) else super()._predictive_draws()

    def _reported_draws(self) -> Indices:
        if not isinstance(effects := self._background, MarkerEffects):
            return super()._reported_draws()
        length = self._draws.shape[1]
        chains = np.split(effects.chosen, np.flatnonzero(np.diff(effects.chosen // length)) + 1)
        least = min(map(len, chains))
        return np.array([chain[:least] for chain in chains])

    def _warn_of_unseen_parts(self) -> None:
        if isinstance(self._background, Relatives):
            warn(
                "This fit was given a kinship matrix, and these draws are for rows that are "
                "related neither to the fitted ones nor to each other. fit.predict takes kinship=."
            )

    def _left_out_densities(
        self, fitted: FittedRows, chosen: Indices
    ) -> Iterator[tuple[slice, Matrix]]:
        if not self._background:
            return super()._left_out_densities(fitted, chosen)
        kinship = self._settings["background"] if isinstance(self._background, Relatives) else None
        sigma2 = self._predictive_scalar("sigma2", chosen)
        shares = self._predictive_scalar("background_share", chosen)
        return conditional_densities(fitted, kinship, super()._predictor(chosen), sigma2, shares)

    def _mean_eta(self, stored: Any) -> Vector:
        mean = self._mean_prediction(stored, self.coef + self.background_coef)
        effects = self._background
        return mean - effects.centre @ effects.coef if isinstance(effects, MarkerEffects) else mean

    def _predictor(self, chosen: Indices) -> Predictor:
        if not isinstance(effects := self._background, MarkerEffects):
            return super()._predictor(chosen)
        coef = self._draws.matrix.tocsr()[effects.chosen]
        intercept = self._predictive_scalar("intercept", effects.chosen)
        places = effects.chosen.searchsorted(chosen)

        def eta(stored: Any, rows: slice) -> Matrix:
            block = dense_block(stored, rows, np.arange(len(self.coef)))
            means = (coef @ block.T).T + intercept + effects.drawn(block)
            # These draws are few, so they are centred on the mean of all.
            means += (self._mean_eta(block) - means.mean(axis=1))[:, None]
            return np.asarray(means[:, places])

        return Predictor(eta, len(self.coef))

    def _read_values(self, new: NewRows, values: Any, argument: str) -> Vector:
        """Read weights, which are the only values that these rows have."""
        if values is None:
            return np.ones(new.count)
        weights = read_vector(new.matched(values, argument), new.count, argument)
        if not (weights > 0).all():
            raise InputError("weights of new observations must be positive.")
        return weights

    def _parameters(self, by_row: dict[str, Matrix], chosen: Indices) -> dict[str, Any]:
        variances = self._predictive_scalar("sigma2", chosen)
        noise = 1 / by_row.get("weights", np.ones(1))
        if not isinstance(self._background, Relatives):
            return {"sigma2": variances * noise}
        shares = self._predictive_scalar("background_share", chosen)
        return {"sigma2": variances * (noise + shares / (1 - shares))}  # with no known relatives
