"""Numba's own pipeline and cache, for a Numba whose internals are not as `lean` expects."""

import hashlib
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from types import FunctionType
from typing import Any

import numba
from numba.core import config, event
from numba.extending import register_jitable

from .options import OPTIONS, SWITCHES
from .sources import Sources
from .waiting import compilations

OVERLOAD_OPTIONS = {**OPTIONS, "no_cpython_wrapper": True, "forceinline": True}
_definitions: Counter[tuple[str, str]] = Counter()
_dispatchers: set[Any] = set()


def named(function: Any, mark: str = "") -> Any:
    """Copy a function under a name of its own.

    Numba tells the functions of one factory apart by the order in which they were compiled. That
    varies from process to process, so cached code could be linked to the wrong one.
    """
    key = function.__module__, function.__qualname__
    _definitions[key] += 1
    parts = function.__code__, function.__globals__, None, function.__defaults__
    copy = FunctionType(*parts, function.__closure__)
    copy.__qualname__ = f"{function.__qualname__}_{_definitions[key]}{mark}"
    return copy


def outer(function: Callable[..., Any]) -> Any:
    """Make the dispatcher of a function that has machine code of its own, cached on disk."""
    # Numba's cache watches only the function's own file, so the rest goes into its name.
    sources = Sources(function)
    digest = sources.digest() if sources.in_package and sources.match_bytecode() else None
    settings = [getattr(config, name, None) for name in ("OPT", *SWITCHES)]
    mark = hashlib.sha256(repr((digest, settings)).encode()).hexdigest()[:12]
    copy = named(function, f"_{mark}")
    try:
        dispatcher = numba.njit(**OPTIONS, cache=digest is not None)(copy)
    except RuntimeError:  # no folder can be written
        dispatcher = numba.njit(**OPTIONS)(copy)
    _dispatchers.add(dispatcher)
    return dispatcher


def inner(function: Callable[..., Any], forceinline: bool) -> Any:
    """Make a function that is compiled into its callers."""
    return register_jitable(**OPTIONS, forceinline=forceinline)(named(function))


class _Timer(event.Listener):
    """Reports each wait for one of our dispatchers."""

    def __init__(self) -> None:
        self._waiting, self._for = ExitStack(), None

    def on_start(self, started: Any) -> None:
        if self._for is None and started.data["dispatcher"] in _dispatchers:
            self._for = started.data["dispatcher"]
            self._waiting.enter_context(compilations.under_way())

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self._for:
            self._for = None
            self._waiting.close()


event.register("numba:compile", _Timer())
