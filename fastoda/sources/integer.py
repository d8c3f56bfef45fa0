"""An array of small integers, such as genotypes, whose products single precision holds exactly."""

from functools import cached_property
from typing import Any

import numpy as np

from ..compiler import Indices, Matrix
from .dense import DenseSource

_FLOAT32_INTEGERS = 2**24


class IntegerSource(DenseSource):
    """Gram entries at twice the speed of double precision, with no loss."""

    @staticmethod
    def accepts(stored: Any) -> bool:
        """Take arrays of integers."""
        return isinstance(stored, np.ndarray) and stored.dtype.kind in "iu"

    @cached_property
    def _exact_in_float32(self) -> bool:
        if self.weighted or not self._centre_late:
            return False
        return (
            self.rows * max(int(self.stored.max()), -int(self.stored.min())) ** 2
            < _FLOAT32_INTEGERS
        )

    def _gram_rows(self, columns: Indices) -> Matrix:
        if not self._exact_in_float32:
            return super()._gram_rows(columns)
        left = self.raw(columns).T.astype(np.float32)
        result = np.empty((len(columns), self.predictors))
        width = max(64, 2**18 // self.rows)
        for start in range(0, self.predictors, width):
            across = slice(start, start + width)
            products = (left @ self.stored[:, across].astype(np.float32)).astype(np.float64)
            result[:, across] = self._from_raw_products(products, columns, across)
        return result

    def _fill_gram(self, columns: Indices | slice, out: Matrix) -> None:
        if not self._exact_in_float32:
            super()._fill_gram(columns, out)
            return
        for down in self._row_blocks(len(out)):
            block = self.raw(columns, down).astype(np.float32)
            out += block.T @ block
        self._from_raw_products(out, columns, columns)
