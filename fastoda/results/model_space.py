"""The posterior probabilities of whole models, by the best estimator that each run allows."""

import heapq
from collections import Counter
from functools import cached_property

import numpy as np

from ..compiler import Matrix, Matrix32, Vector
from ..sampling.exact import MOST_LISTED, Enumerated
from ..storage.layouts import stored
from .draws import Draws
from .evidence import Evidence, Model, log_prior

_MOST_DRAWS = 50_000  # used for closed-form weights, which cost a factorisation for each model
_LEAST_RECAPTURES = 20


@stored("_draws")
class VisitCounts:
    """How often the kept draws visited each model."""

    _evidence: Evidence | None = None  # if weights have a closed form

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


@stored("_draws _evidence _pip")
class Recaptured(VisitCounts):
    """Exact weights, divided by an estimate of their total.

    The models in one half of the draws have a known total weight, and the other half says how
    much of the posterior they hold. Ratios of probabilities are exact.
    """

    _evidence: Evidence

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
        if recaptured >= _LEAST_RECAPTURES or self._evidence.terms:  # which are not independent
            total = sum(
                weights[np.unique(one)].sum() * len(other) for one, other in (halves, halves[::-1])
            )
            log_total = np.log(total / max(recaptured, 1))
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

    _evidence: Evidence

    def __init__(self, draws: Draws, evidence: Evidence, best: Enumerated) -> None:
        super().__init__(draws)
        self._evidence, self._best = evidence, best

    def probability(self, model: Model) -> float:
        """Return one model's probability as it was listed, or else from its ratio to the best."""
        evidence, (codes, probabilities) = self._evidence, self._best
        if log_prior(model, evidence.inclusion, terms := evidence.terms) == -np.inf:
            return 0.0
        inside = (
            np.isin(terms.inclusion.free, terms.owners[[*model]])
            if terms
            else np.isin(evidence.inclusion.free, model)
        )
        if (listed := codes == (1 << np.flatnonzero(inside)).sum()).any():
            return float(probabilities[listed][0])
        ((best, probability),) = self.top(1)
        own, reference = (
            self._evidence.log_weights([each], possible=each is best)[0] for each in (model, best)
        )
        return 0.0 if own == -np.inf else float(probability * np.exp(min(own - reference, 0.0)))

    def top(self, count: int) -> list[tuple[Model, float]]:
        """List the most probable models, best first."""
        terms, (codes, probabilities) = self._evidence.terms, self._best
        inclusion = terms.inclusion if terms else self._evidence.inclusion
        order = (
            np.argsort(-probabilities, kind="stable")[: min(count, MOST_LISTED)]
            if count > 1
            else [probabilities.argmax()]
        )
        bits = 1 << np.arange(len(inclusion.free))
        forced = inclusion.forced.tolist()
        models = (forced + inclusion.free[codes[place] & bits > 0].tolist() for place in order)
        return [
            (
                tuple(sorted(terms.columns_of(model).tolist() if terms else model)),
                float(probabilities[place]),
            )
            for model, place in zip(models, order, strict=True)
        ]


def _best(probabilities: dict[Model, float], count: int) -> list[tuple[Model, float]]:
    return heapq.nlargest(count, probabilities.items(), key=lambda item: item[1])
