"""What a source of inner products must offer, and all that follows from that."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiler import Bound, Indices, Matrix, Vector, padded, zeros
from ..kernels.model.columns import Columns, Staging
from ..runtime.watch import check, paced
from ..runtime.workers import in_parallel
from .bit_planes import BitPlanes, find_bit_planes

_ROUNDING = 5e-16
_TILE_ITEMS = 2**17
# BLAS rounds a row differently if it falls in a partial block of its kernel, or in a small
# product. Gram rows are made in whole groups, so that a cached row does not show which fits came
# before.
GROUP, _SMALL_PRODUCT = 24, 2**21
# Multiplications in the Gram matrix that repay counting bits, and the most items to pack for it.
_LEAST_PACKED, _MOST_PACKED = 2**26, 2**30

_KINDS: list[type["Source"]] = []


def _bands(matrix: Any) -> Iterator[tuple[slice, list[slice]]]:
    """Yield adjacent columns, and the rows of their tiles."""
    rows, columns = matrix.shape
    width = min(columns, max(256, _TILE_ITEMS // max(rows, 1)))
    height = max(1, _TILE_ITEMS // width)
    downs = [slice(top, top + height) for top in range(0, rows, height)]
    return ((slice(left, left + width), downs) for left in range(0, columns, width))


def tiles(matrix: Any) -> Iterator[tuple[slice, slice]]:
    """Cover a matrix with tiles small enough to convert in cache."""
    return ((down, across) for across, downs in _bands(matrix) for down in downs)


def source_kind(stored: Any) -> type["Source"] | None:
    """Return the class that reads such a matrix. A subclass goes before its parent."""
    return next((kind for kind in reversed(_KINDS) if kind.accepts(stored)), None)


class Source(ABC):
    """The user's matrix, seen without a copy as columns √w (x_j − centre[j]) × scale[j].

    They have unit length, or are zero if there is nothing to scale. `stored` needs `shape`, `ndim`,
    `dtype`, `nbytes` and `[rows, columns]`. A subclass may replace any method with a faster one.
    """

    staged_bytes = 0  # that `multiply` needs for each column in a staging area
    compact = False  # whether caches should stay small beside it, with no float copy of it

    def __init_subclass__(cls) -> None:
        _KINDS.append(cls)

    @staticmethod
    @abstractmethod
    def accepts(stored: Any) -> bool:
        """Say whether this class reads such a matrix."""

    @abstractmethod
    def hooks(self) -> tuple[Bound, Bound]:
        """Return the `read` and `multiply` of `Columns`."""

    def __init__(self, stored: Any, weights: Vector | None, centred: bool) -> None:
        self.stored = stored
        self.rows, self.predictors = stored.shape
        self.weighted = weights is not None
        self.weights = np.ones(self.rows) if weights is None else weights
        self.root_weights = np.sqrt(self.weights)
        self.total_weight = float(self.weights.sum())
        self.lowest = np.full(self.predictors, np.inf)
        self.highest = np.full(self.predictors, -np.inf)
        with np.errstate(over="ignore", invalid="ignore"):  # the caller reports what is not finite
            mean, squares = self._moments()
            # A spread of a rounding error or two, as in a sum of shares, is no spread.
            squares[np.sqrt(squares / self.total_weight) < _ROUNDING * np.abs(mean)] = 0.0
            self.mean, self.sd = mean, np.sqrt(squares / self.total_weight)
            self.centre = mean if centred else np.zeros_like(mean)
            self.length = np.sqrt(squares if centred else squares + self.total_weight * mean**2)
            self.scale = np.divide(1.0, self.length, out=np.zeros_like(mean), where=self.length > 0)
            # With modest means, centring after a product loses few digits and saves a copy.
            self._centre_late = np.abs(self.centre * self.scale).max() * self.total_weight**0.5 < 50

    def _moments(self) -> tuple[Vector, Vector]:
        """Return each column's weighted mean, and its sum of squares about that; set its ends."""
        # Measuring from one row avoids cancellation, and makes a constant column exactly zero.
        row = int(np.argmax(self.weights))
        origin = self.raw(slice(None), slice(row, row + 1))[0].astype(np.float64)
        sums, squares = self._sums_about(origin)
        shift = sums / self.total_weight
        return origin + shift, np.maximum(squares - shift * sums, 0.0)

    def _sums_about(self, origin: Vector) -> Matrix:
        """Return the weighted sums of the columns less `origin`, and of their squares; set ends."""
        sums = np.zeros((2, self.predictors))
        for down, across in paced(tiles(self.stored)):
            tile = self.raw(across, down)
            np.minimum(self.lowest[across], tile.min(axis=0), out=self.lowest[across])
            np.maximum(self.highest[across], tile.max(axis=0), out=self.highest[across])
            tile = np.subtract(tile, origin[across], dtype=np.float64)
            sums[0, across] += self.weights[down] @ tile
            sums[1, across] += self.weights[down] @ np.square(tile, out=tile)
        return sums

    def underflowing(self) -> list[int]:
        """List the columns that only seem constant, or lose digits, because squares underflow."""
        suspects, found = np.flatnonzero(self.length < 1e-152), []
        if not suspects.size or self.stored.dtype != np.float64:
            return []
        for part in np.array_split(suspects, 1 + len(suspects) * self.rows // 2**20):
            spread = np.abs(self.raw(part) - self.centre[part])[self.weights > 0].max(axis=0)
            found += part[spread > 1e-9 * np.abs(self.centre[part])].tolist()
        return found

    @property
    def nbytes(self) -> int:
        """The size of the stored values."""
        return int(self.stored.nbytes)

    def raw(self, columns: Indices | slice, down: slice = slice(None)) -> NDArray[Any]:
        """Return some of the stored values, rows by columns."""
        return np.asarray(self.stored[down, columns])

    def dense(self, columns: Indices | slice, down: slice = slice(None)) -> Matrix:
        """Return some of the scaled columns, rows by columns."""
        check()
        block = np.subtract(self.raw(columns, down), self.centre[columns], dtype=np.float64)
        block *= self.scale[columns]
        if self.weighted:
            block *= self.root_weights[down, None]
        return block

    def transposed(self, dtype: type) -> Any:
        """Copy all the scaled columns, one to a padded row."""
        columns = zeros((self.predictors, padded(self.rows)), dtype)
        step = max(1, 2**16 // self.rows)

        def copy(start: int) -> None:
            block: np.ndarray = self.dense(slice(start, start + step)).astype(dtype, copy=False)
            columns[start : start + step, : self.rows] = block.T

        in_parallel(copy, range(0, self.predictors, step))
        return columns

    def products(self, vectors: Matrix) -> Matrix:
        """Multiply each row of `vectors`, centred and weighted like a column, by all columns."""
        result = self._unscaled_products(vectors * self.root_weights if self.weighted else vectors)
        result *= self.scale
        return result

    def _unscaled_products(self, vectors: Matrix) -> Matrix:
        result = np.zeros((len(vectors), self.predictors))

        def multiply(band: tuple[slice, list[slice]]) -> None:
            across, downs = band
            centre = 0.0 if self._centre_late else self.centre[across]
            for down in downs:
                tile = np.subtract(self.raw(across, down), centre, dtype=np.float64)
                step = GROUP if GROUP * tile.size < _SMALL_PRODUCT else len(vectors)
                for top in range(0, len(vectors), step):
                    result[top : top + step, across] += vectors[top : top + step, down] @ tile

        in_parallel(multiply, _bands(self.stored))
        return result

    @cached_property
    def bit_planes(self) -> BitPlanes | None:
        """The columns as bits, if they take few enough values."""
        items = self.rows * self.predictors
        if self.weighted or items * self.predictors < _LEAST_PACKED or items > _MOST_PACKED:
            return None
        ends = np.array([self.lowest, self.highest])
        return find_bit_planes(self.raw, self.rows, ends, self.centre, self.scale)

    def gram_rows(self, columns: Indices) -> Matrix:
        """Return whole rows of the Gram matrix, in one pass over the data."""
        if self.bit_planes is None:
            return self._gram_rows(columns)
        result: Matrix = np.empty((len(columns), padded(self.predictors)))
        self.bit_planes.fill_rows(result, columns)
        return result[:, : self.predictors]

    def _gram_rows(self, columns: Indices) -> Matrix:
        vectors = np.zeros((-(-len(columns) // GROUP) * GROUP, self.rows))
        vectors[: len(columns)] = self.dense(columns).T
        return self.products(vectors)[: len(columns)]

    def gram(self, columns: Indices | slice = slice(None)) -> Matrix:
        """Return the Gram matrix of some columns, each row padded to whole vectors."""
        count = len(self.scale[columns])
        result: Matrix = zeros((count, padded(count)))
        if self.bit_planes is None:
            self._fill_gram(columns, result[:, :count])
        else:
            self.bit_planes.fill_gram(result, columns)
        return result

    def _fill_gram(self, columns: Indices | slice, out: Matrix) -> None:
        for down in self._row_blocks(len(out)):
            block = self.dense(columns, down)
            if down.start:
                out += block.T @ block
            else:
                np.matmul(block.T, block, out=out)

    def _row_blocks(self, width: int) -> Iterable[slice]:
        height = max(2048, 2**19 // max(width, 1))
        return paced(slice(top, top + height) for top in range(0, self.rows, height))

    def _from_raw_products(
        self, products: Matrix, left: Indices | slice, right: Indices | slice
    ) -> Matrix:
        """Centre and scale products of the stored columns, in place."""
        sums, scale = self.total_weight * self.centre[left, None], self.scale[left, None]
        # As many rows as stay in cache for all three steps.
        step = max(1, 2**15 // max(products.shape[1], 1))
        for top in range(0, len(products), step):
            rows = products[top : top + step]
            rows -= sums[top : top + step] * self.centre[right]
            rows *= scale[top : top + step]
            rows *= self.scale[right]
        return products

    def for_kernels(self) -> Columns:
        """Describe the matrix to compiled code, which needs this object kept alive."""
        read, multiply = self.hooks()
        return Columns(
            rows=self.rows,
            centre=self.centre,
            scale=self.scale,
            root_weights=self.root_weights,
            read=read,
            multiply=multiply,
        )

    def new_staging(self, places: int) -> Staging:
        """Allocate a chain's staging area."""
        if not self.staged_bytes:
            return Staging()
        stored = np.empty(places * self.staged_bytes, np.uint8)
        return Staging(held=np.full(places, -1), stored=stored)
