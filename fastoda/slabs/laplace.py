"""The Laplace slab of the Bayesian lasso."""

import math
from dataclasses import dataclass

from ..compiler import hook
from ..kernels.model.slab import GammaPrior
from ..kernels.numerics.random import Random, inverse_gaussian_reciprocal, uniform
from ..priors import Gamma, check_positive
from ..storage.layouts import stored
from .normal import draw_shared_precision, shared_widening
from .slab import ConditionalNormal, Slab


@hook
def _draw_local_prior(prior: GammaPrior, rng: Random) -> float:
    return -0.5 / math.log(uniform(rng))


@hook
def _draw_local(prior: GammaPrior, half_square: float, rng: Random) -> float:
    return 1.0 / inverse_gaussian_reciprocal(rng, math.sqrt(2.0 * half_square), 1.0)


@stored("rate_squared", prior=True)
@dataclass(frozen=True)
class Laplace(Slab):
    """A Laplace slab: an included coefficient over σ has density η/2 exp(−η|β|).

    Parameters
    ----------
    rate_squared : float or Gamma, default Gamma(1, 1)
        η², or its prior.
    """

    rate_squared: float | Gamma = Gamma(1, 1)

    def __post_init__(self) -> None:
        if not isinstance(self.rate_squared, Gamma):
            check_positive(self, "rate_squared")

    def _conditional(self, observations: int) -> ConditionalNormal:
        """Use a normal whose variance is exponential with mean 2/η²."""
        rate, prior = self.rate_squared, GammaPrior()
        if isinstance(rate, Gamma):
            prior.shape, prior.rate = rate.shape, rate.rate
        return ConditionalNormal(
            shared_name="rate_squared",
            typical_local=0.5,
            local_at_zero=math.pi / 2,
            typical_shared=rate.shape / rate.rate if isinstance(rate, Gamma) else rate,
            draw_local_prior=_draw_local_prior.bound_to(prior),
            draw_local=_draw_local.bound_to(prior),
            log_widening=shared_widening(rate) if isinstance(rate, Gamma) else None,
            draw_shared=draw_shared_precision.bound_to(prior) if isinstance(rate, Gamma) else None,
        )
