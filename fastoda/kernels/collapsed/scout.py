"""Scout all predictors from one model, for those that belong in the core of the working set.

It weighs every flip and swap, and the addition of every correlated pair. It only guides tuning, so
it may cut corners that the sampler may not. Positions are columns here, and a predictor can be
added only if its Gram row is cached.
"""

import numpy as np

from ...compiler import (
    LANES,
    Bytes,
    IndexMatrix,
    Indices,
    Lanes,
    Struct,
    Vector,
    Vector32,
    any_lane,
    array_at,
    convert,
    entry,
    inline,
    kernel,
    load,
    store,
    total,
    where,
)
from ..model.inclusion import NEVER
from ..model.marginal import odds_after, pivot_factor
from ..numerics.elementary import exp
from .candidates import Candidates, fill_gram_row, refresh
from .flips import flip, regress
from .moves import capped_exp, log_flip_odds

MOST_CLIMBS = 6  # each adds at most one predictor
_BETTER_SWAP = 1.5  # odds at which a climb makes one
_PAIRED = 0.25  # squared correlation above which any two predictors are tried as a pair
_PAIR_GAIN = 4.0  # in log likelihood; a pair that gains less has no barrier to speak of
_FAINT_PAIR = 1e-5  # in the company of other members, even so light a pair may weigh much
_WANTED_PAIR = 3e-4  # in the core, though light, since two are seldom invited at once
_BARRIER = 4.0  # a pair needs a block if single moves give it this many times too little weight


class Scout(Struct):
    """The inputs and findings. Weights are relative to that of the model scouted from."""

    row_addresses: Indices
    anchors: Indices  # the predictors to try as the first of a pair, which have cached rows
    near: Vector32  # by column: its probability among the models one flip or swap away
    wanted: Bytes  # by column: whether it is one of a pair that should be in the core
    pairs: IndexMatrix  # that need a block
    pair_weights: Vector
    pair_barriers: Vector  # how many times less weight single moves give them
    found: int


@fill_gram_row.register(Scout)
def _gram_row(source: Scout, candidates: Candidates, position: int, out: Vector) -> None:
    count = source.row_addresses.shape[0]
    cached = array_at(source.row_addresses[position], np.float64, count)
    whole = count & -LANES
    for at in range(0, whole, LANES):
        store(out, at, load(cached, at, LANES))
    for column in range(whole, count):
        out[column] = cached[column]


@kernel
def _weigh_additions(candidates: Candidates, scout: Scout, log_weight: float) -> int:
    """Put in `chance` the weight of each addition to a model of this weight; return the best.

    A `log_weight` other than zero means that a member has been dropped, and these replace it.
    """
    chance, everything = candidates.chance, 0.0
    best, highest = 0, 0.0
    shift = log_weight + candidates.size_log_odds[candidates.size]
    for at in range(0, candidates.width, LANES):
        outside = load(candidates.sign, at, LANES) < 0.0
        prior = where(outside, load(candidates.base, at, LANES), NEVER) + shift
        score, pivot = load(candidates.score, at, LANES), load(candidates.pivot, at, LANES)
        weights = odds_after(candidates.marginal, candidates.residual, prior, score, pivot, 0.0)
        weights = where(weights < 1e30, weights, 1e30)
        store(chance, at, weights)
        everything += total(weights)
        if any_lane(weights > highest):
            for position in range(at, at + LANES):
                if chance[position] > highest:
                    best, highest = position, chance[position]
    # Replacements compete with each other, and additions to the model itself do not.
    share = 1.0 if log_weight == 0.0 else 1.0 / (1.0 + capped_exp(log_weight) + everything)
    for at in range(0, candidates.width, LANES):
        shares, known = load(chance, at, LANES) * share, load(scout.near, at, LANES)
        store(scout.near, at, where(shares > known, shares, known))
    return best


@kernel
def _refresh(candidates: Candidates) -> None:
    refresh(candidates)
    residual = 1.0 - candidates.subset.explained
    candidates.residual = residual if residual > 1e-9 else 1e-9


@inline
def _climb(candidates: Candidates, scout: Scout) -> bool:
    """Weigh the models one move away, moving to any that is clearly better; say if one was."""
    moved, free = False, 0
    for slot in range(candidates.size):
        candidates.turns[free] = candidates.members[slot]
        free += candidates.base[candidates.members[slot]] < -NEVER / 2
    for turn in range(free):
        member = candidates.turns[turn]
        log_weight = log_flip_odds(candidates, member)
        flip(candidates, scout, member)
        best = _weigh_additions(candidates, scout, log_weight)
        better = candidates.chance[best] > _BETTER_SWAP and log_flip_odds(candidates, best) > 0.0
        if better and scout.row_addresses[best]:
            flip(candidates, scout, best)
            moved = True
        elif log_weight > 0.0:
            moved = True
        else:
            flip(candidates, scout, member)
    best = _weigh_additions(candidates, scout, 0.0)
    if candidates.chance[best] > 1.0 and scout.row_addresses[best]:
        flip(candidates, scout, best)
        moved = True
    _refresh(candidates)
    return moved


@inline
def _pair_weights(candidates: Candidates, anchor: int, log_odds: float, at: int) -> Lanes:
    """Weigh the addition of an anchor with each of LANES others, where the second gains much.

    Its Gram row is in `update`, and its regression on the members in `direction`.
    """
    products = shared = load(candidates.update, at, LANES)
    for slot in range(candidates.size):
        shared -= candidates.direction[slot] * load(candidates.rows, (slot, at), LANES)
    slope = shared * (1.0 / candidates.pivot[anchor])
    left = convert(load(candidates.pivot, at, LANES) - slope * shared, np.float32)
    fit = load(candidates.score, at, LANES) - slope * candidates.score[anchor]
    gain = convert(fit * fit * (candidates.marginal.half_dof / candidates.residual), np.float32)
    gain = where(left > 1e-9, gain / left, 0.0)
    weights = exp(load(candidates.base, at, LANES) + log_odds + gain)
    weights = where(gain > _PAIR_GAIN, weights * pivot_factor(candidates.marginal, left), 0.0)
    weights = where(convert(products * products, np.float32) > _PAIRED, weights, 0.0)
    return where(load(candidates.sign, at, LANES) < 0.0, where(weights < 1e30, weights, 1e30), 0.0)


@inline
def _note_pair(scout: Scout, first: int, second: int, weight: float, reached: float) -> None:
    """Keep a pair of this weight, if single moves give it only the weight `reached`."""
    if weight > _WANTED_PAIR and weight > reached:
        scout.wanted[first] = scout.wanted[second] = 1
    barrier = (weight if weight < 1.0 else 1.0) / (reached + 1e-12)
    if barrier > _BARRIER and scout.found < scout.pairs.shape[0]:
        scout.pairs[scout.found, 0] = first
        scout.pairs[scout.found, 1] = second
        scout.pair_weights[scout.found] = weight
        scout.pair_barriers[scout.found] = barrier
        scout.found += 1


@kernel
def _screen_pairs(candidates: Candidates, scout: Scout) -> None:
    """Find correlated non-members that are useful only together, without a flip."""
    size, weights = candidates.size, candidates.chance
    prior = candidates.size_log_odds[size + 1 if size < scout.row_addresses.shape[0] else size]
    for anchor in scout.anchors:
        if candidates.sign[anchor] > 0.0:
            continue
        alone = log_flip_odds(candidates, anchor)
        regress(candidates, anchor)
        fill_gram_row(scout, candidates, anchor, candidates.update)
        candidates.update[anchor] = 0.0
        for at in range(0, candidates.width, LANES):
            products = load(candidates.update, at, LANES)
            if not any_lane(products * products > _PAIRED):
                continue
            store(weights, 0, _pair_weights(candidates, anchor, alone + prior, at))
            for lane in range(LANES if any_lane(load(weights, 0, LANES) > _FAINT_PAIR) else 0):
                if weights[lane] > _FAINT_PAIR:
                    other = log_flip_odds(candidates, at + lane)
                    reached = capped_exp(other if other > alone else alone)
                    _note_pair(scout, anchor, at + lane, float(weights[lane]), reached)


@entry
def explore(candidates: Candidates, scout: Scout) -> None:
    """Climb from the model that `candidates` holds, and screen pairs at both ends of the climb."""
    for slot in range(candidates.size):
        fill_gram_row(scout, candidates, candidates.members[slot], candidates.rows[slot])
    _refresh(candidates)
    _screen_pairs(candidates, scout)
    for _ in range(MOST_CLIMBS):
        if not _climb(candidates, scout):
            break
    _screen_pairs(candidates, scout)
