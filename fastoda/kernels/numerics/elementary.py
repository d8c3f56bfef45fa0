"""Exponentials and logarithms of float32 vectors, with relative error under 10⁻⁶.

The C library's do not vectorise. Callers subtract in float64 first, so that what is rounded to
float32 is a log ratio of modest size.
"""

import math

import numpy as np

from ...compiler import Lanes, convert, inline, polynomial, reinterpret, where

LARGEST_EXPONENT = 64.0
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(7))
# Chebyshev interpolant of (log1p(f)/f − 1)/f for 1 + f between √½ and √2.
_LOG_SERIES = (
    -0.499999976,
    0.3333333,
    -0.250007812,
    0.200012345,
    -0.166266456,
    0.14204856,
    -0.131275557,
    0.127226728,
    -0.076736415,
)
_ROUNDER = 1.5 * 2**23  # adding this leaves the nearest integer in the low bits
_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_LOG_2 = math.log(2)
_LOG_2_HEAD = 355 / 512  # few bits, so that its product with an exponent is exact


@inline
def exp(x: Lanes) -> Lanes:
    """eˣ, flushed to zero below −LARGEST_EXPONENT and capped above +LARGEST_EXPONENT."""
    capped = where(x < LARGEST_EXPONENT, x, LARGEST_EXPONENT)
    capped = where(x > -LARGEST_EXPONENT, capped, 0.0)
    shifted = capped * (1 / _LOG_2) + _ROUNDER
    power = shifted - _ROUNDER
    rest = capped - power * _LOG_2_HEAD - power * (_LOG_2 - _LOG_2_HEAD)
    bits = reinterpret(polynomial(rest, _EXP_SERIES), np.int32)
    value = reinterpret(bits + (reinterpret(shifted, np.int32) << 23), np.float32)
    return where(x > -LARGEST_EXPONENT, value, 0.0)


@inline
def log1p(x: Lanes) -> Lanes:
    """log(1 + x), with 1 + x held above 10⁻⁸."""
    shifted = x + 1.0
    bits = reinterpret(where(shifted > 1e-8, shifted, 1e-8), np.int32)
    power = (bits - _ROOT_HALF_BITS) >> 23
    rest = where(power == 0, x, reinterpret(bits - (power << 23), np.float32) - 1.0)
    series = rest * (1.0 + rest * polynomial(rest, _LOG_SERIES))
    return convert(power, np.float32) * _LOG_2 + series
