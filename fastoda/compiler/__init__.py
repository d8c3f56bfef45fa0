"""All that touches Numba's internals or LLVM. The rest of the package uses only these names."""

from . import sources as sources  # first, to note the files before the others are read
from .arrays import array_at
from .blas import call_fortran, routine_address
from .cache import compilations
from .dispatch import by_type
from .hooks import Bound, hook
from .jit import entry, inline, kernel, uncompiled
from .simd import (
    LANES,
    Lanes,
    convert,
    filled,
    load,
    padded,
    polynomial,
    product,
    reinterpret,
    rsqrt,
    store,
    total,
    where,
)
from .struct import (
    Bytes,
    Indices,
    Indices32,
    Matrix,
    Matrix32,
    Struct,
    Vector,
    Vector32,
    address_of,
    zeros,
)

__all__ = [
    "LANES", "Bound", "Bytes", "Indices", "Indices32", "Lanes", "Matrix", "Matrix32", "Struct",
    "Vector", "Vector32", "address_of", "array_at", "by_type", "call_fortran", "compilations",
    "convert", "entry", "filled", "hook", "inline", "kernel", "load", "padded", "polynomial",
    "product", "reinterpret", "routine_address", "rsqrt", "store", "total", "uncompiled", "where",
    "zeros",
]  # fmt: skip
