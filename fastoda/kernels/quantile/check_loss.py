"""Metropolis moves on the quantile likelihood itself, with the latent v integrated out.

Given v, the few observations with tiny residuals pin the fit, and a predictor enters or leaves
only slowly. Here a normal approximation proposes each birth, and the exact check loss decides.
The approximation is cheap enough to give every predictor a chance ρ̃ at every scan. An estimate
of a PIP is the mean of ρ̃ plus a correction from the proposals, which makes it unbiased.
"""

import math

import numpy as np

from ...compiler import (
    LANES,
    Lanes,
    Matrix32,
    Struct,
    Vector,
    Vector32,
    convert,
    filled,
    inline,
    kernel,
    load,
    product,
    rsqrt,
    store,
    total,
    where,
)
from ..collapsed.moves import capped_exp
from ..model.columns import Columns, Staging, column_product, load_column
from ..model.inclusion import NEVER
from ..numerics.elementary import exp
from ..numerics.linalg import add_scaled
from ..numerics.random import Random, normal, uniform

LANE_ROWS = 4
_SLOPE, _ODDS, _MEAN, _SD = range(LANE_ROWS)


class CheckLossModel(Struct):
    """The data and prior, shared by all chains. Columns have unit length; arrays are padded."""

    columns: Columns
    cached: Matrix32  # every column, to screen with; or empty if they are read from the data
    predictors: int
    quantile: float
    ones: Vector  # 1 in the rows that exist
    intercept: bool
    log_odds: Vector
    size_log_odds: Vector
    slab_rate: Vector  # the Laplace slab's rate, over η
    # The rest shapes proposals only, and is the sampler's to tune.
    density: float  # of the residuals at zero, over τ
    birth_rate: float
    birth_width: float
    walk_step: float


class CheckLossState(Struct):
    """One chain's coefficients, and the residuals that they leave."""

    model: CheckLossModel
    coef: Vector
    size: int
    intercept: float
    residual: Vector
    noise_rate: float  # τ
    rate_squared: float  # η²
    # Work space.
    column: Vector
    pull: Vector  # minus the derivative of the smoothed loss in each fitted value
    pull32: Vector32
    lanes: Matrix32
    staging: Staging


@inline
def _absolute(values: Lanes) -> Lanes:
    return where(values < 0.0, 0.0 - values, values)


@inline
def check_loss(state: CheckLossState) -> float:
    """Σ r(θ − 1[r < 0])."""
    loss, tilt = filled(0.0, np.float64, LANES), 2.0 * state.model.quantile - 1.0
    for at in range(0, state.residual.shape[0], LANES):
        values = load(state.residual, at, LANES)
        loss += _absolute(values) + tilt * values
    return 0.5 * total(loss)


@kernel
def _log_likelihood_gain(state: CheckLossState, column: Vector, step: float) -> float:
    """Weigh adding step × column to the fit, row by row so that outliers cancel."""
    gain, tilt = filled(0.0, np.float64, LANES), 2.0 * state.model.quantile - 1.0
    for at in range(0, column.shape[0], LANES):
        values, change = load(state.residual, at, LANES), step * load(column, at, LANES)
        gain += _absolute(values) - _absolute(values - change) + tilt * change
    return 0.5 * state.noise_rate * total(gain)


@kernel
def _set_pull(state: CheckLossState, removed: float) -> None:
    """Set `pull` for the residuals without a coefficient `removed` on the loaded column."""
    model, sums = state.model, filled(0.0, np.float64, LANES)
    # Smooth over about the distance that a birth moves a residual.
    steepness = 0.5 * state.noise_rate * math.sqrt(model.density * model.columns.rows)
    for at in range(0, state.pull.shape[0], LANES):
        ramp = (
            load(state.residual, at, LANES) + removed * load(state.column, at, LANES)
        ) * steepness
        ramp = where(ramp < -0.5, -0.5, where(ramp > 0.5, 0.5, ramp))
        pull = (ramp + (model.quantile - 0.5)) * load(model.ones, at, LANES)
        store(state.pull, at, pull)
        store(state.pull32, at, convert(pull, np.float32))
        sums += pull
    if model.intercept and not model.cached.shape[0]:  # as `column_product` requires
        add_scaled(state.pull, -total(sums) / model.columns.rows, model.ones, model.columns.rows)


@inline
def _slope(state: CheckLossState, column: int) -> float:
    cached = state.model.cached
    if not cached.shape[0]:
        return column_product(state.model.columns, column, state.pull, state.staging, 0)
    slope = filled(0.0, np.float32, LANES)
    for at in range(0, cached.shape[1], LANES):
        slope += load(cached, (column, at), LANES) * load(state.pull32, at, LANES)
    return total(slope)


@inline
def _approximate(state: CheckLossState, start: int, first: int, count: int) -> Lanes:
    """Fill `lanes` for a block from `first` on, each given the model without that predictor.

    Returns each one's chance of being passed over.
    """
    model, lanes, coef, stale = state.model, state.lanes, state.coef, False
    for lane in range(first, count):
        if coef[start + lane] == 0.0:
            lanes[_SLOPE, lane] = _slope(state, start + lane)
    for lane in range(first, count):
        if coef[start + lane] != 0.0 and model.log_odds[start + lane] < -NEVER / 2:
            load_column(model.columns, start + lane, state.column)
            _set_pull(state, coef[start + lane])
            lanes[_SLOPE, lane], stale = _slope(state, start + lane), True
    if stale:
        _set_pull(state, 0.0)
    outside = load(coef, start, LANES) == 0.0
    adding = filled(model.size_log_odds[state.size], np.float64, LANES)
    prior = load(model.log_odds, start, LANES) + where(
        outside, adding, model.size_log_odds[state.size - (state.size > 0)]
    )
    rate = convert(load(model.slab_rate, start, LANES), np.float32)
    slab = (
        rate * rate * (0.5 * math.pi * state.rate_squared)
    )  # the precision of a normal as high at zero
    sd = rsqrt(slab + model.density * state.noise_rate * state.noise_rate)
    score = load(lanes, (_SLOPE, 0), LANES) * state.noise_rate * sd
    odds = (
        exp(convert(prior, np.float32) + 0.5 * score * score)
        * (rate * sd)
        * math.sqrt(0.5 * math.pi * state.rate_squared)
    )
    store(lanes, (_ODDS, 0), odds)
    store(lanes, (_MEAN, 0), score * sd)
    store(lanes, (_SD, 0), sd)
    return where(
        outside, where(odds * model.birth_rate < 1.0, 1.0 - odds * model.birth_rate, 0.0), 0.0
    )


@kernel
def _try_flip(
    state: CheckLossState, rng: Random, column: int, lane: int, pip_sums: Vector, coef_sums: Vector
) -> bool:
    """Accept or refuse a birth or death, and correct the sums for the approximation's error."""
    model = state.model
    rough = float(state.lanes[_ODDS, lane])
    mean = float(state.lanes[_MEAN, lane])
    width = model.birth_width * state.lanes[_SD, lane]
    rate = model.slab_rate[column] * math.sqrt(state.rate_squared)
    value = state.coef[column]
    birth = value == 0.0
    load_column(model.columns, column, state.column)
    if birth:
        u = uniform(rng)
        value = mean + width * math.log(u / (1.0 - u))
        gain = _log_likelihood_gain(state, state.column, value)
    else:
        gain = -_log_likelihood_gain(state, state.column, -value)
    distance = abs(value - mean) / width
    tail = 1.0 + math.exp(-distance)
    prior = model.log_odds[column] + model.size_log_odds[state.size - (not birth)]
    # The posterior density of being in at `value`, over that of being out and proposing it.
    ratio = (
        0.5 * rate * width * tail * tail * capped_exp(prior + gain - rate * abs(value) + distance)
    )
    offered = model.birth_rate * rough if model.birth_rate * rough < 1.0 else 1.0
    error, chance = (ratio - rough) / (ratio + rough + 1e-300), rough / (1.0 + rough)
    if birth:
        pip_sums[column] += chance / offered * error
        coef_sums[column] += chance / offered * (value * (1.0 + error) - mean)
    else:
        pip_sums[column] += (1.0 - chance) * error
        coef_sums[column] += value * (chance + (1.0 - chance) * error) - chance * mean
    if not (uniform(rng) * offered < ratio if birth else uniform(rng) * ratio < offered):
        return False
    add_scaled(state.residual, -value if birth else value, state.column, model.columns.rows)
    state.coef[column] = value if birth else 0.0
    state.size += 1 if birth else -1
    _set_pull(state, 0.0)
    return True


@kernel
def scan_births(state: CheckLossState, rng: Random, pip_sums: Vector, coef_sums: Vector) -> None:
    """Offer each free predictor a birth or a death, and add up estimates of its PIP and mean."""
    model, lanes = state.model, state.lanes
    _set_pull(state, 0.0)
    threshold, survival = uniform(rng), 1.0  # one uniform decides how many are passed over
    for start in range(0, model.predictors, LANES):
        count, lane = LANES if start + LANES < model.predictors else model.predictors - start, 0
        while lane < count:
            passing = product(_approximate(state, start, lane, count))
            if lane == 0 and survival * passing > threshold:
                survival *= passing
                odds = convert(load(lanes, (_ODDS, 0), LANES), np.float64)
                chances = odds / (1.0 + odds)
                means = convert(load(lanes, (_MEAN, 0), LANES), np.float64)
                store(pip_sums, start, load(pip_sums, start, LANES) + chances)
                store(coef_sums, start, load(coef_sums, start, LANES) + chances * means)
                break
            changed = False
            while lane < count and not changed:
                column, rough = start + lane, float(lanes[_ODDS, lane])
                lane += 1
                if model.log_odds[column] > -NEVER / 2:
                    coef_sums[column] += state.coef[column]
                    continue
                pip_sums[column] += rough / (1.0 + rough)
                coef_sums[column] += rough / (1.0 + rough) * lanes[_MEAN, lane - 1]
                if state.coef[column] == 0.0:
                    survival *= 1.0 - model.birth_rate * rough
                    if survival > threshold:
                        continue
                    threshold, survival = uniform(rng), 1.0
                changed = _try_flip(state, rng, column, lane - 1, pip_sums, coef_sums)


@kernel
def walk(
    state: CheckLossState, rng: Random, column: Vector, squares: float, value: float, rate: float
) -> float:
    """Take two random-walk steps of the coefficient of a column with this sum of squares."""
    sd = state.model.walk_step / math.sqrt(
        squares * state.model.density * state.noise_rate * state.noise_rate + rate * rate
    )
    for _ in range(2):
        step = sd * normal(rng)
        gain = _log_likelihood_gain(state, column, step) - rate * (abs(value + step) - abs(value))
        if gain > 0.0 or (gain > -40.0 and uniform(rng) < math.exp(gain)):
            add_scaled(state.residual, -step, column, column.shape[0])
            value += step
    return value
