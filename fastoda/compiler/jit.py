"""The decorators that compile kernels."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

from .self_check import reason_for_stock
from .waiting import compilations

WHY_STOCK = reason_for_stock()
if TYPE_CHECKING or WHY_STOCK:
    from . import stock as pipeline

    compilations.notice += f" This takes minutes with Numba's stock pipeline: {WHY_STOCK}."
    compilations.announced = False
else:
    from . import lean as pipeline

Function = TypeVar("Function", bound=Callable[..., Any])

entries: list[tuple[Any, Callable[..., Any]]] = []  # the dispatchers so far, with their functions


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls, and cache it on disk with all that it calls.

    Its annotations must be the very types that it is called with, to compile it ahead of time.
    """
    dispatcher = pipeline.outer(function)
    entries.append((dispatcher, function))
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels may call."""
    return cast(Function, pipeline.inner(function, forceinline=False))


def inline(function: Function) -> Function:
    """Compile a small function into each kernel that calls it."""
    return cast(Function, pipeline.inner(function, forceinline=True))


def uncompiled(function: Function) -> Function:
    """Return a kernel that calls no other as a plain function, for Python to share its formula."""
    return cast(Function, getattr(function, "py_func", function))
