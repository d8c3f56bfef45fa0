"""Recognise numbers that stand for a missing value, such as −9999 or 1e20.

A value counts only if it has the look of a code and also lies far outside the rest.
"""

from typing import NamedTuple

import numpy as np

from ...compiler import Indices, Vector

_ROUNDING = 2e-7  # a code may have passed through single precision
_VAST = 1e9  # past this, any value that is _VAST_GAP out is a fill value
# How far out a code must lie, in ranges of the other values.
_VAST_GAP, _ROUND_GAP, _REPEATED_GAP, _PLAUSIBLE_GAP, _DISTINCTIVE_GAP = 1e6, 100.0, 20.0, 3.0, 0.5
_LEAST_OTHERS = 4
_FEW_LEVELS = 10
_MOST_CODES = 4  # at one end, as in 997, 998 and 999


class Code(NamedTuple):
    """A value that seems to mark a gap."""

    value: float
    certain: bool  # whether it cannot be data
    rows: Indices


def _known_codes() -> tuple[Vector, Vector]:
    """List the usual codes in order, each with the gap that it needs."""
    gaps: dict[float, float] = {}
    for power in range(4, 9):
        gaps[10.0**power] = gaps[-(10.0**power)] = _ROUND_GAP
    for digits in range(2, 10):
        nines = 10**digits - 1
        for near in (nines - 1, nines - 2, 8 * nines // 9, 7 * nines // 9):
            gaps[near] = gaps[-near] = _REPEATED_GAP if digits < 3 else _PLAUSIBLE_GAP
        for value in (nines / 10**places for places in range(digits - 1 if digits < 7 else 1)):
            gaps[value] = _PLAUSIBLE_GAP if digits < 5 else _DISTINCTIVE_GAP
            gaps[-value] = _PLAUSIBLE_GAP if digits < 3 else _DISTINCTIVE_GAP
    for bits in (8, 16, 32):  # the ends of integer types
        top = 2 ** (bits - 1)
        gap = _PLAUSIBLE_GAP if bits == 8 else _DISTINCTIVE_GAP
        gaps |= {-top: gap, 1 - top: gap, top - 1: 3 * gap, 2 * top - 1: 3 * gap}
    gaps |= {-9.0: _PLAUSIBLE_GAP, -9.99: _PLAUSIBLE_GAP, 9.0: np.inf, -9.99e8: _DISTINCTIVE_GAP}
    values = np.array(sorted(gaps), np.float64)
    return values, np.array([gaps[value] for value in values.tolist()])


_CODES, _GAPS = _known_codes()
_EDGES = (_CODES[:, None] + np.abs(_CODES[:, None]) * [-_ROUNDING, _ROUNDING]).ravel()
_EDGES = np.maximum.accumulate(_EDGES)  # the longest codes are alike in single precision


def looks_like_code(values: Vector) -> np.ndarray:
    """Mark the values that could be a code, wherever they lie."""
    return (_EDGES.searchsorted(values) % 2 == 1) | (np.abs(values) >= _VAST)


def is_distinctive(value: float) -> bool:
    """Say whether a value is hardly ever anything but a code."""
    return abs(value) >= 1e19 or _needed_gap(value) <= _DISTINCTIVE_GAP


def _needed_gap(value: float) -> float:
    place = int(_EDGES.searchsorted(value))
    return float(_GAPS[place // 2]) if place % 2 else _VAST_GAP if abs(value) >= _VAST else np.inf


def find_codes(values: Vector) -> list[Code]:
    """Return the values that seem to mark a gap, among numbers on one scale. NaN is ignored."""
    present = values[np.isfinite(values)]
    if len(present) <= _LEAST_OTHERS:
        return []
    # Each end may have several codes, and the rest are judged without any of them.
    suspects: list[list[float]] = [[], []]
    rest = present
    for found, extreme in zip(suspects, (np.min, np.max), strict=True):
        while len(found) < _MOST_CODES and len(rest) > _LEAST_OTHERS:
            value = float(extreme(rest))
            if _needed_gap(value) == np.inf and value != 9:
                break
            found.append(value)
            rest = rest[rest != value]
    if not any(suspects):
        return _repeated_outliers(values, present)
    # A suspect that proves to be data, such as a true 99, widens the range of the rest.
    while len(rest) >= _LEAST_OTHERS:
        low, high = float(rest.min()), float(rest.max())
        doubtful = [
            found
            for found in suspects
            if found and not _stands_out(found[-1], found, low, high, present)
        ]
        if not doubtful:
            return [
                Code(
                    value,
                    abs(value) >= _VAST and abs(value) > _VAST_GAP * max(-low, high),
                    np.flatnonzero(values == value),
                )
                for found in suspects
                for value in found
            ]
        rest = np.append(rest, doubtful[0].pop())
    return []


def _stands_out(
    value: float, beyond: list[float], low: float, high: float, present: Vector
) -> bool:
    """Judge the innermost of the suspects at one end, against the range of the rest."""
    gap, span = max(low - value, value - high), high - low
    if not span:  # two values are a fine way to code anything
        return is_distinctive(value) and (value < 0 or value >= _VAST)
    if value == 9:  # a survey's code beside a short scale, unless a long tail of counts reaches it
        times = np.count_nonzero(present == value)
        short = low >= 0 and high <= 5 and not (present % 1).any()
        return bool(short and times >= 3 and 10 * times >= np.count_nonzero(present == high))
    needed = _needed_gap(value)
    if needed == _ROUND_GAP and len(np.unique(present[:1000])) <= _FEW_LEVELS:
        return False  # designed levels are often powers of ten
    if value < 0 <= low and needed <= _PLAUSIBLE_GAP:  # nothing else is negative
        return bool(value < -90 or np.count_nonzero(present == value) > 1 or gap > needed * span)
    if abs(beyond[0] - value) <= 2:  # a neighbour of 99, as 98 is
        needed = min(needed, _needed_gap(beyond[0]))
    return gap > needed * span


def _repeated_outliers(values: Vector, present: Vector) -> list[Code]:
    """Find a code that a change of units has disguised: one value, again and again, far out."""
    for value in (float(present.min()), float(present.max())):
        rest = present[present != value]
        if value and 1 < len(present) - len(rest) < len(rest):  # zeros are often data
            low, high = rest.min(), rest.max()
            far = max(low - value, value - high) > _REPEATED_GAP * (high - low)
            if far and len(np.unique(rest[:1000])) > _FEW_LEVELS:
                return [Code(value, False, np.flatnonzero(values == value))]
    return []
