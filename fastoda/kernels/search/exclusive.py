"""Sets of two-valued columns that are never high in the same row, as a factor's indicators are.

Such columns are hardly correlated in pairs, yet their sum can be all but constant.
"""

from ...compiler import IndexMatrix, Indices, Struct, entry, inline

_TRIES = 4  # second members from which a set is grown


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


@inline
def _disjoint(one: Indices, other: Indices) -> bool:
    for word in range(one.shape[0]):  # noqa: SIM110
        if one[word] & other[word]:
            return False
    return True


@inline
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


@entry
def find_exclusive_sets(sets: Indicators, first: int, stop: int) -> None:
    """Give each of these columns the partners that cover most rows with it, if that is enough."""
    for column in range(first, stop):
        count, best = 0, sets.least_cover
        bits, word = sets.bits, sets.bits[column, 0]
        for other in range(bits.shape[0]):
            if not word & bits[other, 0] and _disjoint(bits[column], bits[other]):
                sets.apart[count], count = other, count + 1
        for start in range(_TRIES if count > _TRIES else count):
            size, covered = _grow(sets, column, start, count, best)
            if covered > best and size > 1:
                best = covered
                for place in range(sets.partners.shape[1]):
                    sets.partners[column, place] = sets.chosen[place] if place < size else -1
