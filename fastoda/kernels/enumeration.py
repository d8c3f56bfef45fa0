"""Enumerate models depth first. Each step adds one predictor by a Schur complement on those left.

Half the models add the last predictor, a quarter the one before, and so on, so a model costs a
constant on average. Back substitution is linear, so it is applied to weighted sums of
coefficients on the way up, once for a whole subtree.
"""

import math
from collections.abc import Callable

from ..compiler import Indices, Matrix, Struct, Vector, entry, inline, kernel
from .model.g_mixture import LEAST_MISFIT
from .model.marginal import SINGULAR, is_singular, log_fit_factor, log_pivot_factor
from .model.regression import (
    NEAR_PERFECT,
    Parameters,
    Regression,
    draw_parameters,
    keep_parameters,
    residual_from_data,
    update_residual,
    use_g,
)
from .model.subset import SMALLEST_PIVOT, Subset, factorise, solve_mean
from .numerics.random import Random
from .output.trace import Trace


class Enumeration(Struct):
    """The free predictors, with those forced in already eliminated. Bit i of a code is the i-th."""

    model: Regression
    state: Parameters
    subset: Subset
    forced: int
    columns: Indices  # the forced, then the free
    gram: Matrix  # of those columns
    base: Vector  # log prior odds + ½ log λ_j of the free
    size_log_prior: Vector  # by number of free predictors in
    levels: Matrix  # one Schur complement for each depth, b beside it, stacked
    path: Indices  # the predictor added at each depth
    residuals: Vector  # by depth: S
    log_parts: Vector  # by depth: the log weight but for S and the size prior
    sums: Matrix  # by depth: Σ weight × (β of the free, 1, S, shrinkage) over the subtree
    # Only if some models may be singular. A place is that of a forced predictor, or else a depth.
    slopes: Matrix  # stacked as `levels` is: of each free predictor on the model's, by place
    inflations: Matrix  # by depth: the diagonal of the model's G⁻¹, by place
    pip_sums: Vector
    log_weights: Vector  # of one block, by code with the prefix shifted out
    mixed: Callable[[int, float, Vector], None]  # the `look_up` of a mixture of g-priors
    looked_up: Vector
    reference: float  # sums are relative to this log weight


@kernel
def _factorise_code(task: Enumeration, code: int) -> None:
    subset, chosen, size = task.subset, task.subset.columns, 0
    for index in range(task.columns.shape[0]):
        if index < task.forced or (code >> (index - task.forced)) & 1:
            chosen[size] = index
            size += 1
    subset.size = size
    for slot in range(size):
        for other in range(slot, size):
            subset.factor[slot, other] = task.gram[chosen[slot], chosen[other]]
        chosen[slot] = task.columns[chosen[slot]]
        subset.factor[slot, size] = task.model.cross[chosen[slot]]
        subset.precision[slot] = task.model.slab.fixed[chosen[slot]]
    factorise(subset)


@inline
def _stays_independent(task: Enumeration, depth: int, added: int, pivot: float) -> bool:
    """Say whether the model's other predictors keep enough of their own once this one is in."""
    free, slopes, size = task.base.shape[0], task.slopes, task.forced + depth
    here, below, reciprocal = depth * free, (depth + 1) * free, 1.0 / pivot
    for place in range(size):
        slope = slopes[here + added, place]
        inflation = task.inflations[depth, place] + slope * slope * reciprocal
        if inflation * SINGULAR > 1.0:
            return False
        task.inflations[depth + 1, place] = inflation
    task.inflations[depth + 1, size] = reciprocal
    for row in range(added + 1, free):
        slopes[below + row, size] = ratio = task.levels[here + added, row] * reciprocal
        for place in range(size):
            slopes[below + row, place] = (
                slopes[here + row, place] - ratio * slopes[here + added, place]
            )
    return True


@inline
def _descend(task: Enumeration, depth: int, added: int, code: int) -> bool:
    """Add a predictor to the model at `depth`; false if no model that holds both is possible."""
    free, levels, marginal = task.base.shape[0], task.levels, task.model.marginal
    here, below = depth * free, (depth + 1) * free
    pivot, score = levels[here + added, added], levels[here + added, free]
    if task.size_log_prior[depth + 1] < -1e20 or is_singular(marginal, pivot):
        return False
    if task.slopes.shape[0] and not _stays_independent(task, depth, added, pivot):
        return False
    floor = task.model.slab.fixed[task.columns[task.forced + added]] + SMALLEST_PIVOT
    levels[here + added, added] = pivot = pivot if pivot > floor else floor
    log_part = task.log_parts[depth] + task.base[added] + log_pivot_factor(marginal, pivot)
    reciprocal = 1.0 / pivot
    for row in range(added + 1, free):
        ratio = levels[here + added, row] * reciprocal
        for column in range(row, free + 1):
            levels[below + row, column] = (
                levels[here + row, column] - ratio * levels[here + added, column]
            )
    before = task.residuals[depth]
    residual = before - score * score * reciprocal
    if residual < NEAR_PERFECT and (before >= NEAR_PERFECT or residual < 1e-4 * before):
        _factorise_code(task, code)
        solve_mean(task.subset)
        residual = residual_from_data(task.model, task.state, task.subset)
    task.path[depth] = added
    task.log_parts[depth + 1] = log_part
    task.residuals[depth + 1] = residual
    for column in range(added, free + 3):
        task.sums[depth + 1, column] = 0.0
    return True


@inline
def _ascend(task: Enumeration, depth: int) -> None:
    """Fold the finished subtree at depth + 1 into its parent."""
    free, sums, added = task.base.shape[0], task.sums, task.path[depth]
    row, weight = depth * free + added, sums[depth + 1, free]
    coefficient = sums[depth + 1, free + 2] * task.levels[row, free]
    for column in range(added + 1, free):
        coefficient -= task.levels[row, column] * sums[depth + 1, column]
    sums[depth, added] += coefficient / task.levels[row, added]
    for column in range(added + 1, free + 3):
        sums[depth, column] += sums[depth + 1, column]
    task.pip_sums[added] += weight


@kernel
def _rescale(task: Enumeration, reference: float) -> None:
    factor = math.exp(task.reference - reference)
    task.reference = reference
    for column in range(task.sums.shape[1]):
        task.pip_sums[column] *= factor
        for depth in range(task.sums.shape[0]):
            task.sums[depth, column] *= factor


@entry
def enumerate_block(task: Enumeration, prefix: int, prefix_bits: int) -> None:
    """Add up all the models whose first `prefix_bits` predictors are as in `prefix`."""
    free, depth, code, added, arrived = task.base.shape[0], 0, 0, 0, prefix == 0
    _factorise_code(task, 0)
    update_residual(task.model, task.state, task.subset)
    task.residuals[0] = task.state.residual
    for index in range(task.log_weights.shape[0]):
        task.log_weights[index] = -math.inf
    while True:
        if arrived:
            residual = task.residuals[depth]
            log_weight, rest = task.log_parts[depth] + task.size_log_prior[depth], 0.0
            if task.mixed:
                task.mixed(task.forced + depth, residual, task.looked_up)
                log_weight, rest = log_weight + task.looked_up[0], task.looked_up[1]
                residual = (residual if residual > 0.0 else 0.0) + LEAST_MISFIT
            log_weight += log_fit_factor(task.model.marginal, residual)
            task.log_weights[code >> prefix_bits] = log_weight
            if log_weight > task.reference + 100.0:
                _rescale(task, log_weight)
            if log_weight > task.reference - 700.0:
                weight = math.exp(log_weight - task.reference)
                task.sums[depth, free] += weight
                task.sums[depth, free + 1] += weight * (residual + rest * (1.0 - residual))
                task.sums[depth, free + 2] += weight * (1.0 - rest)
            arrived = False
        while added < prefix_bits and not (prefix >> added) & 1:
            added += 1
        if added < free:
            if _descend(task, depth, added, code | (1 << added)):
                code |= 1 << added
                depth += 1
                arrived = code & prefix == prefix
            elif added < prefix_bits:
                added = free
            added += 1
        elif depth > 0:
            depth -= 1
            _ascend(task, depth)
            code ^= 1 << task.path[depth]
            added = task.path[depth] + 1 if task.path[depth] >= prefix_bits else free
        else:
            return


@entry
def draw_given_models(task: Enumeration, codes: Indices, rng: Random, trace: Trace) -> None:
    """Draw the other parameters for each of these models."""
    state, misfit = task.state, 0.0
    for index in range(codes.shape[0]):
        if index == 0 or codes[index] != codes[index - 1]:
            _factorise_code(task, codes[index])
            if state.draw_g:
                state.response_squares, state.noise.squares = 1.0, 0.0
            update_residual(task.model, state, task.subset)
            misfit = state.residual
        if state.draw_g:
            state.precision = state.draw_g(task.subset.size, misfit, 0.0, rng)
            use_g(state)
            state.residual = misfit + state.noise.squares
        draw_parameters(task.model, task.state, task.subset, rng)
        keep_parameters(trace, task.state, task.subset)
