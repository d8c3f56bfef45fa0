"""Weigh a move of either kind and decide it; and the moves that switch several terms at once."""

import math

from ...compiler import inline, kernel
from ..model.inclusion import NEVER
from ..numerics.random import uniform
from .cheap import propose_cheaply, take_cheap_proposal
from .factor import starts_term, tangent_log_factor
from .fits import take_trial
from .shifted import propose_shifted
from .state import CHEAP, GAIN, SHIFTED, Chain
from .switches import commit, lay_out, switch, switch_with_ancestors, undo

EAGERNESS = 2.0  # a move is proposed this many times as often as its rough odds would accept it
LEAST_OFFER = 1 / 64  # of a move that seems hopeless, where it costs little to make sure
_CEILING = 0.97  # always switching at even odds would make a scan periodic
_SHIFTED_JUMPS = (0.3, 0.8)  # their share, if the factor must be built for them and if it is kept
_MOST_GAIN = 100.0  # in squared SDs of a coefficient given the others
_TOGETHER = 0.15  # of the pairs that are both in or both out, which are offered the reverse


@inline
def capped_exp(log_odds: float) -> float:
    """Return odds that are safe to add and to divide by."""
    return math.exp(-64.0 if log_odds < -64.0 else log_odds if log_odds < 64.0 else 64.0)


@inline
def offer(rough_odds: float, least: float) -> float:
    """Return the chance that a move is proposed."""
    chance = EAGERNESS * rough_odds + least
    return chance if chance < 1.0 else 1.0


@kernel
def propose(chain: Chain, kind: int) -> float:
    """Propose the coefficients of a move, and return its log ratio but for the prior on models."""
    log_ratio = propose_cheaply(chain) if kind == CHEAP else propose_shifted(chain)
    return NEVER if math.isnan(log_ratio) else log_ratio  # the likelihood may overflow


@inline
def _count_gain(chain: Chain, kind: int) -> None:
    """Credit a switch by the size of its coefficients, since a small one is soon undone."""
    tuning, entered = chain.tuning, chain.coef if kind == CHEAP else chain.trial
    for place in range(chain.leavers + chain.end - chain.size):
        slot = chain.leaving[place] if place < chain.leavers else chain.size + place - chain.leavers
        column, value = chain.slots[slot], chain.coef[slot] if slot < chain.size else entered[slot]
        size = tuning.tangent.information[column] * value * value
        need = tuning.needs[chain.posterior.owners[column]]
        chain.counts[GAIN, kind] += need * (size if size < _MOST_GAIN else _MOST_GAIN)


@kernel
def decide(chain: Chain, kind: int, ratio: float) -> bool:
    """Accept the move under way by its Metropolis–Hastings ratio, or undo it."""
    if not uniform(chain.rng) < _CEILING * (ratio if ratio < 1.0 else 1.0):
        undo(chain)
        return False
    if not chain.posterior.normal:
        _count_gain(chain, kind)
        if kind == CHEAP:
            take_cheap_proposal(chain)
        else:
            take_trial(chain)
    commit(chain, kind)
    return True


@kernel
def try_switches(chain: Chain, kind: int, log_ratio: float, least: float) -> None:
    """Offer the switches that have been made, given the log ratio of choosing them.

    The tangent model screens a shifted move, but lets it through with at least this chance.
    """
    log_ratio += lay_out(chain)
    log_rough = log_ratio
    if kind == SHIFTED and log_ratio > NEVER / 8:
        log_rough += tangent_log_factor(chain)
    if not log_rough > NEVER / 8:
        undo(chain)
    elif chain.posterior.normal:
        decide(chain, kind, capped_exp(log_rough))
    elif kind == CHEAP:
        decide(chain, kind, capped_exp(log_ratio + propose(chain, kind)))
    else:
        rough = capped_exp(log_rough)
        forward, back = offer(rough, least), offer(1.0 / rough, least)
        if uniform(chain.rng) < forward:
            decide(chain, kind, capped_exp(log_ratio + propose(chain, kind)) * back / forward)
        else:
            undo(chain)


@inline
def try_with_ancestors(chain: Chain, term: int, kind: int) -> None:
    """Offer a term its switch along with the terms that it requires."""
    if not chain.children[term]:
        log_ratio = switch_with_ancestors(chain, term)
        if chain.switches > 1:
            try_switches(chain, kind, log_ratio, LEAST_OFFER / 4)
        else:  # the scan offers that
            undo(chain)


@kernel
def try_swaps(chain: Chain, kind: int, turn: int) -> None:
    """Take the next pairs of rivals in turn, and offer a swap where just one of them is in."""
    rivals, pairs = chain.tuning.rivals, chain.tuning.rivals.shape[0] // 2
    count = chain.tuning.cheap_swaps if kind == CHEAP else chain.tuning.shifted_swaps
    place = turn * count % pairs if count else 0
    for _ in range(count):
        one, other = rivals[2 * place], rivals[2 * place + 1]
        place = place + 1 if place + 1 < pairs else 0
        apart = chain.inside[one] != chain.inside[other]
        if apart or (kind == SHIFTED and uniform(chain.rng) < _TOGETHER):
            switch(chain, one)
            switch(chain, other)
            try_switches(chain, kind, 0.0, LEAST_OFFER / 4)
    chain.work += 3.0 * count


@kernel
def try_jump(chain: Chain) -> None:
    """Offer the other side of a pair of modes, in which first columns stand for their terms."""
    proposal, owners = chain.jumper.proposal, chain.posterior.owners
    present, proposed = proposal.present, proposal.proposed
    if chain.count >= present.columns.shape[0]:
        return
    present.size = staying = 0
    for slot in range(chain.size):
        if starts_term(chain, slot) and chain.slots[slot] < owners.shape[0] - 1:
            present.columns[present.size] = chain.slots[slot]
            present.size += 1
    log_ratio = chain.jumper.propose(chain.rng)
    if log_ratio < NEVER / 8:
        return
    for place in range(present.size):
        if staying < proposal.staying and proposed.columns[staying] == present.columns[place]:
            staying += 1
        else:
            switch(chain, owners[present.columns[place]])
    for place in range(staying, proposed.size):
        switch(chain, owners[proposed.columns[place]])
    shifted = (
        chain.posterior.normal or uniform(chain.rng) < _SHIFTED_JUMPS[int(chain.tuning.coupled)]
    )
    kind = SHIFTED if shifted else CHEAP
    gain = chain.counts[GAIN, kind]
    try_switches(chain, kind, log_ratio, 1.0)
    chain.counts[GAIN, kind] = gain  # jumps are no part of the mix
