"""The decorators that compile kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import types

from .cache import KernelCache
from .linking import LinkOnce

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # Fused multiply-add only: the other fast-math flags assume away infinities.
    "fastmath": {"contract"},
    # Kernels never allocate, and atomic reference counts would make threads contend.
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "pipeline_class": LinkOnce,
}


def _compile(function: Function, **options: Any) -> Any:
    dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
    template = dispatcher.get_call_template
    # Numba would otherwise compile a fresh copy for each constant passed as an argument.
    dispatcher.get_call_template = lambda args, keywords: template(
        tuple(types.unliteral(arg) for arg in args), keywords
    )
    return dispatcher


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls, and cache it on disk with all that it calls."""
    dispatcher = _compile(function)
    dispatcher._cache = KernelCache(dispatcher)
    dispatcher.compile = dispatcher._cache.compile
    return cast(Function, dispatcher)


def _inner(function: Function, forceinline: bool) -> Function:
    def refuse(*arguments: Any, **keywords: Any) -> None:
        raise TypeError(f"only kernels can call {function.__name__}; Python needs an @entry")

    dispatcher = _compile(function, no_cpython_wrapper=True, forceinline=forceinline)
    # It has no machine code of its own, so a call from Python would crash.
    dispatcher._compile_for_args, dispatcher._insert = refuse, lambda *_: None
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels may call."""
    return _inner(function, forceinline=False)


def inline(function: Function) -> Function:
    """Compile a small function into each kernel that calls it."""
    return _inner(function, forceinline=True)


def uncompiled(function: Function) -> Function:
    """Return a kernel that calls no other as a plain function, for Python to share its formula."""
    return cast(Function, getattr(function, "py_func", function))


# For `numba.extending.overload`, which compiles on its own.
OVERLOAD_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}
