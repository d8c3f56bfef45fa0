"""Swaps, block moves and jumps: the tangent model picks them, and the likelihood has the last word.

Each drops some predictors and adds others, one line at a time. Its chance of being undone is read
from the tangent model at the proposed fit.
"""

import math

from ...compiler import LANES, Indices, Struct, Vector, inline, kernel
from ..collapsed.blocks import (
    Blocks,
    BlockWork,
    choose_block,
    draw_subset,
    members_of,
    subset_share,
    weigh_block,
)
from ..collapsed.candidates import update_work
from ..collapsed.flips import flip, prepare_drop
from ..collapsed.mode_pairs import Jumper, propose_jump
from ..collapsed.moves import pick_replacement, replacement_weights
from ..model.inclusion import NEVER
from ..model.marginal import KNOWN_VARIANCE
from ..numerics.linalg import copy
from ..numerics.random import Random, uniform
from .lines import draw_value, log_entry, set_direction, shear
from .state import Fitted, evaluate, project_cross, refresh_if_needed, score_all, set_fit


class Exchange(Struct):
    """One chain's move under way, and what it needs to go back."""

    # Those that leave, by rising position, then those that enter, by falling position. Read
    # backwards, that is the reverse move in the same order.
    positions: Indices
    leaving: int
    count: int
    values: Vector  # the coefficients of those that leave, as each did
    columns: Indices  # the members before the move; their coefficients are in `Fitted.before`
    size: int
    intercept: float
    score: Vector
    cross: Vector


@kernel
def _list(exchange: Exchange, position: int, entering: bool) -> None:
    """Add a position to the move. Those that leave must be listed first."""
    positions, place = exchange.positions, exchange.count
    while (
        place > (exchange.leaving if entering else 0)
        and (positions[place - 1] < position) == entering
    ):
        positions[place], place = positions[place - 1], place - 1
    positions[place] = position
    exchange.count, exchange.leaving = exchange.count + 1, exchange.leaving + int(not entering)


@kernel
def _depart(fitted: Fitted, exchange: Exchange, rng: Random) -> float:
    """Go to the proposed model; return its log density less the present and the proposal's."""
    candidates, other, log_ratio = fitted.candidates, 1 - fitted.now, 0.0
    exchange.size, exchange.intercept = candidates.size, fitted.intercept
    for slot in range(candidates.size):
        exchange.columns[slot] = column = candidates.column[candidates.members[slot]]
        fitted.before[slot] = fitted.coef[column]
    copy(exchange.score, candidates.score, candidates.width)
    copy(exchange.cross, candidates.cross, candidates.width)
    for place in range(exchange.count):
        position, entering = exchange.positions[place], place >= exchange.leaving
        pivot, score, value = set_direction(fitted, position), candidates.score[position], 0.0
        prior = (
            candidates.base[position]
            + candidates.size_log_odds[candidates.size - int(not entering)]
        )
        if entering:
            value = draw_value(fitted, rng, score, pivot)
            log_ratio += prior + log_entry(fitted, value, score, pivot)
        else:
            exchange.values[place] = fitted.coef[candidates.column[position]]
            log_ratio -= prior
        log_ratio += shear(fitted, position, value)
        flip(candidates, fitted, position)
    set_fit(fitted, other, -1)
    log_ratio += evaluate(fitted, other)
    score_all(fitted, other)
    return log_ratio


@kernel
def _settle(fitted: Fitted, exchange: Exchange, rng: Random, log_ratio: float) -> None:
    """Retrace the move for the density of its reverse, and accept or reject it."""
    candidates, positions = fitted.candidates, exchange.positions
    for place in range(exchange.count - 1, -1, -1):
        position = positions[place]
        if place < exchange.leaving:
            pivot, least = candidates.pivot[position], candidates.precision[position]
            pivot = pivot if pivot > least else least
            log_ratio -= log_entry(
                fitted, exchange.values[place], candidates.score[position], pivot
            )
        if place > 0:  # the first step need be undone only if the move is rejected
            flip(candidates, fitted, position)
    if math.log(uniform(rng)) < log_ratio:
        for place in range(1, exchange.count):
            flip(candidates, fitted, positions[place])
        fitted.now = 1 - fitted.now
    else:
        flip(candidates, fitted, positions[0])
        for place in range(exchange.leaving, exchange.count):
            fitted.coef[candidates.column[positions[place]]] = 0.0
        for slot in range(exchange.size):
            fitted.coef[exchange.columns[slot]] = fitted.before[slot]
        fitted.intercept = exchange.intercept
        copy(candidates.score, exchange.score, candidates.width)
        copy(candidates.cross, exchange.cross, candidates.width)
        project_cross(candidates)
    fitted.work += 2.5 * exchange.count * update_work(candidates)
    if refresh_if_needed(fitted):
        score_all(fitted, fitted.now)
    candidates.residual = 2.0 * KNOWN_VARIANCE * fitted.variance


@inline
def _swap_chance(others: float, odds: float) -> float:
    """Return the chance that a Metropolised Gibbs step takes a replacement with these odds."""
    return odds / (others if odds > 1.0 else 1.0 + others - odds)


@inline
def try_swap(fitted: Fitted, exchange: Exchange, rng: Random, position: int) -> None:
    """Offer a member's place to another candidate."""
    candidates = fitted.candidates
    prepare_drop(candidates, position)
    others = replacement_weights(candidates, position)
    fitted.work += 1.5 * candidates.width + 0.7 * update_work(candidates)
    if not others > 1e-20:
        return
    chosen = pick_replacement(candidates, rng, others)
    forward = _swap_chance(others, candidates.chance[chosen])
    if not uniform(rng) * candidates.chance[chosen] < forward * others:
        return
    exchange.count = exchange.leaving = 0
    _list(exchange, position, False)
    _list(exchange, chosen, True)
    log_ratio = _depart(fitted, exchange, rng)
    prepare_drop(candidates, chosen)
    others = replacement_weights(candidates, chosen)
    back = _swap_chance(others, candidates.chance[position]) if others > 1e-20 else 0.0
    _settle(fitted, exchange, rng, log_ratio + math.log(back / forward + 1e-300))


@inline
def try_block(
    fitted: Fitted, exchange: Exchange, blocks: Blocks, work: BlockWork, rng: Random
) -> None:
    """Offer a block another subset of its predictors."""
    candidates, gram, index = (
        fitted.candidates,
        fitted.tangent.block,
        choose_block(blocks, uniform(rng)),
    )
    block = blocks.positions[blocks.starts[index] : blocks.starts[index + 1]]
    present, most = members_of(candidates, block), blocks.most_inside[index]
    nodes = weigh_block(candidates, gram, block, most, work)
    fitted.work += 1000.0 + 5.0 * candidates.size * candidates.size + 60.0 * nodes
    chosen = draw_subset(work, nodes, rng) if nodes else present
    if chosen == present:
        return
    forward = subset_share(work, nodes, chosen)
    exchange.count = exchange.leaving = 0
    for turn in range(2 * LANES):
        entering, lane = turn >= LANES, turn % LANES
        if (chosen & ~present if entering else present & ~chosen) >> lane & 1:
            _list(exchange, block[lane], entering)
    log_ratio = _depart(fitted, exchange, rng)
    back = subset_share(work, weigh_block(candidates, gram, block, most, work), present)
    fitted.work += 60.0 * nodes
    _settle(fitted, exchange, rng, log_ratio + math.log(back / forward + 1e-300))


@inline
def try_jump(fitted: Fitted, exchange: Exchange, jumper: Jumper, rng: Random) -> None:
    """Offer the other side of a pair of modes."""
    candidates, proposal = fitted.candidates, jumper.proposal
    present, proposed, jumps = proposal.present, proposal.proposed, proposal.jumps
    log_ratio = propose_jump(jumper, candidates, rng)
    if log_ratio < NEVER / 8:
        return
    # The prior on models is in that ratio, and `_depart` counts it too.
    exchange.count = exchange.leaving = staying = 0
    for slot in range(present.size):
        if staying < proposal.staying and proposed.columns[staying] == present.columns[slot]:
            staying += 1
        else:
            _list(exchange, candidates.members[slot], False)
            log_ratio += (
                jumps.log_odds[present.columns[slot]]
                + jumps.size_log_odds[present.size - exchange.leaving]
            )
    for place in range(staying, proposed.size):
        _list(exchange, fitted.neighbourhood.working_set.positions[proposed.columns[place]], True)
        log_ratio -= jumps.log_odds[proposed.columns[place]] + jumps.size_log_odds[place]
    _settle(fitted, exchange, rng, log_ratio + _depart(fitted, exchange, rng))
