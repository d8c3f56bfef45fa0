"""Find, for each term of a formula, the other terms that have only factors of its own."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations

from ..base.limits import LOWER_TERMS

Term = Sequence[str]


class LowerTerms:
    """For each size, it tries a term's subsets or the formula's terms, whichever are fewer."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._by_size: dict[int, dict[frozenset[str], str]] = {}
        for term in sorted(terms, key=len):
            self._by_size.setdefault(len(term), {})[frozenset(term)] = ":".join(term)

    def of(self, term: Term) -> Iterator[str]:
        """Name those of one term, smallest first, and then in the order of its factors."""
        for size, named in self._by_size.items():
            if size >= len(term):
                return
            if math.comb(len(term), size) <= len(named):
                keys = [*map(frozenset, combinations(term, size))]
            else:
                place = {label: number for number, label in enumerate(term)}
                keys = [*filter(frozenset(term).issuperset, named)]
                keys.sort(key=lambda key: sorted(map(place.__getitem__, key)))
            yield from (named[key] for key in keys if key in named)


def check_heredity(terms: Sequence[Term]) -> None:
    """Refuse terms whose parents are too many to look for."""
    counts, tries = Counter(map(len, terms)), 0
    for order, count in counts.items():
        lower = (min(math.comb(order, size), counts[size]) for size in counts if size < order)
        LOWER_TERMS.check(tries := tries + count * sum(lower), "Heredity", at_least=True)


def find_parents(terms: Sequence[Term]) -> dict[str, list[str]]:
    """Name the lower-order terms of each term that has any."""
    lower = LowerTerms(terms)
    return {":".join(term): own for term in terms if (own := [*lower.of(term)])}
