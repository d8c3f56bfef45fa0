"""Warn of codes for a missing value in a regression's X and y."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.errors import warn
from ...compiler import Indices, Vector
from ...problem.names import Names
from ...sources.filled import Filled
from ...sources.source import Source
from ...sources.sparse import is_sparse
from .sentinels import find_codes, is_distinctive, looks_like_code

Reader = Callable[[Indices], NDArray[Any]]  # of some columns

FIT_REMEDY = "If it is one, replace it with NaN and fill it in, or pass missing='drop'."
NEW_ROWS_REMEDY = "If it is one, fill it in or remove that row."
_MOST_ITEMS = 2**20  # that are read again, from the most suspect columns
_LEAST_MARKERS = 5
_MOST_UNCALLED = 0.3  # of the genotypes; a commoner value is a level of its own
_CHANCE = 0.02  # expected coincidences among the columns, past which a lone 99 proves nothing
_FAR_SDS = 10.0  # of the fitted column, for a new row


def _say(subject: str, value: float, rows: Indices, remedy: str, others: int = 0) -> None:
    more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
    also = {0: "", 1: " So does 1 other column."}.get(others, f" So do {others:,} other columns.")
    warn(
        f"{subject} has {value:.7g} in row {rows[0]}{more}, which looks like a code for a missing "
        f"value but is used as data.{also} {remedy}"
    )


def check_vector(values: Vector, argument: str, remedy: str) -> None:
    """Warn of the first code in y."""
    for code in find_codes(values)[:1]:
        _say(argument, code.value, code.rows, remedy)


def check_design(source: Source, names: Names) -> None:
    """Warn of codes in X, going by the extremes that scaling it has found."""

    def read(columns: Indices) -> NDArray[Any]:
        values = source.raw(columns)
        return np.where(source.weights[:, None] > 0, values, np.nan) if source.weighted else values

    _check_columns(read, source.rows, source.lowest, source.highest, names, FIT_REMEDY)


def check_new_rows(stored: Any, names: Names, fitted_sd: Vector) -> None:
    """Warn of codes in rows to predict, of which there may be too few to judge by alone."""

    def read(columns: Indices) -> NDArray[Any]:
        return np.asarray(stored[:, columns].toarray() if is_sparse(stored) else stored[:, columns])

    if isinstance(stored, Filled) and stored.nbytes <= 8 * _MOST_ITEMS:
        stored = stored[:, :] if isinstance(stored.values, np.ndarray) else stored
    if not stored.shape[0] or not (is_sparse(stored) or isinstance(stored, np.ndarray)):
        return
    ends = [stored.min(axis=0), stored.max(axis=0)]
    lowest, highest = (
        np.ravel(end.toarray() if is_sparse(end) else end).astype(float) for end in ends
    )
    if _check_columns(read, stored.shape[0], lowest, highest, names, NEW_ROWS_REMEDY):
        return
    for end in (lowest, highest):
        far = looks_like_code(end) & (np.abs(end) > _FAR_SDS * fitted_sd)
        for column in np.flatnonzero(far)[:64]:
            # Among genotypes, any negative code is out of place.
            if is_distinctive(end[column]) or (
                end[column] < 0 < fitted_sd[column] < 1 and end[column] in (-9, -99, -127, -128)
            ):
                rows = np.flatnonzero(read(np.array([column]))[:, 0] == end[column])
                _say(f"Column {names.source(column)!r} of X", end[column], rows, NEW_ROWS_REMEDY)
                return


def _check_columns(
    read: Reader, rows: int, lowest: Vector, highest: Vector, names: Names, remedy: str
) -> bool:
    """Give one warning at most, and say whether it was given."""
    ends = np.array([lowest, highest])
    most = min(max(_MOST_ITEMS // rows, 4), 64)
    code = _uncalled_genotype(read, ends, most)
    if code is not None:
        holders = np.flatnonzero((ends == code).any(axis=0))
        places = np.flatnonzero(read(holders[:1])[:, 0] == code)
        _say(f"Column {names.source(holders[0])!r} of X", code, places, remedy, len(holders) - 1)
        return True
    if not (alike := looks_like_code(ends)).any():
        return False
    sizes = np.where(alike, np.abs(ends) * [[4], [1]], 0).max(axis=0)
    suspects = np.flatnonzero(sizes)
    suspects = suspects[np.argsort(-sizes[suspects], kind="stable")[:most]]
    for column, values in zip(suspects, read(suspects).T if suspects.size else (), strict=True):
        for value, _, places in find_codes(values.astype(np.float64)):
            if len(places) > 1 or not _is_coincidence(value, ends):
                others = max(int((ends == value).any(axis=0).sum()) - 1, 0)
                _say(f"Column {names.source(column)!r} of X", value, places, remedy, others)
                return True
    return False


def _is_coincidence(value: float, ends: NDArray[np.float64]) -> bool:
    """Say whether so many columns of whole numbers end near a value that one would hit it."""
    ratios = ends / value
    near = (ratios > 0.5) & (ratios < 2) & (ends != value) & (ends % 1 == 0)
    return bool(np.count_nonzero(near) > _CHANCE * 1.5 * abs(value))


def _uncalled_genotype(read: Reader, ends: NDArray[np.float64], most: int) -> float | None:
    """Find the one other value in columns that are otherwise allele counts or dosages."""
    outside = (ends < 0) | (ends > 2)
    whole = ends[outside & (ends % 1 == 0)]
    if not whole.size:
        return None
    values, times = np.unique(whole, return_counts=True)
    code = float(values[times.argmax()])
    markers = (~outside | (ends == code)).all(axis=0)
    holders = np.flatnonzero(markers & outside.any(axis=0))
    if np.count_nonzero(markers) < _LEAST_MARKERS or not holders.size:
        return None
    usual = code in (-1, 3, 9) or bool(looks_like_code(np.array([code]))[0])
    sample = read(holders[:: -(-len(holders) // most)])
    counts = np.array([np.count_nonzero(sample == each, axis=0) for each in (0, 1, 2, code)])
    called = np.count_nonzero((sample >= 0) & (sample <= 2))
    plausible = (
        counts[3].sum() < _MOST_UNCALLED * sample.size
        and called + counts[3].sum() >= sample.size - np.isnan(sample).sum()
    )
    # Without any 2, these are indicators, or alleles counted from −1.
    if not (
        plausible and (counts[2].any() or code < -1) and (usual or len(holders) >= _LEAST_MARKERS)
    ):
        return None
    if code in (-1, 3):  # each could be the end of a scale
        return code if len(holders) >= _LEAST_MARKERS and _is_genetic(counts, code) else None
    return code if code < 0 or len(holders) > 1 else None


def _is_genetic(counts: NDArray[np.int64], code: float) -> bool:
    """Say whether 0, 1 and 2 are in Hardy–Weinberg proportions, or as inbred lines have them."""
    totals = counts[:3].sum(axis=0).clip(1)
    share = (counts[1] + 2 * counts[2]) / (2 * totals)
    expected = float(2 * share * (1 - share) @ totals)
    ratio = counts[1].sum() / max(expected, 1.0)
    if code < 0:
        return bool(expected > 200 and (abs(ratio - 1) < 0.1 + 2 / expected**0.5 or ratio < 0.15))
    # Small counts come close to those proportions, but their 3s are the tail of their 1s and 2s.
    tail = counts[3].sum() < (counts[2] ** 2 / counts[1].clip(1)).sum()
    return bool(expected > 1500 and (0.985 if tail else 0.95) < ratio < 1.05)
