"""Fill the gaps in X with its columns' means, without a float copy of it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiler import Indices, Vector
from ..sources.filled import Filled, gaps_in
from ..sources.packed import PackedCalls
from ..sources.source import tiles
from ..sources.sparse import is_sparse
from ..storage.layouts import stored
from .names import Names


@stored("code means")
class Filling(NamedTuple):
    """What marks a gap besides NaN, and what is put there."""

    code: float
    means: Vector

    def of(self, matrix: Any) -> Any:
        """Return a filled view of a matrix, or a filled copy of a sparse one."""
        if not is_sparse(matrix):
            return Filled(matrix, *self)
        matrix = matrix.tocsc(copy=True)
        gaps = gaps_in(matrix.data, self.code)
        matrix.data[gaps] = self.means[_owners(matrix)[gaps]]
        return matrix


class Gaps(NamedTuple):
    """A design as it was given."""

    matrix: Any
    code: float
    counts: Indices  # by column

    def by_source(self, names: Names) -> dict[str, int]:
        """Count the missing values of each of a table's columns that has any."""
        return {names.source(each): int(self.counts[each]) for each in np.flatnonzero(self.counts)}


def _owners(matrix: Any) -> Indices:
    """Return the column of each stored item of a matrix in compressed columns."""
    return np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))


def _tally(matrix: Any, code: float, weights: Vector | None) -> tuple[Indices, Vector]:
    """Count each column's gaps, and average its other values."""
    rows, count = matrix.shape
    if isinstance(matrix, PackedCalls) and weights is None and matrix.distinct:
        ones, twos, gaps = matrix.counts()
        others = _tally(matrix.covariates.T, code, None)
        means = (ones + 2 * twos) / np.maximum(rows - gaps, 1)
        return np.append(gaps, others[0]), np.append(means, others[1])
    weights = np.ones(rows) if weights is None else weights
    if is_sparse(matrix):
        gaps = gaps_in(matrix.data, code)
        owners = _owners(matrix)
        own = weights[matrix.indices]
        seen = weights.sum() - np.bincount(owners, own * gaps, count)
        sums = np.bincount(owners, own * np.where(gaps, 0.0, matrix.data), count)
        return np.bincount(owners[gaps], minlength=count), sums / seen.clip(1e-300)
    counts = np.zeros(count, np.int64)
    sums, seen = np.zeros((2, count))
    ends = np.array([[np.inf], [-np.inf]]).repeat(count, axis=1)
    for down, across in tiles(matrix) if count else ():
        tile = matrix[down, across]
        gaps = gaps_in(tile, code)
        counts[across] += gaps.sum(axis=0)
        used = ~gaps & (weights[down, None] > 0)
        sums[across] += weights[down] @ np.where(used, tile, 0)
        seen[across] += weights[down] @ used
        ends[0, across] = np.minimum(ends[0, across], np.where(used, tile, np.inf).min(axis=0))
        ends[1, across] = np.maximum(ends[1, across], np.where(used, tile, -np.inf).max(axis=0))
    # Rounding must not make a constant column vary.
    return counts, np.where(ends[0] == ends[1], ends[0], sums / seen.clip(1e-300))


def fill_gaps(matrix: Any, code: float, weights: Vector | None) -> tuple[Any, Gaps]:
    """Return a matrix that a source can read, and the gaps that it hides."""
    with np.errstate(over="ignore", invalid="ignore"):  # the caller reports what is not finite
        counts, means = _tally(matrix, code, weights)
    filling = Filling(code, np.where(np.isfinite(means), means, 0.0))
    gaps = Gaps(matrix, code, counts)
    if isinstance(matrix, PackedCalls):
        count = len(matrix.markers)
        others = matrix.covariates
        others = np.where(np.isnan(others), filling.means[count:, None], others)
        return replace(matrix, fill=filling.means[:count], covariates=others), gaps
    return filling.of(matrix) if counts.any() else matrix, gaps


def find_items(
    matrix: Any, test: Callable[[NDArray[Any]], NDArray[np.bool_]]
) -> Iterator[tuple[Indices, Indices, NDArray[Any]]]:
    """Yield the rows, the columns and the values of the stored items that pass a test, in parts."""
    if is_sparse(matrix):
        items = np.flatnonzero(test(matrix.data))
        columns = np.searchsorted(matrix.indptr, items, "right") - 1
        yield matrix.indices[items], columns, matrix.data[items]
        return
    for down, across in tiles(matrix):
        tile = matrix[down, across]
        if (found := test(tile)).any():
            rows, columns = np.nonzero(found)
            yield rows + down.start, columns + across.start, tile[rows, columns]


def find_gaps(matrix: Any, code: float) -> tuple[NDArray[np.bool_], Gaps]:
    """Mark the rows that hold NaN or the code, and count those values in each column."""
    marked = np.zeros(matrix.shape[0], bool)
    counts = np.zeros(matrix.shape[1], np.int64)
    for rows, columns, _ in find_items(matrix, partial(gaps_in, code=code)):
        marked[rows] = True
        np.add.at(counts, columns, 1)
    return marked, Gaps(matrix, code, counts)
