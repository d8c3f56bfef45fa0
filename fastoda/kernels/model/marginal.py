"""The marginal likelihood of a model: ∏ λ_j^½ × |A|^−½ × S^(−m/2).

Every sampler, search and result weighs models with the factors below. |A| is the product of the
pivots met as predictors are added one by one, and λ_j^½ is part of a predictor's base odds. A slab
that follows the design, as the g-prior does, cancels |A| and gives a singular model no weight.
"""

import math

import numpy as np

from ...compiler import LANES, Lanes, Struct, convert, filled, inline, kernel, rsqrt, where
from ..numerics.elementary import exp, log, log1p_of_ratio, log64
from .inclusion import NEVER
from .subset import SMALLEST_PIVOT, Subset

SINGULAR = 1e-10  # a unit column with less than this left unexplained is collinear
# With this m/2 and S = mσ², (S′/S)^(−m/2) is exp(−(S′ − S)/2σ²) to ten digits.
KNOWN_VARIANCE = 1e12


class Marginal(Struct):
    """What the marginal likelihood needs to know of the likelihood and of the slab."""

    half_dof: float  # m/2, or KNOWN_VARIANCE
    independent: bool  # whether the slab is independent across predictors


@inline
def is_singular(marginal: Marginal, pivot: float) -> bool:
    """Say whether a predictor with this pivot cannot be added."""
    return pivot < SINGULAR and not marginal.independent


@inline
def log_pivot_factor(marginal: Marginal, pivot: float) -> float:
    """Return what a predictor with this pivot adds through |A|."""
    return -0.5 * math.log(pivot) if marginal.independent else 0.0


@inline
def log_fit_factor(marginal: Marginal, ratio: float) -> float:
    """Return what multiplying S by this ratio adds."""
    return -marginal.half_dof * math.log(ratio)


@inline
def with_pivot_factors(marginal: Marginal, log_parts: Lanes, pivots: Lanes) -> Lanes:
    """Add `log_pivot_factor` in double precision; −∞ where a pivot is singular."""
    if marginal.independent:
        return log_parts - 0.5 * log64(pivots)
    return where(pivots < SINGULAR, -math.inf, log_parts)


@inline
def with_fit_factors(marginal: Marginal, log_parts: Lanes, ratios: Lanes) -> Lanes:
    """Add `log_fit_factor` in double precision."""
    return log_parts - marginal.half_dof * log64(ratios)


@inline
def pivot_factor(marginal: Marginal, pivot: Lanes) -> Lanes:
    """Return what predictors with these pivots multiply the odds by, through |A|."""
    if marginal.independent:
        return rsqrt(where(pivot > 1e-30, pivot, 1e-30))
    return where(pivot > SINGULAR, 1.0, filled(0.0, np.float32, LANES))


@inline
def log_pivot_factors(marginal: Marginal, pivot: Lanes) -> Lanes:
    """Return what predictors with these pivots add through |A|."""
    if marginal.independent:
        return log(where(pivot > SMALLEST_PIVOT, pivot, SMALLEST_PIVOT)) * -0.5
    return filled(0.0, np.float32, LANES)


@inline
def log_fit_factors(marginal: Marginal, change: Lanes, pivot: Lanes) -> Lanes:
    """Return what multiplying S by 1 + change/pivot adds."""
    pivot = where(pivot > 1e-30, pivot, 1e-30)
    return log1p_of_ratio(change, pivot) * -marginal.half_dof


@inline
def odds_after(
    marginal: Marginal, residual: float, log_part: Lanes, score: Lanes, pivot: Lanes, gain: float
) -> Lanes:
    """exp(log_part) times both factors, where S goes to S + gain − score²/pivot."""
    narrow = convert(pivot, np.float32)
    change = convert((gain * pivot - score * score) * (1.0 / residual), np.float32)
    return exp(log_part + log_fit_factors(marginal, change, narrow)) * pivot_factor(
        marginal, narrow
    )


@kernel
def log_occam_factor(subset: Subset) -> float:
    """½ log(∏λ_j / |A|) of a factorised subset, under an independent slab."""
    value, running = 0.0, 1.0
    for slot in range(subset.size):
        running *= subset.precision[slot] * subset.scales[slot] * subset.scales[slot]
        if running < 1e-200:
            value, running = value + math.log(running), 1.0
    return 0.5 * (value + math.log(running))


@kernel
def log_marginal(marginal: Marginal, subset: Subset, ratio: float) -> float:
    """Return both factors of a factorised subset whose S is in this ratio; NEVER if singular."""
    value = log_fit_factor(marginal, ratio)
    for slot in range(subset.size):
        pivot = 1.0 / (subset.scales[slot] * subset.scales[slot])
        if is_singular(marginal, pivot):
            return NEVER
        value += log_pivot_factor(marginal, pivot)
    return value
