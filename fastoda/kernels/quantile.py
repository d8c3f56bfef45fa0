"""The chain for quantile regression with a spike-and-slab Bayesian lasso.

Given the latent v it is a weighted linear model with σ = 1. The residents then take the collapsed
moves and a joint draw of their coefficients; all other predictors take one-at-a-time updates.
"""

import math

import numpy as np

from .jit import entry, inline, kernel
from .laplace_scan import LaplaceScan, scan_outsiders
from .linalg import add_scaled
from .moves import Candidates, factorise_members, fill_gram_row, inclusion_chance, move_at_known_variance
from .random import Random, gamma, inverse_gaussian_reciprocal, normal, uniform
from .regression import bounded_precision
from .simd import LANES, convert, load, store
from .struct import Indices, Struct, Vector
from .subset import draw_coefficients
from .trace import Trace, end_iteration, has_room, keep_draw, wants_draw
from .weighted import Weighted, reweigh

SCALARS = ("intercept", "noise_rate", "rate_squared", "inclusion")


class Hyperprior(Struct):
    """A Gamma prior, or with shape 0 none: the value stays fixed."""

    shape: float
    rate: float


class QuantileModel(Struct):
    """The data and prior, shared by all chains. Columns have unit length."""

    rows: int
    response: Vector
    quantile: float
    log_odds: Vector  # by column
    size_log_odds: Vector
    slab_rate: Vector  # by column: the Laplace slab's rate, over η
    noise_rate: Hyperprior
    rate_squared: Hyperprior
    beta_a: float  # of a Beta prior on π, or 0
    beta_b: float
    forced: int
    free: int


class QuantileChain(Struct):
    """One chain's state. Sums are by position for residents, then by place for outsiders."""

    model: QuantileModel
    rng: Random
    trace: Trace
    residents: int
    candidates: Candidates
    data: Weighted
    scan: LaplaceScan
    coef: Vector  # of the residents that are in, by slot
    intercept: float
    noise_rate: float  # τ
    rate_squared: float  # η²
    swap_rate: float
    cycle: int  # iterations from one scan of the outsiders to the next
    residual: Vector
    drawn_columns: Indices
    drawn_values: Vector
    work: float


@inline
def _draw_weights(chain: QuantileChain) -> None:
    """Draw τ with v integrated out, then v, which gives the weights and the working response."""
    model, data, scan, residual, rng = chain.model, chain.data, chain.scan, chain.residual, chain.rng
    for at in range(0, model.rows, LANES):
        store(residual, at, load(model.response, at, LANES) - load(scan.fit, at, LANES) - chain.intercept)
    for slot in range(chain.candidates.size):
        add_scaled(residual, -chain.coef[slot], data.by_column[chain.candidates.members[slot]], model.rows)
    if model.noise_rate.shape > 0.0:
        loss = 0.0
        for row in range(model.rows):
            loss += 0.5 * abs(residual[row]) + (model.quantile - 0.5) * residual[row]
        chain.noise_rate = gamma(rng, model.noise_rate.shape + model.rows) / (model.noise_rate.rate + loss)
    spread = model.quantile * (1.0 - model.quantile)
    skew, shape = (1.0 - 2.0 * model.quantile) / spread, 0.5 * chain.noise_rate / spread
    for row in range(model.rows):
        latent = inverse_gaussian_reciprocal(rng, abs(residual[row]) * spread, shape)
        data.weights[row] = 0.5 * spread * chain.noise_rate / latent
        data.response[row] = model.response[row] - skew * latent
        residual[row] -= skew * latent


@inline
def _update_outsiders(chain: QuantileChain) -> None:
    data, scan, trace, first = chain.data, chain.scan, chain.trace, chain.candidates.width
    for at in range(0, chain.model.rows, LANES):
        weights = load(data.weights, at, LANES)
        store(scan.weights, at, convert(weights, np.float32))
        store(scan.pull, at, convert(weights * load(chain.residual, at, LANES), np.float32))
    sums, eta = trace.batches[trace.batch], math.sqrt(chain.rate_squared)
    scan_outsiders(scan, chain.rng, eta, chain.model.size_log_odds, chain.candidates.size, sums[first:], trace.totals[first:])
    chain.work += (scan.outsiders.count + 10.0 * scan.size) * (10.0 + 0.1 * chain.model.rows)


@kernel
def _draw_variance(chain: QuantileChain, column: int, coef: float) -> float:
    """Draw the normal variance S_j behind an included coefficient, on the scale of η."""
    size = abs(coef) * chain.model.slab_rate[column] / math.sqrt(chain.rate_squared)
    return inverse_gaussian_reciprocal(chain.rng, size, chain.rate_squared)


@inline
def _draw_slab(chain: QuantileChain) -> None:
    """Draw S_j for those in, then η² with the other S_j integrated out, then the residents' others."""
    model, candidates, scan, variances = chain.model, chain.candidates, chain.scan, 0.0
    for slot in range(candidates.size):
        position = candidates.members[slot]
        candidates.precision[position] = variance = _draw_variance(chain, candidates.column[position], chain.coef[slot])
        variances += variance
    if model.rate_squared.shape > 0.0:
        for place in scan.members[: scan.size]:
            variances += _draw_variance(chain, scan.outsiders.columns[place], scan.coef[place])
        shape = model.rate_squared.shape + candidates.size + scan.size
        chain.rate_squared = bounded_precision(gamma(chain.rng, shape) / (model.rate_squared.rate + 0.5 * variances))
    for position in range(chain.residents):
        column, variance = candidates.column[position], candidates.precision[position]
        if candidates.sign[position] < 0.0:
            variance = -2.0 * math.log(uniform(chain.rng)) / chain.rate_squared
        precision = bounded_precision(model.slab_rate[column] * model.slab_rate[column] / variance)
        candidates.precision[position] = precision
        candidates.base[position] = model.log_odds[column] + 0.5 * math.log(precision)


@inline
def _update_residents(chain: QuantileChain) -> None:
    model, candidates, data, trace = chain.model, chain.candidates, chain.data, chain.trace
    add_scaled(data.response, -1.0, chain.scan.fit, model.rows)
    reweigh(data, candidates, chain.residents)
    for size in range(chain.residents + 1):
        candidates.size_log_odds[size] = model.size_log_odds[size + chain.scan.size]
    for slot in range(candidates.size):
        fill_gram_row(data, candidates, candidates.members[slot], candidates.rows[slot])
    candidates.flips = 0
    move_at_known_variance(candidates, data, chain.rng, 1.0, chain.swap_rate)
    chain.work += model.rows * (25.0 + 0.08 * candidates.width * (3 + candidates.size + candidates.flips)) + 150.0 * candidates.width
    sums = trace.batches[trace.batch]
    for at in range(0, candidates.width, LANES):
        store(sums, at, load(sums, at, LANES) + convert(inclusion_chance(candidates, at), np.float64))

    factorise_members(candidates)
    draw_coefficients(candidates.subset, chain.rng, 1.0)
    mean = chain.intercept = data.response_mean
    for slot in range(candidates.size):
        position = candidates.members[slot]
        chain.coef[slot] = candidates.subset.draw[slot]
        chain.intercept -= data.means[position] * chain.coef[slot]
        mean -= data.means[position] * candidates.subset.mean[slot]
        trace.totals[position] += candidates.subset.mean[slot]
    trace.totals[trace.totals.shape[0] - 1] += mean
    if data.intercept:
        chain.intercept += normal(chain.rng) / math.sqrt(data.total_weight)


@inline
def _keep(chain: QuantileChain) -> None:
    model, candidates, scan = chain.model, chain.candidates, chain.scan
    columns, values, size = chain.drawn_columns, chain.drawn_values, candidates.size
    for slot in range(size):
        columns[slot], values[slot] = candidates.column[candidates.members[slot]], chain.coef[slot]
    for place in scan.members[: scan.size]:
        columns[size], values[size] = scan.outsiders.columns[place], scan.coef[place]
        size += 1
    scalars = chain.trace.scalars[keep_draw(chain.trace, columns, values, size)]
    scalars[0], scalars[1], scalars[2], scalars[3] = chain.intercept, chain.noise_rate, chain.rate_squared, 1.0
    if model.beta_a > 0.0:
        successes = gamma(chain.rng, model.beta_a + (size - model.forced))
        scalars[3] = successes / (successes + gamma(chain.rng, model.beta_b + (model.free + model.forced - size)))


@entry
def advance_quantile(chain: QuantileChain, iterations: int) -> int:
    """Run up to `iterations`, and return how many ran before the trace needed more room."""
    trace = chain.trace
    for done in range(iterations):
        if not has_room(trace, chain.drawn_columns.shape[0]):
            return done
        _draw_weights(chain)
        if chain.scan.outsiders.count and trace.iterations % chain.cycle == 0:
            _update_outsiders(chain)
        _draw_slab(chain)
        _update_residents(chain)
        if wants_draw(trace):
            _keep(chain)
        end_iteration(trace)
    return iterations
