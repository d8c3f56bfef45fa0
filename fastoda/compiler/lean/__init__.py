"""A pipeline and a cache for kernels alone, which override private parts of Numba.

They compile several times as fast as the stock ones. `self_check.py` decides whether they are used.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import types

from ..options import OPTIONS
from .cache import KernelCache
from .linking import LinkOnce

_OPTIONS = {**OPTIONS, "pipeline_class": LinkOnce}
OVERLOAD_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
    template = dispatcher.get_call_template
    # Numba would otherwise compile a fresh copy for each constant passed as an argument.
    dispatcher.get_call_template = lambda args, keywords: template(
        tuple(types.unliteral(arg) for arg in args), keywords
    )
    return dispatcher


def outer(function: Callable[..., Any]) -> Any:
    """Make the dispatcher of a function that has machine code of its own, cached on disk."""
    dispatcher = _dispatcher(function)
    dispatcher._cache = KernelCache(dispatcher)
    dispatcher.compile = dispatcher._cache.compile
    return dispatcher


def inner(function: Callable[..., Any], forceinline: bool) -> Any:
    """Make that of a function that is compiled into its callers."""

    def refuse(*arguments: Any, **keywords: Any) -> None:
        raise TypeError(f"only kernels can call {function.__name__}; Python needs an @entry")

    dispatcher = _dispatcher(function, no_cpython_wrapper=True, forceinline=forceinline)
    # It has no machine code of its own, so a call from Python would crash.
    dispatcher._compile_for_args, dispatcher._insert = refuse, lambda *_: None
    return dispatcher


def named(function: Callable[..., Any]) -> Any:
    """Return a function to overload with. Inner functions have no symbols to keep apart here."""
    return function
