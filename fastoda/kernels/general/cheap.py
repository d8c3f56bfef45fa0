"""Cheap moves: one coefficient changes at a time, for a pass over its column and one over η.

The intercept moves with it, so that the rows at the column's centre keep their η.
"""

import math

import numpy as np

from ...compiler import LANES, array_at, convert, filled, inline, kernel, load, store, total
from ..numerics.random import uniform
from .fits import evaluate, proposed
from .pool import double_address, single_address
from .proposals import ONE_SIDED_SHARE, USUAL_SHARE, draw_coefficient, log_weight
from .state import Chain

_FAR, _MOST_STEPS = 20.0, 4  # a Newton step of more squared SDs than this is followed by another


@inline
def along_line(chain: Chain, fit: int, column: int, address: int) -> tuple[float, float]:
    """Return the likelihood's slope and curvature in the coefficient of a column at an address."""
    slope, curvature = chain.slope[fit], chain.curvature[fit]
    values = array_at(address, np.float32, slope.shape[0])
    centre = chain.tuning.tangent.centres[column]
    score = information = filled(0.0, np.float32, LANES)
    for at in range(0, slope.shape[0], LANES):
        line = load(values, at, LANES) - centre
        score += line * load(slope, at, LANES)
        information += line * load(curvature, at, LANES) * line
    return np.float64(total(score)), np.float64(total(information))


@kernel
def _slide(chain: Chain, source: int, target: int, slot: int, change: float) -> float:
    """Change a coefficient from one fit to another, and return the gain over the chain's own."""
    before, after, tangent = chain.eta[source], chain.eta[target], chain.tuning.tangent
    length, centre = after.shape[0], tangent.centres[chain.slots[slot]]
    if abs(change) < tangent.most_in_single:
        rounded = array_at(single_address(chain, slot), np.float32, length)
        for at in range(0, length, LANES):
            line = convert(load(rounded, at, LANES), np.float64) - centre
            store(after, at, load(before, at, LANES) + change * line)
    else:
        values = array_at(double_address(chain, slot), np.float64, length)
        for at in range(0, length, LANES):
            store(after, at, load(before, at, LANES) + change * (load(values, at, LANES) - centre))
    chain.work += 100.0 + 0.2 * length
    return evaluate(chain, target)


@kernel
def _conditional(chain: Chain, fit: int, slot: int) -> tuple[float, float]:
    """Approximate a coefficient's mode and precision, from a fit in which it is zero."""
    column, precision = chain.slots[slot], chain.precisions[slot]
    spare, value, height = 3 - chain.now - proposed(chain), 0.0, chain.log_likelihood[fit]
    address, kept = single_address(chain, slot), chain.tuning.tangent.kept[column]
    score, information = along_line(chain, fit, column, address)
    pivot = kept * information + precision
    step = score / pivot
    for _ in range(_MOST_STEPS):
        if not step * step * pivot > _FAR:
            break
        _slide(chain, fit, spare, slot, value + step)
        reached = chain.log_likelihood[spare] - 0.5 * precision * (value + step) ** 2
        if reached > height:
            value, height = value + step, reached
            score, information = along_line(chain, spare, column, address)
            pivot = kept * information + precision
            step = (score - precision * value) / pivot
        else:
            step *= 0.25
    return value + step, pivot


@inline
def _slab_share(chain: Chain, slot: int) -> float:
    if chain.posterior.one_sided[chain.slots[slot]]:
        return ONE_SIDED_SHARE
    return USUAL_SHARE / (1 + chain.leavers + chain.end - chain.size)


@kernel
def propose_cheaply(chain: Chain) -> float:
    """Take slots out and put slots in, one at a time. Return the log ratio but for the prior."""
    fit, target, log_ratio, gain = chain.now, proposed(chain), 0.0, 0.0
    for leaver in range(chain.leavers):
        slot = chain.leaving[leaver]
        gain, fit = _slide(chain, fit, target, slot, -chain.coef[slot]), target
        mean, pivot = _conditional(chain, fit, slot)
        share = _slab_share(chain, slot)
        log_ratio -= log_weight(chain, slot, chain.coef[slot], mean, pivot, share)
    for slot in range(chain.size, chain.end):
        mean, pivot = _conditional(chain, fit, slot)
        share = _slab_share(chain, slot)
        chain.coef[slot] = draw_coefficient(chain, slot, mean, pivot, share)
        log_ratio += log_weight(chain, slot, chain.coef[slot], mean, pivot, share)
        gain, fit = _slide(chain, fit, target, slot, chain.coef[slot]), target
    return log_ratio + gain


@inline
def _follow(chain: Chain, slot: int, change: float) -> None:
    """Move the intercept as a change of a coefficient has moved it in η."""
    if chain.posterior.intercept_scale > 0.0:
        centre = chain.tuning.tangent.centres[chain.slots[slot]]
        chain.coef[0] -= change * centre / chain.posterior.intercept_scale


@inline
def take_cheap_proposal(chain: Chain) -> None:
    """Make that fit the chain's own."""
    for leaver in range(chain.leavers):
        _follow(chain, chain.leaving[leaver], -chain.coef[chain.leaving[leaver]])
    for slot in range(chain.size, chain.end):
        _follow(chain, slot, chain.coef[slot])
    chain.now, chain.summed = proposed(chain), False


@kernel
def renew(chain: Chain, slot: int) -> None:
    """Offer a member a coefficient that is independent of its present one."""
    target, before, share = proposed(chain), chain.coef[slot], _slab_share(chain, slot)
    chain.sharpness = 1.0
    _slide(chain, chain.now, target, slot, -before)
    mean, pivot = _conditional(chain, target, slot)
    after = draw_coefficient(chain, slot, mean, pivot, share)
    log_ratio = _slide(chain, target, target, slot, after)
    log_ratio += log_weight(chain, slot, after, mean, pivot, share)
    log_ratio -= log_weight(chain, slot, before, mean, pivot, share)
    if math.log(uniform(chain.rng)) < log_ratio:
        _follow(chain, slot, after - before)
        chain.coef[slot], chain.now, chain.summed = after, target, False
