"""The steps that every linear and probit sampler shares, given the predictors now in the model.

Columns have unit length. Probit runs as the linear model on its latent response with a working
scale σ that is integrated out like the noise variance, then divided out (marginal augmentation).
"""

from ...compiler import Struct, Vector, inline, kernel
from ..numerics.linalg import add_scaled, copy, dot
from ..numerics.random import Random, gamma, normal, positive_normal
from ..output.trace import Trace, keep_draw
from .columns import Columns, load_column
from .subset import Subset, draw_coefficients, draw_noise_sd, solve_mean

FIXED, LEARNED, STUDENT, ZELLNER = range(4)
SCALARS = ("intercept", "sigma2", "inclusion", "precision")

NEVER = -1e30  # log odds of a predictor that is forced out; −NEVER forces one in
# Precisions stay in this range so that their logarithms and roots fit float32 arithmetic.
SMALLEST_PRECISION, LARGEST_PRECISION = 1e-24, 1e24
# Below this share of yᵀy, S has lost half its digits to cancellation.
NEAR_PERFECT = 1e-8


class BetaPrior(Struct):
    """The prior on an inclusion probability that the free predictors share. Without one, a is 0."""

    a: float
    b: float
    forced: int
    free: int


class Prior(Struct):
    """The prior on γ and β."""

    log_odds: Vector  # logit π_j, or 0 under a Beta prior; ±NEVER where forced
    size_log_odds: Vector  # what adding a predictor to a model of k adds to that
    inclusion: BetaPrior
    slab: int
    precision: Vector  # λ_j, or what multiplies the drawn λ or λ_j
    shape: float  # of the Gamma prior on a drawn precision
    rate: float


class Regression(Struct):
    """The data and prior, shared by all chains."""

    columns: Columns
    prior: Prior
    cross: Vector  # b = Xᵀy
    half_dof: float  # m/2
    intercept_sd: float  # 1/√Σw, or 0 without an intercept
    offset: float  # the part of S that no model can explain under the g-prior
    probit: bool
    sides: Vector  # ±1: the side of zero that each latent response is on


class Parameters(Struct):
    """One chain's response and its draws other than γ and β."""

    response: Vector  # centred and weighted; the latent z for probit
    response_mean: float
    response_squares: float
    residual: float  # S
    noise_sd: float
    intercept: float  # of the centred columns
    inclusion_odds: float
    precision: float  # the learned λ, or 1
    column: Vector  # work space of length n
    fitted: Vector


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
    residual = model.offset + dot(state.fitted, state.fitted, model.columns.rows)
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


@inline
def bounded_precision(precision: float) -> float:
    """Hold a drawn precision inside the range that the kernels can work with."""
    if precision < SMALLEST_PRECISION:
        return SMALLEST_PRECISION
    return precision if precision < LARGEST_PRECISION else LARGEST_PRECISION


@inline
def precision_if_out(prior: Prior, common: float, rng: Random, column: int) -> float:
    """λ_j for a predictor that is out; under a Student t slab, a fresh draw from its prior."""
    if prior.slab == STUDENT:
        common = gamma(rng, prior.shape) / prior.rate
    return 0.0 if prior.slab == ZELLNER else bounded_precision(common * prior.precision[column])


@kernel
def _draw_precisions(prior: Prior, state: Parameters, subset: Subset, rng: Random) -> None:
    squares = 0.0
    for slot in range(subset.size):
        multiplier = prior.precision[subset.columns[slot]]
        scaled = subset.draw[slot] / state.noise_sd
        square = 0.5 * multiplier * scaled * scaled
        squares += square
        if prior.slab == STUDENT:
            own = gamma(rng, prior.shape + 0.5) / (prior.rate + square)
            subset.precision[slot] = bounded_precision(multiplier * own)
    if prior.slab == LEARNED:
        state.precision = gamma(rng, prior.shape + 0.5 * subset.size) / (prior.rate + squares)
        for slot in range(subset.size):
            multiplier = prior.precision[subset.columns[slot]]
            subset.precision[slot] = bounded_precision(multiplier * state.precision)


@kernel
def _draw_latent(model: Regression, state: Parameters, subset: Subset, rng: Random) -> None:
    """Divide the working scale out of the draws, then draw the probit's z given them."""
    rows, response, fitted = model.columns.rows, state.response, state.fitted
    for slot in range(subset.size):
        subset.mean[slot] /= state.noise_sd
        subset.draw[slot] /= state.noise_sd
    state.intercept /= state.noise_sd
    state.noise_sd = 1.0
    for row in range(rows):
        fitted[row] = state.intercept
    _add_fit(model, state, subset, subset.draw, 1.0)
    mean = 0.0
    for row in range(rows):
        response[row] = model.sides[row] * positive_normal(rng, model.sides[row] * fitted[row])
        mean += response[row]
    state.response_mean = mean = mean / rows if model.intercept_sd > 0.0 else 0.0
    for row in range(rows):
        response[row] -= mean
    state.response_squares = dot(response, response, rows)


@inline
def draw_inclusion_odds(prior: BetaPrior, size: int, rng: Random) -> float:
    """Draw π/(1 − π) given the size of the model."""
    chosen = size - prior.forced
    successes = gamma(rng, prior.a + chosen)
    return successes / gamma(rng, prior.b + (prior.free - chosen))


@inline
def draw_parameters(model: Regression, state: Parameters, subset: Subset, rng: Random) -> None:
    """Draw σ², β and β₀ given γ, then π, the precisions and the latent response given those."""
    prior = model.prior
    state.noise_sd = draw_noise_sd(rng, model.half_dof, state.residual)
    draw_coefficients(subset, rng, state.noise_sd)
    state.intercept = state.response_mean + state.noise_sd * model.intercept_sd * normal(rng)
    if prior.inclusion.a > 0.0:
        state.inclusion_odds = draw_inclusion_odds(prior.inclusion, subset.size, rng)
    if prior.slab == LEARNED or prior.slab == STUDENT:
        _draw_precisions(prior, state, subset, rng)
    if model.probit:
        _draw_latent(model, state, subset, rng)


@inline
def keep_parameters(trace: Trace, state: Parameters, subset: Subset) -> None:
    """Store the current draw, with its scalars in the order of SCALARS."""
    scalars = trace.scalars[keep_draw(trace, subset.columns, subset.draw, subset.size)]
    scalars[0], scalars[1] = state.intercept, state.noise_sd * state.noise_sd
    scalars[2], scalars[3] = 1.0 / (1.0 + 1.0 / state.inclusion_odds), state.precision


@inline
def add_scalar_totals(trace: Trace, residual: float, intercept: float) -> None:
    """Add to the last two totals, which follow those of the coefficients."""
    count = trace.totals.shape[0]
    trace.totals[count - 2] += residual
    trace.totals[count - 1] += intercept
