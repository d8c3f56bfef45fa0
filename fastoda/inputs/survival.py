"""Read times to an event, in any of their usual forms, and check that they can be."""

from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import Indices, Vector
from ..problem.names import Formula
from .containers.foreign import is_pandas
from .containers.labelled import as_table, row_labels
from .event_codes import check_event_name, could_be_events, read_events
from .vectors import read_vector

TIME_ROUNDING = 1e-11  # of a time; 0.1 + 0.2 is tied with 0.3
_APART = "Pass them apart, as time=table['time'], event=table['status'] == 1 and any entry=."


class Times(NamedTuple):
    """The arguments that describe follow-up, each still with any labels of its rows."""

    time: Any
    event: Any
    entry: Any
    in_days: bool  # whether they were timedeltas


def split_times(
    time: Any, event: Any, entry: Any, formula: Formula | None, carried: dict[str, Any]
) -> Times:
    """Take any event out of `time`, and turn timedeltas into days.

    `carried` has the values by row that a formula gave.
    """
    if (columns := _columns(time)) is not None:
        if event is not None:
            raise InputError(
                f"time has the columns {listing(columns)}, and event was passed too. Give one "
                "column of times with event, or both columns with no event."
            )
        time, event = _time_and_event(columns, structured=_is_structured(time))
    elif event is not None:
        table = as_table(event)
        names = [*table.columns] if is_pandas(table, "DataFrame") else [getattr(table, "name", "")]
        if len(names) == 1:
            check_event_name(table, names[0])
    elif formula and "event" in carried:
        for coding in formula.row_codings["event"]:
            name = coding.names[0].strip("`")
            if name in formula.columns_for("event"):
                check_event_name(carried["event"], name)
    else:
        raise InputError(
            "event is needed: True where time is that of the event, and False where it is that of "
            "censoring. In a formula, write Surv(time, event). If nothing is censored, pass "
            "event=True."
        )
    time, in_days = as_days(time, "time")
    entry, entry_in_days = as_days(entry, "entry")
    if (entry is not None or "entry" in carried) and in_days != entry_in_days:
        raise InputError(
            "Only one of time and entry holds timedeltas, so their units may differ. Give both as "
            "numbers in one unit, as table['time'].dt.days does."
        )
    return Times(time, event, entry, in_days)


def as_two_columns(y: Any) -> tuple[Any, bool]:
    """Return a y that holds both as a table of times and of 0 or 1, and whether it is in days."""
    import pandas as pd

    if _columns(y) is None:
        raise InputError(
            "y must hold both the event and the time, as scikit-survival's structured array or a "
            "table of two columns does."
        )
    given = split_times(y, None, None, None, {})
    time = read_vector(given.time, None, "time")
    if (time < 0).any():
        checked_times(time, None, np.arange(len(time)))
    columns = {"time": time, "event": read_events(given.event, len(time))}
    return pd.DataFrame(columns, row_labels(y)), given.in_days


def _is_structured(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.names is not None


def _columns(time: Any) -> dict[Any, Any] | None:
    """Return the columns by name, if there are several."""
    if _is_structured(time):
        columns = {name: time[name].ravel() for name in time.dtype.names}
    elif is_pandas(table := as_table(time), "DataFrame"):
        if not table.columns.is_unique:
            raise InputError(f"time has several columns of one name. {_APART}")
        columns = dict(table.items())
    else:
        listed = isinstance(table, list | tuple) and table and isinstance(table[0], list | tuple)
        array = np.array(table, object) if listed else table
        if getattr(array, "ndim", 1) != 2 or 1 in array.shape:
            return None
        columns = dict(enumerate(array.T))
    return columns if len(columns) > 1 else None


def _time_and_event(columns: dict[Any, Any], structured: bool) -> tuple[Any, Any]:
    if len(columns) != 2:
        raise InputError(f"time has {len(columns)} columns, not a time and an event. {_APART}")
    boolean = [name for name, values in columns.items() if values.dtype.kind == "b"]
    found = boolean or [name for name, values in columns.items() if could_be_events(values)]
    if len(found) != 1 or str(found[0]).casefold() in ("entry", "start", "tstart", "time"):
        raise InputError(
            f"time has the columns {listing(columns)}, and it is not clear that just one of them "
            f"is the event, as True and False or 1 and 0. {_APART}"
        )
    event = columns.pop(found[0])
    # In scikit-survival's y, True is the event even in a field named "cens".
    check_event_name(event, found[0], by_convention=structured and bool(boolean))
    return next(iter(columns.values())), event


def as_days(values: Any, argument: str) -> tuple[Any, bool]:
    """Turn any timedeltas into days, and say whether there were some."""
    import pandas as pd

    if values is None or isinstance(values, str):
        return values, False
    table = as_table(values)
    if is_pandas(table, "DataFrame") and table.shape[1] == 1:
        table = table.iloc[:, 0]
    if is_pandas(table, "Series"):
        column = table
    elif isinstance(table, list | tuple | timedelta | np.generic | np.ndarray | pd.Index):
        flat = np.asarray(table, None if hasattr(table, "dtype") else object).ravel()
        if flat.dtype.kind not in "bmMO":
            return values, False
        column = pd.Series(flat)
    else:
        return values, False
    column = column.infer_objects()
    if column.dtype.kind == "b":
        raise InputError(
            f"{argument} holds True and False, not times. The order is X, time, event, strata, "
            "entry: check that none are swapped."
        )
    if column.dtype.kind == "M":
        raise InputError(
            f"{argument} holds dates, but it must be the time since each row's own start. "
            "Subtract that, as in table['end'] - table['start']."
        )
    if column.dtype.kind != "m":
        return values, False
    days = (column / pd.Timedelta(days=1)).astype(float)
    if is_pandas(table, "Series"):
        return days, True
    return days.to_numpy().reshape(np.shape(table)), True


def checked_times(
    time: Vector, entry: Vector | None, rows: Indices
) -> tuple[Vector, Vector | None]:
    """Refuse impossible times, and tie those that differ only by rounding. `rows` number them."""
    for name, values in (("time", time), ("entry", entry)):
        if values is not None and (values < 0).any():
            raise InputError(
                f"{name} is negative in row {listing(rows[values < 0])}. Times run from the start "
                "of follow-up: correct those, or use NaN and missing='drop' if they are unknown."
            )
    if entry is None:
        return _tied(time), None
    time, entry = np.split(_tied(np.append(time, entry)), 2)
    if (entry >= time).any():
        raise InputError(
            f"entry is not before time in row {listing(rows[entry >= time])}, so that row is never "
            "at risk. Both run from one origin: time is when follow-up ends, not how long it "
            "lasts. For an event on the day of entry, add a part of a day to its time."
        )
    return time, entry


def _tied(values: Vector) -> Vector:
    distinct, places = np.unique(values, return_inverse=True)
    apart = np.diff(distinct, prepend=-np.inf) > TIME_ROUNDING * distinct
    return np.asarray(distinct[apart][apart.cumsum() - 1][places])


def read_curve_times(times: Any, in_days: bool) -> Vector:
    """Read the times at which curves are wanted, for a fit that may have had timedeltas."""
    times, given_in_days = as_days(times, "times")
    if given_in_days and not in_days:
        raise InputError(
            "times holds timedeltas, but the fit's times were numbers, whose unit it cannot know. "
            "Give numbers in that unit."
        )
    if not isinstance(times, str) and np.ndim(times) > 1:
        raise InputError("times must be one list of times, which serves all the rows.")
    vector = read_vector(times, None, "times")
    if not (vector >= 0).all():
        raise InputError("times must not be negative or missing.")
    return vector
