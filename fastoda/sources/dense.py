"""A NumPy array or memory map, read where it lies, in its own type and order.

The type is a run-time value, so one compilation serves them all.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..compiler import (
    LANES,
    Bound,
    Matrix,
    Struct,
    Vector,
    array_at,
    convert,
    filled,
    hook,
    inline,
    kernel,
    load,
    store,
    total,
)
from ..kernels.model.columns import Staging
from ..runtime.workers import in_parallel
from .source import Source

STORED_TYPES = (np.float64, np.float32, np.int8, np.uint8)
FLOAT64, FLOAT32, INT8 = 0, 1, 2
_TASK_ITEMS = 2**23


class Strided(Struct):
    """Where an array's items are."""

    rows: int
    stored_type: int  # position in STORED_TYPES
    item_bytes: int
    address: int
    row_stride: int  # in bytes
    column_stride: int


def _gatherer(dtype: Any) -> Callable[[Strided, int, int, Any], None]:
    @inline
    def gather(array: Strided, column: int, start: int, out: Any) -> None:
        first, stride = array.address + column * array.column_stride, array.row_stride
        for row in range(start, array.rows):
            out[row] = array_at(first + row * stride, dtype, 1)[0]

    return gather


def _reader(
    dtype: Any, gather: Callable[[Strided, int, int, Any], None]
) -> Callable[[Strided, int, Vector], None]:
    @inline
    def read(array: Strided, column: int, out: Vector) -> None:
        stored = array_at(array.address + column * array.column_stride, dtype, array.rows)
        whole = array.rows & -LANES if array.row_stride == array.item_bytes else 0
        for at in range(0, whole, LANES):
            store(out, at, convert(load(stored, at, LANES), np.float64))
        gather(array, column, whole, out)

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
def read_strided(array: Strided, column: int, out: Vector) -> None:
    """Write a column in double precision."""
    if array.stored_type == FLOAT64:
        _read_f64(array, column, out)
    elif array.stored_type == FLOAT32:
        _read_f32(array, column, out)
    elif array.stored_type == INT8:
        _read_i8(array, column, out)
    else:
        _read_u8(array, column, out)


@hook
def _read(array: Strided, column: int, out: Vector) -> None:
    read_strided(array, column, out)


@kernel
def _stage(array: Strided, column: int, address: int) -> None:
    if array.item_bytes == 8:
        _gather_f64(array, column, 0, array_at(address, np.float64, array.rows))
    elif array.item_bytes == 4:
        _gather_f32(array, column, 0, array_at(address, np.float32, array.rows))
    else:
        _gather_u8(array, column, 0, array_at(address, np.uint8, array.rows))


@inline
def locate(array: Strided, column: int, staging: Staging, place: int) -> int:
    """Return where a column's items lie side by side, staging it if they do not in the array."""
    address = array.address + column * array.column_stride
    if array.row_stride != array.item_bytes:
        address = np.int64(staging.stored.ctypes.data) + place * array.rows * array.item_bytes  # type: ignore[assignment]
        if staging.held[place] != column:
            staging.held[place] = column
            _stage(array, column, address)
    return address


@hook
def _multiply(
    array: Strided, column: int, centre: float, vector: Vector, staging: Staging, place: int
) -> float:
    rows, address = array.rows, locate(array, column, staging, place)
    if array.stored_type == FLOAT64:
        result = _multiply_f64(address, rows, centre, vector)
    elif array.stored_type == FLOAT32:
        result = _multiply_f32(address, rows, centre, vector)
    elif array.stored_type == INT8:
        result = _multiply_i8(address, rows, centre, vector)
    else:
        result = _multiply_u8(address, rows, centre, vector)
    return result


def strided(stored: Any) -> Strided:
    """Describe an array, which the caller keeps alive."""
    return Strided(
        rows=len(stored),
        stored_type=STORED_TYPES.index(stored.dtype.type),
        item_bytes=stored.itemsize,
        address=stored.ctypes.data,
        row_stride=stored.strides[0],
        column_stride=stored.strides[1],
    )


def staged_bytes(stored: Any) -> int:
    """Return the room that `locate` needs for each column."""
    return 0 if stored.strides[0] == stored.itemsize else int(len(stored) * stored.itemsize)


class DenseSource(Source):
    """An array of one of STORED_TYPES."""

    def __init__(self, stored: Any, weights: Vector | None, centred: bool) -> None:
        super().__init__(stored, weights, centred)
        self.staged_bytes = staged_bytes(stored)

    @staticmethod
    def accepts(stored: Any) -> bool:
        """Take any array; tables and other types have been converted by then."""
        return isinstance(stored, np.ndarray)

    def hooks(self) -> tuple[Bound, Bound]:
        """Read by address and strides."""
        array = strided(self.stored)
        return _read.bound_to(array), _multiply.bound_to(array)

    def _unscaled_products(self, vectors: Matrix) -> Matrix:
        if self._centre_late and self.stored.dtype == np.float64 and self.stored.flags.forc:
            result = np.empty((len(vectors), self.predictors))
            step = max(_TASK_ITEMS // self.rows, 4096)
            parts = [slice(start, start + step) for start in range(0, self.predictors, step)]
            in_parallel(
                lambda some: np.matmul(vectors, self.stored[:, some], out=result[:, some]), parts
            )
            return result
        return super()._unscaled_products(vectors)
