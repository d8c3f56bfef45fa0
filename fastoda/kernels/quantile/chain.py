"""The chain for quantile regression with a spike-and-slab Bayesian lasso.

Every iteration moves one predictor at a time on the check loss. At intervals it also draws the
latent v, which makes the model a weighted linear one with σ = 1. The core then takes the
collapsed moves and a joint draw of its coefficients, which cross between correlated predictors.
"""

import math

import numpy as np

from ...compiler import (
    LANES,
    Indices,
    Struct,
    Vector,
    entry,
    filled,
    inline,
    kernel,
    load,
    total,
    where,
)
from ..collapsed.candidates import Candidates, add_member, factorise_members, fill_gram_row
from ..collapsed.moves import move_at_known_variance
from ..jump import Jumper, Model, can_jump, count_attempts
from ..model.columns import load_column
from ..model.inclusion import NEVER, BetaPrior, draw_inclusion_odds
from ..model.slab import bounded_precision
from ..model.subset import draw_coefficients
from ..numerics.linalg import add_scaled
from ..numerics.random import Random, gamma, inverse_gaussian_reciprocal, normal, uniform
from ..output.trace import Trace, end_iteration, has_room, keep_draw, wants_draw
from .check_loss import CheckLossModel, CheckLossState, check_loss, scan_births, walk
from .weighted import Weighted, reweigh

LARGEST_NOISE_RATE = 1e14  # y has unit scale, so smaller residuals than this allows are rounding
SCALARS = ("intercept", "noise_rate", "rate_squared", "inclusion")


class Hyperpriors(Struct):
    """The priors of τ, η² and π. One whose first parameter is zero is not learned."""

    noise_shape: float
    noise_rate: float
    slab_shape: float
    slab_rate: float
    inclusion: BetaPrior


class QuantileChain(Struct):
    """One chain's state. Totals are the coefficients, the core's own, then the intercept."""

    hyperpriors: Hyperpriors
    rng: Random
    trace: Trace
    state: CheckLossState
    core_size: int
    candidates: Candidates
    data: Weighted
    swap_rate: float
    cycle: int  # iterations from one joint update of the core to the next
    joint_updates: int  # of them in each such iteration
    jumper: Jumper
    members: Indices
    values: Vector
    work: float


@inline
def _list_members(chain: QuantileChain) -> None:
    coef, count, ones = chain.state.coef, 0, filled(1.0, np.float64, LANES)
    for at in range(0, coef.shape[0], LANES):
        if total(where(load(coef, at, LANES) == 0.0, 0.0, ones)) > 0.0:
            for column in range(at, at + LANES):
                chain.members[count], chain.values[count] = column, coef[column]
                count += coef[column] != 0.0


@kernel
def _draw_variance(chain: QuantileChain, column: int) -> float:
    """Draw the normal variance S_j behind a coefficient, on the scale of η."""
    state = chain.state
    if state.coef[column] == 0.0:
        return -2.0 * math.log(uniform(chain.rng)) / state.rate_squared
    size = abs(state.coef[column]) * state.model.slab_rate[column] / math.sqrt(state.rate_squared)
    return inverse_gaussian_reciprocal(chain.rng, size, state.rate_squared)


@kernel
def _draw_noise_rate(chain: QuantileChain) -> None:
    state, priors = chain.state, chain.hyperpriors
    if priors.noise_shape > 0.0:
        drawn = gamma(chain.rng, priors.noise_shape + state.model.columns.rows)
        drawn /= priors.noise_rate + check_loss(state)
        state.noise_rate = drawn if drawn < LARGEST_NOISE_RATE else LARGEST_NOISE_RATE


@inline
def _log_slab(state: CheckLossState, model: Model) -> float:
    value = 0.0
    for slot in range(model.size):
        rate = state.model.slab_rate[model.columns[slot]] * math.sqrt(state.rate_squared)
        value += math.log(0.5 * rate) - rate * abs(model.coef[slot])
    return value


@kernel
def _jump(chain: QuantileChain) -> None:
    """Attempt a jump between modes. A learned τ is integrated out, and drawn again after one."""
    state, proposal = chain.state, chain.jumper.proposal
    present, proposed = proposal.present, proposal.proposed
    present.size, present.intercept = state.size, state.intercept
    for slot in range(state.size):
        present.columns[slot], present.coef[slot] = chain.members[slot], chain.values[slot]
    log_ratio = chain.jumper.propose(chain.rng)
    chain.work += chain.jumper.work
    if log_ratio < NEVER / 8:
        return
    log_ratio += _log_slab(state, proposed) - _log_slab(state, present)
    if math.log(uniform(chain.rng)) < log_ratio:
        for slot in range(present.size):
            state.coef[present.columns[slot]] = 0.0
        for slot in range(proposed.size):
            chain.members[slot] = column = proposed.columns[slot]
            chain.values[slot] = state.coef[column] = proposed.coef[slot]
        state.size, state.intercept = proposed.size, proposed.intercept
        add_scaled(state.residual, -1.0, proposal.fitted_change, state.model.columns.rows)
        _draw_noise_rate(chain)


@inline
def _update_members(chain: QuantileChain) -> None:
    """Move each included coefficient and the intercept, then draw η² and τ."""
    state, priors, rng, variances = chain.state, chain.hyperpriors, chain.rng, 0.0
    model, eta = state.model, math.sqrt(state.rate_squared)
    for slot in range(state.size):
        column = chain.members[slot]
        load_column(model.columns, column, state.column)
        value = walk(
            state, rng, state.column, 1.0, state.coef[column], eta * model.slab_rate[column]
        )
        chain.values[slot] = state.coef[column] = value
        variances += _draw_variance(chain, column)
    if model.intercept:
        state.intercept = walk(
            state, rng, model.ones, float(model.columns.rows), state.intercept, 0.0
        )
    if priors.slab_shape > 0.0:
        drawn = gamma(rng, priors.slab_shape + state.size) / (priors.slab_rate + 0.5 * variances)
        state.rate_squared = bounded_precision(drawn)
    _draw_noise_rate(chain)


@inline
def _draw_weights(chain: QuantileChain) -> None:
    """Draw v, and set the weights and −ξ₁v as the start of the working response."""
    state, data, quantile = chain.state, chain.data, chain.state.model.quantile
    spread = quantile * (1.0 - quantile)
    skew, shape = (1.0 - 2.0 * quantile) / spread, 0.5 * state.noise_rate / spread
    for row in range(state.model.columns.rows):
        latent = inverse_gaussian_reciprocal(chain.rng, abs(state.residual[row]) * spread, shape)
        data.weights[row] = 0.5 * spread * state.noise_rate / latent
        data.response[row] = -skew * latent


@inline
def _lift_core(chain: QuantileChain) -> None:
    """Take the core and the intercept out of the fit, and make them the candidates."""
    state, candidates, model = chain.state, chain.candidates, chain.state.model
    add_scaled(state.residual, state.intercept, model.ones, model.columns.rows)
    candidates.size = 0
    for position in range(chain.core_size):
        column = candidates.column[position]
        precision = bounded_precision(
            model.slab_rate[column] * model.slab_rate[column] / _draw_variance(chain, column)
        )
        candidates.precision[position], candidates.sign[position] = precision, -1.0
        candidates.base[position] = model.log_odds[column] + 0.5 * math.log(precision)
        if state.coef[column] != 0.0:
            add_scaled(
                state.residual,
                state.coef[column],
                chain.data.by_column[position],
                model.columns.rows,
            )
            add_member(candidates, position)
            state.coef[column] = 0.0
    state.size -= candidates.size
    for size in range(chain.core_size + 1):
        candidates.size_log_odds[size] = model.size_log_odds[state.size + size]


@kernel
def _update_core(chain: QuantileChain) -> None:
    state, candidates, data, totals = chain.state, chain.candidates, chain.data, chain.trace.totals
    rows, subset = state.model.columns.rows, candidates.subset
    _draw_weights(chain)
    _lift_core(chain)
    add_scaled(data.response, 1.0, state.residual, rows)
    reweigh(data, candidates, chain.core_size)
    for slot in range(candidates.size):
        fill_gram_row(data, candidates, candidates.members[slot], candidates.rows[slot])
    candidates.flips = 0
    move_at_known_variance(candidates, data, chain.rng, 1.0, chain.swap_rate)
    chain.work += rows * (20.0 + 0.08 * candidates.width * (3 + candidates.size + candidates.flips))

    factorise_members(candidates)
    draw_coefficients(subset, chain.rng, 1.0)
    mean = state.intercept = data.response_mean
    for slot in range(candidates.size):
        position = candidates.members[slot]
        state.coef[candidates.column[position]] = subset.draw[slot]
        add_scaled(state.residual, -subset.draw[slot], data.by_column[position], rows)
        state.intercept -= data.means[position] * subset.draw[slot]
        mean -= data.means[position] * subset.mean[slot]
        totals[state.coef.shape[0] + position] += subset.mean[slot]
    totals[totals.shape[0] - 1] += mean
    state.size += candidates.size
    if data.intercept:
        state.intercept += normal(chain.rng) / math.sqrt(data.total_weight)
        add_scaled(state.residual, -state.intercept, state.model.ones, rows)


@inline
def _keep(chain: QuantileChain) -> None:
    state, priors = chain.state, chain.hyperpriors
    scalars = chain.trace.scalars[keep_draw(chain.trace, chain.members, chain.values, state.size)]
    scalars[0] = state.intercept
    scalars[1] = state.noise_rate
    scalars[2] = state.rate_squared
    scalars[3] = 1.0
    if priors.inclusion.a > 0.0:
        odds = draw_inclusion_odds(priors.inclusion, state.size, chain.rng)
        scalars[3] = 1.0 / (1.0 + 1.0 / odds)


@inline
def scan_work(model: CheckLossModel, size: float) -> float:
    """Estimate the nanoseconds that an iteration takes, but for joint updates and jumps."""
    each = 10.0 + model.columns.rows * (0.05 if model.cached.shape[0] else 0.5)
    return each * (model.predictors + 40.0 * size)


@entry
def advance_quantile(chain: QuantileChain, iterations: int) -> int:
    """Run up to `iterations`, and return how many ran before the trace needed more room."""
    trace, state = chain.trace, chain.state
    model = state.model
    for done in range(iterations):
        if not has_room(trace, model.predictors):
            return done
        for _ in range(chain.joint_updates if trace.iterations % chain.cycle == 0 else 0):
            _update_core(chain)
        scan_births(state, chain.rng, trace.batches[trace.batch], trace.totals)
        _list_members(chain)
        _update_members(chain)
        for _ in range(count_attempts(chain.jumper, chain.rng)):
            if can_jump(chain.jumper, state.size):
                _jump(chain)
        if wants_draw(trace):
            _keep(chain)
        chain.work += scan_work(model, float(state.size))
        end_iteration(trace)
    return iterations
