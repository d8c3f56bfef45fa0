"""Read any container of whole fields as periods × sites."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.arguments import listing
from ...base.errors import InputError, warn
from ...compiler import Matrix
from ...inputs.containers.foreign import as_pandas, is_pandas, is_polars, is_xarray, native
from .axes import holds_dates, names_time, period_dimension
from .grid import DatedGrid, Grid, grid_of, native_coords
from .packing import decoded_times, unpacked
from .timeline import EncodedTimeline, Timeline
from .years import calendar_times, usual_step

INDEX_NAME = re.compile(
    r"(?i)|unnamed: ?\d+(\.\d+)?|index|level_\d|row[ _.]?(names?|nr|id)?|__index.*"
)
_LEAST_COUNTED_ROWS = 8  # fewer whole numbers may rise evenly by chance
_MOST_INDEX_COLUMNS = 3
_COMPONENT_DIMS = ("component", "mode", "eof", "pattern")


def read_fields(
    fields: Any, argument: str, period_dim: str | None = None
) -> tuple[NDArray[Any], Grid, Timeline]:
    """Return a periods × sites array, its grid and its periods."""
    if is_xarray(fields) and fields.ndim > 1:
        fields = native_coords(fields)
        dim = period_dim or period_dimension(fields.dims, fields.coords, argument)
        fields = fields.transpose(dim, ...)
        grid, values = grid_of(fields, dim), unpacked(fields, argument)
        timeline = Timeline(len(values), fields.indexes.get(dim), dim)
        if (decoded := decoded_times(fields[dim])) is not None:
            timeline = EncodedTimeline(len(values), timeline.labels, dim, decoded)
        return values.reshape(len(values), grid.size), _with_step(grid, timeline), timeline
    values = periods_first(fields, argument)
    if values.ndim < 2:
        raise InputError(
            f"{argument} must have a row for each period and a column for each site, but its shape "
            f"is {values.shape}."
        )
    if is_pandas(fields, "DataFrame"):
        grid = Grid(values.shape[1:], native(fields.columns))
        timeline = Timeline(len(values), native(fields.index))
        return values, _with_step(grid, timeline), timeline
    grid = Grid(values.shape[1:])
    return values.reshape(len(values), grid.size), grid, Timeline(len(values))


def _with_step(grid: Grid, timeline: Timeline) -> Grid:
    step = usual_step(calendar_times(timeline.dates))
    return grid if step is None else DatedGrid(grid.shape, grid.index, grid.dims, grid.coords, step)


def column_names(fields: Any) -> list[str] | None:
    """Return the names of the sites in a table that is not from pandas, such as a dict."""
    if is_polars(fields, "DataFrame"):
        return list(fields.columns)
    if is_xarray(fields) or is_pandas(fields, "DataFrame"):
        return None
    table = as_pandas(fields)
    return [str(name) for name in table.columns] if is_pandas(table, "DataFrame") else None


def describe_variable(fields: Any) -> dict[str, str]:
    """Return the name of a DataArray or netCDF variable, and the attributes that say what it is."""
    found: dict[str, Any] = {}
    if is_xarray(fields) or is_pandas(fields, "DataFrame"):
        found = dict(fields.attrs) | ({"name": fields.name} if is_xarray(fields) else {})
    elif hasattr(type(fields), "ncattrs"):
        found = {key: fields.getncattr(key) for key in fields.ncattrs()} | {"name": fields.name}
    keys = ("name", "units", "standard_name", "long_name")
    return {key: str(found[key]) for key in keys if found.get(key) not in (None, "")}


class Patterns(NamedTuple):
    """A plain basis, as it was given."""

    values: Matrix  # sites × components
    grid: Grid  # with the labels of a pandas table, which outputs carry
    site_grid: Grid | None  # with those of a DataArray, which serve only for matching
    names: Any  # of the components


def read_patterns(patterns: Any) -> Patterns:
    """Read any container of sites × components."""
    patterns, site_grid = _with_sites_first(patterns)
    values = unpacked(patterns, "basis").astype(np.float64)
    if values.ndim != 2 or not values.size:
        raise InputError(
            f"basis must be a Basis or a sites × components array, but its shape is {values.shape}."
        )
    if is_pandas(patterns, "DataFrame") or is_polars(patterns, "DataFrame"):
        warn_of_index_columns(values, patterns.columns, "basis", "pattern")
    if is_pandas(patterns, "DataFrame"):
        grid = Grid((len(values),), native(patterns.index))
        return Patterns(values, grid, None, patterns.columns)
    return Patterns(values, Grid((len(values),)), site_grid, None)


def _with_sites_first(patterns: Any) -> tuple[Any, Grid | None]:
    """Put a DataArray's sites first, and return it with their labels if they have any."""
    if not is_xarray(patterns) or patterns.ndim != 2:
        return patterns, None
    if str(patterns.dims[0]).lower() in _COMPONENT_DIMS:
        patterns = patterns.T
    array = native_coords(patterns)
    if array.dims[0] == "dim_0" and "site" not in array.coords:  # which in Y is the periods' name
        array = array.rename(dim_0="site")
    grid = grid_of(array, array.dims[1])
    return patterns, grid if grid.coordinates() else None


def periods_first(fields: Any, argument: str) -> NDArray[Any]:
    """Read numbers, moving time to the front of a netCDF variable, which names its dimensions."""
    values = unpacked(fields, argument)
    dims = getattr(type(fields), "dimensions", None) and fields.dimensions
    if isinstance(dims, tuple) and len(dims) == values.ndim > 1:
        return np.moveaxis(values, dims.index(period_dimension(dims, {}, argument)), 0)
    return values


def in_time_order(values: NDArray[Any], timeline: Timeline) -> NDArray[Any]:
    """Sort periods by their labels, if those are numbers, dates or text of one width."""
    labels = timeline.labels
    if labels is None or labels.is_monotonic_increasing or not labels.is_unique:
        return values
    text = labels.inferred_type == "string" and labels.str.len().nunique() == 1
    ordered = text or labels.dtype.kind in "iufm" or holds_dates(labels)
    return values[labels.argsort()] if ordered else values


def warn_of_turned_table(grid: Grid, timeline: Timeline) -> None:
    """Warn if a training table's columns, and not its rows, are labelled as times."""
    rows, columns = (
        labels is not None and (holds_dates(labels) or any(map(names_time, labels.names)))
        for labels in (timeline.labels, grid.index)
    )
    if columns and not rows and grid.index.nlevels == 1:
        warn(
            f"The columns of fields look like times ({listing(grid.index, 2)}), but each is read "
            "as a site. If they are the periods, pass fields.T."
        )


def _counts_rows(values: NDArray[Any]) -> list[int]:
    """List the columns of whole numbers that step evenly, as row numbers and years do."""
    if len(values) < _LEAST_COUNTED_ROWS:
        return []
    start = values[:3].astype(float)
    steps = np.diff(start, axis=0)
    even = (steps[0] == steps[1]) & (steps[0] != 0) & (start[0] == np.round(start[0]))
    even[0] = start[0, 0] == np.round(start[0, 0])  # where an index is, even if rows were shuffled
    found = []
    for column in np.flatnonzero(even):
        steps = np.diff(np.sort(values[:, column].astype(float)))
        if steps[0] >= 1 and (steps == np.round(steps[0])).all():
            found.append(int(column))
        if len(found) > min(_MOST_INDEX_COLUMNS, values.shape[1] // 2):  # a made-up field
            return []
    return found


def warn_of_index_columns(values: NDArray[Any], names: Any, argument: str, item: str) -> None:
    """Warn of columns that label the rows, but are read as an `item`: a site or a pattern."""
    # A straight line is a fair pattern, so only its name can give it away.
    found = set(_counts_rows(values) if item == "site" else ())
    for place, name in enumerate(() if names is None else list(names)):
        if not isinstance(name, str):
            continue
        dated = item == "site" and len(name) > 1 and names_time(name)
        if dated or INDEX_NAME.fullmatch(name.strip()):
            column = values[:, place].astype(float)
            if (column == np.round(column)).all() or (np.diff(column) > 0).all():
                found.add(place)
    if found:
        columns = [place if names is None else names[place] for place in sorted(found)]
        warn(
            f"Column {listing(columns)} of {argument} looks like an identifier of the rows, but is "
            f"read as a {item}. Drop it, or make it the index."
        )
