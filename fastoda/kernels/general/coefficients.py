"""Move all the coefficients together, under a likelihood other than the normal."""

import math

from ...compiler import LANES, inline, kernel, load, store
from ..numerics.linalg import add_scaled, clear, copy, short_dot
from ..numerics.random import normal, uniform
from .factor import row_start, unwhiten, whiten
from .fits import evaluate, proposed, set_gradient, take_trial, weigh_trial
from .state import EFFORT, GAIN, HAMILTONIAN, REDRAW, Chain

_SHORT_SHARE = 0.05  # of the trajectories, which try any step down to e⁻¹⁰ of the tuned one


@inline
def _decide(chain: Chain, log_ratio: float, kind: int, counted: bool) -> None:
    accepted = math.log(uniform(chain.rng)) < log_ratio
    chain.counts[EFFORT, kind] += int(counted)
    chain.counts[GAIN, kind] += int(counted and accepted)
    if accepted:
        take_trial(chain)


@inline
def _leap(chain: Chain, push: float, step: float) -> None:
    """Push the momentum by the gradient, and then move `trial` by it."""
    factor, momentum, size = chain.factor, chain.momentum, chain.size
    if chain.tuning.coupled:
        whiten(factor, chain.gradient, size, factor.products)
        add_scaled(momentum, push, factor.products, size)
        unwhiten(factor, momentum, size, factor.products)
        add_scaled(chain.trial, step, factor.products, size)
        chain.work += 20.0 + size * (1.0 + 0.05 * size)
        return
    # Each coefficient moves along its cheap line, as if those were orthogonal.
    scale, centres, shift = chain.posterior.intercept_scale, chain.tuning.tangent.centres, 0.0
    per_centre = 1.0 / scale if scale > 0.0 else 0.0
    for slot in range(size):
        sd, centre = factor.projections[slot], centres[chain.slots[slot]] * per_centre
        momentum[slot] += push * sd * (chain.gradient[slot] - centre * chain.gradient[0])
        chain.trial[slot] += step * sd * momentum[slot]
        shift += step * sd * momentum[slot] * centre
    chain.trial[0] -= shift


@kernel
def hamiltonian(chain: Chain) -> None:
    """Follow a leapfrog trajectory (Neal, 2011)."""
    tuning, momentum, size = chain.tuning, chain.momentum, chain.size
    usual, spread = uniform(chain.rng) > _SHORT_SHARE, uniform(chain.rng)
    step = tuning.step * (0.4 + 0.6 * spread if usual else math.exp(-10.0 * spread))
    clear(momentum, size)
    for slot in range(size):
        momentum[slot] = normal(chain.rng)
        if not tuning.coupled:
            pivot = tuning.tangent.information[chain.slots[slot]] + chain.precisions[slot]
            chain.factor.projections[slot] = 1.0 / math.sqrt(pivot)
    energy, gain = 0.5 * short_dot(momentum, momentum, size), 0.0
    copy(chain.trial, chain.coef, size)
    set_gradient(chain, chain.now, chain.trial)
    for leap in range(tuning.leaps):
        _leap(chain, step if leap else 0.5 * step, step)
        gain = weigh_trial(chain)
        if not gain > -1e3 - 100.0 * size:  # it has diverged, and may overflow
            break
        set_gradient(chain, proposed(chain), chain.trial)
    else:
        _leap(chain, 0.5 * step, 0.0)
    _decide(chain, gain + energy - 0.5 * short_dot(momentum, momentum, size), HAMILTONIAN, usual)


@kernel
def redraw(chain: Chain) -> None:
    """Propose an independent draw from the tangent model, which tall data nearly always accept."""
    factor, rest, drawn, log_ratio = chain.factor, chain.gradient, chain.momentum, 0.0
    copy(rest, chain.coef, chain.size)
    for slot in range(chain.size - 1, -1, -1):  # solves Wᵀu = β, for the density of the reverse
        row = factor.rows[row_start(slot) :]
        present, noise = rest[slot] / row[slot], normal(chain.rng)
        add_scaled(rest, -present, row, slot + 1)
        drawn[slot] = factor.whitened[slot] + noise
        log_ratio += 0.5 * (noise * noise - (present - factor.whitened[slot]) ** 2)
    unwhiten(factor, drawn, chain.size, chain.trial)
    chain.work += 20.0 + chain.size * (10.0 + 0.05 * chain.size)
    _decide(chain, log_ratio + weigh_trial(chain), REDRAW, True)


@kernel
def stretch(chain: Chain) -> None:
    """Multiply the whole fit by a number. Separated data leave that direction to the prior.

    Any cutpoints go with it, as they and the coefficients would hold each other back.
    """
    stretched, rows = chain.likelihood.stretched, chain.posterior.columns.rows
    depth = 0.5 * math.log(1.0 + rows / (chain.size + 1.0)) if stretched else 2.5
    spread = 2.0 * math.exp(-depth * uniform(chain.rng)) / math.sqrt(chain.size + 1.0)
    log_factor = spread * normal(chain.rng)
    factor, squares, target = math.exp(log_factor), 0.0, proposed(chain)
    for slot in range(chain.size):
        squares += chain.precisions[slot] * chain.coef[slot] ** 2
    for at in range(0, chain.eta.shape[1], LANES):
        store(chain.eta, (target, at), factor * load(chain.eta, (chain.now, at), LANES))
    for place in range(stretched):
        chain.parameters[place] *= factor
    log_ratio = (chain.size + stretched) * log_factor - 0.5 * squares * (factor * factor - 1.0)
    if math.log(uniform(chain.rng)) < log_ratio + evaluate(chain, target):
        for slot in range(chain.size):
            chain.coef[slot] *= factor
        chain.now, chain.summed = target, False
    elif stretched:
        for place in range(stretched):
            chain.parameters[place] /= factor
        chain.summed = False  # they have been rounded
