"""Offer terms their births and deaths, and estimate their PIPs.

A term has rough odds õ, given the rest of the chain's state, and so a rough chance õ/(1 + õ). A
proposal has true odds R for its coefficients. The estimate is that chance plus a correction in
R − õ, which makes it unbiased however poor õ is.
"""

import math

import numpy as np

from ...compiler import LANES, Indices, Vector, inline, kernel, load, product
from ..model.inclusion import NEVER
from ..numerics.random import uniform
from .factor import tangent_log_factor
from .fits import proposed
from .moves import LEAST_OFFER, capped_exp, decide, offer, propose, try_with_ancestors
from .screens import screen_term, screen_tile
from .shifted import may_be_flat
from .state import CHEAP, EFFORT, SHIFTED, Chain
from .switches import WIDE, has_parents_in, lay_out, switch, undo

_FIRM = 3.0  # log odds of being in, past which a cheap death is proposed ever less often
_WIDE_OFFER = 0.25  # of its prior odds, the least chance that a wide term is offered its birth


@kernel
def _settle_flip(
    chain: Chain, kind: int, rough: float, log_odds: float, birth_offer: float, death_offer: float
) -> tuple[bool, float]:
    """Decide a birth or a death that has these rough and true odds, and estimate the PIP."""
    odds, chance = capped_exp(log_odds), rough / (1.0 + rough)
    error = (odds - rough) / (odds + rough)
    if chain.leavers:
        estimate = 1.0 - (1.0 - chance) * (1.0 - error) / death_offer
        return decide(chain, kind, birth_offer / (odds * death_offer)), estimate
    estimate = chance + error * chance / birth_offer
    return decide(chain, kind, odds * death_offer / birth_offer), estimate


@inline
def _least_birth_offer(chain: Chain, term: int, others: int) -> float:
    """Allow for a wide term's rough odds, whose error multiplies over its columns."""
    posterior = chain.posterior
    if posterior.members.starts[term + 1] - posterior.members.starts[term] < WIDE:
        return 0.0
    log_odds = posterior.log_odds[term] + posterior.size_log_odds[others]
    return _WIDE_OFFER * math.exp(log_odds) if log_odds < 0.0 else _WIDE_OFFER


@inline
def _death_offer(chain: Chain, term: int) -> float:
    """Return the chance of proposing a cheap death, by what a term's coefficients seem worth."""
    posterior, tangent, members = chain.posterior, chain.tuning.tangent, chain.posterior.members
    worth = posterior.log_odds[term] + posterior.size_log_odds[chain.count - 1] - _FIRM
    for item in range(members.starts[term], members.starts[term + 1]):
        column = members.items[item]
        if not posterior.one_sided[column]:
            information = tangent.information[column]
            worth += 0.5 * information * chain.coef[chain.slot_of[column]] ** 2
            worth -= 0.5 * math.log(1.0 + information / tangent.precision[term]) * (worth > 0.0)
    return LEAST_OFFER + (1.0 - LEAST_OFFER) / (1.0 + worth * worth) if worth > 0.0 else 1.0


@kernel
def _cheap_birth(chain: Chain, term: int, rough: float, birth_offer: float) -> tuple[bool, float]:
    switch(chain, term)
    log_odds = lay_out(chain)
    if log_odds < NEVER / 8:
        undo(chain)
        return False, 0.0
    log_odds += propose(chain, CHEAP)
    death_offer = _death_offer(chain, term) if log_odds > NEVER / 8 else 1.0
    return _settle_flip(chain, CHEAP, rough, log_odds, birth_offer, death_offer)


@kernel
def _cheap_flip(chain: Chain, term: int) -> tuple[bool, float]:
    """Offer any term its switch. Say whether it was made, and estimate the PIP."""
    if not chain.inside[term]:
        if not has_parents_in(chain, term):
            return False, 0.0
        rough = screen_term(chain, chain.now, term)
        birth_offer = offer(rough, _least_birth_offer(chain, term, chain.count))
        if uniform(chain.rng) < birth_offer:
            return _cheap_birth(chain, term, rough, birth_offer)
        return False, rough / (1.0 + rough)
    death_offer = _death_offer(chain, term)
    if chain.children[term] or not uniform(chain.rng) < death_offer:
        return False, 1.0
    least = _least_birth_offer(chain, term, chain.count - 1)
    switch(chain, term)
    log_odds = -lay_out(chain)
    log_odds -= propose(chain, CHEAP)
    rough = screen_term(chain, proposed(chain), term)
    return _settle_flip(chain, CHEAP, rough, log_odds, offer(rough, least), death_offer)


@inline
def _all_out(chain: Chain, terms: Indices) -> bool:
    inside = 0
    for lane in range(LANES):
        inside += int(chain.inside[terms[lane]])
    return inside == 0


@kernel
def _scan_tile(chain: Chain, tile: int, period: int, sums: Vector) -> None:
    """Visit a tile's terms, each of which stands for `period` iterations in the sums."""
    terms, plain = chain.tuning.tiles.terms[tile], chain.tuning.tiles.plain[tile]
    screened, tallied_by, stale = chain.screened, chain.tuning.tallied_by, True
    threshold, survival = uniform(chain.rng), 1.0  # one uniform decides how many are passed over
    if period > 1 and plain == (1 << LANES) - 1 and _all_out(chain, terms):
        screen_tile(chain, tile)
        stale = False
        if product(1.0 - load(screened, (2, 0), LANES)) > threshold:  # as it mostly is
            for lane in range(LANES):
                weight = period * int(tallied_by[terms[lane]] == CHEAP)
                sums[terms[lane]] += weight * np.float64(screened[1, lane])
            return
    for lane in range(LANES):
        term, moved = terms[lane], False
        if term < 0:
            break
        if chain.inside[term] or not plain >> lane & 1:
            moved, estimate = _cheap_flip(chain, term)
        else:
            if stale:
                screen_tile(chain, tile)
                stale = False
            estimate, birth_offer = np.float64(screened[1, lane]), np.float64(screened[2, lane])
            survival *= 1.0 - birth_offer
            if survival < threshold:
                threshold, survival = uniform(chain.rng), 1.0
                rough = np.float64(screened[0, lane])
                moved, estimate = _cheap_birth(chain, term, rough, birth_offer)
        stale |= moved
        if tallied_by[term] == CHEAP:
            sums[term] += period * estimate


@inline
def _shifted_flip(chain: Chain, term: int) -> float:
    """Offer a term its switch, and estimate its PIP."""
    inside = chain.inside[term] > 0
    if chain.children[term] or not has_parents_in(chain, term):
        return 1.0 if inside else 0.0
    least = _least_birth_offer(chain, term, chain.count - int(inside))
    switch(chain, term)
    sign, prior = -1.0 if inside else 1.0, lay_out(chain)
    log_rough = prior + tangent_log_factor(chain) if prior > NEVER / 8 else NEVER
    if not log_rough > NEVER / 8:
        undo(chain)
        return 1.0 if inside else 0.0
    if chain.posterior.normal:
        decide(chain, SHIFTED, capped_exp(log_rough))
        return 1.0 / (1.0 + math.exp(-sign * log_rough if sign * log_rough > -700.0 else 700.0))
    rough = capped_exp(sign * log_rough)
    last = chain.leaving[0] if inside else chain.end - 1
    if may_be_flat(chain, last):
        pivot = chain.factor.exit_pivots[0] if inside else chain.factor.pivots[last]
        least += rough * math.sqrt(pivot / chain.precisions[last])
    birth_offer, death_offer = offer(rough, least), offer(1.0 / rough, LEAST_OFFER / 4)
    if not uniform(chain.rng) < (death_offer if inside else birth_offer):
        undo(chain)
        return 1.0 if inside else rough / (1.0 + rough)
    log_odds = sign * (prior + propose(chain, SHIFTED))
    return _settle_flip(chain, SHIFTED, rough, log_odds, birth_offer, death_offer)[1]


@inline
def _also_with_ancestors(chain: Chain, term: int, kind: int) -> None:
    starts = chain.posterior.ancestors.starts
    if term >= 0 and starts[term + 1] > starts[term]:
        try_with_ancestors(chain, term, kind)


@kernel
def scan(chain: Chain, kind: int, turn: int) -> None:
    """Visit the terms that are due, alone and then with their ancestors."""
    tuning, sums = chain.tuning, chain.trace.batches[chain.trace.batch]
    starts = tuning.tiles.starts if kind == CHEAP else tuning.shifted_tiers.starts
    for tier in range(starts.shape[0] - 1):
        start, length, period = starts[tier], starts[tier + 1] - starts[tier], 1 << tier
        part = turn & (period - 1)
        for item in range(start + (length * part >> tier), start + (length * (part + 1) >> tier)):
            if kind == CHEAP:
                before = chain.work
                _scan_tile(chain, item, period, sums)
                if tuning.needs[tuning.tiles.terms[item, 0]] == 0.0:  # any mix must visit those
                    chain.counts[EFFORT, CHEAP] -= chain.work - before
                for lane in range(LANES if chain.posterior.ancestors.items.shape[0] else 0):
                    _also_with_ancestors(chain, tuning.tiles.terms[item, lane], kind)
            else:
                term = tuning.shifted_tiers.items[item]
                estimate = _shifted_flip(chain, term)
                sums[term] += period * estimate * int(tuning.tallied_by[term] == SHIFTED)
                _also_with_ancestors(chain, term, kind)
