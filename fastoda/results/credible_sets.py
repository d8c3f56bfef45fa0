"""Find groups of correlated predictors that between them hold an effect."""

from typing import Any, Self

import numpy as np

from ..compiler import Indices, Matrix, Vector
from ..problem.terms import Terms
from .draws import Draws
from .gram_source import GramLookup

_MOST_CANDIDATES = 3000
LEAST_SEED_PIP = 0.005


class CredibleSet(tuple[str, ...]):
    """A tuple of predictors' names, most probable first, at least one of which is in the model.

    Attributes
    ----------
    probability : float
        The posterior probability that at least one is in.
    min_correlation : float
        The smallest absolute correlation between two of them.
    markers : DataFrame or None
        For genotypes, each one's `chromosome`, `position`, `allele_1`, `allele_2` and `pip`.
    """

    probability: float
    min_correlation: float
    markers: Any

    def __new__(
        cls, names: Any, probability: float = 1.0, min_correlation: float = 1.0, markers: Any = None
    ) -> Self:
        """Make the tuple, with its attributes."""
        group = super().__new__(cls, names)
        group.probability, group.min_correlation = probability, min_correlation
        group.markers = markers
        return group

    def __repr__(self) -> str:
        place = ""
        if self.markers is not None:
            spans = self.markers.groupby("chromosome", sort=False)["position"].agg(["min", "max"])
            place = "".join(f", at {name}:{low}-{high}" for name, low, high in spans.itertuples())
        return (
            f"CredibleSet({list(self)}, probability={self.probability:.3f}, "
            f"min_correlation={self.min_correlation:.2f}{place})"
        )


def find_sets(
    draws: Draws,
    pip: Vector,
    source: GramLookup,
    level: float,
    min_correlation: float,
    terms: Terms | None,
) -> list[tuple[Indices, float, float]]:
    """Return disjoint sets as (predictors, probability, smallest correlation).

    Each grows from the most probable predictor not yet used, by the one that covers the most
    draws still uncovered among those correlated with all its members. A term's first column stands
    for it, and two terms are as correlated as their closest columns.
    """
    seen = np.flatnonzero((np.diff(draws.matrix.indptr) > 0) | (pip >= max(level, LEAST_SEED_PIP)))
    seen = seen[pip[seen] > 0]
    seen = np.intersect1d(seen, terms.first_columns) if terms else seen
    candidates = seen[np.argsort(-pip[seen], kind="stable")[:_MOST_CANDIDATES]]
    correlation = _correlations(source, candidates, terms)
    pips = pip[candidates]
    close = correlation >= min_correlation - 1e-12
    unused, found = np.ones(len(candidates), bool), []
    for seed in np.flatnonzero(pip[candidates] >= min(level, LEAST_SEED_PIP)).tolist():
        allowed = unused & (close[seed])
        if not unused[seed] or pip[candidates[allowed]].sum() < level:
            continue
        members, probability = [seed], float(pip[candidates[seed]])
        if probability < level:
            members, probability = _grow(draws, candidates, close, allowed, seed, level)
            # Nothing but chance could choose among exact copies.
            copies = (correlation[members] > 1 - 1e-9) & np.equal.outer(pips[members], pips)
            members = sorted({*members, *np.flatnonzero(allowed & copies.any(axis=0)).tolist()})
            held = np.concatenate([draws.draws_with(each) for each in candidates[members]])
            probability = max(probability, len(np.unique(held)) / draws.count)
        if probability >= level:
            members.sort()
            unused[members] = False
            found.append(
                (
                    candidates[members],
                    probability,
                    float(correlation[np.ix_(members, members)].min()),
                )
            )
    return found


def _correlations(source: GramLookup, candidates: Indices, terms: Terms | None) -> Matrix:
    if not (terms and candidates.size):
        return np.abs(source.block(candidates)).clip(max=1.0)
    own = terms.owners[candidates]
    starts = np.cumsum([0] + [len(terms.columns[term]) for term in own[:-1]])
    by_column = _correlations(source, terms.columns_of(own), None)
    return np.maximum.reduceat(np.maximum.reduceat(by_column, starts), starts, axis=1)


def _grow(
    draws: Draws,
    candidates: Indices,
    close: np.ndarray,
    allowed: np.ndarray,
    seed: int,
    level: float,
) -> tuple[list[int], float]:
    places = np.flatnonzero(allowed)
    included = draws.matrix[:, candidates[places]].T
    included.data = np.ones(included.nnz)
    uncovered, open_places, members = np.ones(draws.count), np.ones(len(places)), [seed]
    while True:
        uncovered[draws.draws_with(candidates[members[-1]])] = 0.0
        open_places *= close[members[-1], places]
        gains = (included @ uncovered) * open_places
        probability = 1.0 - float(uncovered.mean())
        if probability >= level or not gains.any():
            return members, probability
        members.append(int(places[gains.argmax()]))
