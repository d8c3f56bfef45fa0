"""One chain's coefficients, the likelihood at them, and the linear model that is tangent there.

The tangent model's weights are fixed in warm-up, so its Gram matrix is too, and `Candidates` serves
as it does for the normal likelihood. Only its scores follow the fit. Its columns are centred by
those weights, so a move that keeps their intercept leaves the mean of the fit alone.
"""

from collections.abc import Callable

import numpy as np

from ...compiler import (
    LANES,
    Indices,
    Matrix,
    Matrix32,
    Struct,
    Vector,
    array_at,
    convert,
    filled,
    inline,
    kernel,
    load,
    store,
    total,
)
from ..collapsed.candidates import Candidates, fill_gram_row, needs_refresh, refresh, update_work
from ..collapsed.working_set import Neighbourhood
from ..model.columns import load_column
from ..model.marginal import KNOWN_VARIANCE
from ..numerics.linalg import copy, dot, round_up, short_dot, single_dot, subtract_rows
from ..numerics.random import Random


class Response(Struct):
    """The likelihood as kernels see it. Vectors are padded, and η does not hold any offset."""

    # Given η, the likelihood's own parameter and its total curvature: writes the slope in each η_i,
    # with zeros in the padding, and returns the log likelihood up to a function of that parameter.
    expand: Callable[[Vector, float, float, Vector], float]
    # Given η, that parameter and work space, returns its next draw. Empty if it is fixed.
    draw_parameter: Callable[[Vector, float, Vector, Random], float]
    curvature_power: float  # the curvature goes as the parameter to this power
    row_work: float  # of `expand`, for each row


class Tangent(Struct):
    """What the tangent model has that no move changes, shared by all chains."""

    roots: Vector  # of the weights: each row's curvature × `variance`
    inverse_roots: Vector
    intercept: bool
    total_weight: float
    variance: float
    parameter: float  # which holds where the likelihood's own parameter is this
    core: Matrix32  # its centred, weighted columns, one to a padded row
    block: Matrix  # their Gram matrix


class Fitted(Struct):
    """One chain's state. Of each pair of rows, `now` is its own and the other a proposal's."""

    response: Response
    tangent: Tangent
    candidates: Candidates  # with each λ_j times `variance`
    neighbourhood: Neighbourhood
    coef: Vector  # by column
    intercept: float  # of the unit columns
    parameter: float
    variance: float  # of the tangent model, at that parameter
    active: int  # positions that the moves reach now; a multiple of LANES
    now: int
    eta: Matrix
    pull: Matrix32  # the slope × variance/√weight
    pull_totals: Vector  # Σ slope × variance
    log_likelihood: Vector
    # By position.
    means: Vector  # weighted
    neighbours: Matrix32  # like the core's columns, from the position after them
    # Recent columns in full precision, which the fit itself needs.
    recent: Matrix
    recent_columns: Indices
    recent_rows: Indices  # by column: where it last was
    recent_next: int
    # Work space.
    slope: Vector
    group_rows: Indices
    group_coef: Vector
    step: Vector  # by slot: from the coefficients to the tangent model's mean
    before: Vector  # by slot: the coefficients before a move
    work: float


@kernel
def _recent_row(fitted: Fitted, column: int) -> int:
    """Find a unit column in `recent`, or read it in place of the oldest there."""
    row = fitted.recent_rows[column]
    if fitted.recent_columns[row] != column:
        row = fitted.recent_rows[column] = fitted.recent_next
        fitted.recent_next = row + 1 if row + 1 < fitted.recent.shape[0] else 0
        fitted.recent_columns[row] = column
        load_column(fitted.neighbourhood.columns, column, fitted.recent[row])
    return int(row)


@inline
def _address(fitted: Fitted, position: int) -> int:
    """Locate a candidate's centred, weighted column. A kernel cannot return an array."""
    first = fitted.tangent.core.shape[0]
    row = fitted.tangent.core[position] if position < first else fitted.neighbours[position - first]
    return int(np.int64(row.ctypes.data))


@kernel
def stage_neighbour(fitted: Fitted, position: int) -> None:
    """Centre and weight the column at a position past the core."""
    tangent, candidates, values = fitted.tangent, fitted.candidates, fitted.slope
    columns, rounded = fitted.neighbourhood.columns, fitted.neighbourhood.working_set.rounded
    column, roots = candidates.column[position], tangent.roots
    out = array_at(_address(fitted, position), np.float32, roots.shape[0])
    if not rounded.shape[0]:
        load_column(columns, column, values)
    for at in range(0, roots.shape[0], LANES):
        if rounded.shape[0]:
            store(values, at, convert(load(rounded, (column, at), LANES), np.float64))
        store(values, at, load(values, at, LANES) * load(roots, at, LANES))
    mean = dot(values, roots, roots.shape[0]) / tangent.total_weight if tangent.intercept else 0.0
    for at in range(0, roots.shape[0], LANES):
        store(out, at, convert(load(values, at, LANES) - mean * load(roots, at, LANES), np.float32))
    fitted.means[position], candidates.diagonal[position] = mean, single_dot(out, out)
    fitted.work += 50.0 + 0.8 * columns.rows


@kernel
def fill_entries(fitted: Fitted, position: int, start: int, out: Vector) -> None:
    """Write a candidate's Gram entries with those from position `start` on."""
    candidates, length = fitted.candidates, fitted.slope.shape[0]
    own = array_at(_address(fitted, position), np.float32, length)
    used = fitted.tangent.core.shape[0] + fitted.neighbourhood.size
    for other in range(start, candidates.width):
        out[other] = 0.0
        if other < used:
            out[other] = single_dot(own, array_at(_address(fitted, other), np.float32, length))
    fitted.work += (candidates.width - start) * (4.0 + 0.12 * own.shape[0])


@fill_gram_row.register(Fitted)
def _gram_row(source: Fitted, candidates: Candidates, position: int, out: Vector) -> None:
    first = source.tangent.core.shape[0]
    if position < first:
        copy(out, source.tangent.block[position], first)
    fill_entries(source, position, first if position < first else 0, out)


@kernel
def set_fit(fitted: Fitted, side: int, entering: int) -> None:
    """Compute η from the members' coefficients, and one more column's unless that is −1."""
    candidates, eta, recent = fitted.candidates, fitted.eta[side], fitted.recent
    for at in range(0, eta.shape[0], LANES):
        store(eta, at, filled(fitted.intercept, np.float64, LANES))
    count, slot = candidates.size + int(entering >= 0), 0
    while slot < count:
        # Several columns at a time spare the stores, as long as none evicts another.
        group = 0
        while slot < count and group < fitted.group_rows.shape[0]:
            column = (
                candidates.column[candidates.members[slot]] if slot < candidates.size else entering
            )
            if group and fitted.recent_columns[fitted.recent_rows[column]] != column:
                break
            fitted.group_rows[group], fitted.group_coef[group] = (
                _recent_row(fitted, column),
                fitted.coef[column],
            )
            slot, group = slot + 1, group + 1
        for at in range(0, eta.shape[0], LANES):
            values = load(eta, at, LANES)
            for place in range(group):
                values += fitted.group_coef[place] * load(
                    recent, (fitted.group_rows[place], at), LANES
                )
            store(eta, at, values)


@kernel
def evaluate(fitted: Fitted, side: int) -> float:
    """Compute the log likelihood at η, and its slope. Return its gain over the chain's own."""
    slope, response, sums = fitted.slope, fitted.response, filled(0.0, np.float64, LANES)
    information = fitted.tangent.total_weight / fitted.variance
    value = response.expand(fitted.eta[side], fitted.parameter, information, slope)
    for at in range(0, slope.shape[0], LANES):
        pull = load(slope, at, LANES) * fitted.variance
        sums += pull
        pull = pull * load(fitted.tangent.inverse_roots, at, LANES)
        store(fitted.pull, (side, at), convert(pull, np.float32))
    fitted.log_likelihood[side], fitted.pull_totals[side] = value, total(sums)
    size = fitted.candidates.size
    fitted.work += 200.0 + slope.shape[0] * (response.row_work + 0.15 * size) + 0.5 * size * size
    return value - fitted.log_likelihood[fitted.now]


@kernel
def gradient(fitted: Fitted, side: int, position: int) -> float:
    """Return the slope of the log likelihood in one coefficient, times the variance."""
    pull, sums = fitted.pull[side], filled(0.0, np.float32, LANES)
    column = array_at(_address(fitted, position), np.float32, pull.shape[0])
    for at in range(0, pull.shape[0], LANES):
        sums += load(column, at, LANES) * load(pull, at, LANES)
    return total(sums)


@inline
def member_gradient(fitted: Fitted, side: int, position: int) -> float:
    """Return that slope for the likelihood and the slab together."""
    candidates = fitted.candidates
    coef = fitted.coef[candidates.column[position]]
    return gradient(fitted, side, position) - candidates.precision[position] * coef


@kernel
def set_step(fitted: Fitted, side: int) -> None:
    """Find the Newton step, which the scores need."""
    candidates = fitted.candidates
    size, root, weights = candidates.size, candidates.root, candidates.weights
    for slot in range(size):
        fitted.step[slot] = member_gradient(fitted, side, candidates.members[slot])
    for row in range(size):
        weights[row] = -candidates.scales[row] * short_dot(root[row], fitted.step, size)
    subtract_rows(fitted.step, candidates.nothing, root, weights, size, 0, round_up(size))
    candidates.residual = 2.0 * KNOWN_VARIANCE * fitted.variance


@kernel
def score_range(fitted: Fitted, side: int, start: int, stop: int) -> None:
    """Set `cross` to the gradient and `score` to c_j, for those of these positions that are out."""
    candidates, used = fitted.candidates, fitted.tangent.core.shape[0] + fitted.neighbourhood.size
    cross, rows = candidates.cross, candidates.rows
    for position in range(start, stop):
        cross[position] = gradient(fitted, side, position) if position < used else 0.0
    subtract_rows(candidates.score, cross, rows, fitted.step, candidates.size, start, stop)
    fitted.work += (stop - start) * (3.0 + 0.05 * fitted.slope.shape[0])


@kernel
def project_cross(candidates: Candidates) -> None:
    """Bring the basis up to date with a new `cross`."""
    size, weights = candidates.size, candidates.weights
    for slot in range(size):
        weights[slot] = -candidates.cross[candidates.members[slot]]
    for row in range(size):
        candidates.response[row] = short_dot(candidates.root[row], weights, size)


@kernel
def score_all(fitted: Fitted, side: int) -> None:
    """Make the candidates those of the tangent model on this side, for the collapsed moves."""
    candidates = fitted.candidates
    set_step(fitted, side)
    score_range(fitted, side, 0, fitted.active)
    cross, weights = candidates.cross, candidates.weights
    for slot in range(candidates.size):
        position = candidates.members[slot]
        weights[slot] = -fitted.coef[candidates.column[position]]
        if position >= fitted.active:
            cross[position] = gradient(fitted, side, position)
        candidates.score[position] = fitted.step[slot] - weights[slot]
    subtract_rows(cross, cross, candidates.rows, weights, candidates.size, 0, candidates.width)
    project_cross(candidates)


@kernel
def refresh_if_needed(fitted: Fitted) -> bool:
    """Clear rounding error if it calls for that, and say so, since the scores are then void."""
    if not needs_refresh(fitted.candidates):
        return False
    refresh(fitted.candidates)
    fitted.work += (2.0 + fitted.candidates.size / 2) * update_work(fitted.candidates)
    return True
