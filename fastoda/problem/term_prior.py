"""Each term's prior probability under heredity, which renormalises the prior on models.

Given which parents are in, the terms that have no children are independent, and are summed out. The
sets of parents are enumerated if they are few, and otherwise sampled by importance.
"""

from typing import Any

import numpy as np

from ..compiler import Indices, Matrix, Vector
from .terms import Terms

_MOST_ENUMERATED_ITEMS = 2**26  # sets of parents × terms
_BATCHES, _BATCH_SETS = 10, 2000
_RUNGS = np.linspace(
    -14.0, 14.0, 281
)  # shifts of the log odds, so that sets of all sizes are drawn


class _Family:
    """Some free terms, with a sparse matrix of what each requires among those that are parents."""

    def __init__(self, terms: Terms, members: list[int]) -> None:
        from scipy.sparse import csr_array

        place = {term: number for number, term in enumerate(members)}
        pairs = [
            (place[term], place[each])
            for term in members
            for each in terms.parents_of(term)
            if each in place
        ]
        rows, columns = np.array(pairs, np.int64).reshape(-1, 2).T
        self.parents = np.unique(columns)  # parents first, as `members` are
        self.needs = csr_array(
            (np.ones(len(rows), np.float32), (rows, self.parents.searchsorted(columns))),
            (len(members), len(self.parents)),
        )
        self.log_odds = terms.inclusion.log_odds[members]
        self._beta = terms.inclusion.beta
        self._leaves = ~np.isin(np.arange(len(members)), self.parents)

    def _allowed(self, sets: np.ndarray, place: int) -> Any:
        row = self.parents[place]
        return sets[:, self.needs.indices[self.needs.indptr[row] : self.needs.indptr[row + 1]]].all(
            axis=1
        )

    def all_sets(self) -> np.ndarray | None:
        """Return sets × parents, or None if they are too many."""
        sets = np.zeros((1, len(self.parents)), bool)
        for place in range(len(self.parents)):
            larger = sets[self._allowed(sets, place)]
            larger[:, place] = True
            sets = np.vstack([sets, larger])
            if len(sets) * len(self.log_odds) > _MOST_ENUMERATED_ITEMS:
                return None
        return sets

    def drawn_sets(self, rng: np.random.Generator) -> tuple[np.ndarray, Vector]:
        """Draw sets from a mixture over the rungs, and return their log probabilities too."""
        from scipy.special import expit, log_expit, logsumexp

        odds = self.log_odds[self.parents] + _RUNGS[:, None]
        rungs = rng.permutation(_BATCH_SETS) % len(_RUNGS)
        sets, offered = np.zeros((2, _BATCH_SETS, len(self.parents)), bool)
        for place in range(len(self.parents)):
            offered[:, place] = self._allowed(sets, place)
            sets[:, place] = offered[:, place] & (
                rng.random(_BATCH_SETS) < expit(odds[rungs, place])
            )
        by_rung = sets @ odds.T + offered @ log_expit(-odds).T
        return sets, logsumexp(by_rung, axis=1, b=np.bincount(rungs) / _BATCH_SETS)

    def chances(self, sets: np.ndarray, log_draws: Vector | float) -> tuple[Vector, float]:
        """Average each term's probability over these sets; also return their log total weight."""
        from scipy.special import betaln, expit, logsumexp

        allowed = (self.needs @ (~sets).T.astype(np.float32) == 0) & self._leaves[:, None]
        if beta := self._beta:
            inside, outside = sets.sum(axis=1), len(self.log_odds) - allowed.sum(axis=0)
            log_weights = betaln(beta.a + inside, beta.b + outside - inside) - log_draws
            total = logsumexp(log_weights)
            weights = np.exp(log_weights - total)
            chances = allowed @ (weights * (beta.a + inside) / (beta.a + beta.b + outside))
        else:
            log_weights = (
                sets @ self.log_odds[self.parents]
                + np.logaddexp(0, self.log_odds) @ allowed
                - log_draws
            )
            total = logsumexp(log_weights)
            weights = np.exp(log_weights - total)
            chances = allowed @ weights * expit(self.log_odds)
        chances[self.parents] = weights @ sets
        return chances, float(total)

    def alike(self) -> Indices:
        """Label the terms that neither their odds nor their relatives tell apart."""
        labels = np.unique(self.log_odds, return_inverse=True)[1]
        for _ in range(20):
            marks = (
                np.random.default_rng(0).integers(2**30, size=(2, labels.max() + 1))[:, labels]
                * 1.0
            )
            keys = np.column_stack([labels, self.needs @ marks[0, self.parents], 0 * labels])
            keys[self.parents, 2] = self.needs.T @ marks[1]
            before = labels
            labels = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
            if labels.max() == before.max():
                break
        return labels

    def solve(self) -> Matrix:
        """Return the probabilities, and their Monte Carlo errors."""
        if (sets := self.all_sets()) is not None:
            return np.outer([1, 0], self.chances(sets, 0.0)[0])
        rng = np.random.default_rng(0)
        labels = self.alike()
        chances, totals = zip(
            *(self.chances(*self.drawn_sets(rng)) for _ in range(_BATCHES)), strict=True
        )
        pooled = np.array([np.bincount(labels, each) / np.bincount(labels) for each in chances])[
            :, labels
        ]
        weights = np.exp(np.array(totals) - np.logaddexp.reduce(totals))
        mean = weights @ pooled
        # If one batch outweighs the rest, the spread among them all is the error.
        return np.array([mean, np.sqrt(weights @ weights * np.square(pooled - mean).mean(axis=0))])


def prior_chances(terms: Terms) -> Matrix:
    """Return each term's prior probability, and its Monte Carlo error."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    inclusion = terms.inclusion
    count = terms.names.count
    result = np.outer([1, 0], inclusion.all_chances())
    free = set(inclusion.free.tolist())
    related = [term for term in terms.lineages if term in free]
    families = [related + sorted(free.difference(related))] if inclusion.beta and related else []
    if related and not inclusion.beta:  # then unrelated families are independent
        graph = csr_array(
            (np.ones(len(terms.parents)), terms.parents, terms.parent_starts), (count, count)
        )
        labels = connected_components(graph, directed=False)[1][related]
        families = [np.array(related)[labels == label].tolist() for label in np.unique(labels)]
    for members in families:
        result[:, members] = _Family(terms, members).solve()
    return result
