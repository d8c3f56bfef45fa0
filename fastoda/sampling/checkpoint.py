"""Copy a chain's state out of its structs, and back, so that a run can be resumed.

Saved fits hold these field paths. If one is renamed or changes its meaning, the file format needs
a new version and a migration.
"""

from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiler import Struct

State = dict[str, Any]

RANDOM = ("rng.a", "rng.b", "rng.c", "rng.counter")
_LEAST_PACKED = 2**15


class Packed(NamedTuple):
    """An array that is mostly zeros, as the sums of rarely invited predictors are."""

    shape: tuple[int, ...]
    present: NDArray[np.uint8]  # a bit for each item
    values: NDArray[Any]


def pack(array: NDArray[Any]) -> NDArray[Any] | Packed:
    """Return the array, or a smaller form of it."""
    if array.size < _LEAST_PACKED:
        return array
    present = array != 0
    if np.count_nonzero(present) > 0.6 * array.size:
        return array
    return Packed(array.shape, np.packbits(present), array[present])


def unpack(stored: NDArray[Any] | Packed) -> NDArray[Any]:
    """Return a new array equal to the one given to `pack`."""
    if not isinstance(stored, Packed):
        return stored.copy()
    array = np.zeros(stored.shape, stored.values.dtype)
    array.reshape(-1)[np.unpackbits(stored.present, count=array.size).view(bool)] = stored.values
    return array


def fill_corner(target: NDArray[Any], stored: NDArray[Any] | Packed) -> None:
    """Copy an array into the start of one that is at least as large."""
    target[tuple(map(slice, stored.shape))] = unpack(stored)


def take_state(struct: Struct, paths: Iterable[str]) -> State:
    """Read fields by dotted path. Arrays are not copied, since their run is over."""
    return {path: attrgetter(path)(struct) for path in paths}


def put_state(struct: Struct, state: Mapping[str, Any]) -> None:
    """Write fields by dotted path. Arrays are copied into those that the struct already has."""
    for path, value in state.items():
        if isinstance(value, np.ndarray | Packed):
            fill_corner(attrgetter(path)(struct), value)
        else:
            owner, _, name = path.rpartition(".")
            setattr(attrgetter(owner)(struct) if owner else struct, name, value)
