"""Enumerate models depth first. Each step adds one predictor by a Schur complement on those left.

Half the models add the last predictor, a quarter the one before, and so on, so a model costs a
constant on average. Back substitution is linear, so it is applied to weighted sums of
coefficients on the way up, once for a whole subtree.

A vector's lanes take the same walk from different starts: each has its own choice of the first few
predictors, which are *settled*. A lane passes over a predictor by taking 0 for 1/pivot.
"""

import math
from collections.abc import Callable

import numpy as np

from ..compiler import (
    IndexMatrix,
    Indices,
    Lanes,
    Matrix,
    Struct,
    Vector,
    any_lane,
    count_bits,
    entry,
    filled,
    inline,
    kernel,
    load,
    rsqrt,
    store,
    total,
    where,
)
from .model.g_mixture import LEAST_MISFIT
from .model.marginal import SINGULAR, with_fit_factors, with_pivot_factors
from .model.regression import (
    NEAR_PERFECT,
    Parameters,
    Regression,
    residual_from_data,
    update_residual,
    use_g,
)
from .model.subset import SMALLEST_PIVOT, Subset, draw_noise_sd, factorise, solve_mean
from .numerics.elementary import exp64
from .numerics.random import Random, below, normal
from .output.trace import Trace

_LANE_BITS = 3
WIDTH = 2**_LANE_BITS  # the lanes


class Enumeration(Struct):
    """The free predictors, with those forced in already eliminated. Bit i of a code is the i-th.

    From `levels` to `pip_sums`, each number takes WIDTH places in its row, one for each lane.
    """

    model: Regression
    state: Parameters
    subset: Subset
    forced: int
    columns: Indices  # the forced, then the free
    gram: Matrix  # of those columns
    base: Vector  # log prior odds + ½ log λ_j of the free
    size_log_prior: Vector  # by number of free predictors in
    path: Indices  # the predictor added at each depth
    levels: Matrix  # one Schur complement for each depth, b beside it, stacked
    by_depth: Matrix  # the figures that are named below
    sums: Matrix  # by depth: Σ weight × (β of the free, 1, S, shrinkage) over the subtree
    # Only if some models may be singular. A place is that of a forced predictor, or else a depth.
    slopes: Matrix  # stacked as `levels` is: of each free predictor on the model's, by place
    inflations: Matrix  # by depth: the diagonal of the model's G⁻¹, by place
    pip_sums: Matrix  # in one row
    log_weights: Vector  # of one block, by code with the prefix shifted out
    mixed: Callable[[int, float, Vector], None]  # the `look_up` of a mixture of g-priors
    looked_up: Vector
    reference: float  # sums are relative to this log weight
    prefix: int
    prefix_bits: int
    settled: int  # the predictors of the prefix, and those that differ by lane


FIGURES = 7
(
    _RESIDUAL,  # S
    _LOG_PART,  # the log weight but for S and the size prior; −∞ if the model is impossible
    _LOG_PRIOR,  # of the size
    _WANTED,  # 1 if the lane takes the predictor that is added to this depth, and else 0
    _RECIPROCAL,  # of that predictor's pivot
    _MIXED_LOG,  # these two are from `mixed`
    _MIXED_REST,
) = range(FIGURES)


@inline
def _get(matrix: Matrix, row: int, column: int) -> Lanes:
    return load(matrix, (row, column * WIDTH), WIDTH)


@inline
def _put(matrix: Matrix, row: int, column: int, value: Lanes) -> None:
    store(matrix, (row, column * WIDTH), value)


@inline
def _add(matrix: Matrix, row: int, column: int, value: Lanes) -> None:
    _put(matrix, row, column, _get(matrix, row, column) + value)


@inline
def _lane_code(task: Enumeration, lane: int) -> int:
    """Return the settled predictors that a lane takes."""
    return task.prefix | (lane << task.prefix_bits)


@kernel
def _factorise_code(task: Enumeration, code: int) -> None:
    subset, chosen, size = task.subset, task.subset.columns, task.forced
    for index in range(size):
        chosen[index] = index
    for index in range(task.base.shape[0]):
        chosen[size] = task.forced + index
        size += (code >> index) & 1  # a branch here would often be mispredicted
    subset.size = size
    for slot in range(size):
        for other in range(slot, size):
            subset.factor[slot, other] = task.gram[chosen[slot], chosen[other]]
        chosen[slot] = task.columns[chosen[slot]]
        subset.factor[slot, size] = task.model.cross[chosen[slot]]
        subset.precision[slot] = task.model.slab.fixed[chosen[slot]]
    factorise(subset)


@kernel
def _start_lanes(task: Enumeration) -> None:
    _factorise_code(task, 0)
    update_residual(task.model, task.state, task.subset)
    free, figures = task.base.shape[0], task.by_depth
    for lane in range(WIDTH):
        code = _lane_code(task, lane)
        figures[0, _RESIDUAL * WIDTH + lane] = task.state.residual
        figures[0, _LOG_PART * WIDTH + lane] = -math.inf if code >> free else 0.0
        for depth in range(free + 1):
            size = count_bits(code) + max(depth - task.settled, 0)
            log_prior = task.size_log_prior[min(size, free)]
            figures[depth, _LOG_PRIOR * WIDTH + lane] = (
                log_prior if log_prior > -1e20 else -math.inf
            )
            figures[depth, _WANTED * WIDTH + lane] = (
                (code >> depth) & 1 if depth < task.settled else 1
            )


@inline
def _largest_inflation(task: Enumeration, depth: int, added: int, reciprocal: Lanes) -> Lanes:
    """Find how little of their own the model's other predictors keep once this one is in."""
    row, size = depth * task.base.shape[0] + added, task.forced + depth
    largest = filled(0.0, np.float64, WIDTH)
    for place in range(size):
        slope = _get(task.slopes, row, place)
        inflation = _get(task.inflations, depth, place) + slope * slope * reciprocal
        largest = where(inflation > largest, inflation, largest)
        _put(task.inflations, depth + 1, place, inflation)
    _put(task.inflations, depth + 1, size, reciprocal)
    return largest


@inline
def _update_slopes(task: Enumeration, depth: int, added: int, reciprocal: Lanes) -> None:
    free, slopes, size = task.base.shape[0], task.slopes, task.forced + depth
    here, under = depth * free, (depth + 1) * free
    for row in range(added + 1, free):
        ratio = _get(task.levels, here + added, row) * reciprocal
        _put(slopes, under + row, size, ratio)
        for place in range(size):
            slope = _get(slopes, here + row, place) - ratio * _get(slopes, here + added, place)
            _put(slopes, under + row, place, slope)


@kernel
def _mend_residuals(task: Enumeration, depth: int, added: int, code: int) -> None:
    """Compute S from the data in each lane where adding this predictor has cancelled it."""
    figures, unsettled = task.by_depth, code >> task.settled << task.settled
    for lane in range(WIDTH):
        place = _RESIDUAL * WIDTH + lane
        before, after = figures[depth, place], figures[depth + 1, place]
        taken = figures[depth, _RECIPROCAL * WIDTH + lane] > 0.0
        if taken and after < NEAR_PERFECT and (before >= NEAR_PERFECT or after < 1e-4 * before):
            _factorise_code(task, (unsettled | _lane_code(task, lane)) & ((2 << added) - 1))
            solve_mean(task.subset)
            figures[depth + 1, place] = residual_from_data(task.model, task.state, task.subset)


@inline
def _descend(task: Enumeration, depth: int, added: int, code: int) -> bool:
    """Add a predictor to the models at `depth`; false if that leaves none that is possible."""
    free, levels, figures = task.base.shape[0], task.levels, task.by_depth
    here, under = depth * free, (depth + 1) * free
    pivot, score = _get(levels, here + added, added), _get(levels, here + added, free)
    floor = task.model.slab.fixed[task.columns[task.forced + added]] + SMALLEST_PIVOT
    pivot = where(pivot > floor, pivot, floor)
    wanted, before = _get(figures, depth, _WANTED), _get(figures, depth, _LOG_PART)
    log_part = with_pivot_factors(task.model.marginal, before + task.base[added], pivot)
    log_part, reciprocal = where(wanted > 0.0, log_part, before), wanted / pivot
    if task.slopes.shape[0]:
        inflation = _largest_inflation(task, depth, added, reciprocal)
        log_part = where(inflation * SINGULAR > 1.0, -math.inf, log_part)
    possible = log_part + _get(figures, depth + 1, _LOG_PRIOR) > -math.inf
    if not any_lane(possible):
        return False
    reciprocal = where(possible, reciprocal, 0.0)
    if task.slopes.shape[0]:
        _update_slopes(task, depth, added, reciprocal)
    for row in range(added + 1, free):
        ratio = _get(levels, here + added, row) * reciprocal
        for column in range(row, free + 1):
            rest = _get(levels, here + row, column) - ratio * _get(levels, here + added, column)
            _put(levels, under + row, column, rest)
    residual = _get(figures, depth, _RESIDUAL) - score * score * reciprocal
    task.path[depth] = added
    _put(figures, depth, _RECIPROCAL, reciprocal)
    _put(figures, depth + 1, _LOG_PART, where(possible, log_part, -math.inf))
    _put(figures, depth + 1, _RESIDUAL, residual)
    if any_lane(residual < NEAR_PERFECT):
        _mend_residuals(task, depth, added, code)
    for column in range(added, free + 3):
        _put(task.sums, depth + 1, column, filled(0.0, np.float64, WIDTH))
    return True


@inline
def _ascend(task: Enumeration, depth: int) -> None:
    """Fold the finished subtree at depth + 1 into its parent."""
    free, sums, added = task.base.shape[0], task.sums, task.path[depth]
    row, reciprocal = depth * free + added, _get(task.by_depth, depth, _RECIPROCAL)
    coefficient = _get(sums, depth + 1, free + 2) * _get(task.levels, row, free)
    for column in range(added + 1, free):
        coefficient -= _get(task.levels, row, column) * _get(sums, depth + 1, column)
    _add(sums, depth, added, coefficient * reciprocal)
    for column in range(added + 1, free + 3):
        _add(sums, depth, column, _get(sums, depth + 1, column))
    _add(task.pip_sums, 0, added, where(reciprocal > 0.0, _get(sums, depth + 1, free), 0.0))


@kernel
def _rescale(task: Enumeration, first: int) -> None:
    """Make the largest of the log weights from `first` on, in all lanes, the reference."""
    reference = task.reference
    for lane in range(WIDTH):
        reference = max(reference, task.log_weights[first + lane])
    factor = math.exp(task.reference - reference)
    task.reference = reference
    for column in range(task.sums.shape[1]):
        task.pip_sums[0, column] *= factor
        for depth in range(task.sums.shape[0]):
            task.sums[depth, column] *= factor


@kernel
def _look_up_lanes(task: Enumeration, depth: int) -> None:
    figures = task.by_depth[depth]
    for lane in range(WIDTH):
        if figures[_LOG_PART * WIDTH + lane] > -math.inf:
            size = task.forced + count_bits(_lane_code(task, lane)) + depth - task.settled
            task.mixed(size, figures[_RESIDUAL * WIDTH + lane], task.looked_up)
            figures[_MIXED_LOG * WIDTH + lane] = task.looked_up[0]
            figures[_MIXED_REST * WIDTH + lane] = task.looked_up[1]


@inline
def _weigh(task: Enumeration, depth: int, first: int) -> None:
    """Add the models at this depth to its sums, and write their log weights from `first` on."""
    free, figures = task.base.shape[0], task.by_depth
    residual, rest = _get(figures, depth, _RESIDUAL), filled(0.0, np.float64, WIDTH)
    log_weight = _get(figures, depth, _LOG_PART) + _get(figures, depth, _LOG_PRIOR)
    if task.mixed:
        _look_up_lanes(task, depth)
        log_weight += _get(figures, depth, _MIXED_LOG)
        rest = _get(figures, depth, _MIXED_REST)
        residual = where(residual > 0.0, residual, 0.0) + LEAST_MISFIT
    log_weight = with_fit_factors(task.model.marginal, log_weight, residual)
    store(task.log_weights, first, log_weight)
    if any_lane(log_weight > task.reference + 100.0):
        _rescale(task, first)
    weight = exp64(log_weight - task.reference)
    _add(task.sums, depth, free, weight)
    _add(task.sums, depth, free + 1, weight * (residual + rest * (1.0 - residual)))
    _add(task.sums, depth, free + 2, weight * (1.0 - rest))


@entry
def enumerate_block(task: Enumeration, prefix: int) -> None:
    """Add up all the models whose first `prefix_bits` predictors are as in `prefix`."""
    free = task.base.shape[0]
    settled = min(task.prefix_bits + _LANE_BITS, free)
    task.prefix, task.settled = prefix, settled
    _start_lanes(task)
    for first in range(0, task.log_weights.shape[0], WIDTH):
        store(task.log_weights, first, filled(-math.inf, np.float64, WIDTH))
    depth, code, added, arrived = 0, 0, 0, free == 0
    while True:
        if arrived:
            _weigh(task, depth, (code >> settled) * WIDTH)
            arrived = False
        if added < free:
            if _descend(task, depth, added, code | (1 << added)):
                code |= 1 << added
                depth += 1
                arrived = depth >= settled
            elif added < settled:
                added = free
            added += 1
        elif depth > 0:
            depth -= 1
            _ascend(task, depth)
            code ^= 1 << task.path[depth]
            added = task.path[depth] + 1 if depth >= settled else free
        else:
            return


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
        pivot, floor = _get(factor, row, row), _get(factor, row, size + 1) + SMALLEST_PIVOT
        scale = rsqrt(where(pivot > floor, pivot, floor))
        _put(batch.scales, row, 0, scale)
        for column in range(row + 1, size + 1):
            _put(factor, row, column, _get(factor, row, column) * scale)
        for under in range(row + 1, size):
            ratio = _get(factor, row, under)
            for column in range(under, size + 1):
                rest = _get(factor, under, column) - ratio * _get(factor, row, column)
                _put(factor, under, column, rest)
        residuals -= _get(factor, row, size) * _get(factor, row, size)
    store(batch.residuals, 0, residuals)


@inline
def _solve_batch(batch: Batch, size: int, rng: Random) -> None:
    factor, solved = batch.factor, batch.solved
    for row in range(size):
        for lane in range(WIDTH):
            solved[row, WIDTH + lane] = normal(rng)
    for row in range(size - 1, -1, -1):
        mean, error = _get(factor, row, size), _get(solved, row, 1)
        for column in range(row + 1, size):
            mean -= _get(factor, row, column) * _get(solved, column, 0)
            error -= _get(factor, row, column) * _get(solved, column, 1)
        _put(solved, row, 0, mean * _get(batch.scales, row, 0))
        _put(solved, row, 1, error * _get(batch.scales, row, 0))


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
                    _factorise_code(task, codes[first + lane])
                    update_residual(task.model, state, task.subset)
                    batch.residuals[lane] = state.residual
        _solve_batch(batch, size, rng)
        for lane in range(last + 1 - first):
            _keep_lane(task, batch, lane, size, rng, trace, places[first + lane])
        first = last + 1
