"""Sums over the risk sets of a partial likelihood, in one pass each way.

Each event has a slot. A stratum's slots run from its last time to its first, and end with an idle
one. A row joins the running sum at the first slot that it is at risk for. Under Efron's rule the d
events of one time join it by a d-th at each of their slots.
"""

import numpy as np

from ..compiler import (
    LANES,
    Indices,
    Indices32,
    Matrix,
    Struct,
    Vector,
    Vector32,
    convert,
    entry,
    filled,
    hook,
    inline,
    kernel,
    load,
    padded,
    store,
    total,
    where,
    zeros,
)
from ..kernels.numerics.elementary import exp64, log64
from ..kernels.numerics.linalg import clear
from .likelihood import padded_copy

_IMPOSSIBLE = -1e300
_LEAST_SUM = 1e-150  # of a risk set, beside the largest risk; its square must not underflow
_CANCELLED = 1e-7  # of all that has joined; a sum below this has lost too many digits to leavers


class RiskSets(Struct):
    """The data. Rows are padded with idle ones, and slots too."""

    offset: Vector
    weights: Vector
    events: Vector  # times the weights
    slot_weights: Vector  # the mean of those of the events at that time, or 0 if it is idle
    stratum_ends: Indices  # each stratum's idle slot
    tie_starts: Indices  # the first slot of each time that has several events
    tie_sizes: Indices
    cells: Indices32  # by row: its first slot; or for such an event, a cell past the slots
    leaves: Indices32  # by row: the slot past its last; or empty, if no row enters late


class Sums(Struct):
    """One chain's work space, which holds the last expansion."""

    sets: RiskSets
    risks: Vector  # by row: weight × exp(η), in units of the largest
    at_risk: Vector  # by slot
    expected: Vector  # by row: its cumulative hazard, so that times its risk is its expected events
    cells: Vector
    left: Vector  # by slot
    by_row: Vector


def risk_sets(
    time: Vector,
    event: Vector,
    strata: Indices,
    entries: Vector | None,
    offset: Vector | float,
    weights: Vector,
) -> RiskSets:
    """Lay out the slots. A row with no weight is no event, and so adds to no tie."""
    rows, happened = len(time), (event > 0) & (weights > 0)
    times = np.unique(time[happened])
    strata = np.unique(strata, return_inverse=True)[1]

    def keys(values: Vector) -> Indices:
        """Order by stratum, then by the events that are later than these times."""
        return np.asarray((strata + 1) * (len(times) + 1) - 1 - times.searchsorted(values, "right"))

    own = keys(time)
    idle = np.arange(1, strata.max() + 2) * (len(times) + 1) - 1
    slots = np.sort(np.append(own[happened], idle))
    first, ends, length = slots.searchsorted(own), slots.searchsorted(idle), padded(len(slots))
    sizes = np.bincount(first[happened], minlength=length)
    means = np.bincount(first[happened], weights[happened], length) / sizes.clip(1)
    ties = np.flatnonzero(sizes > 1)
    cells = np.where(happened & (sizes[first] > 1), length + ties.searchsorted(first), first)
    sets = RiskSets(
        offset=padded_copy(offset, rows),
        weights=padded_copy(weights, rows),
        events=padded_copy(weights * happened, rows),
        slot_weights=padded_copy(means[slots.searchsorted(slots)], len(slots)),
        stratum_ends=ends,
        tie_starts=ties,
        tie_sizes=sizes[ties],
        cells=padded_copy(cells, rows, np.int32),
    )
    if entries is not None and ((leaves := slots.searchsorted(keys(entries))) < ends[strata]).any():
        sets.leaves = padded_copy(leaves, rows, np.int32)
    return sets


def work_space(sets: RiskSets) -> Sums:
    """Allocate the sums."""
    rows, slots = len(sets.weights), len(sets.slot_weights)
    return Sums(
        sets=sets,
        risks=zeros(rows),
        at_risk=zeros(slots),
        expected=zeros(rows),
        cells=zeros(slots + padded(len(sets.tie_starts))),
        left=zeros(slots),
        by_row=zeros(rows),
    )


@kernel
def _sum_directly(sets: RiskSets, values: Vector, slot: int) -> float:
    """Add up one risk set with no subtraction."""
    result, slots = 0.0, sets.slot_weights.shape[0]
    for row in range(values.shape[0]):
        first, size = np.int64(sets.cells[row]), 1
        if first >= slots:
            first, size = sets.tie_starts[first - slots], sets.tie_sizes[first - slots]
        if first <= slot < sets.leaves[row]:
            result += values[row] * (1.0 if slot - first >= size else (slot - first + 1) / size)
    return result


@kernel
def _sum_risk_sets(sums: Sums, values: Vector, positive: bool) -> None:
    """Leave in `cells` each slot's sum of these values by row."""
    sets, cells, left, slots = sums.sets, sums.cells, sums.left, sums.left.shape[0]
    clear(cells, cells.shape[0])
    for row in range(values.shape[0]):
        cells[sets.cells[row]] += values[row]
    for tie in range(sets.tie_starts.shape[0]):
        share = cells[slots + tie] / sets.tie_sizes[tie]
        for slot in range(sets.tie_starts[tie], sets.tie_starts[tie] + sets.tie_sizes[tie]):
            cells[slot] += share
    if sets.leaves.shape[0]:
        clear(left, slots)
    for row in range(sets.leaves.shape[0]):
        left[sets.leaves[row]] += values[row]
    start = 0
    for stratum in range(sets.stratum_ends.shape[0]):
        joined = gone = 0.0
        for slot in range(start, sets.stratum_ends[stratum]):
            joined += cells[slot]
            gone += left[slot]
            cells[slot] = joined - gone
            if positive and joined - gone < _CANCELLED * joined:
                cells[slot] = _sum_directly(sets, values, slot)
        start = sets.stratum_ends[stratum] + 1


@kernel
def _sum_by_row(sums: Sums, out: Vector) -> None:
    """Give each row the sum of `cells` over its slots, times its shares. Idle slots hold zero."""
    sets, cells, slots, start = sums.sets, sums.cells, sums.left.shape[0], 0
    for stratum in range(sets.stratum_ends.shape[0]):
        later = 0.0
        for slot in range(sets.stratum_ends[stratum] - 1, start - 1, -1):
            later += cells[slot]
            cells[slot] = later
        start = sets.stratum_ends[stratum] + 1
    for tie in range(sets.tie_starts.shape[0]):
        later = 0.0
        for slot in range(sets.tie_starts[tie], sets.tie_starts[tie] + sets.tie_sizes[tie]):
            later += cells[slot]
        cells[slots + tie] = later / sets.tie_sizes[tie]
    for row in range(out.shape[0]):
        out[row] = cells[sets.cells[row]]
    for row in range(sets.leaves.shape[0]):
        out[row] -= cells[sets.leaves[row]]


@inline
def _set_risks(sums: Sums, eta: Vector) -> float:
    """Set the risks, and return the events' sum of log risks but for the weights in them."""
    sets, highest = sums.sets, filled(_IMPOSSIBLE, np.float64, LANES)
    for at in range(0, eta.shape[0], LANES):
        fit = load(eta, at, LANES) + load(sets.offset, at, LANES)
        fit = where(load(sets.weights, at, LANES) > 0.0, fit, _IMPOSSIBLE)
        store(sums.risks, at, fit)
        highest = where(fit > highest, fit, highest)
    store(sums.by_row, 0, highest)
    top, value = _IMPOSSIBLE, filled(0.0, np.float64, LANES)
    for lane in range(LANES):
        top = sums.by_row[lane] if sums.by_row[lane] > top else top
    for at in range(0, eta.shape[0], LANES):
        fit = load(sums.risks, at, LANES) - top
        value += load(sets.events, at, LANES) * fit
        store(sums.risks, at, load(sets.weights, at, LANES) * exp64(fit))
    return total(value)


@hook
def expand_partial(
    sums: Sums, eta: Vector, parameters: Vector, slope: Vector32, curvature: Vector32
) -> float:
    """Return the log partial likelihood. A row's curvature is its expected number of events."""
    sets, value = sums.sets, _set_risks(sums, eta)
    _sum_risk_sets(sums, sums.risks, True)
    logs = vanished = filled(0.0, np.float64, LANES)
    for at in range(0, sums.at_risk.shape[0], LANES):
        weights = load(sets.slot_weights, at, LANES)
        at_risk = where(weights > 0.0, load(sums.cells, at, LANES), 1.0)
        vanished += where(at_risk > _LEAST_SUM, 0.0, weights)
        at_risk = where(at_risk > _LEAST_SUM, at_risk, _LEAST_SUM)
        logs += weights * log64(at_risk)
        store(sums.at_risk, at, at_risk)
        store(sums.cells, at, weights / at_risk)
    _sum_by_row(sums, sums.expected)
    for at in range(0, eta.shape[0], LANES):
        expected = load(sums.risks, at, LANES) * load(sums.expected, at, LANES)
        expected = where(expected > 0.0, where(expected < 1e15, expected, 1e15), 0.0)
        store(slope, at, convert(load(sets.events, at, LANES) - expected, np.float32))
        store(curvature, at, convert(expected, np.float32))
    return _IMPOSSIBLE if total(vanished) else value - total(logs)


@kernel
def _multiply(sums: Sums, column: Vector, out: Vector) -> None:
    for at in range(0, out.shape[0], LANES):
        store(out, at, load(sums.risks, at, LANES) * load(column, at, LANES))
    _sum_risk_sets(sums, out, False)
    for at in range(0, sums.at_risk.shape[0], LANES):
        at_risk = load(sums.at_risk, at, LANES)
        weights = load(sums.sets.slot_weights, at, LANES)
        store(sums.cells, at, weights * load(sums.cells, at, LANES) / (at_risk * at_risk))
    _sum_by_row(sums, sums.by_row)
    for at in range(0, out.shape[0], LANES):
        own = load(out, at, LANES) * load(sums.expected, at, LANES)
        store(out, at, own - load(sums.risks, at, LANES) * load(sums.by_row, at, LANES))


@hook
def times_curvature(sums: Sums, column: Vector, out: Vector) -> None:
    """Multiply a column by the curvature of the last expansion."""
    _multiply(sums, column, out)


@entry
def multiply_columns(sums: Sums, columns: Matrix, out: Matrix) -> None:
    """Do that for each row."""
    for column in range(columns.shape[0]):
        _multiply(sums, columns[column], out[column])
