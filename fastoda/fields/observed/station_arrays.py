"""Turn stations that are kept in xarray, as CF time series are, into a long table."""

from typing import Any

import numpy as np

from ...base.arguments import listing
from ...base.errors import InputError
from ..sites.axes import is_spatial, period_dimension, place_role
from ..sites.grid import native_coords
from ..sites.packing import decoded_times, unpacked
from .columns import RECORD_NAME, choose_value, is_error, is_timed, may_be_value, plain


def one_variable(dataset: Any, value: Any = None) -> Any:
    """Return a Dataset's variable of observations, with its places, names and errors."""
    for name, variable in list(dataset.variables.items()):  # CF's two ragged layouts
        if (rows := variable.attrs.get("sample_dimension")) is not None:
            owners = np.repeat(np.arange(variable.size), variable.to_numpy().astype(int))
            dataset = dataset.drop_vars(name).isel({variable.dims[0]: _along(rows, owners)})
        elif (stations := variable.attrs.get("instance_dimension")) is not None:
            owners = variable.to_numpy().astype(int)
            dataset = dataset.drop_vars(name).isel({stations: _along(variable.dims[0], owners)})
    numeric = {
        name: variable.ndim
        for name, variable in dataset.data_vars.items()
        if variable.dtype.kind in "iuf" and may_be_value(name) and not place_role(name, variable)
    }
    widest = [name for name in numeric if numeric[name] == max(numeric.values())]
    chosen = choose_value(dataset.data_vars, widest, value, "variable")
    labels = [
        name
        for name, variable in dataset.data_vars.items()
        if name != chosen and (_is_name(name, variable) or _is_column(name, variable))
    ]
    return dataset.set_coords(labels)[chosen]


def _along(dim: Any, places: Any) -> Any:
    import xarray as xr

    return xr.Variable(dim, places)


def _is_name(name: Any, coord: Any) -> bool:
    return coord.attrs.get("cf_role") == "timeseries_id" or bool(RECORD_NAME.fullmatch(plain(name)))


def _is_column(name: Any, coord: Any) -> bool:
    return bool(place_role(name, coord) or is_error(name) or is_timed(name))


def has_stations(array: Any) -> bool:
    """Say whether a DataArray gives places that are no grid's."""
    dims = {place_role(name, coord): coord.dims for name, coord in array.coords.items()}
    return (
        sum(length > 1 for length in array.shape) <= 2
        and dims.get("latitude", 0) == dims.get("longitude", 1)
        and (len(dims["latitude"]) < 2 or "time" in array.coords)
    )


def time_of(array: Any, argument: str) -> Any:
    """Return the name of the coordinate, or else the dimension, of a DataArray's times."""
    if "time" in array.coords or not array.ndim:
        return "time"
    dim = period_dimension(array.dims, array.coords, argument)
    along = [name for name in array.coords if dim in array[name].dims and is_timed(name)]
    if dim not in array.coords and along:
        return along[0]
    return "time" if is_spatial(dim, array.coords) else dim


def array_table(array: Any, argument: str) -> Any:
    """Return a row for each item. Times keep their order, and are positions if they have none."""
    import pandas as pd

    array = native_coords(array)
    time, sizes = time_of(array, argument), dict(array.sizes)

    def spread(coord: Any) -> Any:
        places = _along(coord.dims, np.arange(coord.size).reshape(coord.shape))
        return places.set_dims(sizes).to_numpy().ravel()

    table = {"value": unpacked(array, argument).ravel(), "time": 0}
    if time in array.coords or time in array.dims:
        times = decoded_times(array[time])
        times = array.indexes.get(time) if times is None else times
        times = pd.Index(array[time].to_numpy().ravel()) if times is None else times
        table["time"] = times[spread(array[time])]
    for name, coord in array.coords.items():
        if role := place_role(name, coord) or (is_error(name) and name):
            table[role] = unpacked(coord, f"{name!r} of {argument}").ravel()[spread(coord)]
    across = [dim for dim in array.dims if dim != time]
    across = [dim for dim in across if sizes[dim] > 1] or across[:1]
    names = [
        coord
        for name, coord in array.coords.items()
        if name != time
        and not _is_column(name, coord)
        and (_is_name(name, coord) or (list(coord.dims) == across and coord.dtype.kind in "OSUT"))
    ]
    if len(across) == 1 < array.ndim and not place_role(across[0], array[across[0]]):
        names.append(array[across[0]])  # which always tells the stations apart
    if names:
        best = max(
            names, key=lambda each: (len(set(each.to_numpy().flat)), each.dtype.kind in "OSUT")
        )
        labels = [
            each.decode(errors="replace").strip() if isinstance(each, bytes) else each
            for each in best.to_numpy().ravel().tolist()
        ]
        table["name"] = pd.Index(labels, tupleize_cols=False)[spread(best)]
    if len(across) > 1 and not table.keys() >= {"latitude", "longitude"}:
        raise InputError(f"{argument} has no latitude and longitude along {listing(across)}.")
    return pd.DataFrame(table)
