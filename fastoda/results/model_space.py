"""The posterior probabilities of whole models, by the best estimator that each run allows."""

import heapq
from collections import Counter
from functools import cached_property, partial

import numpy as np
from scipy.linalg.lapack import dposv

from ..base.errors import InputError
from ..compiler import Indices, Matrix, Matrix32, Vector, uncompiled
from ..data.inclusion import Inclusion
from ..data.problem import Problem
from ..kernels.model.inclusion import NEVER
from ..kernels.model.marginal import Marginal, is_singular, log_fit_factor, log_pivot_factor
from ..kernels.model.regression import NEAR_PERFECT
from ..kernels.model.subset import SMALLEST_PIVOT
from ..sampling.exact import MOST_LISTED, Enumerated
from ..storage.layouts import stored
from .draws import Draws
from .gram_source import GramLookup

Model = tuple[int, ...]  # sorted predictors

_MOST_DRAWS = 50_000  # used for closed-form weights, which cost a factorisation for each model
_LEAST_RECAPTURES = 20
_MOST_SHARED_COLUMNS = 3000


@stored("_draws")
class VisitCounts:
    """How often the kept draws visited each model."""

    def __init__(self, draws: Draws) -> None:
        self._draws = draws

    @cached_property
    def _counts(self) -> Counter[Model]:
        return Counter(self._draws.models(np.arange(self._draws.count)))

    def probability(self, model: Model) -> float:
        """Estimate one model's probability."""
        return self._counts[model] / self._draws.count

    def top(self, count: int) -> list[tuple[Model, float]]:
        """List the most probable models found, best first."""
        return [
            (model, visits / self._draws.count) for model, visits in self._counts.most_common(count)
        ]


@stored("_draws _log_odds")
class ConditionalProducts(VisitCounts):
    """ODA's estimator: the average of ∏ ρ_j^γ_j (1 − ρ_j)^(1 − γ_j), for any model."""

    def __init__(self, draws: Draws, log_odds: list[Matrix32]) -> None:
        super().__init__(draws)
        self._log_odds = log_odds  # of each chain

    @cached_property
    def _terms(self) -> tuple[Matrix, Vector]:
        # Bounding the log odds keeps the difference of large terms exact enough.
        log_odds = np.concatenate(self._log_odds).T.astype(np.float64, order="C").clip(-800, 800)
        return log_odds, np.logaddexp(0.0, log_odds).sum(axis=0)

    def probability(self, model: Model) -> float:
        """Estimate one model's probability."""
        log_odds, log_normaliser = self._terms
        return float(np.exp(log_odds[list(model)].sum(axis=0) - log_normaliser).mean())

    def top(self, count: int) -> list[tuple[Model, float]]:
        """List the most probable of the models visited most."""
        visited = self._counts.most_common(2 * count + 4000)
        return _best({model: self.probability(model) for model, _ in visited}, count)


@stored("inclusion _source _base _cross _precision _independent _half_dof _offset")
class Evidence:
    """The closed-form log posterior weight of any linear model, up to a constant."""

    def __init__(self, problem: Problem, source: GramLookup) -> None:
        self.inclusion: Inclusion = problem.inclusion
        self._source, self._base, self._cross = source, problem.base, problem.cross
        self._precision, self._independent = problem.slab.fixed, problem.marginal.independent
        self._half_dof, self._offset = problem.dof / 2, problem.offset

    def log_weights(self, models: list[Model], *, possible: bool = False) -> Vector:
        """Weigh these models. Those that a run has found `possible` are never called singular.

        Near the limit, that would turn on the order in which predictors are added.
        """
        used = np.array(sorted(set().union(*models)), np.int64)
        if len(used) > _MOST_SHARED_COLUMNS and len(models) > 1:
            half = len(models) // 2
            return np.concatenate(
                [
                    self.log_weights(part, possible=possible)
                    for part in (models[:half], models[half:])
                ]
            )
        if not self._source.covers(used):
            if (self._base[used] < NEVER / 2).any():  # one is forced out
                return np.full(len(models), -np.inf)
            raise InputError(
                "This model has a predictor that is in none of the draws, and a large saved fit "
                "does not hold those. Use fit.resume(X, y), which has the data again."
            )
        gram = self._source.block(used) + np.diag(self._precision[used] + SMALLEST_PIVOT)
        marginal = Marginal(half_dof=self._half_dof, independent=self._independent)
        return np.array(
            [
                self._log_weight(marginal, np.array(model, np.int64), gram, used, possible)
                for model in models
            ]
        )

    def _log_weight(
        self, marginal: Marginal, model: Indices, gram: Matrix, used: Indices, possible: bool
    ) -> float:
        base, forced = self._base[model], len(self.inclusion.forced)
        log_weight = (
            base[base < -NEVER / 2].sum() + self.inclusion.size_log_odds[forced : len(model)].sum()
        )
        if log_weight < NEVER / 8 or np.count_nonzero(base > -NEVER / 2) < forced:
            return -np.inf
        if not model.size:
            return 0.0
        places = used.searchsorted(model)
        matrix, jitter, failed = gram.take(places, 0).take(places, 1), 0.0, True
        while failed:  # rounding can leave a collinear model's pivot below zero
            factor, coef, failed = dposv(
                matrix + jitter * np.eye(len(model)) if jitter else matrix, self._cross[model]
            )
            jitter = 10 * jitter or SMALLEST_PIVOT
            if jitter > 1:
                return -np.inf
        pivots = np.square(factor.diagonal()).tolist()
        if not possible and uncompiled(is_singular)(marginal, min(pivots)):
            return -np.inf
        residual = 1.0 - self._cross[model] @ coef
        if residual < NEAR_PERFECT and (misfit := self._source.misfit(model, coef)) is not None:
            residual = self._offset + misfit @ misfit + self._precision[model] @ coef**2
        log_weight += sum(map(partial(uncompiled(log_pivot_factor), marginal), pivots))
        return float(log_weight + uncompiled(log_fit_factor)(marginal, max(residual, 1e-300)))


@stored("_draws _evidence _pip")
class Recaptured(VisitCounts):
    """Exact weights, divided by an estimate of their total.

    The models in one half of the draws have a known total weight, and the other half says how
    much of the posterior they hold. Ratios of probabilities are exact.
    """

    def __init__(self, draws: Draws, evidence: Evidence, pip: Vector) -> None:
        super().__init__(draws)
        self._evidence, self._pip = evidence, pip

    @cached_property
    def _visited(self) -> tuple[dict[Model, float], float]:
        models = list(self._draws.models(self._draws.evenly_spaced(_MOST_DRAWS)))
        number = {model: place for place, model in enumerate(dict.fromkeys(models))}
        visits = np.array([number[model] for model in models])
        log_weights = self._evidence.log_weights(list(number), possible=True)
        top = log_weights.max()
        weights = np.exp(log_weights - top)
        halves = np.array_split(visits, 2)
        recaptured = sum(np.isin(one, other).sum() for one, other in (halves, halves[::-1]))
        if recaptured >= _LEAST_RECAPTURES:
            total = sum(
                weights[np.unique(one)].sum() * len(other) for one, other in (halves, halves[::-1])
            )
            log_total = np.log(total / recaptured)
        else:
            log_total = self._diffuse_log_total(models, log_weights[visits] - top)
        log_total = top + max(log_total, np.log(weights.sum()))
        return dict(zip(number, np.exp(log_weights - log_total).tolist(), strict=True)), log_total

    def _diffuse_log_total(self, models: list[Model], log_weights: Vector) -> float:
        """When no model recurs, compare with independent predictors (Gelfand and Dey, 1994)."""
        pip = self._pip.clip(1e-12, 1 - 1e-12)
        log_odds, log_empty = np.log(pip / (1 - pip)), np.log1p(-pip).sum()
        ratios = (
            np.array([log_odds[list(model)].sum() for model in models]) + log_empty - log_weights
        )
        return float(np.log(len(models)) - np.logaddexp.reduce(ratios))

    def probability(self, model: Model) -> float:
        """Estimate one model's probability."""
        if model in self._visited[0]:
            return self._visited[0][model]
        return float(np.exp(min(self._evidence.log_weights([model])[0] - self._visited[1], 0.0)))

    def top(self, count: int) -> list[tuple[Model, float]]:
        """List the most probable models found, best first."""
        return _best(self._visited[0], count)


@stored("_draws _evidence _best")
class ExactProbabilities(VisitCounts):
    """The probabilities from an enumeration."""

    def __init__(self, draws: Draws, evidence: Evidence, best: Enumerated) -> None:
        super().__init__(draws)
        self._evidence, self._best = evidence, best

    def probability(self, model: Model) -> float:
        """Return one model's probability as it was listed, or else from its ratio to the best."""
        inclusion, (codes, probabilities) = self._evidence.inclusion, self._best
        inside = np.isin(inclusion.free, model)
        if (
            not np.isin(inclusion.forced, model).all()
            or len(model) > len(inclusion.forced) + inside.sum()
        ):
            return 0.0
        if (listed := codes == (1 << np.flatnonzero(inside)).sum()).any():
            return float(probabilities[listed][0])
        ((best, probability),) = self.top(1)
        own, reference = (
            self._evidence.log_weights([each], possible=each is best)[0] for each in (model, best)
        )
        return 0.0 if own == -np.inf else float(probability * np.exp(min(own - reference, 0.0)))

    def top(self, count: int) -> list[tuple[Model, float]]:
        """List the most probable models, best first."""
        inclusion, (codes, probabilities) = self._evidence.inclusion, self._best
        order = (
            np.argsort(-probabilities, kind="stable")[: min(count, MOST_LISTED)]
            if count > 1
            else [probabilities.argmax()]
        )
        bits = 1 << np.arange(len(inclusion.free))
        forced = inclusion.forced.tolist()
        return [
            (
                tuple(sorted(forced + inclusion.free[codes[place] & bits > 0].tolist())),
                float(probabilities[place]),
            )
            for place in order
        ]


def _best(probabilities: dict[Model, float], count: int) -> list[tuple[Model, float]]:
    return heapq.nlargest(count, probabilities.items(), key=lambda item: item[1])
