"""Draw a likelihood's own positive parameters, under Gamma priors."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from ..compiler import Bound, Struct, Vector, Vector32, hook
from ..kernels.numerics.random import Random, normal, uniform
from ..priors import Gamma

LIMITS = (1e-8, 1e10)  # a learned parameter stays within these, past which log Γ loses its digits


class Walk(Struct):
    """The parameters' posterior given η."""

    # As `Response.expand`, but with every term that depends on the parameters.
    log_likelihood: Callable[[Vector, Vector, Vector32, Vector32], float]
    prior_shapes: Vector  # 0 for a parameter that is fixed
    prior_rates: Vector
    total_weight: float


@hook
def _step(
    walk: Walk, eta: Vector, parameters: Vector, work: Vector32, spare: Vector32, rng: Random
) -> None:
    """Take a step in each logarithm, of any scale from what the data allow at best up to 2."""
    for place in range(walk.prior_shapes.shape[0]):
        shape = walk.prior_shapes[place]
        if shape == 0.0:
            continue
        least_scale = 3.0 / (walk.total_weight + shape) ** 0.5
        scale = 2.0 * (0.5 * least_scale) ** uniform(rng)
        step = scale * normal(rng)
        present = parameters[place]
        proposed = present * math.exp(step)
        if not LIMITS[0] < proposed < LIMITS[1]:
            continue
        log_ratio = shape * step - walk.prior_rates[place] * (proposed - present)
        log_ratio -= walk.log_likelihood(eta, parameters, work, spare)
        parameters[place] = proposed
        log_ratio += walk.log_likelihood(eta, parameters, work, spare)
        accepted = math.log(uniform(rng)) < log_ratio
        parameters[place] = proposed if accepted else present


def random_walk(log_likelihood: Bound, priors: Iterable[float | Gamma], weights: Vector) -> Bound:
    """Return a `Response.draw_parameters` for those parameters that have a Gamma prior."""
    pairs = [(each.shape, each.rate) if isinstance(each, Gamma) else (0, 0) for each in priors]
    shapes, rates = np.array(pairs, np.float64).T.copy()
    walk = Walk(
        log_likelihood=log_likelihood,
        prior_shapes=shapes,
        prior_rates=rates,
        total_weight=weights.sum(),
    )
    return _step.bound_to(walk)
