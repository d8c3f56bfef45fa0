"""The user's matrix seen as centred, weighted columns of unit length, without a float64 copy."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiler import Indices, Matrix, Vector, padded, zeros
from ..kernels.model.columns import STORED_TYPES, Columns
from .foreign import is_sparse
from .tables import tiles

_ROUNDING = 5e-16
_FLOAT32_INTEGERS = 2**24
# BLAS rounds a row differently if it falls in a partial block of its kernel, or in a small
# product. Gram rows are made in whole groups, so that a cached row does not show which fits came
# before.
_GROUP, _SMALL_PRODUCT = 24, 2**21


class ScaledMatrix:
    """Column j is √w (x_j − centre[j]) × scale[j]. A column with nothing to scale is zero."""

    def __init__(self, stored: Any, weights: Vector | None, centred: bool) -> None:
        self.stored, self.sparse = stored, is_sparse(stored)
        self.rows, self.predictors = stored.shape
        self.strided = not self.sparse and stored.strides[0] != stored.itemsize
        self.weighted = weights is not None
        self.weights = np.ones(self.rows) if weights is None else weights
        self.root_weights = np.sqrt(self.weights)
        self.total_weight = float(self.weights.sum())
        with np.errstate(over="ignore", invalid="ignore"):  # the caller reports what is not finite
            mean, squares = self._sparse_moments() if self.sparse else self._dense_moments()
            # A spread of a rounding error or two, as in a sum of shares, is no spread.
            squares[np.sqrt(squares / self.total_weight) < _ROUNDING * np.abs(mean)] = 0.0
            self.sd = np.sqrt(squares / self.total_weight)
            self.centre = mean if centred else np.zeros_like(mean)
            self.length = np.sqrt(squares if centred else squares + self.total_weight * mean**2)
            self.scale = np.divide(1.0, self.length, out=np.zeros_like(mean), where=self.length > 0)
            # With modest means, centring after a product loses few digits and saves a copy.
            self._centre_late = np.abs(self.centre * self.scale).max() * self.total_weight**0.5 < 50

    def _dense_moments(self) -> tuple[Vector, Vector]:
        # Measuring from one row avoids cancellation, and makes a constant column exactly zero.
        origin = self.stored[np.argmax(self.weights)].astype(np.float64)
        sums, squares = np.zeros((2, self.predictors))
        for down, across in tiles(self.stored):
            tile = self.stored[down, across].astype(np.float64)
            tile -= origin[across]
            sums[across] += self.weights[down] @ tile
            squares[across] += self.weights[down] @ np.square(tile, out=tile)
        shift = sums / self.total_weight
        return origin + shift, np.maximum(squares - shift * sums, 0.0)

    def _sparse_moments(self) -> tuple[Vector, Vector]:
        stored = self.stored
        column = np.repeat(np.arange(self.predictors), np.diff(stored.indptr))
        weights = self.weights[stored.indices]
        mean = (self.weights @ stored) / self.total_weight
        squares = np.bincount(column, weights * (stored.data - mean[column]) ** 2, self.predictors)
        weight_of_zeros = self.total_weight - np.bincount(column, weights, self.predictors)
        squares = squares + mean**2 * weight_of_zeros * (
            weight_of_zeros > 1e-12 * self.total_weight
        )
        return mean, np.where(
            squares <= 1e-26 * self.total_weight * mean**2, 0.0 * squares, squares
        )

    def underflowing(self) -> list[int]:
        """List the columns that only seem constant, or lose digits, because squares underflow."""
        suspects, found = np.flatnonzero(self.length < 1e-152), []
        if not suspects.size or self.stored.dtype != np.float64:
            return []
        for part in np.array_split(suspects, 1 + len(suspects) * self.rows // 2**20):
            spread = np.abs(self._raw(part) - self.centre[part])[self.weights > 0].max(axis=0)
            found += part[spread > 1e-9 * np.abs(self.centre[part])].tolist()
        return found

    @property
    def nbytes(self) -> int:
        """The size of the stored values."""
        return int((self.stored.data if self.sparse else self.stored).nbytes)

    def _raw(self, columns: Indices | slice, down: slice = slice(None)) -> NDArray[Any]:
        block = self.stored[down, columns]
        return np.asarray(block.toarray() if self.sparse else block)

    def dense(self, columns: Indices | slice, down: slice = slice(None)) -> Matrix:
        """Return some of the scaled columns, rows by columns."""
        block = np.subtract(self._raw(columns, down), self.centre[columns], dtype=np.float64)
        block *= self.scale[columns]
        if self.weighted:
            block *= self.root_weights[down, None]
        return block

    def transposed(self, dtype: type) -> Any:
        """Copy all the scaled columns, one to a padded row."""
        columns = zeros((self.predictors, padded(self.rows)), dtype)
        step = max(1, 2**18 // self.rows)
        for start in range(0, self.predictors, step):
            columns[start : start + step, : self.rows] = self.dense(slice(start, start + step)).T
        return columns

    def products(self, vectors: Matrix) -> Matrix:
        """Multiply each row of `vectors`, centred and weighted like a column, by all columns."""
        if self.weighted:
            vectors = vectors * self.root_weights
        if self.sparse or (
            self._centre_late and self.stored.dtype == np.float64 and self.stored.flags.forc
        ):
            result = np.ascontiguousarray(vectors @ self.stored)
        else:
            result = np.zeros((len(vectors), self.predictors))
            for down, across in tiles(self.stored):
                tile = self.stored[down, across].astype(np.float64)
                if not self._centre_late:
                    tile -= self.centre[across]
                step = _GROUP if _GROUP * tile.size < _SMALL_PRODUCT else len(vectors)
                for top in range(0, len(vectors), step):
                    result[top : top + step, across] += vectors[top : top + step, down] @ tile
        result *= self.scale
        return result

    @cached_property
    def _exact_in_float32(self) -> bool:
        """Whether raw products are integers that float32 holds exactly, as with genotypes."""
        if self.weighted or self.stored.dtype.kind not in "iu" or not self._centre_late:
            return False
        return (
            self.rows * max(int(self.stored.max()), -int(self.stored.min())) ** 2
            < _FLOAT32_INTEGERS
        )

    def _from_raw_products(
        self, products: Matrix, left: Indices | slice, right: Indices | slice
    ) -> Matrix:
        sums, scale = self.total_weight * self.centre[left, None], self.scale[left, None]
        step = max(
            1, 2**15 // max(products.shape[1], 1)
        )  # rows that stay in cache for all three steps
        for top in range(0, len(products), step):
            rows = products[top : top + step]
            rows -= sums[top : top + step] * self.centre[right]
            rows *= scale[top : top + step]
            rows *= self.scale[right]
        return products

    def gram_rows(self, columns: Indices) -> Matrix:
        """Return whole rows of the Gram matrix, in one pass over the data."""
        if not self._exact_in_float32:
            vectors = np.zeros((-(-len(columns) // _GROUP) * _GROUP, self.rows))
            vectors[: len(columns)] = self.dense(columns).T
            return self.products(vectors)[: len(columns)]
        left = self._raw(columns).T.astype(np.float32)
        result = np.empty((len(columns), self.predictors))
        width = max(64, 2**18 // self.rows)
        for start in range(0, self.predictors, width):
            across = slice(start, start + width)
            products = (left @ self.stored[:, across].astype(np.float32)).astype(np.float64)
            result[:, across] = self._from_raw_products(products, columns, across)
        return result

    def gram(self, columns: Indices | slice = slice(None)) -> Matrix:
        """Return the Gram matrix of some columns, each row padded to whole vectors."""
        count = len(self.scale[columns])
        result = zeros((count, padded(count)))
        products = result[:, :count]
        if self.sparse and self._centre_late:
            chosen = self.stored[:, columns].multiply(self.root_weights[:, None]).tocsc()
            products += self._from_raw_products((chosen.T @ chosen).toarray(), columns, columns)
            return result
        height = max(2048, 2**19 // max(count, 1))
        for top in range(0, self.rows, height):
            down = slice(top, top + height)
            block = (
                self._raw(columns, down).astype(np.float32)
                if self._exact_in_float32
                else self.dense(columns, down)
            )
            products += block.T @ block
        if self._exact_in_float32:
            self._from_raw_products(products, columns, columns)
        return result

    def for_kernels(self) -> Columns:
        """Describe the matrix to compiled code, which needs this object kept alive."""
        columns = Columns(
            rows=self.rows, centre=self.centre, scale=self.scale, root_weights=self.root_weights
        )
        stored = self.stored
        if self.sparse:
            columns.sparse, columns.values = True, stored.data
            columns.starts = stored.indptr.astype(np.int64, copy=False)
            columns.row_numbers = stored.indices.astype(np.int64, copy=False)
        else:
            columns.stored_type = STORED_TYPES.index(stored.dtype.type)
            columns.item_bytes = stored.itemsize
            columns.address = stored.ctypes.data
            columns.row_stride, columns.column_stride = stored.strides
        return columns
