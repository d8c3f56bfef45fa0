"""Read the user's matrix where it lies, in its own type and order, as unit-length columns.

The storage type is a run-time value, so one compilation serves every kind of input.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...compiler import (
    LANES,
    Bytes,
    Indices,
    Struct,
    Vector,
    array_at,
    convert,
    filled,
    inline,
    kernel,
    load,
    store,
    total,
)

STORED_TYPES = (np.float64, np.float32, np.int8, np.uint8)
_FLOAT64, _FLOAT32, _INT8 = 0, 1, 2


class Columns(Struct):
    """Column j, as the models see it, is root_weights × (x_j − centre[j]) × scale[j]."""

    rows: int
    stored_type: int  # position in STORED_TYPES
    item_bytes: int
    address: int
    row_stride: int  # in bytes
    column_stride: int
    sparse: bool  # compressed columns, in the next three
    starts: Indices
    row_numbers: Indices
    values: Vector
    centre: Vector
    scale: Vector
    root_weights: Vector


def _gatherer(dtype: Any) -> Callable[[Columns, int, int, Any], None]:
    @inline
    def gather(columns: Columns, column: int, start: int, out: Any) -> None:
        first, stride = columns.address + column * columns.column_stride, columns.row_stride
        for row in range(start, columns.rows):
            out[row] = array_at(first + row * stride, dtype, 1)[0]

    return gather


def _reader(
    dtype: Any, gather: Callable[[Columns, int, int, Any], None]
) -> Callable[[Columns, int, Vector], None]:
    @inline
    def read(columns: Columns, column: int, out: Vector) -> None:
        stored = array_at(columns.address + column * columns.column_stride, dtype, columns.rows)
        whole = columns.rows & -LANES if columns.row_stride == columns.item_bytes else 0
        for at in range(0, whole, LANES):
            store(out, at, convert(load(stored, at, LANES), np.float64))
        gather(columns, column, whole, out)

    return read


def _multiplier(dtype: Any) -> Callable[[int, int, float, Vector], float]:
    @inline
    def multiply(address: int, rows: int, centre: float, vector: Vector) -> float:
        stored, whole = array_at(address, dtype, rows), rows & -LANES
        sums = filled(0.0, np.float64, LANES)
        for at in range(0, whole, LANES):
            sums += (convert(load(stored, at, LANES), np.float64) - centre) * load(
                vector, at, LANES
            )
        result = total(sums)
        for row in range(whole, rows):
            result += (stored[row] - centre) * vector[row]
        return result

    return multiply


_gather_f64, _gather_f32, _gather_i8, _gather_u8 = _GATHERERS = [*map(_gatherer, STORED_TYPES)]
_read_f64, _read_f32, _read_i8, _read_u8 = map(_reader, STORED_TYPES, _GATHERERS)
_multiply_f64, _multiply_f32, _multiply_i8, _multiply_u8 = map(_multiplier, STORED_TYPES)


@kernel
def load_column(columns: Columns, column: int, out: Vector) -> None:
    """Write one centred, weighted, unit-length column."""
    if columns.sparse:
        for row in range(columns.rows):
            out[row] = 0.0
        for item in range(columns.starts[column], columns.starts[column + 1]):
            out[columns.row_numbers[item]] = columns.values[item]
    elif columns.stored_type == _FLOAT64:
        _read_f64(columns, column, out)
    elif columns.stored_type == _FLOAT32:
        _read_f32(columns, column, out)
    elif columns.stored_type == _INT8:
        _read_i8(columns, column, out)
    else:
        _read_u8(columns, column, out)
    centre = columns.centre[column]
    scale = columns.scale[column]
    root_weights = columns.root_weights
    whole = columns.rows & -LANES
    for at in range(0, whole, LANES):
        store(out, at, (load(out, at, LANES) - centre) * scale * load(root_weights, at, LANES))
    for row in range(whole, columns.rows):
        out[row] = (out[row] - centre) * scale * root_weights[row]


class Staging(Struct):
    """Contiguous copies of the columns in use, for a matrix whose columns are strided."""

    held: Indices  # the column in each berth, or −1
    stored: Bytes


@kernel
def _stage(columns: Columns, column: int, address: int) -> None:
    if columns.item_bytes == 8:
        _gather_f64(columns, column, 0, array_at(address, np.float64, columns.rows))
    elif columns.item_bytes == 4:
        _gather_f32(columns, column, 0, array_at(address, np.float32, columns.rows))
    else:
        _gather_u8(columns, column, 0, array_at(address, np.uint8, columns.rows))


@kernel
def column_product(
    columns: Columns, column: int, vector: Vector, staging: Staging, berth: int
) -> float:
    """Multiply a column by a vector that holds root_weights already.

    If columns are centred the vector must sum to zero, as a weighted centred column does.
    """
    rows, centre = columns.rows, columns.centre[column]
    if columns.sparse:
        result = 0.0
        for item in range(columns.starts[column], columns.starts[column + 1]):
            result += columns.values[item] * vector[columns.row_numbers[item]]
        return result * columns.scale[column]
    address = columns.address + column * columns.column_stride
    if columns.row_stride != columns.item_bytes:
        address = np.int64(staging.stored.ctypes.data) + berth * rows * columns.item_bytes  # type: ignore[assignment]
        if staging.held[berth] != column:
            staging.held[berth] = column
            _stage(columns, column, address)
    if columns.stored_type == _FLOAT64:
        result = _multiply_f64(address, rows, centre, vector)
    elif columns.stored_type == _FLOAT32:
        result = _multiply_f32(address, rows, centre, vector)
    elif columns.stored_type == _INT8:
        result = _multiply_i8(address, rows, centre, vector)
    else:
        result = _multiply_u8(address, rows, centre, vector)
    return result * columns.scale[column]
