"""Find the predictors whose likelihood is one-sided or long-tailed, and trace their posteriors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...base.arguments import listing
from ...base.errors import warn
from ...compiler import Indices, Matrix, Vector, padded, zeros
from ...kernels.informed.profiles import Profiles, Tracer, trace_profiles
from ...likelihoods.likelihood import padded_copy
from ...search.landscape import ExpandedLandscape, Peak
from ...search.leads import largest
from . import tuning

_NORMAL_SPAN = 3.29  # SDs, from the 5% point to the 95%
_TILE_ITEMS = 2**18


class OneSided(NamedTuple):
    """What was traced from one model."""

    for_kernels: Profiles
    columns: Indices
    chances: Vector  # that each is in, given the rest of that model


NONE = OneSided(Profiles(), np.empty(0, np.int64), np.empty(0))


class _Lines(NamedTuple):
    """Some predictors, and the normal approximation to each one's coefficient."""

    columns: Indices
    values: Matrix  # a row for each, centred by the curvature
    means: Vector
    coef: Vector  # at the peak
    sds: Vector  # by the curvature at zero, or at the peak if that is greater


def find_one_sided(landscape: ExpandedLandscape, model: Indices) -> OneSided:
    """Trace the suspects from the peak of a sorted model; keep those that prove broad."""
    peak, inclusion = landscape.peak(model), landscape.inclusion
    parts = [_broad(landscape, peak, lines) for lines in _suspects(landscape, model, peak)]
    if not any(part[0].size for part in parts):
        return NONE
    columns, nodes, shifts, cumulative, log_factors = map(np.concatenate, zip(*parts, strict=True))
    rows = np.full(len(landscape.precision), -1)
    rows[columns] = np.arange(len(columns))
    profiles = Profiles(
        rows=rows, nodes=nodes, shifts=shifts, cumulative=cumulative, factors=np.exp(log_factors)
    )
    sizes = len(model) - np.isin(columns, model)
    log_odds = log_factors + inclusion.log_odds[columns] + inclusion.size_log_odds[sizes]
    return OneSided(profiles, columns, 1 / (1 + np.exp(-log_odds.clip(-700, 700))))


def warn_of_earlier_draws(names: list[str]) -> None:
    """Name the one-sided predictors of a checkpoint whose chains had no moves for them."""
    if names:
        warn(
            f"The likelihood of {listing(names)} is one-sided, and the release that made this fit "
            "could get such PIPs and intervals wrong. Resuming keeps its draws, so fit again."
        )


def _broad(landscape: ExpandedLandscape, peak: Peak, lines: _Lines) -> list[np.ndarray]:
    """Return the columns whose traces are broad, their rows of `Profiles`, and log factors."""
    tracer = _trace(landscape, peak, lines)
    nodes, heights = tracer.nodes, tracer.heights
    heights = (heights - heights.max(axis=1, keepdims=True)).clip(-700)
    # The density is taken to be exponential between nodes.
    higher, fall = np.maximum(heights[:, 1:], heights[:, :-1]), np.abs(np.diff(heights)) + 1e-9
    masses = np.diff(nodes) * np.exp(higher) * -np.expm1(-fall) / fall
    cumulative = np.column_stack([np.zeros(len(nodes)), masses.cumsum(axis=1)])
    log_factors = np.log(cumulative[:, -1] * np.sqrt(tracer.precision / (2 * np.pi)))
    log_factors = (log_factors - heights[:, tuning.NODES]).clip(-60, 60)
    cumulative /= cumulative[:, -1:]
    ends = [np.interp([0.05, 0.95], *each) for each in zip(cumulative, nodes, strict=True)]
    kept = np.ptp(ends, axis=1) > tuning.BROAD * _NORMAL_SPAN * lines.sds
    shifts = tracer.shifts - nodes * lines.means[:, None]
    return [each[kept] for each in (lines.columns, nodes, shifts, cumulative, log_factors)]


def _suspects(landscape: ExpandedLandscape, model: Indices, peak: Peak) -> Iterator[_Lines]:
    """Pick, among the members and the most promising others, those that few events inform."""
    design, inclusion, near = landscape.design, landscape.inclusion, peak.near
    tangent, others = landscape.tangent(model), np.setdiff1d(inclusion.free, model)
    # A one-sided log likelihood gains up to twice what its parabola does.
    promise = inclusion.log_odds[others] + tangent.products[others] ** 2 / (tangent.variance or 1)
    best = largest(promise, max(tuning.MOST_TRACED_ITEMS // len(peak.eta), tuning.LEADING))
    columns = np.append(model, others[best[np.argsort(-promise[best], kind="stable")]])
    coef = np.append(peak.coef, np.zeros(len(best)))
    for start in range(0, len(columns), step := _TILE_ITEMS // len(peak.eta) + 1):
        some = np.arange(start, min(start + step, len(columns)))
        values = design.source.dense(columns[some]).T
        means = design.intercept * (values @ near.curvature) / near.curvature.sum()
        values = values - means[:, None]
        squares, precision = np.square(values), landscape.precision[columns[some]]
        information = squares @ near.curvature
        fourth = np.square(squares) @ near.curvature
        # For an indicator, this is the number of events that its carriers expect.
        events = (information * landscape.likelihood.bend_width(near)) ** 2 / (fourth + 1e-300)
        peaked = fourth * near.curvature.sum() > tuning.PEAKED * information**2
        leading = some < len(model) + tuning.LEADING
        suspect = np.flatnonzero((events < tuning.FEW_EVENTS) & (peaked | leading))
        values, pivots, own = values[suspect], information[suspect], coef[some][suspect]
        for row in np.flatnonzero(own):  # a member's peak can be far flatter than it is at zero
            without = landscape.likelihood.expand(landscape.y, peak.eta - own[row] * values[row])
            pivots[row] = max(pivots[row], without.curvature @ values[row] ** 2)
        sds = (pivots + precision[suspect]) ** -0.5
        if suspect.size:
            yield _Lines(columns[some][suspect], values, means[suspect], own, sds)


def _trace(landscape: ExpandedLandscape, peak: Peak, lines: _Lines) -> Tracer:
    likelihood, y, (count, rows) = landscape.likelihood, landscape.y, lines.values.shape
    precision, sds = landscape.precision[lines.columns], lines.sds
    # Nodes are evenly spaced near zero, and then spread out to the slab's tails.
    farthest = np.maximum(5 / np.sqrt(precision), 2 * np.abs(lines.coef))
    spacing = np.maximum(np.arcsinh(farthest / sds) / tuning.NODES, 0.2)
    nodes = sds[:, None] * np.sinh(np.outer(spacing, np.arange(-tuning.NODES, tuning.NODES + 1)))
    columns, (trial, slope) = zeros((count, padded(rows))), zeros((2, padded(rows)))
    columns[:, :rows] = lines.values
    tracer = Tracer(
        response=likelihood.response(y),
        parameter=peak.near.parameter,
        information=landscape.design.intercept * peak.near.curvature.sum(),
        eta=padded_copy(peak.eta, rows),
        columns=columns,
        coef=lines.coef,
        precision=precision,
        nodes=nodes,
        shifts=np.zeros(nodes.shape),
        heights=np.full(nodes.shape, -1e300),
        trial=trial,
        slope=slope,
    )
    trace_profiles(tracer)
    return tracer
