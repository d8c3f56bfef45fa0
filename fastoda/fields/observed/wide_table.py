"""Read observations that have a row for each period and a column for each site."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arguments import listing
from ...base.errors import InputError, warn
from ...compiler import Indices
from ...inputs.containers.foreign import is_pandas, is_polars, is_xarray, native
from ...inputs.containers.numbers import numeric_array
from ..patterns.basis import Basis
from ..sites.axes import is_spatial, period_dimension
from ..sites.grid import Grid
from ..sites.labels import locate
from ..sites.matching import match_grids, refuse_merged, with_known_dims
from ..sites.packing import unpacked
from ..sites.places import find_places
from ..sites.reading import periods_first, read_fields
from ..sites.timeline import Timeline


def read_wide(Y: Any, basis: Basis) -> tuple[NDArray[Any], Indices, Grid, Timeline, Grid]:
    """Return periods × columns values, each column's site, the outputs' labels, and Y's own."""
    grid, period_dim = basis._grid, None
    if is_polars(Y, "DataFrame"):
        Y = _from_polars(Y, basis._named_grid)
    if is_pandas(Y, "Series"):
        Y = native(Y).to_frame().T
    elif is_xarray(Y):
        Y, period_dim = _with_periods(Y, basis)
    elif not is_pandas(Y, "DataFrame"):
        single = getattr(Y, "shape", None) == grid.shape
        Y = unpacked(Y, "Y") if single else periods_first(Y, "Y")
        Y = Y[None] if Y.ndim == 1 or Y.shape == grid.shape else Y
    values, own, timeline = read_fields(Y, "Y", period_dim)
    sites = _by_labels(own, basis) if own.labelled else None
    if sites is not None:
        if own.site_labels is not None:
            refuse_merged(own.site_labels, sites)
        in_order = not grid.labelled and np.array_equal(sites, np.arange(grid.size))
        return values, sites, own if in_order else basis._named_grid, timeline, own
    if own.size != grid.size or (
        len(own.shape) > 1 and len(grid.shape) > 1 and own.shape != grid.shape
    ):
        raise InputError(
            f"Each period of Y has shape {own.shape}, but the basis has sites of shape "
            f"{grid.shape}. "
            "Give every site, with NaN where it is unseen, or a long table with columns period, "
            "site and value. For stations with a table of places, use read_stations(Y, places)."
        )
    if not own.dims:
        timeline = replace(timeline, dim=basis._period_dim)
    return (
        values,
        np.arange(grid.size),
        own if own.labelled and not grid.labelled else grid,
        timeline,
        own,
    )


def _with_periods(Y: Any, basis: Basis) -> tuple[Any, str | None]:
    """Give a DataArray the basis's names and a dimension of periods, and name that if known."""
    grid = basis._named_grid
    Y = with_known_dims(Y, grid)
    others = [dim for dim in Y.dims if dim not in grid.dims]
    if grid.dims and len(others) == 1 < Y.ndim:
        return Y, others[0]
    single = Y.ndim == 1 or not others or (not grid.dims and Y.shape == grid.shape)
    if single or (
        grid.dims and all(is_spatial(dim, Y.coords) for dim in others) and "time" not in others
    ):
        return Y.expand_dims(basis._period_dim), basis._period_dim
    return Y, period_dimension(others, Y.coords, "Y")


def _by_labels(own: Grid, basis: Basis) -> Indices | None:
    """Find the site of each column, or return None if they must be matched by position."""
    grid = basis._named_grid
    if own.dims and grid.dims and (basis._grid.dims or set(own.dims) == set(grid.dims)):
        return match_grids(own, grid, "Y")
    if own.index is not None and basis._grid.index is not None:
        try:
            return grid.find_named(own.index)
        except InputError as error:
            if (
                len(own.index) != 3
                or not grid.index.is_unique
                or locate(grid.index, own.index).max() >= 0
            ):
                raise InputError(
                    f"{error} For other stations, use read_stations(Y, places)."
                ) from None
        raise InputError(
            f"The columns of Y, {listing(own.index)}, are not sites. If it is a long table, "
            "name them period, site and value."
        )
    if len(given := own.coordinates()) > 1:
        sites = find_places(grid.coordinates(), given, "Y")
        if sites is not None:
            return sites
    if grid.shares_labels(own.site_labels, "Y"):
        return grid.find_named(own.site_labels)
    if is_pandas(own.index, "MultiIndex") and own.index.nlevels == len(grid.long_dims) > 1:
        try:
            return grid.find_named(own.index)
        except InputError:
            warn("The columns of Y are not sites of the basis, so they are matched by position.")
    return None


def _from_polars(table: Any, grid: Grid) -> NDArray[Any]:
    """Return an array with a polars table's columns put at the sites of their names."""
    labels, values = grid.site_labels, numeric_array(table, "Y")
    if labels is None:
        return values
    import pandas as pd

    names, columns = pd.Index([str(label) for label in labels]), pd.Index(table.columns)
    sites = locate(names, columns) if names.is_unique else np.full(len(columns), -1)
    if (sites < 0).all():
        if table.columns[:1] != ["column_0"]:
            warn("No column of Y is a site of the basis, so they are matched by position.")
        return values
    if (sites < 0).any():
        raise InputError(
            f"Unknown site {listing(columns[sites < 0])}. The known ones are {listing(names)}."
        )
    refuse_merged(columns, sites)
    spread = np.full((len(values), grid.size), np.nan)
    spread[:, sites] = values
    return spread
