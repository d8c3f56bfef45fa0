"""The steps that every sampler of a normal or latent normal regression shares, given the model.

Columns have unit length. A likelihood with no noise scale of its own, as probit is, runs with a
working scale σ that is integrated out like the noise variance, then divided out (marginal
augmentation).
"""

import math
from collections.abc import Callable

from ...compiler import Struct, Vector, inline, kernel
from ..numerics.linalg import add_scaled, copy, dot
from ..numerics.random import Random, normal
from ..output.trace import Trace, keep_draw
from .columns import Columns, load_column
from .g_mixture import LEAST_MISFIT
from .inclusion import BetaPrior, draw_inclusion_odds
from .marginal import Marginal
from .slab import SlabModel, draw_precisions
from .subset import Subset, draw_coefficients, draw_noise_sd, solve_mean

SCALARS = ("intercept", "sigma2", "inclusion", "precision")

# Below this share of yᵀy, S has lost half its digits to cancellation.
NEAR_PERFECT = 1e-8


class Noise(Struct):
    """How the response that the moves see differs from y, under a background or a g-mixture."""

    share: float  # its noise variance over σ²
    squares: float  # added to S
    background_ratio: float  # h
    shrinkage: float  # g/(1 + g), which multiplies the coefficients


class Parameters(Struct):
    """One chain's response and its draws other than γ and β."""

    response: Vector  # centred and weighted; or the latent response
    response_mean: float
    response_squares: float
    residual: float  # S
    noise_sd: float
    intercept: float  # of the centred columns
    inclusion_odds: float
    precision: float  # the slab's shared factor
    noise: Noise  # `noise_sd` is of the response that the moves see
    # Sets that and the latent response, given the fit, k and Σ λ_j β_j².
    draw_background: Callable[[Vector, int, float, Noise, Vector, Random], None]
    # Under a mixture of g-priors, `precision` is 1/g. This redraws it, given k and 1 − R².
    draw_g: Callable[[int, float, float, Random], float]
    column: Vector  # work space of length n
    fitted: Vector


class Regression(Struct):
    """The data and prior, shared by all chains."""

    columns: Columns
    log_odds: Vector  # logit π_j, or 0 under a Beta prior; ±NEVER where forced
    inclusion: BetaPrior
    size_log_odds: Vector  # under a mixture of g-priors, but for what g adds
    robust_scale: float  # under the robust prior, (1 + g)(k + 1) must be above this
    slab: SlabModel
    marginal: Marginal
    cross: Vector  # b = Xᵀy
    intercept_sd: float  # 1/√Σw, or 0 without an intercept
    offset: float  # the part of S that the slab lets no model explain
    working_scale: bool
    latent: bool  # whether the next, or a chain's `draw_background`, redraws the response
    # Writes the latent response, given its mean β₀ + xᵀβ and σ.
    draw_latent: Callable[[Vector, float, Vector, Random], None]


@kernel
def _add_fit(
    model: Regression, state: Parameters, subset: Subset, coef: Vector, sign: float
) -> None:
    for slot in range(subset.size):
        load_column(model.columns, subset.columns[slot], state.column)
        add_scaled(state.fitted, sign * coef[slot], state.column, model.columns.rows)


@kernel
def residual_from_data(model: Regression, state: Parameters, subset: Subset) -> float:
    """Compute S as a sum of squares at `subset.mean`, which cannot cancel."""
    copy(state.fitted, state.response, model.columns.rows)
    _add_fit(model, state, subset, subset.mean, -1.0)
    residual = (
        model.offset + state.noise.squares + dot(state.fitted, state.fitted, model.columns.rows)
    )
    for slot in range(subset.size):
        residual += subset.precision[slot] * subset.mean[slot] * subset.mean[slot]
    return residual


@inline
def update_residual(model: Regression, state: Parameters, subset: Subset) -> None:
    """Set S for a factorised subset."""
    state.residual = state.response_squares - subset.explained
    if state.residual < NEAR_PERFECT * state.response_squares:
        solve_mean(subset)
        state.residual = residual_from_data(model, state, subset)


@kernel
def draw_latent(model: Regression, state: Parameters, subset: Subset, rng: Random) -> None:
    """Draw the latent response, given the coefficients."""
    rows, response, fitted = model.columns.rows, state.response, state.fitted
    for row in range(rows):
        fitted[row] = state.intercept
    _add_fit(model, state, subset, subset.draw, 1.0)
    if state.draw_background:
        slab_squares = 0.0
        for slot in range(subset.size):
            slab_squares += subset.precision[slot] * subset.draw[slot] * subset.draw[slot]
        state.draw_background(fitted, subset.size, slab_squares, state.noise, response, rng)
        return
    model.draw_latent(fitted, state.noise_sd, response, rng)
    mean = 0.0
    for row in range(rows):
        mean += response[row]
    state.response_mean = mean = mean / rows if model.intercept_sd > 0.0 else 0.0
    for row in range(rows):
        response[row] -= mean


@inline
def measure_latent(model: Regression, state: Parameters) -> None:
    """Set yᵀy for a latent response that has changed."""
    state.response_squares = state.noise.squares + dot(
        state.response, state.response, model.columns.rows
    )


@inline
def use_g(state: Parameters) -> None:
    """Make S that of the present g, over g/(1 + g), which leaves Xᵀy as it is."""
    state.noise.squares = state.precision + LEAST_MISFIT
    state.response_squares = 1.0 + state.noise.squares
    state.noise.share, state.noise.shrinkage = 1.0 + state.precision, 1.0 / (1.0 + state.precision)


@inline
def draw_parameters(model: Regression, state: Parameters, subset: Subset, rng: Random) -> None:
    """Draw σ², β and β₀ given γ, then π and the precisions, and divide any working scale out."""
    state.noise_sd = draw_noise_sd(rng, model.marginal.half_dof, state.residual)
    draw_coefficients(subset, rng, state.noise_sd)
    whole_sd = state.noise_sd / math.sqrt(state.noise.share)
    for slot in range(subset.size if state.draw_g else 0):
        subset.draw[slot] *= state.noise.shrinkage
    state.intercept = state.response_mean + whole_sd * model.intercept_sd * normal(rng)
    if model.inclusion.a > 0.0:
        state.inclusion_odds = draw_inclusion_odds(model.inclusion, subset.size, rng)
    if model.slab.drawn:
        state.precision = draw_precisions(model.slab, subset, whole_sd, state.precision, rng)
    if model.working_scale:
        for slot in range(subset.size):
            subset.mean[slot] /= state.noise_sd
            subset.draw[slot] /= state.noise_sd
        state.intercept /= state.noise_sd
        state.noise_sd = 1.0


@inline
def keep_parameters(trace: Trace, state: Parameters, subset: Subset) -> None:
    """Store the current draw, with its scalars in the order of SCALARS."""
    scalars = trace.scalars[keep_draw(trace, subset.columns, subset.draw, subset.size)]
    scalars[0], scalars[1] = state.intercept, state.noise_sd * state.noise_sd / state.noise.share
    scalars[2], scalars[3] = 1.0 / (1.0 + 1.0 / state.inclusion_odds), state.precision
    if scalars.shape[0] > 4:
        scalars[4] = state.noise.background_ratio


@inline
def add_scalar_totals(trace: Trace, residual: float, intercept: float) -> None:
    """Add to the last two totals, which follow those of the coefficients."""
    count = trace.totals.shape[0]
    trace.totals[count - 2] += residual
    trace.totals[count - 1] += intercept
