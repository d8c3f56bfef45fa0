"""The predictors now in the model: their Cholesky factor, and the draws of σ² and β it gives."""

import math

from ...compiler import Indices, Matrix, Struct, Vector, inline, kernel, padded, spare_rows, zeros
from ..numerics.linalg import back_substitute, cholesky
from ..numerics.random import Random, gamma, normal

# Columns have unit length, so a pivot below this is rounding error.
SMALLEST_PIVOT = 1e-15


class Subset(Struct):
    """Each array has one item for each included predictor."""

    size: int
    columns: Indices
    precision: Vector  # λ
    factor: Matrix  # G_γγ with b_γ beside it, then U with U⁻ᵀb_γ, where UᵀU = A = G_γγ + diag(λ)
    scales: Vector  # 1/diag(U)
    explained: float  # b_γᵀA⁻¹b_γ
    mean: Vector  # A⁻¹b_γ
    draw: Vector  # β_γ
    work: Vector


def square_rows(capacity: int) -> Matrix:
    """Allocate a square work matrix whose rows do not all fall on the same cache sets."""
    return spare_rows(capacity + 1, padded(capacity + 1) + 8)


def new_subset(capacity: int) -> Subset:
    """Allocate an empty subset with room for `capacity` predictors."""
    precision, scales, mean, draw, work = zeros((5, padded(capacity + 1)))
    return Subset(
        columns=zeros(capacity + 1, "i8"),
        precision=precision,
        factor=square_rows(capacity),
        scales=scales,
        mean=mean,
        draw=draw,
        work=work,
    )


@kernel
def factorise(subset: Subset) -> None:
    """Factorise, once the caller has put the upper triangle of G_γγ and b_γ in `factor`."""
    size, factor, floor = subset.size, subset.factor, subset.draw
    for row in range(size):
        factor[row, row] += subset.precision[row]
        floor[row] = subset.precision[row] + SMALLEST_PIVOT
    cholesky(factor, size, floor, subset.scales, subset.work)
    explained = 0.0
    for row in range(size):
        explained += factor[row, size] * factor[row, size]
    subset.explained = explained


@kernel
def solve_mean(subset: Subset) -> None:
    """Set `mean` from the factor."""
    for row in range(subset.size):
        subset.mean[row], subset.work[row] = subset.factor[row, subset.size], 0.0
    back_substitute(subset.factor, subset.size, subset.scales, subset.mean, subset.work)


@inline
def draw_noise_sd(rng: Random, half_dof: float, residual: float) -> float:
    """Draw σ, where σ² ~ IG(m/2, S/2)."""
    return math.sqrt(0.5 * residual / gamma(rng, half_dof))


@kernel
def draw_coefficients(subset: Subset, rng: Random, noise_sd: float) -> None:
    """Set `mean`, and draw β_γ ~ N(A⁻¹b_γ, σ²A⁻¹) as U⁻¹(U⁻ᵀb_γ + σz)."""
    size, mean, draw = subset.size, subset.mean, subset.draw
    for row in range(size):
        mean[row] = subset.factor[row, size]
        draw[row] = mean[row] + noise_sd * normal(rng)
    back_substitute(subset.factor, size, subset.scales, mean, draw)
