"""The decorators that compile kernels, and their disk cache."""

import hashlib
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import types
from numba.core.caching import FunctionCache

from .linking import LinkOnce, collector_paused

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


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return f"{digest.hexdigest()}-{numba.config.BOUNDSCHECK}"


class _Compilations:
    """Tells a terminal why the first call is slow, and times it."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._started = 0.0

    def begin(self) -> None:
        if not self._started and sys.stderr is not None and sys.stderr.isatty():
            print("fastoda: compiling kernels for this machine (first use only)", file=sys.stderr)
        self._started = time.perf_counter()

    def end(self) -> None:
        self.seconds += time.perf_counter() - self._started


compilations = _Compilations()


class _KernelCache:
    """Numba's cache, made stale by an edit to any kernel file and optional on read-only disks."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._disk: Any = None
        self.cache_path = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = None
        with suppress(RuntimeError, OSError), collector_paused():  # no folder is writable
            if self._disk is None:
                self._disk = FunctionCache(self._function)
                self._disk._cache_file._source_stamp = _source_digest()
            loaded = self._disk.load_overload(signature, context)
        if loaded is None:
            compilations.begin()
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        compilations.end()
        if self._disk is not None:
            with suppress(OSError):
                self._disk.save_overload(signature, compiled)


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
    dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels may call."""
    return cast(Function, _compile(function, no_cpython_wrapper=True, forceinline=False))


def inline(function: Function) -> Function:
    """Compile a small function into each kernel that calls it."""
    return cast(Function, _compile(function, no_cpython_wrapper=True, forceinline=True))


# For `numba.extending.overload`, which compiles on its own.
OVERLOAD_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}
