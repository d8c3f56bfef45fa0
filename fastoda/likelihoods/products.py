"""Inner products of columns under a likelihood's curvature, a tile at a time."""

from collections.abc import Callable

import numpy as np

from ..compiler import Indices, Matrix, Vector
from .likelihood import Expansion

_TILE_ITEMS = 2**17
_BLOCK_ITEMS = 2**22  # of whole columns, which a coupling needs


def column_blocks(count: int, rows: int) -> list[slice]:
    """Cut so many columns into blocks that a coupling can multiply at once."""
    step = _BLOCK_ITEMS // rows + 1
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def curved_products(
    read: Callable[[Indices, slice], Matrix], columns: Indices, near: Expansion, pull: Vector
) -> tuple[Matrix, Vector]:
    """Return XᵀHX and Xᵀ × pull, for these columns and a last one of ones.

    `read` gives some rows of some columns, with a column in each row of its result.
    """
    count, rows = len(columns), len(pull)
    gram, cross = np.zeros((count + 1, count + 1)), np.zeros(count + 1)

    def with_ones(some: slice, down: slice) -> Matrix:
        block = np.ones((some.stop - some.start, len(pull[down])))
        block[: len(columns[some])] = read(columns[some], down)
        return block

    step = max(_TILE_ITEMS // (count + 1), 1024)
    downs = [slice(top, top + step) for top in range(0, rows, step)]
    for some in column_blocks(count + 1, rows) if near.coupling else ():
        block = with_ones(some, slice(None))
        cross[some], curved = block @ pull, near.times(block)
        gram[some, some] = curved @ block.T
        for down in downs if some.start else ():
            gram[some, : some.start] += curved[:, down] @ with_ones(slice(0, some.start), down).T
    if near.coupling:
        return np.tril(gram) + np.tril(gram, -1).T, cross
    for down in downs:
        block = with_ones(slice(0, count + 1), down)
        cross += block @ pull[down]
        block *= np.sqrt(near.curvature[down])
        gram += block @ block.T
    return gram, cross
