"""Check the periods of observations against those of the training fields, or of a fit."""

from typing import Any

import numpy as np

from ...base.arguments import listing
from ...base.errors import InputError, warn
from ..patterns.basis import Basis
from ..sites.grid import DatedGrid
from ..sites.timeline import Timeline
from ..sites.years import LAST_YEAR, names_year, read_times
from .columns import is_timed
from .stations import Rows, describe_station

NO_YEAR_ZERO = " If −1 is 1 BC, add 1 to the years before 1."
_APART = 0.6  # of the training fields' step: times that are closer belong to one period
_SEASONS = 4  # so many readings at most places are not likely to be from different instruments
_MOST_PERIODS = 10**6


def in_periods(truth: Rows, timeline: Timeline) -> Rows:
    """Put values in a fit's periods, and leave out those of any others."""
    places = timeline.match(truth.timeline, "truth")[truth.periods]
    if (lost := places < 0).any():
        names = truth.timeline.names(np.unique(truth.periods[lost]))
        problem = f"Unknown period {listing(names)} in truth"
        if lost.all():
            raise InputError(f"{problem}. The known ones are {listing(timeline.labels)}.")
        warn(
            f"{problem}: the fit has no such period, so {lost.sum():,} of the {len(lost):,} values "
            "are not scored. Leave them out to say so."
        )
    return truth._replace(periods=places, timeline=timeline).take(~lost)


def crowding(rows: Rows, basis: Basis) -> str | None:
    """Say so if there are periods that lie within one of the training fields'."""
    labels = rows.timeline.dates
    step = basis._grid.period_years if isinstance(basis._grid, DatedGrid) else None
    if labels is not None and labels.nlevels > 1:
        level = next(filter(names_year, labels.names), None)
        labels = None if level is None else labels.get_level_values(level)
    if not len(rows.periods) or (times := read_times(labels)) is None:
        return None
    reason = "the training fields have"
    if step is None:  # so only the records themselves can show that they are yearly
        decimal, series = times.decimal[rows.periods], rows.series().numbers
        order = np.lexsort((decimal, series))
        steps = np.diff(decimal[order])[np.diff(series[order]) == 0]
        if not steps.any() or steps[steps > 0].min() < _APART or times.whole.all():
            return None
        step, reason = 1.0, "each station has"
    order, annual = np.argsort(times.decimal), step > 0.9
    close = np.diff(times.decimal[order]) < _APART * min(step, 1.0)
    if not (close := close | (annual & (np.diff(times.years[order]) == 0))).any():
        return None
    first, second = rows.timeline.dates[order[close.argmax() :][:2]]
    if type(first) is not type(second) and str(first) == str(second).strip():
        return None  # which is warned of as two spellings
    pair = listing([first, second])
    if not annual:
        return (
            f"Y has the times {pair}, which are closer than those of the training fields, but "
            "each is a period of its own. Average within each period, and give it one label."
        )
    return (
        f"Y has the times {pair}, each as a period of its own, but {reason} one value a year. "
        "Pass read_stations(Y) to average each station by year, with months=(12, 1, 2) for winters."
    )


def warn_of_skipped(labels: Any) -> None:
    """Warn of the years, or months, that a long table's distinct times pass over."""
    times = read_times(labels)
    if times is None or len(labels) < 3 or times.decimal.max() >= LAST_YEAR + 1:
        return
    annual = len(np.unique(times.years)) == len(labels)
    keys = np.unique(times.years if annual else 12 * times.years + times.months - 1)
    if len(keys) < len(labels) or keys[-1] - keys[0] > _MOST_PERIODS:
        return
    skipped = np.setdiff1d(np.arange(keys[0], keys[-1], np.gcd.reduce(np.diff(keys))), keys)
    skipped = skipped if annual else skipped[np.isin(skipped % 12, keys % 12)]
    if skipped.size:
        names = skipped if annual else [f"{key // 12}-{key % 12 + 1:02}" for key in skipped]
        warn(
            f"Y has no row for {listing(names)}, so the fit has no such period. To keep them, "
            f"{'pass read_stations(Y), or ' * annual}make the times a categorical that has all "
            "the periods that you want." + NO_YEAR_ZERO * (annual and skipped.tolist() == [0])
        )


def warn_of_repeats(rows: Rows, table: Any, time: Any) -> None:
    """Warn if the rows of a long table look like parts of a period, and not separate readings."""
    import pandas as pd

    keys = [rows.periods, rows.numbers, rows.series().numbers]
    repeats = pd.Series(rows.values).groupby(keys).nunique()
    if not (repeats > 1).any():
        return
    finer = [
        name
        for name in table.columns
        if name != time and is_timed(name) and table[name].ndim == 1
        if (table[name].groupby(keys).nunique() > 1).any()
    ]
    if finer or rows.records is not None or repeats.median() >= _SEASONS:
        period, station, _ = repeats.idxmax()
        warn(
            f"Y has {repeats.max()} values of one station in period "
            f"{listing(rows.timeline.names(np.array([period])))}, at "
            f"{describe_station(rows.stations, station, rows.grid)}, and each counts as a separate "
            "reading of the whole period. If they are parts of a year, pass read_stations(Y) to "
            "average them. If they are different instruments, give each its own name."
        )
