"""Arrays that check their indices, and memory and routines reached by address."""

import ctypes
from typing import Any

import numpy as np

_get, _set = np.ndarray.__getitem__, np.ndarray.__setitem__


def refuse_negative(index: Any) -> None:
    """Raise where NumPy would count from the end, and compiled code would leave the array."""
    for part in index if type(index) is tuple else (index,):
        if type(part) is not slice and part < 0:
            raise IndexError(f"index {index} is negative")


class CheckedArray(np.ndarray):
    """An array as a kernel sees it."""

    def __getitem__(self, index: Any) -> Any:
        refuse_negative(index)
        return _get(self, index)

    def __setitem__(self, index: Any, value: Any) -> None:
        refuse_negative(index)
        _set(self, index, value)

    def __repr__(self) -> str:
        return repr(np.asarray(self))  # NumPy prints by negative indices

    __str__ = __repr__

    @property  # type: ignore[misc]
    def shape(self) -> Any:
        """The lengths, as NumPy integers."""
        return tuple(map(np.int64, super().shape))


def array_at(address: int, dtype: Any, length: int) -> Any:
    """View `length` items at an integer address, whose owner the caller keeps alive."""
    if length and not address:
        raise ValueError("there is no array at address 0")
    memory = (ctypes.c_char * int(length * np.dtype(dtype).itemsize)).from_address(int(address))
    return np.frombuffer(memoryview(memory), dtype).view(CheckedArray)


def _pointer(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return ctypes.c_void_p(value.ctypes.data)
    kind = ctypes.c_float if isinstance(value, float | np.floating) else ctypes.c_int64
    return ctypes.byref(kind(value))


def call_fortran(address: int, arguments: tuple[Any, ...]) -> None:
    """Call a single-precision routine on a tuple of letter codes, sizes, floats and arrays."""
    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arguments))(int(address))
    routine(*map(_pointer, arguments))
