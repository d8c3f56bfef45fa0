"""A smaller form of an array that is mostly zeros, as the sums of rare predictors are."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .layouts import stored

_LEAST_PACKED = 2**15


@stored("shape present values")
class Packed(NamedTuple):
    """The items that are not zero, and where they are."""

    shape: tuple[int, ...]
    present: NDArray[np.uint8]  # a bit for each item
    values: NDArray[Any]

    def _check_loaded(self) -> None:
        if self.present.shape != (-(-math.prod(self.shape) // 8),):
            raise ValueError(f"a packed array claims the shape {self.shape}, which it lacks")


def pack(array: NDArray[Any]) -> NDArray[Any] | Packed:
    """Return the array, or a smaller form of it."""
    if array.size < _LEAST_PACKED:
        return array
    present = array != 0
    if np.count_nonzero(present) > 0.6 * array.size:
        return array
    return Packed(array.shape, np.packbits(present), array[present])


def unpack(packed: NDArray[Any] | Packed) -> NDArray[Any]:
    """Return a new array equal to the one given to `pack`."""
    if not isinstance(packed, Packed):
        return packed.copy()
    array = np.zeros(packed.shape, packed.values.dtype)
    array.reshape(-1)[np.unpackbits(packed.present, count=array.size).view(bool)] = packed.values
    return array
