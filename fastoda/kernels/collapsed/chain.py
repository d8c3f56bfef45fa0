"""The collapsed chain of a regression that is normal, or normal given a latent response.

Its work arrays are rebuilt from the model at fixed points of a cycle. A checkpoint holds the state
at the last such point, and resuming repeats the few iterations since, which makes it exact to the
bit with no work array in the file.
"""

import math
from collections.abc import Callable

from ...compiler import Indices, Struct, entry, inline, kernel
from ..model.columns import column_product
from ..model.inclusion import NEVER
from ..model.regression import (
    Parameters,
    Regression,
    add_scalar_totals,
    draw_latent,
    draw_parameters,
    keep_parameters,
    measure_latent,
    update_residual,
    use_g,
)
from ..model.slab import bounded_precision, precision_if_out
from ..numerics.random import Random, held_state, put_back, uniform
from ..output.trace import Trace, end_iteration, has_room, wants_draw
from .blocks import NODE_WORK, Blocks, BlockWork, choose_block, redraw_block
from .candidates import (
    Candidates,
    factorise_members,
    fill_gram_row,
    needs_refresh,
    refresh,
    update_work,
)
from .flips import flip
from .focus_rounds import FocusRounds
from .jumps import jump_collapsed
from .mode_pairs import Jumper, can_jump, count_attempts
from .moves import scan, shuffle_members, swap
from .tally import BLOCK_CHANCE, BLOCK_VISITS, Tally, tally_iteration, tally_swap
from .working_set import Neighbourhood, arrange, fill_neighbour_entries, invite

# Log odds against a size that g rules out. NEVER would swamp the sums that it cancels from.
_BARRIER = 200.0


class Rebuilt(Struct):
    """A chain's state when its work arrays were last rebuilt, if it has moved on since."""

    iterations_since: int
    rng: Random
    phase: int
    shared: float  # the slab's shared factor
    size: int
    model: Indices


class CollapsedChain(Struct):
    """One chain's state."""

    model: Regression
    rng: Random
    draw_rng: Random  # for draws that nothing later depends on, so thinning cannot alter the path
    trace: Trace
    state: Parameters
    candidates: Candidates
    neighbourhood: Neighbourhood
    tally: Tally
    swap_rate: float  # the share of members offered a swap in an iteration
    blocks: Blocks
    block_work: BlockWork
    jumper: Jumper
    rounds: FocusRounds
    run_rounds: Callable[[Candidates, Random], None]  # empty if there is no focus
    cycle: int  # iterations from one invitation to the next
    phase: int  # the neighbourhood moves only in phase 0; then its members are held in
    started: bool  # false until the candidates have been filled in
    rebuilt: Rebuilt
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
    model, candidates, neighbourhood, state = (
        chain.model,
        chain.candidates,
        chain.neighbourhood,
        chain.state,
    )
    for position in range(start, stop):
        column = candidates.column[position]
        if candidates.sign[position] < 0.0:
            candidates.precision[position] = precision_if_out(
                model.slab, state.precision * state.noise.share, chain.rng, column
            )
        slab = 0.5 * math.log(candidates.precision[position]) if model.slab.drawn else 0.0
        held = chain.phase > 0 and position >= neighbourhood.working_set.core_width
        candidates.base[position] = (
            -NEVER if held else neighbourhood.working_set.base[column] + slab
        )
        if model.latent:
            cross = column_product(
                model.columns, column, state.response, neighbourhood.staging, position
            )
            neighbourhood.products += 1
        else:
            cross = model.cross[column]
        candidates.cross[position] = cross


@inline
def _remember(chain: CollapsedChain) -> None:
    rebuilt, candidates = chain.rebuilt, chain.candidates
    put_back(rebuilt.rng, held_state(chain.rng))
    rebuilt.phase, rebuilt.size, rebuilt.shared = (
        chain.phase,
        candidates.size,
        chain.state.precision,
    )
    for slot in range(candidates.size):
        rebuilt.model[slot] = candidates.column[candidates.members[slot]]


@inline
def _next_phase(chain: CollapsedChain, redrawn: bool) -> None:
    """Move on in the cycle, and note whether the next iteration rebuilds the work arrays."""
    chain.phase = chain.phase + 1 if chain.phase + 1 < chain.cycle else 0
    changing = 2 if chain.neighbourhood.working_set.outside.shape[0] else 1
    rebuilds = redrawn or chain.phase < changing
    chain.rebuilt.iterations_since = 0 if rebuilds else chain.rebuilt.iterations_since + 1


@inline
def _prepare(chain: CollapsedChain, redrawn: bool) -> bool:
    """Bring the candidates up to date for an iteration; false if they need more room first."""
    candidates, neighbourhood = chain.candidates, chain.neighbourhood
    working_set = neighbourhood.working_set
    rebuilding = chain.rebuilt.iterations_since == 0
    if rebuilding and neighbourhood.waiting < 0:
        _remember(chain)
    rearranging = (chain.phase < 2 or not chain.started) and working_set.outside.shape[0] > 0
    if rearranging and chain.phase > 0:
        neighbourhood.waiting = 0
    width = invite(neighbourhood, candidates, chain.rng) if rearranging else candidates.width
    if width > candidates.column.shape[0] or not has_room(chain.trace, width):
        chain.needed_width = width
        return False
    if rearranging:
        arrange(neighbourhood, candidates, width)
    for slot in range(candidates.size):
        if not chain.started:
            fill_gram_row(
                neighbourhood, candidates, candidates.members[slot], candidates.rows[slot]
            )
        elif rearranging:
            fill_neighbour_entries(
                neighbourhood, candidates, candidates.members[slot], candidates.rows[slot]
            )
    if redrawn or not chain.started:
        _describe(chain, 0, working_set.core.shape[0])
    if rebuilding:
        if chain.model.latent:
            measure_latent(chain.model, chain.state)
        if chain.state.draw_g:
            use_g(chain.state)
        _describe(chain, working_set.core_width, working_set.core_width + neighbourhood.size)
        _refresh(chain)
    chain.started = True
    return True


@inline
def _redraw_g(chain: CollapsedChain) -> None:
    """Draw g, which changes only S and the odds of each size."""
    model, state, candidates = chain.model, chain.state, chain.candidates
    before = candidates.residual
    misfit = before - state.noise.squares
    misfit = misfit if misfit > 1e-15 * before else 1e-15 * before
    state.precision = state.draw_g(candidates.size, misfit, state.precision, chain.rng)
    use_g(state)
    candidates.residual = misfit + state.noise.squares
    if candidates.residual < 1e-4 * before:
        _refresh(chain)
    odds, g = candidates.size_log_odds, 1.0 / state.precision
    shift, least = -0.5 * math.log1p(g), model.robust_scale / (1.0 + g) - 1.0
    for size in range(candidates.width + 1 if candidates.width < odds.shape[0] else odds.shape[0]):
        odds[size] = model.size_log_odds[size] + shift + (_BARRIER if size < least else 0.0)
    chain.scan_work += 400.0


@kernel
def _visit_blocks(chain: CollapsedChain) -> None:
    """Make half of an iteration's visits, spread evenly: a second in a row would add nothing."""
    candidates, neighbourhood, blocks = chain.candidates, chain.neighbourhood, chain.blocks
    sums, first = chain.trace.batches[chain.trace.batch], neighbourhood.working_set.core_width
    visits = 0.5 * blocks.visits
    turn, chain.block_work.nodes = uniform(chain.rng) if visits > 0.0 else 0.0, 0
    while turn < visits:
        redraw_block(
            candidates,
            neighbourhood,
            neighbourhood.working_set.block,
            blocks,
            choose_block(blocks, turn / visits),
            chain.block_work,
            chain.rng,
            sums[BLOCK_CHANCE * first :],
            sums[BLOCK_VISITS * first :],
        )
        if needs_refresh(candidates):
            _refresh(chain)
        chain.blocks_work += 1000.0 + 5.0 * candidates.size * candidates.size
        turn += 1.0
    chain.blocks_work += NODE_WORK * chain.block_work.nodes


@inline
def _move(chain: CollapsedChain) -> None:
    candidates, neighbourhood, rng, position = chain.candidates, chain.neighbourhood, chain.rng, 0
    candidates.flips = 0
    while position < candidates.width:
        position = scan(candidates, neighbourhood, rng, position, candidates.width)
        if needs_refresh(candidates):
            _refresh(chain)
    chain.scan_work += 300.0 + 5.0 * candidates.width + candidates.flips * update_work(candidates)
    _visit_blocks(chain)
    candidates.flips = 0
    turns = int(shuffle_members(candidates, rng) * chain.swap_rate + uniform(rng))
    for turn in range(turns):
        position = candidates.turns[turn]
        proposed, chance = swap(candidates, neighbourhood, rng, position)
        tally_swap(chain.tally, position, proposed, chance)
        if needs_refresh(candidates):
            _refresh(chain)
    chain.swap_work += turns * 1.5 * candidates.width + (
        turns + candidates.flips
    ) * 0.7 * update_work(candidates)
    _visit_blocks(chain)


@kernel
def _jump(chain: CollapsedChain) -> None:
    jumper, candidates, neighbourhood = chain.jumper, chain.candidates, chain.neighbourhood
    for _ in range(count_attempts(jumper, chain.rng)):
        if not can_jump(jumper, candidates.size):
            return
        chain.blocks_work += jumper.work
        jump_collapsed(jumper, chain.model, chain.state, candidates, neighbourhood, chain.rng)
        if needs_refresh(candidates):
            _refresh(chain)


@inline
def _focus(chain: CollapsedChain) -> None:
    """Run the focus, tally its means, and take up the model that it ends in."""
    rounds, focus, candidates = chain.rounds, chain.rounds.focus, chain.candidates
    focus.work, focus.squares, candidates.flips = 0.0, chain.state.response_squares, 0
    chain.run_rounds(candidates, chain.rng)
    sums, first = chain.trace.batches[chain.trace.batch], chain.neighbourhood.working_set.core_width
    for part in range(rounds.sums.shape[0]):
        for place in range(focus.positions.shape[0]):
            sums[part * first + focus.positions[place]] += rounds.sums[part, place] / rounds.count
    for adding in range(2):  # drops come first, so that no model on the way is singular
        for place in range(focus.positions.shape[0]):
            position, sign = focus.positions[place], 2.0 * adding - 1.0
            if focus.inner.sign[place] == sign and candidates.sign[position] != sign:
                flip(candidates, chain.neighbourhood, position)
                if needs_refresh(candidates):
                    _refresh(chain)
    chain.blocks_work += focus.work + candidates.flips * update_work(candidates)


@entry
def advance_collapsed(chain: CollapsedChain, iterations: int) -> int:
    """Run up to `iterations`, and return how many ran before more room was needed."""
    model, state, candidates, trace = chain.model, chain.state, chain.candidates, chain.trace
    subset, members = candidates.subset, candidates.members
    redrawn = model.slab.drawn or model.latent
    for done in range(iterations):
        if not _prepare(chain, redrawn):
            return done
        if state.draw_g:
            _redraw_g(chain)
        _move(chain)
        if chain.run_rounds:
            _focus(chain)
        _jump(chain)
        tally_iteration(
            chain.tally,
            candidates,
            chain.neighbourhood,
            trace.batches[trace.batch],
            chain.phase == 0,
        )
        _next_phase(chain, redrawn)
        if redrawn or wants_draw(trace):
            factorise_members(candidates)
            update_residual(model, state, subset)
            draw_parameters(model, state, subset, chain.rng if redrawn else chain.draw_rng)
            if wants_draw(trace):
                keep_parameters(trace, state, subset)
        if redrawn:
            chain.scan_work += (
                30.0 * candidates.width
                + model.latent * (40.0 + candidates.size) * model.columns.rows
            )
        for slot in range(candidates.size):
            mean = subset.mean[slot] if redrawn else candidates.score[members[slot]]
            trace.totals[candidates.column[members[slot]]] += mean * state.noise.shrinkage
        add_scalar_totals(trace, candidates.residual / state.noise.share, state.intercept)
        if state.draw_background:
            trace.totals[trace.totals.shape[0] - 3] += 1.0 / (
                1.0 + 1.0 / state.noise.background_ratio
            )
        if model.latent:
            draw_latent(model, state, subset, chain.rng)
        for slot in range(candidates.size if redrawn else 0):
            precision = subset.precision[slot] * state.noise.share
            candidates.precision[members[slot]] = bounded_precision(precision)
        end_iteration(trace)
    return iterations
