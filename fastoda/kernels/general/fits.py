"""Sum η from the coefficients, and keep the likelihood's value, slope and curvature there."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...compiler import (
    LANES,
    Indices,
    Vector,
    Vector32,
    array_at,
    convert,
    filled,
    inline,
    kernel,
    load,
    store,
    total,
)
from ..model.slab import bounded_precision
from .pool import double_address, single_address
from .state import Chain


@inline
def precision_of(chain: Chain, term: int) -> float:
    """Return a term's λ."""
    fixed = chain.posterior.slab.fixed[term]
    if chain.posterior.has_scale:
        fixed /= chain.parameters[0]
    return bounded_precision(fixed * chain.local[term] * chain.shared) if fixed > 0.0 else 0.0


@kernel
def set_precisions(chain: Chain, first: int, stop: int) -> None:
    """Give these slots their terms' λ."""
    for slot in range(first, stop):
        chain.precisions[slot] = precision_of(chain, chain.posterior.owners[chain.slots[slot]])


@inline
def proposed(chain: Chain) -> int:
    """Return the row of a proposal's fit."""
    return chain.now + 1 if chain.now < 2 else 0


@kernel
def evaluate(chain: Chain, fit: int) -> float:
    """Expand the likelihood at a fit's η, and return its gain over the chain's own."""
    likelihood = chain.likelihood
    chain.log_likelihood[fit] = likelihood.expand(
        chain.eta[fit], chain.parameters, chain.slope[fit], chain.curvature[fit]
    )
    chain.work += 30.0 + likelihood.row_work * chain.eta.shape[1]
    return float(chain.log_likelihood[fit] - chain.log_likelihood[chain.now])


@inline
def _locate(chain: Chain, coef: Vector, stop: int) -> bool:
    """Locate the slots' columns, and say if single precision does for these coefficients."""
    addresses, size = chain.pool.addresses, 0.0
    for slot in range(stop):
        size += abs(coef[slot])
    single = size < chain.tuning.tangent.most_in_single
    for slot in range(stop):
        addresses[slot] = single_address(chain, slot) if single else double_address(chain, slot)
    addresses[stop] = addresses[stop + 1] = addresses[stop + 2] = addresses[0]
    return single


def _sum_in(dtype: type) -> Callable[[Indices, Vector, int, Any], None]:
    @inline
    def add_up(addresses: Indices, coef: Vector, stop: int, out: Any) -> None:
        length = out.shape[0]
        for at in range(0, length, LANES):
            store(out, at, filled(0.0, dtype, LANES))
        for slot in range(0, stop, 4):  # four at a time spare the stores
            first = array_at(addresses[slot], dtype, length)
            second = array_at(addresses[slot + 1], dtype, length)
            third = array_at(addresses[slot + 2], dtype, length)
            fourth = array_at(addresses[slot + 3], dtype, length)
            a, b = coef[slot], coef[slot + 1] if slot + 1 < stop else 0.0
            c = coef[slot + 2] if slot + 2 < stop else 0.0
            d = coef[slot + 3] if slot + 3 < stop else 0.0
            for at in range(0, length, LANES):
                values = load(out, at, LANES) + a * load(first, at, LANES)
                values += b * load(second, at, LANES)
                values += c * load(third, at, LANES)
                store(out, at, values + d * load(fourth, at, LANES))

    return add_up


def _multiply_in(dtype: type) -> Callable[[Indices, Vector32, int, Vector], None]:
    @inline
    def multiply(addresses: Indices, slope: Vector32, stop: int, out: Vector) -> None:
        length = slope.shape[0]
        for slot in range(0, stop, 4):
            first = array_at(addresses[slot], dtype, length)
            second = array_at(addresses[slot + 1], dtype, length)
            third = array_at(addresses[slot + 2], dtype, length)
            fourth = array_at(addresses[slot + 3], dtype, length)
            a = b = c = d = filled(0.0, dtype, LANES)
            for at in range(0, length, LANES):
                values = convert(load(slope, at, LANES), dtype)
                a += values * load(first, at, LANES)
                b += values * load(second, at, LANES)
                c += values * load(third, at, LANES)
                d += values * load(fourth, at, LANES)
            out[slot], out[slot + 1] = total(a), total(b)
            out[slot + 2], out[slot + 3] = total(c), total(d)

    return multiply


_sum_single, _sum_double = map(_sum_in, (np.float32, np.float64))
_multiply_single, _multiply_double = map(_multiply_in, (np.float32, np.float64))


@kernel
def sum_columns(chain: Chain, coef: Vector, stop: int, out: Vector) -> None:
    """Write the fit of these coefficients, for the slots before `stop`."""
    pool = chain.pool
    if _locate(chain, coef, stop):
        _sum_single(pool.addresses, coef, stop, pool.rounded_column)
        for at in range(0, out.shape[0], LANES):
            store(out, at, convert(load(pool.rounded_column, at, LANES), np.float64))
    else:
        _sum_double(pool.addresses, coef, stop, out)
    chain.work += (stop + 4) * (3.0 + 0.05 * out.shape[0])


@kernel
def set_gradient(chain: Chain, fit: int, coef: Vector) -> None:
    """Set the log posterior's slope in each slot's coefficient, at a fit of these."""
    if _locate(chain, coef, chain.size):
        _multiply_single(chain.pool.addresses, chain.slope[fit], chain.size, chain.gradient)
    else:
        _multiply_double(chain.pool.addresses, chain.slope[fit], chain.size, chain.gradient)
    for slot in range(chain.size):
        chain.gradient[slot] -= chain.precisions[slot] * coef[slot]
    chain.work += (chain.size + 2) * (5.0 + 0.05 * chain.slope.shape[1])


@kernel
def weigh_trial(chain: Chain) -> float:
    """Fit `trial`, and return the gain in the log likelihood and the slab's exponent."""
    squares = 0.0
    for slot in range(chain.end):
        before = chain.coef[slot] if slot < chain.size else 0.0
        after = chain.trial[slot]
        squares += chain.precisions[slot] * (after - before) * (after + before)
    sum_columns(chain, chain.trial, chain.end, chain.eta[proposed(chain)])
    return evaluate(chain, proposed(chain)) - 0.5 * squares


@inline
def take_trial(chain: Chain) -> None:
    """Make that fit the chain's own."""
    for slot in range(chain.end):
        chain.coef[slot] = chain.trial[slot]
    chain.now, chain.summed = proposed(chain), True
