"""Match the sites of an argument with those of the basis."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...base.arguments import listing
from ...base.errors import InputError
from ...compiler import Indices
from .axes import pair_names
from .grid import Grid
from .labels import locate
from .places import Coordinates, check_places, find_places


def with_known_dims(array: Any, grid: Grid) -> Any:
    """Give a DataArray's dimensions the grid's names, where they are spelt another way."""
    pairs = pair_names(
        {dim: array.coords.variables.get(dim) for dim in array.dims},
        {dim: grid.coords.get(dim) for dim in grid.dims},
    )
    renamed = {old: new for old, new in pairs.items() if old != new and new not in array.coords}
    return array.rename(renamed) if renamed else array


def settle_sites(
    grid: Grid,
    by_label: Callable[[], Indices],
    given: Coordinates,
    *,
    numbered: bool,
    argument: str,
) -> Indices:
    """Find sites by their labels and their coordinates, or by the latter if the labels fail."""
    try:
        sites = by_label()
    except InputError:
        known = grid.coordinates()
        try:
            found = find_places(known, given, argument)
        except InputError:
            if numbered:  # so the places are all that there is to go by
                raise
            found = None
        if found is None:
            raise
        return found
    if not given:
        return sites
    return check_places(grid.coordinates(), given, sites, numbered=numbered, argument=argument)


def match_grids(own: Grid, grid: Grid, argument: str) -> Indices:
    """Find each site of an xarray grid, which may be a part of the other and in another order."""
    labelled = [dim for dim in own.dims if dim in own.coords and dim in grid.coords]
    numbered = any(dim not in labelled or grid.is_numbered(dim) for dim in grid.long_dims)
    if numbered or own.dims != grid.dims:
        by_name = _by_names(own, grid)
        if by_name is not None:
            known, given = grid.coordinates(), own.coordinates()
            return check_places(known, given, by_name, numbered=False, argument=argument)
    # Coordinates that are all indexes of both have nothing more to say.
    settled = set(grid.long_dims) <= set(labelled) and all(
        name in labelled or not coord.dims for name, coord in own.coords.items()
    )
    given = {} if settled else own.coordinates()
    given = {name: each for name, each in given.items() if not own.is_numbered(name)}
    return settle_sites(
        grid,
        lambda: _by_dimensions(own, grid, labelled, argument),
        given,
        numbered=numbered,
        argument=argument,
    )


def _by_names(own: Grid, grid: Grid) -> Indices | None:
    """Match two lists of stations by their names, whatever the coordinates of those are called."""
    given, known = own.site_labels, grid.site_labels
    if any(each is None or each.inferred_type != "string" for each in (given, known)):
        return None
    sites = locate(known, given) if known.is_unique else np.array([-1])
    return sites if (sites >= 0).all() else None


def _by_dimensions(own: Grid, grid: Grid, labelled: list[str], argument: str) -> Indices:
    if not set(grid.long_dims) <= set(own.dims) <= set(grid.dims):
        raise InputError(
            f"{argument} has the site dimensions {listing(own.dims)}, but the basis has "
            f"{listing(grid.dims)}."
        )
    sites = np.zeros((), np.int64)
    for dim, length in zip(own.dims, own.shape, strict=True):
        position = grid.dims.index(dim)
        if dim not in labelled and length != grid.shape[position]:
            raise InputError(
                f"{argument} has {length} values of {dim} and no coordinate to match with the "
                "basis's."
            )
        places = grid.find_along(dim, own.axis(dim)) if dim in labelled else np.arange(length)
        sites = np.add.outer(sites, places * int(np.prod(grid.shape[position + 1 :])))
    return sites.ravel()


def refuse_merged(labels: Any, sites: Indices) -> None:
    """Refuse two columns whose different names are spellings of one site's."""
    if len(np.unique(sites)) == len(sites):
        return
    first: dict[int, Any] = {}
    for label, site in zip(labels, sites.tolist(), strict=True):
        if isinstance(label, str) and first.setdefault(site, label) != label:
            raise InputError(
                f"Y has both {first[site]!r} and {label!r}, and the basis has one site of that "
                "name. Give them the same name if they are one site, or drop one."
            )
