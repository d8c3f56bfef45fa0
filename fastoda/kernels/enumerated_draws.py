"""Draw independently from an enumerated posterior: the models, then their parameters."""

import math

import numpy as np

from ..compiler import (
    IndexMatrix,
    Indices,
    Matrix,
    Struct,
    Vector,
    count_bits,
    entry,
    filled,
    inline,
    load,
    rsqrt,
    store,
    total,
    where,
)
from .enumeration import WIDTH, Enumeration, factorise_code, lanes_at, put_lanes
from .model.regression import (
    NEAR_PERFECT,
    update_residual,
    use_g,
)
from .model.subset import SMALLEST_PIVOT, draw_noise_sd
from .numerics.elementary import exp64
from .numerics.random import Random, below, normal
from .output.trace import Trace


@entry
def choose_models(
    log_weights: Vector, log_total: float, shares: Vector, points: Vector, chosen: Indices
) -> None:
    """Write each weight's share of the total, and invert their sums at rising points in (0, 1]."""
    sums = filled(0.0, np.float64, WIDTH)
    for first in range(0, shares.shape[0], WIDTH):
        share = exp64(load(log_weights, first, WIDTH) - log_total)
        store(shares, first, share)
        sums += share
    whole, last = total(sums), shares.shape[0] - 1
    while last > 0 and shares[last] == 0.0:  # rounding must not lead to an impossible model
        last -= 1
    model, reached = 0, shares[0]
    for index in range(points.shape[0]):
        point = points[index] * whole
        while reached < point and model < last:
            model += 1
            reached += shares[model]
        chosen[index] = model


@entry
def place_draws(codes: Indices, forced: int, rng: Random, places: Indices, trace: Trace) -> None:
    """Give the draws of these models places in a random order, and set where each one starts."""
    for index in range(codes.shape[0]):
        other = below(rng, index + 1)
        places[index] = places[other]
        places[other] = index
    for index in range(codes.shape[0]):
        trace.starts[places[index] + 1] = forced + count_bits(codes[index])
    for index in range(codes.shape[0]):
        trace.starts[index + 1] += trace.starts[index]


class Batch(Struct):
    """Models of one size, one to a lane. A row of each array is for a slot of the models."""

    system: Matrix  # the task's G + diag(λ), with b and λ beside it
    chosen: IndexMatrix  # places among the task's columns
    factor: Matrix  # as `system` for those places, and then U with U⁻ᵀb beside it
    scales: Matrix  # 1/diag(U), in one column
    solved: Matrix  # the mean of β, and a draw of its error for σ = 1
    residuals: Vector  # S, by lane


@inline
def _gather(task: Enumeration, batch: Batch, lane: int, code: int, size: int) -> None:
    chosen, system, end = batch.chosen, batch.system, task.columns.shape[0]
    for slot in range(task.forced):
        chosen[slot, lane] = slot
    for slot in range(task.forced, size):
        chosen[slot, lane] = task.forced + count_bits((code & -code) - 1)
        code &= code - 1
    for slot in range(size):
        source, target = system[chosen[slot, lane]], batch.factor[slot]
        for other in range(slot, size):
            target[other * WIDTH + lane] = source[chosen[other, lane]]
        target[size * WIDTH + lane] = source[end]
        target[(size + 1) * WIDTH + lane] = source[end + 1]


@inline
def _factorise_batch(batch: Batch, size: int, squares: float) -> None:
    factor, residuals = batch.factor, filled(squares, np.float64, WIDTH)
    for row in range(size):
        pivot, floor = lanes_at(factor, row, row), lanes_at(factor, row, size + 1) + SMALLEST_PIVOT
        scale = rsqrt(where(pivot > floor, pivot, floor))
        put_lanes(batch.scales, row, 0, scale)
        for column in range(row + 1, size + 1):
            put_lanes(factor, row, column, lanes_at(factor, row, column) * scale)
        for under in range(row + 1, size):
            ratio = lanes_at(factor, row, under)
            for column in range(under, size + 1):
                rest = lanes_at(factor, under, column) - ratio * lanes_at(factor, row, column)
                put_lanes(factor, under, column, rest)
        residuals -= lanes_at(factor, row, size) * lanes_at(factor, row, size)
    store(batch.residuals, 0, residuals)


@inline
def _solve_batch(batch: Batch, size: int, rng: Random) -> None:
    factor, solved = batch.factor, batch.solved
    for row in range(size):
        for lane in range(WIDTH):
            solved[row, WIDTH + lane] = normal(rng)
    for row in range(size - 1, -1, -1):
        mean, error = lanes_at(factor, row, size), lanes_at(solved, row, 1)
        for column in range(row + 1, size):
            mean -= lanes_at(factor, row, column) * lanes_at(solved, column, 0)
            error -= lanes_at(factor, row, column) * lanes_at(solved, column, 1)
        put_lanes(solved, row, 0, mean * lanes_at(batch.scales, row, 0))
        put_lanes(solved, row, 1, error * lanes_at(batch.scales, row, 0))


@inline
def _keep_lane(
    task: Enumeration, batch: Batch, lane: int, size: int, rng: Random, trace: Trace, place: int
) -> None:
    """Do as `draw_parameters` and `keep_parameters` do, but leave π for later."""
    state, residual, start = task.state, batch.residuals[lane], trace.starts[place]
    if state.draw_g:
        state.precision = state.draw_g(size, residual, 0.0, rng)
        use_g(state)
        residual += state.noise.squares
    shrinkage = state.noise.shrinkage
    sd = draw_noise_sd(rng, task.model.marginal.half_dof, residual)
    for slot in range(size):
        value = batch.solved[slot, lane] + sd * batch.solved[slot, WIDTH + lane]
        trace.columns[start + slot] = task.columns[batch.chosen[slot, lane]]
        trace.values[start + slot] = value * shrinkage
    whole_sd, scalars = sd * math.sqrt(shrinkage), trace.scalars[place]
    scalars[0], scalars[1] = whole_sd * task.model.intercept_sd * normal(rng), whole_sd * whole_sd
    scalars[2], scalars[3] = math.nan, state.precision


@entry
def draw_given_models(
    task: Enumeration, batch: Batch, codes: Indices, places: Indices, rng: Random, trace: Trace
) -> None:
    """Draw the other parameters for these models, which are in order of size and then of code."""
    state, first = task.state, 0
    while first < codes.shape[0]:
        bits, last = count_bits(codes[first]), min(first + WIDTH, codes.shape[0]) - 1
        while count_bits(codes[last]) != bits:
            last -= 1
        size = task.forced + bits
        if first < WIDTH or codes[first - WIDTH] != codes[last]:  # or the last batch was alike
            if state.draw_g:
                state.response_squares, state.noise.squares = 1.0, 0.0
            for lane in range(WIDTH):
                _gather(task, batch, lane, codes[min(first + lane, last)], size)
            _factorise_batch(batch, size, state.response_squares)
            for lane in range(last + 1 - first):
                if batch.residuals[lane] < NEAR_PERFECT * state.response_squares:
                    factorise_code(task, codes[first + lane])
                    update_residual(task.model, state, task.subset)
                    batch.residuals[lane] = state.residual
        _solve_batch(batch, size, rng)
        for lane in range(last + 1 - first):
            _keep_lane(task, batch, lane, size, rng, trace, places[first + lane])
        first = last + 1
