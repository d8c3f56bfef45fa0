"""Rotate columns at random, in a few additions for each of their items.

A round shuffles the items, flips some signs, and takes a Hadamard transform of each 64 (Ailon and
Chazelle, 2009). After four, even a column with one nonzero item looks normal.
"""

import numpy as np

from ...compiler import (
    LANES,
    IndexMatrix,
    Matrix8,
    Matrix32,
    Struct,
    Vector32,
    entry,
    filled,
    inline,
    load,
    rsqrt,
    store,
    where,
)

ROUNDS, BLOCK = 4, 64
_ROUNDER = 1.5 * 2**23  # adding this leaves the nearest integer


class Rotation(Struct):
    """A rotation, but for its scale, and where the leading coordinates go."""

    orders: IndexMatrix  # by round, a permutation of the items, which fill whole blocks
    flips: Matrix32  # and their signs
    work: Matrix32  # two copies of the items, with a lane to a column
    coordinates: Matrix8  # a row to a column
    scale: Vector32  # that gives each row unit length


@inline
def _hadamard(items: Matrix32, first: int) -> None:
    """Transform one block, four items at a time."""
    for level in range(0, 6, 2):
        gap = 1 << level
        for group in range(BLOCK // 4):
            at = first + ((group & -gap) << 2) + (group & (gap - 1))
            a, b = load(items, (at, 0), LANES), load(items, (at + gap, 0), LANES)
            c, d = load(items, (at + 2 * gap, 0), LANES), load(items, (at + 3 * gap, 0), LANES)
            store(items, (at, 0), (a + b) + (c + d))
            store(items, (at + gap, 0), (a - b) + (c - d))
            store(items, (at + 2 * gap, 0), (a + b) - (c + d))
            store(items, (at + 3 * gap, 0), (a - b) - (c - d))


@inline
def _rotate(rotation: Rotation) -> None:
    """Rotate the first copy of the items, by way of the second."""
    work, length = rotation.work, rotation.orders.shape[1]
    for turn in range(ROUNDS):
        source, target = work[(turn & 1) * length :], work[(1 - (turn & 1)) * length :]
        for first in range(0, length, BLOCK):
            for item in range(first, first + BLOCK):
                values = load(source, (rotation.orders[turn, item], 0), LANES)
                store(target, (item, 0), values * rotation.flips[turn, item])
            _hadamard(target, first)


@inline
def _keep(rotation: Rotation, first: int, count: int) -> None:
    """Round the leading coordinates of this many columns to bytes."""
    work, kept = rotation.work, rotation.coordinates.shape[1]
    largest = squares = filled(1e-30, np.float32, LANES)
    for item in range(kept):
        values = load(work, (item, 0), LANES)
        values = where(values > 0.0, values, 0.0 - values)
        largest = where(values > largest, values, largest)
    unit, rounded = 127.0 / largest, work[rotation.orders.shape[1] :]
    for item in range(kept):
        values = load(work, (item, 0), LANES) * unit
        # A zero would lose its sign, and so set a column apart from its negative.
        least = where(values > 0.0, 1.0, where(values < 0.0, -1.0, values))
        values = where(values * values < 1.0, least, (values + _ROUNDER) - _ROUNDER)
        store(rounded, (item, 0), values)
        squares += values * values
    for lane in range(count):
        for item in range(kept):
            rotation.coordinates[first + lane, item] = int(rounded[item, lane])
    store(rotation.scale, first, where(squares > 0.5, rsqrt(squares), 0.0))


@entry
def rotate_columns(rotation: Rotation, columns: Matrix32, first: int) -> None:
    """Sketch these columns, a row each, as those from `first` on, which starts a vector."""
    work, (count, rows) = rotation.work, columns.shape
    for start in range(0, count, LANES):
        some = LANES if start + LANES < count else count - start
        for item in range(rotation.orders.shape[1]):
            store(work, (item, 0), filled(0.0, np.float32, LANES))
        for lane in range(some):
            for item in range(rows):
                work[item, lane] = columns[start + lane, item]
        _rotate(rotation)
        _keep(rotation, first + start, some)
