"""Call SciPy's BLAS by addresses passed at run time, so that kernels stay cacheable."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic


def routine_address(name: str) -> int:
    """Find a BLAS routine in this process."""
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
                narrow = types.float32 if isinstance(kind, types.Float) else types.int32
                pointer = cgutils.alloca_once_value(
                    builder, context.cast(builder, value, kind, narrow)
                )
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        routine = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(builder.inttoptr(args[0], routine.as_pointer()), pointers)

    return types.void(types.int64, arguments), lower
