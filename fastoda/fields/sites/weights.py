"""Read weights and masks as one number for each site."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arguments import listing
from ...base.errors import InputError, warn
from ...compiler import Indices, Vector
from ...inputs.containers.foreign import is_pandas, is_xarray
from ...inputs.containers.numbers import numeric_array
from .axes import pair_names, place_role
from .grid import Grid, grid_of, native_coords
from .labels import find_labels
from .matching import with_known_dims
from .packing import unpacked
from .places import check_places, find_places


def find_region(grid: Grid, sites: Any, named: Grid) -> Indices:
    """Find sites given as labels, positions, a mask or coordinate tuples; None means all."""
    if sites is None:
        return np.arange(grid.size)
    if _is_mask(grid, sites):
        return np.flatnonzero(np.nan_to_num(per_site(grid, sites, "sites", named)))
    return grid.find_listed(sites)


def _is_mask(grid: Grid, sites: Any) -> bool:
    values = np.asarray(sites)
    if is_xarray(sites) or values.dtype == bool:
        return values.size > 0
    numbers = values.dtype.kind in "iuf" and values.shape in (grid.shape, (grid.size,))
    return (
        numbers
        and grid.size > 2
        and bool(np.isin(np.nan_to_num(numeric_array(sites, "sites")), (0, 1)).all())
    )


def per_site(grid: Grid, values: Any, argument: str, named: Grid) -> Vector:
    """Return one number for each site, from anything that matches or broadcasts to the grid.

    `named` has the same sites, with any labels that they have but that outputs do not carry.
    """
    always_by_label = grid.index is not None
    grid = grid if grid.labelled else named
    if is_pandas(values, "Series", "DataFrame") and len(grid.long_dims) > 1:
        values = _as_data_array(values, grid)
    if is_xarray(values):
        values = with_known_dims(native_coords(values), grid)
        if grid.dims and set(values.dims) <= set(grid.dims):
            return _by_dimensions(values, grid, argument)
        if values.ndim and grid.labelled and values.size >= grid.size:
            places = find_places(grid_of(values).coordinates(), grid.coordinates(), "The basis")
            if places is not None:
                return unpacked(values, argument).astype(np.float64).ravel()[places]
        if values.ndim == 1 and grid.shares_labels(grid_of(values).site_labels, argument):
            return _by_labels(values, grid_of(values).site_labels, grid, argument)
    elif is_pandas(values, "Series") and (
        always_by_label or grid.shares_labels(values.index, argument)
    ):
        return _by_labels(values, values.index, grid, argument)
    array = unpacked(values, argument).astype(np.float64)
    if array.shape == (grid.size,):
        return array
    return _broadcast(
        _oriented(array, grid, argument) if array.ndim == 1 else array, grid, argument
    )


def _by_labels(values: Any, labels: Any, grid: Grid, argument: str) -> Vector:
    spread = np.zeros(grid.size)
    spread[grid.find_named(labels)] = unpacked(values, argument)
    return spread


def _broadcast(array: NDArray[Any], grid: Grid, argument: str) -> Vector:
    try:
        return np.broadcast_to(array, grid.shape).ravel()
    except ValueError:
        column = array.shape == grid.shape[-2:-1]
        raise InputError(
            f"{argument} has shape {array.shape}, but the sites have shape {grid.shape}."
            + column * f" For a value in each row of the grid, pass {argument}[:, None]."
        ) from None


def _as_data_array(table: Any, grid: Grid) -> Any:
    """Convert a Series or DataFrame whose axes are named after the grid's dimensions."""
    names = [name for axis in table.axes for name in axis.names]
    if len(pair_names(dict.fromkeys(names), dict.fromkeys(grid.dims))) < len(names):
        return table
    if table.ndim == 1:
        return table.to_xarray()
    return sys.modules["xarray"].DataArray(table)


def _by_dimensions(values: Any, grid: Grid, argument: str) -> Vector:
    """Read a DataArray along some of the grid's dimensions. It may reach beyond the grid."""
    labelled = values.indexes.keys() & grid.coords.keys() & set(values.dims)
    own, dims = grid_of(values), [dim for dim in grid.dims if dim in values.dims]
    numbers = unpacked(values, argument).astype(np.float64)
    part = grid.along(dims)
    numbered = [dim for dim in dims if dim not in labelled or grid.is_numbered(dim)]
    known = {name: each for name, each in own.coordinates().items() if name not in numbered}
    try:
        places = np.arange(own.size).reshape(own.shape).transpose([*map(own.dims.index, dims)])
        for axis, dim in enumerate(dims):
            if dim in labelled:
                kind, circular = f"{dim} in {argument}:", grid.is_longitude(dim)
                places = places.take(
                    find_labels(own.axis(dim), 0, grid.axis(dim), kind, circular), axis
                )
        sites = _broadcast(places, part, argument).astype(np.int64)
    except InputError:
        found = find_places(known, part.coordinates(), "The basis") if numbered else None
        if found is None:
            raise
        sites = found
    else:
        if numbered and known:
            subject = f"Matched with {argument}, the basis"
            sites = check_places(known, part.coordinates(), sites, numbered=True, argument=subject)
    shape = [
        length if dim in dims else 1 for dim, length in zip(grid.dims, grid.shape, strict=True)
    ]
    return _broadcast(numbers.ravel()[sites].reshape(shape), grid, argument)


def _oriented(vector: Vector, grid: Grid, argument: str) -> NDArray[np.float64]:
    """Lay a bare vector along the right dimension, where broadcasting might take the wrong one."""
    axes = [axis for axis, length in enumerate(grid.shape) if length == len(vector)]
    last = len(grid.shape) - 1
    if axes in ([], [last]) or (vector == vector[0]).all():
        return vector
    for axis in axes if grid.dims else ():
        dim = grid.dims[axis]
        if place_role(dim, grid.coords.get(dim)) == "latitude" and (
            axis == last or _follows_cosine(vector, grid.axis(dim))
        ):
            return vector.reshape(-1, *[1] * (last - axis))
    if last not in axes:
        return vector
    choices = [grid.dims[axis] for axis in axes] if grid.dims else axes
    problem = (
        f"{argument} has {len(vector)} values, which could run along any of the grid's dimensions "
        f"{listing(choices)}"
    )
    remedy = (
        f"Pass {argument}[:, None] for a value in each row, as for latitude on a latitude × "
        f"longitude grid, or {argument}[None, :] for one in each column."
    )
    steps = np.sign(np.diff(vector))
    # One smooth hump is surely an area by latitude. Anything else may be meant for the columns.
    if len(np.unique(vector)) > 2 and (np.diff(steps) <= 0).all():
        raise InputError(f"{problem}. {remedy}")
    warn(f"{problem}, and is laid along the last. {remedy}")
    return vector


def _follows_cosine(vector: Vector, latitudes: Any) -> bool:
    """Say whether weights are in proportion to the cosine of latitude, or to its root."""
    if latitudes is None or latitudes.dtype.kind not in "iuf" or not vector.max() > 0:
        return False
    cosine = np.cos(np.deg2rad(latitudes.to_numpy(float))).clip(1e-300)
    return any(
        np.allclose(vector / vector.max(), (cosine / cosine.max()) ** power, atol=2e-3)
        for power in (1, 0.5)
    )
