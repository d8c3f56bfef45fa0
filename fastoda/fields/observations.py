"""Read observations of a field, in any of their forms, as a regression for each period."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import Indices, Matrix, Vector
from ..data.foreign import as_pandas, is_pandas, is_polars
from ..data.numbers import numeric_array
from ..sources.sparse import is_sparse
from .basis import Basis
from .codes import screen_observations
from .grid import Grid, Timeline, describe_cell
from .long_table import read_long_table
from .wide_table import read_wide


class Seen(NamedTuple):
    """One period's observations."""

    design: Matrix  # H_t X
    values: Vector  # y_t, less any climatology
    weights: Vector  # σ² over each one's noise variance
    distinct_sites: bool  # whether H_t only picks out sites, each at most once
    sites: Indices  # all that H_t uses


class Observations(NamedTuple):
    """All periods, and the labels for the outputs."""

    periods: list[Seen]
    grid: Grid
    timeline: Timeline

    @property
    def nbytes(self) -> int:
        """About how much memory they take."""
        return sum(seen.design.nbytes for seen in self.periods)


def read_observations(Y: Any, basis: Basis) -> Observations:
    """Recognise the form of Y and read it."""
    if isinstance(Y, Observations):
        return Y
    # Other polars data have no labels for the outputs.
    if not is_polars(Y, "DataFrame", "Series") or (
        is_polars(Y, "DataFrame") and "value" in Y.columns
    ):
        Y = as_pandas(Y)
    if _is_pair(Y):
        Y = [Y]
    if isinstance(Y, list | tuple) and any(map(_is_pair, Y)):
        return _from_operators(Y, basis)
    if is_pandas(Y, "DataFrame") and "value" in Y.columns:
        return _from_long_table(Y, basis)
    if is_pandas(Y, "DataFrame") and set(basis._grid.dims) & {*Y.columns, *Y.index.names[1:]}:
        raise InputError("Y looks like a long table. Name its column of observations 'value'.")
    values, sites, grid, timeline = read_wide(Y, basis)
    seen = ~np.isnan(values)
    periods, columns = np.nonzero(seen)
    return _from_rows(basis, periods, sites[columns], values[seen], grid, timeline)


def _is_pair(item: Any) -> bool:
    if not isinstance(item, list | tuple) or len(item) != 2 or is_sparse(item[1]):
        return False
    operator, values = item
    try:
        return np.ndim(values) < 2 and (is_sparse(operator) or np.ndim(operator) == 2)
    except ValueError:  # ragged, as a list of two pairs is
        return False


def _at_sites(
    basis: Basis, sites: Indices, values: np.ndarray, timeline: Timeline, period: int
) -> Seen:
    seen = ~np.isnan(values)
    sites, values = sites[seen], values[seen].astype(np.float64)
    for wrong, complaint in (
        (np.isinf(values), "is infinite. Correct it, or make it NaN"),
        (
            ~basis._covered[sites],
            "is outside the basis, which has no values there. Remove it, or make it NaN",
        ),
    ):
        if wrong.any():
            name = listing(timeline.names(np.array([period])))
            raise InputError(
                f"In period {name}, Y at site {basis._grid.name(sites[wrong][0])} {complaint}."
            )
    if basis.mean is not None:
        values -= basis.mean[sites]
    return Seen(
        basis.patterns[sites],
        values,
        1 / basis._noise_share[sites],
        len(np.unique(sites)) == len(sites),
        sites,
    )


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
    return Observations(periods, basis._grid, Timeline(len(pairs), None, basis._period_dim))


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
    picks = bool((np.diff(operator.indptr) == 1).all() and (operator.data == 1).all())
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
        picks and len(np.unique(operator.indices)) == len(values),
        operator.indices,
    )


def _from_long_table(table: Any, basis: Basis) -> Observations:
    numbered = "site" in table.columns and table["site"].dtype.kind in "iuf"
    grid = basis._grid if numbered else basis._named_grid
    periods, sites, values, timeline = read_long_table(table, grid, basis._period_dim)
    order = np.argsort(periods, kind="stable")
    return _from_rows(basis, periods[order], sites[order], values[order], basis._grid, timeline)


def _from_rows(
    basis: Basis,
    periods: Indices,
    sites: Indices,
    values: np.ndarray,
    grid: Grid,
    timeline: Timeline,
) -> Observations:
    """Gather single observations, which come in the order of their periods."""
    mean, sd = basis.mean, basis._sd
    values = screen_observations(
        values.astype(np.float64),
        None if mean is None or sd is None else lambda: (mean[sites], sd[sites]),
        lambda row: describe_cell(grid, timeline, periods[row], sites[row]),
    )
    starts = periods.searchsorted(np.arange(timeline.length + 1)).tolist()
    seen = [
        _at_sites(basis, sites[start:end], values[start:end], timeline, period)
        for period, (start, end) in enumerate(pairwise(starts))
    ]
    return Observations(seen, grid, timeline)
