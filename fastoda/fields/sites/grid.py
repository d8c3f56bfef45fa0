"""The layout and labels of a field's sites, read from inputs and put back on outputs."""

import math
import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arguments import listing
from ...base.errors import InputError, warn
from ...compiler import Indices
from ...inputs.containers.foreign import is_pandas, native
from ...storage.layouts import stored
from .axes import pair_names, place_role
from .labels import find_labels, is_counter, locate
from .packing import unpacked, without_packing
from .places import Coordinate, Coordinates
from .timeline import Timeline


@stored("shape index dims coords")
@dataclass(frozen=True)
class Grid:
    """Sites in C order, with a pandas index, xarray dimensions and coordinates, or no labels."""

    shape: tuple[int, ...]
    index: Any = None
    dims: tuple[str, ...] = ()
    coords: dict[str, Any] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of sites."""
        return math.prod(self.shape)

    @property
    def labelled(self) -> bool:
        """Whether outputs get labels."""
        return self.index is not None or bool(self.dims)

    @property
    def long_dims(self) -> list[str]:
        """The dimensions that have more than one site along them."""
        return [dim for dim, length in zip(self.dims, self.shape, strict=False) if length > 1]

    @property
    def site_labels(self) -> Any:
        """The labels of sites that lie along one dimension, unless they are only positions."""
        labels = self.axis(self.dims[0]) if len(self.dims) == 1 else self.index
        if labels is not None and not is_pandas(labels, "RangeIndex"):
            return labels
        return self._site_names() if len(self.dims) == 1 else None

    def _site_names(self) -> Any:
        """Return a coordinate of text that tells the sites apart, though it is not an index."""
        for coord in self.coords.values():
            if coord.dims == self.dims and coord.dtype.kind in "OSUT":
                names = sys.modules["pandas"].Index(coord.to_numpy())
                if names.is_unique:
                    return names
        return None

    def shares_labels(self, labels: Any, argument: str) -> bool:
        """Say whether to match by these labels, from another library's container."""
        known = self.site_labels
        if labels is None or known is None or is_pandas(labels, "RangeIndex"):
            return False
        if not set(labels).isdisjoint(known):
            return True
        found = locate(known, labels) >= 0 if known.is_unique else np.array([False])
        # Numbers that only overlap may be one count from 0 and another from 1.
        if found.all() or (found.any() and not {known.dtype.kind, labels.dtype.kind} & set("iuf")):
            return True
        warn(f"No label of {argument} is a site of the basis, so they are matched by position.")
        return False

    def axis(self, dim: str) -> Any:
        """Return a dimension's index, if it has one."""
        return native(self.coords[dim].to_index()) if dim in self.coords else None

    def is_numbered(self, dim: str) -> bool:
        """Say whether a dimension has no labels, or only 0, 1, 2, … or 1, 2, 3, …."""
        if dim not in self.dims or place_role(dim, self.coords.get(dim)):
            return False
        return dim not in self.coords or is_counter(self.coords[dim].to_numpy())

    def is_longitude(self, dim: str) -> bool:
        """Say whether a dimension's labels repeat every 360."""
        return place_role(dim, self.coords.get(dim)) == "longitude"

    def along(self, dims: list[str]) -> "Grid":
        """Keep some dimensions, in the grid's order."""
        coords = {name: each for name, each in self.coords.items() if set(each.dims) <= set(dims)}
        return Grid(
            tuple(self.shape[self.dims.index(dim)] for dim in dims), None, tuple(dims), coords
        )

    def coordinates(self) -> Coordinates:
        """Return the value at each site of every coordinate that has dimensions."""
        if self.index is not None:
            return {
                name: Coordinate(self.index.get_level_values(level).to_numpy(), {})
                for level, name in enumerate(self.index.names)
                if name is not None
            }
        sizes = dict(zip(self.dims, self.shape, strict=False))
        return {
            name: Coordinate(
                native(coord.to_base_variable().set_dims(sizes).to_numpy().ravel()), coord.attrs
            )
            for name, coord in self.coords.items()
            if coord.dims and not (name in self.dims and _levels(coord))
        }

    def find_along(self, dim: str, wanted: Any) -> Indices:
        """Find labels along one dimension, or positions if it has none."""
        length = self.shape[self.dims.index(dim)]
        return find_labels(self.axis(dim), length, wanted, dim, self.is_longitude(dim))

    def find_coordinates(self, columns: dict[str, Any]) -> Indices:
        """Find sites from their values along each dimension."""
        places = [self.find_along(dim, columns[dim]) if dim in columns else 0 for dim in self.dims]
        return np.asarray(np.ravel_multi_index(places, self.shape), np.int64)

    def find_named(self, labels: Any) -> Indices:
        """Find sites from the labels on some data: the columns of a table, say."""
        if is_pandas(labels, "MultiIndex"):
            if len(self.long_dims) < 2:
                return self.find_listed(labels)
            pairs = pair_names(dict.fromkeys(labels.names), dict.fromkeys(self.dims))
            if set(self.long_dims) <= set(pairs.values()):
                return self.find_coordinates(
                    {dim: labels.get_level_values(name) for name, dim in pairs.items()}
                )
        return self.find_listed(list(labels))

    def find_listed(self, sites: Any) -> Indices:
        """Find sites given as labels, positions or coordinate tuples."""
        long_dims = self.long_dims
        if len(long_dims) == 1:
            text = self.is_numbered(long_dims[0]) and np.asarray(sites).dtype.kind in "SU"
            if text and (names := self._site_names()) is not None:
                return find_labels(names, self.size, sites, "site")
            return self.find_coordinates({long_dims[0]: sites})
        items = [sites] if isinstance(sites, tuple) else sites
        if long_dims and np.ndim(items) and len(items) and isinstance(next(iter(items)), tuple):
            if any(len(item) != len(long_dims) for item in items):
                raise InputError(f"A site is a position, or a tuple of {listing(long_dims)}.")
            return self.find_coordinates(
                dict(zip(long_dims, zip(*items, strict=True), strict=True))
            )
        circular = self.index is not None and place_role(self.index.name) == "longitude"
        return find_labels(self.index, self.size, sites, "site", circular)

    def name(self, site: int) -> Any:
        """Name a site, for a message."""
        if not self.dims:
            return int(site) if self.index is None else self.index[site]
        places = zip(self.dims, np.unravel_index(site, self.shape), strict=True)
        return ", ".join(
            f"{dim}={place if self.axis(dim) is None else self.axis(dim)[place]}"
            for dim, place in places
        )

    def wrap(self, values: NDArray[Any], timeline: Timeline) -> Any:
        """Give periods × sites values the shape and labels that the inputs had."""
        if self.dims:
            return _data_array(
                values.reshape(len(values), *self.shape), timeline, self.dims, self.coords
            )
        if self.index is not None or (timeline.labels is not None and len(self.shape) == 1):
            return sys.modules["pandas"].DataFrame(values, timeline.labels, self.index, copy=False)
        return values.reshape(len(values), *self.shape)

    def wrap_one(self, values: NDArray[Any]) -> Any:
        """Do as `wrap` does for one value at each site."""
        wrapped = self.wrap(values[None], Timeline(1, dim="one period"))
        return wrapped.iloc[0].rename(None) if hasattr(wrapped, "iloc") else wrapped[0]

    def wrap_by_period(
        self, values: NDArray[Any], timeline: Timeline, components: Any = None
    ) -> Any:
        """Label a value, or a row of components' values, for each period."""
        if values.ndim == 2:
            names = np.arange(values.shape[1]) if components is None else components
            if self.dims:
                return _data_array(
                    values, timeline, ("component",), {"component": np.asarray(names)}
                )
            labelled = self.labelled and components is None
            return Grid(values.shape[1:], range(values.shape[1]) if labelled else components).wrap(
                values, timeline
            )
        if self.dims:
            return _data_array(values, timeline, (), {})
        if self.labelled or timeline.labels is not None:
            return sys.modules["pandas"].Series(values, timeline.labels)
        return values


@stored("shape index dims coords period_years")
@dataclass(frozen=True)
class DatedGrid(Grid):
    """The grid of fields whose times show how many years apart they are."""

    period_years: float = 1.0


def _data_array(
    values: NDArray[Any], timeline: Timeline, dims: tuple[str, ...], coords: dict[str, Any]
) -> Any:
    import xarray as xr

    # A stacked dimension brings its own levels back, but not their attributes.
    levels = [name for dim in dims for name in _levels(coords.get(dim))]
    given = {name: coord for name, coord in coords.items() if name not in levels}
    if timeline.labels is not None:
        given[timeline.dim] = timeline.labels.rename(timeline.dim)
    array = xr.DataArray(values, given, (timeline.dim, *dims))
    for name in levels:
        array[name].attrs = coords[name].attrs
    return array


def _levels(coord: Any) -> list[str]:
    index: Any = coord.to_index() if hasattr(coord, "to_index") else None
    return list(index.names) if is_pandas(index, "MultiIndex") else []


def describe_cell(grid: Grid, timeline: Timeline, period: int, site: int) -> str:
    """Say where a value is, for a message."""
    return f"in period {listing(timeline.names(np.array([period])))} at site {grid.name(site)}"


def native_coords(array: Any) -> Any:
    """Return a DataArray whose coordinates are unpacked, and in this machine's byte order."""
    packed = {
        name: (coord.dims, unpacked(array[name], f"Coordinate {name!r}"), without_packing(coord))
        for name, coord in array.coords.variables.items()
        if place_role(name, coord) and without_packing(coord).keys() != coord.attrs.keys()
    }
    array = array.assign_coords(packed) if packed else array
    swapped = {
        name: (coord.dims, native(coord.to_numpy()), coord.attrs)
        for name, coord in array.coords.variables.items()
        if not getattr(coord.dtype, "isnative", True)
    }
    return array.assign_coords(swapped) if swapped else array


def grid_of(array: Any, without: Any = None) -> Grid:
    """Return the grid of a DataArray's dimensions, other than the one named."""
    dims = tuple(dim for dim in array.dims if dim != without)
    coords = {
        name: coord for name, coord in array.coords.variables.items() if without not in coord.dims
    }
    return Grid(tuple(array.sizes[dim] for dim in dims), None, dims, coords)
