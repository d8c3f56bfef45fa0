"""Single observations, and the places that they were made at, on the grid or off it."""

import re
from typing import Any, NamedTuple

import numpy as np

from ...base.errors import InputError, warn
from ...compiler import Indices, Matrix, Vector
from ...inputs.containers.numbers import numeric_array
from ..patterns.basis import Basis
from ..sites.grid import Grid, Timeline
from ..sites.sphere import distinct_places, in_degrees, interpolation, on_sphere, place_columns

_ROUNDED_PLACE = 1.5e-3  # about 10 km, which covers coordinates rounded to a tenth of a degree
_SINGLE_PRECISION = 2e-7
_VARIANCE_NAME = re.compile(r"(?i)((obs|measurement|error|err|noise)[ _]?)*var(iance)?")
_SD_NAME = re.compile(r"(?i)((obs|measurement|error|err|noise)[ _]?)*(sd|std|sigma)")
_RECORD_NAME = re.compile(r"(?i)((station|record|proxy)([ _]?(name|id))?|name|id)")
OFFSET_VARIANCE = "offset_variance"
_DOUBTFUL_NAME = re.compile(r"(?i).*(err|uncert|variance|sigma).*")


class Stations(NamedTuple):
    """Places at which a field is read."""

    weights: Any  # sparse, stations × sites
    places: Matrix | None  # if the basis has a local part

    def take(self, chosen: Indices | slice) -> "Stations":
        """Keep some."""
        return Stations(self.weights[chosen], None if self.places is None else self.places[chosen])

    def nearest_sites(self) -> Indices:
        """Return the site that weighs most in each."""
        weights = self.weights
        owners = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
        return np.asarray(
            weights.indices[np.lexsort((-weights.data, owners))][weights.indptr[:-1]], np.int64
        )


def picks(columns: Indices, count: int) -> Any:
    """Return the sparse matrix whose rows pick out these columns."""
    from scipy.sparse import csr_array

    rows = len(columns)
    return csr_array((np.ones(rows), columns, np.arange(rows + 1)), (rows, count))


def at_sites(basis: Basis, sites: Indices) -> Stations:
    """Put a station at each of these sites."""
    return Stations(
        picks(sites, basis._grid.size), basis._local and basis._local.sites.places[sites]
    )


class Records(NamedTuple):
    """The series that observations belong to: one instrument's, or one proxy's."""

    numbers: Indices  # of each observation's record
    names: Any  # a pandas index of the records, or None
    offset_variances: Vector  # of an error that each record has in all its periods


class Rows(NamedTuple):
    """Single observations, in the order of their periods."""

    periods: Indices
    numbers: Indices  # of their stations
    values: Vector
    variances: Vector  # of their errors; NaN where that is not known
    stations: Stations
    grid: Grid
    timeline: Timeline
    records: Records | None = None  # if they have names

    def series(self) -> Records:
        """Return the records. Without names, each station has one."""
        return self.records or Records(self.numbers, None, np.zeros(self.stations.weights.shape[0]))

    def take(self, chosen: Any) -> "Rows":
        """Keep some, and only their stations."""
        used, numbers = np.unique(self.numbers[chosen], return_inverse=True)
        return Rows(
            self.periods[chosen],
            numbers,
            self.values[chosen],
            self.variances[chosen],
            self.stations.take(used),
            self.grid,
            self.timeline,
            self.records and self.records._replace(numbers=self.records.numbers[chosen]),
        )


def without_copies(rows: Rows) -> Rows:
    """Keep one of each report that is listed twice, as copies would seem to have no noise.

    A pole repeats its value. Merged archives repeat theirs with other rounding.
    """
    from scipy.spatial import KDTree

    assert rows.stations.places is not None
    place = distinct_places(rows.stations.places)[1][rows.numbers]
    keys = np.column_stack([rows.periods, place, rows.values])
    rows = rows.take(np.sort(np.unique(keys, axis=0, return_index=True)[1]))
    assert rows.stations.places is not None
    cells = rows.periods * rows.grid.size + rows.stations.nearest_sites()[rows.numbers]
    if len(np.unique(cells)) == len(cells):
        return rows
    slack = _SINGLE_PRECISION * np.abs(rows.values).max(initial=1e-300)
    places = rows.stations.places[rows.numbers] / _ROUNDED_PLACE
    tree = KDTree(np.column_stack([2.0 * cells, places, rows.values / slack]))
    copies = tree.query_pairs(1.0, p=np.inf, output_type="ndarray")[:, 1]
    return rows.take(np.setdiff1d(np.arange(len(cells)), copies))


def locate_stations(table: Any, basis: Basis) -> tuple[Indices, Stations] | None:
    """Find each row's station by its latitude and longitude, if the table and the basis allow."""
    if basis._local is None or (columns := place_columns(table)) is None:
        return None
    degrees = numeric_array(table[columns], "Y")
    if not np.isfinite(degrees).all():
        row = np.argwhere(~np.isfinite(degrees))[0, 0]
        raise InputError(f"Row {row} of Y has no latitude or longitude. Fill it in or remove it.")
    places = on_sphere(degrees[:, 0], degrees[:, 1], "Y")
    first, numbers = distinct_places(places)
    return numbers, Stations(*interpolation(basis._local.sites.places, places[first]))


def error_variances(table: Any, basis: Basis) -> Vector:
    """Read a long table's column of error variances or SDs, with NaN where there is none."""
    names = [str(name) for name in table.columns]
    for pattern, power in ((_VARIANCE_NAME, 1), (_SD_NAME, 2)):
        for place in (place for place, name in enumerate(names) if pattern.fullmatch(name)):
            if basis._local is None:
                warn(f"Column {names[place]!r} of Y is ignored, as the basis has no local part.")
                return np.full(len(table), np.nan)
            values = numeric_array(table.iloc[:, place], f"Column {names[place]!r} of Y").astype(
                float
            )
            if (wrong := np.flatnonzero((values < 0) | np.isinf(values))).size:
                raise InputError(
                    f"Column {names[place]!r} of Y is {values[wrong[0]]:g} in row {wrong[0]}. Use "
                    "NaN for an error that is not known."
                )
            return np.asarray(values**power)
    names = [name for name in names if name != OFFSET_VARIANCE]
    for name in filter(_DOUBTFUL_NAME.fullmatch, names if basis._local else ()):
        warn(
            f"Column {name!r} of Y is ignored. If it is meant, name it error_variance or error_sd."
        )
    return np.full(len(table), np.nan)


def read_records(table: Any) -> Records | None:
    """Read the names of a long table's stations, and the variance of each one's steady error."""
    found = [name for name in table.columns if _RECORD_NAME.fullmatch(str(name))]
    if not found or table[found[0]].isna().any():
        if OFFSET_VARIANCE in table.columns:
            raise InputError(f"Y has a column {OFFSET_VARIANCE}, so each row needs a name.")
        return None
    numbers, names = table[found[0]].factorize()
    variances = np.zeros(len(names))
    if OFFSET_VARIANCE in table.columns:
        given = numeric_array(table[OFFSET_VARIANCE], f"Column {OFFSET_VARIANCE!r} of Y")
        variances[numbers] = given = np.where(np.isnan(given), 0.0, given)
        if (wrong := (given < 0) | np.isinf(given) | (variances[numbers] != given)).any():
            raise InputError(
                f"Column {OFFSET_VARIANCE!r} of Y must have one finite value, not below 0, for "
                f"each name, but does not for {names[numbers[np.argmax(wrong)]]!r}."
            )
    return Records(numbers.astype(np.int64), names.rename(found[0]), variances)


def describe_station(stations: Stations, number: int, grid: Grid) -> str:
    """Name a station, for a message."""
    own = stations.take(np.array([number]))
    if own.places is None or own.weights.nnz == 1:
        return f"site {grid.name(own.weights.indices[0])}"
    return "latitude {:g}, longitude {:g}".format(*in_degrees(own.places)[:, 0])
