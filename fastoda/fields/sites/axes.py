"""Tell what a dimension, coordinate or column stands for, from its name and attributes."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from ...base.arguments import listing
from ...base.errors import warn

_PLACE_NAMES = {
    "latitude": re.compile(r"(nav_|geo|grid_|station_|[xtu])?lat(itude)?s?(_rho|_deg|_\d)?"),
    "longitude": re.compile(
        r"(nav_|geo|grid_|station_|[xtu])?(long?|lng|longitude)s?(_rho|_deg|_\d)?"
    ),
}
_PLACE_UNITS = {
    "latitude": re.compile(r"degrees?_?n(orth)?"),
    "longitude": re.compile(r"degrees?_?e(ast)?"),
}
_TIME_NAME = re.compile(
    r"(.*[\W_])?(x?time|date|datetime|timestamp|year|yr|period)s?(\d|_counter)?|t"
)
_CALENDAR_NAME = re.compile(r"(month|season|winter|summer|week|day|hour|step|age)s?")
_SITE_NAME = re.compile(
    r"(site|station|location|n?cell|gridcell|point|node)s?(_?id)?|r?[xy]|rlat|rlon"
)


def _plain(name: Any) -> str:
    return str(name).strip().casefold()


def place_role(name: Any, coord: Any = None) -> str | None:
    """Return "latitude" or "longitude" if that is what a coordinate holds."""
    attrs = getattr(coord, "attrs", {})
    for role, names in _PLACE_NAMES.items():
        if (
            names.fullmatch(_plain(name))
            or _plain(attrs.get("standard_name")) == role
            or _PLACE_UNITS[role].fullmatch(_plain(attrs.get("units")))
        ):
            return role
    return None


def pair_names(given: Mapping[Any, Any], known: Mapping[Any, Any]) -> dict[Any, Any]:
    """Map given names to the known ones that mean the same. Both come with their coordinates."""
    pairs = {name: name for name in given if name in known}
    for key in (lambda name, _: _plain(name), place_role):
        free = [(key(name, known[name]), name) for name in known if name not in pairs.values()]
        left = [(key(name, given[name]), name) for name in given if name not in pairs]
        for meaning, name in left:
            alike = [other for its, other in free if its == meaning]
            if meaning and len(alike) == 1 == sum(its == meaning for its, _ in left):
                pairs[name] = alike[0]
    return pairs


def names_time(name: Any) -> bool:
    """Say whether a name is one that people give to time or a part of a date."""
    return bool(_TIME_NAME.fullmatch(_plain(name)) or _CALENDAR_NAME.fullmatch(_plain(name)))


def holds_dates(index: Any) -> bool:
    """Say whether a pandas index holds points in time."""
    return type(index).__name__ in ("DatetimeIndex", "PeriodIndex", "CFTimeIndex")


def _is_time(dim: Any, coords: Mapping[Any, Any]) -> bool:
    if _TIME_NAME.fullmatch(_plain(dim)):
        return True
    if dim not in coords:
        return any(_plain(name) == "time" and coords[name].dims == (dim,) for name in coords)
    attrs = coords[dim].attrs
    return (
        holds_dates(coords[dim].to_index())
        or _plain(attrs.get("axis")) == "t"
        or _plain(attrs.get("standard_name")) == "time"
        or " since " in _plain(attrs.get("units"))
    )


def is_spatial(dim: Any, coords: Mapping[Any, Any]) -> bool:
    """Say whether a dimension is known to run over places."""
    return bool(
        _SITE_NAME.fullmatch(_plain(dim))
        or place_role(dim)
        or any(dim in coord.dims and place_role(name, coord) for name, coord in coords.items())
    )


def period_dimension(dims: Iterable[Any], coords: Mapping[Any, Any], argument: str) -> Any:
    """Choose the dimension of the periods: time if any is, or else the first that is no place."""
    dims = list(dims)
    if "time" in dims:
        return "time"
    if names_time(dims[0]):
        return dims[0]
    others = [dim for dim in dims if not is_spatial(dim, coords)]
    likely = [dim for dim in dims if _is_time(dim, coords)] or [*filter(names_time, others)]
    # A month or a season after an unknown dimension may well be a part of each field.
    if likely and (_is_time(likely[0], coords) or dims[0] not in others):
        return likely[0]
    if len(others) > 1 and others[0] != dims[0]:
        warn(
            f"The periods of {argument} could be any of {listing(others)}, and are taken to be "
            f"{others[0]!r}. Rename their dimension to 'time'."
        )
    return (others or dims)[0]
