"""Read observations of a field, in any of their forms, as a regression for each period."""

from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np

from ...base.arguments import listing
from ...base.errors import InputError
from ...compiler import Indices, Matrix, Vector
from ...inputs.containers.foreign import as_pandas, is_pandas, is_polars
from ...inputs.containers.numbers import numeric_array
from ...sources.sparse import is_sparse
from ..patterns.basis import Basis
from ..sites.codes import screen_observations
from ..sites.grid import Grid, Timeline
from ..sites.sphere import place_columns
from .long_table import read_long_table
from .stations import Rows, Stations, at_sites, describe_station, picks, without_copies
from .wide_table import read_wide


class Seen(NamedTuple):
    """One period's observations."""

    design: Matrix  # H_t X
    values: Vector  # y_t, less any climatology
    weights: Vector  # σ² over each one's noise variance
    distinct_sites: bool  # whether H_t only picks out sites, each at most once
    sites: Indices  # all that H_t uses


class Network(NamedTuple):
    """What a local part needs to know of all periods' observations, in turn."""

    stations: Stations
    operator: Any  # sparse, observations × stations
    variances: Vector  # of their errors; NaN where that is not known


class Observations(NamedTuple):
    """All periods, and the labels for the outputs."""

    periods: list[Seen]
    grid: Grid
    timeline: Timeline
    network: Network | None = None

    @property
    def nbytes(self) -> int:
        """About how much memory they take."""
        return sum(seen.design.nbytes for seen in self.periods)

    @property
    def items(self) -> int:
        """About how many numbers a fit works on: rows, Gram matrices and local covariances."""
        local, shapes = self.network is not None, (seen.design.shape for seen in self.periods)
        return sum(rows * count + count**2 + local * rows**2 for rows, count in shapes)


def read_observations(Y: Any, basis: Basis) -> Observations:
    """Recognise the form of Y and read it."""
    if isinstance(Y, Observations):
        return Y
    if not isinstance(Y, Rows) and (pairs := _as_pairs(Y)):
        return _from_operators(pairs, basis)
    return _from_rows(basis, read_rows(Y, basis))


def _as_pairs(Y: Any) -> Any:
    Y = [Y] if _is_pair(Y) else Y
    return Y if isinstance(Y, list | tuple) and any(map(_is_pair, Y)) else None


def read_rows(Y: Any, basis: Basis, *, lenient: bool = False) -> Rows:
    """Read single observations. If `lenient`, those outside the basis are left out."""
    if isinstance(Y, Rows):
        return Y
    if _as_pairs(Y):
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


def _is_pair(item: Any) -> bool:
    if not isinstance(item, list | tuple) or len(item) != 2 or is_sparse(item[1]):
        return False
    operator, values = item
    try:
        return np.ndim(values) < 2 and (is_sparse(operator) or np.ndim(operator) == 2)
    except ValueError:  # ragged, as a list of two pairs is
        return False


def _from_operators(pairs: Any, basis: Basis) -> Observations:
    operators, parts = zip(*(_read_pair(basis, *each) for each in enumerate(pairs)), strict=True)
    starts = np.cumsum([0, *map(len, parts)])

    def climate() -> tuple[Vector, Vector]:
        means = [operator @ basis.mean for operator in operators]
        return np.concatenate(means), np.concatenate([abs(each) @ basis._sd for each in operators])

    def where(place: int) -> str:
        period = int(starts.searchsorted(place, "right")) - 1
        return f"in period {period} at row {place - starts[period]} of y"

    values = screen_observations(
        np.concatenate(parts), None if basis.mean is None else climate, where
    )
    periods = [
        _from_operator(basis, period, operator, values[starts[period] : starts[period + 1]])
        for period, operator in enumerate(operators)
    ]
    timeline = Timeline(len(pairs), None, basis._period_dim)
    if basis._local is None:
        return Observations(periods, basis._grid, timeline)
    from scipy.sparse import vstack

    whole = vstack(operators, "csr")[~np.isnan(values)]
    whole.eliminate_zeros()
    used, unknown = np.unique(whole.indices), np.full(whole.shape[0], np.nan)
    network = Network(at_sites(basis, used), whole[:, used], unknown)
    return Observations(periods, basis._grid, timeline, network)


def _read_pair(basis: Basis, period: int, pair: Any) -> tuple[Any, Vector]:
    if not _is_pair(pair):
        raise InputError(
            f"Period {period} of Y must be a pair (H, y): a matrix with a column for each site, "
            "and a vector."
        )
    operator = (
        pair[0].tocsr() if is_sparse(pair[0]) else numeric_array(pair[0], f"H of period {period}")
    )
    values = np.atleast_1d(numeric_array(pair[1], f"y of period {period}")).astype(np.float64)
    if operator.shape != (len(values), basis._grid.size):
        raise InputError(
            f"H of period {period} has shape {operator.shape}, but {len(values)} values and "
            f"{basis._grid.size} sites need {(len(values), basis._grid.size)}."
        )
    from scipy.sparse import csr_array

    return csr_array(operator, dtype=np.float64), values


def _from_operator(basis: Basis, period: int, operator: Any, values: Vector) -> Seen:
    seen = np.flatnonzero(~np.isnan(values))
    operator, values = operator[seen], values[seen]
    operator.eliminate_zeros()
    if not (np.isfinite(operator.data).all() and np.isfinite(values).all()):
        raise InputError(
            f"H or y of period {period} holds an infinity, or H holds NaN. Correct it."
        )
    outside = operator.indices[~basis._covered[operator.indices]]
    if outside.size:
        raise InputError(
            f"H of period {period} uses site {basis._grid.name(outside[0])}, which is outside the "
            "basis."
        )
    single = bool((np.diff(operator.indptr) == 1).all() and (operator.data == 1).all())
    if basis.mean is not None:
        values -= operator @ basis.mean
    squared = operator.power(2)
    weights = (squared @ np.ones(operator.shape[1]) + 1e-300) / (
        squared @ basis._noise_share + 1e-300
    )
    return Seen(
        operator @ basis.patterns,
        values,
        weights,
        single and basis._local is None and len(np.unique(operator.indices)) == len(values),
        operator.indices,
    )


def _from_rows(basis: Basis, rows: Rows) -> Observations:
    """Gather single observations by period."""
    network = None
    if rows.stations.places is not None:
        rows = without_copies(rows)
        network = Network(
            rows.stations, picks(rows.numbers, rows.stations.weights.shape[0]), rows.variances
        )
    weights, sites = rows.stations.weights, rows.stations.nearest_sites()[rows.numbers]
    values = (
        rows.values if basis.mean is None else rows.values - (weights @ basis.mean)[rows.numbers]
    )
    patterns = weights @ basis.patterns
    starts = rows.periods.searchsorted(np.arange(rows.timeline.length + 1))
    seen = [
        Seen(
            patterns[rows.numbers[own]],
            values[own],
            1 / basis._noise_share[sites[own]],
            network is None and len(np.unique(sites[own])) == len(sites[own]),
            sites[own],
        )
        for own in starmap(slice, pairwise(starts.tolist()))
    ]
    return Observations(seen, rows.grid, rows.timeline, network)
