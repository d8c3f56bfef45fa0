"""One iteration: the parameters, the coefficients, a scan, and the moves that exchange members.

Each starts by deriving its work arrays from the model, so a checkpoint needs none of them.
"""

import math

from ...compiler import Struct, Vector, entry, inline
from ..collapsed.blocks import Blocks, BlockWork
from ..collapsed.candidates import factorise_members, fill_gram_row
from ..collapsed.mode_pairs import Jumper, can_jump, count_attempts
from ..collapsed.moves import shuffle_members
from ..collapsed.working_set import arrange, invite
from ..model.inclusion import NEVER, BetaPrior, draw_inclusion_odds
from ..model.slab import SlabModel, draw_precisions, precision_if_out
from ..model.subset import Subset
from ..numerics.random import Random, uniform
from ..output.trace import Trace, end_iteration, has_room, keep_draw, wants_draw
from .births import scan_births
from .coefficients import stretch, walk
from .exchanges import Exchange, try_block, try_jump, try_swap
from .profiles import Profiles, scan_profiles
from .state import (
    Fitted,
    evaluate,
    fill_entries,
    refresh_if_needed,
    score_all,
    set_fit,
    stage_neighbour,
)

_SHORT_STEPS = 0.1  # of the walks, which try any scale down to e⁻¹⁰ in case the tuning is far off


class InformedChain(Struct):
    """One chain's state. Its totals are the coefficients, and last the intercept."""

    fitted: Fitted
    slab: SlabModel
    inclusion: BetaPrior
    shared: float  # the slab's shared factor
    rng: Random
    trace: Trace
    exchange: Exchange
    profiles: Profiles
    estimates: Vector  # of the PIPs, by position
    reach: float  # of a walk, on average
    walks: int  # in an iteration
    tried: int  # walks since the sampler last cleared these two
    accepted: int
    swap_rate: float
    focus: int  # the leading positions, which get more rounds; a multiple of LANES
    rounds: int  # of those, in an iteration
    blocks: Blocks
    block_work: BlockWork
    jumper: Jumper
    cycle: int  # iterations from one invitation to the next
    phase: int  # the neighbourhood moves only in phase 0; then its members are held in
    started: bool  # false until the candidates have been filled in
    needed_width: int  # set when the chain stops for want of room


@inline
def _rearrange(chain: InformedChain) -> bool:
    """Bring the neighbourhood up to date; false if it needs more room first."""
    fitted = chain.fitted
    candidates, neighbourhood, first = (
        fitted.candidates,
        fitted.neighbourhood,
        fitted.tangent.core.shape[0],
    )
    rearranging = (
        chain.phase < 2 or not chain.started
    ) and neighbourhood.working_set.outside.shape[0] > 0
    if rearranging and chain.phase > 0:
        neighbourhood.waiting = 0
    width = invite(neighbourhood, candidates, chain.rng) if rearranging else candidates.width
    if width > candidates.column.shape[0] or not has_room(chain.trace, width):
        chain.needed_width = width
        return False
    if rearranging:
        arrange(neighbourhood, candidates, width)
        for position in range(first, first + neighbourhood.size):
            stage_neighbour(fitted, position)
    for slot in range(candidates.size):
        if not chain.started:
            fill_gram_row(fitted, candidates, candidates.members[slot], candidates.rows[slot])
        elif rearranging:
            fill_entries(fitted, candidates.members[slot], first, candidates.rows[slot])
    chain.started = True
    return True


@inline
def _list_members(fitted: Fitted) -> Subset:
    candidates = fitted.candidates
    subset = candidates.subset
    subset.size = candidates.size
    for slot in range(candidates.size):
        subset.columns[slot] = column = candidates.column[candidates.members[slot]]
        subset.draw[slot] = fitted.coef[column]
    return subset


@inline
def _draw_parameters(chain: InformedChain) -> None:
    """Draw the likelihood's parameter and every λ_j, and derive all else afresh."""
    fitted, slab = chain.fitted, chain.slab
    candidates, response, tangent = fitted.candidates, fitted.response, fitted.tangent
    working_set = fitted.neighbourhood.working_set
    set_fit(fitted, fitted.now, -1)
    if response.draw_parameter:
        eta = fitted.eta[fitted.now]
        fitted.parameter = response.draw_parameter(eta, fitted.parameter, fitted.slope, chain.rng)
        fitted.work += 3.0 * response.row_work * eta.shape[0]
    change = (tangent.parameter / fitted.parameter) ** response.curvature_power
    fitted.variance = tangent.variance * change
    subset = _list_members(fitted)
    chain.shared = draw_precisions(slab, subset, 1.0, chain.shared, chain.rng)
    for position in range(working_set.core_width + fitted.neighbourhood.size):
        if working_set.core.shape[0] <= position < working_set.core_width:
            continue
        column = candidates.column[position]
        if candidates.sign[position] > 0.0:
            precision = subset.precision[candidates.slot[position]] * fitted.variance
        else:
            precision = precision_if_out(slab, chain.shared, chain.rng, column) * fitted.variance
        held = chain.phase > 0 and position >= working_set.core_width
        candidates.precision[position] = precision
        candidates.base[position] = (
            -NEVER if held else working_set.base[column] + 0.5 * math.log(precision)
        )
    fitted.work += candidates.width * (30.0 if slab.drawn else 10.0)
    candidates.drift, fitted.active = math.inf, candidates.width
    refresh_if_needed(fitted)
    evaluate(fitted, fitted.now)


@inline
def _move_coefficients(chain: InformedChain) -> None:
    for _ in range(chain.walks):
        usual = uniform(chain.rng) > _SHORT_STEPS
        spread = uniform(chain.rng)
        reach = chain.reach * (0.5 + spread) if usual else math.exp(-10.0 * spread)
        accepted = walk(chain.fitted, chain.rng, reach if reach < 1.0 else 1.0)
        chain.tried, chain.accepted = (
            chain.tried + int(usual),
            chain.accepted + int(usual and accepted),
        )
    stretch(chain.fitted, chain.rng)


@inline
def _scan(chain: InformedChain, whole: bool) -> None:
    """Scan, and tally. Those outside the core are tallied once, for the whole cycle."""
    candidates, neighbourhood = chain.fitted.candidates, chain.fitted.neighbourhood
    sums, first = chain.trace.batches[chain.trace.batch], neighbourhood.working_set.core_width
    scan_births(chain.fitted, chain.rng, chain.estimates)
    scan_profiles(chain.fitted, chain.profiles, chain.rng, chain.estimates)
    for position in range(neighbourhood.working_set.core.shape[0] if whole else chain.focus):
        scans = 1 + chain.rounds if position < chain.focus else 1
        sums[candidates.column[position]] += chain.estimates[position] / scans
    for position in range(first, first + (neighbourhood.size if whole and chain.phase == 0 else 0)):
        sums[candidates.column[position]] += chain.cycle * chain.estimates[position]


@inline
def _exchange(chain: InformedChain, whole: bool) -> None:
    fitted, exchange, rng = chain.fitted, chain.exchange, chain.rng
    score_all(fitted, fitted.now)
    for turn in range(
        int(shuffle_members(fitted.candidates, rng) * chain.swap_rate + uniform(rng))
    ):
        try_swap(fitted, exchange, rng, fitted.candidates.turns[turn])
    for _ in range(int(chain.blocks.visits + uniform(rng)) if whole else 0):
        try_block(fitted, exchange, chain.blocks, chain.block_work, rng)
    for _ in range(count_attempts(chain.jumper, rng) if whole else 0):
        if can_jump(chain.jumper, fitted.candidates.size):
            try_jump(fitted, exchange, chain.jumper, rng)


@inline
def _narrow(chain: InformedChain) -> None:
    """Hold all but the focus as they are, until the next iteration derives their odds afresh."""
    candidates = chain.fitted.candidates
    for position in range(chain.focus, candidates.width):
        candidates.base[position] = -NEVER * candidates.sign[position]
        candidates.score[position] = candidates.cross[position] = 0.0
    chain.fitted.active = chain.focus
    factorise_members(candidates)


@inline
def _record(chain: InformedChain) -> None:
    fitted, trace, subset = chain.fitted, chain.trace, _list_members(chain.fitted)
    for slot in range(subset.size):
        trace.totals[subset.columns[slot]] += subset.draw[slot]
    trace.totals[trace.totals.shape[0] - 1] += fitted.intercept
    odds = (
        draw_inclusion_odds(chain.inclusion, subset.size, chain.rng)
        if chain.inclusion.a > 0.0
        else 1.0
    )
    if wants_draw(trace):
        scalars = trace.scalars[keep_draw(trace, subset.columns, subset.draw, subset.size)]
        scalars[0], scalars[1] = fitted.intercept, fitted.parameter
        scalars[2], scalars[3] = 1.0 / (1.0 + 1.0 / odds), chain.shared
    end_iteration(trace)


@entry
def advance_informed(chain: InformedChain, iterations: int) -> int:
    """Run up to `iterations`, and return how many ran before more room was needed."""
    for done in range(iterations):
        if not _rearrange(chain):
            return done
        _draw_parameters(chain)
        for turn in range(1 + chain.rounds):
            if turn:
                _narrow(chain)
            _move_coefficients(chain)
            _scan(chain, turn == 0)
            _exchange(chain, turn == 0)
        _record(chain)
        chain.phase = chain.phase + 1 if chain.phase + 1 < chain.cycle else 0
    return iterations
