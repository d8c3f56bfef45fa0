"""Find sites by coordinates that are not an index, and check their labels against them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.arguments import listing
from ...base.errors import InputError, warn
from ...compiler import Indices, Matrix
from ...inputs.containers.foreign import native
from .axes import pair_names, place_role
from .labels import locate, rounding

# A station may be given to a site this many of that site's own spacings away, as on a coast,
_MOST_SITE_SPACINGS = 2.5
_FAR_NEARER = 0.1  # unless another site is at under this share of that distance.


def unit_vectors(latitude: NDArray[Any], longitude: NDArray[Any]) -> Matrix:
    """Turn degrees into points of the unit sphere."""
    north, east = np.deg2rad([latitude, longitude], dtype=float)
    return np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


class Coordinate(NamedTuple):
    """A coordinate's value for each site, or for each row of a table."""

    values: NDArray[Any]
    attrs: dict[str, Any]


Coordinates = dict[Any, Coordinate]


class _Shared(NamedTuple):
    """A coordinate that both the basis and an argument have."""

    name: Any
    role: str | None
    known: NDArray[Any]
    given: NDArray[Any]

    @property
    def numeric(self) -> bool:
        return self.known.dtype.kind in "iuf" and self.given.dtype.kind in "iuf"

    def in_roundings(self) -> tuple[NDArray[Any], NDArray[Any], float]:
        """Scale both so that equal values are within 1. Also return a full circle, or else 0."""
        if not self.numeric:
            import pandas as pd

            codes, labels = pd.factorize(self.known)
            return 4.0 * codes, 4.0 * locate(pd.Index(labels), pd.Index(self.given)), 0.0
        circular = self.role == "longitude"
        known, given = self.known.astype(float), self.given.astype(float)
        unit = rounding(known, circular)
        circle = 360 / unit if circular else 0.0
        # A second remainder, as that of a tiny negative number rounds up to the circle.
        with np.errstate(invalid="ignore"):
            scaled = [
                each / unit % circle % circle if circular else each / unit
                for each in (known, given)
            ]
        return scaled[0], scaled[1], circle


def _search(keys: list[_Shared], by_label: Indices | None) -> Indices:
    """Return the one site with each row's coordinates, or -1. A label settles a tie."""
    parts = [key.in_roundings() for key in keys]
    known, given = (np.column_stack([part[side] for part in parts]) for side in (0, 1))
    circles = np.array([part[2] for part in parts])
    sites, rows = np.full(len(given), -1), np.isfinite(given).all(axis=1)
    if by_label is not None:
        gaps = np.abs(known[by_label] - given)
        # What is NaN contradicts nothing.
        agree = ~(np.minimum(gaps, np.abs(circles - gaps)) > 1).any(axis=1)
        sites[agree], rows = by_label[agree], rows & ~agree
    placed = np.flatnonzero(np.isfinite(known).all(axis=1))
    if rows.any() and placed.size:
        from scipy.spatial import KDTree

        tree = KDTree(known[placed], boxsize=circles if circles.any() else None)
        gaps, nearest = tree.query(given[rows], 2, p=np.inf, distance_upper_bound=1.0)
        sites[rows] = np.where(gaps[:, 0] < gaps[:, 1], np.append(placed, -1)[nearest[:, 0]], -1)
    return sites


def _on_sphere(latitude: NDArray[Any], longitude: NDArray[Any]) -> Matrix:
    degrees = np.nan_to_num(np.array([latitude, longitude], float), posinf=0, neginf=0)
    return unit_vectors(*degrees)


def _far(place: list[_Shared], by_label: Indices) -> NDArray[np.bool_]:
    """Mark the rows whose latitude and longitude are not those of their site, even roughly."""
    from scipy.spatial import KDTree

    known = _on_sphere(place[0].known, place[1].known)
    given = _on_sphere(place[0].given, place[1].given)
    tree = KDTree(known)
    spacing = tree.query(known, 2)[0][:, 1]
    spacing = np.maximum(spacing, np.median(spacing))[by_label]
    distance = np.linalg.norm(given - known[by_label], axis=1)
    far = distance > _MOST_SITE_SPACINGS * spacing
    far |= tree.query(given)[0] < _FAR_NEARER * distance
    for key in place:
        far &= np.isfinite(key.given) & np.isfinite(key.known[by_label])
    return np.asarray(far)


def _keys(known: Coordinates, given: Coordinates) -> tuple[list[list[_Shared]], list[_Shared]]:
    """List the sets of coordinates that may name sites, best first, and the place among them."""
    shared = [
        _Shared(name, place_role(own, known[own]), known[own].values, native(given[name].values))
        for name, own in pair_names(given, known).items()
    ]
    roles = {key.role: key for key in reversed(shared) if key.numeric}
    place = [roles[role] for role in ("latitude", "longitude") if role in roles]
    place = place if len(place) == 2 else []
    names = [[key] for key in shared if len(set(key.known.tolist())) == len(key.known)]
    names.sort(key=lambda keys: keys[0].numeric)
    together = [shared] if len(shared) > max(len(place), 1) else []
    return together + ([place] if place else []) + names, place


def _describe(keys: list[_Shared], row: int) -> str:
    return ", ".join(f"{key.name}={key.given[row]}" for key in keys)


def find_places(known: Coordinates, given: Coordinates, argument: str) -> Indices | None:
    """Find sites by coordinates alone. Return None if no shared ones could tell sites apart."""
    choices, place = _keys(known, given)
    for keys in choices:
        sites = _search(keys, None)
        if (sites >= 0).all():
            return sites
    if place:
        row = int(np.argmin(_search(place, None)))
        raise InputError(
            f"{argument} has {_describe(place, row)}, where there is no site, or more than one. "
            "Give each the coordinates of its site, or use a basis with local=."
        )
    return None


def check_places(
    known: Coordinates, given: Coordinates, by_label: Indices, *, numbered: bool, argument: str
) -> Indices:
    """Return the sites of rows that have both a label and coordinates.

    Labels that are `numbered` may be only the order of a file, so coordinates overrule them.
    """
    choices, place = _keys(known, given)
    if not choices or not (numbered or place):
        return by_label
    for keys in choices if numbered else [place]:
        sites = _search(keys, by_label)
        if (sites >= 0).all() and (numbered or (sites == by_label).all()):
            return sites
    keys = place or next((each for each in choices if len(each) == 1), choices[0])
    sites = _search(keys, by_label)
    wrong = elsewhere = (sites >= 0) & (sites != by_label)
    telling = bool(place) or not keys[0].numeric
    if place:
        wrong = wrong | ((sites < 0) & _far(place, by_label))
    elif telling and (sites >= 0).any():
        wrong = wrong | (sites < 0)
    elif elsewhere.mean() <= 0.5:  # numbers of another kind, such as counts, may meet by chance
        return by_label
    if wrong.any():
        row, names = int(np.argmax(wrong)), listing(key.name for key in keys)
        own = ", ".join(f"{key.name}={key.known[by_label[row]]}" for key in keys)
        problem = (
            f"{argument} has {_describe(keys, row)} for the site that by its "
            f"{'position or number' if numbered else 'label'} is at {own}"
        )
        if numbered and telling and elsewhere.mean() > 0.5:
            raise InputError(
                f"{problem}, and not all its {names} are those of sites. Correct them, or remove "
                "what is not at a site."
            )
        warn(f"{problem}. Its {names} are ignored. Correct whichever is wrong, or drop it.")
    return by_label
