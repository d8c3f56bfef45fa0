"""Read proxy records, and the training field at their places, as one value a year."""

import re
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...base.arguments import listing
from ...base.errors import InputError, warn
from ...compiler import Indices, Matrix, Vector
from ...inputs.checks.sentinels import find_codes
from ...inputs.containers.foreign import as_pandas, is_pandas, is_xarray
from ...inputs.containers.numbers import numeric_array
from ...runtime.threads import single_threaded_blas
from ..observed.columns import (
    full_times,
    name_column,
    time_column,
    with_index_columns,
    with_value_column,
)
from ..observed.stations import ROUNDED_PLACE, Stations, spelled_alike
from ..observed.yearly import yearly_means
from ..patterns.basis import Basis
from ..patterns.gaps import fill_training
from ..sites.axes import place_role
from ..sites.codes import screen_training
from ..sites.grid import describe_cell
from ..sites.reading import read_fields
from ..sites.sphere import interpolation, on_sphere, outside, place_columns, read_places
from ..sites.timeline import Timeline
from ..sites.years import Times, read_times

_AGE = re.compile(r"(?i)(.*[\W_])?(ages?|.*(bp|b2k))([\W_].*)?")
_MOST_YEARS = 100_000


class Series(NamedTuple):
    """Proxy records, side by side."""

    names: Any  # a pandas index
    degrees: Matrix  # records × latitude and longitude
    years: Indices  # those in which any record has a value, in order
    values: Matrix  # years × records, with NaN for gaps


def read_series(given: Any) -> Series:
    """Read a long table. A record's values within a calendar year are averaged, as a station's."""
    import pandas as pd

    table, name, time, place = _find_columns(given)
    values = numeric_array(table[["value"]], "table")[:, 0].astype(float)
    seen = ~np.isnan(values)
    if not seen.any():
        raise InputError("table has no values.")
    if (lost := table[[name, time]].isna().any(axis=1).to_numpy() & seen).any():
        raise InputError(f"Row {lost.argmax()} of table has no name or no time. Fill it in.")
    degrees = numeric_array(table[place], "table").astype(float)
    places = np.unique(np.nan_to_num(degrees), axis=0, return_inverse=True)[1].ravel()
    spelled = spelled_alike(table[name], places)[0].to_numpy(object)
    numbers, names = pd.factorize(np.where(table[name].isna(), None, spelled))
    names = pd.Index(names.tolist(), name="name", tupleize_cols=False)
    degrees = _places(degrees, numbers, names)
    table, numbers, values = table[seen], numbers[seen], values[seen]
    times = _read_times(full_times(table, time), f"Column {time!r} of table")
    rows = pd.DataFrame({"record": numbers, "name": names[numbers], "time": times.years}).assign(
        month=times.months,
        stamp=times.decimal,
        value=_without_codes(values, numbers, names, times.decimal),
    )
    if rows.duplicated(["record", "time"]).any():
        rows = yearly_means(rows)
    means = rows.set_index(["time", "record"])["value"].dropna().unstack().sort_index()
    means = means.reindex(columns=range(len(names)))
    return Series(names, degrees, means.index.to_numpy(), means.to_numpy(float))


def _find_columns(given: Any) -> tuple[Any, Any, Any, list[Any]]:
    """Return a table with a column "value", and its columns of names, times and places."""
    if not is_pandas(table := as_pandas(given), "DataFrame"):
        raise InputError(
            "table must be a DataFrame with columns name, time, latitude, longitude and value, "
            f"not {type(given).__name__}."
        )
    table = with_value_column(with_index_columns(table))
    found = {
        "name": "name" if "name" in table.columns else name_column(table),
        "time": time_column([name for name in table.columns if not _AGE.fullmatch(str(name))]),
        "latitude and longitude": place_columns(table),
    }
    if lacking := [role for role, column in found.items() if column is None]:
        raise InputError(
            "table needs the columns name, time (dates or years CE, and not ages), latitude, "
            f"longitude and value, and has no {lacking[0]} among {listing(table.columns, 10)}."
        )
    name, time, place = found.values()
    return table, name, time, list(place or ())


def _places(degrees: Matrix, numbers: Indices, names: Any) -> Matrix:
    """Return each record's place, which any of its rows may give."""
    points = on_sphere(degrees[:, 0], degrees[:, 1], "table")
    rows = np.flatnonzero(np.isfinite(degrees).all(axis=1) & (numbers >= 0))
    placed, first, own = np.unique(numbers[rows], return_index=True, return_inverse=True)
    moved = np.linalg.norm(points[rows] - points[rows[first]][own], axis=1) > ROUNDED_PLACE
    if moved.any():
        raise InputError(
            f"Record {listing(names[np.unique(numbers[rows[moved]])])} of table is at more than "
            "one place. Give each record a name of its own."
        )
    places = np.full((len(names), 2), np.nan)
    places[placed] = degrees[rows[first]]
    return places


def _without_codes(values: Vector, numbers: Indices, names: Any, times: Vector) -> Vector:
    """Judge each record on its own scale. A code would pass for a vast anomaly, so it is a gap."""
    if (rows := np.flatnonzero(np.isinf(values))).size:
        raise InputError(
            f"Record {listing(names[numbers[rows[:1]]])} is infinite in {times[rows[0]]:g}. "
            "Correct it, or make it NaN."
        )
    coded = {}
    ends = np.cumsum(np.bincount(numbers))
    for number, rows in enumerate(np.split(np.argsort(numbers, kind="stable"), ends[:-1])):
        for code in find_codes(values[rows]):
            if code.value != 9:  # a survey's code, and a fair count
                values[rows[code.rows]], coded[number] = np.nan, f"{code.value:.7g}"
    if coded:
        warn(
            f"Record {listing(names[[*coded]])} has {', '.join(dict.fromkeys(coded.values()))}, "
            "far from its other values, which is read as a code for a missing value. Make it NaN "
            "to say so."
        )
    return values


def _read_times(labels: Any, subject: str) -> Times:
    """Read a pandas index or column of years or dates."""
    times = read_times(labels)
    if times is None or not (np.abs(times.decimal) < _MOST_YEARS).all():
        for place in range(len(distinct := labels.drop_duplicates())):
            own = read_times(odd := distinct.take([place]))
            if own is None or abs(own.decimal[0]) >= _MOST_YEARS:
                raise InputError(f"{subject} must hold years or dates, but has {listing(odd)}.")
        raise InputError(f"{subject} is empty.")
    return times


def wanted_years(years: Any) -> Indices:
    """Read one or more years or dates, or those of a field, in order."""
    import pandas as pd

    if is_xarray(years) and years.ndim > 1:
        years = read_fields(years, "years")[2].dates
    elif is_pandas(years, "DataFrame"):
        years = years.index
    elif is_xarray(years) or not np.iterable(years) or isinstance(years, str):
        years = np.atleast_1d(years)
    if years is None or not len(years := list(years)):
        raise InputError("years is empty, or has no labels of time.")
    return np.unique(_read_times(pd.Index(years), "years").years)


def field_at(training: Any, local: Any, degrees: Matrix) -> tuple[Indices, Matrix, Any]:
    """Return the training years, the field in them at each place, and which places are off it."""
    if isinstance(training, Basis):
        raise InputError(
            "training must be the fields that the basis was made from, and not the Basis."
        )
    values, grid, timeline = read_fields(training, "training")
    years = _training_years(timeline)
    values = screen_training(values, partial(describe_cell, grid, timeline))[np.argsort(years)]
    if np.isinf(values).any() or np.isnan(values).all():
        raise InputError("training is infinite somewhere, or NaN everywhere. Correct it.")
    if local is None:
        roles = {place_role(name, own) for name, own in grid.coordinates().items()}
        if not roles >= {"latitude", "longitude"}:
            raise InputError(
                "training has no latitudes and longitudes. Pass local= a sites × 2 array of them."
            )
    seen = ~np.isnan(values)
    sites = read_places(True if local is None else local, grid, seen.any(axis=0))
    places = on_sphere(degrees[:, 0], degrees[:, 1], "table")
    off = np.isnan(degrees[:, 0])
    off[~off] = outside(sites, places[~off])
    field = np.full((len(years), len(places)), np.nan)
    if not off.all():
        stations = Stations(*interpolation(sites, places[~off]))
        with single_threaded_blas():
            anomalies, mean, _ = fill_training(values, sites)
        # Filled gaps may help to interpolate, but are no evidence at the nearest site.
        filled = (stations.weights @ (anomalies + mean).T).T
        field[:, ~off] = np.where(seen[:, stations.nearest_sites()], filled, np.nan)
    return np.sort(years), field, off


def _training_years(timeline: Timeline) -> Indices:
    labels = timeline.dates
    if labels is None or (labels.dtype.kind in "iu" and labels.name is None and 0 in labels[:1]):
        raise InputError(
            "training has no years to match with the proxies'. Give it a coordinate of time, or "
            "pass pandas.DataFrame(values, index=years) with local=."
        )
    years = _read_times(labels, "The time of training").years
    distinct, counts = np.unique(years, return_counts=True)
    if counts.max(initial=0) > 1:
        raise InputError(
            f"training has {counts.max()} periods in {distinct[counts.argmax()]}, and proxies are "
            "matched with it by year. Give it one field a year, such as the mean of the season "
            "that they record: training.groupby('time.year').mean()."
        )
    return years
