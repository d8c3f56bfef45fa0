"""Lay out a move that switches some terms in or out, and then make it or undo it."""

import math

from ...compiler import inline, kernel
from ..model.inclusion import NEVER
from ..numerics.random import uniform
from .factor import rotate_out
from .fits import set_precisions
from .state import SHIFTED, Chain

_BLUNT_SHARE, _BLUNT = 0.03, 0.2  # some proposals are much wider, for heavy tails
WIDE = 3  # columns, from which a term's posterior may be far from any parabola
_WIDE_BLUNT_SHARE = 0.3


@kernel
def _toggle(chain: Chain, term: int) -> None:
    parents, change = chain.posterior.parents, 1 - 2 * int(chain.inside[term])
    chain.inside[term] = int(change > 0)
    chain.count += change
    for item in range(parents.starts[term], parents.starts[term + 1]):
        chain.children[parents.items[item]] += change


@inline
def switch(chain: Chain, term: int) -> None:
    """Change whether a term is in, for the move under way. No term may be switched twice."""
    _toggle(chain, term)
    place = chain.switches
    while place > 0 and chain.switched[place - 1] > term:
        chain.switched[place] = chain.switched[place - 1]
        place -= 1
    chain.switched[place] = term
    chain.switches += 1


@kernel
def switch_with_ancestors(chain: Chain, term: int) -> float:
    """Add a term with the ancestors that it lacks; or drop it, and each idle one by a coin.

    Returns the log ratio of the chance of undoing that to the chance of doing it.
    """
    ancestors, coins, adding = chain.posterior.ancestors, 0, not chain.inside[term]
    first, stop = ancestors.starts[term], ancestors.starts[term + 1]
    for item in range(first, stop if adding else first):
        coins -= int(chain.children[ancestors.items[item]] == 0)
    switch(chain, term)
    for item in range(stop - 1, first - 1, -1):
        ancestor = ancestors.items[item]
        idle = not adding and chain.children[ancestor] == 0
        coins += int(idle)
        if (adding and not chain.inside[ancestor]) or (idle and uniform(chain.rng) < 0.5):
            switch(chain, ancestor)
    return coins * math.log(2.0)


@inline
def has_parents_in(chain: Chain, term: int) -> bool:
    """Say whether all the terms that one requires are in."""
    parents, present = chain.posterior.parents, True
    for item in range(parents.starts[term], parents.starts[term + 1]):
        present &= chain.inside[parents.items[item]] > 0
    return present


@kernel
def lay_out(chain: Chain) -> float:
    """List the slots that leave, give slots to those that enter, and return the log prior ratio.

    An entering term's local factor comes from its prior, which so cancels.
    """
    posterior, members, count, log_ratio = (
        chain.posterior,
        chain.posterior.members,
        chain.count,
        0.0,
    )
    for place in range(chain.switches - 1, -1, -1):
        term = chain.switched[place]
        if not chain.inside[term]:
            if chain.children[term]:
                return NEVER
            for item in range(members.starts[term + 1] - 1, members.starts[term] - 1, -1):
                chain.leaving[chain.leavers] = chain.slot_of[members.items[item]]
                chain.leavers += 1
            log_ratio -= posterior.log_odds[term] + posterior.size_log_odds[count]
            count += 1
    for place in range(chain.switches):
        term = chain.switched[place]
        if chain.inside[term]:
            if not has_parents_in(chain, term):
                return NEVER
            if chain.end + members.starts[term + 1] - members.starts[term] > chain.slots.shape[0]:
                chain.crowded = True
                return NEVER
            for item in range(members.starts[term], members.starts[term + 1]):
                chain.slots[chain.end] = members.items[item]
                chain.slot_of[members.items[item]] = chain.end
                chain.end += 1
            if posterior.slab.draw_local_prior:
                chain.local[term] = posterior.slab.draw_local_prior(chain.rng)
            count -= 1
            log_ratio += posterior.log_odds[term] + posterior.size_log_odds[count]
    set_precisions(chain, chain.size, chain.end)
    wide = chain.leavers >= WIDE or chain.end - chain.size >= WIDE
    blunt = uniform(chain.rng) < (_WIDE_BLUNT_SHARE if wide else _BLUNT_SHARE)
    chain.sharpness = _BLUNT if blunt else 1.0
    return log_ratio


@kernel
def undo(chain: Chain) -> None:
    """Give up the move under way."""
    for place in range(chain.switches):
        _toggle(chain, chain.switched[place])
    for slot in range(chain.size, chain.end):
        chain.slot_of[chain.slots[slot]] = -1
        chain.coef[slot] = chain.factor.whitened[slot] = 0.0  # a NaN in the padding would spread
    chain.switches, chain.leavers, chain.end = 0, 0, chain.size
    chain.work += 20.0


@kernel
def commit(chain: Chain, kind: int) -> None:
    """Close up the slots, keeping their order, so that the firmest members come to be first."""
    factor, first, size = chain.factor, chain.size, 0
    for leaver in range(chain.leavers):
        first = chain.leaving[leaver] if chain.leaving[leaver] < first else first
    size = first
    for slot in range(first, chain.end):
        column = chain.slots[slot]
        if chain.inside[chain.posterior.owners[column]]:
            chain.slots[size], chain.coef[size] = column, chain.coef[slot]
            chain.precisions[size], chain.slot_of[column] = chain.precisions[slot], size
            size += 1
        else:
            chain.slot_of[column] = -1
            if kind == SHIFTED:
                rotate_out(chain, size)
    if kind != SHIFTED and first < factor.built:
        factor.built = first
    factor.untouched = first if first < factor.untouched else factor.untouched
    chain.work += 20.0 + 1.5 * (size - first)
    chain.size = chain.end = size
    chain.switches = chain.leavers = 0
