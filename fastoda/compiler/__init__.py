"""All that touches Numba's internals or LLVM. The rest of the package uses only these names."""

from . import sources as sources  # first, to note the files before the others are read

# isort: split
from typing import TYPE_CHECKING

from numba.core import config as _config

from . import forking as forking
from .blas import routine_address
from .hooks import Bound
from .jit import uncompiled
from .simd import LANES, TILE, Lanes, padded
from .struct import (
    Bytes,
    Cube,
    IndexMatrix,
    IndexMatrix16,
    IndexMatrix32,
    Indices,
    Indices32,
    Matrix,
    Matrix8,
    Matrix32,
    Struct,
    Vector,
    Vector32,
    address_of,
    empty,
    spare_rows,
    zeros,
)
from .waiting import compilations

if TYPE_CHECKING or not _config.DISABLE_JIT:
    from .arrays import array_at
    from .blas import call_fortran
    from .dispatch import by_type
    from .hooks import hook
    from .jit import entry, inline, kernel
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
else:
    from .plain import *  # noqa: F403

__all__ = [
    "LANES",
    "TILE",
    "Bound",
    "Bytes",
    "Cube",
    "IndexMatrix",
    "IndexMatrix16",
    "IndexMatrix32",
    "Indices",
    "Indices32",
    "Lanes",
    "Matrix",
    "Matrix8",
    "Matrix32",
    "Struct",
    "Vector",
    "Vector32",
    "address_of",
    "any_lane",
    "array_at",
    "by_type",
    "call_fortran",
    "compilations",
    "convert",
    "count_bits",
    "empty",
    "entry",
    "filled",
    "hook",
    "inline",
    "kernel",
    "lane_bits",
    "load",
    "padded",
    "polynomial",
    "product",
    "reinterpret",
    "routine_address",
    "rsqrt",
    "spare_rows",
    "store",
    "total",
    "uncompiled",
    "where",
    "zeros",
]
