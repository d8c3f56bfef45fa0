"""Exponentials and logarithms of float64 vectors, to within a few units in the last place.

A log likelihood of large counts is a small difference of large sums, so it needs every digit.
"""

import math

import numpy as np

from ...compiler import Lanes, inline, polynomial, reinterpret, where

_LIMIT = 700.0
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13))
_ATANH_SERIES = tuple(2 / (2 * power + 1) for power in range(10))
_ROUNDER = 1.5 * 2**52  # adding this leaves the nearest integer in the low bits
_LOG_2 = math.log(2)
_LOG_2_HEAD, _LOG_2_TAIL = 355 / 512, -2.1219444005469057e-4  # the first has few bits


@inline
def magnitude(x: Lanes) -> Lanes:
    """|x|."""
    return where(x < 0.0, 0.0 - x, x)


@inline
def exp(x: Lanes) -> Lanes:
    """eˣ, with x held within ±700."""
    capped = where(x < _LIMIT, where(x > -_LIMIT, x, -_LIMIT), _LIMIT)
    shifted = capped * (1 / _LOG_2) + _ROUNDER
    power = shifted - _ROUNDER
    rest = capped - power * _LOG_2_HEAD - power * _LOG_2_TAIL
    bits = reinterpret(polynomial(rest, _EXP_SERIES), np.int64)
    return reinterpret(bits + (reinterpret(shifted, np.int64) << 52), np.float64)


@inline
def log1p(x: Lanes) -> Lanes:
    """log(1 + x) for x from 0 to 1."""
    high = x > math.sqrt(2.0) - 1.0
    rest = where(high, 0.5 * (x - 1.0), x)
    ratio = rest / (2.0 + rest)
    value = ratio * polynomial(ratio * ratio, _ATANH_SERIES)
    return where(high, value + _LOG_2, value)
