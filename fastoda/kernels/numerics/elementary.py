"""Exponentials and logarithms of float32 vectors, with relative error under 10⁻⁶.

The C library's do not vectorise. Callers subtract in float64 first, so that what is rounded to
float32 is a log ratio of modest size. `exp64` and `log64` are for float64, and right to rounding.
"""

import math

import numpy as np

from ...compiler import LANES, Lanes, convert, inline, lane_bits, polynomial, reinterpret, where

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
_ATANH_SERIES = (2.0, 2 / 3, 2 / 5, 2 / 7)
_MOST_ATANH = 0.025  # of the squared argument, for which that is right to 5 × 10⁻⁸
_ROUNDER = 1.5 * 2**23  # adding this leaves the nearest integer in the low bits
_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_LOG_2 = math.log(2)
_LOG_2_HEAD = 355 / 512  # few bits, so that its product with an exponent is exact
_EXP_SERIES_64 = tuple(1 / math.factorial(power) for power in range(14))
_ATANH_SERIES_64 = tuple(2 / power for power in range(1, 21, 2))
_ROUNDER_64 = 1.5 * 2**52
_ROUNDER_BITS_64 = int(np.float64(_ROUNDER_64).view(np.int64))
_ROOT_HALF_BITS_64 = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOG_2_TAIL = -2.1219444005469058e-4  # log 2 less its head, which subtracting would round
_LEAST_EXPONENT_64 = -708.0  # below this, eˣ is not a normal number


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
def decay(x: Lanes) -> Lanes:
    """exp(−|x|), held above e⁻⁴⁰, to within 10⁻⁷ of 1. It takes half the steps that `exp` does."""
    size = reinterpret(reinterpret(x, np.int32) & 0x7FFFFFFF, np.float32)
    size = where(size < 40.0, size, 40.0)
    shifted = _ROUNDER - size * (1 / _LOG_2)
    rest = (_ROUNDER - shifted) * _LOG_2 - size
    bits = reinterpret(polynomial(rest, _EXP_SERIES), np.int32)
    return reinterpret(bits + (reinterpret(shifted, np.int32) << 23), np.float32)


@inline
def _log_of(x: Lanes, less_one: Lanes) -> Lanes:
    bits = reinterpret(x, np.int32)
    power = (bits - _ROOT_HALF_BITS) >> 23
    rest = where(power == 0, less_one, reinterpret(bits - (power << 23), np.float32) - 1.0)
    series = rest * (1.0 + rest * polynomial(rest, _LOG_SERIES))
    return convert(power, np.float32) * _LOG_2 + series


@inline
def log(x: Lanes) -> Lanes:
    """Return the logarithm of positive, normal numbers."""
    return _log_of(x, x - 1.0)


@inline
def log1p(x: Lanes) -> Lanes:
    """log(1 + x), with 1 + x held above 10⁻⁸."""
    shifted = x + 1.0
    return _log_of(where(shifted > 1e-8, shifted, 1e-8), x)


@inline
def log1p_of_ratio(top: Lanes, bottom: Lanes) -> Lanes:
    """log1p(top/bottom) for a positive bottom, at a third of the work if every ratio is modest."""
    half = top / (bottom + bottom + top)  # the answer is twice its inverse hyperbolic tangent
    square = half * half
    if lane_bits(square < _MOST_ATANH) != (1 << LANES) - 1:
        ratio = top / bottom
        return log1p(where(ratio < 1e30, ratio, 1e30))
    return half * polynomial(square, _ATANH_SERIES)


@inline
def exp64(x: Lanes) -> Lanes:
    """eˣ for x up to 709, flushed to zero below −708."""
    capped = where(x > _LEAST_EXPONENT_64, x, 0.0)
    shifted = capped * (1 / _LOG_2) + _ROUNDER_64
    power = shifted - _ROUNDER_64
    rest = capped - power * _LOG_2_HEAD - power * _LOG_2_TAIL
    bits = reinterpret(polynomial(rest, _EXP_SERIES_64), np.int64)
    value = reinterpret(bits + (reinterpret(shifted, np.int64) << 52), np.float64)
    return where(x > _LEAST_EXPONENT_64, value, 0.0)


@inline
def log64(x: Lanes) -> Lanes:
    """Return the logarithm of positive, normal numbers."""
    bits = reinterpret(x, np.int64)
    power = (bits - _ROOT_HALF_BITS_64) >> 52
    rest = reinterpret(bits - (power << 52), np.float64)
    half = (rest - 1.0) / (rest + 1.0)
    # Few processors can convert a vector of 64-bit integers.
    whole = reinterpret(power + _ROUNDER_BITS_64, np.float64) - _ROUNDER_64
    return whole * _LOG_2 + half * polynomial(half * half, _ATANH_SERIES_64)
