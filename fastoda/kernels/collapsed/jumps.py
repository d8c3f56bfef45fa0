"""The collapsed chain's jumps between modes. All their predictors are in the core."""

import math

from ...compiler import inline, kernel
from ..model.inclusion import NEVER
from ..model.marginal import log_marginal
from ..model.regression import Parameters, Regression, update_residual
from ..numerics.random import Random, uniform
from .candidates import Candidates, factorise_in_order, factorise_members, fill_gram_row
from .flips import flip
from .mode_pairs import Jumper, Proposal, propose_jump
from .working_set import Neighbourhood


@kernel
def _order_by_staying(candidates: Candidates, proposal: Proposal) -> None:
    """List in `order` the slots of the members that stay, and in `turns` those that leave."""
    staying = leaving = 0
    for slot in range(candidates.size):
        column = proposal.present.columns[slot]
        if staying < proposal.staying and proposal.proposed.columns[staying] == column:
            candidates.order[staying], staying = slot, staying + 1
        else:
            candidates.turns[leaving], leaving = candidates.members[slot], leaving + 1


@kernel
def _land(candidates: Candidates, neighbourhood: Neighbourhood, proposal: Proposal) -> None:
    """Take up the proposed model. The candidates must then be refreshed."""
    for turn in range(proposal.present.size - proposal.staying):
        flip(candidates, neighbourhood, candidates.turns[turn])
    for place in range(proposal.staying, proposal.proposed.size):
        position = neighbourhood.working_set.positions[proposal.proposed.columns[place]]
        flip(candidates, neighbourhood, position)
    candidates.drift = math.inf


@inline
def _log_slab_factor(model: Regression, candidates: Candidates, position: int) -> float:
    """Return a core predictor's base odds less its prior odds."""
    return candidates.base[position] - model.log_odds[candidates.column[position]]


@kernel
def jump_collapsed(
    jumper: Jumper,
    model: Regression,
    state: Parameters,
    candidates: Candidates,
    neighbourhood: Neighbourhood,
    rng: Random,
) -> None:
    """Attempt a jump, weighing both models afresh with β and σ² integrated out."""
    proposal, size, subset = jumper.proposal, candidates.size, candidates.subset
    log_ratio = propose_jump(jumper, candidates, rng)
    if log_ratio < NEVER / 8:
        return
    factorise_members(candidates)
    update_residual(model, state, subset)
    residual = state.residual
    log_ratio -= log_marginal(candidates.marginal, subset, 1.0)
    _order_by_staying(candidates, proposal)
    for turn in range(size - proposal.staying):
        log_ratio -= _log_slab_factor(model, candidates, candidates.turns[turn])
    for place in range(proposal.staying, proposal.proposed.size):  # in slots past the members'
        position = neighbourhood.working_set.positions[proposal.proposed.columns[place]]
        candidates.order[place] = slot = size + place - proposal.staying
        candidates.members[slot] = position
        fill_gram_row(neighbourhood, candidates, position, candidates.rows[slot])
        log_ratio += _log_slab_factor(model, candidates, position)
    candidates.size = proposal.proposed.size
    factorise_in_order(candidates)
    candidates.size = size
    update_residual(model, state, subset)
    log_ratio += log_marginal(candidates.marginal, subset, state.residual / residual)
    for fewer in range(candidates.size_log_odds.shape[0] if state.draw_g else 0):
        if fewer >= size and fewer >= proposal.proposed.size:
            break
        by_g = candidates.size_log_odds[fewer] - proposal.jumps.size_log_odds[fewer]
        log_ratio += by_g * (int(fewer < proposal.proposed.size) - int(fewer < size))
    if math.log(uniform(rng)) < log_ratio:
        _land(candidates, neighbourhood, proposal)
