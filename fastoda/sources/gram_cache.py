"""Gram matrix entries, computed once and kept within a budget."""

from collections.abc import Iterator

import numpy as np

from ..compiler import LANES, Indices, Matrix, Matrix32, Vector, address_of, padded, zeros
from ..runtime.forking import new_lock
from ..runtime.watch import paced
from .rounded import rounded_rows, rounding_pays
from .source import GROUP, Source

_CHEAP_WHOLE = 2.5e9  # multiplications, with an allowance for memory: a few hundredths of a second
_BATCH_BYTES = 2**26
_COMPACT_BYTES = 2**26  # of rows, that even a small compact source may have


class GramCache:
    """The whole Gram matrix of a tall or small design; otherwise the rows last asked for."""

    def __init__(self, source: Source, budget: int, *, whole: bool = True) -> None:
        self.source, self.budget = source, budget
        predictors = source.predictors
        cheap = predictors**2 * (source.rows + 400) <= _CHEAP_WHOLE
        self.keeps_whole = whole and (predictors <= source.rows or cheap)
        self.keeps_whole &= 8 * predictors**2 <= budget
        for_rows = min(budget, max(source.nbytes, _COMPACT_BYTES)) if source.compact else budget
        self.most_rows = for_rows // (8 * predictors)
        # Reading a column of a matrix in row order takes a cache line for each item.
        self.rounds = (
            bool(source.staged_bytes)
            and not (self.keeps_whole or source.compact)
            and (8 * predictors * padded(source.rows) <= budget)
        )
        self._rounded: Matrix32 | None = None
        if self.rounds:
            self.most_rows //= 2
        groups = _BATCH_BYTES // (8 * GROUP * max(predictors, source.rows))
        self._batch = GROUP * groups or (GROUP // 3 if source.compact else GROUP)
        self._rows: dict[tuple[int, bool], Vector] = {}
        self._whole: Matrix | None = None
        self._lock = new_lock()

    def __reduce__(self) -> tuple[type, tuple[Source, int]]:
        return GramCache, (self.source, self.budget)

    def by_rows(self) -> "GramCache":
        """Return an empty cache that computes only the rows that it is asked for."""
        return GramCache(self.source, self.budget, whole=False)

    def whole_work(self) -> float:
        """Count the operations of a matrix product that take as long as `whole` still would."""
        source = self.source
        if self.has_whole:
            return 0.0
        items = source.rows * source.predictors
        # Bits are counted many at a time, and a sparse matrix has few items to multiply.
        share = 1 / 8 if source.nbytes < items or source.bit_planes else 1.0
        return float(items * source.predictors * min(share, 2 * source.nbytes / items))

    @property
    def whole(self) -> Matrix:
        """The whole matrix, with padded rows. Kernels hold its address, so it is made only once."""
        with self._lock:
            if self._whole is None:
                self._whole = self.source.gram()
            return self._whole

    def adopt(self, correlations: Matrix) -> None:
        """Take the whole matrix from a caller that has it already, if it would be kept."""
        if self.keeps_whole:
            count = len(correlations)
            self._whole = whole = zeros((count, padded(count)))
            whole[:, :count] = correlations

    @property
    def rounded(self) -> Matrix32:
        """A single-precision copy of the scaled columns, one to a padded row, if it `rounds`."""
        with self._lock:
            if self._rounded is None:
                self._rounded = self.source.transposed(np.float32)
            return self._rounded

    @property
    def has_whole(self) -> bool:
        """Whether the whole matrix has been computed."""
        return self._whole is not None

    def rows(self, columns: Indices, *, exact: bool) -> list[Vector]:
        """Return the rows of as many of these columns, from the first, as the budget allows.

        Unless they must be `exact`, their small entries may come from the `rounded` columns.
        """
        exact |= self._always_exact
        wanted = [(column, exact) for column in columns[: self.most_rows].tolist()]
        with self._lock:
            found = {key: self._rows.pop(key) for key in wanted if key in self._rows}
            while len(self._rows) + len(wanted) > self.most_rows:
                del self._rows[next(iter(self._rows))]
            missing = [key for key in wanted if key not in found]
            step = self._batch
            for start in paced(range(0, len(missing), step)):
                batch = missing[start : start + step]
                computed = self._compute(np.array([column for column, _ in batch]), exact)
                # A view would keep its whole batch alive.
                found.update(zip(batch, map(np.copy, computed), strict=True))
            self._rows.update(found)
        return [found[key] for key in wanted]

    @property
    def _always_exact(self) -> bool:
        return not (self.rounds and rounding_pays(self.source))

    def _compute(self, columns: Indices, exact: bool) -> Matrix:
        if exact:
            return self.source.gram_rows(columns)
        return rounded_rows(self.source, self.rounded, columns)

    def batches(self, columns: Indices) -> Iterator[tuple[slice, Matrix]]:
        """Yield whole rows, perhaps rounded, for all these columns, whatever the budget."""
        count = self.source.predictors
        step = self._batch
        for start in range(0, len(columns), step):
            some = columns[start : start + step]
            if self.keeps_whole:
                rows = self.whole[some, :count]
            else:
                rows = (
                    np.array(self.rows(some, exact=False))
                    if len(some) <= self.most_rows
                    else self._compute(some, self._always_exact)
                )
            yield slice(start, start + step), rows

    def times(self, columns: Indices, coef: Vector) -> Vector:
        """Return the sum of these columns' rows, each times its coefficient, to six digits."""
        if self.keeps_whole or not len(columns):
            rows = self.whole[columns] if len(columns) else np.empty((0, self.source.predictors))
            return (coef @ rows)[: self.source.predictors]
        fitted = self.source.dense(columns) @ coef
        if self.rounds:
            unit = np.abs(fitted).max() or 1.0
            fitted = np.pad(fitted / unit, (0, -len(fitted) % LANES)).astype(np.float32)
            return np.asarray((self.rounded @ fitted).astype(np.float64) * unit)
        return np.asarray(self.source.products(fitted[None])[0])

    def among(self, columns: Indices) -> Matrix:
        """Return `block`, without computing any whole row for it."""
        return self.block(columns) if self.keeps_whole else self.source.gram(columns)

    def addresses(self, columns: Indices, *, exact: bool) -> tuple[Indices, list[Vector]]:
        """Locate cached rows for a kernel, with 0 for the others, and return what owns them."""
        if self.keeps_whole:
            return self.whole.ctypes.data + self.whole.strides[0] * np.arange(len(self.whole)), []
        rows = self.rows(columns, exact=exact)
        addresses = np.zeros(self.source.predictors, np.int64)
        addresses[columns[: len(rows)]] = [address_of(row) for row in rows]
        return addresses, rows

    def block(self, columns: Indices) -> Matrix:
        """Return the Gram matrix of these columns, with padded rows."""
        count = len(columns)
        if not self.keeps_whole and (count > self.most_rows or self.rounds):
            return self.source.gram(columns)
        block: Matrix = zeros((count, padded(count)))
        if self.keeps_whole:
            block[:, :count] = self.whole.take(columns[:, None] * self.whole.shape[1] + columns)
        else:
            for target, row in zip(block, self.rows(columns, exact=True), strict=True):
                target[:count] = row[columns]
        return block
