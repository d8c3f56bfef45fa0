"""The collapsed chain for linear and probit regression."""

import math

from ...compiler import Struct, entry, inline, kernel
from ..model.columns import column_product
from ..model.regression import (
    LEARNED,
    NEVER,
    STUDENT,
    Parameters,
    Regression,
    add_scalar_totals,
    draw_parameters,
    keep_parameters,
    precision_if_out,
    update_residual,
)
from ..numerics.random import Random, uniform
from ..output.trace import Trace, end_iteration, has_room, wants_draw
from .blocks import Blocks, BlockWork, redraw_block
from .candidates import (
    Candidates,
    factorise_members,
    fill_gram_row,
    needs_refresh,
    refresh,
    update_work,
)
from .moves import scan, shuffle_members, swap
from .tally import BLOCK_CHANCE, BLOCK_VISITS, Tally, tally_iteration, tally_swap
from .working_set import WorkingSet, fill_guest_entries, invite, seat


class CollapsedChain(Struct):
    """One chain's state."""

    model: Regression
    rng: Random
    trace: Trace
    state: Parameters
    candidates: Candidates
    working: WorkingSet
    tally: Tally
    swap_rate: float  # the share of members offered a swap in an iteration
    blocks: Blocks
    block_work: BlockWork
    cycle: int  # iterations from one invitation to the next
    phase: int  # guests move only in phase 0; then those in the model are held there
    started: bool  # false until the candidates have been filled in
    needed_width: int  # set when the chain stops for want of room
    scan_work: float  # in units of about a nanosecond
    swap_work: float
    blocks_work: float


@kernel
def _refresh(chain: CollapsedChain) -> None:
    refresh(chain.candidates)
    update_residual(chain.model, chain.state, chain.candidates.subset)
    chain.candidates.residual = chain.state.residual
    chain.scan_work += chain.candidates.size * update_work(chain.candidates) / 2


@kernel
def _describe(chain: CollapsedChain, start: int, stop: int) -> None:
    """Give these positions their λ_j, base odds and b_j."""
    model, candidates, working, state = chain.model, chain.candidates, chain.working, chain.state
    prior = model.prior
    drawn = prior.slab == LEARNED or prior.slab == STUDENT
    for position in range(start, stop):
        column = candidates.column[position]
        if candidates.sign[position] < 0.0:
            candidates.precision[position] = precision_if_out(
                prior, state.precision, chain.rng, column
            )
        slab = 0.5 * math.log(candidates.precision[position]) if drawn else 0.0
        held = chain.phase > 0 and position >= working.roster.first_guest
        candidates.base[position] = -NEVER if held else working.roster.base[column] + slab
        if model.probit:
            cross = column_product(model.columns, column, state.response, working.staging, position)
            working.products += 1
        else:
            cross = model.cross[column]
        candidates.cross[position] = cross


@inline
def _prepare(chain: CollapsedChain, redrawn: bool) -> bool:
    """Bring the candidates up to date for an iteration; false if they need more room first."""
    candidates, working = chain.candidates, chain.working
    roster = working.roster
    reseating = chain.phase < 2 and roster.outsiders.shape[0] > 0
    if reseating and chain.phase == 1:
        working.waiting = 0
    width = invite(working, candidates, chain.rng) if reseating else candidates.width
    if width > candidates.column.shape[0] or not has_room(chain.trace, width):
        chain.needed_width = width
        return False
    if reseating:
        seat(working, candidates, width)
    for slot in range(candidates.size):
        if not chain.started:
            fill_gram_row(working, candidates, candidates.members[slot], candidates.rows[slot])
        elif reseating:
            fill_guest_entries(working, candidates, candidates.members[slot], candidates.rows[slot])
    if redrawn or not chain.started:
        _describe(chain, 0, roster.residents.shape[0])
    if redrawn or reseating or not chain.started:
        _describe(chain, roster.first_guest, roster.first_guest + working.guests)
        _refresh(chain)
    chain.started = True
    return True


@inline
def _move(chain: CollapsedChain) -> None:
    candidates, working, rng, position = chain.candidates, chain.working, chain.rng, 0
    candidates.flips = 0
    while position < candidates.width:
        position = scan(candidates, working, rng, position)
        if needs_refresh(candidates):
            _refresh(chain)
    chain.scan_work += 300.0 + 5.0 * candidates.width + candidates.flips * update_work(candidates)
    candidates.flips = 0
    turns = int(shuffle_members(candidates, rng) * chain.swap_rate + uniform(rng))
    for turn in range(turns):
        position = candidates.turns[turn]
        proposed, chance = swap(candidates, working, rng, position)
        tally_swap(chain.tally, position, proposed, chance)
        if needs_refresh(candidates):
            _refresh(chain)
    chain.swap_work += turns * 1.5 * candidates.width + (
        turns + candidates.flips
    ) * 0.7 * update_work(candidates)
    candidates.flips = chain.block_work.nodes = 0
    visits = int(chain.blocks.visits + uniform(rng))
    sums, first = chain.trace.batches[chain.trace.batch], working.roster.first_guest
    for _ in range(visits):
        redraw_block(
            candidates,
            working,
            working.roster.block,
            chain.blocks,
            chain.block_work,
            rng,
            sums[BLOCK_CHANCE * first :],
            sums[BLOCK_VISITS * first :],
        )
        if needs_refresh(candidates):
            _refresh(chain)
    chain.blocks_work += (
        visits * (1000.0 + 5.0 * candidates.size * candidates.size) + 60.0 * chain.block_work.nodes
    )


@entry
def advance_collapsed(chain: CollapsedChain, iterations: int) -> int:
    """Run up to `iterations`, and return how many ran before more room was needed."""
    model, state, candidates, trace = chain.model, chain.state, chain.candidates, chain.trace
    subset, members = candidates.subset, candidates.members
    redrawn = model.probit or model.prior.slab == LEARNED or model.prior.slab == STUDENT
    for done in range(iterations):
        if not _prepare(chain, redrawn):
            return done
        _move(chain)
        tally_iteration(
            chain.tally, candidates, chain.working, trace.batches[trace.batch], chain.phase == 0
        )
        chain.phase = chain.phase + 1 if chain.phase + 1 < chain.cycle else 0
        if redrawn or wants_draw(trace):
            factorise_members(candidates)
            update_residual(model, state, subset)
            draw_parameters(model, state, subset, chain.rng)
            for slot in range(candidates.size):
                candidates.precision[members[slot]] = subset.precision[slot]
            if wants_draw(trace):
                keep_parameters(trace, state, subset)
        if redrawn:
            chain.scan_work += (
                30.0 * candidates.width
                + model.probit * (40.0 + candidates.size) * model.columns.rows
            )
        for slot in range(candidates.size):
            mean = subset.mean[slot] if redrawn else candidates.score[members[slot]]
            trace.totals[candidates.column[members[slot]]] += mean
        add_scalar_totals(trace, candidates.residual, state.intercept)
        end_iteration(trace)
    return iterations
