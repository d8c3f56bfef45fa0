"""The steps of orthogonal data augmentation: the augmented response, then every γ_j at once."""

import math

import numpy as np

from ...compiler import (
    LANES,
    Matrix32,
    Struct,
    Vector,
    Vector32,
    call_fortran,
    convert,
    inline,
    kernel,
    load,
    padded,
    store,
    where,
    zeros,
)
from ..model.subset import Subset
from ..numerics.elementary import exp
from ..numerics.random import Random, fill_normal, held_state, put_back, step, to_uniform

_LEFT, _LOWER, _PLAIN, _TRANSPOSED = (ord(letter) for letter in "LLNT")


class NoiseFactor(Struct):
    """Turns standard normals z into noise with covariance δI − G.

    Either `factor` is X_a and the noise is X_aᵀz, or it is a wide matrix H and the noise is
    √δ z − HᵀHz. Single precision halves the cost, and changes the covariance by 10⁻⁷ of δ.
    """

    factor: Matrix32
    low_rank: bool
    root_delta: float
    strmm: int
    sgemm: int


class Noise(Struct):
    """A block of noise vectors. They do not depend on the state, so one product makes many."""

    block: Matrix32
    remaining: int
    origin: Random  # the stream as it was when the block was made
    projected: Matrix32


@kernel
def _refill(source: NoiseFactor, noise: Noise, predictors: int, rng: Random) -> None:
    block, factor = noise.block, source.factor
    count, stride = block.shape
    put_back(noise.origin, held_state(rng))
    for row in range(count):
        fill_normal(rng, block[row], predictors)
    if source.low_rank:
        rank, projected = factor.shape[0], noise.projected
        call_fortran(
            source.sgemm,
            (
                _TRANSPOSED,
                _PLAIN,
                rank,
                count,
                predictors,
                1.0,
                factor,
                predictors,
                block,
                stride,
                0.0,
                projected,
                rank,
            ),
        )
        call_fortran(
            source.sgemm,
            (
                _PLAIN,
                _PLAIN,
                predictors,
                count,
                rank,
                -1.0,
                factor,
                predictors,
                projected,
                rank,
                source.root_delta,
                block,
                stride,
            ),
        )
    else:
        call_fortran(
            source.strmm,
            (
                _LEFT,
                _LOWER,
                _PLAIN,
                _PLAIN,
                predictors,
                count,
                1.0,
                factor,
                predictors,
                block,
                stride,
            ),
        )
    noise.remaining = count


@inline
def remake_noise(source: NoiseFactor, noise: Noise, predictors: int) -> None:
    """Make a block that was partly used again, from its origin."""
    remaining, origin = noise.remaining, held_state(noise.origin)
    if remaining:
        _refill(source, noise, predictors, noise.origin)
        put_back(noise.origin, origin)
        noise.remaining = remaining


@inline
def next_noise(source: NoiseFactor, noise: Noise, predictors: int, rng: Random) -> int:
    """Return the row of `block` that holds the next noise vector."""
    if noise.remaining == 0:
        _refill(source, noise, predictors, rng)
    noise.remaining -= 1
    return noise.remaining


class Completed(Struct):
    """The completed, orthogonal regression, in which predictors are independent."""

    predictors: int
    score: Vector  # s = b + X_aᵀy_a
    precision: Vector  # λ_j
    variance: Vector  # 1/(δ_j + λ_j)
    base: Vector32  # log O_j at s_j = 0
    log_odds: Vector32
    chance: Vector32  # ρ_j


def new_completed(predictors: int) -> Completed:
    """Allocate the arrays; `set_precision` must then be called for each predictor."""
    score, precision, variance = zeros((3, padded(predictors)))
    base, log_odds, chance = zeros((3, padded(predictors)), np.float32)
    return Completed(
        predictors=predictors,
        score=score,
        precision=precision,
        variance=variance,
        base=base,
        log_odds=log_odds,
        chance=chance,
    )


@inline
def set_precision(
    completed: Completed, column: int, precision: float, delta: float, log_prior: float
) -> None:
    """Give one predictor its λ_j, δ_j and prior log odds."""
    completed.precision[column] = precision
    completed.variance[column] = variance = 1.0 / (delta + precision)
    completed.base[column] = log_prior + 0.5 * math.log(precision * variance)


@inline
def inclusion_chances(
    completed: Completed,
    noise: Vector32,
    noise_sd: float,
    shift: float,
    pip_sums: Vector,
    coef_sums: Vector,
) -> None:
    """Add σ × noise to the mean of s in `score`, set each ρ_j, and add up the estimates they give.

    `shift` is a log prior odds common to all predictors.
    """
    weight = 0.5 / (noise_sd * noise_sd)
    for at in range(0, completed.predictors, LANES):
        score = load(completed.score, at, LANES) + noise_sd * convert(
            load(noise, at, LANES), np.float64
        )
        mean = score * load(completed.variance, at, LANES)
        evidence = score * mean * weight
        evidence = where(evidence < 1e20, evidence, 1e20)  # must not outweigh a forced exclusion
        log_odds = convert(evidence, np.float32) + load(completed.base, at, LANES) + shift
        odds = exp(log_odds)
        chance = odds / (odds + 1.0)
        store(completed.log_odds, at, log_odds)
        store(completed.chance, at, chance)
        wide = convert(chance, np.float64)
        store(pip_sums, at, load(pip_sums, at, LANES) + wide)
        store(coef_sums, at, load(coef_sums, at, LANES) + wide * mean)


@inline
def draw_inclusion(completed: Completed, subset: Subset, rng: Random) -> None:
    """Draw each γ_j with probability ρ_j. `subset.columns` needs room for p + 1."""
    columns, chance, size = subset.columns, completed.chance, 0
    state = held_state(rng)
    for column in range(completed.predictors):
        columns[size] = column  # kept only if the count moves on, which avoids a branch
        word, state = step(state)
        size += to_uniform(word) < chance[column]
    put_back(rng, state)
    subset.size = size
