"""The result of linear regression."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import InputError, warn
from ..compiler import Indices, Matrix, Vector
from ..inputs.kinship import read_new_kinship
from ..inputs.new_rows import NewRows
from ..likelihoods.normal import NormalLikelihood
from ..problem.background import BackgroundProblem
from ..problem.problem import Problem
from ..sampling.driver import Outcome
from ..storage.layouts import stored
from .components.background import MarkerEffects, Relatives, background_effects, row_products
from .components.effects import Effects
from .fit import FIT_ATTRIBUTES, Fit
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
    """

    _likelihood = NormalLikelihood
    _function_name = "fit_linear"

    def __init__(self, problem: Problem, outcome: Outcome, call: Call) -> None:
        super().__init__(problem, outcome, call)
        totals = outcome.estimate.record.mean_totals()
        y_unit = self._response_units(problem)[1]
        squares = float(totals[-2] * y_unit**2)
        self.sigma2 = squares / (problem.sampled_dof - 2) if problem.dof > 2 else float("inf")
        if self._effects:  # so that S was not totalled
            self.sigma2 = self._mean_of("sigma2") if problem.dof > 2 else self.sigma2
        self.background_share = self._mean_of("background_share") if self._effects else 0.0
        self._background: MarkerEffects | Relatives | None = None
        if isinstance(problem, BackgroundProblem):
            self.background_share = float(totals[-3])
            ratios = np.asarray(self._draws.scalars.pop("background_ratio"), np.float64)
            self._draws.scalars["background_share"] = ratios / (1 + ratios)
            self._background = background_effects(
                problem, self._draws, self.coef, ratios.ravel(), self._generator(1)
            )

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
    def _component(self) -> Effects | None:
        return self._background if isinstance(self._background, MarkerEffects) else self._effects

    def _estimates(self) -> dict[str, float]:
        return super()._estimates() | {"noise variance": self.sigma2}

    def predict(  # type: ignore[override]
        self, X: Any, *, clusters: ArrayLike | None = None, kinship: ArrayLike | None = None
    ) -> Vector:
        """Return the model-averaged mean of y, with any clusters' effects or background.

        Parameters
        ----------
        X : array_like, DataFrame, dict, sparse matrix or Genotypes, shape (rows, p)
            One row or many. A table's columns are matched by name, and its categories by level.
        clusters, kinship : optional
            As for `Fit.predict`.

        Returns
        -------
        ndarray, shape (rows,)
        """
        if not isinstance(effects := self._background, Relatives):
            return super().predict(X, clusters=clusters, kinship=kinship)
        new = self._read_new(X, clusters)
        if kinship is not None:
            kinship = read_new_kinship(kinship, new.rows, effects.labels)
        return self._mean_eta(new.values) + effects.of(kinship, row_products(new.values))

    def _read_new(self, X: Any, clusters: Any = None, kinship: Any = None) -> NewRows:
        if kinship is not None and isinstance(self._background, Relatives):
            raise InputError("Of a linear fit with no terms, only predict takes kinship=.")
        return super()._read_new(X, clusters, kinship)

    def _warn_of_unseen_parts(self) -> None:
        if isinstance(self._background, Relatives):
            warn(
                "This fit was given a kinship matrix, and these draws are for rows that are "
                "related neither to the fitted ones nor to each other. fit.predict takes kinship=."
            )

    def _left_out_densities(
        self, fitted: FittedRows, chosen: Indices
    ) -> Iterator[tuple[slice, Matrix]]:
        if not self.background_share:
            return super()._left_out_densities(fitted, chosen)
        background = self._settings["background"]
        kinship = None if background is True else background
        sigma2 = self._predictive_scalar("sigma2", chosen)
        shares = self._predictive_scalar("background_share", chosen)
        selected = self._selected_predictor(chosen)
        return conditional_densities(fitted, kinship, selected, sigma2, shares)

    def _left_out_draws(self) -> Indices:
        if not self.background_share:
            return super()._left_out_draws()
        return np.arange(self._draws.count).reshape(self._draws.shape)

    def _parameters(self, by_row: dict[str, Matrix], chosen: Indices) -> dict[str, Any]:
        variances = self._predictive_scalar("sigma2", chosen)
        noise = 1 / by_row.get("weights", np.ones(1))
        if not isinstance(self._background, Relatives):
            return {"sigma2": variances * noise}
        shares = self._predictive_scalar("background_share", chosen)
        return {"sigma2": variances * (noise + shares / (1 - shares))}  # with no known relatives
