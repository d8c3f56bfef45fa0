"""Search round one model, over all predictors, for rivals that the chains might never reach.

It finds who belongs in the working set, and which predictors must move together. It only guides
tuning, so it may cut corners that the sampler may not. Positions are columns here, and a
predictor can be added only if its Gram row is cached.
"""

import numpy as np

from ...compiler import (
    LANES,
    Bytes,
    Indices,
    Lanes,
    Struct,
    Vector,
    Vector32,
    any_lane,
    array_at,
    convert,
    entry,
    filled,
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

MOST_DROPPED = 3
PATH_LENGTH = MOST_DROPPED + 3  # those dropped, then those added, with −1 to fill each part
WANTED, URGENT = 1, 2
_BEAM = 4
# A group whose loss costs this much log weight is major. Its rivals get a wider search, and a block
# even if they are faint, since they may gain much once the rest of the model has adjusted.
_MAJOR, _WIDE_BEAM, _FAINT_RIVAL, _FAINT_RIVAL_SHARE = -25.0, 12, 1e-10, 0.05
_ALIKE = 0.9  # squared correlation above which two replacements lead to the same place
_RELATED = 0.04  # members with a squared correlation above this are dropped together
_WORTH_KEEPING = 5e-4
_BARRIER = 4.0  # a rival needs a block if single moves give it this many times too little weight
_HOPELESS = -14.0  # log odds below which a predictor is not tried as one of a pair
_PAIRED = 0.25  # squared correlation above which any two predictors are tried as a pair
_PAIR_GAIN = 4.0  # in log likelihood; a pair that gains less has no barrier to speak of
_FAINT_PAIR = 1e-5
_WANTED_PAIR = 3e-4  # in the core, though light, since two are seldom invited at once
_MOST_CLIMBS = 6
MOST_ADDED = _MOST_CLIMBS + 2


class LocalSearch(Struct):
    """The search's inputs, state and findings. Weights are relative to the model searched from."""

    row_addresses: Indices
    anchors: Indices  # the free predictors with cached rows
    paired: int  # how many of them, from the first, to try as one of a pair
    deep: bool  # whether to replace groups of members too
    major: bool  # whether the group now dropped is a major one
    unfinished: bool  # whether a major group has a lead that could not be followed
    log_weight: float  # of the model that the search is at
    best_weight: float  # of the best addition in the last survey,
    best_share: float  # and its probability among that survey's models
    promise: Vector32  # by column: roughly the log odds of adding it, however extreme
    near: Vector32  # its probability among the models one flip or swap away
    reach: Vector32  # the weight of the best of those that holds it
    far: Vector32  # its probability among models further off
    asked: Bytes  # WANTED or URGENT if the next search should expand it
    path: Indices  # the path being explored
    beam: Indices
    paths: Indices
    path_shares: Vector
    path_barriers: Vector
    found: int


@fill_gram_row.register(LocalSearch)
def _gram_row(source: LocalSearch, candidates: Candidates, position: int, out: Vector) -> None:
    count = source.row_addresses.shape[0]
    cached, whole = array_at(source.row_addresses[position], np.float64, count), count & -LANES
    for at in range(0, whole, LANES):
        store(out, at, load(cached, at, LANES))
    for column in range(whole, count):
        out[column] = cached[column]


@kernel
def _step(candidates: Candidates, search: LocalSearch, position: int) -> None:
    search.log_weight += log_flip_odds(candidates, position)
    flip(candidates, search, position)


@kernel
def _survey(candidates: Candidates, search: LocalSearch, rough_pip: Vector32, near: bool) -> int:
    """Weigh every addition, raise `rough_pip` to match, and return the most promising."""
    chance, promise, everything, best, highest = candidates.chance, search.promise, 0.0, 0, NEVER
    gain = candidates.marginal.half_dof / candidates.residual
    shift = search.log_weight + candidates.size_log_odds[candidates.size]
    for at in range(0, candidates.width, LANES):
        base = where(
            load(candidates.sign, at, LANES) < 0.0, load(candidates.base, at, LANES), NEVER
        )
        score, pivot = load(candidates.score, at, LANES), load(candidates.pivot, at, LANES)
        weights = odds_after(
            candidates.marginal, candidates.residual, base + shift, score, pivot, 0.0
        )
        weights = where(weights < 1e30, weights, 1e30)
        store(chance, at, weights)
        everything += total(weights)
        rough = base + convert(gain * score * score, np.float32) / (
            convert(pivot, np.float32) + 1e-6
        )
        store(promise, at, rough)
        if any_lane(rough > highest):
            for position in range(at, at + LANES):
                if promise[position] > highest:
                    best, highest = position, promise[position]
    share = 1.0 / (1.0 + capped_exp(search.log_weight) + everything)
    if near and search.log_weight == 0.0:
        share = 1.0  # additions to the model itself do not compete, as replacements do
    for at in range(0, candidates.width, LANES):
        weights, known = load(chance, at, LANES), load(rough_pip, at, LANES)
        store(rough_pip, at, where(weights * share > known, weights * share, known))
        if near:
            known = load(search.reach, at, LANES)
            store(search.reach, at, where(weights > known, weights, known))
    search.best_weight, search.best_share = chance[best], chance[best] * share
    return best


@kernel
def _keep_path(search: LocalSearch, share: float, weight: float, reached: float) -> None:
    """Keep the path if it leads to a good model, to which single moves give only `reached`."""
    barrier = (weight if weight < 1.0 else 1.0) / (reached + 1e-12)
    if share > _WORTH_KEEPING and barrier > _BARRIER and search.found < search.path_shares.shape[0]:
        for place in range(PATH_LENGTH):
            search.paths[search.found * PATH_LENGTH + place] = search.path[place]
        search.path_shares[search.found], search.path_barriers[search.found] = share, barrier
        search.found += 1


@kernel
def _extend(candidates: Candidates, search: LocalSearch, added: int) -> int:
    """Try every last addition to a path that has `added` so far, and return the best."""
    best = _survey(candidates, search, search.far, False)
    search.path[MOST_DROPPED + added], reached = best, 0.0
    for place in range(MOST_DROPPED, MOST_DROPPED + added + 1):
        if search.reach[search.path[place]] > reached:
            reached = search.reach[search.path[place]]
    faint = search.major and search.best_weight > _FAINT_RIVAL
    _keep_path(search, search.best_share + _FAINT_RIVAL_SHARE * faint, search.best_weight, reached)
    search.path[MOST_DROPPED + added] = -1
    return best


@kernel
def _ask_for(search: LocalSearch, column: int) -> None:
    """Have a predictor put in the core, so that the next search can add it."""
    search.unfinished |= search.major and search.row_addresses[column] == 0
    search.asked[column] |= URGENT if search.major else WANTED


@kernel
def _follow(candidates: Candidates, search: LocalSearch, position: int) -> bool:
    """Say whether a predictor is worth adding now. If its row is wanting, ask for it next time."""
    log_odds = log_flip_odds(candidates, position) if candidates.sign[position] < 0.0 else NEVER
    if log_odds > 0.0:
        _ask_for(search, position)
    return log_odds > -5.0 and search.row_addresses[position] != 0


@inline
def _choose_beam(search: LocalSearch) -> int:
    """List the most promising first replacements that differ from each other, and count them."""
    promise, count, predictors = search.promise, 0, search.row_addresses.shape[0]
    for _ in range(_WIDE_BEAM if search.major else _BEAM):
        choice, highest = -1, NEVER / 2
        for place in range(predictors if search.major else search.anchors.shape[0]):
            column = place if search.major else search.anchors[place]
            if promise[column] > highest:
                choice, highest = column, promise[column]
        if choice < 0:
            break
        promise[choice] = NEVER
        if search.row_addresses[choice]:
            search.beam[count], count = choice, count + 1
            row = array_at(search.row_addresses[choice], np.float64, predictors)
            for column in range(predictors if search.major else 0):
                if row[column] * row[column] > _ALIKE:
                    promise[column] = NEVER
        elif highest > 0.0:
            _ask_for(search, choice)
    return count


@inline
def _replace_group(candidates: Candidates, search: LocalSearch) -> None:
    """With a group dropped, try the best few replacements, each followed greedily by two more."""
    _follow(candidates, search, _extend(candidates, search, 0))
    beam = _choose_beam(search)
    start = search.log_weight
    for place in range(beam):
        first = search.path[MOST_DROPPED] = search.beam[place]
        if log_flip_odds(candidates, first) > NEVER / 8:
            _step(candidates, search, first)
            second = _extend(candidates, search, 1)
            if _follow(candidates, search, second):
                search.path[MOST_DROPPED + 1] = second
                _step(candidates, search, second)
                _extend(candidates, search, 2)
                flip(candidates, search, second)
                search.path[MOST_DROPPED + 1] = -1
            flip(candidates, search, first)
            search.log_weight = start
    search.path[MOST_DROPPED] = -1


@kernel
def _restart(candidates: Candidates, search: LocalSearch) -> None:
    refresh(candidates)
    residual = 1.0 - candidates.subset.explained
    candidates.residual, search.log_weight = residual if residual > 1e-9 else 1e-9, 0.0


@inline
def _explore_member(candidates: Candidates, search: LocalSearch, member: int) -> None:
    """Drop a member and then its closest relatives, searching for replacements each time."""
    easiest, dropped = 0.0, 0
    while member >= 0:
        search.path[dropped] = member
        _step(candidates, search, member)
        dropped += 1
        weight = capped_exp(search.log_weight)
        if dropped == 1:
            easiest = weight
        _keep_path(search, weight / (1.0 + weight), weight, easiest)
        search.major = dropped > 1 and search.log_weight < _MAJOR
        _replace_group(candidates, search)
        member, closest = -1, _RELATED
        for slot in range(candidates.size if dropped < MOST_DROPPED else 0):
            for place in range(dropped):
                product = candidates.rows[slot, search.path[place]]
                if (
                    product * product > closest
                    and candidates.base[candidates.members[slot]] < -NEVER / 2
                ):
                    member, closest = candidates.members[slot], product * product
    search.major = False
    for place in range(dropped):
        flip(candidates, search, search.path[place])
        search.path[place] = -1
    _restart(candidates, search)


@kernel
def _list_free_members(candidates: Candidates) -> int:
    count = 0
    for slot in range(candidates.size):
        candidates.turns[count] = candidates.members[slot]
        count += candidates.base[candidates.members[slot]] < -NEVER / 2
    return count


@inline
def _climb(candidates: Candidates, search: LocalSearch) -> bool:
    """Survey the models one move away, moving to any that is clearly better; say if one was."""
    moved = False
    for at in range(0, candidates.width, LANES):
        store(search.reach, at, filled(0.0, np.float32, LANES))
    for turn in range(_list_free_members(candidates)):
        member = candidates.turns[turn]
        _step(candidates, search, member)
        best = _survey(candidates, search, search.near, True)
        if (
            search.best_weight > 1.5
            and log_flip_odds(candidates, best) > 0.0
            and search.row_addresses[best]
        ):
            flip(candidates, search, best)
            moved = True
        elif search.log_weight > 0.0:
            moved = True
        else:
            flip(candidates, search, member)
        search.log_weight = 0.0
    best = _survey(candidates, search, search.near, True)
    if search.best_weight > 1.0 and search.row_addresses[best]:
        flip(candidates, search, best)
        moved = True
    _restart(candidates, search)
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


@kernel
def _screen_pairs(candidates: Candidates, search: LocalSearch) -> None:
    """Keep correlated non-members that are useful only together, without a flip."""
    size, weights = candidates.size, candidates.chance
    prior = candidates.size_log_odds[size + 1 if size < search.row_addresses.shape[0] else size]
    for anchor in search.anchors:
        if candidates.sign[anchor] > 0.0:
            continue
        alone = log_flip_odds(candidates, anchor)
        regress(candidates, anchor)
        fill_gram_row(search, candidates, anchor, candidates.update)
        candidates.update[anchor] = 0.0
        for at in range(0, candidates.width, LANES):
            products = load(candidates.update, at, LANES)
            if not any_lane(products * products > _PAIRED):
                continue
            store(weights, 0, _pair_weights(candidates, anchor, alone + prior, at))
            # In the company of other members a pair may weigh far more than here.
            for lane in range(LANES if any_lane(load(weights, 0, LANES) > _FAINT_PAIR) else 0):
                if weights[lane] > _FAINT_PAIR:
                    easier = log_flip_odds(candidates, at + lane)
                    search.path[MOST_DROPPED], search.path[MOST_DROPPED + 1] = anchor, at + lane
                    share = weights[lane] / (1.0 + weights[lane]) + _WORTH_KEEPING
                    reached = capped_exp(easier if easier > alone else alone)
                    _keep_path(search, share, float(weights[lane]), reached)
                    if weights[lane] > _WANTED_PAIR and weights[lane] > reached:
                        search.asked[anchor] |= WANTED
                        search.asked[at + lane] |= WANTED
    search.path[MOST_DROPPED] = search.path[MOST_DROPPED + 1] = -1


@entry
def explore(candidates: Candidates, search: LocalSearch) -> None:
    """Climb from the model that `candidates` holds to a local mode, and search from there."""
    for slot in range(candidates.size):
        fill_gram_row(search, candidates, candidates.members[slot], candidates.rows[slot])
    _restart(candidates, search)
    _screen_pairs(candidates, search)
    for _ in range(_MOST_CLIMBS):
        if not _climb(candidates, search):
            break
    _screen_pairs(candidates, search)
    free = _list_free_members(candidates)
    for turn in range(free):
        search.reach[candidates.turns[turn]] = 1.0
    for place in range(search.paired):
        anchor = search.path[MOST_DROPPED] = search.anchors[place]
        if candidates.sign[anchor] < 0.0 and log_flip_odds(candidates, anchor) > _HOPELESS:
            _step(candidates, search, anchor)
            _extend(candidates, search, 1)
            flip(candidates, search, anchor)
            search.log_weight = 0.0
    search.path[MOST_DROPPED] = -1
    for turn in range(free if search.deep else 0):
        _explore_member(candidates, search, candidates.turns[turn])
