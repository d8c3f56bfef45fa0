"""Twins of the compiler's names in plain NumPy, for NUMBA_DISABLE_JIT=1."""

from .functions import by_type, entry, hook, inline, kernel
from .memory import array_at, call_fortran
from .simd import (
    convert,
    filled,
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
    "array_at", "by_type", "call_fortran", "convert", "entry", "filled", "hook", "inline", "kernel",
    "load", "polynomial", "product", "reinterpret", "rsqrt", "store", "total", "where",
]  # fmt: skip
