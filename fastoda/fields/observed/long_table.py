"""Read a table with a row for each observation."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arguments import listing
from ...base.errors import InputError, warn
from ...compiler import Indices
from ...inputs.containers.foreign import is_pandas, native_table
from ...inputs.containers.numbers import numeric_array
from ..patterns.basis import Basis
from ..sites.axes import names_time, pair_names
from ..sites.grid import Grid, Timeline
from ..sites.labels import is_counter
from ..sites.matching import settle_sites
from ..sites.places import Coordinate, find_places
from .stations import Rows, at_sites, error_variances, locate_stations, read_records


def read_long_table(table: Any, basis: Basis) -> Rows:
    """Read the rows as they are, gaps included."""
    numbered = "site" in table.columns and table["site"].dtype.kind in "iuf"
    grid, period_dim = basis._grid if numbered else basis._named_grid, basis._period_dim
    named = [name for name in table.index.names if name is not None and name not in table.columns]
    table = native_table(table.reset_index(named) if named else table)
    known = {dim: grid.coords.get(dim) for dim in grid.dims}
    known |= dict.fromkeys(["period", period_dim, "site"])
    columns = {own: name for name, own in pair_names(dict.fromkeys(table.columns), known).items()}
    period_column = columns.get("period", columns.get(period_dim))
    if (
        basis._local
        and period_column is None
        and len(timed := [*filter(names_time, table.columns)]) == 1
    ):
        (period_column,) = timed
    if period_column is None:
        raise _lacking([period_dim])
    _refuse_gaps(table[[period_column]])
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
        sites = _find_sites(table.drop(columns=[period_column, "value"]), columns, grid)
        used, numbers = np.unique(sites, return_inverse=True)
        stations = at_sites(basis, used)
    values, records = values.astype(np.float64), read_records(table)
    rows = Rows(periods, numbers, values, variances, stations, basis._grid, timeline, records)
    return rows.take(np.argsort(periods, kind="stable"))


def _lacking(names: list[Any]) -> InputError:
    return InputError(
        f"A long table needs the columns period, site and value, and Y has no {listing(names)}."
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
