"""The decorators that compile kernels, and their disk cache."""

import hashlib
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import types
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

from .linking import LinkOnce, collector_paused

Function = TypeVar("Function", bound=Callable[..., Any])

_LONGEST_WAIT = 180  # seconds, for another process to compile a kernel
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
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return f"{digest.hexdigest()}-{numba.config.BOUNDSCHECK}"


class _Compilations:
    """Tells a terminal why the first call is slow, and times it."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._announced = False

    @contextmanager
    def under_way(self) -> Iterator[None]:
        if not self._announced and sys.stderr is not None and sys.stderr.isatty():
            print("fastoda: compiling kernels for this machine (first use only)", file=sys.stderr)
        self._announced, started = True, time.perf_counter()
        try:
            yield
        finally:
            self.seconds += time.perf_counter() - started


compilations = _Compilations()


class _KernelCache:
    """Numba's cache, made stale by an edit to any kernel file and optional on read-only disks.

    Processes that share it take turns, so one compiles and the others load its work.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._function, self._compile = dispatcher.py_func, dispatcher.compile
        self._disk: Any = None
        self._turn = ExitStack()
        self.cache_path = None

    def compile(self, signature: Any) -> Any:
        """Stand in for the dispatcher's method, to end the turn however compiling ends."""
        with global_compiler_lock, self._turn:
            return self._compile(signature)

    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = self._load(signature, context)
        if loaded is None:
            self._turn.enter_context(compilations.under_way())
            if self._disk is not None:
                self._wait_for_turn()
                loaded = self._load(signature, context)
        return loaded

    def _load(self, signature: Any, context: Any) -> Any:
        with suppress(RuntimeError, OSError), collector_paused():  # no folder is writable
            if self._disk is None:
                self._disk = FunctionCache(self._function)
                self._disk._cache_file._source_stamp = _source_digest()
            return self._disk.load_overload(signature, context)
        return None

    def _wait_for_turn(self) -> None:
        from filelock import FileLock

        path = Path(self._disk.cache_path, f"{self._function.__name__}.lock")
        # Without locks, or past the timeout, compiling twice is only a waste.
        with suppress(OSError, NotImplementedError):
            self._turn.enter_context(FileLock(path, timeout=_LONGEST_WAIT))

    def save_overload(self, signature: Any, compiled: Any) -> None:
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
    dispatcher._cache = _KernelCache(dispatcher)
    dispatcher.compile = dispatcher._cache.compile
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels may call."""
    return cast(Function, _compile(function, no_cpython_wrapper=True, forceinline=False))


def inline(function: Function) -> Function:
    """Compile a small function into each kernel that calls it."""
    return cast(Function, _compile(function, no_cpython_wrapper=True, forceinline=True))


def uncompiled(function: Function) -> Function:
    """Return a kernel that calls no other as a plain function, for Python to share its formula."""
    return cast(Function, getattr(function, "py_func", function))


# For `numba.extending.overload`, which compiles on its own.
OVERLOAD_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}
