"""Read observations that are given as a pair (H, y) for each period."""

from typing import Any

import numpy as np

from ...base.errors import InputError
from ...compiler import Vector
from ...inputs.containers.numbers import numeric_array
from ...problem.fingerprint import probe
from ...sources.sparse import is_sparse
from ..patterns.basis import Basis
from ..sites.codes import screen_observations
from ..sites.timeline import Timeline
from .observations import Network, Observations, Seen
from .stations import Records, at_sites

_CONTRAST = 1e-5  # of a row's scale: a smaller sum is the rounding of zero


def as_pairs(Y: Any) -> Any:
    """Return Y as a list of pairs, or None if it has another form."""
    Y = [Y] if _is_pair(Y) else Y
    return Y if isinstance(Y, list | tuple) and any(map(_is_pair, Y)) else None


def _is_pair(item: Any) -> bool:
    if not isinstance(item, list | tuple) or len(item) != 2 or is_sparse(item[1]):
        return False
    operator, values = item
    try:
        return np.ndim(values) < 2 and (is_sparse(operator) or np.ndim(operator) == 2)
    except ValueError:  # ragged, as a list of two pairs is
        return False


def read_pairs(pairs: Any, basis: Basis) -> Observations:
    """Leave out gaps, and refuse what cannot be used."""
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
    from scipy.sparse import vstack

    whole = vstack(operators, "csr")[~np.isnan(values)]
    whole.eliminate_zeros()
    network = None
    if basis._local is not None:
        used, unknown = np.unique(whole.indices), np.full(whole.shape[0], np.nan)
        network = Network(at_sites(basis, used), whole[:, used], unknown)
    # Rows of H that are equal, but for their units, are one station's.
    marks = whole @ (1 + probe(whole.shape[1])) / _scales(whole).clip(1e-300)
    distinct, numbers = np.unique(marks.round(11), return_inverse=True)
    records = Records(numbers, None, np.zeros(len(distinct)))
    return Observations(periods, basis._grid, timeline, records, network)


def _scales(operator: Any) -> Vector:
    return np.asarray(abs(operator) @ np.ones(operator.shape[1]))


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
    levels, scales = operator @ np.ones(operator.shape[1]), _scales(operator)
    return Seen(
        operator @ basis.patterns,
        values,
        weights,
        single and basis._local is None and len(np.unique(operator.indices)) == len(values),
        operator.indices,
        np.where(np.abs(levels) > _CONTRAST * scales, levels, 0.0),
        scales,
    )
