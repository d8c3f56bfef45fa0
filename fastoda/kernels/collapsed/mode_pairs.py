"""Propose a jump between two modes, for an exact Metropolis–Hastings step.

A pair of modes has two sides: the predictors that only one has, and those that only the other has.
Each of them is a slot, which a close rival may fill instead. A model with one predictor in each
slot of one side, and none in the other's, is offered the reverse. The rest of it stays as it is.
"""

import math
from collections.abc import Callable

from ...compiler import Bytes, Indices, Struct, Vector, hook, inline
from ..model.inclusion import NEVER
from ..numerics.random import Random, uniform
from .candidates import Candidates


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
    """A chain's model."""

    size: int
    columns: Indices


class Proposal(Struct):
    """One chain's attempt. The proposed model has those that stay first, in their present order."""

    jumps: Jumps
    present: Model
    proposed: Model
    staying: int
    side: int  # that the proposed model is on
    marks: Bytes  # work space, by column


class Jumper(Struct):
    """What a sampler needs to jump. Without modes to jump between, its rate is zero."""

    rate: float  # attempts in an iteration, on average
    work: float  # of one
    proposal: Proposal
    # Fills in `proposed` from `present`. Returns the log of the ratio of priors on models and of
    # proposals; or NEVER.
    propose: Callable[[Random], float]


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


@hook
def propose_model(proposal: Proposal, rng: Random) -> float:
    """Choose a pair, and propose its other side if the model is on one."""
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


@inline
def propose_jump(jumper: Jumper, candidates: Candidates, rng: Random) -> float:
    """Propose a jump from the candidates' model, and return what `Jumper.propose` does."""
    present = jumper.proposal.present
    present.size = candidates.size
    for slot in range(candidates.size):
        present.columns[slot] = candidates.column[candidates.members[slot]]
    return jumper.propose(rng)


@inline
def count_attempts(jumper: Jumper, rng: Random) -> int:
    """Draw how many jumps to attempt in this iteration."""
    return int(jumper.rate + uniform(rng)) if jumper.rate > 0.0 else 0


@inline
def can_jump(jumper: Jumper, size: int) -> bool:
    """Say whether a model is small enough to jump from, as any that is proposed must be too."""
    return size < jumper.proposal.present.columns.shape[0]
