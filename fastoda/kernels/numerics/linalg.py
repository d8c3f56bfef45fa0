"""Dense linear algebra on rows padded to whole vectors, built on one loop: `subtract_rows`."""

import math
from collections.abc import Callable

import numpy as np

from ...compiler import (
    LANES,
    TILE,
    Matrix,
    Vector,
    filled,
    inline,
    kernel,
    load,
    store,
    total,
)

STEP = 8  # the narrowest tile; row ranges start and end on multiples of it


@inline
def round_up(length: int) -> int:
    """Round a length up to a multiple of STEP."""
    return (length + STEP - 1) & -STEP


def _tile(lanes: int) -> Callable[[Vector, Vector, Matrix, Vector, int, int], None]:
    @inline
    def subtract(
        out: Vector, start: Vector, rows: Matrix, weights: Vector, count: int, at: int
    ) -> None:
        value = load(start, at, lanes)
        for row in range(count):
            value -= weights[row] * load(rows, (row, at), lanes)
        store(out, at, value)

    return subtract


_whole_tile, _tile_16, _tile_8 = map(_tile, (TILE, 16, STEP))


@kernel
def subtract_rows(
    out: Vector, start: Vector, rows: Matrix, weights: Vector, count: int, at: int, stop: int
) -> None:
    """Out = start − weights[:count] @ rows[:count], over columns at … stop."""
    while at + TILE <= stop:
        _whole_tile(out, start, rows, weights, count, at)
        at += TILE
    while at + 16 <= stop:
        _tile_16(out, start, rows, weights, count, at)
        at += 16
    if at < stop:
        _tile_8(out, start, rows, weights, count, at)


def _rotation(lanes: int) -> Callable[[Vector, Matrix, Vector, Vector, int], None]:
    @inline
    def rotate(out: Vector, rows: Matrix, gains: Vector, shares: Vector, at: int) -> None:
        running = load(rows, (0, at), lanes) * gains[0]
        for row in range(1, rows.shape[0]):
            values = load(rows, (row, at), lanes)
            store(rows, (row - 1, at), values - shares[row] * running)
            running += gains[row] * values
        store(out, at, running)

    return rotate


_HALF_TILE = TILE // 2  # a rotation holds the row as well as the sum
_rotate_tile, _rotate_8 = _rotation(_HALF_TILE), _rotation(STEP)


@kernel
def rotate_rows(out: Vector, rows: Matrix, gains: Vector, shares: Vector, stop: int) -> None:
    """Out = gains @ rows. Each row moves up one, less its share of that sum over the rows above.

    These are plane rotations without square roots (Gentleman, 1973), over the first `stop` columns.
    """
    for at in range(0, stop & -_HALF_TILE, _HALF_TILE):
        _rotate_tile(out, rows, gains, shares, at)
    for at in range(stop & -_HALF_TILE, stop, STEP):
        _rotate_8(out, rows, gains, shares, at)


@inline
def add_scaled(out: Vector, scale: float, values: Vector, stop: int) -> None:
    """Out += scale × values, over the first `stop` items rounded up to STEP."""
    for at in range(0, stop, STEP):
        store(out, at, load(out, at, STEP) + scale * load(values, at, STEP))


@inline
def copy(out: Vector, values: Vector, stop: int) -> None:
    """Copy the first `stop` items, rounded up to STEP."""
    for at in range(0, stop, STEP):
        store(out, at, load(values, at, STEP))


@inline
def clear(out: Vector, stop: int) -> None:
    """Zero the first `stop` items, rounded up to STEP."""
    for at in range(0, stop, STEP):
        store(out, at, filled(0.0, np.float64, STEP))


@inline
def dot(left: Vector, right: Vector, stop: int) -> float:
    """Inner product of vectors that are zero from `stop` up to a multiple of LANES."""
    value = filled(0.0, np.float64, LANES)
    for at in range(0, stop, LANES):
        value += load(left, at, LANES) * load(right, at, LANES)
    return total(value)


@inline
def short_dot(left: Vector, right: Vector, stop: int) -> float:
    """Inner product of finite vectors, one of them zero from `stop` up to a multiple of STEP."""
    value = filled(0.0, np.float64, STEP)
    for at in range(0, stop, STEP):
        value += load(left, at, STEP) * load(right, at, STEP)
    return total(value)


@inline
def eliminate(rows: Matrix, row: int, weights: Vector, scale: float, start: int, stop: int) -> None:
    """One step of forward substitution: rows[row] = scale × (rows[row] − weights @ rows above)."""
    target = rows[row]
    subtract_rows(target, target, rows, weights, row, start, stop)
    for at in range(start, stop, STEP):
        store(target, at, load(target, at, STEP) * scale)


@kernel
def cholesky(factor: Matrix, size: int, floor: Vector, scales: Vector, work: Vector) -> None:
    """Overwrite the upper triangle of A with U, where A = UᵀU, and set scales to 1/diag(U).

    Column `size` is a right-hand side b, and becomes U⁻ᵀb. Pivots are held above `floor`.
    """
    stop = round_up(size + 1)
    for row in range(size):
        pivot = factor[row, row]
        for above in range(row):
            work[above] = factor[above, row]
            pivot -= work[above] * work[above]
        scales[row] = 1.0 / math.sqrt(pivot if pivot > floor[row] else floor[row])
        eliminate(factor, row, work, scales[row], row & -STEP, stop)


@kernel
def back_substitute(
    factor: Matrix, size: int, scales: Vector, first: Vector, second: Vector
) -> None:
    """Overwrite two vectors with U⁻¹ times them; two cost little more than one."""
    for row in range(size - 1, -1, -1):
        one, two = first[row], second[row]
        for column in range(size - 1, row, -1):
            one -= factor[row, column] * first[column]
            two -= factor[row, column] * second[column]
        first[row], second[row] = one * scales[row], two * scales[row]


@kernel
def forward_substitute(
    factor: Matrix, size: int, scales: Vector, rows: Matrix, start: int, stop: int, work: Vector
) -> None:
    """Overwrite columns start … stop of `rows` with U⁻ᵀ times them."""
    for row in range(size):
        for above in range(row):
            work[above] = factor[above, row]
        eliminate(rows, row, work, scales[row], start, stop)
