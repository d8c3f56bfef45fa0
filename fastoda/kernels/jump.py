"""Propose a jump between two modes, for an exact Metropolis–Hastings step.

A pair of modes has two sides: the predictors that only one has, and those that only the other has.
Each of them is a slot, which a close rival may fill instead. A model with one predictor in each
slot of one side, and none in the other's, is offered the reverse. The rest of it stays as it is.
"""

import math
from collections.abc import Callable

from ..compiler import Bytes, Indices, Matrix, Struct, Vector, hook, inline, kernel
from .model.columns import Columns, load_column
from .model.inclusion import NEVER
from .model.subset import Subset, draw_coefficients, factorise
from .numerics.linalg import add_scaled, clear, dot
from .numerics.random import Random, normal, uniform


class Jumps(Struct):
    """The pairs of modes and the prior, shared by all chains. Pair i has sides 2i and 2i + 1."""

    cumulative: Vector  # each pair's share of the attempts
    side_starts: Indices  # the slots of each side
    slot_starts: Indices  # the entries of each slot
    predictors: Indices  # by entry; none is twice in a pair
    chances: Vector  # by entry: of being the one to fill its slot
    log_odds: Vector
    size_log_odds: Vector


class Model(Struct):
    """A chain's model. Coefficients matter only to a jump that proposes them."""

    size: int
    columns: Indices
    coef: Vector
    intercept: float


class Proposal(Struct):
    """One chain's attempt. The proposed model has those that stay first, in their present order."""

    jumps: Jumps
    present: Model
    proposed: Model
    staying: int
    side: int  # that the proposed model is on
    fitted_change: Vector  # in β₀ + Xβ, if coefficients are proposed
    marks: Bytes  # work space, by column


class Jumper(Struct):
    """What a sampler needs to jump. Without modes to jump between, its rate is zero."""

    rate: float  # attempts in an iteration, on average
    work: float  # of one
    proposal: Proposal
    # Fills in `proposed` from `present`. Returns the log of the ratio of priors on models and of
    # proposals, and of likelihoods too if it proposes coefficients; or NEVER.
    propose: Callable[[Random], float]
    with_coefficients: bool


@inline
def _occupancy(proposal: Proposal, side: int, wanted: int) -> float:
    """Return the log chance of the members of a side, if each slot has this many; or NEVER."""
    jumps, log_chance = proposal.jumps, 0.0
    for slot in range(jumps.side_starts[side], jumps.side_starts[side + 1]):
        count = 0
        for entry in range(jumps.slot_starts[slot], jumps.slot_starts[slot + 1]):
            if proposal.marks[jumps.predictors[entry]]:
                count, log_chance = count + 1, log_chance + math.log(jumps.chances[entry])
        if count != wanted:
            return NEVER
    return log_chance


@inline
def _cross_over(proposal: Proposal, leaving: int, rng: Random) -> float:
    """Propose the other side, and return its log prior odds over its chance of being proposed."""
    jumps, present, proposed = proposal.jumps, proposal.present, proposal.proposed
    first, last = jumps.side_starts[leaving], jumps.side_starts[leaving + 1]
    for entry in range(jumps.slot_starts[first], jumps.slot_starts[last]):
        proposal.marks[jumps.predictors[entry]] = 0
    size, log_ratio = 0, 0.0
    for place in range(present.size):
        proposed.columns[size] = column = present.columns[place]
        size += int(proposal.marks[column])
        log_ratio -= 0.0 if proposal.marks[column] else jumps.log_odds[column]
    proposal.staying, proposal.side = size, leaving ^ 1
    for slot in range(jumps.side_starts[proposal.side], jumps.side_starts[proposal.side + 1]):
        if size + 1 >= proposed.columns.shape[0]:
            return NEVER
        entry, target = jumps.slot_starts[slot], uniform(rng)
        while target > jumps.chances[entry] and entry + 1 < jumps.slot_starts[slot + 1]:
            entry, target = entry + 1, target - jumps.chances[entry]
        proposed.columns[size] = column = jumps.predictors[entry]
        size, log_ratio = (
            size + 1,
            log_ratio + jumps.log_odds[column] - math.log(jumps.chances[entry]),
        )
    proposed.size = size
    for smaller in range(present.size, size):
        log_ratio += jumps.size_log_odds[smaller]
    for smaller in range(size, present.size):
        log_ratio -= jumps.size_log_odds[smaller]
    return log_ratio


@kernel
def _propose_model(proposal: Proposal, rng: Random) -> float:
    present, target, pair, log_ratio = proposal.present, uniform(rng), 0, NEVER
    while proposal.jumps.cumulative[pair] < target:
        pair += 1
    for place in range(present.size):
        proposal.marks[present.columns[place]] = 1
    for side in range(2 * pair, 2 * pair + 2):
        back = _occupancy(proposal, side, 1) + _occupancy(proposal, side ^ 1, 0)
        if back > NEVER / 2:
            log_ratio = back + _cross_over(proposal, side, rng)
            break
    for place in range(present.size):
        proposal.marks[present.columns[place]] = 0
    return log_ratio


@hook
def propose_model(proposal: Proposal, rng: Random) -> float:
    """Propose a model alone, for a sampler that can integrate its coefficients out."""
    return _propose_model(proposal, rng)


class Linearised(Struct):
    """One chain's means of proposing coefficients, from a normal likelihood that fits each mode."""

    proposal: Proposal
    columns: Columns
    intercept: bool
    precision: Vector  # by column: of a normal that stands in for the slab
    side_modes: Indices  # by side: its row in the next two
    root_weights: Matrix
    responses: Matrix
    log_likelihood: Callable[[Vector], float]  # of β₀ + Xβ
    # Work space.
    subset: Subset
    weighted: Matrix  # a row for each member, and one for the response
    means: Vector
    fitted: Vector


@inline
def _weigh_row(work: Linearised, slot: int, values: Vector, roots: Vector, weight: float) -> None:
    """Centre and weight a column or the response, and keep its weighted mean."""
    rows, target, mean = work.columns.rows, work.weighted[slot], 0.0
    for row in range(rows):
        target[row] = values[row] * roots[row]
    if work.intercept:
        mean = dot(target, roots, rows) / weight
        add_scaled(target, -mean, roots, rows)
    work.means[slot] = mean


@kernel
def _log_importance(work: Linearised, model: Model, side: int, drawing: bool, rng: Random) -> float:
    """Return the log likelihood over the proposal's density, at given or fresh coefficients."""
    subset, size, rows, mode = work.subset, model.size, work.columns.rows, work.side_modes[side]
    roots, weighted, fitted, factor = (
        work.root_weights[mode],
        work.weighted,
        work.fitted,
        subset.factor,
    )
    weight, subset.size = dot(roots, roots, rows), size
    _weigh_row(work, size, work.responses[mode], roots, weight)
    for slot in range(size):
        load_column(work.columns, model.columns[slot], fitted)
        _weigh_row(work, slot, fitted, roots, weight)
        subset.precision[slot] = work.precision[model.columns[slot]]
    for slot in range(size):
        for other in range(slot, size + 1):
            factor[slot, other] = dot(weighted[slot], weighted[other], rows)
    factorise(subset)
    if drawing:
        draw_coefficients(subset, rng, 1.0)
        for slot in range(size):
            model.coef[slot] = subset.draw[slot]
    log_density, centre = -0.5 * math.log(2.0 * math.pi) * size, work.means[size]
    for slot in range(size):
        z = model.coef[slot] / subset.scales[slot] - factor[slot, size]
        for other in range(slot + 1, size):
            z += factor[slot, other] * model.coef[other]
        log_density -= 0.5 * z * z + math.log(subset.scales[slot])
        centre -= work.means[slot] * model.coef[slot]
    if work.intercept:
        if drawing:
            model.intercept = centre + normal(rng) / math.sqrt(weight)
        gap = model.intercept - centre
        log_density += 0.5 * math.log(weight) - 0.5 * weight * gap * gap
    clear(fitted, rows)
    for slot in range(size):
        load_column(work.columns, model.columns[slot], weighted[0])
        add_scaled(fitted, model.coef[slot], weighted[0], rows)
    for row in range(rows):
        fitted[row] += model.intercept
    return work.log_likelihood(fitted) - log_density


@hook
def propose_with_coefficients(work: Linearised, rng: Random) -> float:
    """Propose a model and all its coefficients, with any latent variables integrated out."""
    proposal, rows = work.proposal, work.columns.rows
    log_ratio, change = _propose_model(proposal, rng), proposal.fitted_change
    if log_ratio < NEVER / 8:
        return NEVER
    clear(change, rows)
    log_ratio -= _log_importance(work, proposal.present, proposal.side ^ 1, False, rng)
    add_scaled(change, -1.0, work.fitted, rows)
    log_ratio += _log_importance(work, proposal.proposed, proposal.side, True, rng)
    add_scaled(change, 1.0, work.fitted, rows)
    return log_ratio


@inline
def count_attempts(jumper: Jumper, rng: Random) -> int:
    """Draw how many jumps to attempt in this iteration."""
    return int(jumper.rate + uniform(rng)) if jumper.rate > 0.0 else 0


@inline
def can_jump(jumper: Jumper, size: int) -> bool:
    """Say whether a model is small enough to jump from, as any that is proposed must be too."""
    return size < jumper.proposal.present.columns.shape[0]
