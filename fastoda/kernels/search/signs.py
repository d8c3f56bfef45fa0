"""Find close pairs among many columns, by the signs of their random coordinates.

The share of signs that differ estimates the angle between two columns (Charikar, 2002). Counting
them for every pair would be slow, so pairs are screened first: a column's correlates are high where
it is highest, and low where it is lowest. A tile of columns gets a table with a row for each
coordinate, and a column is compared with the whole tile by adding up the rows of its peaks.
"""

import numpy as np

from ...compiler import (
    Bytes,
    IndexMatrix,
    Indices,
    Lanes,
    Struct,
    count_bits,
    empty,
    entry,
    filled,
    inline,
    kernel,
    lane_bits,
    load,
    reinterpret,
    store,
    where,
)
from ..numerics.bits import lowest_bit
from .correlates import Correlates, offer
from .summaries import PEAKS, WORD, Summaries

TILE = 2 * WORD
SPAN = 64 * TILE  # places, whose summaries stay in cache
_QUEUE = 256


class Signs(Struct):
    """The columns' signs, in an order that puts those worth comparing near each other."""

    count: int
    order: Indices  # the column at each place, padded to whole tiles as the next three are
    words: IndexMatrix  # a row to a place
    least: Indices  # by place, as in `Correlates`
    bars: Bytes  # by place: what a sum of levels must exceed, to be worth its signs
    bar_by_least: Bytes
    summaries: Summaries


class SignWork(Struct):
    """One task's work space."""

    table: Bytes  # rows of WORD bytes; each has the levels of two columns, that far apart
    lanes: Bytes  # one byte of levels for each of a tile
    queue: IndexMatrix  # a ring: a place, the first of 64 others, and a bit for each


def new_sign_work(words: int) -> SignWork:
    """Allocate for columns with this many words of signs."""
    return SignWork(
        table=empty(words * WORD**2, np.uint8),
        lanes=empty(TILE, np.uint8),
        queue=empty((_QUEUE, 4), np.int64),
    )


@inline
def _set_bar(signs: Signs, place: int) -> None:
    least, last = signs.least[place], signs.bar_by_least.shape[0] - 1
    signs.bars[place] = signs.bar_by_least[least if least < last else last]


@inline
def _fill_table(signs: Signs, work: SignWork, start: int) -> None:
    levels = signs.summaries.levels
    for byte in range(levels.shape[1]):
        for lane in range(TILE):
            work.lanes[lane] = levels[signs.order[start + lane], byte]
        low, high = load(work.lanes, 0, WORD), load(work.lanes, WORD, WORD)
        for part in range(4):
            row = 4 * (byte & -WORD) + part * WORD + (byte & (WORD - 1))
            store(work.table, row * WORD, (low & 3) + ((high & 3) << 4))
            low, high = low >> 2, high >> 2
    for place in range(start, start + TILE):
        _set_bar(signs, place)


@inline
def _levels_at(signs: Signs, table: Bytes, column: int, first: int) -> Lanes:
    """Add up the rows of five peaks. They come to 15 at most, so no half of a byte overflows."""
    peaks = signs.summaries.peaks[column]
    return (
        load(table, peaks[first], WORD)
        + load(table, peaks[first + 1], WORD)
        + load(table, peaks[first + 2], WORD)
        + load(table, peaks[first + 3], WORD)
        + load(table, peaks[first + 4], WORD)
    )


@inline
def _enqueue(queue: IndexMatrix, end: int, place: int, start: int, chosen: int) -> int:
    """Append a place's hopeful others, if it has any, without a branch; return the new end."""
    item = queue[end & (_QUEUE - 1)]
    item[0], item[1], item[2] = place, start, chosen
    return end + int(chosen != 0)


@inline
def _screen(signs: Signs, queue: IndexMatrix, end: int, place: int, start: int, sums: Lanes) -> int:
    """Enqueue those of 64 others whose sums pass the bar of either column."""
    sums = reinterpret(sums, np.int8)
    bars = reinterpret(load(signs.bars, start, WORD), np.int8)
    bars = where(bars < signs.bars[place], bars, signs.bars[place])
    chosen = lane_bits(where(sums < 0, 0 - sums, sums) > bars)
    return _enqueue(queue, end, place, start, chosen)


@kernel
def _list(signs: Signs, lists: Correlates, place: int, other: int, closeness: int) -> None:
    signs.least[place] = offer(lists, signs.order[place], signs.order[other], closeness)
    _set_bar(signs, place)


@kernel
def _compare(signs: Signs, lists: Correlates, queue: IndexMatrix, end: int) -> None:
    """Count all the signs of the pairs in the queue, whose other is the later."""
    words, least, done = signs.words, signs.least, 0
    while done < end:
        item, done = queue[done & (_QUEUE - 1)], done + 1
        place, start, chosen = item[0], item[1], item[2]
        other, excess = start + lowest_bit(chosen), -32 * words.shape[1]
        end = _enqueue(queue, end, place, start, chosen & (chosen - 1))
        own, others = words[place], words[other]
        for at in range(0, words.shape[1], 4):
            excess += count_bits(own[at] ^ others[at]) + count_bits(own[at + 1] ^ others[at + 1])
            excess += count_bits(own[at + 2] ^ others[at + 2])
            excess += count_bits(own[at + 3] ^ others[at + 3])
        closeness = abs(excess) * int(place < other) * int(other < signs.count)
        if closeness > least[place]:
            _list(signs, lists, place, other, closeness)
        if closeness > least[other]:
            _list(signs, lists, other, place, closeness)


@entry
def compare_signs(
    signs: Signs, lists: Correlates, work: SignWork, later: int, earlier: int, reach: int
) -> None:
    """Compare the spans from two places on, as far as they are within `reach` of each other.

    Only those spans' lists change. Each must first be compared with itself, which sets its bars.
    """
    for start in range(later, later + SPAN if later + SPAN < signs.count else signs.count, TILE):
        end = start + TILE if start + TILE < signs.count else signs.count
        first, queued = start - reach if start - reach > earlier else earlier, 0
        end = earlier + SPAN if earlier + SPAN < end else end
        if first >= end:
            return
        _fill_table(signs, work, start)
        for place in range(first, end):
            column, both = signs.order[place], filled(0, np.uint8, WORD)
            high = both
            for peak in range(0, PEAKS, 5):
                above = _levels_at(signs, work.table, column, peak)
                below = _levels_at(signs, work.table, column, PEAKS + peak)
                both += above - below
                high += (above >> 4 & 15) - (below >> 4 & 15)
            # About half have a hopeful, so a branch on that would stall the next one's loads.
            queued = _screen(signs, work.queue, queued, place, start, both - (high << 4))
            queued = _screen(signs, work.queue, queued, place, start + WORD, high)
            if queued >= _QUEUE - 2 or place == end - 1:
                _compare(signs, lists, work.queue, queued)
                queued = 0
