"""Each column's most correlated others, among too many for a Gram matrix.

Columns are rotated at random and cut down to a few hundred coordinates. The share of those on
which two columns' signs differ estimates the angle between them (Charikar, 2002), and takes a few
instructions to count.
"""

import numpy as np

from ...compiler import (
    LANES,
    IndexMatrix,
    IndexMatrix32,
    Indices,
    Lanes,
    Matrix8,
    Matrix32,
    Struct,
    Vector32,
    any_lane,
    convert,
    count_bits,
    entry,
    filled,
    inline,
    kernel,
    load,
    store,
    total,
    where,
)
from .nodewise import Selection, fill_products, list_candidates

LISTED = 16  # correlates of each column
MOST_CANDIDATES = 4 * LISTED
_WIDE = 32  # lanes; two running sums hide the wait for each addition
_TILE = 512  # columns whose signs stay in the first-level cache while others pass over them


class Correlates(Struct):
    """The lists so far. Closeness is any whole number that grows with |correlation|."""

    columns: IndexMatrix32  # −1 where there is none
    closeness: IndexMatrix32
    least: Indices  # by column: the closeness that a newcomer must exceed


@kernel
def _offer(lists: Correlates, column: int, other: int, closeness: int) -> int:
    """List `other` for a column, in order, if it is close enough; return the column's new least."""
    listed, values = lists.columns[column], lists.closeness[column]
    for place in range(LISTED):
        if listed[place] == other:
            return lists.least[column]
    if closeness > lists.least[column]:
        place = LISTED - 1
        while place > 0 and values[place - 1] < closeness:
            listed[place], values[place] = listed[place - 1], values[place - 1]
            place -= 1
        listed[place], values[place] = other, closeness
        if listed[LISTED - 1] >= 0:
            lists.least[column] = values[LISTED - 1]
    return lists.least[column]


class Signs(Struct):
    """The columns' signs, in an order that puts those worth comparing near each other."""

    count: int
    order: Indices  # the column at each place
    words: IndexMatrix  # 64 signs to a word, in fours; a row to a word, and a column to a place
    least: Indices  # by place, as in `Correlates`; vast for the padding
    hopeful: int  # closeness in the first 256 signs, below which the rest are not counted
    closeness: Indices  # work space


@inline
def _excess(words: IndexMatrix, word: int, place: int, at: int) -> Lanes:
    """Count the signs that differ, less the half that would by chance, in four words."""
    one = count_bits(load(words, (word, at), LANES) ^ words[word, place])
    two = count_bits(load(words, (word + 1, at), LANES) ^ words[word + 1, place])
    three = count_bits(load(words, (word + 2, at), LANES) ^ words[word + 2, place])
    four = count_bits(load(words, (word + 3, at), LANES) ^ words[word + 3, place])
    return (one + two) + (three + four) - 128


@inline
def _compare(signs: Signs, lists: Correlates, place: int, start: int, stop: int) -> None:
    words, least, hopeful = signs.words, signs.least, signs.hopeful
    for at in range(start, stop, LANES):
        excess = _excess(words, 0, place, at)
        if not any_lane(where(excess < 0, 0 - excess, excess) > hopeful):
            continue
        for word in range(4, words.shape[0], 4):
            excess += _excess(words, word, place, at)
        closeness, bar = where(excess < 0, 0 - excess, excess), load(least, at, LANES)
        if any_lane(closeness > where(bar < least[place], bar, least[place])):
            store(signs.closeness, 0, closeness)
            for other in range(at if at > place else place + 1, at + LANES):
                value = signs.closeness[other - at]
                if other < signs.count and value > least[place]:
                    least[place] = _offer(lists, signs.order[place], signs.order[other], value)
                if value > least[other]:
                    least[other] = _offer(lists, signs.order[other], signs.order[place], value)


@entry
def compare_signs(signs: Signs, lists: Correlates, first: int, stop: int, reach: int) -> None:
    """Compare places first … stop, where `first` starts a vector, with the `reach` before each."""
    for start in range(first, stop, _TILE):
        end = start + _TILE if start + _TILE < stop else stop
        for place in range(start - reach if start > reach else 0, end):
            near = (place + 1) & -LANES
            last = place + reach + 1 if place + reach < end else end
            _compare(signs, lists, place, near if near > start else start, last)


@entry
def offer_rows(lists: Correlates, products: Matrix32, first: int, unit: float) -> None:
    """Offer whole Gram rows, for the columns from `first` on, with closeness in this unit."""
    for row in range(products.shape[0]):
        least = lists.least[first + row]
        for other in range(products.shape[1]):
            closeness = int(abs(products[row, other]) * unit)
            if closeness > least and other != first + row:
                least = _offer(lists, first + row, other, closeness)


class Sketch(Struct):
    """A source of nodewise regressions, whose candidates are correlates and their correlates."""

    lists: Correlates
    coordinates: Matrix8  # a row to a column
    scale: Vector32  # that gives each row unit length


@inline
def _add_candidate(work: Selection, column: int, other: int) -> None:
    new = other >= 0 and other != column and work.count < MOST_CANDIDATES
    for place in range(work.count):
        new &= work.columns[place] != other
    if new:
        work.columns[work.count] = other
        work.count += 1


@list_candidates.register(Sketch)
def _correlates(source: Sketch, work: Selection, column: int) -> None:
    listed, work.count = source.lists.columns, 0
    for place in range(LISTED):
        _add_candidate(work, column, listed[column, place])
    direct = work.count
    for rank in range(LISTED):
        for place in range(direct):
            if listed[work.columns[place], rank] >= 0 and work.count < MOST_CANDIDATES:
                _add_candidate(work, column, listed[work.columns[place], rank])
    work.width = (work.count + LANES - 1) & -LANES


@fill_products.register(Sketch)
def _sketched_products(source: Sketch, work: Selection, column: int, out: Vector32) -> None:
    coordinates = source.coordinates
    for place in range(work.count):
        other, sums = work.columns[place], filled(0.0, np.float32, _WIDE)
        for at in range(0, coordinates.shape[1], _WIDE):
            own = convert(load(coordinates, (column, at), _WIDE), np.float32)
            sums += own * convert(load(coordinates, (other, at), _WIDE), np.float32)
        out[place] = total(sums) * source.scale[column] * source.scale[other]
    for place in range(work.count, work.width):
        out[place] = 0.0
