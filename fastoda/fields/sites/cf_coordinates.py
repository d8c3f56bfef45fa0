"""Turn any labels of sites and periods into coordinates that every netCDF format can hold."""

import re
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...compiler import Indices, Matrix
from ...inputs.containers.foreign import is_pandas, native
from ...runtime.extras import require
from .axes import place_role
from .grid import Grid
from .sphere import in_degrees
from .timeline import Timeline

Variables = dict[str, Any]

_EPOCH = "seconds since 1970-01-01"
_PLACES = {"latitude": ("degrees_north", "Y"), "longitude": ("degrees_east", "X")}
# These name variables that are not carried over, or describe values that may have been replaced.
_STALE = frozenset(
    {"bounds", "climatology", "edges", "formula_terms", "ancillary_variables", "coordinates"}
    | {"cell_measures", "grid_mapping", "actual_range", "missing_value"}
)


class Names:
    """Hands out names that netCDF allows, each only once."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def claim(self, wanted: Any) -> str:
        """Return the nearest name that is free."""
        letters = unicodedata.normalize("NFKD", str(wanted)).encode("ascii", "ignore").decode()
        name = re.sub(r"\W+", "_", letters).strip("_")
        name = name if name[:1].isalpha() else f"x{name}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


def site_coordinates(
    grid: Grid, places: Matrix | None, names: Names
) -> tuple[tuple[str, ...], tuple[int, ...], Variables]:
    """Return the sites' dimensions, shape and coordinates, which `places` may add to."""
    coords: Variables = {}
    if grid.dims:
        called = {name: names.claim(name) for name in dict.fromkeys([*grid.dims, *grid.coords])}
        dims = tuple(called[dim] for dim in grid.dims)
        for name, coord in grid.coords.items():
            stacked = name in grid.dims and is_pandas(coord.to_index(), "MultiIndex")
            if not stacked:  # whose levels are coordinates too
                own = tuple(called[dim] for dim in coord.dims)
                coords[called[name]] = _coordinate(called[name], own, coord.values, coord.attrs)
    elif len(grid.shape) == 1:
        dim, coords = _along(grid.index, np.arange(grid.size), "site", names)
        dims = (dim,)
    else:
        axes = ("y", "x") if len(grid.shape) == 2 else map("axis_{}".format, range(len(grid.shape)))
        dims = tuple(map(names.claim, axes))
    known = {place_role(name, coord) for name, coord in coords.items() if coord.dims}
    if places is not None and not known >= _PLACES.keys():
        for role, values in zip(_PLACES, in_degrees(places), strict=True):
            name = names.claim(role)
            coords[name] = _coordinate(name, dims, values.reshape(grid.shape), {})
    return dims, grid.shape, coords


def period_coordinates(timeline: Timeline, periods: Indices, names: Names) -> tuple[str, Variables]:
    """Return the dimension and coordinates of some periods."""
    labels = timeline.dates
    if labels is not None and labels.nlevels == 1 and timeline.dim != "period":
        labels = labels.rename(timeline.dim)
    return _along(labels, periods, timeline.dim, names)


def _along(index: Any, chosen: Indices, default: str, names: Names) -> tuple[str, Variables]:
    """Make a dimension of part of a pandas index. Without one, the labels are the positions."""
    if is_pandas(index, "MultiIndex"):
        dim, coords = names.claim(default), {}
        for level, given in enumerate(index.names):
            name = names.claim(f"{dim}_level_{level}" if given is None else given)
            coords[name] = _coordinate(name, (dim,), index.get_level_values(level)[chosen], {})
        return dim, coords
    dim = names.claim(default if index is None or index.name is None else index.name)
    return dim, {dim: _coordinate(dim, (dim,), chosen if index is None else index[chosen], {})}


def _coordinate(name: str, dims: tuple[str, ...], labels: Any, given: dict[Any, Any]) -> Any:
    import xarray as xr

    values = _storable(labels)
    attrs = {
        key: _storable(np.asarray(value))[()] if not isinstance(value, str) else value
        for key, value in given.items()
        if isinstance(key, str) and re.fullmatch(r"[A-Za-z]\w*", key, re.ASCII)
        if key not in _STALE and _fits_attribute(value)
    }
    coord = xr.Variable(dims, values, attrs)
    attrs, kind = coord.attrs, values.dtype.kind
    if not (kind == "f" and np.isnan(values).any()):
        coord.encoding["_FillValue"] = None
    if kind in "MmO":
        coord.encoding["dtype"] = "float64"
        for key in ("units", "calendar"):  # which xarray writes itself
            attrs.pop(key, None)
        if kind == "O" and any(date.year < 1 for date in values.flat):
            coord.encoding["units"] = _EPOCH  # as xarray cannot count from such a date
        if kind != "m" and dims == (name,):
            attrs |= {"standard_name": attrs.get("standard_name", "time"), "axis": "T"}
    role = place_role(name, coord) if kind in "if" else None
    in_plain_degrees = str(attrs.get("units", "deg")).lower().startswith("deg")
    if role and in_plain_degrees and attrs.get("standard_name", role) == role:
        units, axis = _PLACES[role]
        attrs |= {"standard_name": role, "units": units} | (
            {"axis": axis} if dims == (name,) else {}
        )
    attrs.setdefault("long_name", name.replace("_", " ").strip())
    return coord


def _fits_attribute(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(isinstance(each, int | float | np.number) for each in value)
    plain = np.asarray(value)
    return isinstance(value, str) or (plain.dtype.kind in "iuf" and plain.ndim < 2)


def _storable(labels: Any) -> NDArray[Any]:
    """Return 32-bit integers, floats, times, cftime dates or text."""
    import pandas as pd

    shape = np.shape(labels)
    index = labels if isinstance(labels, pd.Index) else native(np.ravel(labels))
    if getattr(index, "dtype", None) == np.float16:  # which pandas refuses
        index = index.astype(np.float32)
    index = pd.Index(index, tupleize_cols=False)
    if not isinstance(index.dtype, np.dtype) or index.dtype == object:
        index = pd.Index(list(index), tupleize_cols=False)  # sees through categories and masks
    if isinstance(index, pd.PeriodIndex):
        values = index.asfreq("s", how="start").asi8.astype("datetime64[s]")
    elif isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        values = index.tz_convert(None).to_numpy()
    elif index.inferred_type == "date":
        values = np.array(list(index), "datetime64[s]")
    else:
        values = index.to_numpy()
    if values.dtype.kind == "M" and (values.astype("M8[Y]") < np.datetime64("0001")).any():
        seconds, cftime = values.astype("M8[s]").astype(np.int64), require("cftime", "to_dataset")
        values = cftime.num2date(seconds, _EPOCH, "proleptic_gregorian", has_year_zero=True)
    elif values.dtype.kind in "iub":
        narrow = values.astype(np.int32)
        exact = np.abs(values.astype(float)).max(initial=0) < 2**53
        values = narrow if (narrow == values).all() else values.astype(float if exact else str)
    elif values.dtype.kind not in "fMm" and not (
        values.size and all(hasattr(each, "calendar") for each in values)
    ):
        text = [
            each.decode(errors="replace") if isinstance(each, bytes) else each for each in values
        ]
        values = np.array([str(each) for each in text], str)
    return np.asarray(values).reshape(shape)
