"""Read single observations from a table of any form, and screen them."""

from typing import Any

import numpy as np

from ...base.arguments import listing
from ...base.errors import InputError
from ...inputs.containers.foreign import as_pandas, is_pandas, is_polars
from ..patterns.basis import Basis
from ..sites.codes import screen_observations
from ..sites.sphere import place_columns
from .long_table import read_long_table
from .pairs import as_pairs
from .stations import Rows, at_sites, describe_station
from .wide_table import read_wide


class Tabled:
    """Observations that were prepared for a field, and stand for their long table."""

    table: Any


def read_rows(Y: Any, basis: Basis, *, lenient: bool = False) -> Rows:
    """Read single observations. If `lenient`, those outside the basis are left out."""
    if isinstance(Y, Rows):
        return Y
    if isinstance(Y, Tabled):
        Y = Y.table
    if as_pairs(Y):
        raise InputError("Scores need values at sites or stations, and not pairs (H, y).")
    # Other polars data have no labels for the outputs.
    if not is_polars(Y, "DataFrame", "Series") or (
        is_polars(Y, "DataFrame") and "value" in Y.columns
    ):
        Y = as_pandas(Y)
    if is_pandas(Y, "DataFrame") and "value" in Y.columns:
        return _screened(read_long_table(Y, basis), basis, lenient)
    if is_pandas(Y, "DataFrame") and (
        set(basis._grid.dims) & {*Y.columns, *Y.index.names[1:]} or place_columns(Y)
    ):
        raise InputError("Y looks like a long table. Name its column of observations 'value'.")
    values, sites, grid, timeline = read_wide(Y, basis)
    seen = ~np.isnan(values)
    periods, columns = np.nonzero(seen)
    unknown = np.broadcast_to(np.nan, len(periods))
    rows = Rows(
        periods,
        columns,
        values[seen].astype(np.float64),
        unknown,
        at_sites(basis, sites),
        grid,
        timeline,
    )
    return _screened(rows, basis, lenient)


def _screened(rows: Rows, basis: Basis, lenient: bool) -> Rows:
    """Leave out gaps, and refuse what cannot be used."""
    weights, mean, sd = rows.stations.weights, basis.mean, basis._sd

    def name(row: int) -> tuple[str, str]:
        period = listing(rows.timeline.names(rows.periods[row : row + 1]))
        return period, describe_station(rows.stations, rows.numbers[row], rows.grid)

    values = screen_observations(
        rows.values,
        None
        if mean is None or sd is None
        else lambda: ((weights @ mean)[rows.numbers], np.abs(weights @ sd)[rows.numbers]),
        lambda row: "in period {} at {}".format(*name(row)),
    )
    outside = (abs(weights) @ ~basis._covered > 0)[rows.numbers]
    kept = ~np.isnan(values) & ~(outside & lenient)
    for wrong, complaint in (
        (np.isinf(values), "is infinite. Correct it, or make it NaN"),
        (outside, "is outside the basis, which has no values there. Remove it, or make it NaN"),
    ):
        if (wrong & kept).any():
            period, place = name(int(np.argmax(wrong & kept)))
            raise InputError(f"In period {period}, Y at {place} {complaint}.")
    return rows._replace(values=values).take(kept)
