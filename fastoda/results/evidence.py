"""The closed-form weight of any linear model."""

from functools import partial

import numpy as np
from scipy.linalg.lapack import dposv

from ..base.errors import InputError
from ..compiler import Indices, Matrix, Vector, uncompiled
from ..kernels.model.g_mixture import LEAST_MISFIT, integrate_models
from ..kernels.model.inclusion import NEVER
from ..kernels.model.marginal import Marginal, log_fit_factor, log_pivot_factor
from ..kernels.model.regression import NEAR_PERFECT
from ..kernels.model.subset import SMALLEST_PIVOT
from ..problem.inclusion import Inclusion
from ..problem.problem import Problem
from ..problem.ranks import collinear
from ..problem.terms import Terms
from ..storage.layouts import stored
from .gram_source import GramLookup

Model = tuple[int, ...]  # sorted predictors

_MOST_SHARED_COLUMNS = 3000


def log_prior(model: Model | Indices, inclusion: Inclusion, terms: Terms | None) -> float:
    """Return the log prior probability of a model of columns, up to a constant."""
    units = np.array(model, np.int64)
    if terms is not None:
        count, units, inclusion = len(units), np.unique(terms.owners[units]), terms.inclusion
        if len(terms.columns_of(terms.with_ancestors(units.tolist()))) != count:
            return -np.inf
    odds, forced = inclusion.log_odds[units], len(inclusion.forced)
    value = odds[odds < -NEVER / 2].sum() + inclusion.size_log_odds[forced : len(units)].sum()
    return (
        float(value)
        if value > NEVER / 8 and np.count_nonzero(odds > -NEVER / 2) == forced
        else -np.inf
    )


@stored("inclusion terms _source _cross _precision _independent _half_dof _offset _mixture")
class Evidence:
    """The log posterior weight of any linear model, up to a constant."""

    def __init__(self, problem: Problem, source: GramLookup) -> None:
        self.inclusion: Inclusion = problem.inclusion
        self.terms = problem.terms if problem.grouped else None
        self._source, self._cross, self._mixture = source, problem.cross, problem.slab.form.mixture
        self._precision, self._independent = problem.slab.fixed, problem.marginal.independent
        self._half_dof, self._offset = problem.dof / 2, problem.offset

    def log_weights(self, models: list[Model], *, possible: bool = False) -> Vector:
        """Weigh these models. Those that a run has found `possible` are never called singular.

        At the limit, that would turn on rounding.
        """
        weights = np.array([log_prior(model, self.inclusion, self.terms) for model in models])
        if (allowed := np.flatnonzero(weights > -np.inf)).size:
            weights[allowed] += self.log_marginals(
                [models[each] for each in allowed], possible=possible
            )
        return weights

    def log_marginals(self, models: list[Model], *, possible: bool = False) -> Vector:
        """Do as `log_weights` does, without the prior on models."""
        used = np.array(sorted(set().union(*models)), np.int64)
        if len(used) > _MOST_SHARED_COLUMNS and len(models) > 1:
            parts = models[: len(models) // 2], models[len(models) // 2 :]
            return np.concatenate([self.log_marginals(part, possible=possible) for part in parts])
        if not self._source.covers(used):
            raise InputError(
                "This model has a predictor that is in none of the draws, and a large saved fit "
                "does not hold those. Use fit.resume(X, y), which has the data again."
            )
        gram = self._source.block(used) + SMALLEST_PIVOT * np.eye(len(used))
        marginal = Marginal(half_dof=self._half_dof, independent=self._independent)
        fits = [
            self._fit(marginal, np.array(model, np.int64), gram, used, possible) for model in models
        ]
        values, residuals = np.array(fits).T.copy()
        if self._mixture:
            sizes, integrals = np.array([*map(len, models)]), np.empty(len(models))
            integrate_models(
                self._mixture.for_kernels(2 * self._half_dof), sizes, residuals, integrals
            )
            values, residuals = values + integrals, residuals + LEAST_MISFIT
        return np.asarray(
            values + [uncompiled(log_fit_factor)(marginal, each) for each in residuals]
        )

    def _fit(
        self, marginal: Marginal, model: Indices, gram: Matrix, used: Indices, possible: bool
    ) -> tuple[float, float]:
        """Return a model's log marginal likelihood but for what S adds, and S."""
        if not model.size:
            return 0.0, 1.0
        places, precision = used.searchsorted(model), self._precision[model]
        matrix, jitter, failed = gram.take(places, 0).take(places, 1), 0.0, True
        ridge = np.diag(precision)
        value = (
            np.log(precision).sum() / 2
            if self._independent
            else len(model) * np.log(self._offset or 1) / 2
        )
        if self.terms and self._independent:
            blocks = matrix * (self.terms.owners[model, None] == self.terms.owners[model])
            ridge, value = blocks * precision, value + np.linalg.slogdet(blocks).logabsdet / 2
        matrix += ridge
        while failed:  # rounding can leave a collinear model's pivot below zero
            factor, coef, failed = dposv(
                matrix + jitter * np.eye(len(model)) if jitter else matrix, self._cross[model]
            )
            jitter = 10 * jitter or SMALLEST_PIVOT
            if jitter > 1:
                return -np.inf, 1.0
        pivots = np.square(factor.diagonal()).tolist()
        if not (possible or self._independent) and collinear(matrix).any():
            return -np.inf, 1.0
        residual = 1.0 - self._cross[model] @ coef
        if residual < NEAR_PERFECT and (misfit := self._source.misfit(model, coef)) is not None:
            residual = self._offset + misfit @ misfit + coef @ ridge @ coef
        return value + sum(map(partial(uncompiled(log_pivot_factor), marginal), pivots)), max(
            residual, 1e-300
        )
