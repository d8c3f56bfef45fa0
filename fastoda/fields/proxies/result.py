"""Calibrated proxies, as observations of a field."""

from typing import Any, Self

import numpy as np

from ...base.errors import InputError, warn
from ..observed.stations import Rows
from ..observed.tables import Tabled
from ..patterns.basis import Basis
from ..sites.timeline import Timeline
from .reading import wanted_years

_SAME_YEARS, _OTHER_YEARS = 0.2, 1.25  # in SDs, how far two means of one field may differ
_LEAST_SHARED, _MOST_RATIO = 5, 1.5  # years; and of their SDs


class Proxies(Tabled):
    """What `calibrate_proxies` returns. Pass it to `fit_field` or `validate_field` as Y.

    Attributes
    ----------
    table : DataFrame
        A row for each year of each record that is used: `name`, `time`, `latitude`, `longitude`,
        and `value` in the field's units. `error_variance` is of that value's own error, and
        `offset_variance` of the error that the record has in all years. `time` is a categorical,
        so a year with no values is still a period.
    """

    def __init__(self, table: Any, report: Any, climate: Any) -> None:
        self.table, self._report = table, report
        self._climate = climate  # the field that they were calibrated on, as years × names

    def summary(self) -> Any:
        """Report on every record, whether it is used or not.

        Returns
        -------
        DataFrame
            Indexed by name. `overlap` counts the years shared with the training field, and
            `correlation` is over those. `carry_over` is the share of last year's value that is
            first taken from each. `a`, `b`, their standard errors and `noise_sd` are in the
            record's units, from the posterior of value = a + b × field + noise. `used` says whether
            the record gives any values, `years_used` how many, and `reason` why not.
        """
        return self._report.copy()

    def select(self, years: Any) -> Self:
        """Keep some years, with the same calibration.

        Parameters
        ----------
        years : slice, array_like, DataArray or DataFrame
            A slice of years that includes both ends, as ``slice(None, 1849)``; years or dates; or
            a field, whose own years are taken.

        Returns
        -------
        Proxies
        """
        time = self.table["time"].cat
        if isinstance(years, slice):
            if years.step is not None:
                raise InputError("A slice of years takes no step. Pass a range.")
            ends = zip((years.start, years.stop), time.categories[[0, -1]], strict=True)
            first, last = (own if end is None else wanted_years(end)[0] for end, own in ends)
            wanted = np.arange(first, last + 1)
        else:
            wanted = wanted_years(years)
        table = self.table.assign(time=time.set_categories(wanted)).dropna(subset="time")
        if table.empty:
            raise InputError(
                f"No record that is used has a value in those years. They run from "
                f"{time.categories[0]} to {time.categories[-1]}."
            )
        return type(self)(table.reset_index(drop=True), self._report, self._climate)

    def _compare(self, rows: Rows, basis: Basis) -> None:
        """Warn if the basis is of a field with another baseline, or other units."""
        if basis.mean is None or basis._sd is None or rows.records is None or not len(rows.values):
            return
        numbers, first = np.unique(rows.records.numbers, return_index=True)
        weights = rows.stations.weights[rows.numbers[first]]
        own = self._climate.reindex(columns=rows.records.names[numbers])
        gaps, limit = own - weights @ basis.mean, _OTHER_YEARS
        timeline = Timeline(len(own), own.index.rename("year"), "year")
        scores = basis._history and basis._history.scores_in(timeline)
        if scores is not None and (shared := np.isfinite(scores[:, 0]).sum()) >= _LEAST_SHARED:
            gaps, limit = gaps - scores @ (weights @ basis.patterns).T, _SAME_YEARS + shared**-0.5
        sd = abs(weights) @ basis._sd
        gap, ratio = (gaps.mean().abs() / sd).median(), (own.std() / sd).median()
        if gap > limit or abs(np.log(ratio)) > np.log(_MOST_RATIO):
            warn(
                "The proxies were calibrated on a field unlike the one that the basis was trained "
                f"on: at their places its mean differs by {gaps.mean().abs().median():.3g} "
                f"({gap:.2g} SDs), and its SD is {ratio:.2g} times as large. That passes for "
                "climate. Give both the same units and baseline, or use one field for both."
            )

    def __repr__(self) -> str:
        used, years = self._report["used"], self.table["time"].cat.categories
        return (
            f"Proxies({used.sum():,} of {len(used):,} records used, {len(self.table):,} values in "
            f"{len(years):,} years from {years[0]} to {years[-1]})"
        )
