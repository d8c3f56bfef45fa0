"""The normal slab, with a fixed precision or a learned one."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import InputError
from ..compiler import hook
from ..kernels.model.slab import GammaPrior
from ..kernels.numerics.random import Random, gamma
from ..priors import Gamma
from ..storage.layouts import stored
from .slab import ConditionalNormal, Slab


@hook
def draw_shared_precision(prior: GammaPrior, size: int, half_squares: float, rng: Random) -> float:
    """Draw a shared factor that has a Gamma prior."""
    return gamma(rng, prior.shape + 0.5 * size) / (prior.rate + half_squares)


def shared_widening(prior: Gamma) -> Callable[[float, float, int], float]:
    """Return the `log_widening` of a shared factor that has this prior."""
    return lambda shared, factor, _: (
        prior.shape * math.log(factor) + prior.rate * shared * (1 - factor)
    )


@stored("precision", prior=True)
@dataclass(frozen=True)
class Normal(Slab):
    """A normal slab: an included coefficient is N(0, σ² / precision).

    Parameters
    ----------
    precision : float, array_like or Gamma, default 1.0
        One value, one for each predictor in column order, or a prior to learn a common one.
    """

    precision: ArrayLike | Gamma = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.precision, Gamma):
            return
        try:
            values = np.asarray(self.precision, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.ndim > 1 or not values.size or not np.all((values > 0) & np.isfinite(values)):
            raise InputError(
                "Normal's precision must be a positive finite number, one for each predictor, "
                f"or Gamma(shape, rate), not {self.precision!r}."
            )
        frozen = tuple(values.tolist()) if values.ndim else float(values)
        object.__setattr__(self, "precision", frozen)

    def _conditional(self, observations: int) -> ConditionalNormal:
        if not isinstance(self.precision, Gamma):
            return ConditionalNormal(self.precision)
        prior = GammaPrior(shape=self.precision.shape, rate=self.precision.rate)
        return ConditionalNormal(
            typical_shared=prior.shape / prior.rate,
            log_widening=shared_widening(self.precision),
            draw_shared=draw_shared_precision.bound_to(prior),
        )
