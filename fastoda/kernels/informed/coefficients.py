"""Move all the coefficients of the present model, and its intercept, at once."""

import math

from ...compiler import Vector, inline, kernel
from ..numerics.linalg import back_substitute
from ..numerics.random import Random, normal, uniform
from .state import Fitted, evaluate, member_gradient, set_fit


@kernel
def _whitened_gradient(fitted: Fitted, side: int, out: Vector) -> None:
    """Write the gradient where the tangent model is a standard normal; the intercept's is last."""
    candidates = fitted.candidates
    subset, unit = candidates.subset, 1.0 / math.sqrt(fitted.variance)
    for slot in range(candidates.size):
        value = unit * member_gradient(fitted, side, candidates.members[slot])
        for above in range(slot):
            value -= subset.factor[above, slot] * out[above]
        out[slot] = value * subset.scales[slot]
    out[candidates.size] = unit * fitted.pull_totals[side] / math.sqrt(fitted.tangent.total_weight)


@kernel
def _move_by(fitted: Fitted, change: Vector, intercept: float) -> float:
    """Propose these changes, by slot, and return the log ratio of posterior densities."""
    candidates, squares = fitted.candidates, 0.0
    for slot in range(candidates.size):
        position = candidates.members[slot]
        fitted.before[slot] = before = fitted.coef[candidates.column[position]]
        fitted.coef[candidates.column[position]] = before + change[slot]
        squares += candidates.precision[position] * change[slot] * (2.0 * before + change[slot])
    fitted.before[candidates.size] = fitted.intercept
    fitted.intercept += intercept
    set_fit(fitted, 1 - fitted.now, -1)
    return evaluate(fitted, 1 - fitted.now) - 0.5 * squares / fitted.variance


@kernel
def _decide(fitted: Fitted, rng: Random, log_ratio: float) -> bool:
    candidates = fitted.candidates
    if math.log(uniform(rng)) < log_ratio:
        fitted.now = 1 - fitted.now
        return True
    for slot in range(candidates.size):
        fitted.coef[candidates.column[candidates.members[slot]]] = fitted.before[slot]
    fitted.intercept = fitted.before[candidates.size]
    return False


@inline
def walk(fitted: Fitted, rng: Random, reach: float) -> bool:
    """Take a preconditioned Crank–Nicolson Langevin step (Cotter et al., 2013).

    It keeps the tangent model, and with a `reach` of 1 is a fresh draw from it. The members must
    have been factorised.
    """
    candidates, size = fitted.candidates, fitted.candidates.size
    subset, count = candidates.subset, size + int(fitted.tangent.intercept)
    drift, whitened, change, gradient = (
        1.0 - math.sqrt(1.0 - reach * reach),
        subset.mean,
        subset.draw,
        subset.work,
    )
    _whitened_gradient(fitted, fitted.now, gradient)
    log_ratio, sd, whitened[size] = 0.0, math.sqrt(fitted.variance), 0.0
    for slot in range(count):
        noise = normal(rng)
        whitened[slot] = drift * gradient[slot] + reach * noise
        change[slot], log_ratio = sd * whitened[slot], log_ratio + 0.5 * noise * noise
    back_substitute(subset.factor, size, subset.scales, change, gradient)
    intercept = sd * whitened[size] / math.sqrt(fitted.tangent.total_weight)
    for slot in range(size):
        intercept -= change[slot] * fitted.means[candidates.members[slot]]
    log_ratio += _move_by(fitted, change, intercept)
    _whitened_gradient(fitted, 1 - fitted.now, gradient)
    for slot in range(count):
        noise = (whitened[slot] + drift * gradient[slot]) / reach
        log_ratio -= 0.5 * noise * noise
    return _decide(fitted, rng, log_ratio)


@inline
def stretch(fitted: Fitted, rng: Random) -> None:
    """Multiply the whole fit by a number. Separated data leave that direction to the prior."""
    candidates, change = fitted.candidates, fitted.candidates.subset.draw
    count = candidates.size + int(fitted.tangent.intercept)
    log_factor = normal(rng) * 2.0 * math.exp(-3.0 * uniform(rng)) / math.sqrt(count + 1.0)
    growth = math.expm1(log_factor)
    for slot in range(candidates.size):
        change[slot] = growth * fitted.coef[candidates.column[candidates.members[slot]]]
    _decide(fitted, rng, count * log_factor + _move_by(fitted, change, growth * fitted.intercept))
