"""The labels of a field's periods, and how those of another argument are found among them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.arguments import listing
from ...base.errors import InputError, warn
from ...compiler import Indices
from ...inputs.containers.foreign import is_pandas, native
from ...storage.layouts import stored
from .labels import as_index, find_labels, locate
from .years import calendar_times, read_times

_SAME_SEASON = 0.06  # years between two stamps of one month
_HALF_YEAR = 0.55  # and a little more, as from 1 January to the middle of July


@stored("length labels dim")
@dataclass(frozen=True, eq=False)
class Timeline:
    """The periods' labels, if they have any."""

    length: int
    labels: Any = None
    dim: str = "period"

    @property
    def dates(self) -> Any:
        """The labels that say most about when the periods were."""
        return self.labels

    def names(self, places: Indices) -> list[Any]:
        """Name some periods, for a message."""
        return list(places.tolist() if self.labels is None else self.labels[places])

    def find(self, periods: Any) -> Indices:
        """Find periods by label or year, or by position if there are no labels; None means all."""
        if periods is None:
            return np.arange(self.length)
        if isinstance(periods, slice) and (within := self._between_years(periods)) is not None:
            return within
        try:
            return find_labels(self.labels, self.length, periods, "period")
        except InputError:
            if self.labels is None or not self.labels.is_unique:
                raise
            places = self._locate(as_index(periods), "periods")
            if (places < 0).any():
                raise
            return places

    def match(self, other: "Timeline", argument: str) -> Indices:
        """Find each period of another timeline, with -1 for any that this one lacks."""
        if self.labels is None or other.labels is None:
            if other.length != self.length:
                raise InputError(
                    f"{argument} has {other.length:,} periods, and the fit has {self.length:,}."
                )
            return np.arange(self.length)
        # Rows that are only numbered from 0 would overlap other labels by chance.
        numbered = any(
            is_pandas(each, "RangeIndex") and each.start == 0 and each.name is None
            for each in (self.labels, other.labels)
        )
        encoded = [isinstance(each, EncodedTimeline) for each in (self, other)]
        if not self.labels.is_unique or (numbered and not any(encoded)):
            return find_labels(self.labels, self.length, other.labels, "period")
        if all(encoded):  # whose units may differ
            return Timeline(self.length, self.dates)._locate(other.dates, argument)
        places = self._locate(other.dates, argument)
        if encoded[1] and (places < 0).all():
            return locate(self.labels, other.labels)
        return places

    def _between_years(self, span: slice) -> Indices | None:
        """Slice dates by whole numbers that are too large to be positions."""
        ends = [end for end in (span.start, span.stop) if end is not None]
        if self.labels is None or self.dates.dtype.kind in "iuf" or not ends:
            return None
        if not all(isinstance(end, int | np.integer) and end > self.length for end in ends):
            return None
        times = calendar_times(self.dates)
        if times is None or (span.start is None and span.stop < times.years.min()):
            return None
        inside = (times.years >= (span.start or -np.inf)) & (times.years <= (span.stop or np.inf))
        return np.flatnonzero(inside)[:: span.step]

    def _locate(self, wanted: Any, argument: str) -> Indices:
        """Find labels as they are, or else by their years if these periods have one in each."""
        places = locate(native(self.labels), wanted)
        if (places >= 0).all():
            return places
        known, given = read_times(self.dates), read_times(wanted)
        if known is None or given is None:
            return places
        if calendar_times(self.dates) is None and (self.dates.dtype.kind in "iuf") == (
            wanted.dtype.kind in "iuf"
        ):
            return places
        annual = len(np.unique(known.years)) == self.length
        if not annual and given.whole.all() and np.isin(given.years, known.years).any():
            raise InputError(
                f"{argument} has whole years, such as {wanted[0]}, but the fit has several periods "
                f"in a year: {listing(self.labels, 3)}. Use those labels."
            )
        # Months match whichever of their days stands for them.
        own, keys = (
            each.years if annual else 12 * each.years + each.months for each in (known, given)
        )
        if len(np.unique(own)) < self.length:
            return places
        order = np.argsort(own)
        found = order[own[order].searchsorted(keys).clip(max=self.length - 1)]
        found[own[found] != keys] = -1
        shared = np.flatnonzero(found >= 0)
        distinct = shared[np.unique(given.decimal[shared], return_index=True)[1]]
        if (twice := np.flatnonzero(np.diff(found[distinct]) == 0)).size:
            raise InputError(
                f"{argument} has {listing(wanted[distinct[twice[0] :][:2]])}, which both fall in "
                f"the fit's period {self.labels[found[distinct[twice[0]]]]}. Give one time for "
                "each period; read_stations makes yearly means."
            )
        mine, theirs = known.take(found[shared]), given.take(shared)
        apart = np.where(mine.whole | theirs.whole, 0, np.abs(mine.decimal - theirs.decimal))
        winter = (mine.whole & theirs.late) | (mine.late & theirs.whole)
        if annual and (doubtful := shared[winter | (apart > _SAME_SEASON)]).size:
            pair = f"{wanted[doubtful[0]]} and the fit's period {self.labels[found[doubtful[0]]]}"
            remedy = "Give both the same labels, or the same whole years."
            if apart.max() > _HALF_YEAR:
                raise InputError(
                    f"In {argument}, {pair} are in one calendar year, but so far apart that they "
                    f"may be different winters. {remedy}"
                )
            warn(
                f"{argument} is matched with the fit by calendar year, as are {pair}. That is "
                f"wrong if they are different seasons, or winters a year apart. {remedy}"
            )
        return found

    def take(self, places: Indices) -> "Timeline":
        """Keep some periods."""
        return Timeline(len(places), None if self.labels is None else self.labels[places], self.dim)


@stored("length labels dim decoded")
@dataclass(frozen=True, eq=False)
class EncodedTimeline(Timeline):
    """Periods with labels such as days since 1850, which outputs keep as they were given."""

    decoded: Any = None

    @property
    def dates(self) -> Any:
        """What the labels stand for."""
        return self.decoded
