"""Observations of a field, as a regression for each period."""

from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiler import Indices, Matrix, Vector
from ..patterns.basis import Basis
from ..sites.grid import Grid
from ..sites.timeline import Timeline
from .stations import Records, Rows, Stations, describe_station, picks, without_copies


class Seen(NamedTuple):
    """One period's observations."""

    design: Matrix  # H_t X
    values: Vector  # y_t, less any climatology
    weights: Vector  # σ² over each one's noise variance
    distinct_sites: bool  # whether H_t only picks out sites, each at most once
    sites: Indices  # all that H_t uses
    levels: Vector  # what each would read of a field that is 1 everywhere
    scales: Vector  # of each one's units: the sum of its row of |H_t|

    def take(self, rows: Any) -> "Seen":
        """Keep some, which must use all the sites."""
        names = ("design", "values", "weights", "levels", "scales")
        return self._replace(**{name: getattr(self, name)[rows] for name in names})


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
    stations: Stations | None = None  # of single observations, by which records are named

    @property
    def nbytes(self) -> int:
        """About how much memory they take."""
        return sum(seen.design.nbytes for seen in self.periods)

    @property
    def items(self) -> int:
        """About how many numbers a fit works on: rows, Gram matrices and local covariances."""
        local, shapes = self.network is not None, (seen.design.shape for seen in self.periods)
        return sum(rows * count + count**2 + local * rows**2 for rows, count in shapes)

    def joined(self, part: str) -> NDArray[Any]:
        """Return one part of `Seen` for all periods in turn."""
        return np.concatenate([getattr(seen, part) for seen in self.periods])

    @property
    def counts(self) -> Indices:
        """How many each period has."""
        return np.array([len(seen.values) for seen in self.periods], np.int64)

    @property
    def period_of(self) -> Indices:
        """The period of each observation."""
        return np.repeat(np.arange(len(self.periods)), self.counts)

    def names(self, records: Indices) -> Any:
        """Name some records, as a pandas index."""
        import pandas as pd

        if self.records.names is not None:
            return self.records.names[records]
        if self.stations is not None:
            places = [describe_station(self.stations, each, self.grid) for each in records]
            return pd.Index(places, name="station")
        ends, rows = self.counts.cumsum(), (self.records.numbers == records[:, None]).argmax(axis=1)
        periods = ends.searchsorted(rows, "right")
        rows = rows - (ends - self.counts)[periods]
        return pd.Index([*map("row {} of period {}".format, rows, periods)])

    def training_values(self, basis: Basis) -> Vector:
        """Return what each would read of the training fields, or NaN outside their periods."""
        scores = basis._history and basis._history.scores_in(self.timeline)
        if scores is None:
            return np.full(self.counts.sum(), np.nan)
        periods = zip(self.periods, scores, strict=True)
        return np.concatenate([seen.design @ own for seen, own in periods])

    def without_blanks(self) -> "Observations":
        """Leave out rows of H that are all zero, as they would pass for values with no noise."""
        kept, network = self.joined("scales") > 0, self.network
        if kept.all():
            return self
        periods = [seen.take(seen.scales > 0) for seen in self.periods]
        if network is not None:
            network = Network(network.stations, network.operator[kept], network.variances[kept])
        records = self.records._replace(numbers=self.records.numbers[kept])
        return self._replace(periods=periods, records=records, network=network)

    def from_averages(self) -> float:
        """Return how far the rows of H are from averages, which are in the field's units."""
        sums = np.append(self.joined("levels"), self.joined("scales"))
        return float(np.abs(sums - 1).max(initial=0))

    def in_field_units(self) -> "Observations":
        """Divide each observation by its scale, which is kept."""
        scales, network = self.joined("scales"), self.network
        if (scales == 1).all():
            return self
        periods = [
            seen._replace(
                design=seen.design / seen.scales[:, None],
                values=seen.values / seen.scales,
                levels=seen.levels / seen.scales,
            )
            for seen in self.periods
        ]
        if network is not None:
            operator = network.operator.copy()
            operator.data /= np.repeat(scales, np.diff(operator.indptr))
            network = network._replace(operator=operator)
        return self._replace(periods=periods, network=network)

    def as_averages(self) -> "Observations":
        """Take every row of H for an average, as older saved fits did."""
        periods = [
            seen._replace(levels=np.ones(count), scales=np.ones(count))
            for seen, count in zip(self.periods, self.counts, strict=True)
        ]
        return self._replace(periods=periods)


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
    return Observations(seen, rows.grid, rows.timeline, rows.series(), network, rows.stations)
