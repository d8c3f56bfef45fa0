"""A few kernels that use each feature of the compiler, and the answers that they must give."""

import math
import tempfile
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
from numba.core import config

from . import (
    LANES,
    Matrix,
    Struct,
    Vector,
    by_type,
    compilations,
    entry,
    filled,
    hook,
    inline,
    kernel,
    load,
    store,
    total,
    where,
)
from .jit import WHY_STOCK


class _Scale(Struct):
    factor: float
    calls: int


class _State(Struct):
    rows: Matrix
    scale: _Scale
    weigh: Callable[[Vector, int], float]


def _weigh(scale: _Scale, values: Vector, place: int) -> float:
    scale.calls += 1
    return scale.factor * values[place] ** 2


@by_type
def _factor(own: Any) -> float:
    raise NotImplementedError


@_factor.register(_Scale)
def _own_factor(own: _Scale) -> float:
    return own.factor


@inline
def _ordered(one: int, other: int) -> tuple[int, int]:
    return (one, other) if one < other else (other, one)


@kernel
def _clip(values: Vector) -> float:
    sums = filled(0.0, np.float64, LANES)
    for at in range(0, values.shape[0], LANES):
        value = load(values, at, LANES)
        store(values, at, where(value > 0.0, value, 0.0))
        sums += value * value
    return float(total(sums))


def _advance(state: _State, step: int) -> float:
    result = _clip(state.rows[1]) * _factor(state.scale)
    low, high = _ordered(state.rows.shape[1] - 1, 2)
    for place in range(high, low, step):
        if place % 5 == 0:
            continue
        if state.weigh:
            result += state.weigh(state.rows[0][1:], place - 1)
    for place in range(4, 0, -1):
        result += place
    while low < 100:
        low, high = high, low + high
        if low > 70:
            break
    return result + math.log(low) + (-7 // step)


def run() -> None:
    """Raise an error unless the kernels are right, as compiled and as read from the cache."""
    values = np.sin(np.arange(4.0 * LANES)).reshape(2, -1)
    weighed = [place for place in range(2 * LANES - 1, 2, -3) if place % 5]
    expected = 0.5 * (np.sum(values[1] ** 2) + np.sum(values[0, weighed] ** 2)) + math.log(97) + 12
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(config, "CACHE_DIR", folder),
    ):
        for cached in (False, not WHY_STOCK):
            before, scale = compilations.seconds, _Scale(factor=0.5)
            state = _State(rows=values.copy(), scale=scale, weigh=hook(_weigh).bound_to(scale))
            result = entry(_advance)(state, -3)
            clipped = np.array_equal(state.rows[1], np.maximum(values[1], 0))
            if not (math.isclose(result, expected) and scale.calls == len(weighed) and clipped):
                raise RuntimeError(f"The probe gave {result}, and not {expected}.")
            if cached and compilations.seconds > before:
                raise RuntimeError("The probe was compiled again.")
