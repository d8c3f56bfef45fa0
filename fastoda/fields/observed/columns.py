"""Find the columns of a table that hold its times, its values and its stations' names."""

import re
from typing import Any

import numpy as np

from ...base.arguments import listing
from ...base.errors import InputError
from ...inputs.checks.spellings import folded
from ...inputs.containers.foreign import native_table
from ..sites.axes import names_time, place_role
from ..sites.reading import INDEX_NAME
from ..sites.sphere import place_columns
from ..sites.years import names_year, read_times

OFFSET_VARIANCE = "offset_variance"
VARIANCE_NAME = re.compile(r"(?i)((obs|measurement|error|err|noise)[ _]?)*var(iance)?")
SD_NAME = re.compile(r"(?i)((obs|measurement|error|err|noise)[ _]?)*(sd|std|sigma)")
DOUBTFUL_NAME = re.compile(r"(?i).*(err(?!a)|uncert|variance|sigma).*")
RECORD_NAME = re.compile(
    r"(station|stn|record|proxy|site|series|dataset|wmo)[ _.]?(name|id|code|no|number)"
    r"|station|stn|record|proxy|name|id|site"
)
_ROW_NAME = re.compile(r"id|record[ _.]?(id|no|number)?")
_PART_OF_YEAR = re.compile(r"(month|mon|mo|season|week|day|doy|hour)s?")
_NO_VALUE = re.compile(
    r"(.*[\W_])?(elev(ation)?|alt(itude)?|flags?|qc|quality|count|n|nobs|bnds|bounds)([\W_].*)?"
)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def plain(name: Any) -> str:
    """Return a column's name without case or spacing."""
    return folded(str(name))


def with_index_columns(table: Any) -> Any:
    """Make columns of the levels of a table's index that have names."""
    named = [name for name in table.index.names if name is not None and name not in table.columns]
    return native_table(table.reset_index(named) if named else table)


def is_error(name: Any) -> bool:
    """Say whether a column gives the values' known errors."""
    patterns = (VARIANCE_NAME, SD_NAME)
    return name == OFFSET_VARIANCE or any(each.fullmatch(plain(name)) for each in patterns)


def is_timed(name: Any) -> bool:
    """Say whether a column gives times, or a part of them."""
    return names_time(name) or names_year(name) or bool(_PART_OF_YEAR.fullmatch(plain(name)))


def time_column(names: Any) -> Any:
    """Return the name of the column that says most about when a row was, or None."""
    timed = [name for name in names if is_timed(name)]
    for pattern in ("time|period", "date(time)?", "(year|yr)s?", ".*(time|date|year|yr).*", ".*"):
        found = [name for name in timed if re.fullmatch(pattern, plain(name))]
        if len(found) > 1:
            raise InputError(f"The time could be any of {listing(found)}. Keep only one of those.")
        if found:
            return found[0]
    return None


def date_parts(table: Any, time: Any) -> list[Any]:
    """List the columns of months and days that go with a column of whole years."""
    months, days = (
        [name for name in table.columns if name != time and re.fullmatch(pattern, plain(name))]
        for pattern in ("months?|mon?", "days?")
    )
    years = read_times(table[time]) if months else None
    return months[:1] + days[:1] if years is not None and years.whole.all() else []


def full_times(table: Any, time: Any) -> Any:
    """Return an index of each row's time, with any month and day that have their own columns."""
    import pandas as pd

    if not (parts := date_parts(table, time)):
        return pd.Index(table[time])
    codes, given = pd.factorize(table[parts[0]], use_na_sentinel=False)
    named = [
        MONTHS.index(plain(each)[:3]) + 1 if plain(each)[:3] in MONTHS else each for each in given
    ]
    months = pd.to_numeric(pd.Series(named), errors="coerce").to_numpy(float)[codes]
    days = pd.to_numeric(table[parts[-1]], errors="coerce").to_numpy(float, na_value=np.nan)
    for name, numbers, most in zip(parts, (months, days), (12, 31), strict=False):
        if (wrong := ~np.isin(numbers, np.arange(1, most + 1))).any():
            raise InputError(
                f"Column {name!r} must run from 1 to {most}, but has "
                f"{listing(table[name][wrong].unique())}. Correct or remove those rows."
            )
    years = read_times(table[time])
    assert years is not None
    since = 12 * (years.years - 1970) + months.astype(np.int64) - 1
    if len(parts) == 1:
        return pd.PeriodIndex.from_ordinals(since, freq="M")
    starts, ends = ((since + more).astype("M8[M]").astype("M8[D]") for more in (0, 1))
    day = np.timedelta64(1, "D")  # a model's 30 February stays in its month
    return pd.Index(np.minimum(starts + (days.astype(int) - 1) * day, ends - day).astype("M8[s]"))


def may_be_value(name: Any) -> bool:
    """Say whether a name could be that of the observed quantity."""
    text = plain(name)
    others = (RECORD_NAME, _NO_VALUE, INDEX_NAME, DOUBTFUL_NAME, _PART_OF_YEAR)
    dated = is_timed(name) and text not in ("t", "summer", "winter")
    return not (
        dated or place_role(name) or is_error(name) or any(p.fullmatch(text) for p in others)
    )


def choose_value(names: Any, candidates: list[Any], value: Any, kind: str) -> Any:
    """Return the one column or variable that holds the observations."""
    if value is not None:
        if value not in list(names):
            raise InputError(f"value={value!r} is no {kind} among {listing(names, 10)}.")
        return value
    found = [name for name in names if plain(name) in ("value", "values")] or candidates
    if len(found) != 1:
        problem = f"could be any {kind} of" if found else f"are in no {kind} that is known, among"
        raise InputError(
            f"The observations {problem} {listing(found or names, 10)}. Name theirs 'value', or "
            "choose it with read_stations(…, value=)."
        )
    return found[0]


def with_value_column(table: Any, value: Any = None, others: Any = ()) -> Any:
    """Name a long table's column of observations "value". It is none of the `others`."""
    import pandas as pd

    def holds_numbers(column: Any) -> bool:
        if column.dtype.kind in "iufbmM":
            return column.dtype.kind in "iuf" and column.notna().any()
        # Numbers that were read as text are still meant, and are refused later with the reason.
        text = pd.Series(column.dropna().head(200), dtype=str)
        return bool(text.str.fullmatch(r"\s*[-+−]?[\d.,][\d.,eE+\- ]*").mean() > 0.5)

    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()]
        raise InputError(f"The table has two columns named {listing(twice)}. Keep one.")
    names = [name for name in table.columns if name not in others]
    candidates = [name for name in names if may_be_value(name) and holds_numbers(table[name])]
    if (chosen := choose_value(table.columns, candidates, value, "column")) == "value":
        return table
    return table.drop(columns="value", errors="ignore").rename(columns={chosen: "value"})


def name_column(table: Any) -> Any:
    """Return the column that best tells a table's stations apart, or None."""
    counts = {
        name: table[name].nunique()
        for name in table.columns
        if RECORD_NAME.fullmatch(plain(name)) and table[name].ndim == 1
    }
    for name, count in list(counts.items()):
        of_rows = _ROW_NAME.fullmatch(plain(name)) and count == len(table) > 1
        # Without a place, a site is the basis's, and may have several stations.
        of_basis = plain(name) == "site" and (
            len(counts) > 1 or table[name].dtype.kind in "iuf" or not place_columns(table)
        )
        if not count or of_basis or (of_rows and OFFSET_VARIANCE not in table.columns):
            del counts[name]
    return max(counts, key=lambda name: (counts[name], plain(name) == "name"), default=None)
