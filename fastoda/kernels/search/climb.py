"""Climb to local modes among a pool of predictors, from starts that single moves do not reach.

Each excursion leaves the best mode so far by force: it adds a whole group, or bars a member. It
then climbs by exact weights.
"""

import math

import numpy as np

from ...compiler import (
    LANES,
    Bytes,
    IndexMatrix,
    Indices,
    Matrix,
    Struct,
    Vector,
    any_lane,
    convert,
    entry,
    inline,
    kernel,
    load,
    store,
    where,
)
from ..collapsed.candidates import (
    Candidates,
    add_member,
    factorise_members,
    fill_gram_row,
    needs_refresh,
    refresh,
)
from ..collapsed.flips import flip
from ..collapsed.moves import log_flip_odds
from ..model.inclusion import NEVER
from ..model.marginal import Marginal, log_fit_factor, log_marginal, log_pivot_factor
from ..numerics.elementary import log1p
from ..numerics.linalg import copy

WEIGH, RESIZE, CLIMB, EXPLORE = range(4)
_FLOOR = 1e-9  # of S over yᵀy, below which cancellation leaves nothing to compare
_GAIN = 1e-3  # in log weight; less is rounding, or a tie between equal columns
_FOLLOWERS = 2  # added after a group whatever they cost, in case it lacks a member
_PROMISING = 4.0  # log likelihood that an addition must gain for an excursion to go on
_WORTH_SWAPS = 12.0  # a climb that ends this far below the best is not refined by swaps
_MOST_STEPS = 2000  # of a climb, lest rounding make it circle


class Pool(Struct):
    """The predictors in reach, the excursions to make, and the modes that they find."""

    gram: Matrix
    squares: float  # S of the empty model
    most: int  # members that a model may have
    size: int  # to RESIZE to
    starts: IndexMatrix  # models, each ending at −1
    groups: IndexMatrix  # likewise
    bars: int  # how many members to bar in turn
    overshoot: int  # how many promising predictors an excursion may add
    # Whether weights are approximate. Then models are listed before a climb could undo them too.
    rough: bool
    modes: IndexMatrix  # first one for each start, then the rest
    drop_odds: Matrix  # the log odds of dropping each of their members
    log_weights: Vector
    start_weights: Vector  # before climbing
    found: int
    best: int
    # Work space.
    fixed: Bytes  # by position: whether a climb must leave it as it is
    turns: Indices
    log_weight: float  # of the present model


@fill_gram_row.register(Pool)
def _gram_row(source: Pool, candidates: Candidates, position: int, out: Vector) -> None:
    copy(out, source.gram[position], candidates.width)


@kernel
def _weigh(candidates: Candidates, pool: Pool) -> None:
    """Set S and the log weight afresh, for a model that has just been factorised."""
    residual = pool.squares - candidates.subset.explained
    candidates.residual = (residual if residual > 0.0 else 0.0) + _FLOOR * pool.squares
    value = log_marginal(candidates.marginal, candidates.subset, candidates.residual / pool.squares)
    for slot in range(candidates.size):
        base = candidates.base[candidates.members[slot]]
        value += candidates.size_log_odds[slot] + (base if base < -NEVER / 2 else 0.0)
    pool.log_weight = value


@kernel
def _go_to(candidates: Candidates, pool: Pool, model: Indices) -> None:
    for slot in range(candidates.size):
        candidates.sign[candidates.members[slot]] = -1.0
    candidates.size = 0
    while model[candidates.size] >= 0:
        fill_gram_row(pool, candidates, model[candidates.size], candidates.rows[candidates.size])
        add_member(candidates, model[candidates.size])
    refresh(candidates)
    _weigh(candidates, pool)


@kernel
def _step(candidates: Candidates, pool: Pool, position: int) -> None:
    pool.log_weight += log_flip_odds(candidates, position)
    flip(candidates, pool, position)
    if needs_refresh(candidates) or pool.log_weight < NEVER / 8:
        refresh(candidates)
        _weigh(candidates, pool)


@inline
def _is_free(candidates: Candidates, position: int) -> bool:
    return candidates.base[position] < -NEVER / 2


@inline
def _can_add(candidates: Candidates, pool: Pool, position: int) -> bool:
    room = position >= 0 and candidates.size < pool.most
    return (
        room and candidates.sign[position] < 0.0 and log_flip_odds(candidates, position) > NEVER / 8
    )


@kernel
def _best_addition(candidates: Candidates, pool: Pool) -> int:
    """Find the predictor with the best log odds, to first order in S; or −1."""
    marginal, best, highest = candidates.marginal, -1, NEVER / 2
    gain, weight = marginal.half_dof / candidates.residual, 0.5 if marginal.independent else 0.0
    for at in range(0, candidates.width, LANES):
        score, pivot = load(candidates.score, at, LANES), load(candidates.pivot, at, LANES)
        narrow = convert(pivot, np.float32)
        odds = convert(gain * score * score, np.float32) / narrow - weight * log1p(narrow - 1.0)
        odds = where(narrow > 1e-9, odds + load(candidates.base, at, LANES), NEVER)
        odds = where(load(candidates.sign, at, LANES) < 0.0, odds, NEVER)
        if any_lane(odds > highest):
            store(candidates.chance, 0, odds)
            for lane in range(LANES):
                if candidates.chance[lane] > highest + _GAIN and not pool.fixed[at + lane]:
                    best, highest = at + lane, candidates.chance[lane]
    return best if _can_add(candidates, pool, best) else -1


@kernel
def _best_drop(candidates: Candidates, pool: Pool, least_gain: float) -> int:
    best, highest = -1, least_gain
    for slot in range(candidates.size):
        position = candidates.members[slot]
        if _is_free(candidates, position) and not pool.fixed[position]:
            log_odds = log_flip_odds(candidates, position)
            if log_odds > highest:
                best, highest = position, log_odds
    return best


@kernel
def _climb(candidates: Candidates, pool: Pool) -> None:
    """Drop or add while that gains."""
    for _ in range(_MOST_STEPS):
        position = _best_drop(candidates, pool, _GAIN)
        if position < 0:
            position = _best_addition(candidates, pool)
            if position < 0 or log_flip_odds(candidates, position) < _GAIN:
                return
        _step(candidates, pool, position)


@inline
def _resize(candidates: Candidates, pool: Pool) -> None:
    """Make the best drops or additions, whatever they cost."""
    while candidates.size != pool.size:
        if candidates.size > pool.size:
            position = _best_drop(candidates, pool, NEVER)
        else:
            position = _best_addition(candidates, pool)
        if position < 0:
            return
        _step(candidates, pool, position)


@kernel
def _refine(candidates: Candidates, pool: Pool) -> None:
    """Climb, and swap members for better ones."""
    for _ in range(4):
        _climb(candidates, pool)
        start, size = pool.log_weight, candidates.size
        for slot in range(size):
            pool.turns[slot] = candidates.members[slot]
        for turn in range(size):
            member, before = pool.turns[turn], pool.log_weight
            if _is_free(candidates, member) and not pool.fixed[member]:
                _step(candidates, pool, member)
                rival = _best_addition(candidates, pool)
                better = (
                    rival >= 0
                    and pool.log_weight + log_flip_odds(candidates, rival) > before + _GAIN
                )
                _step(candidates, pool, rival if better else member)
        if pool.log_weight < start + _GAIN:
            return


@inline
def _is_listed(pool: Pool) -> bool:
    """Tell modes apart by weight, which also passes over those that differ by equal columns."""
    listed = False
    for mode in range(pool.found):
        listed |= abs(pool.log_weights[mode] - pool.log_weight) < _GAIN
    return listed


@kernel
def _list_model(candidates: Candidates, pool: Pool) -> None:
    factorise_members(candidates)
    _weigh(candidates, pool)
    mode = pool.modes[pool.found]
    for slot in range(candidates.size):
        mode[slot] = candidates.members[slot]
        pool.drop_odds[pool.found, slot] = log_flip_odds(candidates, mode[slot])
    mode[candidates.size], pool.log_weights[pool.found] = -1, pool.log_weight
    if pool.log_weight > pool.log_weights[pool.best] + _GAIN:
        pool.best = pool.found
    pool.found += 1


@kernel
def _settle(candidates: Candidates, pool: Pool) -> None:
    """End an excursion: climb with its changes held, then freely, and list where that leads."""
    _climb(candidates, pool)
    if pool.rough and not _is_listed(pool):
        _list_model(candidates, pool)
    for position in range(candidates.width):
        pool.fixed[position] = 0
    _climb(candidates, pool)
    if not _is_listed(pool):
        if pool.log_weight > pool.log_weights[pool.best] - _WORTH_SWAPS:
            _refine(candidates, pool)
        if not _is_listed(pool):
            _list_model(candidates, pool)
    if abs(pool.log_weight - pool.log_weights[pool.best]) > _GAIN:
        _go_to(candidates, pool, pool.modes[pool.best])


@kernel
def _extend(candidates: Candidates, pool: Pool) -> None:
    """Add the best few predictors, and more while the fit gains much."""
    for step in range(pool.overshoot):
        position = _best_addition(candidates, pool)
        if position < 0:
            return
        score = candidates.score[position]
        gain = score * score / (candidates.pivot[position] * candidates.residual)
        if step >= _FOLLOWERS and gain * candidates.marginal.half_dof < _PROMISING:
            return
        _step(candidates, pool, position)


@inline
def _add_group(candidates: Candidates, pool: Pool, group: Indices) -> None:
    """Add a column and its regressors, and hold them in while any that they replace go."""
    place = 0
    while group[place] >= 0:
        if _can_add(candidates, pool, group[place]):
            _step(candidates, pool, group[place])
        pool.fixed[group[place]] = 1
        place += 1
    _extend(candidates, pool)
    _settle(candidates, pool)


@inline
def _bar_members(candidates: Candidates, pool: Pool) -> None:
    """Do without each member in turn, those that matter most first."""
    mode, ceiling = pool.modes[pool.best], -math.inf
    for _ in range(pool.bars):
        member, lowest, place = -1, math.inf, 0
        while mode[place] >= 0:
            position = mode[place]
            if candidates.sign[position] > 0.0 and _is_free(candidates, position):
                log_odds = log_flip_odds(candidates, position)
                if ceiling < log_odds < lowest:
                    member, lowest = position, log_odds
            place += 1
        if member < 0:
            return
        ceiling, pool.fixed[member] = lowest + _GAIN, 1
        _step(candidates, pool, member)
        _extend(candidates, pool)
        _settle(candidates, pool)


@entry
def find_modes(candidates: Candidates, pool: Pool, task: int) -> None:
    """WEIGH the starts, RESIZE or CLIMB from each too, or also EXPLORE from the best."""
    for start in range(pool.starts.shape[0]):
        _go_to(candidates, pool, pool.starts[start])
        pool.start_weights[start] = pool.log_weight
        if task == RESIZE:
            _resize(candidates, pool)
        if task >= CLIMB:
            _refine(candidates, pool)
        _list_model(candidates, pool)
    if task == EXPLORE:
        _go_to(candidates, pool, pool.modes[pool.best])
        for group in range(pool.groups.shape[0]):
            _add_group(candidates, pool, pool.groups[group])
        _bar_members(candidates, pool)


@entry
def weigh_additions(marginal: Marginal, gains: Vector, pivots: Vector, out: Vector) -> None:
    """Add the log factors of predictors that would each remove this share of S."""
    for place in range(out.shape[0]):
        out[place] += log_pivot_factor(marginal, pivots[place])
        out[place] += log_fit_factor(marginal, 1.0 - gains[place])
