"""Draw the parameters that no move changes, and record an iteration."""

import math

from ...compiler import inline, kernel
from ..model.inclusion import draw_inclusion_odds
from ..model.subset import draw_noise_sd
from ..numerics.linalg import add_scaled
from ..numerics.random import normal, uniform
from ..output.trace import keep_draw, keep_effects, wants_draw
from .factor import complete_factor, residual_of, starts_term, term_squares, unwhiten
from .state import Chain


@inline
def _draw_precisions(chain: Chain, variance: float) -> None:
    """Draw each term's local factor, and the shared one, given the coefficients."""
    posterior, slab, half_squares, count = chain.posterior, chain.posterior.slab, 0.0, 0
    for slot in range(chain.size):
        term = posterior.owners[chain.slots[slot]]
        if not starts_term(chain, slot) or slab.fixed[term] == 0.0:
            continue
        width = posterior.members.starts[term + 1] - posterior.members.starts[term]
        own = 0.5 * slab.fixed[term] * term_squares(chain, chain.coef, slot) / variance
        mean = own * chain.shared / width
        if slab.draw_local and width == 1:
            chain.local[term] = slab.draw_local(mean, chain.rng)
        # The hook serves one coefficient, so for several it only proposes, from their mean.
        for _ in range(3 if slab.draw_local and width > 1 else 0):
            before, after = chain.local[term], slab.draw_local(mean, chain.rng)
            gain = 0.5 * math.log(after / before) - mean * (after - before)
            if math.log(uniform(chain.rng)) < (width - 1) * gain:
                chain.local[term] = after
        half_squares += own * chain.local[term]
        count += width
    if slab.draw_shared:
        chain.shared = slab.draw_shared(count, half_squares, chain.rng)
    chain.factor.built = chain.factor.untouched = 0
    chain.work += 20.0 * chain.size


@kernel
def add_means(chain: Chain, weight: float) -> float:
    """Add a normal model's means of β and of S to the totals, and return S."""
    residual, totals, rest = residual_of(chain, chain.size, 0), chain.trace.totals, 0.0
    if chain.mixed:
        chain.mixed(chain.size, residual, chain.looked_up)
        rest = chain.looked_up[1]
    unwhiten(chain.factor, chain.factor.whitened, chain.size, chain.trial)
    for slot in range(chain.size):
        totals[chain.slots[slot]] += weight * (1.0 - rest) * chain.trial[slot]
    totals[totals.shape[0] - 2] += weight * (residual + rest * (1.0 - residual))
    return residual


@inline
def _restate(chain: Chain) -> None:
    """Set `trial` to the coefficients of the columns that each term's basis was made from."""
    posterior, first = chain.posterior, 0
    while first < chain.size:
        term = posterior.owners[chain.slots[first]]
        width = posterior.members.starts[term + 1] - posterior.members.starts[term]
        chain.trial[first] = chain.coef[first]
        for row in range(width if width > 1 else 0):
            start, value = posterior.restatement_starts[term] + row * width, 0.0
            for place in range(width):
                value += posterior.restatements[start + place] * chain.coef[first + place]
            chain.trial[first + row] = value
        first += width


@inline
def _add_effects(chain: Chain) -> None:
    likelihood, totals = chain.likelihood, chain.trace.effect_totals
    likelihood.find_effects(chain.eta[chain.now], chain.parameters)
    add_scaled(totals, 1.0, likelihood.effects, totals.shape[0])
    chain.work += 0.4 * likelihood.row_work * chain.eta.shape[1]


@kernel
def record(chain: Chain, weight: float) -> None:
    """Draw the other parameters, add the means with this weight, and keep any draw."""
    posterior, trace, rng = chain.posterior, chain.trace, chain.rng
    first, variance, inverse_g, values = 0, 1.0, 0.0, chain.coef
    if posterior.normal:
        complete_factor(chain)
        residual = add_means(chain, weight)
        if chain.mixed:
            inverse_g = chain.draw_g(chain.size, residual, 0.0, rng)
        sd = draw_noise_sd(rng, posterior.marginal.half_dof, residual + inverse_g)
        for slot in range(chain.size):
            chain.trial[slot] = (chain.factor.whitened[slot] + sd * normal(rng)) / (1.0 + inverse_g)
        unwhiten(chain.factor, chain.trial, chain.size, chain.coef)
        chain.parameters[0] = variance = sd * sd / (1.0 + inverse_g)
        intercept = math.sqrt(variance) * posterior.intercept_scale * normal(rng)
    else:
        _restate(chain)
        first, values = int(posterior.intercept_scale > 0.0), chain.trial
        intercept = posterior.intercept_scale * values[0] if first else 0.0
        for slot in range(first, chain.size):
            trace.totals[chain.slots[slot]] += values[slot]
        trace.totals[trace.totals.shape[0] - 1] += intercept
        variance = chain.parameters[0] if posterior.has_scale else 1.0
        if chain.likelihood.find_effects:
            _add_effects(chain)
    if posterior.slab.drawn and chain.step % chain.tuning.precision_period == 0:
        _draw_precisions(chain, variance)
    if wants_draw(trace):
        odds = 1.0
        if posterior.inclusion.a > 0.0:
            odds = draw_inclusion_odds(posterior.inclusion, chain.count, rng)
        row = keep_draw(trace, chain.slots[first:], values[first:], chain.size - first)
        trace.scalars[row, 0], trace.scalars[row, 1] = intercept, 1.0 / (1.0 + 1.0 / odds)
        trace.scalars[row, 2] = inverse_g if chain.mixed else chain.shared
        for place in range(3, trace.scalars.shape[1]):
            trace.scalars[row, place] = chain.parameters[place - 3]
        if chain.likelihood.find_effects:
            keep_effects(trace, row, chain.likelihood.effects)
    chain.work += 100.0 + 3.0 * chain.size
