"""The prior on which predictors are in, as kernels see it."""

from ...compiler import Struct, inline
from ..numerics.random import Random, gamma

NEVER = -1e30  # log odds of a predictor that is forced out; −NEVER forces one in


class BetaPrior(Struct):
    """The prior on an inclusion probability that the free predictors share. Without one, a is 0."""

    a: float
    b: float
    forced: int
    free: int


@inline
def draw_inclusion_odds(prior: BetaPrior, size: int, rng: Random) -> float:
    """Draw π/(1 − π) given the size of the model."""
    chosen = size - prior.forced
    successes = gamma(rng, prior.a + chosen)
    return successes / gamma(rng, prior.b + (prior.free - chosen))
