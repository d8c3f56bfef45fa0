"""Locate the columns. A kernel cannot return an array, so these return addresses."""

import numpy as np

from ...compiler import LANES, Vector, Vector32, convert, inline, kernel, load, store
from ..model.columns import load_column
from .state import Chain


@inline
def _round(values: Vector, out: Vector32) -> None:
    for at in range(0, out.shape[0], LANES):
        store(out, at, convert(load(values, at, LANES), np.float32))


@kernel
def _read(chain: Chain, column: int) -> None:
    """Put a column in the pool, in place of the oldest that has no slot."""
    pool, columns = chain.pool, chain.posterior.columns
    rows, row = pool.spare + 2 * chain.end, pool.next_row
    rows = rows if rows < pool.held.shape[0] else pool.held.shape[0]
    row = row if row < rows else 0
    while pool.held[row] >= 0 and chain.slot_of[pool.held[row]] >= 0:
        row = row + 1 if row + 1 < rows else 0
    pool.rows[column], pool.held[row], pool.next_row = row, column, row + 1
    if column < columns.scale.shape[0]:
        load_column(columns, column, pool.columns[row])
    else:
        for each in range(columns.rows):
            pool.columns[row, each] = chain.posterior.intercept_scale
    if not chain.posterior.normal:
        _round(pool.columns[row], pool.rounded[row])


@inline
def pool_row(chain: Chain, slot: int) -> int:
    """Return the row of the pool that has a slot's column."""
    pool, column = chain.pool, chain.slots[slot]
    if pool.held[pool.rows[column]] != column:
        _read(chain, column)
    return int(pool.rows[column])


@inline
def double_address(chain: Chain, slot: int) -> int:
    """Locate a slot's column."""
    return int(np.int64(chain.pool.columns[pool_row(chain, slot)].ctypes.data))


@inline
def single_address(chain: Chain, slot: int) -> int:
    """Locate it in single precision."""
    address = chain.tuning.tangent.rounded_addresses[chain.slots[slot]]
    if address:
        return int(address)
    return int(np.int64(chain.pool.rounded[pool_row(chain, slot)].ctypes.data))


@kernel
def passing_address(chain: Chain, column: int) -> int:
    """Locate any column in single precision, until the next is asked for or η is summed."""
    pool, address = chain.pool, chain.tuning.tangent.rounded_addresses[column]
    if address:
        return int(address)
    load_column(chain.posterior.columns, column, pool.column)
    _round(pool.column, pool.rounded_column)
    return int(np.int64(pool.rounded_column.ctypes.data))
