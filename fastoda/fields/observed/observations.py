"""Observations of a field, as a regression for each period."""

from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np

from ...compiler import Indices, Matrix, Vector
from ..patterns.basis import Basis
from ..sites.grid import Grid, Timeline
from .stations import Records, Rows, Stations, picks, without_copies


class Seen(NamedTuple):
    """One period's observations."""

    design: Matrix  # H_t X
    values: Vector  # y_t, less any climatology
    weights: Vector  # σ² over each one's noise variance
    distinct_sites: bool  # whether H_t only picks out sites, each at most once
    sites: Indices  # all that H_t uses
    levels: Vector  # what each would read of a field that is 1 everywhere
    scales: Vector  # of each one's units: the sum of its row of |H_t|


class Network(NamedTuple):
    """What a local part needs to know of all periods' observations, in turn."""

    stations: Stations
    operator: Any  # sparse, observations × stations
    variances: Vector  # of their errors; NaN where that is not known


class Observations(NamedTuple):
    """All periods, and the labels for the outputs."""

    periods: list[Seen]
    grid: Grid
    timeline: Timeline
    records: Records
    network: Network | None = None

    @property
    def nbytes(self) -> int:
        """About how much memory they take."""
        return sum(seen.design.nbytes for seen in self.periods)

    @property
    def items(self) -> int:
        """About how many numbers a fit works on: rows, Gram matrices and local covariances."""
        local, shapes = self.network is not None, (seen.design.shape for seen in self.periods)
        return sum(rows * count + count**2 + local * rows**2 for rows, count in shapes)


def by_period(basis: Basis, rows: Rows) -> Observations:
    """Gather single observations by period."""
    network = None
    if rows.stations.places is not None:
        rows = without_copies(rows)
        network = Network(
            rows.stations, picks(rows.numbers, rows.stations.weights.shape[0]), rows.variances
        )
    weights, sites = rows.stations.weights, rows.stations.nearest_sites()[rows.numbers]
    values = (
        rows.values if basis.mean is None else rows.values - (weights @ basis.mean)[rows.numbers]
    )
    patterns, ones = weights @ basis.patterns, np.ones(len(values))
    starts = rows.periods.searchsorted(np.arange(rows.timeline.length + 1))
    seen = [
        Seen(
            patterns[rows.numbers[own]],
            values[own],
            1 / basis._noise_share[sites[own]],
            network is None and len(np.unique(sites[own])) == len(sites[own]),
            sites[own],
            ones[own],
            ones[own],
        )
        for own in starmap(slice, pairwise(starts.tolist()))
    ]
    return Observations(seen, rows.grid, rows.timeline, rows.series(), network)
