"""Read the labels of periods as years, whether they are numbers, dates or text."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiler import Indices, Vector

LAST_YEAR = 9999  # larger numbers are something else, such as 185001 for a month
_FIRST_PLAIN_YEAR = 100  # numbers that stay below this may only count the periods
_YEAR_NAME = re.compile(r"(?i)(.*[\W_])?(year|yr)s?([\W_].*)?")
_DATE = re.compile(r"([-+]?\d{3,6})([-/])(\d\d?)(?:\2(\d\d?)(?:[T ](\d\d?)(?::(\d\d).*)?)?)?")
_WINTER = re.compile(r"(\d{4})[-/–](\d\d|\d{4})")
_ROUNDED_MONTH = 0.05  # as 1850.08 stands for the start of February
_ROUNDED_YEAR = 1e-6


class Times(NamedTuple):
    """Points in time. Years are astronomical, so that 0 comes between −1 and 1."""

    decimal: Vector  # in which all months are equally long, whatever the calendar
    months: Indices  # from 1 to 12
    whole: NDArray[np.bool_]  # whether each names a year, and no time within it

    @property
    def years(self) -> Indices:
        """The calendar year of each."""
        return np.floor(self.decimal).astype(np.int64)

    @property
    def late(self) -> NDArray[np.bool_]:
        """Which may begin a winter. The last days of December only mark the end of their year."""
        return (self.months >= 10) & (self.decimal % 1 < 1 - 2.5 / 372)

    def take(self, chosen: Any) -> "Times":
        """Keep some."""
        return Times(*(part[chosen] for part in self))


def read_times(labels: Any) -> Times | None:
    """Read a pandas index or column, or return None unless all its labels are times."""
    if labels is None or getattr(labels, "nlevels", 1) > 1:
        return None
    import pandas as pd

    codes, distinct = pd.factorize(labels)
    if not len(codes) or (codes < 0).any():
        return None
    if hasattr(distinct, "categories"):
        distinct = distinct.astype(distinct.categories.dtype)
    parts = [_read_time(label) for label in _winters(distinct) or distinct]
    if None in parts:
        return None
    return Times(*map(np.array, zip(*filter(None, parts), strict=True))).take(codes)


def _winters(labels: Any) -> list[int] | None:
    """Read labels that are all like 1850/51 as the years of their Januaries."""
    years = []
    for label in labels:
        span = _WINTER.fullmatch(label.strip()) if isinstance(label, str) else None
        if span is None or not str(int(span[1]) + 1).endswith(span[2]):
            return None
        years.append(int(span[1]) + 1)
    # One such as 1901-02 may be a month.
    return years if len(years) > 1 or not 1 <= years[0] % 100 <= 12 else None


def _read_time(label: Any) -> tuple[float, int, bool] | None:
    if isinstance(label, str):
        text = label.strip().replace("−", "-")
        if date := _DATE.fullmatch(text):
            year, month, day, hour, minute = (int(each or 0) for each in date.group(1, 3, 4, 5, 6))
            valid = 1 <= month <= 12 and day <= 31
            return _date(year, month, day or 1, hour + minute / 60) if valid else None
        try:
            label = float(text)
        except ValueError:
            return None
    if isinstance(label, int | float | np.integer | np.floating):
        if isinstance(label, bool) or not abs(label := float(label)) < 1e15:
            return None
        number = float(round(label) if abs(label - round(label)) < _ROUNDED_YEAR else label)
        return number, min(int(number % 1 * 12 + _ROUNDED_MONTH), 11) + 1, number % 1 == 0
    if isinstance(label, np.datetime64):
        return _read_time(str(label))
    if hasattr(label, "freqstr"):  # a pandas Period, which stands for its middle
        if label.freqstr.startswith("Y"):
            return float(label.year), 1, True
        if label.freqstr.startswith("Q"):
            label = label.asfreq("M", "start") + 1
        return _date(label.year, label.month, 15 if label.freqstr == "M" else label.day, label.hour)
    if not hasattr(label, "timetuple"):
        return None
    year = label.year + (label.year < 0 and not getattr(label, "has_year_zero", True))
    hours = getattr(label, "hour", 0) + getattr(label, "minute", 0) / 60
    return _date(year, label.month, label.day, hours)


def _date(year: int, month: int, day: int, hours: float) -> tuple[float, int, bool]:
    return year + (month - 1 + (day - 1 + hours / 24) / 31) / 12, month, False


def names_year(name: Any) -> bool:
    """Say whether a name is one that people give to years."""
    return bool(_YEAR_NAME.fullmatch(str(name).strip()))


def calendar_times(labels: Any) -> Times | None:
    """Do as `read_times` does, but not for numbers that may only count the periods."""
    times = read_times(labels)
    if times is None or times.decimal.max() >= LAST_YEAR + 1:
        return None
    if not times.whole.all() or names_year(labels.name):
        return times
    first, last = times.decimal.min(), times.decimal.max()
    counts = first in (0, 1) or (first > 0 and last < _FIRST_PLAIN_YEAR)
    return None if counts else times


def usual_step(times: Times | None) -> float | None:
    """Return the years from one period to the next, as they mostly are."""
    steps = () if times is None else np.diff(np.unique(times.decimal))
    return float(np.median(steps)) if len(steps) else None
