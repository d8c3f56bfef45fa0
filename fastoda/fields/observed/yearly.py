"""Give each record one value a year."""

from functools import partial
from typing import Any

import numpy as np

from ...base.arguments import listing
from ...base.errors import InputError, warn
from ...compiler import Indices
from ..sites.codes import screen_observations
from ..sites.years import LAST_YEAR, Times, read_times
from .periods import NO_YEAR_ZERO

_LEAST_SHARE, _FULL_SHARE = 0.5, 0.99  # of the values that a record usually has in a year
_LEAST_FULL_YEARS = 10  # that have all of a record's months, and so set its cycle
_LONGEST_GAP = 1000  # years


def read_months(months: Any) -> Indices:
    """Read the months of a season, in their order."""
    given = np.atleast_1d(list(months) if isinstance(months, range) else months)
    valid = given.ndim == 1 and given.dtype.kind in "iu" and np.isin(given, range(1, 13)).all()
    if not valid or not given.size or (np.diff((given - given[0]) % 12) <= 0).any():
        raise InputError(
            f"months must be numbers from 1 to 12 in the season's order, as (12, 1, 2) are, not "
            f"{months!r}."
        )
    if 1 in given and 12 in given and len(given) < 12 and (np.diff(given) > 0).all():
        raise InputError(f"months={months!r} would split a winter. Begin with its first month.")
    return given


def by_year(table: Any, times: Times, months: Indices | None) -> Any:
    """Average a canonical table within each record and year."""
    import pandas as pd

    if times.decimal.max() >= LAST_YEAR + 1:
        raise InputError(
            f"The time {times.decimal.max():.10g} is no year. Give years, dates, or columns of "
            "year and month, or pass yearly=False."
        )
    keys = [name for name in ("name", "latitude", "longitude", "site") if name in table.columns]
    record = table.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    seen = table["value"].notna().to_numpy()
    # Among decimal months, 1850.0 is January.
    dated = (np.bincount(record, ~times.whole & seen) > 0)[record] | ~times.whole
    years, inside = times.years, np.ones(len(table), bool)
    if months is None:
        _warn_of_winters(times.take(seen), record[seen], dated[seen])
    else:
        inside = ~dated | np.isin(times.months, months)
        years = years + (dated & (times.months > months[-1]))
        if (lost := seen & ~np.isin(record, record[inside & seen])).any():
            warn(
                f"Record {listing(table['name'][lost].unique())} has no value in months "
                f"{listing(months, 12)}, and is left out. Whole years would be used as they are."
            )
    rows = table.assign(record=record, time=years, month=times.months, stamp=times.decimal)
    empty, rows = years[inside & ~seen], rows[inside & seen]
    if rows.duplicated(["record", "time"]).any():
        # A code for a gap would no longer be known once it is part of a mean.
        values = screen_observations(rows["value"].to_numpy(), None, partial(_where, rows))
        rows = yearly_means(rows.assign(value=values))
    if rows.empty:
        raise InputError("table has no values" + " in those months" * (months is not None) + ".")
    listed = read_times(table["time"].cat.categories) if table["time"].dtype == "category" else None
    if listed is not None and listed.whole.all():
        empty = np.union1d(empty, listed.years)
    every = _every_year(np.union1d(rows["time"], empty))
    return rows.assign(time=pd.Categorical(rows["time"], every))[table.columns]


def _warn_of_winters(times: Times, record: Indices, dated: Any) -> None:
    summer = (times.months > 4) & (times.months < 10)
    wintry = ~np.isin(record, record[summer])
    ends = np.isin(record, record[times.late])  # else they only mark the ends of their years
    if (wintry & times.late).any() and (~ends & ~dated | wintry & (times.months <= 4)).any():
        warn(
            "Some records have values late in the year and none in its middle, as winters do, but "
            "are put in calendar years. Pass months=(12, 1, 2), say, to count December with the "
            "next January, or months=range(1, 13) to keep calendar years."
        )


def _where(rows: Any, row: int) -> str:
    return f"in {rows['time'].iloc[row]} for {listing(rows['name'].iloc[[row]])}"


def yearly_means(rows: Any) -> Any:
    """Average `value` by `record` and `time`. Rows have a `name`, `month` and exact `stamp` too."""
    rows = rows.dropna(subset="value").drop_duplicates(["record", "stamp", "value"])
    if (twice := rows.duplicated(["record", "stamp"]).to_numpy()).any():
        warn(
            f"table has different values at one time, as {_where(rows, twice.argmax())}, and they "
            "are averaged. If they are different records, give each its own name."
        )
    groups = rows.groupby(["record", "time"])
    means = groups.first().assign(value=groups["value"].mean())
    if "error_variance" in rows.columns:
        known = groups["error_variance"].count() == groups.size()
        means["error_variance"] = (groups["error_variance"].mean() / groups.size()).where(known)
    # Part of a year would carry its season's bias, so the record's own cycle is allowed for.
    counts = rows.groupby(["record", "time", "month"]).size().unstack(fill_value=0)
    records = counts.index.get_level_values("record")
    # Years that lack a season may be the majority, and may have had another climate.
    full = ((counts > 0) == (counts.groupby("record").transform("max") > 0)).all(axis=1)
    model = full | (full.groupby("record").transform("sum") < _LEAST_FULL_YEARS)
    usual = counts[model].groupby("record").quantile(0.5, interpolation="higher")
    usual, typical = usual.loc[records].to_numpy(), rows[model.to_numpy()[groups.ngroup()]]
    cycle = typical.groupby(["record", "month"])["value"].mean().unstack(fill_value=0.0)
    cycle, counts = cycle.loc[records].to_numpy(), counts.to_numpy()
    total = usual.sum(axis=1).clip(1)
    share = np.where((usual > 0).sum(axis=1) > 1, np.minimum(counts, usual).sum(axis=1) / total, 1)
    short, lacking = share < _LEAST_SHARE, share < _FULL_SHARE
    bias = (counts * cycle).sum(axis=1) / counts.sum(axis=1) - (usual * cycle).sum(axis=1) / total
    means["value"] -= np.where(lacking, bias, 0.0)
    means = means.reset_index()
    for chosen, outcome in (
        (short, "have under half of their record's usual values, and are left out"),
        (lacking & ~short, "lack some values, and are corrected by their record's seasonal cycle"),
    ):
        if chosen.any():
            first = means[chosen].head(3)
            cases = ", ".join(map("{} in {}".format, first["name"], first["time"]))
            warn(f"{chosen.sum():,} yearly means {outcome}: {cases}{', …' * int(chosen.sum() > 3)}")
    return means[~short]


def _every_year(years: Indices) -> Indices:
    """Add the years between these, unless they keep to a longer step, such as a decade."""
    steps = np.diff(years)
    step = int(np.gcd.reduce(steps)) if len(steps) > 1 else 1
    if len(steps) and steps.max() > _LONGEST_GAP * step:
        before, after = years[steps.argmax() :][:2]
        warn(
            f"table has nothing between the years {before} and {after}. Check that both are meant."
        )
    if -1 in years and 1 in years and 0 not in years and step == 1:
        warn(f"table has no year 0, so that is a period with no data.{NO_YEAR_ZERO}")
    return np.arange(years[0], years[-1] + 1, step if step == steps.min(initial=2**62) else 1)
