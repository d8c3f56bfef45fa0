"""Products of unit columns that have been rounded to single precision."""

import numpy as np

from ...compiler import LANES, Lanes, Vector32, convert, filled, inline, kernel, load, total

# Rounding moves a small product by a few parts in 10⁹, which matters only where pivots can be
# small. So a larger correlation than this is computed again from the data.
MOST_ROUNDED = 0.15
RUN = 1024  # items that are summed in single precision, before their sum is widened


@inline
def widened_total(sums: Lanes) -> float:
    """Add up the lanes in double precision."""
    return total(convert(sums, np.float64))


@kernel
def rounded_dot(left: Vector32, right: Vector32) -> float:
    """Inner product of padded vectors, accurate enough if it is below MOST_ROUNDED."""
    result, length = 0.0, left.shape[0]
    for top in range(0, length, RUN):
        at, stop = top, top + RUN if top + RUN < length else length
        even = odd = filled(0.0, np.float32, LANES)
        while at + LANES < stop:
            even += load(left, at, LANES) * load(right, at, LANES)
            odd += load(left, at + LANES, LANES) * load(right, at + LANES, LANES)
            at += 2 * LANES
        if at < stop:
            even += load(left, at, LANES) * load(right, at, LANES)
        result += widened_total(even + odd)
    return result
