"""Twins of the compiler's names in plain NumPy, for NUMBA_DISABLE_JIT=1."""

from .functions import by_type, entry, hook, inline, kernel
from .memory import array_at, call_fortran
from .simd import (
    any_lane,
    convert,
    count_bits,
    filled,
    lane_bits,
    load,
    polynomial,
    product,
    reinterpret,
    rsqrt,
    store,
    total,
    where,
)

__all__ = [
    "any_lane",
    "array_at",
    "by_type",
    "call_fortran",
    "convert",
    "count_bits",
    "entry",
    "filled",
    "hook",
    "inline",
    "kernel",
    "lane_bits",
    "load",
    "polynomial",
    "product",
    "reinterpret",
    "rsqrt",
    "store",
    "total",
    "where",
]  # fmt: skip
