"""Search round one model, over all predictors, for rivals that the chains might never reach.

It finds who belongs in the working set, and which predictors must move together. It only guides
tuning, so it may cut corners that the sampler may not. Positions are columns here, and a
predictor can be added only if its Gram row is cached.
"""

from typing import Any

import numpy as np
from numba.extending import overload

from .arrays import array_at
from .jit import OVERLOAD_OPTIONS, entry, kernel
from .moves import Candidates, fill_gram_row, flip, flip_odds, refresh
from .simd import LANES, filled, load, store, total, where
from .struct import Indices, Struct, Vector, Vector32

MOST_DROPPED = 3
LINK_LENGTH = MOST_DROPPED + 3  # those dropped, then those added, with −1 to fill each part
_BEAM = 4
_RELATED = 0.04  # members with a squared correlation above this are dropped together
_WORTH_A_LINK = 1e-3
_BARRIER = 4.0  # a rival needs a link if single moves give it this many times too little weight
_HOPELESS = 1e-6
_MOST_CLIMBS = 6


class Scout(Struct):
    """The search's inputs and findings."""

    row_addresses: Indices
    anchors: Indices  # the free predictors with cached rows
    paired: int  # how many of them, from the first, to try as one of a pair
    deep: bool  # whether to replace groups of members too
    lead: float  # the interest given to a predictor that the next search should expand
    near: Vector32  # by column: its probability among the models one flip or swap away
    reach: Vector32  # the weight of the best such model that holds it
    far: Vector32  # and among those further off
    path: Indices  # the link being explored
    beam: Indices
    links: Indices
    link_weights: Vector
    link_barriers: Vector
    found: int


@overload(fill_gram_row, jit_options=OVERLOAD_OPTIONS, strict=False)
def _fill_gram_row(source: Any, candidates: Any, position: Any, out: Any) -> Any:
    def fill(source: Scout, candidates: Candidates, position: int, out: Vector) -> None:
        count = source.row_addresses.shape[0]
        cached, whole = array_at(source.row_addresses[position], np.float64, count), count & -LANES
        for at in range(0, whole, LANES):
            store(out, at, load(cached, at, LANES))
        for column in range(whole, count):
            out[column] = cached[column]

    return fill if source == Scout._numba_type_ else None


@kernel
def _odds_of(candidates: Candidates, position: int) -> float:
    store(candidates.inflow, 0, flip_odds(candidates, position & -LANES))
    return float(candidates.inflow[position & (LANES - 1)])


@kernel
def _survey(candidates: Candidates, weight: float, interest: Vector32) -> int:
    """Weigh every addition to a model of this relative weight, into `chance`; return the best."""
    chance, everything, best, largest = candidates.chance, 0.0, 0, 0.0
    for at in range(0, candidates.width, LANES):
        odds = where(load(candidates.sign, at, LANES) < 0.0, flip_odds(candidates, at), 0.0)
        odds = where(odds < 1e30, odds, 1e30)
        store(chance, at, odds)
        part = total(odds)
        everything += part
        if part > largest:
            for position in range(at, at + LANES):
                if chance[position] > largest:
                    best, largest = position, chance[position]
    share = weight / (1.0 + weight * (1.0 + everything))
    for at in range(0, candidates.width, LANES):
        known, shares = load(interest, at, LANES), load(chance, at, LANES) * share
        store(interest, at, where(shares > known, shares, known))
    candidates.weights[0], candidates.weights[1] = largest * share, largest * weight
    return best


@kernel
def _link(scout: Scout, share: float, weight: float, reached: float) -> None:
    """Keep the path if it leads to a model of this weight, which single moves give `reached`."""
    barrier = (weight if weight < 1.0 else 1.0) / (reached + 1e-12)
    if share > _WORTH_A_LINK and barrier > _BARRIER and scout.found < scout.link_weights.shape[0]:
        for place in range(LINK_LENGTH):
            scout.links[scout.found * LINK_LENGTH + place] = scout.path[place]
        scout.link_weights[scout.found], scout.link_barriers[scout.found] = share, barrier
        scout.found += 1


@kernel
def _extend(candidates: Candidates, scout: Scout, weight: float, added: int) -> int:
    """Try every last addition to a path that has `added` so far, and return the best."""
    best = _survey(candidates, weight, scout.far)
    scout.path[MOST_DROPPED + added], reached = best, 0.0
    for place in range(MOST_DROPPED, MOST_DROPPED + added + 1):
        if scout.reach[scout.path[place]] > reached:
            reached = scout.reach[scout.path[place]]
    _link(scout, candidates.weights[0], candidates.weights[1], reached)
    scout.path[MOST_DROPPED + added] = -1
    return best


@kernel
def _replace_group(candidates: Candidates, scout: Scout, weight: float) -> None:
    """With a group dropped, try the best few anchors, each followed greedily by two more."""
    best, chance = _extend(candidates, scout, weight, 0), candidates.chance
    if scout.far[best] < scout.lead:
        scout.far[best] = scout.lead
    for place in range(_BEAM):
        choice, largest = -1, 0.0
        for anchor in scout.anchors:
            if chance[anchor] > largest:
                choice, largest = anchor, chance[anchor]
        scout.beam[place] = choice
        if choice >= 0:
            chance[choice] = 0.0
    for place in range(_BEAM):
        first = scout.path[MOST_DROPPED] = scout.beam[place]
        if first >= 0:
            with_first = weight * _odds_of(candidates, first)
            flip(candidates, scout, first)
            second = _extend(candidates, scout, with_first, 1)
            odds = _odds_of(candidates, second)
            if odds > 1.0 and scout.far[second] < scout.lead:
                scout.far[second] = scout.lead
            if odds > 0.01 and candidates.sign[second] < 0.0 and scout.row_addresses[second]:
                scout.path[MOST_DROPPED + 1] = second
                flip(candidates, scout, second)
                _extend(candidates, scout, with_first * odds, 2)
                flip(candidates, scout, second)
                scout.path[MOST_DROPPED + 1] = -1
            flip(candidates, scout, first)
    scout.path[MOST_DROPPED] = -1


@kernel
def _restart(candidates: Candidates) -> None:
    refresh(candidates)
    residual = 1.0 - candidates.subset.explained
    candidates.residual = residual if residual > 1e-9 else 1e-9


@kernel
def _explore_member(candidates: Candidates, scout: Scout, member: int) -> None:
    """Drop a member and then its closest relatives, searching for replacements each time."""
    weight, easiest, dropped = 1.0, 0.0, 0
    while member >= 0:
        scout.path[dropped] = member
        weight *= _odds_of(candidates, member)
        flip(candidates, scout, member)
        dropped += 1
        if dropped == 1:
            easiest = weight
        _link(scout, weight / (1.0 + weight), weight, easiest)
        _replace_group(candidates, scout, weight)
        member, closest = -1, _RELATED
        for slot in range(candidates.size if dropped < MOST_DROPPED else 0):
            for place in range(dropped):
                product = candidates.rows[slot, scout.path[place]]
                if product * product > closest and _odds_of(candidates, candidates.members[slot]) > 0.0:
                    member, closest = candidates.members[slot], product * product
    for place in range(dropped):
        flip(candidates, scout, scout.path[place])
        scout.path[place] = -1
    _restart(candidates)


@kernel
def _survey_near(candidates: Candidates, scout: Scout, weight: float) -> int:
    best = _survey(candidates, weight, scout.near)
    for at in range(0, candidates.width, LANES):
        known, weights = load(scout.reach, at, LANES), load(candidates.chance, at, LANES) * weight
        store(scout.reach, at, where(weights > known, weights, known))
    return best


@kernel
def _climb(candidates: Candidates, scout: Scout) -> bool:
    """Survey the models one move away, or move to a clearly better one and say so."""
    size, members, moved = candidates.size, candidates.turns, False
    for slot in range(size):
        members[slot] = candidates.members[slot]
    for slot in range(size):
        weight = _odds_of(candidates, members[slot])
        if weight > 0.0:
            flip(candidates, scout, members[slot])
            best = _survey_near(candidates, scout, weight)
            if candidates.weights[1] > 1.5 and candidates.weights[1] > weight and scout.row_addresses[best]:
                flip(candidates, scout, best)
                moved = True
            elif weight > 1.0:
                moved = True
            else:
                flip(candidates, scout, members[slot])
    best = _survey_near(candidates, scout, 1.0)
    if candidates.weights[1] > 1.0 and scout.row_addresses[best] and candidates.size + 5 < candidates.rows.shape[0]:
        flip(candidates, scout, best)
        moved = True
    _restart(candidates)
    return moved


@entry
def explore(candidates: Candidates, scout: Scout) -> None:
    """Climb from the model that `candidates` holds to a local mode, and search from there."""
    for slot in range(candidates.size):
        fill_gram_row(scout, candidates, candidates.members[slot], candidates.rows[slot])
    _restart(candidates)
    for _ in range(_MOST_CLIMBS):
        for at in range(0, candidates.width, LANES):
            store(scout.reach, at, filled(0.0, np.float32, LANES))
        if not _climb(candidates, scout):
            break
    size, members = candidates.size, candidates.turns
    for slot in range(size):
        members[slot] = candidates.members[slot]
        scout.reach[members[slot]] = 1.0
    for place in range(scout.paired):
        anchor = scout.anchors[place]
        weight = _odds_of(candidates, anchor)
        if candidates.sign[anchor] < 0.0 and weight > _HOPELESS:
            scout.path[MOST_DROPPED] = anchor
            flip(candidates, scout, anchor)
            _extend(candidates, scout, weight, 1)
            flip(candidates, scout, anchor)
    scout.path[MOST_DROPPED] = -1
    for slot in range(size if scout.deep else 0):
        if _odds_of(candidates, members[slot]) > 0.0:
            _explore_member(candidates, scout, members[slot])
