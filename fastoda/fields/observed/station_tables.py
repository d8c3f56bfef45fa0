"""Bring stations, in any of the layouts that people keep them in, to one long table."""

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.arguments import flag, listing
from ...base.errors import InputError
from ...inputs.containers.foreign import as_pandas, is_dataset, is_pandas, is_xarray
from ...inputs.containers.numbers import numeric_array
from ..sites.labels import locate
from ..sites.reading import INDEX_NAME
from ..sites.sphere import on_sphere, place_columns
from ..sites.years import calendar_times, read_times
from .columns import (
    MONTHS,
    OFFSET_VARIANCE,
    RECORD_NAME,
    date_parts,
    full_times,
    is_error,
    name_column,
    plain,
    time_column,
    with_index_columns,
    with_value_column,
)
from .station_arrays import array_table, one_variable, time_of
from .stations import known_variances, record_names
from .yearly import by_year, read_months

if TYPE_CHECKING:
    import pandas as pd

_AGE = re.compile(r"(.*[\W_])?(ages?|bp|b2k|bce?)([\W_].*)?")
_MONTH = re.compile(f"({'|'.join(MONTHS)})(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?")


def read_stations(
    table: Any,
    places: Any = None,
    *,
    value: Any = None,
    months: Iterable[int] | int | None = None,
    yearly: bool = True,
) -> "pd.DataFrame":
    """Make a long table, with one value for each station and year, from another layout.

    Parameters
    ----------
    table : DataFrame, DataArray or Dataset
        A long table; a wide one of times × stations, of stations × years, or with a column for
        each month; or CF time series. Times are years, decimal years, dates of any calendar, ISO
        text, or columns of year and month.
    places : DataFrame, dict or array_like of shape (stations, 2), optional
        Each station's latitude and longitude, if `table` has none, and any known error. They are
        matched by name, or else with a wide table's columns in order. With no places at all, the
        names must be sites of the basis.
    value : str, optional
        The column or variable of the observations, if several could be.
    months : int or sequence of int, optional
        The season to average, in order. ``(12, 1, 2)`` is a winter, and has its January's year.
        By default all of the calendar year. A record of whole years is used as it is.
    yearly : bool, default True
        False keeps the times as they are, as for a monthly field.

    Returns
    -------
    DataFrame
        With columns `name`, `time`, `latitude` and `longitude` (or `site`), `value`, and any
        `error_variance`. `time` is a categorical that includes the years with no data.

    Examples
    --------
    >>> wide = {"year": [1850, 1851, 1853], "Oslo": [5.1, 5.9, 4.8], "Bern": [8.0, None, 7.7]}
    >>> table = read_stations(wide, {"Oslo": (59.9, 10.7), "Bern": (46.9, 7.4)})
    >>> len(table), table["time"].cat.categories.tolist()
    (5, [1850, 1851, 1852, 1853])
    """
    import pandas as pd

    if not flag(yearly, "yearly") and months is not None:
        raise InputError("months chooses the season of yearly means, so it needs yearly=True.")
    season = None if months is None else read_months(months)
    table, stations = _as_long(table, value)
    if places is not None:
        table = _with_places(table, places, stations)
    table = _canonical(table)
    if not yearly:
        table = table.assign(time=pd.Categorical(table["time"])).dropna(subset="value")
    elif (times := read_times(table["time"])) is not None:
        table = by_year(table, times, season)
    else:
        unread = [each for each in table["time"].unique() if read_times(pd.Index([each])) is None]
        raise InputError(
            f"The time {listing(unread, 3)} is no year, nor a date such as 1850-07-01. Convert "
            "the times, as with pandas.to_datetime and their format, or pass yearly=False."
        )
    return table.sort_values("time", kind="stable", ignore_index=True)


def _as_long(given: Any, value: Any) -> tuple[Any, Any]:
    """Return a table with columns `time` and `value`, and a wide one's stations in their order."""
    import pandas as pd

    if is_dataset(given):
        given = one_variable(given, value)
    if is_xarray(given):
        if time_of(given, "table") not in given.coords:
            raise InputError("table has no coordinate of time. Assign one.")
        table = array_table(given, "table")
        return table, pd.Index(table["name"].unique()) if "name" in table.columns else None
    table = as_pandas(given)
    table = table.to_frame() if is_pandas(table, "Series") else table
    if not is_pandas(table, "DataFrame"):
        raise InputError(
            f"table must be a DataFrame, DataArray or Dataset, not {type(given).__name__}."
        )
    if table.columns.nlevels > 1:
        return columns_as_rows(table, full_times(*_dated(pd.DataFrame(index=table.index)))), None
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()]
        raise InputError(f"table has two columns named {listing(twice)}. Rename or drop one.")
    table = with_index_columns(table)
    labels = [name for name in table.columns if RECORD_NAME.fullmatch(plain(name))]
    long = labels or place_columns(table) or value is not None or "value" in table.columns
    years = [name for name in table.columns if re.fullmatch(r"-?\d{1,4}(\.0)?", plain(name))]
    by_month = [name for name in table.columns if _MONTH.fullmatch(plain(name))]
    if long and len(years) > 1 and time_column(table.columns) is None:
        table = table if labels else table.assign(name=table.index)
        table = table.melt(table.columns.drop(years), years, "time")
    elif long and value is None and len(by_month) > 2:
        table = table.melt(table.columns.drop(by_month), by_month, "month")
    table, time = _dated(table, bool(long))
    dated = [time, *date_parts(table, time)]
    if long:
        table = with_value_column(table, value, dated)
        return table.drop(columns=dated).assign(time=full_times(table, time)), None
    counters = [name for name in table.columns if INDEX_NAME.fullmatch(plain(name))]
    wide = table.drop(columns=dated + counters)
    return columns_as_rows(wide.rename_axis(columns="name"), full_times(table, time)), wide.columns


def _dated(table: Any, long: bool = False) -> tuple[Any, Any]:
    """Return the rows that have a time, and the name of its column."""
    import pandas as pd

    table = with_index_columns(table)
    if (time := time_column(table.columns)) is None:
        index = table.index
        if is_pandas(index, "RangeIndex") and "Unnamed: 0" in table.columns:
            index = pd.Index(table["Unnamed: 0"])  # where a file's unnamed index is read to
        # Whole numbers on a long table are what is left of a count of its rows.
        if calendar_times(index) is None or (long and index.dtype.kind in "iu"):
            raise InputError(
                f"table has no times among {listing(table.columns, 10)}. Name their column, or "
                "the index, 'time' or 'year'."
            )
        table, time = table.assign(time=index), "time"
    if _AGE.fullmatch(plain(time)):
        raise InputError(
            f"Column {time!r} counts backwards. Give a column 'year' instead: 1950 less an age BP."
        )
    if (lost := table[time].isna().to_numpy()).any():
        filled = lost & table.select_dtypes("number").notna().any(axis=1).to_numpy()
        if filled.any():
            raise InputError(
                f"Row {filled.argmax()} of table has no time. Fill it in or remove it."
            )
    return table[~lost], time


def columns_as_rows(wide: Any, times: Any) -> Any:
    """Return a row for each cell, with a column for each level of the columns' labels."""
    rows, columns = np.divmod(np.arange(wide.size), max(wide.shape[1], 1))
    table = wide.columns.to_frame(index=False).iloc[columns].reset_index(drop=True)
    return table.assign(time=times[rows], value=numeric_array(wide, "table").ravel())


def _with_places(table: Any, places: Any, stations: Any) -> Any:
    """Add each row's place, and any errors that are given with the places."""
    import pandas as pd

    if place_columns(table):
        raise InputError("table has latitudes and longitudes of its own, so leave out places.")
    places = _read_places(places)
    own = [name for name in table.columns if RECORD_NAME.fullmatch(plain(name))]
    if not own:
        raise InputError("table has no column of names by which to find its places. Add 'name'.")
    wanted = [name for name in places.columns if is_error(name) and name not in table.columns]
    wanted += place_columns(places) or []
    keys = [pd.Index(places[name]) for name in places.columns if name not in wanted]
    counted = places.index.equals(pd.RangeIndex(len(places)))
    if not counted or (stations is not None and stations.equals(places.index)):
        keys.append(places.index)
    seen, best = table["value"].notna().to_numpy(), None
    for name in own:
        codes, names = pd.factorize(table[name])
        for key in keys:
            first = np.flatnonzero(~key.duplicated())
            found = np.append(np.append(first, -1)[locate(key[first], names)], -1)[codes]
            if best is None or (found >= 0).sum() > (best[0] >= 0).sum():
                best = found, name, key
    named = not counted or any(
        key.dtype.kind == "O" or RECORD_NAME.fullmatch(plain(key.name)) for key in keys
    )
    if best is not None and (named or (best[0] >= 0).all()):
        found, name, key = best
        distinct = places[wanted].set_axis(key).reset_index(names="key").drop_duplicates()["key"]
        if len(twice := distinct[distinct.duplicated() & distinct.isin(key[found[found >= 0]])]):
            raise InputError(f"places lists {listing(twice.unique())} at two places. Keep one.")
    elif stations is not None and len(stations) == len(places):
        found, name = stations.get_indexer(table["name"]), "name"
    else:
        raise InputError(
            "places needs a column of names, or a row for each column of a wide table, in order."
        )
    if (lost := (found < 0) & seen).any():
        raise InputError(
            f"places has no station {listing(table[name][lost].unique())}. Add it, or drop it "
            "from table."
        )
    return table.assign(**{str(each): places[each].to_numpy()[found] for each in wanted})


def _read_places(places: Any) -> Any:
    """Return a table that has latitudes and longitudes."""
    import pandas as pd

    if isinstance(places, Mapping) and not place_columns(pd.DataFrame(columns=list(places))):
        places = pd.DataFrame.from_dict(dict(places), orient="index")
    places = as_pandas(places)
    if not is_pandas(places, "DataFrame"):
        places = pd.DataFrame(np.atleast_2d(numeric_array(places, "places")))
    if not place_columns(places) and place_columns(places.T):
        places = places.T.infer_objects()
    if places.columns.tolist() == [0, 1]:
        places = places.set_axis(["latitude", "longitude"], axis=1)
    if not place_columns(places):
        raise InputError(
            f"places needs columns latitude and longitude, but has {listing(places.columns)}."
        )
    return places


def _canonical(table: Any) -> Any:
    """Keep the columns that a fit reads, under their own names."""
    import pandas as pd

    values = numeric_array(table["value"], "The value column of table").astype(float)
    if np.isnan(values).all():
        raise InputError("table has no values.")
    where: dict[str, Any] = {}
    if place := place_columns(table):
        degrees = numeric_array(table[place], "table").astype(float)
        if (lost := ~np.isfinite(degrees).all(axis=1) & ~np.isnan(values)).any():
            name = name_column(table)
            subject = (
                f"Row {lost.argmax()}" if name is None else listing(table[name][lost].unique())
            )
            raise InputError(f"{subject} has no latitude or longitude. Fill it in or remove it.")
        degrees[np.isnan(values)] = np.nan_to_num(degrees[np.isnan(values)]).clip(-90, 90)
        on_sphere(degrees[:, 0], degrees[:, 1], "table")
        where = {"latitude": degrees[:, 0], "longitude": degrees[:, 1]}
    else:
        sites = [name for name in table.columns if plain(name) == "site"] or [name_column(table)]
        if sites == [None]:
            raise InputError(
                "table needs columns latitude and longitude, or one of names, but has "
                f"{listing(table.columns, 10)}."
            )
        where = {"site": table[sites[0]].to_numpy()}
    spots = pd.DataFrame(where)
    numbers = spots.groupby(list(where), sort=False, dropna=False).ngroup().to_numpy()
    first = spots.drop_duplicates().itertuples(index=False)
    unnamed = pd.Index([each[0] if len(each) == 1 else "{}, {}".format(*each) for each in first])
    names = record_names(table, numbers, unnamed)
    columns = {"name": unnamed[numbers] if names is None else names, "time": table["time"].array}
    columns |= where | {"value": values}
    if (variances := known_variances(table, "table")) is not None:
        columns["error_variance"] = variances
    if OFFSET_VARIANCE in table.columns:
        columns[OFFSET_VARIANCE] = table[OFFSET_VARIANCE].to_numpy()
    return pd.DataFrame(columns)
