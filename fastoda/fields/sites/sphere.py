"""Sites on the globe, and interpolation between them. Distances are chords of a unit sphere."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arguments import listing
from ...base.errors import InputError
from ...compiler import Indices, Matrix
from ...inputs.containers.foreign import as_pandas, is_pandas
from ...inputs.containers.numbers import numeric_array
from .axes import place_role
from .grid import Grid
from .places import unit_vectors

EARTH_RADIUS = 6371.0  # km
SAME_PLACE = 2e-6  # about 13 m, which covers coordinates in single precision
_NEIGHBOURS = 12  # that a station is interpolated from
_MOST_STEPS_OUTSIDE = 2.5  # from a station to the nearest site, in the whole grid's typical step


def on_sphere(latitude: NDArray[Any], longitude: NDArray[Any], argument: str) -> Matrix:
    """Turn degrees into unit vectors. NaN stays NaN."""
    if (np.abs(latitude) > 90.001).any() or (np.abs(longitude) > 720).any():
        raise InputError(
            f"{argument} must have latitudes from −90 to 90 and longitudes in degrees, but has up "
            f"to {np.nanmax(np.abs(latitude)):g} and {np.nanmax(np.abs(longitude)):g} in size. "
            "Latitude comes first."
        )
    return unit_vectors(latitude, longitude)


def in_degrees(places: Matrix) -> Matrix:
    """Undo `on_sphere`, with longitudes from 0 to 360."""
    x, y, z = places.T
    return np.rad2deg([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x) % (2 * np.pi)]).round(9)


def place_columns(table: Any) -> list[Any] | None:
    """Return a table's names for latitude and longitude, if it has both."""
    roles = {place_role(name): name for name in reversed(table.columns)}
    return (
        [roles["latitude"], roles["longitude"]]
        if roles.keys() >= {"latitude", "longitude"}
        else None
    )


def read_places(local: Any, grid: Grid, covered: NDArray[np.bool_]) -> Matrix:
    """Read the `local` argument as a unit vector for each site."""
    if isinstance(local, bool | np.bool_):
        roles = {place_role(name, own): own.values for name, own in grid.coordinates().items()}
        if not roles.keys() >= {"latitude", "longitude"}:
            raise InputError(
                "local=True needs fields with latitude and longitude coordinates. Otherwise pass "
                "local= a sites × 2 array of them."
            )
        degrees = np.column_stack([roles["latitude"], roles["longitude"]]).astype(float)
    else:
        if is_pandas(table := as_pandas(local), "DataFrame"):
            table = table[place_columns(table) or table.columns]
            if grid.shares_labels(table.index, "local"):
                table = table.reindex(grid.site_labels)
        degrees = numeric_array(table, "local").astype(float)
        if degrees.shape not in ((grid.size, 2), (*grid.shape, 2)):
            raise InputError(
                f"local must be True, or a latitude and a longitude for each site, of shape "
                f"{(grid.size, 2)}, but its shape is {degrees.shape}."
            )
        degrees = degrees.reshape(-1, 2)
    if (lost := np.flatnonzero(covered & ~np.isfinite(degrees).all(axis=1))).size:
        raise InputError(f"local has no place for site {grid.name(lost[0])}.")
    latitude, longitude = np.where(covered[:, None], degrees, np.nan).T
    places = on_sphere(latitude, longitude, "local")
    inland = places[covered & (np.abs(places[:, 2]) < 1 - SAME_PLACE**2)]
    if len(distinct_places(inland)[0]) < max(0.6 * len(inland), 2):
        raise InputError(
            "The local part needs sites at different places, and many of these share one, as the "
            f"levels of a field do. Take one level of {listing(grid.dims or grid.shape)}."
        )
    return places


def distinct_places(places: Matrix) -> tuple[Indices, Indices]:
    """Return the first row at each place, and each row's place among those."""
    keys = np.rint(places * 1e9).astype(np.int64)
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first, inverse.ravel()


def _search(sites: Matrix) -> tuple[Indices, Any, float]:
    """Return the distinct sites, a tree of them, and how far from one a station may be."""
    from scipy.spatial import KDTree

    covered = np.flatnonzero(np.isfinite(sites[:, 0]))
    covered = covered[distinct_places(sites[covered])[0]]
    tree = KDTree(sites[covered])
    sample = tree.data[:: len(covered) // 2000 + 1]
    step = np.quantile(tree.query(sample, [min(5, len(covered))])[0], 0.75)
    return covered, tree, _MOST_STEPS_OUTSIDE * float(step)


def outside(sites: Matrix, wanted: Matrix) -> NDArray[np.bool_]:
    """Mark the places that `interpolation` refuses."""
    _, tree, reach = _search(sites)
    return np.asarray(tree.query(wanted)[0] > reach)


def interpolation(sites: Matrix, wanted: Matrix) -> tuple[Any, Matrix]:
    """Return sparse weights that give a field at other places, and those places, snapped to sites.

    They are from ordinary kriging on the nearest sites, so no pole, date line or coast is special.
    """
    from scipy.sparse import csr_array

    covered, tree, reach = _search(sites)
    count = min(_NEIGHBOURS, len(covered))
    distances, near = tree.query(wanted, [*range(1, count + 1)])
    if (far := np.flatnonzero(distances[:, 0] > reach)).size:
        latitude, longitude = in_degrees(wanted[far])[:, 0]
        raise InputError(
            f"The station at latitude {latitude:g} and longitude {longitude:g} is "
            f"{distances[far[0], 0] * EARTH_RADIUS:,.0f} km from the basis's nearest site, and "
            f"{len(far):,} in all are that far outside it. Correct or remove them."
        )
    weights, snapped = np.zeros(near.shape), distances[:, 0] < SAME_PLACE
    weights[snapped, 0] = 1.0
    for rows in np.array_split(np.flatnonzero(~snapped), len(wanted) // 4096 + 1):
        points = np.concatenate([tree.data[near[rows]], wanted[rows, None]], axis=1)
        apart = np.linalg.norm(points[:, :, None] - points[:, None], axis=3)
        apart /= 2 * distances[rows, -1, None, None]
        system = (1 + apart) * np.exp(-apart) + 1e-8 * np.eye(count + 1)
        right = np.append(system[:, :-1, -1:], np.ones((len(rows), 1, 1)), axis=1)
        system[:, -1], system[:, :, -1], system[:, -1, -1] = 1.0, 1.0, 0.0
        weights[rows] = np.linalg.solve(system, right)[:, :-1, 0]
    starts = count * np.arange(len(wanted) + 1)
    matrix = csr_array((weights.ravel(), covered[near].ravel(), starts), (len(wanted), len(sites)))
    matrix.eliminate_zeros()
    return matrix, np.where(snapped[:, None], tree.data[near[:, 0]], wanted)
