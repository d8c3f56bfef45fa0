"""How often each term is visited, and which terms are offered each other's places."""

import numpy as np

from ...compiler import IndexMatrix, Indices, Vector, Vector32
from ...kernels.general.room import lists
from ...kernels.general.state import Lists
from ...search.leads import largest
from . import tuning
from .posterior import TermPosterior


def visit_tiers(rough_pip: Vector, free: Indices) -> Indices:
    """Give each term a tier, so that it is visited once in 2 to that power of the iterations."""
    if len(free) <= tuning.ALL_EVERY_TIME:
        return np.zeros(len(rough_pip), np.int64)
    last = np.clip(np.log2(len(free) / tuning.TAIL_VISITS).round(), *tuning.LAST_TIERS)
    rarity = np.log2(tuning.EVERY_TIME / (rough_pip + 1e-30))
    return np.asarray(np.ceil(tuning.VISIT_POWER * rarity).clip(0, last), np.int64)


def by_tier(terms: Indices, tiers: Indices) -> Lists:
    """List these terms by their tiers."""
    own = tiers[terms]
    return lists([terms[own == tier] for tier in range(own.max(initial=-1) + 1)])


def leading(rough_pip: Vector, free: Indices, least: float, counts: tuple[int, int]) -> Indices:
    """List the terms above a rough PIP, likeliest first, within these bounds on their number."""
    rounded = rough_pip[free].astype(np.float32)  # so that ties do not turn on how X is stored
    count = int(np.clip(np.count_nonzero(rounded > least), *counts))
    some = np.flatnonzero(rounded > least) if count > counts[0] else np.arange(len(free))
    return free[some[np.argsort(-rounded[some], kind="stable")[:count]]]


class Rivals:
    """The terms that are most like each other, found as they are asked for."""

    def __init__(self, posterior: TermPosterior) -> None:
        self._posterior, self._free = posterior, posterior.terms.inclusion.free
        self._found: dict[int, tuple[Indices, Vector32]] = {}  # and their squared correlations

    def _find(self, terms: Indices) -> None:
        """Take two terms to be as close as the closest of their columns."""
        posterior, free = self._posterior, self._free
        widths, others = posterior.widths[free], posterior.columns_of(free)
        owners = np.repeat(terms, posterior.widths[terms])
        closest = np.zeros(len(free), np.float32)
        for some, rows in posterior.problem.design.gram.batches(posterior.columns_of(terms)):
            for place, row in zip(range(len(owners))[some], rows, strict=True):
                squares, term = np.square(row[others].astype(np.float32)), int(owners[place])
                if len(others) > len(free):
                    squares = np.maximum.reduceat(squares, widths.cumsum() - widths)
                closest = np.maximum(squares, closest) if term in self._found else squares
                closest[free.searchsorted(term)] = 0.0
                best = np.sort(largest(closest, tuning.KNOWN_RIVALS))
                self._found[term] = free[best], closest[best]

    def pairs(self, rough_pip: Vector) -> tuple[IndexMatrix, float]:
        """Pair the likely terms with their rivals.

        Returns the pairs, each listed in proportion to its rate, and their total rate.
        """
        likely = np.sort(leading(rough_pip, self._free, tuning.LIKELY, tuning.LIKELY_COUNTS))
        if len(self._free) < 2:
            return np.empty((0, 2), np.int64), 0.0
        self._find(likely[[term not in self._found for term in likely.tolist()]])
        rivals, closeness = map(np.array, zip(*map(self._found.get, likely.tolist()), strict=True))
        # A rival that is itself likely is the more worth trying.
        rates = closeness**1.5 * (0.02 + rough_pip[rivals] ** 0.5) * rough_pip[likely, None] ** 0.5
        # Among columns that are all alike, as in a spectrum, the nearest are far the best.
        apart = 1.0 + 1e-6 - closeness.clip(max=1)
        rates *= np.sqrt(apart.min(axis=1, keepdims=True) / apart)
        # Two near copies can matter together, however unlikely each is alone.
        rates = np.maximum(rates, tuning.NEAR_COPY_RATE * (closeness > tuning.NEAR_COPY))
        best = np.argsort(-rates.astype(np.float32), 1, kind="stable")[:, : tuning.MOST_RIVALS]
        pairs = np.column_stack(
            [np.repeat(likely, best.shape[1]), np.take_along_axis(rivals, best, 1).ravel()]
        )
        edges = np.take_along_axis(rates, best, 1).cumsum()
        if not edges[-1] > 1e-3:
            return pairs[:0], 0.0
        # The golden ratio spreads each pair's turns evenly.
        turns = np.arange(1, 8 * len(pairs)) * 0.6180339887498949 % 1
        return pairs[edges.searchsorted(turns * edges[-1])], float(edges[-1])
