"""Switch terms in and out. Every move is its own reverse, and none breaks heredity."""

import math

from ...compiler import Indices, inline, kernel
from ..model.inclusion import NEVER
from ..numerics.random import uniform
from .coefficients import propose_coefficients, rescore, take_proposal
from .factor import log_factor, set_row
from .state import TermChain, product_with

_CEILING = 0.97  # always switching at even odds would make a scan periodic


@kernel
def switch(chain: TermChain, term: int) -> None:
    """Change whether a term is in, for the move under way."""
    parents, change = chain.model.parents, 1 - 2 * int(chain.inside[term])
    chain.inside[term], chain.count = int(change > 0), chain.count + change
    for item in range(parents.starts[term], parents.starts[term + 1]):
        chain.children[parents.items[item]] += change
    chain.switched[chain.switches] = term
    chain.switches += 1


@kernel
def switch_with_ancestors(chain: TermChain, term: int) -> float:
    """Add a term with the ancestors that it lacks; or drop it, and each idle one by a coin.

    Returns the log ratio of the chance of undoing that to the chance of doing it.
    """
    ancestors, coins, adding = chain.model.ancestors, 0, not chain.inside[term]
    if chain.children[term]:
        return NEVER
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
def _keeps_heredity(chain: TermChain) -> bool:
    parents, kept = chain.model.parents, True
    for place in range(chain.switches):
        term = chain.switched[place]
        kept &= chain.inside[term] > 0 or chain.children[term] == 0
        for item in range(parents.starts[term], parents.starts[term + 1]):
            kept &= chain.inside[term] <= chain.inside[parents.items[item]]
    return kept


@inline
def _put_leaving_last(chain: TermChain) -> None:
    """Reorder the slots, which no move depends on, and set `staying`."""
    slots, first, staying, leaving = chain.slots, chain.size, 0, 0
    for slot in range(chain.size):
        if chain.inside[chain.model.owners[slots[slot]]]:
            first = staying if leaving and staying < first else first
            slots[staying], staying = slots[slot], staying + 1
        else:
            chain.spare_slots[leaving], leaving = slots[slot], leaving + 1
    for place in range(leaving):
        slots[staying + place] = chain.spare_slots[place]
    for slot in range(first, chain.size):
        set_row(chain, slot, 0, 0)
    chain.staying = staying


@inline
def _add_entering(chain: TermChain, term: int) -> bool:
    """Give a term slots after all the others, with any local factor from its prior."""
    model, members = chain.model, chain.model.members
    if chain.end + members.starts[term + 1] - members.starts[term] > chain.slots.shape[0]:
        chain.crowded = True
        return False
    if model.slab.draw_local_prior:
        chain.local[term] = model.slab.draw_local_prior(chain.rng)
    for item in range(members.starts[term], members.starts[term + 1]):
        chain.slots[chain.end] = column = members.items[item]
        if not model.normal:
            chain.cross[column] = product_with(chain, column, chain.pull[chain.now])
        chain.end += 1
        if not set_row(chain, chain.end - 1, chain.staying, chain.size):
            return False
    return True


@kernel
def weigh_move(chain: TermChain, count: int) -> float:
    """Return the log ratio for the switches made so far, from a model of `count` terms."""
    model, log_ratio = chain.model, 0.0
    if not _keeps_heredity(chain):
        return NEVER
    _put_leaving_last(chain)
    chain.end = chain.size
    for place in range(chain.switches):
        term = chain.switched[place]
        if chain.inside[term] > chain.held[term]:
            chain.held[term] = 1  # as it may be listed again
            if not _add_entering(chain, term):
                return NEVER
    for fewer in range(count, chain.count):
        log_ratio += model.size_log_odds[fewer]
    for fewer in range(chain.count, count):
        log_ratio -= model.size_log_odds[fewer]
    log_ratio += log_factor(chain, chain.size, chain.end) - log_factor(
        chain, chain.staying, chain.size
    )
    log_ratio += 0.0 if model.normal else propose_coefficients(chain)
    return NEVER if math.isnan(log_ratio) else log_ratio  # the likelihood may overflow


@kernel
def settle(chain: TermChain, log_ratio: float) -> None:
    """Accept the move that has been weighed, or undo its switches."""
    switches, leaving = chain.switches, chain.size - chain.staying
    if log_ratio > NEVER / 8 and math.log(uniform(chain.rng) / _CEILING) < (
        log_ratio if log_ratio < 0.0 else 0.0
    ):
        if not chain.model.normal:
            take_proposal(chain, chain.end)
        chain.size = chain.end - leaving
        for slot in range(chain.staying, chain.size if leaving else 0):
            chain.slots[slot] = chain.slots[slot + leaving]
            set_row(chain, slot, 0, 0)
        if not chain.model.normal:
            rescore(chain)
    else:
        for place in range(switches):
            chain.switches = place
            switch(chain, chain.switched[place])
    for place in range(switches):
        chain.held[chain.switched[place]] = chain.inside[chain.switched[place]]
    chain.switches, chain.work = 0, chain.work + 50.0


@kernel
def try_together(chain: TermChain, terms: Indices, with_ancestors: bool) -> float:
    """Offer to switch these terms, in this order or its reverse; return the chance of that."""
    count, log_ratio, last = chain.count, 0.0, (terms.shape[0] - 1) * int(uniform(chain.rng) < 0.5)
    for place in range(terms.shape[0]):
        if with_ancestors:
            log_ratio += switch_with_ancestors(chain, terms[abs(last - place)])
        else:
            switch(chain, terms[place])
    # The scan has just offered a term on its own.
    log_ratio += weigh_move(chain, count) if log_ratio > NEVER / 8 and chain.switches > 1 else NEVER
    settle(chain, log_ratio)
    return math.exp(log_ratio) if log_ratio < 0.0 else 1.0
