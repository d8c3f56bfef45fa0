"""The Student t slab: a normal whose precision is Gamma(ν/2, νs²/2), for each predictor apart."""

import math
from dataclasses import dataclass

from ..compiler import hook
from ..kernels.model.slab import GammaPrior
from ..kernels.numerics.random import Random, gamma
from ..priors import check_positive
from ..storage.layouts import stored
from .slab import ConditionalNormal, Slab


@hook
def _draw_local_prior(prior: GammaPrior, rng: Random) -> float:
    return gamma(rng, prior.shape) / prior.rate


@hook
def _draw_local(prior: GammaPrior, half_square: float, rng: Random) -> float:
    return gamma(rng, prior.shape + 0.5) / (prior.rate + half_square)


@stored("df scale", prior=True)
@dataclass(frozen=True)
class StudentT(Slab):
    """A Student t slab: an included coefficient is σ × scale × t(df).

    Parameters
    ----------
    df : float
        Degrees of freedom; 1 gives the Cauchy.
    scale : float, default 1.0
        In units of the noise standard deviation σ, which is 1 for binary and count models.
    """

    df: float
    scale: float = 1.0

    def __post_init__(self) -> None:
        check_positive(self, "df", "scale")

    def _conditional(self, observations: int) -> ConditionalNormal:
        prior = GammaPrior(shape=self.df / 2, rate=self.df * self.scale**2 / 2)
        return ConditionalNormal(
            typical_local=prior.shape / prior.rate,
            local_at_zero=math.exp(2 * (math.lgamma(prior.shape + 0.5) - math.lgamma(prior.shape)))
            / prior.rate
            if self.df < 1e6
            else None,
            log_widening=lambda _, factor, size: size * prior.shape * math.log(factor),
            draw_local_prior=_draw_local_prior.bound_to(prior),
            draw_local=_draw_local.bound_to(prior),
        )
