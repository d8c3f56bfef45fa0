"""Sets of two-valued columns that are never high in the same row, as a factor's indicators are.

Such columns are hardly correlated in pairs, yet their sum can be all but constant.
"""

from ...compiler import IndexMatrix, Indices, Struct, entry, inline, kernel
from ..numerics.bits import lowest_bit

_TRIES = 4  # second members from which a set is grown
MOST_COMPARED = 62  # candidates that are compared with each other, so that a word lists them


class Indicators(Struct):
    """The columns, the most often high first."""

    bits: IndexMatrix  # a row of words for each
    counts: Indices  # of its high rows
    least_cover: int  # rows that a set must have between its members
    partners: IndexMatrix  # the rest of each one's best set, ending at −1
    # Work space.
    apart: Indices
    chosen: Indices
    cover: Indices
    excluded: Indices  # by place in `apart`: a bit for each other place that it excludes


@inline
def _disjoint(one: Indices, other: Indices) -> bool:
    for word in range(one.shape[0]):  # noqa: SIM110
        if one[word] & other[word]:
            return False
    return True


@kernel
def _grow(sets: Indicators, column: int, first: int, count: int, best: int) -> tuple[int, int]:
    """Add each in turn from `apart[first]` that fits; return the members and the rows covered."""
    size, covered, cover = 0, sets.counts[column], sets.cover
    for word in range(cover.shape[0]):
        cover[word] = 0
    for place in range(first, count):
        other = sets.apart[place]
        if covered + (sets.partners.shape[1] - size) * sets.counts[other] <= best:
            break  # those to come are no more often high
        if size < sets.partners.shape[1] and _disjoint(sets.bits[other], cover):
            sets.chosen[size], size, covered = other, size + 1, covered + sets.counts[other]
            for word in range(cover.shape[0]):
                cover[word] |= sets.bits[other, word]
    return size, covered


@inline
def _promote_clique(sets: Indicators, count: int) -> None:
    """Move to the front of `apart` some that all exclude each other, the best supported first.

    Among thousands of rare columns, many exclude a level by chance. Few exclude its fellows too.
    """
    apart, excluded = sets.apart, sets.excluded
    count = count if count < MOST_COMPARED else MOST_COMPARED
    for place in range(count):
        excluded[place] = 0
        for other in range(place):
            if _disjoint(sets.bits[apart[place]], sets.bits[apart[other]]):
                excluded[place] |= 1 << other
                excluded[other] |= 1 << place
    left, clique = (1 << count) - 1, 0
    while left:
        best, most = 0, -1
        for place in range(count):
            if left >> place & 1:
                support, fellows = 0, excluded[place] & left
                while fellows:
                    support += sets.counts[apart[lowest_bit(fellows)]]
                    fellows &= fellows - 1
                if support * sets.counts[apart[place]] > most:
                    best, most = place, support * sets.counts[apart[place]]
        clique |= 1 << best
        left &= excluded[best]
    front = 0
    for place in range(count):
        if clique >> place & 1:
            apart[front], apart[place] = apart[place], apart[front]
            front += 1


@entry
def find_exclusive_sets(sets: Indicators, first: int, stop: int) -> None:
    """Give each of these columns the partners that cover most rows with it, if that is enough."""
    for column in range(first, stop):
        count, best = 0, sets.least_cover
        bits, word = sets.bits, sets.bits[column, 0]
        for other in range(bits.shape[0]):
            if not word & bits[other, 0] and _disjoint(bits[column], bits[other]):
                sets.apart[count], count = other, count + 1
        for attempt in range(_TRIES + 1 if count > _TRIES else count):
            if attempt == _TRIES:
                _promote_clique(sets, count)
            size, covered = _grow(sets, column, attempt % _TRIES, count, best)
            if covered > best and size > 1:
                best = covered
                for place in range(sets.partners.shape[1]):
                    sets.partners[column, place] = sets.chosen[place] if place < size else -1
