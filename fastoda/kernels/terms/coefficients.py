"""Move the coefficients under a likelihood other than the normal.

Moves are made in Lᵀβ, where the tangent model is a standard normal about z. The terms that stay
keep their part of it, and so make up for those that leave or enter as they would in a linear model.
"""

import math

from ...compiler import LANES, inline, kernel, load, store
from ..numerics.linalg import add_scaled, clear
from ..numerics.random import normal, uniform
from .factor import add_fit, slab_squares, solve, whiten
from .state import TermChain, product_with

_WIDER, _WIDER_SHARE = 2.5, 0.15  # some proposals are this much wider, for heavy tails
_SHORT_STEPS = 0.1  # of the walks, which try any scale down to e⁻¹⁰ in case the tuning is far off


@kernel
def evaluate(chain: TermChain, side: int, stop: int) -> float:
    """Compute η and the likelihood at `drawn`, and return the log density with the slab's."""
    eta, pull, tuning, likelihood = (
        chain.eta[side],
        chain.pull[side],
        chain.tuning,
        chain.model.likelihood,
    )
    clear(eta, eta.shape[0])
    add_fit(chain, stop, 1.0, eta)
    chain.log_likelihood[side] = likelihood.expand(
        eta, chain.parameter, chain.steepness * tuning.total_curvature, pull
    )
    for at in range(0, eta.shape[0], LANES):
        place = chain.tangent, at
        curvature = chain.steepness * load(tuning.curvature, place, LANES)
        followed = load(pull, at, LANES) + curvature * load(eta, at, LANES)
        fixed = chain.steepness * load(tuning.site_pull, place, LANES)
        store(pull, at, load(tuning.followed, place, LANES) * followed + fixed)
    chain.work += 200.0 + likelihood.row_work * eta.shape[0]
    return float(chain.log_likelihood[side] - 0.5 * slab_squares(chain, stop))


@kernel
def present_density(chain: TermChain) -> float:
    """Set `drawn` and `position` from the coefficients, and return their log density."""
    clear(chain.position, chain.size)
    for slot in range(chain.size):
        chain.drawn[slot] = value = chain.coef[chain.slots[slot]]
        add_scaled(chain.position, value, chain.lower[slot], slot)
        chain.position[slot] += value / chain.scales[slot]
    return float(chain.log_likelihood[chain.now] - 0.5 * slab_squares(chain, chain.size))


@kernel
def _score_proposal(chain: TermChain) -> None:
    """Set `other` to z at the proposed fit, for the present slots."""
    for slot in range(chain.size):
        whiten(
            chain,
            slot,
            product_with(chain, chain.slots[slot], chain.pull[1 - chain.now]),
            chain.other,
        )


@kernel
def rescore(chain: TermChain) -> None:
    """Set b and z at the chain's own fit."""
    for slot in range(chain.size):
        column = chain.slots[slot]
        chain.cross[column] = product_with(chain, column, chain.pull[chain.now])
        whiten(chain, slot, chain.cross[column], chain.whitened)


@inline
def take_proposal(chain: TermChain, stop: int) -> None:
    """Make the proposed coefficients the chain's own. It must then be rescored."""
    for slot in range(stop):
        chain.coef[chain.slots[slot]] = chain.drawn[slot]
    chain.now = 1 - chain.now


@kernel
def propose_coefficients(chain: TermChain) -> float:
    """Draw those of the entering slots; return the rest of the move's log ratio."""
    log_ratio, size = -present_density(chain), chain.size
    spread = _WIDER if uniform(chain.rng) < _WIDER_SHARE else 1.0
    for slot in range(size):
        chain.drawn[slot] = chain.position[slot] if slot < chain.staying else 0.0
    for slot in range(size, chain.end):
        noise = normal(chain.rng)
        chain.drawn[slot] = chain.whitened[slot] + spread * noise
        log_ratio += 0.5 * noise * noise + math.log(spread)
    solve(chain, chain.end)
    log_ratio += evaluate(chain, 1 - chain.now, chain.end)
    if chain.staying < size:
        _score_proposal(chain)
    for slot in range(chain.staying, size):
        noise = (chain.position[slot] - chain.other[slot]) / spread
        log_ratio -= 0.5 * noise * noise + math.log(spread)
    return log_ratio


@kernel
def _decide(chain: TermChain, log_ratio: float) -> bool:
    accepted = math.log(uniform(chain.rng)) < log_ratio
    if accepted:
        take_proposal(chain, chain.size)
        rescore(chain)
    return accepted


@inline
def walk(chain: TermChain) -> None:
    """Take a preconditioned Crank–Nicolson Langevin step."""
    usual, spread = uniform(chain.rng) > _SHORT_STEPS, uniform(chain.rng)
    reach = chain.tuning.reach * (0.5 + spread) if usual else math.exp(-10.0 * spread)
    reach = reach if reach < 1.0 else 1.0
    drift, log_ratio, position = (
        1.0 - math.sqrt(1.0 - reach * reach),
        -present_density(chain),
        chain.position,
    )
    for slot in range(chain.size):
        noise = normal(chain.rng)
        chain.step_taken[slot] = drift * (chain.whitened[slot] - position[slot]) + reach * noise
        chain.drawn[slot] = position[slot] = position[slot] + chain.step_taken[slot]
        log_ratio += 0.5 * noise * noise
    solve(chain, chain.size)
    log_ratio += evaluate(chain, 1 - chain.now, chain.size)
    _score_proposal(chain)
    for slot in range(chain.size):
        noise = (chain.step_taken[slot] + drift * (chain.other[slot] - position[slot])) / reach
        log_ratio -= 0.5 * noise * noise
    chain.accepted += int(_decide(chain, log_ratio) and usual)
    chain.tried += int(usual)


@inline
def stretch(chain: TermChain) -> None:
    """Multiply the whole fit by a number. Separated data leave that direction to the prior."""
    log_factor = (
        normal(chain.rng) * 2.0 * math.exp(-3.0 * uniform(chain.rng)) / math.sqrt(chain.size + 1.0)
    )
    log_ratio = chain.size * log_factor - present_density(chain)
    for slot in range(chain.size):
        chain.drawn[slot] *= math.exp(log_factor)
    _decide(chain, log_ratio + evaluate(chain, 1 - chain.now, chain.size))
