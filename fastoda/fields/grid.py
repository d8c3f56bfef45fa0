"""The layout and labels of a field's sites, read from inputs and put back on outputs."""

import math
import sys
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Indices
from ..data.foreign import is_pandas, is_xarray
from ..data.numbers import numeric_array
from ..storage.layouts import stored


def _parts(span: slice) -> tuple[Any, Any, Any]:
    return span.start, span.stop, span.step


def _is_positional(span: slice) -> bool:
    return all(part is None or isinstance(part, int | np.integer) for part in _parts(span))


def find_labels(labels: Any, count: int, wanted: Any, kind: str) -> Indices:
    """Find items in a pandas index, or by position if there is none."""
    if isinstance(wanted, slice):
        by_position = labels is None or (labels.dtype.kind not in "iuf" and _is_positional(wanted))
        return np.arange(count)[wanted if by_position else labels.slice_indexer(*_parts(wanted))]
    if is_xarray(wanted):
        wanted = np.atleast_1d(wanted.to_numpy())
    if labels is None:
        places = np.atleast_1d(wanted)
        whole = places.dtype.kind in "iu" or (
            places.dtype.kind == "f" and bool(np.all(places % 1 == 0))
        )
        unknown = places[(places < 0) | (places >= count)] if whole else places
        if unknown.size:
            raise InputError(
                f"Unknown {kind} {listing(np.unique(unknown).tolist())}: use positions from 0 to "
                f"{count - 1}."
            )
        return places.astype(np.int64)
    import pandas as pd

    single = not pd.api.types.is_list_like(wanted) or (
        isinstance(wanted, tuple) and labels.nlevels > 1
    )
    wanted = pd.Index([wanted] if single else list(wanted))
    if not labels.is_unique:
        raise InputError(
            f"The {kind} label {listing(labels[labels.duplicated()].unique())} is repeated. Make "
            "them unique."
        )
    if labels.dtype == np.float32 and wanted.dtype.kind == "f":  # as coordinates in files often are
        wanted = wanted.astype(np.float32)
    places = labels.get_indexer(wanted)
    if (places < 0).any():
        nearest = " Move each to the nearest of those." * (labels.dtype.kind == "f")
        raise InputError(
            f"Unknown {kind} {listing(wanted[places < 0].unique())}. The known ones are "
            f"{listing(labels)}.{nearest}"
        )
    return np.asarray(places, np.int64)


@stored("length labels dim")
class Timeline(NamedTuple):
    """The periods' labels, if they have any."""

    length: int
    labels: Any = None
    dim: str = "period"

    def names(self, places: Indices) -> list[Any]:
        """Name some periods, for a message."""
        return list(places.tolist() if self.labels is None else self.labels[places])

    def find(self, periods: Any) -> Indices:
        """Find periods by label, or by position if there are no labels; None means all."""
        return (
            np.arange(self.length)
            if periods is None
            else find_labels(self.labels, self.length, periods, "period")
        )

    def take(self, places: Indices) -> "Timeline":
        """Keep some periods."""
        return Timeline(len(places), None if self.labels is None else self.labels[places], self.dim)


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
    def site_labels(self) -> Any:
        """The labels of sites that lie along one dimension, unless they are only positions."""
        labels = self._axis(self.dims[0]) if len(self.dims) == 1 else self.index
        return None if is_pandas(labels, "RangeIndex") else labels

    def shares_labels(self, labels: Any, argument: str) -> bool:
        """Say whether to match by these labels, from another library's container."""
        if labels is None or self.site_labels is None or is_pandas(labels, "RangeIndex"):
            return False
        if set(labels).isdisjoint(self.site_labels):
            warn(f"No label of {argument} is a site of the basis, so they are matched by position.")
            return False
        return True

    def _is_mask(self, sites: Any) -> bool:
        values = np.asarray(sites)
        if is_xarray(sites) or values.dtype == bool:
            return values.size > 0
        numbers = values.dtype.kind in "iuf" and values.shape in (self.shape, (self.size,))
        return numbers and self.size > 2 and bool(np.isin(np.nan_to_num(values), (0, 1)).all())

    def _axis(self, dim: str) -> Any:
        return self.coords[dim].to_index() if dim in self.coords else None

    def find_coordinates(self, columns: dict[str, Any]) -> Indices:
        """Find sites from their values along each dimension."""
        places = [
            find_labels(self._axis(dim), length, columns[dim], dim) if dim in columns else 0
            for dim, length in zip(self.dims, self.shape, strict=True)
        ]
        return np.asarray(np.ravel_multi_index(places, self.shape), np.int64)

    def find(self, sites: Any) -> Indices:
        """Find sites given as labels, positions, a mask or coordinate tuples; None means all."""
        if sites is None:
            return np.arange(self.size)
        if self._is_mask(sites):
            return np.flatnonzero(np.nan_to_num(self.per_site(sites, "sites")))
        return self.find_listed(sites)

    def find_listed(self, sites: Any) -> Indices:
        """Find sites given as labels, positions or coordinate tuples."""
        long_dims = [dim for dim, length in zip(self.dims, self.shape, strict=False) if length > 1]
        if len(long_dims) == 1:
            return self.find_coordinates({long_dims[0]: sites})
        items = [sites] if isinstance(sites, tuple) else sites
        if long_dims and np.ndim(items) and len(items) and isinstance(next(iter(items)), tuple):
            if any(len(item) != len(long_dims) for item in items):
                raise InputError(f"A site is a position, or a tuple of {listing(long_dims)}.")
            return self.find_coordinates(
                dict(zip(long_dims, zip(*items, strict=True), strict=True))
            )
        return find_labels(self.index, self.size, sites, "site")

    def name(self, site: int) -> Any:
        """Name a site, for a message."""
        if not self.dims:
            return int(site) if self.index is None else self.index[site]
        places = zip(self.dims, np.unravel_index(site, self.shape), strict=True)
        return ", ".join(
            f"{dim}={place if self._axis(dim) is None else self._axis(dim)[place]}"
            for dim, place in places
        )

    def per_site(self, values: Any, argument: str) -> NDArray[np.float64]:
        """Return one number for each site, from anything that matches or broadcasts to the grid."""
        along_one = is_xarray(values) and values.ndim == 1 and not self.dims
        if along_one and self.shares_labels(values.indexes.get(values.dims[0]), argument):
            values = values.to_series()
        if is_xarray(values) and self.dims and set(values.dims) <= set(self.dims):
            values = values.expand_dims(
                [dim for dim in self.dims if dim not in values.dims]
            ).transpose(*self.dims)
            for dim in values.indexes.keys() & self.coords.keys():
                values = values.isel(
                    {
                        dim: find_labels(
                            values.indexes[dim], 0, self._axis(dim), f"{dim} in {argument}:"
                        )
                    }
                )
        elif is_pandas(values, "Series") and (
            self.index is not None or self.shares_labels(values.index, argument)
        ):
            spread = np.zeros(self.size)
            spread[self.find_listed(list(values.index))] = numeric_array(values, argument)
            return spread
        array = numeric_array(values, argument).astype(np.float64)
        try:
            return (
                array if array.shape == (self.size,) else np.broadcast_to(array, self.shape).ravel()
            )
        except ValueError:
            raise InputError(
                f"{argument} has shape {array.shape}, but the sites have shape {self.shape}."
            ) from None

    def wrap(self, values: NDArray[Any], timeline: Timeline) -> Any:
        """Give periods × sites values the shape and labels that the inputs had."""
        if self.dims:
            return _data_array(
                values.reshape(len(values), *self.shape), timeline, self.dims, self.coords
            )
        if self.index is not None or (timeline.labels is not None and len(self.shape) == 1):
            return sys.modules["pandas"].DataFrame(values, timeline.labels, self.index, copy=False)
        return values.reshape(len(values), *self.shape)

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


def read_fields(
    fields: Any, argument: str, period_dim: str | None = None
) -> tuple[NDArray[Any], Grid, Timeline]:
    """Return a periods × sites array, its grid and its periods."""
    if is_xarray(fields) and fields.ndim > 1:
        dim = period_dim or ("time" if "time" in fields.dims else fields.dims[0])
        fields = fields.transpose(dim, ...)
        coords = {
            name: coord.variable for name, coord in fields.coords.items() if dim not in coord.dims
        }
        grid = Grid(fields.shape[1:], None, fields.dims[1:], coords)
        values, labels = numeric_array(fields.to_numpy(), argument), fields.indexes.get(dim)
        return values.reshape(len(values), grid.size), grid, Timeline(len(values), labels, dim)
    values = numeric_array(fields, argument)
    if values.ndim < 2:
        raise InputError(
            f"{argument} must have a row for each period and a column for each site, but its shape "
            f"is {values.shape}."
        )
    if is_pandas(fields, "DataFrame"):
        return values, Grid(values.shape[1:], fields.columns), Timeline(len(values), fields.index)
    grid = Grid(values.shape[1:])
    return values.reshape(len(values), grid.size), grid, Timeline(len(values))
