"""The slab as kernels see it: a normal whose precision λ_j is fixed × local × shared."""

from collections.abc import Callable

from ...compiler import Struct, Vector, inline, kernel
from ..numerics.random import Random
from .subset import Subset

# Precisions stay in this range so that their logarithms and roots fit float32 arithmetic.
SMALLEST_PRECISION, LARGEST_PRECISION = 1e-24, 1e24


class GammaPrior(Struct):
    """The parameters of a Gamma prior, for the hooks of a slab."""

    shape: float
    rate: float


class SlabModel(Struct):
    """A factor with no hook is 1. Each hook returns a draw of its factor."""

    fixed: Vector  # by column; zero for a slab that is not independent across predictors
    drawn: bool  # whether there is any hook
    # For a predictor that is out.
    draw_local_prior: Callable[[Random], float]
    # For one that is in, given t: the likelihood of the factor is local^½ exp(−t × local).
    draw_local: Callable[[float, Random], float]
    # Given k and t: the likelihood of the factor is shared^(k/2) exp(−t × shared).
    draw_shared: Callable[[int, float, Random], float]


@inline
def bounded_precision(precision: float) -> float:
    """Hold a drawn precision inside the range that the kernels can work with."""
    if precision < SMALLEST_PRECISION:
        return SMALLEST_PRECISION
    return precision if precision < LARGEST_PRECISION else LARGEST_PRECISION


@inline
def precision_if_out(slab: SlabModel, shared: float, rng: Random, column: int) -> float:
    """λ_j for a predictor that is out, with any local factor drawn afresh from its prior."""
    if not slab.drawn:
        return slab.fixed[column]
    local = slab.draw_local_prior(rng) if slab.draw_local_prior else 1.0
    return bounded_precision(slab.fixed[column] * local * shared)


@kernel
def draw_precisions(
    slab: SlabModel, subset: Subset, noise_sd: float, shared: float, rng: Random
) -> float:
    """Draw the members' λ_j given their coefficients, and return the shared factor."""
    half_squares = 0.0
    for slot in range(subset.size):
        unshared, scaled = slab.fixed[subset.columns[slot]], subset.draw[slot] / noise_sd
        if slab.draw_local:
            unshared *= slab.draw_local(0.5 * unshared * scaled * scaled * shared, rng)
        half_squares += 0.5 * unshared * scaled * scaled
        subset.precision[slot] = unshared
    if slab.draw_shared:
        shared = slab.draw_shared(subset.size, half_squares, rng)
    for slot in range(subset.size):
        subset.precision[slot] = bounded_precision(subset.precision[slot] * shared)
    return shared
