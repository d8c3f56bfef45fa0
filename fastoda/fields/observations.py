"""Read observations of a field, in any of their forms, as a regression for each period."""

import sys
from typing import Any, NamedTuple

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Indices, Matrix, Vector
from ..data.foreign import as_pandas, is_pandas, is_polars, is_xarray
from ..data.numbers import numeric_array
from ..sources.sparse import is_sparse
from .basis import Basis
from .grid import Grid, Timeline, read_fields


class Seen(NamedTuple):
    """One period's observations."""

    design: Matrix  # H_t X
    values: Vector  # y_t, less any climatology
    weights: Vector  # σ² over each one's noise variance
    distinct_sites: bool  # whether H_t only picks out sites, each at most once
    sites: Indices  # all that H_t uses


class Observations(NamedTuple):
    """All periods, and the labels for the outputs."""

    periods: list[Seen]
    grid: Grid
    timeline: Timeline

    @property
    def nbytes(self) -> int:
        """About how much memory they take."""
        return sum(seen.design.nbytes for seen in self.periods)


def read_observations(Y: Any, basis: Basis) -> Observations:
    """Recognise the form of Y and read it."""
    if isinstance(Y, Observations):
        return Y
    if is_polars(Y, "DataFrame"):
        Y = _from_polars(Y, basis)
    elif not is_polars(Y, "Series"):  # which is one period, with no labels
        Y = as_pandas(Y)
    if _is_pair(Y):
        Y = [Y]
    if isinstance(Y, list | tuple) and any(map(_is_pair, Y)):
        periods = [_from_operator(basis, period, pair) for period, pair in enumerate(Y)]
        return Observations(periods, basis._grid, Timeline(len(Y), None, basis._period_dim))
    if is_pandas(Y, "DataFrame") and "value" in Y.columns:
        named = [name for name in Y.index.names if name is not None and name not in Y.columns]
        return _from_long_table(Y.reset_index(named) if named else Y, basis)
    if is_pandas(Y, "DataFrame") and set(basis._grid.dims) & {*Y.columns, *Y.index.names[1:]}:
        raise InputError("Y looks like a long table. Name its column of observations 'value'.")
    values, sites, grid, timeline = _wide_values(Y, basis)
    return Observations(
        [_at_sites(basis, sites, row, timeline, period) for period, row in enumerate(values)],
        grid,
        timeline,
    )


def _from_polars(table: Any, basis: Basis) -> Any:
    """Return a long table for pandas, or else an array with its sites matched by name."""
    if "value" in table.columns:
        return as_pandas(table)
    labels, values = basis._grid.site_labels, numeric_array(table, "Y")
    sites = basis._site_names if labels is None else [str(label) for label in labels]
    place = {name: position for position, name in enumerate(sites or ())}
    if place.keys().isdisjoint(table.columns):
        if place and table.columns[:1] != ["column_0"]:
            warn("No column of Y is a site of the basis, so they are matched by position.")
        return values
    if unknown := [name for name in table.columns if name not in place]:
        raise InputError(f"Unknown site {listing(unknown)}. The known ones are {listing(place)}.")
    spread = np.full((len(values), basis._grid.size), np.nan)
    spread[:, [place[name] for name in table.columns]] = values
    return spread


def _is_pair(item: Any) -> bool:
    if not isinstance(item, list | tuple) or len(item) != 2 or is_sparse(item[1]):
        return False
    operator, values = item
    try:
        return np.ndim(values) < 2 and (is_sparse(operator) or np.ndim(operator) == 2)
    except ValueError:  # ragged, as a list of two pairs is
        return False


def _at_sites(
    basis: Basis, sites: Indices, values: np.ndarray, timeline: Timeline, period: int
) -> Seen:
    seen = ~np.isnan(values)
    sites, values = sites[seen], values[seen].astype(np.float64)
    for wrong, complaint in (
        (np.isinf(values), "is infinite. Correct it, or make it NaN"),
        (
            ~basis._covered[sites],
            "is outside the basis, which has no values there. Remove it, or make it NaN",
        ),
    ):
        if wrong.any():
            name = listing(timeline.names(np.array([period])))
            raise InputError(
                f"In period {name}, Y at site {basis._grid.name(sites[wrong][0])} {complaint}."
            )
    if basis.mean is not None:
        values -= basis.mean[sites]
    return Seen(
        basis.patterns[sites],
        values,
        1 / basis._noise_share[sites],
        len(np.unique(sites)) == len(sites),
        sites,
    )


def _from_operator(basis: Basis, period: int, pair: Any) -> Seen:
    if not _is_pair(pair):
        raise InputError(
            f"Period {period} of Y must be a pair (H, y): a matrix with a column for each site, "
            "and a vector."
        )
    operator = (
        pair[0].tocsr() if is_sparse(pair[0]) else numeric_array(pair[0], f"H of period {period}")
    )
    values = np.atleast_1d(numeric_array(pair[1], f"y of period {period}")).astype(np.float64)
    if operator.shape != (len(values), basis._grid.size):
        raise InputError(
            f"H of period {period} has shape {operator.shape}, but {len(values)} values and "
            f"{basis._grid.size} sites need {(len(values), basis._grid.size)}."
        )
    seen = np.flatnonzero(~np.isnan(values))
    from scipy.sparse import csr_array

    operator, values = csr_array(operator[seen], dtype=np.float64), values[seen]
    operator.eliminate_zeros()
    if not (np.isfinite(operator.data).all() and np.isfinite(values).all()):
        raise InputError(
            f"H or y of period {period} holds an infinity, or H holds NaN. Correct it."
        )
    outside = operator.indices[~basis._covered[operator.indices]]
    if outside.size:
        raise InputError(
            f"H of period {period} uses site {basis._grid.name(outside[0])}, which is outside the "
            "basis."
        )
    picks = bool((np.diff(operator.indptr) == 1).all() and (operator.data == 1).all())
    if basis.mean is not None:
        values -= operator @ basis.mean
    squared = operator.power(2)
    weights = (squared @ np.ones(operator.shape[1]) + 1e-300) / (
        squared @ basis._noise_share + 1e-300
    )
    return Seen(
        operator @ basis.patterns,
        values,
        weights,
        picks and len(np.unique(operator.indices)) == len(values),
        operator.indices,
    )


def _from_long_table(table: Any, basis: Basis) -> Observations:
    grid, pandas = basis._grid, sys.modules["pandas"]
    period_column = "period" if "period" in table.columns else basis._period_dim
    by_coordinates = "site" not in table.columns and bool(grid.dims)
    site_columns = (
        [dim for dim, length in zip(grid.dims, grid.shape, strict=True) if length > 1]
        if by_coordinates
        else ["site"]
    )
    absent = [name for name in [period_column, *site_columns] if name not in table.columns]
    if absent:
        raise InputError(
            "A long table needs the columns period, site and value, and Y has no "
            f"{listing(absent)}."
        )
    if table[[period_column, *site_columns]].isna().any(axis=None):
        raise InputError("Some rows of Y have no period or no site. Fill them in or remove them.")
    sites = (
        grid.find_coordinates({dim: table[dim] for dim in site_columns})
        if by_coordinates
        else grid.find_listed(table["site"].tolist())
    )
    # A categorical's unused categories are periods with no observations.
    labels = pandas.Categorical(table[period_column])
    timeline = Timeline(
        len(labels.categories), labels.categories.rename(period_column), str(period_column)
    )
    values = numeric_array(table["value"], "The value column of Y")
    order = np.argsort(labels.codes, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(labels.codes, minlength=timeline.length)))[:-1]
    return Observations(
        [
            _at_sites(basis, sites[rows], values[rows], timeline, period)
            for period, rows in enumerate(groups)
        ],
        grid,
        timeline,
    )


def _wide_values(Y: Any, basis: Basis) -> tuple[np.ndarray, Indices, Grid, Timeline]:
    """Return periods × columns values, each column's site, and the labels for the outputs."""
    grid, period_dim = basis._grid, None
    if is_pandas(Y, "Series"):
        Y = Y.to_frame().T
    elif is_xarray(Y):
        if (set(Y.dims) <= set(grid.dims)) if grid.dims else Y.shape in (grid.shape, (grid.size,)):
            Y = Y.expand_dims(basis._period_dim)
        period_dim = (
            next((dim for dim in Y.dims if dim not in grid.dims), None) if grid.dims else None
        )
    elif not is_pandas(Y, "DataFrame"):
        Y = numeric_array(Y, "Y")
        Y = Y[None] if Y.ndim == 1 or Y.shape == grid.shape else Y
    values, own, timeline = read_fields(Y, "Y", period_dim)
    if own.dims and grid.dims:
        return values, _match_grids(own, grid), grid, timeline
    if own.index is not None and grid.index is not None:
        if len(own.index) == 3 and not own.index.isin(grid.index).any():
            raise InputError(
                f"The columns of Y, {listing(own.index)}, are not sites. If it is a long table, "
                "name them period, site and value."
            )
        return values, grid.find_listed(list(own.index)), grid, timeline
    if grid.shares_labels(own.site_labels, "Y"):
        return values, grid.find_listed(list(own.site_labels)), grid, timeline
    if own.size != grid.size or (
        len(own.shape) > 1 and len(grid.shape) > 1 and own.shape != grid.shape
    ):
        raise InputError(
            f"Each period of Y has shape {own.shape}, but the basis has sites of shape "
            f"{grid.shape}. "
            "Give every site, with NaN where it is unseen, or a long table with columns period, "
            "site and value."
        )
    if not own.dims:
        timeline = timeline._replace(dim=basis._period_dim)
    return (
        values,
        np.arange(grid.size),
        own if own.labelled and not grid.labelled else grid,
        timeline,
    )


def _match_grids(own: Grid, grid: Grid) -> Indices:
    """Find each site of Y's grid, which may be a part of the basis's and in another order."""
    needed = {dim for dim, length in zip(grid.dims, grid.shape, strict=True) if length > 1}
    if not needed <= set(own.dims) <= set(grid.dims):
        raise InputError(
            f"Y has the site dimensions {listing(own.dims)}, but the basis has "
            f"{listing(grid.dims)}."
        )
    columns = {}
    for dim, length, places in zip(own.dims, own.shape, np.indices(own.shape), strict=True):
        labelled = dim in own.coords and dim in grid.coords
        if not labelled and length != grid.shape[grid.dims.index(dim)]:
            raise InputError(
                f"Y has {length} values of {dim} and no coordinate to match with the basis's."
            )
        source = own if labelled else grid
        columns[dim] = (
            source.coords[dim].to_numpy()[places.ravel()] if dim in grid.coords else places.ravel()
        )
    return grid.find_coordinates(columns)
