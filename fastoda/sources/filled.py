"""An array with gaps, read where it lies as if each gap held its column's mean."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
    load,
    total,
    where,
)
from ..kernels.model.columns import Staging
from .dense import (
    FLOAT32,
    FLOAT64,
    INT8,
    STORED_TYPES,
    Strided,
    locate,
    read_strided,
    staged_bytes,
    strided,
)
from .source import Source


def gaps_in(values: NDArray[Any], code: float) -> NDArray[np.bool_]:
    """Mark NaN, and the code."""
    return np.asarray((values == code) | (values != values))


class Filled:
    """A view of a matrix in which NaN and `code` read as `means`."""

    ndim, dtype = 2, np.dtype(np.float64)

    def __init__(self, values: Any, code: float, means: Vector) -> None:
        self.values, self.means = values, means
        self.code = float(values.dtype.type(code)) if values.dtype.kind == "f" else code
        self.shape, self.nbytes = values.shape, values.nbytes

    def __getitem__(self, index: tuple[Any, Any]) -> Matrix:
        block = self.values[index]
        return np.where(gaps_in(block, self.code), self.means[index[1]], block)


class Gapped(Struct):
    """A `Filled` as the hooks read it."""

    array: Strided
    code: float
    means: Vector


def _multiplier(dtype: Any) -> Callable[[Gapped, int, float, float, Vector], float]:
    @inline
    def multiply(gapped: Gapped, address: int, mean: float, centre: float, vector: Vector) -> float:
        rows, code = gapped.array.rows, gapped.code
        stored, sums = array_at(address, dtype, rows), filled(0.0, np.float64, LANES)
        for at in range(0, rows & -LANES, LANES):
            values = convert(load(stored, at, LANES), np.float64)
            values = where(values == code, mean, where(values == values, values, mean))
            sums += (values - centre) * load(vector, at, LANES)
        result = total(sums)
        for row in range(rows & -LANES, rows):
            value = np.float64(stored[row])
            result += ((mean if value == code or value != value else value) - centre) * vector[row]
        return result

    return multiply


_multiply_f64, _multiply_f32, _multiply_i8, _multiply_u8 = map(_multiplier, STORED_TYPES)


@hook
def _read(gapped: Gapped, column: int, out: Vector) -> None:
    read_strided(gapped.array, column, out)
    mean, code = gapped.means[column], gapped.code
    for row in range(gapped.array.rows):
        out[row] = mean if out[row] == code or out[row] != out[row] else out[row]


@hook
def _multiply(
    gapped: Gapped, column: int, centre: float, vector: Vector, staging: Staging, place: int
) -> float:
    address, mean = locate(gapped.array, column, staging, place), gapped.means[column]
    if gapped.array.stored_type == FLOAT64:
        result = _multiply_f64(gapped, address, mean, centre, vector)
    elif gapped.array.stored_type == FLOAT32:
        result = _multiply_f32(gapped, address, mean, centre, vector)
    elif gapped.array.stored_type == INT8:
        result = _multiply_i8(gapped, address, mean, centre, vector)
    else:
        result = _multiply_u8(gapped, address, mean, centre, vector)
    return result


class FilledSource(Source):
    """A `Filled` array of one of STORED_TYPES."""

    def __init__(self, stored: Filled, weights: Vector | None, centred: bool) -> None:
        super().__init__(stored, weights, centred)
        self.staged_bytes, self.compact = staged_bytes(stored.values), stored.values.itemsize == 1

    @staticmethod
    def accepts(stored: Any) -> bool:
        """Take such a view."""
        return isinstance(stored, Filled)

    def hooks(self) -> tuple[Bound, Bound]:
        """Fill each gap as it is read."""
        stored = self.stored
        gapped = Gapped(array=strided(stored.values), code=stored.code, means=stored.means)
        return _read.bound_to(gapped), _multiply.bound_to(gapped)
