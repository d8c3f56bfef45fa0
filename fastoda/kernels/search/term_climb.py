"""Climb to a mode by whole terms, keeping heredity, on a chain of the general sampler."""

from ...compiler import Indices, Struct, Vector, entry, kernel
from ..general.factor import complete_factor, log_fit, tangent_log_factor
from ..general.state import SHIFTED, Chain
from ..general.switches import commit, lay_out, switch, undo
from ..model.inclusion import NEVER

_GAIN = 1e-3  # in log weight; less is rounding, or a tie between equal terms
_MOST_STEPS = 500  # lest rounding make a climb circle


class TermClimb(Struct):
    """The terms in reach, and what a climb finds."""

    chain: Chain
    free: Indices
    start_weight: float
    log_weight: float
    drop_odds: Vector  # by place in `free`, for those that are in


@kernel
def _weigh_switch(chain: Chain, term: int) -> float:
    """Lay out a term's switch, with any ancestors that it lacks, and return the gain."""
    ancestors = chain.posterior.ancestors
    switch(chain, term)
    for item in range(ancestors.starts[term], ancestors.starts[term + 1]):
        if not chain.inside[ancestors.items[item]]:
            switch(chain, ancestors.items[item])
    gain = lay_out(chain)
    return gain + tangent_log_factor(chain) if gain > NEVER / 8 else NEVER


@kernel
def _take(climb: TermClimb, term: int) -> None:
    """Switch a term, unless the model cannot have it."""
    gain = _weigh_switch(climb.chain, term)
    if gain > NEVER / 8:
        commit(climb.chain, SHIFTED)
        climb.log_weight += gain
    else:
        undo(climb.chain)


@kernel
def _best_step(climb: TermClimb, adding: bool, least: float) -> int:
    """Find the term that gains most by a switch, if over `least`; or −1."""
    chain, best = climb.chain, -1
    for place in range(climb.free.shape[0]):
        term = climb.free[place]
        if not (adding and chain.inside[term]):
            gain = climb.drop_odds[place] = _weigh_switch(chain, term)
            undo(chain)
            if gain > least:
                best, least = term, gain
    return best


@entry
def climb_terms(climb: TermClimb, start: Indices, crowd: int, steps: int) -> None:
    """Start from what a model can hold of these terms, add up to `crowd` columns, and climb."""
    chain = climb.chain
    for slot in range(chain.size):
        term = chain.posterior.owners[chain.slots[slot]]
        chain.inside[term], chain.children[term], chain.slot_of[chain.slots[slot]] = 0, 0, -1
    chain.size = chain.end = chain.count = chain.factor.built = 0
    climb.log_weight = log_fit(chain, 0, 0)
    for place in range(start.shape[0]):
        if not chain.inside[start[place]]:
            _take(climb, start[place])
    climb.start_weight = climb.log_weight
    while chain.size < crowd:
        term = _best_step(climb, True, NEVER / 8)
        if term < 0:
            break
        _take(climb, term)
    for _ in range(steps if steps < _MOST_STEPS else _MOST_STEPS):
        term = _best_step(climb, False, _GAIN)
        if term < 0:
            break
        _take(climb, term)
    complete_factor(chain)
