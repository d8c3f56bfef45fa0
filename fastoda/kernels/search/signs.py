"""Find close pairs among many columns, by the signs of their random coordinates.

The share of signs that differ estimates the angle between two columns (Charikar, 2002). Few
processors count bits in vectors, so a tile of columns gets a table of its differences from every
pattern of six signs. A column is then compared with the whole tile by adding up rows of that.
"""

import numpy as np

from ...compiler import (
    Bytes,
    IndexMatrix,
    Indices,
    Lanes,
    Matrix8,
    Struct,
    count_bits,
    entry,
    filled,
    inline,
    kernel,
    lane_bits,
    load,
    reinterpret,
    store,
)
from .correlates import Correlates, offer

_BYTES = 64  # in a row of the table; each has the counts for two columns, this far apart
TILE = 2 * _BYTES
SCREENED_WORDS, _IN_WORD, _PATTERNS = 4, 11, 64  # a word's last digit has only four signs
DIGITS = SCREENED_WORDS * _IN_WORD
TABLE_BYTES = DIGITS * _PATTERNS * _BYTES
QUEUE = 256


class Signs(Struct):
    """The columns' signs, in an order that puts those worth comparing near each other."""

    count: int
    order: Indices  # the column at each place
    words: IndexMatrix  # 64 signs to a word; a row to a place, padded to whole tiles
    least: Indices  # by place, as in `Correlates`
    hopeful: int  # closeness in the screened words, below which the rest are not counted
    digits: Matrix8  # by place: its screened words in sixes, once its tile has had a table
    table: Bytes
    lanes: Bytes  # work space: one digit of each of a tile
    queue: IndexMatrix  # work space, a ring: a place, the first of 64 others, and a bit for each


@inline
def _fill_table(signs: Signs, start: int) -> None:
    for digit in range(DIGITS):
        word, shift = digit // _IN_WORD, 6 * (digit % _IN_WORD)
        for place in range(start, start + TILE):
            own = signs.words[place, word] >> shift & (63 if shift < 60 else 15)
            signs.lanes[place - start], signs.digits[place, digit] = own, own
        low, high = load(signs.lanes, 0, _BYTES), load(signs.lanes, _BYTES, _BYTES)
        for pattern in range(_PATTERNS):
            counts = count_bits(low ^ pattern) + (count_bits(high ^ pattern) << 4)
            store(signs.table, (digit * _PATTERNS + pattern) * _BYTES, counts)


@inline
def _counts(signs: Signs, place: int, digit: int) -> Lanes:
    """Add up two digits' rows. They come to 12 at most, so neither half of a byte overflows."""
    one = (digit * _PATTERNS + signs.digits[place, digit]) * _BYTES
    two = ((digit + 1) * _PATTERNS + signs.digits[place, digit + 1]) * _BYTES
    return load(signs.table, one, _BYTES) + load(signs.table, two, _BYTES)


@inline
def _hopeful(signs: Signs, differing: Lanes) -> int:
    """Return a bit for each count, which wraps round at 256, that is far enough from 128."""
    excess = reinterpret(differing ^ 128, np.int8)
    return lane_bits(excess > signs.hopeful) | lane_bits(excess < -signs.hopeful)


@inline
def _enqueue(queue: IndexMatrix, end: int, place: int, start: int, chosen: int) -> int:
    """Append a place's hopeful others, if it has any, without a branch; return the new end."""
    item = queue[end & (QUEUE - 1)]
    item[0], item[1], item[2] = place, start, chosen
    return end + int(chosen != 0)


@kernel
def _compare(signs: Signs, lists: Correlates, end: int) -> None:
    """Count all the signs of the pairs in the queue, whose other is the later."""
    words, least, queue, done = signs.words, signs.least, signs.queue, 0
    while done < end:
        item, done = queue[done & (QUEUE - 1)], done + 1
        place, start, chosen = item[0], item[1], item[2]
        other, excess = start + count_bits(~chosen & (chosen - 1)), -32 * words.shape[1]
        end = _enqueue(queue, end, place, start, chosen & (chosen - 1))
        for word in range(words.shape[1]):
            excess += count_bits(words[place, word] ^ words[other, word])
        closeness = abs(excess) * int(place < other) * int(other < signs.count)
        if closeness > least[place]:
            least[place] = offer(lists, signs.order[place], signs.order[other], closeness)
        if closeness > least[other]:
            least[other] = offer(lists, signs.order[other], signs.order[place], closeness)


@entry
def compare_signs(signs: Signs, lists: Correlates, first: int, stop: int, reach: int) -> None:
    """Compare places first … stop, where `first` starts a tile, with the `reach` before each."""
    for start in range(first, stop, TILE):
        _fill_table(signs, start)
        end, queued = start + TILE if start + TILE < signs.count else signs.count, 0
        for place in range(start - reach if start > reach else 0, end):
            both = high = filled(0, np.uint8, _BYTES)
            for digit in range(0, DIGITS, 4):
                one, two = _counts(signs, place, digit), _counts(signs, place, digit + 2)
                both += one + two
                high += (one >> 4 & 15) + (two >> 4 & 15)
            # About half have a hopeful, so a branch on that would stall the next one's loads.
            near, far = _hopeful(signs, both - (high << 4)), _hopeful(signs, high)
            queued = _enqueue(signs.queue, queued, place, start, near)
            queued = _enqueue(signs.queue, queued, place, start + _BYTES, far)
            if queued >= QUEUE - 2 or place == end - 1:
                _compare(signs, lists, queued)
                queued = 0
