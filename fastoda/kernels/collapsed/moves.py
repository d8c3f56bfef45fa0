"""Collapsed moves on γ: the scan and the swap, with β and σ² integrated out."""

import math
from typing import Any

import numpy as np

from ...compiler import (
    LANES,
    Lanes,
    Vector32,
    convert,
    filled,
    inline,
    kernel,
    load,
    product,
    store,
    total,
    where,
)
from ..model.inclusion import NEVER
from ..model.marginal import (
    KNOWN_VARIANCE,
    log_fit_factor,
    log_fit_factors,
    log_pivot_factor,
    pivot_factor,
)
from ..numerics.elementary import LARGEST_EXPONENT, exp
from ..numerics.random import Random, below, uniform
from .candidates import Candidates, needs_refresh, refresh
from .flips import drop, flip, prepare_drop

# Always flipping at even odds would make a scan periodic.
_FLIP_CEILING = 0.97


@inline
def capped_exp(x: float) -> float:
    """eˣ, with the cap that the vector odds have."""
    return math.exp(x if x < LARGEST_EXPONENT else LARGEST_EXPONENT)


@inline
def flip_odds(candidates: Candidates, at: int) -> Lanes:
    """Posterior odds of the flipped state against the present one, for LANES positions."""
    sign, size = load(candidates.sign, at, LANES), candidates.size
    adding = filled(candidates.size_log_odds[size], np.float32, LANES)
    prior = load(candidates.base, at, LANES) + where(
        sign > 0.0, candidates.size_log_odds[size - (size > 0)], adding
    )
    score, marginal = load(candidates.score, at, LANES), candidates.marginal
    change = convert(score * (score * (1.0 / candidates.residual)), np.float32)
    pivot = convert(load(candidates.pivot, at, LANES), np.float32)
    log_odds = log_fit_factors(marginal, sign * change, pivot) - sign * prior
    return exp(log_odds) * pivot_factor(marginal, pivot)


@kernel
def log_flip_odds(candidates: Candidates, position: int) -> float:
    """Return the log odds of a flip, over a wider range than the sampler's own odds cover."""
    sign = candidates.sign[position]
    pivot = candidates.pivot[position]
    score = candidates.score[position]
    if not pivot > 1e-9:
        return NEVER
    prior = candidates.base[position] + candidates.size_log_odds[candidates.size - (sign > 0.0)]
    ratio = 1.0 + sign * score * score / (pivot * candidates.residual)
    fit = log_fit_factor(candidates.marginal, ratio if ratio > 1e-9 else 1e-9)
    return -sign * prior + log_pivot_factor(candidates.marginal, pivot) + fit


@inline
def inclusion_chance(candidates: Candidates, at: int) -> Lanes:
    """P(γ_j = 1 | the others), for LANES positions."""
    odds = flip_odds(candidates, at)
    odds = where(odds < 1e30, odds, 1e30)
    return where(load(candidates.sign, at, LANES) > 0.0, 1.0, odds) / (odds + 1.0)


@kernel
def scan(candidates: Candidates, source: Any, rng: Random, position: int, stop: int) -> int:
    """Offer a flip to each position from this one up to `stop`, which ends a vector.

    Returns where to go on from after a `refresh`, if rounding error calls for one, or `stop`.
    """
    stay = candidates.chance
    threshold, survival = uniform(rng), 1.0  # one uniform decides how many stay as they are
    mirror = (LANES - 1) * int(candidates.backwards)
    while position < stop:
        at = position & -LANES
        first = candidates.width - LANES - at if mirror else at
        odds = flip_odds(candidates, first)
        staying = 1.0 - where(odds < 1.0, odds, 1.0) * _FLIP_CEILING
        if position == at:
            through = survival * product(staying)
            if through > threshold:
                survival, position = through, at + LANES
                continue
        store(stay, 0, staying)
        while position < at + LANES and survival > threshold:
            survival *= stay[(position - at) ^ mirror]
            position += 1
        if survival > threshold:
            continue
        flip(candidates, source, first + ((position - 1 - at) ^ mirror))
        if needs_refresh(candidates):
            break
        threshold, survival = uniform(rng), 1.0
    return position


@inline
def shuffle_members(candidates: Candidates, rng: Random) -> int:
    """List the members that are free to leave in `turns`, at random, and count them."""
    order, count = candidates.turns, 0
    for slot in range(candidates.size):
        position = candidates.members[slot]
        if candidates.base[position] < -0.5 * NEVER:
            place = below(rng, count + 1)
            order[count] = order[place]
            order[place] = position
            count += 1
    return count


@kernel
def replacement_weights(candidates: Candidates, position: int) -> float:
    """Set `chance` to the odds of each non-member in this member's place, and return their sum."""
    reciprocal = 1.0 / candidates.pivot[position]
    step = candidates.score[position] * reciprocal
    gain, own = step * candidates.score[position], float(candidates.base[position])
    own += log_pivot_factor(candidates.marginal, reciprocal)
    marginal, chance, pivots = candidates.marginal, candidates.chance, candidates.narrow
    unit, running = 1.0 / candidates.residual, 0.0
    # In short loops the processor overlaps one vector's work with the next's.
    for at in range(0, candidates.width, LANES):
        change = load(candidates.update, at, LANES)
        score = load(candidates.score, at, LANES) + step * change
        pivot = load(candidates.pivot, at, LANES) + (reciprocal * change) * change
        store(chance, at, convert((gain * pivot - score * score) * unit, np.float32))
        store(pivots, at, convert(pivot, np.float32))
    for at in range(0, candidates.width, LANES):
        fit = log_fit_factors(marginal, load(chance, at, LANES), load(pivots, at, LANES))
        store(chance, at, load(candidates.base, at, LANES) - own + fit)
    for at in range(0, candidates.width, LANES):
        odds = exp(load(chance, at, LANES)) * pivot_factor(marginal, load(pivots, at, LANES))
        odds = where(load(candidates.sign, at, LANES) < 0.0, where(odds < 1e30, odds, 1e30), 0.0)
        store(chance, at, odds)
    for at in range(0, candidates.width, LANES):
        running += total(load(chance, at, LANES))
        candidates.block_totals[at // LANES] = running
    return running


@inline
def pick(weights: Vector32, start: int, target: float) -> int:
    """Find where LANES weights from `start` add up to `target`, never choosing a zero."""
    chosen = start
    for place in range(start, start + LANES):
        if weights[place] > 0.0:
            chosen = place
            target -= weights[place]
            if target <= 0.0:
                break
    return chosen


@inline
def pick_replacement(candidates: Candidates, rng: Random, others: float) -> int:
    """Draw a non-member by the odds that `replacement_weights` has set, whose sum is given."""
    target, block, totals = uniform(rng) * others, 0, candidates.block_totals
    while totals[block] < target:
        block += 1
    return pick(candidates.chance, block * LANES, target - (totals[block - 1] if block else 0.0))


@kernel
def swap(candidates: Candidates, source: Any, rng: Random, position: int) -> tuple[int, float]:
    """Redraw which predictor fills one member's place: a Metropolised Gibbs step.

    Adds the expected change of γ under the plain Gibbs step to `inflow`. Returns the non-member
    that was proposed (or the member, if none could be) and that step's chance of moving.
    """
    prepare_drop(candidates, position)
    others, chance = replacement_weights(candidates, position), candidates.chance
    if not others > 1e-20:
        return position, 0.0
    share, inflow = 1.0 / (1.0 + others), candidates.inflow
    for at in range(0, candidates.width, LANES):
        store(inflow, at, load(inflow, at, LANES) + load(chance, at, LANES) * share)
    inflow[position] -= others * share

    chosen = pick_replacement(candidates, rng, others)
    if uniform(rng) * (1.0 + others - chance[chosen]) < others:
        drop(candidates, position)
        flip(candidates, source, chosen)
    return chosen, others * share


@kernel
def move_at_known_variance(
    candidates: Candidates, source: Any, rng: Random, variance: float, swap_rate: float
) -> None:
    """Refresh, scan once and swap, for a model that conditions on σ²."""
    candidates.drift, position, turn, turns = math.inf, 0, 0, -1
    while True:
        if needs_refresh(candidates):
            refresh(candidates)
            candidates.residual = 2.0 * KNOWN_VARIANCE * variance
        if position < candidates.width:
            position = scan(candidates, source, rng, position, candidates.width)
        elif turns < 0:
            turns = int(shuffle_members(candidates, rng) * swap_rate + uniform(rng))
        elif turn < turns:
            swap(candidates, source, rng, candidates.turns[turn])
            turn += 1
        else:
            return
