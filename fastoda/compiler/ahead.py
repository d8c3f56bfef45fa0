"""Compile all the package's kernels before they are needed, in several processes."""

import multiprocessing
import pkgutil
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, get_type_hints

from numba.core import types

from ..runtime.allowance import usable_cores
from .hooks import hooks, numba_type
from .jit import WHY_STOCK, entries
from .sources import PACKAGE
from .waiting import compilations

_ROOT = __name__.partition(".")[0]
_HOMES = ("kernels", "likelihoods", "slabs", "sources")
# Kernels of these folders share most of their parts, which a process prepares only once. They are
# also the slowest, and so go first.
_FAMILIES = ("kernels.collapsed", "kernels.general", "kernels.search")


class Kernel(NamedTuple):
    """A function with machine code of its own, and the one signature that it is called with."""

    module: str
    dispatcher: Any
    signature: Any


def _as_passed(kind: Any) -> Any:
    """Give the type that Numba finds for an argument from Python."""
    return types.Array(kind.dtype, kind.ndim, "C") if isinstance(kind, types.Array) else kind


def _signature(function: Callable[..., Any]) -> tuple[Any, ...]:
    hints = get_type_hints(function, include_extras=True)
    return tuple(_as_passed(numba_type(hints[name])) for name in hints if name != "return")


@cache
def all_kernels() -> list[Kernel]:
    """List the package's entries and hooks."""
    for home in _HOMES:
        folder = import_module(f"{_ROOT}.{home}")
        for module in pkgutil.walk_packages(folder.__path__, f"{folder.__name__}."):
            import_module(module.name)
    homes = tuple(f"{_ROOT}.{home}." for home in _HOMES)
    return [
        Kernel(function.__module__, dispatcher, _signature(function))
        for dispatcher, function in entries
        if function.__module__.startswith(homes)
    ] + [
        Kernel(hook.function.__module__, hook.dispatcher, hook.signature)
        for hook in hooks
        if hook.function.__module__.startswith(homes)
    ]


def cache_folder() -> Path | None:
    """Say where the lean pipeline keeps what it compiles."""
    from .cache_files import first_writable

    return first_writable(PACKAGE)


def _task(kernel: Kernel) -> str:
    name = kernel.module.partition(".")[2]
    return next((family for family in _FAMILIES if name.startswith(f"{family}.")), name)


def _compile(task: str) -> int:
    compilations.announced = True
    if not WHY_STOCK:
        from .lean.cache import KernelCache

        KernelCache.takes_shipped = False
    own = [kernel for kernel in all_kernels() if _task(kernel) == task]
    for kernel in own:
        kernel.dispatcher.compile(kernel.signature)
    return len(own)


def compile_all(processes: int | None = None) -> Iterator[int]:
    """Fill the cache for this processor, and yield the count of kernels in each part done."""
    tasks = [*dict.fromkeys([*_FAMILIES, *map(_task, all_kernels())])]
    # A fork spares each process the imports.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    count, others = min(processes or usable_cores(), len(tasks)), multiprocessing.active_children()
    # LLVM's callbacks swallow Ctrl-C, so only this process hears it.
    pool = ProcessPoolExecutor(count, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))
    try:
        for done in as_completed([pool.submit(_compile, task) for task in tasks]):
            yield done.result()
    except BaseException:
        for worker in {*multiprocessing.active_children()} - {*others}:
            worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
