"""Add or drop a predictor along a line on which the tangent model keeps the others' fit.

As β_j moves, the members' coefficients move by −A⁻¹g_j for each unit. That has a Jacobian of 1, and
if the likelihood were normal it would make a move as good as one with them all integrated out.
"""

import math

from ...compiler import inline, kernel
from ..collapsed.flips import regress
from ..numerics.random import Random, uniform
from .state import Fitted

_WIDTH = 0.62  # proposals are logistic, for heavier tails; this is their scale in SDs


@kernel
def set_direction(fitted: Fitted, position: int) -> float:
    """Set `direction` to A⁻¹g_j in the model without this predictor, and return its pivot there."""
    candidates = fitted.candidates
    direction, inside = candidates.direction, candidates.sign[position] > 0.0
    regress(candidates, position)
    pivot = -1.0 / direction[candidates.slot[position]] if inside else candidates.pivot[position]
    for slot in range(candidates.size if inside else 0):
        direction[slot] *= 0.0 if candidates.members[slot] == position else pivot
    return pivot if pivot > candidates.precision[position] else candidates.precision[position]


@kernel
def shear(fitted: Fitted, position: int, value: float) -> float:
    """Move a coefficient to a value along `direction`; return the change in the slab's exponent."""
    candidates, coef = fitted.candidates, fitted.coef
    before = coef[candidates.column[position]]
    coef[candidates.column[position]], change = value, value - before
    squares = candidates.precision[position] * change * (value + before)
    fitted.intercept -= change * fitted.means[position]
    for slot in range(candidates.size):
        member, own = candidates.members[slot], -change * candidates.direction[slot]
        column = candidates.column[member]
        squares += candidates.precision[member] * own * (2.0 * coef[column] + own)
        coef[column] += own
        fitted.intercept -= own * fitted.means[member]
    return -0.5 * squares / fitted.variance


@inline
def draw_value(fitted: Fitted, rng: Random, score: float, pivot: float) -> float:
    """Propose a coefficient for a predictor that is out."""
    u = uniform(rng)
    return score / pivot + _WIDTH * math.sqrt(fitted.variance / pivot) * math.log(u / (1.0 - u))


@kernel
def log_entry(fitted: Fitted, value: float, score: float, pivot: float) -> float:
    """Return log(1/√(2π × variance)), which the base odds lack, less the log proposal density."""
    distance = abs(value - score / pivot) / (_WIDTH * math.sqrt(fitted.variance / pivot))
    tail = 1.0 + math.exp(-distance)
    return distance + math.log(_WIDTH * tail * tail / math.sqrt(2.0 * math.pi * pivot))
