"""One iteration for a model of terms, and the enumeration of such models.

An iteration starts by factorising the model afresh, so a checkpoint needs no work array. A batch
row holds each term's PIP less its usual state, and then its chance of moving with its ancestors.
"""

import math

from ...compiler import Indices, Vector, entry, inline, kernel
from ..model.inclusion import NEVER, draw_inclusion_odds
from ..model.subset import draw_noise_sd
from ..numerics.random import below, normal, uniform
from ..output.trace import end_iteration, has_room, keep_draw, wants_draw
from .coefficients import evaluate, present_density, rescore, stretch, walk
from .factor import log_factor, residual_of, set_row, solve, term_squares
from .moves import settle, switch, try_together, weigh_move
from .state import TermChain

WEIGH, AVERAGE, DRAW = range(3)
_PLAIN_SHARE = 0.3  # of the iterations, if there are other tangent models than the plain one


@inline
def _prepare(chain: TermChain) -> None:
    model, likelihood = chain.model, chain.model.likelihood
    if not model.normal:
        others = chain.tuning.curvature.shape[0] - 1
        plain = not others or uniform(chain.rng) < _PLAIN_SHARE
        chain.tangent = 0 if plain else 1 + below(chain.rng, others)
        for slot in range(chain.size):
            chain.drawn[slot] = chain.coef[chain.slots[slot]]
        evaluate(chain, chain.now, chain.size)
        if likelihood.draw_parameter:
            chain.parameter = likelihood.draw_parameter(
                chain.eta[chain.now], chain.parameter, chain.products.work, chain.rng
            )
        chain.steepness = (
            chain.parameter / chain.tuning.curvature_at
        ) ** likelihood.curvature_power
        evaluate(chain, chain.now, chain.size)
    for slot in range(chain.size):
        set_row(chain, slot, 0, 0)
    if not model.normal:
        rescore(chain)
        for _ in range(chain.tuning.walks):
            walk(chain)
        stretch(chain)


@inline
def _scan(chain: TermChain, sums: Vector) -> None:
    """Offer each term that is due its switch, which estimates its PIP, and then with ancestors."""
    tiers, ancestors, usual = chain.tuning.tiers, chain.model.ancestors, chain.tuning.usual
    for tier in range(tiers.starts.shape[0] - 1):
        period = 1 << 2 * tier
        for item in range(
            tiers.starts[tier] + (chain.step & (period - 1)), tiers.starts[tier + 1], period
        ):
            term, count = tiers.items[item], chain.count
            inside = chain.inside[term] > 0
            switch(chain, term)
            log_ratio = weigh_move(chain, count)
            settle(chain, log_ratio)
            log_odds = -log_ratio if inside else log_ratio
            sign = 1.0 - 2.0 * usual[term]
            if sign * log_odds > -700.0:
                sums[term] += sign * period / (1.0 + math.exp(-sign * log_odds))
            if ancestors.starts[term + 1] > ancestors.starts[term]:
                sums[usual.shape[0] + term] += period * try_together(
                    chain, tiers.items[item : item + 1], True
                )


@inline
def _try_sets(chain: TermChain) -> None:
    sets, cumulative = chain.tuning.sets, chain.tuning.cumulative
    for _ in range(chain.tuning.attempts):
        target, low, high = uniform(chain.rng), 0, cumulative.shape[0] - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if cumulative[middle] < target else (low, middle)
        terms = sets.items[sets.starts[low] : sets.starts[low + 1]]
        try_together(chain, terms, terms.shape[0] == 2 and uniform(chain.rng) < 0.5)


@kernel
def _draw_precisions(chain: TermChain, variance: float) -> None:
    """Draw each term's local factor, and the shared one, given `drawn`."""
    model, slab, half_squares, count = chain.model, chain.model.slab, 0.0, 0
    for slot in range(chain.size):
        term = model.owners[chain.slots[slot]]
        if model.places[chain.slots[slot]] > 0 or slab.fixed[term] == 0.0:
            continue
        width = model.members.starts[term + 1] - model.members.starts[term]
        own = 0.5 * slab.fixed[term] * term_squares(chain, slot) / variance
        # The hook serves one coefficient, so for several it only proposes, from their mean.
        mean = own * chain.shared / width
        for _ in range((1 if width == 1 else 3) if slab.draw_local else 0):
            before, after = chain.local[term], slab.draw_local(mean, chain.rng)
            if math.log(uniform(chain.rng)) < (width - 1) * (
                0.5 * math.log(after / before) - mean * (after - before)
            ):
                chain.local[term] = after
        half_squares, count = half_squares + own * chain.local[term], count + width
    if slab.draw_shared:
        chain.shared = slab.draw_shared(count, half_squares, chain.rng)


@kernel
def _add_means(chain: TermChain, weight: float) -> float:
    """Add a normal model's means of β and of S to the totals, and return S."""
    chain.staying, rest, totals = chain.size, 0.0, chain.trace.totals
    residual = residual_of(chain, chain.size, chain.size)
    if chain.mixed:
        chain.mixed(chain.size, residual, chain.looked_up)
        rest = chain.looked_up[1]
    for slot in range(chain.size):
        chain.drawn[slot] = chain.whitened[slot]
    solve(chain, chain.size)
    for slot in range(chain.size):
        totals[chain.slots[slot]] += weight * (1.0 - rest) * chain.drawn[slot]
    totals[totals.shape[0] - 2] += weight * (residual + rest * (1.0 - residual))
    return residual


@kernel
def _record(chain: TermChain, weight: float) -> None:
    """Draw the other parameters, add the means with this weight, and keep any draw."""
    model, trace, rng, first, precision = chain.model, chain.trace, chain.rng, 0, 0.0
    if model.normal:
        residual = _add_means(chain, weight)
        if chain.mixed:
            precision = chain.draw_g(chain.size, residual, 0.0, rng)
        sd = draw_noise_sd(rng, model.marginal.half_dof, residual + precision)
        for slot in range(chain.size):
            chain.drawn[slot] = (chain.whitened[slot] + sd * normal(rng)) / (1.0 + precision)
        solve(chain, chain.size)
        parameter = variance = sd * sd / (1.0 + precision)
        intercept = math.sqrt(variance) * model.intercept_sd * normal(rng)
    else:
        present_density(chain)
        first, parameter, variance = int(model.intercept_sd > 0.0), chain.parameter, 1.0
        intercept = chain.drawn[0] if first else 0.0
        for slot in range(first, chain.size):
            trace.totals[chain.slots[slot]] += chain.drawn[slot]
        trace.totals[trace.totals.shape[0] - 1] += intercept
    if model.slab.drawn:
        _draw_precisions(chain, variance)
    odds = (
        draw_inclusion_odds(model.inclusion, chain.count, rng) if model.inclusion.a > 0.0 else 1.0
    )
    if wants_draw(trace):
        scalars = trace.scalars[
            keep_draw(trace, chain.slots[first:], chain.drawn[first:], chain.size - first)
        ]
        scalars[0], scalars[1], scalars[2] = intercept, parameter, 1.0 / (1.0 + 1.0 / odds)
        scalars[3] = precision if chain.mixed else chain.shared


@entry
def advance_terms(chain: TermChain, iterations: int) -> int:
    """Run up to `iterations`, and return how many ran before the trace needed more room."""
    for done in range(iterations):
        if not has_room(chain.trace, chain.slots.shape[0]):
            return done
        _prepare(chain)
        _scan(chain, chain.trace.batches[chain.trace.batch])
        _try_sets(chain)
        _record(chain, 1.0)
        chain.step += 1
        end_iteration(chain.trace)
    return iterations


@inline
def _hold(chain: TermChain, free: Indices, code: int, forced: int) -> bool:
    """Put the terms of a code after the forced slots, keeping the rows that are right already."""
    members, slot = chain.model.members, forced
    chain.count = chain.model.inclusion.forced
    for bit in range(free.shape[0] - 1, -1, -1):
        if code >> bit & 1:
            chain.count += 1
            for item in range(members.starts[free[bit]], members.starts[free[bit] + 1]):
                if slot >= chain.size or chain.slots[slot] != members.items[item]:
                    chain.slots[slot], chain.size = members.items[item], slot
                    if not set_row(chain, slot, 0, 0):
                        return False
                    chain.size = slot + 1
                slot += 1
    chain.size = slot
    return True


@entry
def visit_models(
    chain: TermChain, free: Indices, codes: Indices, weights: Vector, task: int
) -> None:
    """WEIGH these models, AVERAGE them by `weights`, or DRAW from each. Bit i is term `free[i]`."""
    model, forced = chain.model, chain.size
    for slot in range(forced):
        set_row(chain, slot, 0, 0)
    for place in range(codes.shape[0]):
        possible = _hold(chain, free, codes[place], forced)
        if task == WEIGH:
            chain.staying = forced
            weights[place] = log_factor(chain, forced, chain.size) if possible else NEVER
            for fewer in range(model.inclusion.forced, chain.count):
                weights[place] += model.size_log_odds[fewer]
        elif task == AVERAGE:
            _add_means(chain, weights[place])
        else:
            chain.trace.next_draw = chain.trace.iterations
            _record(chain, 0.0)
    chain.size = forced
