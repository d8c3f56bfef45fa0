"""Read a table with a row for each observation."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arguments import listing
from ...base.errors import InputError, warn
from ...compiler import Indices
from ...inputs.containers.foreign import is_pandas
from ...inputs.containers.numbers import numeric_array
from ..patterns.basis import Basis
from ..sites.axes import pair_names
from ..sites.grid import Grid
from ..sites.labels import is_counter
from ..sites.matching import settle_sites
from ..sites.places import Coordinate, find_places
from ..sites.sphere import place_columns
from ..sites.timeline import Timeline
from .columns import (
    date_parts,
    full_times,
    name_column,
    time_column,
    with_index_columns,
    with_value_column,
)
from .periods import crowding, warn_of_repeats, warn_of_skipped
from .stations import Rows, at_sites, error_variances, locate_stations, read_records

NEEDS_LOCAL = (
    "Y has stations by latitude and longitude, and those can lie between the sites only if the "
    "basis has a local part. Use Basis.from_training(fields, local=True), or give local= the "
    "sites' latitudes and longitudes if the fields have none."
)


def read_long_table(table: Any, basis: Basis, scored: bool = False) -> Rows:
    """Read the rows as they are, gaps included. If they are only `scored`, they make no periods."""
    numbered = "site" in table.columns and table["site"].dtype.kind in "iuf"
    grid, period_dim = basis._grid if numbered else basis._named_grid, basis._period_dim
    table = with_index_columns(table)
    known = {dim: grid.coords.get(dim) for dim in grid.dims}
    known |= dict.fromkeys(["period", period_dim, "site"])
    columns = {own: name for name, own in pair_names(dict.fromkeys(table.columns), known).items()}
    period_column = columns.get("period", columns.get(period_dim))
    dated = period_column is not None and "value" in table.columns
    if period_column is None:
        period_column = time_column(name for name in table.columns if name not in columns.values())
    if period_column is None:
        raise _lacking([period_dim])
    if "value" not in table.columns:
        others = [period_column, *columns.values(), *grid.coordinates()]
        table = with_value_column(table, others=others)
    _refuse_gaps(table[[period_column]])
    # Beside the basis's own name for its periods, a month does not divide them.
    if parts := [] if dated else date_parts(table, period_column):
        times = full_times(table, period_column)
        table, period_column = (
            table.drop(columns=[period_column, *parts]).assign(time=times),
            "time",
        )
    # A categorical's unused categories are periods with no observations.
    labels = sys.modules["pandas"].Categorical(table[period_column])
    if (twice := labels.categories.map(lambda label: str(label).strip()).duplicated()).any():
        warn(
            f"Y spells the period {listing(labels.categories[twice])} in two ways, as a number and "
            "text can be, and they are used as different periods. Spell them alike."
        )
    timeline = Timeline(
        len(labels.categories), labels.categories.rename(period_column), str(period_column)
    )
    values = numeric_array(table["value"], "The value column of Y")
    variances, periods = error_variances(table, basis), labels.codes.astype(np.int64)
    if basis._local:  # a station with no value may be anywhere, as on land in a whole grid's table
        seen = ~np.isnan(values)
        table = table[seen]
        periods = periods[seen]
        values = values[seen]
        variances = variances[seen]
    if located := locate_stations(table, basis):
        numbers, stations = located
    else:
        try:
            sites = _find_sites(table.drop(columns=[period_column, "value"]), columns, grid)
        except InputError as error:
            if place_columns(table) and "site" not in columns and "local=" not in str(error):
                raise InputError(f"{error} {NEEDS_LOCAL}") from None
            if "site" in columns and table[columns["site"]].equals(table.get("name")):
                raise InputError(
                    f"{error} For other stations, give read_stations their places."
                ) from None
            raise
        used, numbers = np.unique(sites, return_inverse=True)
        stations = at_sites(basis, used)
    values, records = values.astype(np.float64), read_records(table, numbers)
    rows = Rows(periods, numbers, values, variances, stations, basis._grid, timeline, records)
    if parts and not scored and (problem := crowding(rows, basis)):
        raise InputError(problem)
    warn_of_repeats(rows, table, period_column)
    if not scored and table[period_column].dtype != "category":
        warn_of_skipped(timeline.labels)
    return rows.take(np.argsort(periods, kind="stable"))


def _lacking(names: list[Any]) -> InputError:
    return InputError(
        f"A long table needs the columns period, site and value, and Y has no {listing(names)}. "
        "For another layout, or names with a table of places, use read_stations."
    )


def _refuse_gaps(columns: Any) -> None:
    if columns.isna().any(axis=None):
        raise InputError("Some rows of Y have no period or no site. Fill them in or remove them.")


def _find_sites(table: Any, columns: dict[Any, Any], grid: Grid) -> Indices:
    """Find each row's site. `columns` has the table's names for "site" and for the dimensions."""
    dims = grid.long_dims
    by_dims = bool(dims) and all(dim in columns for dim in dims)
    own = [columns["site"]] if "site" in columns else [columns[dim] for dim in dims if by_dims]
    given = {
        name: Coordinate(_plain_values(table[name]), {})
        for name in table.columns.unique()
        if name not in own and table[name].ndim == 1
    }
    if not own:
        sites = find_places(grid.coordinates(), given, "Y")
        if sites is None and grid.site_labels is not None and (name := name_column(table)):
            return _find_sites(table, columns | {"site": name}, grid)
        if sites is None and place_columns(table):
            raise InputError(NEEDS_LOCAL)
        if sites is None:
            raise _lacking([dim for dim in dims if dim not in columns] or ["site"])
        return sites
    _refuse_gaps(table[own])
    if "site" not in columns:
        return settle_sites(
            grid,
            lambda: grid.find_coordinates({dim: table[columns[dim]] for dim in dims}),
            given if any(map(grid.is_numbered, dims)) or len(dims) == 1 else {},
            numbered=any(map(grid.is_numbered, dims)),
            argument="Y",
        )
    site = table[columns["site"]]
    labels = grid.axis(dims[0]) if len(dims) == 1 else grid.index
    numbered = _plain_values(site).dtype.kind in "iuf" and (
        labels is None or is_pandas(labels, "MultiIndex") or is_counter(labels.to_numpy())
    )
    return settle_sites(
        grid, lambda: grid.find_named(site.tolist()), given, numbered=numbered, argument="Y"
    )


def _plain_values(column: Any) -> NDArray[Any]:
    if column.dtype.kind in "iuf" and not isinstance(column.dtype, np.dtype):  # nullable
        return np.asarray(column.to_numpy(float, na_value=np.nan))
    return np.asarray(column)
