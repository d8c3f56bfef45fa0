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
    store,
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
)
from .model.subset import SMALLEST_PIVOT, Subset, factorise, solve_mean
from .numerics.elementary import exp64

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
def lanes_at(matrix: Matrix, row: int, column: int) -> Lanes:
    """Read all lanes of one entry."""
    return load(matrix, (row, column * WIDTH), WIDTH)


@inline
def put_lanes(matrix: Matrix, row: int, column: int, value: Lanes) -> None:
    """Write all lanes of one entry."""
    store(matrix, (row, column * WIDTH), value)


@inline
def _add(matrix: Matrix, row: int, column: int, value: Lanes) -> None:
    put_lanes(matrix, row, column, lanes_at(matrix, row, column) + value)


@inline
def _lane_code(task: Enumeration, lane: int) -> int:
    """Return the settled predictors that a lane takes."""
    return task.prefix | (lane << task.prefix_bits)


@kernel
def factorise_code(task: Enumeration, code: int) -> None:
    """Make the task's subset the model with this code."""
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
    factorise_code(task, 0)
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
        slope = lanes_at(task.slopes, row, place)
        inflation = lanes_at(task.inflations, depth, place) + slope * slope * reciprocal
        largest = where(inflation > largest, inflation, largest)
        put_lanes(task.inflations, depth + 1, place, inflation)
    put_lanes(task.inflations, depth + 1, size, reciprocal)
    return largest


@inline
def _update_slopes(task: Enumeration, depth: int, added: int, reciprocal: Lanes) -> None:
    free, slopes, size = task.base.shape[0], task.slopes, task.forced + depth
    here, under = depth * free, (depth + 1) * free
    for row in range(added + 1, free):
        ratio = lanes_at(task.levels, here + added, row) * reciprocal
        put_lanes(slopes, under + row, size, ratio)
        for place in range(size):
            slope = lanes_at(slopes, here + row, place) - ratio * lanes_at(
                slopes, here + added, place
            )
            put_lanes(slopes, under + row, place, slope)


@kernel
def _mend_residuals(task: Enumeration, depth: int, added: int, code: int) -> None:
    """Compute S from the data in each lane where adding this predictor has cancelled it."""
    figures, unsettled = task.by_depth, code >> task.settled << task.settled
    for lane in range(WIDTH):
        place = _RESIDUAL * WIDTH + lane
        before, after = figures[depth, place], figures[depth + 1, place]
        taken = figures[depth, _RECIPROCAL * WIDTH + lane] > 0.0
        if taken and after < NEAR_PERFECT and (before >= NEAR_PERFECT or after < 1e-4 * before):
            factorise_code(task, (unsettled | _lane_code(task, lane)) & ((2 << added) - 1))
            solve_mean(task.subset)
            figures[depth + 1, place] = residual_from_data(task.model, task.state, task.subset)


@inline
def _descend(task: Enumeration, depth: int, added: int, code: int) -> bool:
    """Add a predictor to the models at `depth`; false if that leaves none that is possible."""
    free, levels, figures = task.base.shape[0], task.levels, task.by_depth
    here, under = depth * free, (depth + 1) * free
    pivot, score = lanes_at(levels, here + added, added), lanes_at(levels, here + added, free)
    floor = task.model.slab.fixed[task.columns[task.forced + added]] + SMALLEST_PIVOT
    pivot = where(pivot > floor, pivot, floor)
    wanted, before = lanes_at(figures, depth, _WANTED), lanes_at(figures, depth, _LOG_PART)
    log_part = with_pivot_factors(task.model.marginal, before + task.base[added], pivot)
    log_part, reciprocal = where(wanted > 0.0, log_part, before), wanted / pivot
    if task.slopes.shape[0]:
        inflation = _largest_inflation(task, depth, added, reciprocal)
        log_part = where(inflation * SINGULAR > 1.0, -math.inf, log_part)
    possible = log_part + lanes_at(figures, depth + 1, _LOG_PRIOR) > -math.inf
    if not any_lane(possible):
        return False
    reciprocal = where(possible, reciprocal, 0.0)
    if task.slopes.shape[0]:
        _update_slopes(task, depth, added, reciprocal)
    for row in range(added + 1, free):
        ratio = lanes_at(levels, here + added, row) * reciprocal
        for column in range(row, free + 1):
            rest = lanes_at(levels, here + row, column) - ratio * lanes_at(
                levels, here + added, column
            )
            put_lanes(levels, under + row, column, rest)
    residual = lanes_at(figures, depth, _RESIDUAL) - score * score * reciprocal
    task.path[depth] = added
    put_lanes(figures, depth, _RECIPROCAL, reciprocal)
    put_lanes(figures, depth + 1, _LOG_PART, where(possible, log_part, -math.inf))
    put_lanes(figures, depth + 1, _RESIDUAL, residual)
    if any_lane(residual < NEAR_PERFECT):
        _mend_residuals(task, depth, added, code)
    for column in range(added, free + 3):
        put_lanes(task.sums, depth + 1, column, filled(0.0, np.float64, WIDTH))
    return True


@inline
def _ascend(task: Enumeration, depth: int) -> None:
    """Fold the finished subtree at depth + 1 into its parent."""
    free, sums, added = task.base.shape[0], task.sums, task.path[depth]
    row, reciprocal = depth * free + added, lanes_at(task.by_depth, depth, _RECIPROCAL)
    coefficient = lanes_at(sums, depth + 1, free + 2) * lanes_at(task.levels, row, free)
    for column in range(added + 1, free):
        coefficient -= lanes_at(task.levels, row, column) * lanes_at(sums, depth + 1, column)
    _add(sums, depth, added, coefficient * reciprocal)
    for column in range(added + 1, free + 3):
        _add(sums, depth, column, lanes_at(sums, depth + 1, column))
    _add(task.pip_sums, 0, added, where(reciprocal > 0.0, lanes_at(sums, depth + 1, free), 0.0))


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
    residual, rest = lanes_at(figures, depth, _RESIDUAL), filled(0.0, np.float64, WIDTH)
    log_weight = lanes_at(figures, depth, _LOG_PART) + lanes_at(figures, depth, _LOG_PRIOR)
    if task.mixed:
        _look_up_lanes(task, depth)
        log_weight += lanes_at(figures, depth, _MIXED_LOG)
        rest = lanes_at(figures, depth, _MIXED_REST)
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
