"""Reduce each column's random coordinates to the few bits by which all pairs are compared."""

import numpy as np

from ...compiler import (
    IndexMatrix,
    IndexMatrix16,
    Lanes,
    Matrix8,
    Struct,
    Vector32,
    count_bits,
    entry,
    filled,
    inline,
    kernel,
    lane_bits,
    load,
    store,
    where,
)
from ..numerics.bits import lowest_bit

WORD = 64  # coordinates
PEAKS = 15  # of each sign


class Summaries(Struct):
    """A row to a column, except in `words`. There must be whole fours of words."""

    words: IndexMatrix  # the signs: a row to a word, and a column to a column
    levels: Matrix8  # 0 … 3, cut at −1, 0 and 1 SD. Four words share a word's bytes, lowest first
    peaks: IndexMatrix16  # WORD × the places of the highest coordinates, and then of the lowest


@inline
def _level(values: Lanes, sd: int) -> Lanes:
    one = filled(1, np.int8, WORD)
    return where(values > 0, where(values > sd, one + 2, one + 1), where(values < -sd, 0, one))


@inline
def _count_above(coordinates: Matrix8, column: int, flip: int, bar: int) -> int:
    count = 0
    for at in range(0, coordinates.shape[1], WORD):
        count += count_bits(lane_bits(load(coordinates, (column, at), WORD) ^ flip > bar))
    return count


@kernel
def _find_peaks(coordinates: Matrix8, column: int, flip: int, peaks: IndexMatrix16) -> None:
    """List the highest coordinates, or the lowest if `flip` is −1, which reverses their order."""
    bar, found = 127, 0
    for bit in range(7, -1, -1):  # the lowest bar that too few exceed
        bar -= int(_count_above(coordinates, column, flip, bar - (1 << bit)) < PEAKS) << bit
    for tied in range(2):
        for at in range(0, coordinates.shape[1], WORD):
            some = load(coordinates, (column, at), WORD) ^ flip
            chosen = lane_bits(some == bar) if tied else lane_bits(some > bar)
            while chosen and found < PEAKS:
                peaks[column, found - flip * PEAKS] = WORD * (at + lowest_bit(chosen))
                chosen, found = chosen & (chosen - 1), found + 1


@entry
def summarise(coordinates: Matrix8, scale: Vector32, out: Summaries, first: int, stop: int) -> None:
    """Summarise columns first … stop, whose `scale` gives their coordinates unit length."""
    length = coordinates.shape[1]
    for column in range(first, stop):
        sd = int(1.0 / (scale[column] * length**0.5)) if scale[column] > 0.0 else 0
        for at in range(0, length, 4 * WORD):
            levels = filled(0, np.int8, WORD)
            for part in range(4):
                values = load(coordinates, (column, at + part * WORD), WORD)
                out.words[at // WORD + part, column] = lane_bits(values > 0)
                levels += _level(values, sd) << 2 * part
            store(out.levels, (column, at // 4), levels)
        for flip in range(-1, 1):
            _find_peaks(coordinates, column, flip, out.peaks)
