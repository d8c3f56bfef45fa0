"""The least of a design that a result needs to keep, to look up Gram entries later."""

import numpy as np

from ..data.design import Design
from ..errors import InputError
from ..kernels.struct import Indices, Matrix


class GramSource:
    """The whole Gram matrix if the design has it; otherwise the data, without any cached rows."""

    def __init__(self, design: Design, *, keep_data: bool = False) -> None:
        self._whole = design._gram.whole if design._gram.has_whole else None
        self.matrix = design._matrix if keep_data or self._whole is None else None

    def block(self, columns: Indices) -> Matrix:
        """Return the Gram matrix of these unit-length columns."""
        if self._whole is not None:
            return self._whole[np.ix_(columns, columns)]
        assert self.matrix is not None
        block = self.matrix.gram(columns)[:, : len(columns)]
        if not np.allclose(block.diagonal(), self.matrix.length[columns] > 0, rtol=1e-7):
            raise InputError(
                "X has been changed since the fit, which reads a large X in place. Fit a copy of "
                "X instead."
            )
        return block
