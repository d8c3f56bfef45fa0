"""Read single observations from a table of any form, and screen them."""

from typing import Any

import numpy as np

from ...base.arguments import listing
from ...base.errors import InputError, warn, without_warnings
from ...inputs.containers.foreign import as_pandas, is_dataset, is_pandas, is_polars, is_xarray
from ..patterns.basis import Basis
from ..sites.axes import place_role
from ..sites.codes import screen_observations
from ..sites.grid import Grid
from ..sites.packing import decoded_times
from ..sites.places import unit_vectors
from ..sites.sphere import SAME_PLACE, place_columns
from ..sites.timeline import Timeline
from ..sites.years import names_year
from .columns import RECORD_NAME, date_parts, full_times, is_timed, plain, time_column
from .long_table import NEEDS_LOCAL, read_long_table
from .pairs import as_pairs
from .periods import crowding
from .station_arrays import array_table, has_stations, one_variable, time_of
from .station_tables import columns_as_rows
from .stations import Records, Rows, at_sites, describe_station
from .wide_table import read_wide

_PLACE = {"latitude", "longitude"}


class Tabled:
    """Observations that were prepared for a field, and stand for their long table."""

    table: Any

    def _compare(self, rows: Rows, basis: Basis) -> None:
        """Warn if they were prepared for another field."""


def refuse_mixture(Y: Any) -> None:
    """Explain how prepared observations are joined with others."""
    if isinstance(Y, list | tuple) and any(isinstance(each, Tabled) for each in Y):
        raise InputError(
            "Y cannot be a list that holds proxies. Join long tables with the same columns, as in "
            "pandas.concat([proxies.table, stations])."
        )


def read_rows(Y: Any, basis: Basis, *, lenient: bool = False) -> Rows:
    """Read single observations. If `lenient`, those outside the basis are left out."""
    if isinstance(Y, Rows):
        return Y
    if isinstance(Y, Tabled):
        rows = read_rows(Y.table, basis, lenient=lenient)
        Y._compare(rows, basis)
        return rows
    refuse_mixture(Y)
    if as_pairs(Y):
        raise InputError("Scores need values at sites or stations, and not pairs (H, y).")
    if (
        isinstance(Y, tuple | list)
        and len(Y) == 2
        and is_pandas(Y[1], "DataFrame")
        and place_columns(Y[1])
    ):
        raise InputError("For a table and its places, pass read_stations(table, places) as Y.")
    Y = _as_table(one_variable(Y) if is_dataset(Y) else Y, basis)
    if is_pandas(Y, "DataFrame") and _is_long(Y, basis):
        rows = read_long_table(Y, basis, lenient)
    else:
        rows = _read_columns(_with_time_index(Y, basis) if is_pandas(Y, "DataFrame") else Y, basis)
    if not lenient and (problem := crowding(rows, basis)):
        warn(problem)
    return _screened(rows, basis, lenient)


def _as_table(Y: Any, basis: Basis) -> Any:
    """Convert to pandas, except for polars data that have no labels for the outputs."""
    if not is_polars(Y, "DataFrame", "Series"):
        return as_pandas(Y)
    if is_polars(Y, "DataFrame") and any(name == "value" or is_timed(name) for name in Y.columns):
        table = as_pandas(Y)
        if _is_long(table, basis) or _time_columns(table, basis):
            return table
    return Y


def _is_long(table: Any, basis: Basis) -> bool:
    if "value" in table.columns:
        return True
    if table.columns.nlevels > 1:
        return False
    names = [*table.columns, *table.index.names[1:]]
    if set(basis._grid.dims) & set(names) or place_columns(table):
        return True
    sites = basis._named_grid.site_labels
    return any(
        RECORD_NAME.fullmatch(plain(name)) and (sites is None or name not in sites)
        for name in names
    ) and any(map(is_timed, [*names, table.index.name]))


def _time_columns(table: Any, basis: Basis) -> list[Any]:
    """List a wide table's columns that give its times, and cannot be sites."""
    grid = basis._named_grid
    timed = [name for name in table.columns if isinstance(name, str) and is_timed(name)]
    if grid.site_labels is not None and any(name in grid.site_labels for name in timed):
        return []
    if timed and table.shape[1] == grid.size and not table.columns.isin(_sites(grid)).any():
        return []
    return timed


def _sites(grid: Grid) -> Any:
    return [] if grid.site_labels is None else grid.site_labels


def _with_time_index(table: Any, basis: Basis) -> Any:
    if not (timed := _time_columns(table, basis)):
        if basis._named_grid.site_labels is None:
            for name in (name for name in table.columns if names_year(name)):
                warn(f"Column {name!r} of Y is read as a site. If it is none, make it the index.")
        return table
    time = time_column(timed)
    if table[time].isna().any():
        raise InputError(f"Some rows of Y have no {time!r}. Fill them in or remove them.")
    dated = [time, *date_parts(table, time)]
    times = full_times(table, time).rename(time if len(dated) == 1 else "time")
    return table.drop(columns=dated).set_axis(times)


def _read_columns(Y: Any, basis: Basis) -> Rows:
    """Read periods × sites, or else periods × stations that give their own places."""
    placed = (is_xarray(Y) and has_stations(Y)) or (
        is_pandas(Y, "DataFrame") and {*map(place_role, Y.columns.names)} >= _PLACE
    )
    if placed and Y.ndim == 1 and (time := time_of(Y, "Y")) in Y.coords and Y[time].ndim:
        return _read_stations(Y, basis)  # one station's series, or single reports
    if placed and _are_new_stations(Y, basis):
        return _read_stations(Y, basis)
    try:
        values, sites, grid, timeline, own = read_wide(Y, basis)
    except InputError as error:
        if not placed:
            raise
        raise InputError(f"{error} {NEEDS_LOCAL}") from None
    seen, records = ~np.isnan(values), None
    periods, columns = np.nonzero(seen)
    if own.site_labels is not None and own.site_labels.nlevels == 1:
        numbers, names = own.site_labels.factorize(use_na_sentinel=False)
        names = names.rename(own.site_labels.name)
        records = Records(numbers[columns].astype(np.int64), names, np.zeros(len(names)))
    variances = np.broadcast_to(np.nan, len(periods))
    values, stations = values[seen].astype(np.float64), at_sites(basis, sites)
    return Rows(periods, columns, values, variances, stations, grid, timeline, records)


def _are_new_stations(Y: Any, basis: Basis) -> bool:
    """Say whether columns that have places are to be read there, and not as the basis's sites."""
    if basis._local is None:
        return False
    try:
        with without_warnings():
            _, sites, _, _, own = read_wide(Y, basis)
    except InputError:
        return True
    given = {place_role(name, each): each.values for name, each in own.coordinates().items()}
    labels = (own.site_labels, basis._named_grid.site_labels)
    named = all(each is not None and each.inferred_type == "string" for each in labels)
    if named or not given.keys() >= _PLACE:
        return False
    # They may have been matched by position or number, though most are nearer to other sites.
    from scipy.spatial import KDTree

    places, known = unit_vectors(given["latitude"], given["longitude"]), basis._local.sites.places
    apart = np.linalg.norm(places - known[sites], axis=1)
    usable = np.isfinite(apart)
    nearest = KDTree(known[np.isfinite(known[:, 0])]).query(places[usable])[0]
    return bool(2 * np.count_nonzero(apart[usable] > 2 * nearest + SAME_PLACE) > usable.sum())


def _read_stations(Y: Any, basis: Basis) -> Rows:
    """Read stations as their long table, but keep the periods in the order that they have."""
    import pandas as pd

    if is_xarray(Y):
        table, time = array_table(Y, "Y"), time_of(Y, "Y")
        if time not in Y.dims:  # single reports, each with its time
            return read_long_table(table.dropna(subset="time"), basis)
        shape = [length if name == time else 1 for name, length in Y.sizes.items()]
        periods = np.broadcast_to(np.arange(Y.sizes[time]).reshape(shape), Y.shape).ravel()
        count, decoded = Y.sizes[time], decoded_times(Y[time])
        labels, dim = Y.indexes.get(time) if decoded is None else decoded, time
    else:
        table, dim = columns_as_rows(Y, Y.index), str(Y.index.name or basis._period_dim)
        count, labels, periods = len(Y), Y.index, np.arange(len(Y)).repeat(Y.shape[1])
    table = table.assign(time=pd.Categorical(periods, range(count)))
    return read_long_table(table, basis)._replace(timeline=Timeline(count, labels, dim))


def _screened(rows: Rows, basis: Basis, lenient: bool) -> Rows:
    """Leave out gaps, and refuse what cannot be used."""
    weights, mean, sd = rows.stations.weights, basis.mean, basis._sd

    def name(row: int) -> tuple[str, str]:
        period = listing(rows.timeline.names(rows.periods[row : row + 1]))
        return period, describe_station(rows.stations, rows.numbers[row], rows.grid)

    values = screen_observations(
        rows.values,
        None
        if mean is None or sd is None
        else lambda: ((weights @ mean)[rows.numbers], np.abs(weights @ sd)[rows.numbers]),
        lambda row: "in period {} at {}".format(*name(row)),
    )
    outside = (abs(weights) @ ~basis._covered > 0)[rows.numbers]
    kept = ~np.isnan(values) & ~(outside & lenient)
    for wrong, complaint in (
        (np.isinf(values), "is infinite. Correct it, or make it NaN"),
        (outside, "is outside the basis, which has no values there. Remove it, or make it NaN"),
    ):
        if (wrong & kept).any():
            period, place = name(int(np.argmax(wrong & kept)))
            raise InputError(f"In period {period}, Y at {place} {complaint}.")
    return rows._replace(values=values).take(kept)
