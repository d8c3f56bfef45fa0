"""Gram rows from a single-precision copy of the scaled columns, at several times the speed."""

import numpy as np

from ..compiler import LANES, Indices, Matrix, Matrix32, entry, filled, load, zeros
from ..kernels.numerics.rounded import MOST_ROUNDED, RUN, widened_total
from ..runtime.workers import in_parallel
from .source import Source

_LEAST_ROWS = 500  # with fewer, chance alone makes many correlations too large to round
_MOST_MENDED = 1 / 100  # of a row, past which a pass in double precision is quicker
_TILE_ITEMS, _TASK_ITEMS = 2**15, 2**21


@entry
def add_products(left: Matrix32, right: Matrix32, first: int, stop: int, out: Matrix) -> None:
    """Add the products of each row on the left, in threes, with rows first … stop on the right.

    No product depends on which others are made with it, as one from BLAS would.
    """
    length, last = left.shape[1], stop - 1
    tile = 2 * (_TILE_ITEMS // (2 * (length if length < RUN else RUN)))
    for start in range(first, stop, tile):
        for top in range(0, length, RUN):
            for row in range(0, left.shape[0], 3):
                for one in range(start, start + tile if start + tile < stop else stop, 2):
                    two = one + 1 if one < last else one
                    a = b = c = d = e = f = filled(0.0, np.float32, LANES)
                    for at in range(top, top + RUN if top + RUN < length else length, LANES):
                        near, far = load(right, (one, at), LANES), load(right, (two, at), LANES)
                        own = load(left, (row, at), LANES)
                        a, b = a + own * near, b + own * far
                        own = load(left, (row + 1, at), LANES)
                        c, d = c + own * near, d + own * far
                        own = load(left, (row + 2, at), LANES)
                        e, f = e + own * near, f + own * far
                    out[row, one] += widened_total(a)
                    out[row + 1, one] += widened_total(c)
                    out[row + 2, one] += widened_total(e)
                    if two > one:
                        out[row, two] += widened_total(b)
                        out[row + 1, two] += widened_total(d)
                        out[row + 2, two] += widened_total(f)


def rounding_pays(source: Source) -> bool:
    """Say whether `rounded_rows` is quicker than the source's exact ones."""
    return source.rows >= _LEAST_ROWS and source.bit_planes is None


def rounded_rows(source: Source, rounded: Matrix32, columns: Indices) -> Matrix:
    """Return whole Gram rows, whose large entries are computed again from the data."""
    left = zeros((-(-len(columns) // 3) * 3, rounded.shape[1]), np.float32)
    left[: len(columns)] = rounded[columns]
    count, step = len(rounded), _TASK_ITEMS // rounded.shape[1] + 2
    rows = np.zeros((len(left), count))
    in_parallel(
        lambda first: add_products(left, rounded, first, min(first + step, count), rows),
        range(0, count, step),
    )
    crowded = []
    for place, column in enumerate(columns):
        large = np.flatnonzero(np.abs(rows[place]) >= MOST_ROUNDED)
        if len(large) > _MOST_MENDED * count:
            crowded.append(place)
        else:
            block = source.dense(np.append(large, column))
            rows[place, large] = np.einsum("ij,i->j", block[:, :-1], block[:, -1])
    if crowded:
        rows[crowded] = source.gram_rows(columns[crowded])
    return rows[: len(columns)]
