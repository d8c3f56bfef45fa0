"""Moves for a predictor whose likelihood is one-sided, as a rare indicator's is with no events.

Most of such a coefficient's mass is where the tangent model never proposes it. So warm-up traces
its posterior with the intercept profiled out, and that is the proposal. The slab is mixed in, which
bounds the weights whatever has changed since.
"""

import math

from ...compiler import (
    LANES,
    Indices,
    Matrix,
    Struct,
    Vector,
    entry,
    inline,
    kernel,
    load,
    store,
    total,
)
from ..collapsed.candidates import update_work
from ..collapsed.flips import flip
from ..collapsed.moves import capped_exp
from ..model.inclusion import NEVER
from ..numerics.random import Random, normal, uniform
from .births import decide_flip, offered
from .state import Fitted, Response, evaluate, refresh_if_needed, set_fit

_SLAB_SHARE = 0.2  # of the proposals
_DEPTH = 12.0  # below its top, where a trace stops
_NEWTON_STEPS = 5


class Profiles(Struct):
    """A row for each one-sided predictor. Its middle node is at a coefficient of zero."""

    rows: Indices  # by column, or −1; empty if there are none
    nodes: Matrix  # rising values of the coefficient
    shifts: Matrix  # of the best intercept, at each
    cumulative: Matrix  # the posterior mass up to each
    factors: Vector  # Bayes factors for being in


class Tracer(Struct):
    """Some predictors to trace, a row for each, and a fit to trace them from."""

    response: Response
    parameter: float
    information: float  # on the intercept; zero if there is none
    eta: Vector
    columns: Matrix  # padded, and centred by the curvature
    coef: Vector  # theirs in that fit
    precision: Vector
    nodes: Matrix
    shifts: Matrix
    heights: Matrix  # the log posterior density, where it was reached
    trial: Vector
    slope: Vector


@kernel
def _profile_node(tracer: Tracer, row: int, node: int) -> None:
    """Improve a node's shift by the secant method, and set its height."""
    value, trial, slope = tracer.nodes[row, node], tracer.trial, tracer.slope
    curvature, step, before = tracer.information, 0.0, 0.0
    for _ in range(_NEWTON_STEPS):
        shift, change = tracer.shifts[row, node] + step, value - tracer.coef[row]
        for at in range(0, trial.shape[0], LANES):
            moved = change * load(tracer.columns, (row, at), LANES)
            store(trial, at, load(tracer.eta, at, LANES) + moved + shift)
        height = tracer.response.expand(trial, tracer.parameter, tracer.information, slope)
        height -= 0.5 * tracer.precision[row] * value * value
        if not height > tracer.heights[row, node]:
            step *= 0.25
            continue
        tracer.heights[row, node], tracer.shifts[row, node], pull = height, shift, 0.0
        for at in range(0, trial.shape[0], LANES):
            pull += total(load(slope, at, LANES))
        if step != 0.0 and (before - pull) / step > 0.0:
            curvature = (before - pull) / step
        if not pull * pull > 0.05 * curvature > 0.0:
            return
        step, before = pull / curvature, pull


@entry
def trace_profiles(tracer: Tracer) -> None:
    """Go out from the middle node each way, with each shift in line with the two before it."""
    middle = tracer.nodes.shape[1] // 2
    for row in range(tracer.nodes.shape[0]):
        nodes, shifts, heights = tracer.nodes[row], tracer.shifts[row], tracer.heights[row]
        _profile_node(tracer, row, middle)
        top = heights[middle]
        for way in range(-1, 2, 2):
            incline = 0.0
            for distance in range(1, middle + 1):
                node = middle + way * distance
                last, width = node - way, nodes[node] - nodes[node - way]
                shifts[node] = shifts[last] + incline * width
                if heights[last] > top - _DEPTH:
                    _profile_node(tracer, row, node)
                    incline = (shifts[node] - shifts[last]) / width
                    top = heights[node] if heights[node] > top else top


@kernel
def _cell(edges: Vector, value: float) -> int:
    """Find the two edges round a value, or the nearest two, and return the first."""
    cell = 0
    while cell < edges.shape[0] - 2 and edges[cell + 1] < value:
        cell += 1
    return cell


@kernel
def _interpolate(edges: Vector, values: Vector, at: float) -> float:
    cell = _cell(edges, at)
    share = (at - edges[cell]) / (edges[cell + 1] - edges[cell] + 1e-300)
    return float(values[cell] + share * (values[cell + 1] - values[cell]))


@inline
def _draw(profiles: Profiles, row: int, precision: float, rng: Random) -> float:
    if uniform(rng) < _SLAB_SHARE:
        return normal(rng) / math.sqrt(precision)
    return _interpolate(profiles.cumulative[row], profiles.nodes[row], uniform(rng))


@kernel
def _log_weight(profiles: Profiles, row: int, precision: float, value: float) -> float:
    """Return the log of the slab's density over the proposal's."""
    nodes, cumulative = profiles.nodes[row], profiles.cumulative[row]
    cell, traced = _cell(nodes, value), 0.0
    if nodes[cell] <= value <= nodes[cell + 1]:
        traced = (cumulative[cell + 1] - cumulative[cell]) / (nodes[cell + 1] - nodes[cell])
    exponent = 0.5 * (precision * value * value - math.log(precision / (2.0 * math.pi)))
    over_slab = traced * math.exp(exponent if exponent < 600.0 else 600.0)
    return -math.log(_SLAB_SHARE + (1.0 - _SLAB_SHARE) * over_slab)


@kernel
def _slide(fitted: Fitted, profiles: Profiles, position: int, value: float) -> float:
    """Propose a coefficient, with the intercept that goes with it; return the likelihood's gain."""
    candidates, column = fitted.candidates, fitted.candidates.column[position]
    nodes, shifts = profiles.nodes[profiles.rows[column]], profiles.shifts[profiles.rows[column]]
    fitted.intercept += _interpolate(nodes, shifts, value)
    fitted.intercept -= _interpolate(nodes, shifts, fitted.coef[column])
    fitted.coef[column] = value
    set_fit(fitted, 1 - fitted.now, column if candidates.sign[position] < 0.0 else -1)
    return evaluate(fitted, 1 - fitted.now)


@inline
def _redraw(fitted: Fitted, profiles: Profiles, rng: Random, position: int) -> None:
    """Offer a member a fresh coefficient."""
    column = fitted.candidates.column[position]
    row, precision = profiles.rows[column], fitted.candidates.precision[position] / fitted.variance
    before, intercept = fitted.coef[column], fitted.intercept
    value = _draw(profiles, row, precision, rng)
    log_ratio = _log_weight(profiles, row, precision, value)
    log_ratio -= _log_weight(profiles, row, precision, before)
    if math.log(uniform(rng)) < log_ratio + _slide(fitted, profiles, position, value):
        fitted.now = 1 - fitted.now
    else:
        fitted.coef[column], fitted.intercept = before, intercept


@inline
def _try_flip(fitted: Fitted, profiles: Profiles, rng: Random, position: int) -> float:
    """Offer a birth or a death as the scan does, with the traced odds, and estimate the PIP."""
    candidates, column = fitted.candidates, fitted.candidates.column[position]
    row, birth = profiles.rows[column], candidates.sign[position] < 0.0
    prior = candidates.base[position] - 0.5 * math.log(candidates.precision[position])
    prior += candidates.size_log_odds[candidates.size - int(not birth)]
    rough = capped_exp(prior) * profiles.factors[row]
    if birth and not uniform(rng) < offered(rough):
        return float(rough / (1.0 + rough))
    precision = candidates.precision[position] / fitted.variance
    value = _draw(profiles, row, precision, rng) if birth else fitted.coef[column]
    intercept, gain = fitted.intercept, _slide(fitted, profiles, position, value if birth else 0.0)
    log_odds = prior + (gain if birth else -gain) + _log_weight(profiles, row, precision, value)
    accepted, estimate = decide_flip(rng, birth, rough, log_odds, 1.0)
    if accepted:
        flip(candidates, fitted, position)
        fitted.now, fitted.work = 1 - fitted.now, fitted.work + update_work(candidates)
        refresh_if_needed(fitted)
    else:
        fitted.coef[column], fitted.intercept = 0.0 if birth else value, intercept
    return estimate


@inline
def scan_profiles(fitted: Fitted, profiles: Profiles, rng: Random, estimates: Vector) -> None:
    """Move each one-sided candidate, and replace the scan's estimate for it."""
    candidates = fitted.candidates
    for position in range(fitted.active if profiles.rows.shape[0] else 0):
        base = candidates.base[position]
        if base > NEVER / 2 and profiles.rows[candidates.column[position]] >= 0:
            if base < -NEVER / 2:
                estimates[position] = _try_flip(fitted, profiles, rng, position)
            if candidates.sign[position] > 0.0:
                _redraw(fitted, profiles, rng, position)
