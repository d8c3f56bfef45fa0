"""Vectors as short NumPy arrays. The compiled `simd` documents each function."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .memory import refuse_negative


def _operands(left: Any, right: Any) -> tuple[Any, Any]:
    """Unwrap two vectors of one type, or one and a number, which takes the vector's type."""
    if type(right) is not _Vector:
        return left.items, left.items.dtype.type(right)
    if type(left) is not _Vector:
        return right.items.dtype.type(left), right.items
    if (left.items.dtype, left.items.size) != (right.items.dtype, right.items.size):
        raise TypeError(f"{left} and {right} differ in type or length")
    return left.items, right.items


def _both_ways(function: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    return (
        lambda self, other: _Vector(function(*_operands(self, other))),
        lambda self, other: _Vector(function(*_operands(other, self))),
    )


class _Vector:
    """Immutable, so that `a += b` leaves other names for `a` alone."""

    __slots__ = ("items",)
    __array_ufunc__ = None  # a NumPy scalar on the left defers to the methods below

    def __init__(self, items: Any) -> None:
        self.items = items

    def __repr__(self) -> str:
        return f"simd({self.items!r})"

    def __bool__(self) -> bool:
        raise TypeError("a vector is neither true nor false; use `where`")

    __add__, __radd__ = _both_ways(operator.add)
    __sub__, __rsub__ = _both_ways(operator.sub)
    __mul__, __rmul__ = _both_ways(operator.mul)
    __truediv__, __rtruediv__ = _both_ways(operator.truediv)
    __xor__, __rxor__ = _both_ways(operator.xor)
    __and__, __rand__ = _both_ways(operator.and_)
    __lshift__, __rlshift__ = _both_ways(operator.lshift)
    __rshift__, __rrshift__ = _both_ways(operator.rshift)
    __lt__, __gt__ = _both_ways(operator.lt)
    __eq__ = _both_ways(operator.eq)[0]


def _span(array: Any, index: Any, lanes: int) -> Any:
    refuse_negative(index)
    *row, start = index if type(index) is tuple else (index,)
    items = np.asarray(array)[*row, start : start + lanes]
    if items.shape != (lanes,):
        raise IndexError(f"{lanes} lanes at {index} are out of bounds for shape {array.shape}")
    return items


def load(array: Any, index: Any, lanes: int) -> Any:
    """Read along the last axis."""
    return _Vector(_span(array, index, lanes).copy())


def store(array: Any, index: Any, vector: Any) -> None:
    """Write along the last axis."""
    np.copyto(_span(array, index, vector.items.size), vector.items, casting="no")


def filled(value: Any, dtype: Any, lanes: int) -> Any:
    """Repeat one number."""
    return _Vector(np.full(lanes, value, dtype))


def convert(vector: Any, dtype: Any) -> Any:
    """Convert each lane."""
    return _Vector(vector.items.astype(dtype))


def reinterpret(vector: Any, dtype: Any) -> Any:
    """Read each lane's bits as another type."""
    return _Vector(vector.items.view(dtype))


def where(mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose lane by lane."""
    return _Vector(np.where(mask.items, *_operands(chosen, otherwise)))


def rsqrt(vector: Any) -> Any:
    """1/√x."""
    return _Vector(1 / np.sqrt(vector.items))


def count_bits(vector: Any) -> Any:
    """Count the set bits of an integer, or of each lane."""
    if type(vector) is not _Vector:
        return np.int64((int(vector) % 2**64).bit_count())
    unsigned = vector.items.view(f"u{vector.items.itemsize}")
    return _Vector(np.bitwise_count(unsigned).astype(vector.items.dtype))


def lane_bits(mask: Any) -> Any:
    """Pack the lanes into an integer."""
    return (mask.items.astype(np.int64) << np.arange(mask.items.size)).sum()


def any_lane(mask: Any) -> Any:
    """Say whether any lane is true."""
    return mask.items.any()


def total(vector: Any) -> Any:
    """Add the lanes."""
    return vector.items.sum()


def product(vector: Any) -> Any:
    """Multiply the lanes."""
    return vector.items.prod()


def polynomial(vector: Any, coefficients: tuple[float, ...]) -> Any:
    """Evaluate by Horner's rule, which differs only in rounding."""
    *terms, last = np.array(coefficients, vector.items.dtype)
    value = np.full_like(vector.items, last)
    for term in reversed(terms):
        value = value * vector.items + term
    return _Vector(value)
