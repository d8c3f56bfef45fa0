"""Call SciPy's BLAS by addresses passed at run time, so that kernels stay cacheable.

SciPy's integers have 32 or 64 bits, depending on its build. Fortran takes them by address, and on
a little-endian machine the address of a 64-bit integer is also that of its low 32 bits, and of its
low byte. So one compiled kernel suits either build, even if SciPy changes under its cache.
"""

import sys
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic


def routine_address(name: str) -> int:
    """Find a BLAS routine in this process."""
    if sys.byteorder != "little":
        raise NotImplementedError("fastoda can call BLAS only on a little-endian machine.")
    return int(get_cython_function_address("scipy.linalg.cython_blas", name))


@intrinsic(prefer_literal=True)
def call_fortran(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a single-precision routine on a tuple of letter codes, sizes, floats and arrays."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointers = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, args[1]), strict=True):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                stored = types.float32 if isinstance(kind, types.Float) else types.int64
                pointer = cgutils.alloca_once_value(
                    builder, context.cast(builder, value, kind, stored)
                )
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        routine = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(builder.inttoptr(args[0], routine.as_pointer()), pointers)

    return types.void(types.int64, arguments), lower
