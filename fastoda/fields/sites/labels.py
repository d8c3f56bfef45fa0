"""Find labels among known ones, however they are spelt or stored."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arguments import listing
from ...base.errors import InputError
from ...compiler import Indices, Vector
from ...inputs.checks.spellings import folded
from ...inputs.containers.foreign import is_pandas, is_xarray, native
from .axes import pair_names, place_role

_SINGLE_ROUNDING = 2.0**-22  # relative: a float32's, with room for a sum or two
_MOST_ROUNDING = 1e-4  # so that long station numbers are never taken for each other


def rounding(known: Vector, circular: bool) -> float:
    """Return how far apart two copies of one of these coordinates may be."""
    reach = 360.0 if circular else np.abs(known).max(where=np.isfinite(known), initial=1e-290)
    return min(_SINGLE_ROUNDING * float(reach), _MOST_ROUNDING)


def _nearest(known: Vector, wanted: Vector, circular: bool) -> tuple[Indices, Vector]:
    """Return the place of the nearest known number, and how far it is."""
    if circular:
        known, wanted = known % 360, wanted % 360
    order = np.argsort(known)
    after = np.searchsorted(known[order], wanted)
    sides = order[np.array([after - 1, after]) % len(known)]
    gaps = np.nan_to_num(np.abs(known[sides] - wanted), nan=np.inf)
    gaps = np.minimum(gaps, np.abs(360 - gaps)) if circular else gaps
    return np.where(gaps[0] <= gaps[1], *sides), gaps.min(axis=0)


def _locate_numbers(known: Vector, wanted: Vector, circular: bool) -> Indices:
    with np.errstate(invalid="ignore", over="ignore"):
        places, gaps = _nearest(known, wanted, circular)
        near = known[places]
        single = (near.astype(np.float32) == wanted) | (wanted.astype(np.float32) == near)
        single &= (near % 1 != 0) | (wanted % 1 != 0)
    return np.where(single | (gaps <= rounding(known, circular)), places, -1)


def _spelling(label: Any) -> Any:
    """Reduce a label to what case, Unicode form, spacing and a trip through a file leave alone."""
    if hasattr(label, "calendar"):  # which cannot be compared with a date of another calendar
        return label.isoformat()
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if not isinstance(label, str):
        return label
    text = folded(label)
    return int(text) if text.isdecimal() else text


def locate(labels: Any, wanted: Any, circular: bool = False) -> Indices:
    """Return each wanted label's place in a unique index, or -1. `circular` is for longitudes."""
    labels, wanted = native(labels), native(wanted)
    if labels.nlevels > 1 and wanted.nlevels == labels.nlevels:
        return _locate_levels(labels, wanted)
    if labels.dtype == np.float32 and wanted.dtype.kind == "f":  # as coordinates in files often are
        wanted = wanted.astype(np.float32)
    try:
        places = np.array(labels.get_indexer(wanted), np.int64)
    except TypeError:  # dates of two calendars
        places = np.full(len(wanted), -1)
    lost = np.flatnonzero(places < 0)
    if not (lost.size and len(labels)):
        return places
    if labels.dtype.kind in "iuf" and wanted.dtype.kind in "iuf":
        numbers = (each.to_numpy(float, na_value=np.nan) for each in (labels, wanted[lost]))
        places[lost] = _locate_numbers(next(numbers), next(numbers), circular)
    else:
        spellings = [*map(_spelling, labels)]
        times = Counter(spellings)
        known = {each: place for place, each in enumerate(spellings) if times[each] == 1}
        places[lost] = [known.get(_spelling(label), -1) for label in wanted[lost]]
    return places


def _locate_levels(labels: Any, wanted: Any) -> Indices:
    pairs = pair_names(dict.fromkeys(wanted.names), dict.fromkeys(labels.names))
    if len(pairs) == labels.nlevels and None not in pairs:
        wanted = wanted.set_names([pairs[name] for name in wanted.names])
        wanted = wanted.reorder_levels(labels.names)
    labels = labels.remove_unused_levels()
    codes = []
    for level, (name, known) in enumerate(zip(labels.names, labels.levels, strict=True)):
        given = wanted.get_level_values(level)
        found = locate(known, given, place_role(name) == "longitude")
        codes.append(np.where((found < 0) & ~given.isna(), -2, found))  # -1 stands for NaN
    build = type(labels).from_arrays
    return np.asarray(build(labels.codes).get_indexer(build(codes)), np.int64)


def _parts(span: slice) -> tuple[Any, Any, Any]:
    return span.start, span.stop, span.step


def _is_positional(span: slice) -> bool:
    return all(part is None or isinstance(part, int | np.integer) for part in _parts(span))


def _find_positions(count: int, wanted: Any, kind: str) -> Indices:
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


def as_index(wanted: Any, levels: int = 1) -> Any:
    """Return one label, or any collection of them, as a pandas index."""
    import pandas as pd

    if is_pandas(wanted, "MultiIndex"):
        return wanted
    if is_xarray(wanted):
        wanted = np.atleast_1d(wanted.to_numpy())
    single = not pd.api.types.is_list_like(wanted) or (isinstance(wanted, tuple) and levels > 1)
    numbers = isinstance(wanted, np.ndarray | pd.Series) and wanted.dtype.kind in "iuf"
    return pd.Index([wanted] if single else native(wanted) if numbers else list(wanted))


def find_labels(labels: Any, count: int, wanted: Any, kind: str, circular: bool = False) -> Indices:
    """Find items in a pandas index, or by position if there is none."""
    if isinstance(wanted, slice):
        by_position = labels is None or (labels.dtype.kind not in "iuf" and _is_positional(wanted))
        return np.arange(count)[wanted if by_position else labels.slice_indexer(*_parts(wanted))]
    if labels is None:
        return _find_positions(count, wanted, kind)
    wanted = as_index(wanted, labels.nlevels)
    labels = native(labels)
    if not labels.is_unique:
        raise InputError(
            f"The {kind} label {listing(labels[labels.duplicated()].unique())} is repeated. Make "
            "them unique."
        )
    places = locate(labels, wanted, circular)
    if (places < 0).any():
        unknown, advice = wanted[places < 0].unique(), ""
        if labels.dtype.kind == "f" and unknown.dtype.kind in "iuf":
            first = unknown[:1].to_numpy(float, na_value=np.nan)
            nearest = labels[_nearest(labels.to_numpy(float), first, circular)[0][0]]
            advice = f" Move each to the nearest of those, which for {unknown[0]} is {nearest}."
        raise InputError(
            f"Unknown {kind} {listing(unknown)}. The known ones are {listing(labels)}.{advice}"
        )
    return places


def is_counter(labels: NDArray[Any]) -> bool:
    """Say whether labels only number their items in order, from 0 or 1."""
    return bool(labels.dtype.kind in "iuf" and labels[0] in (0, 1) and (np.diff(labels) == 1).all())
