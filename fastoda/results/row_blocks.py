"""Read new rows a block at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiler import Matrix
from ..sources.sparse import is_sparse

_BLOCK_ITEMS = 2**20


class PlacedRows(NamedTuple):
    """New rows, with what a variance component needs to know of each, such as its cluster."""

    values: Any
    places: Any

    @property
    def shape(self) -> Any:
        """The numbers of rows and of columns."""
        return self.values.shape


def row_slices(count: int, width: int) -> Iterator[slice]:
    """Cut rows into blocks, as many at a time as suit this many numbers for each."""
    step = max(1, _BLOCK_ITEMS // max(width, 1))
    return (slice(start, start + step) for start in range(0, count, step))


def dense_block(stored: Any, rows: slice, columns: NDArray[Any]) -> Matrix:
    """Return some columns of some new rows."""
    stored = stored.values if isinstance(stored, PlacedRows) else stored
    block = stored[rows][:, columns] if is_sparse(stored) else stored[rows, columns]
    return np.asarray(block.toarray() if is_sparse(block) else block, np.float64)
