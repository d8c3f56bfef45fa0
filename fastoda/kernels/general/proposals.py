"""Propose one coefficient: from a normal that is about its conditional, or else from the slab.

The slab's share bounds the weights where the likelihood is flat on one side. That is the side to
which the normal leans, so most of those proposals go there.
"""

import math

from ...compiler import inline
from ..numerics.random import normal, uniform
from .state import Chain

USUAL_SHARE, ONE_SIDED_SHARE = 0.04, 0.5  # of the proposals, for the slab
_LEANING = 0.85  # of those


@inline
def draw_coefficient(chain: Chain, slot: int, mean: float, pivot: float, share: float) -> float:
    """Draw a slot's coefficient, given the normal's mean and precision."""
    noise, choice = normal(chain.rng), uniform(chain.rng)
    if choice > share:
        return mean + noise / math.sqrt(chain.sharpness * pivot)
    side = mean if choice < _LEANING * share else -mean
    return math.copysign(noise, side) / math.sqrt(chain.precisions[slot])


@inline
def log_weight(
    chain: Chain, slot: int, value: float, mean: float, pivot: float, share: float
) -> float:
    """Return the log of the slab's density over that proposal's."""
    precision, pivot = chain.precisions[slot], chain.sharpness * pivot
    leaning = math.copysign(1.0, value) == math.copysign(1.0, mean)
    from_slab = 2.0 * share * (_LEANING if leaning else 1.0 - _LEANING)
    exponent = 0.5 * (precision * value * value - pivot * (value - mean) ** 2)
    excess = exponent - 300.0 if exponent > 300.0 else 0.0
    from_normal = (1.0 - share) * math.sqrt(pivot / precision) * math.exp(exponent - excess)
    return -excess - math.log(from_normal + from_slab)
