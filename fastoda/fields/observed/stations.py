"""Single observations, and the places that they were made at, on the grid or off it."""

from typing import Any, NamedTuple

import numpy as np

from ...base.errors import InputError, warn
from ...compiler import Indices, Matrix, Vector
from ...inputs.containers.numbers import numeric_array
from ..patterns.basis import Basis
from ..sites.grid import Grid
from ..sites.sphere import distinct_places, in_degrees, interpolation, on_sphere, place_columns
from ..sites.timeline import Timeline
from .columns import DOUBTFUL_NAME, OFFSET_VARIANCE, SD_NAME, VARIANCE_NAME, name_column, plain

ROUNDED_PLACE = 1.5e-3  # about 10 km, which covers coordinates rounded to a tenth of a degree
_SINGLE_PRECISION = 2e-7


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
    places = rows.stations.places[rows.numbers] / ROUNDED_PLACE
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
        name = name_column(table)
        named = "" if name is None else f" ({table[name].iloc[row]})"
        raise InputError(
            f"Row {row} of Y{named} has no latitude or longitude. Fill it in or remove it."
        )
    places = on_sphere(degrees[:, 0], degrees[:, 1], "Y")
    first, numbers = distinct_places(places)
    return numbers, Stations(*interpolation(basis._local.sites.places, places[first]))


def error_variances(table: Any, basis: Basis) -> Vector:
    """Read a long table's column of error variances or SDs, with NaN where there is none."""
    variances = None if basis._local is None else known_variances(table, "Y")
    for name, _ in () if basis._local else _error_columns(table)[:1]:
        warn(f"Column {name!r} of Y is ignored, as the basis has no local part.")
    return np.full(len(table), np.nan) if variances is None else variances


def _error_columns(table: Any) -> list[tuple[Any, int]]:
    """List the columns of errors, each with the power that makes it a variance."""
    kinds = ((VARIANCE_NAME, 1), (SD_NAME, 2))
    return [
        (name, power)
        for pattern, power in kinds
        for name in table.columns
        if pattern.fullmatch(plain(name))
    ]


def known_variances(table: Any, argument: str) -> Vector | None:
    """Return the variances of a long table's errors, if it has a column of them or of SDs."""
    for name, power in _error_columns(table):
        subject = f"Column {name!r} of {argument}"
        values = numeric_array(table[[name]].iloc[:, 0], subject).astype(float)
        if (wrong := np.flatnonzero((values < 0) | np.isinf(values))).size:
            raise InputError(
                f"{subject} is {values[wrong[0]]:g} in row {wrong[0]}. Use NaN for an error that "
                "is not known."
            )
        return np.asarray(values**power)
    for name in filter(DOUBTFUL_NAME.fullmatch, map(str, table.columns)):
        if name != OFFSET_VARIANCE:
            warn(
                f"Column {name!r} of {argument} is ignored. If it is meant, name it error_variance "
                "or error_sd."
            )
    return None


def spelled_alike(column: Any, places: Indices) -> tuple[Any, Any]:
    """Return an index of each row's name in its first spelling, and which rows have none."""
    import pandas as pd

    codes, names = pd.factorize(column.to_numpy())
    spellings = np.array([*(plain(name) for name in names), ""], object)[codes]
    # Two spellings are one station only at one place, as "a" and "A" may be two.
    first = pd.Series(codes).groupby([spellings, places]).transform("first").to_numpy()
    return pd.Index(names, tupleize_cols=False)[first], spellings == ""


def record_names(table: Any, places: Indices, unnamed: Any) -> Any:
    """Return an index of each row's name, if the table has names.

    `places` numbers the rows' places, and `unnamed` gives a name to each place for rows with none.
    """
    if (column := name_column(table)) is None:
        return None
    import pandas as pd

    names, blank = spelled_alike(table[column], places)
    if blank.any():
        if OFFSET_VARIANCE in table.columns:
            return None
        names = pd.Index(np.where(blank, np.asarray(unnamed, object)[places], names.astype(object)))
    return names.rename(column)


def read_records(table: Any, places: Indices) -> Records | None:
    """Read the names of a long table's stations, and the variance of each one's steady error."""
    unnamed = [f"unnamed {place}" for place in range(places.max(initial=-1) + 1)]
    if (given := record_names(table, places, unnamed)) is None:
        if OFFSET_VARIANCE in table.columns:
            raise InputError(f"Y has a column {OFFSET_VARIANCE}, so each row needs a name.")
        return None
    numbers, names = given.factorize()
    names = names.rename(given.name)
    variances = np.zeros(len(names))
    if OFFSET_VARIANCE in table.columns:
        given = numeric_array(table[OFFSET_VARIANCE], f"Column {OFFSET_VARIANCE!r} of Y")
        variances[numbers] = given = np.where(np.isnan(given), 0.0, given)
        if (wrong := (given < 0) | np.isinf(given) | (variances[numbers] != given)).any():
            raise InputError(
                f"Column {OFFSET_VARIANCE!r} of Y must have one finite value, not below 0, for "
                f"each name, but does not for {names[numbers[np.argmax(wrong)]]!r}."
            )
    return Records(numbers.astype(np.int64), names, variances)


def describe_station(stations: Stations, number: int, grid: Grid) -> str:
    """Name a station, for a message."""
    own = stations.take(np.array([number]))
    if own.places is None or own.weights.nnz == 1:
        return f"site {grid.name(own.weights.indices[0])}"
    return "latitude {:g}, longitude {:g}".format(*in_degrees(own.places)[:, 0])
