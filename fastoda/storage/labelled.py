"""The stored forms of the labels that pandas, xarray and cftime put on sites and periods."""

import datetime
import sys
import zoneinfo
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..base.limits import LENGTH
from ..runtime.extras import require
from .claims import require_room

_CALENDAR_PARTS = ("year", "month", "day", "hour", "minute", "second", "microsecond")


def describe_labelled(value: Any) -> tuple[str, dict[str, Any]] | None:
    """Return a type of `LABELLED_TYPES` and its arguments, without importing any library."""
    pd, xr, cftime = map(sys.modules.get, ("pandas", "xarray", "cftime"))
    if cftime and isinstance(value, cftime.datetime):
        parts = [getattr(value, part) for part in _CALENDAR_PARTS]
        return "model time", {
            "parts": parts,
            "calendar": value.calendar,
            "has_year_zero": value.has_year_zero,
        }
    if xr and isinstance(value, xr.Variable):
        stacked = isinstance(value, xr.IndexVariable) and value.level_names
        plain = isinstance(value.dtype, np.dtype) and not stacked
        data = value.to_numpy() if plain else value.to_index()
        return "variable", {"dims": value.dims, "data": data, "attrs": value.attrs}
    if not pd:
        return None
    if value is pd.NA:
        return "NA", {}
    if value is pd.NaT or isinstance(value, pd.Timestamp | pd.Timedelta | pd.Period | pd.Interval):
        return "label", {"index": pd.Index([value])}
    if isinstance(value, pd.Series):
        return "series", {"values": pd.Index(value), "index": value.index}
    if isinstance(value, pd.api.extensions.ExtensionArray):  # as `.values` is, for text in pandas 3
        return "pandas array", {"index": pd.Index(pd.Series(value, dtype=value.dtype))}
    return _describe_index(pd, value) if isinstance(value, pd.Index) else None


def _describe_index(pd: Any, index: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(index, pd.MultiIndex):
        return "multi index", {"levels": [*map(index.get_level_values, range(index.nlevels))]}
    if isinstance(index, pd.RangeIndex):
        kind, fields = "range", {"start": index.start, "stop": index.stop, "step": index.step}
    elif isinstance(index, pd.CategoricalIndex):
        kind = "categorical"
        fields = {"codes": index.codes, "categories": index.categories, "ordered": index.ordered}
    elif isinstance(index, pd.DatetimeIndex):
        kind, utc = "datetime", index.tz_convert(None) if index.tz else index
        fields = {"utc": utc.to_numpy(), "zone": _zone(index.tz), "freq": index.freqstr}
    elif isinstance(index, pd.TimedeltaIndex):
        kind, fields = "timedelta", {"values": index.to_numpy(), "freq": index.freqstr}
    elif isinstance(index, pd.PeriodIndex):
        kind, fields = "period", {"ordinals": index.asi8, "freq": index.freqstr}
    elif isinstance(index, pd.IntervalIndex):
        kind = "interval"
        fields = {"left": index.left, "right": index.right, "closed": index.closed}
    elif type(index).__name__ == "CFTimeIndex":
        kind, fields = "model time", {"times": list(index)}
    else:
        plain = isinstance(index.dtype, np.dtype)
        kind = "plain"
        fields = {"values": index.to_numpy(None if plain else object), "dtype": str(index.dtype)}
    return f"{kind} index", {**fields, "name": index.name}


def _pandas() -> Any:
    import pandas as pd

    return pd


def _xarray() -> Any:
    return require("xarray", "Loading a fit on an xarray grid")


def _zone(zone: Any) -> str | float | None:
    """Return a zone's IANA name, or else its offset in seconds. Failing both, times go in UTC."""
    if zone is None:
        return None
    # zoneinfo, pytz and dateutil each keep the name in a place of their own.
    name = (
        getattr(zone, "key", None) or getattr(zone, "zone", None) or getattr(zone, "_filename", "")
    )
    with suppress(LookupError, ValueError, OSError):
        return zoneinfo.ZoneInfo(name.rpartition("zoneinfo/")[2]).key
    return (zone.utcoffset(None) or datetime.timedelta()).total_seconds()


def _with_freq(index: Any, freq: str | None) -> Any:
    """Restore the frequency if pandas can still read it; the labels are whole without it."""
    with suppress(ValueError, TypeError):
        return type(index)(index, freq=freq)
    return index


def _datetime_index(utc: Any, zone: str | float | None, freq: str | None, name: Any) -> Any:
    index = _pandas().DatetimeIndex(utc, name=name)
    if zone is not None:
        own = zone if isinstance(zone, str) else datetime.timezone(datetime.timedelta(seconds=zone))
        index = index.tz_localize("UTC").tz_convert(own)
    return _with_freq(index, freq)


def _range_index(start: int, stop: int, step: int, name: Any) -> Any:
    length = -((start - stop) // step)
    LENGTH.check(length, "A stored range of labels")
    require_room(8 * length, f"A stored range of {length:,} labels")
    return _pandas().RangeIndex(start, stop, step, name=name)


def _plain_index(values: Any, dtype: str, name: Any) -> Any:
    itemsize = getattr(_pandas().api.types.pandas_dtype(dtype), "itemsize", 8)
    if isinstance(itemsize, int):  # text of a fixed width can claim any
        require_room(itemsize * len(values), f"A stored index of {dtype}")
    return _pandas().Index(values, dtype=dtype, name=name, tupleize_cols=False)


def _model_time(parts: list[int], calendar: str, has_year_zero: bool) -> Any:
    cftime = require("cftime", "Loading a fit on a model calendar")
    # Unlike the constructor, this gives the calendar's own class, which xarray compares by.
    start = cftime.num2date(0, "days since 2000-01-01", calendar, has_year_zero=has_year_zero)
    return start.replace(**dict(zip(_CALENDAR_PARTS, parts, strict=True)))


LABELLED_TYPES: dict[str, Callable[..., Any]] = {
    "NA": lambda: _pandas().NA,
    "categorical index": lambda name, **fields: _pandas().CategoricalIndex(
        _pandas().Categorical.from_codes(**fields), name=name
    ),
    "datetime index": _datetime_index,
    "interval index": lambda **fields: _pandas().IntervalIndex.from_arrays(**fields),
    "label": lambda index: index[0],
    "model time": _model_time,
    "model time index": lambda times, name: _xarray().CFTimeIndex(times, name=name),
    "multi index": lambda levels: _pandas().MultiIndex.from_arrays(levels),
    "pandas array": lambda index: index.array.copy(),
    "period index": lambda **fields: _pandas().PeriodIndex.from_ordinals(**fields),
    "plain index": _plain_index,
    "range index": _range_index,
    "series": lambda values, index: _pandas().Series(values, index),
    "timedelta index": lambda values, freq, name: _with_freq(
        _pandas().TimedeltaIndex(values, name=name), freq
    ),
    "variable": lambda **fields: _xarray().Variable(**fields),
}
