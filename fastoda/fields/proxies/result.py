"""Calibrated proxies, as observations of a field."""

from typing import Any, Self

import numpy as np

from ...base.errors import InputError
from ..observed.tables import Tabled
from .reading import wanted_years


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

    def __init__(self, table: Any, report: Any) -> None:
        self.table, self._report = table, report

    def summary(self) -> Any:
        """Report on every record, whether it is used or not.

        Returns
        -------
        DataFrame
            Indexed by name. `overlap` counts the years shared with the training field, and
            `correlation` is over those. `a`, `b`, their standard errors and `noise_sd` are in the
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
        return type(self)(table.reset_index(drop=True), self._report)

    def __repr__(self) -> str:
        used, years = self._report["used"], self.table["time"].cat.categories
        return (
            f"Proxies({used.sum():,} of {len(used):,} records used, {len(self.table):,} values in "
            f"{len(years):,} years from {years[0]} to {years[-1]})"
        )
