"""Hold BLAS to one thread while fastoda works.

A threaded BLAS rounds differently with each thread count, which would make a seed's result depend
on `threads`.

Some libraries have one limit for the process. Under OpenMP or MKL each thread may have its own, so
every thread that calls BLAS must enter `single_threaded_blas` itself.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from .forking import hold_across_forks, in_child

_lock = threading.RLock()
_holders: list[int] = []  # a thread for each block under way
_process_limits: dict[Any, int] = {}  # by library, for the last holder to restore


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)

    return ThreadpoolController().select(user_api="blas")


@cache
def _no_libraries() -> ThreadpoolController:
    return _controller().select(user_api=[])


@cache
def _is_per_thread(library: Any) -> bool:
    """Say whether this thread's limit, now above one, outlasts another thread's setting one.

    It takes an experiment, since it varies with the build, the system and threadpoolctl's version.
    """
    there = []

    def lower() -> None:
        library.set_num_threads(1)
        there.append(library.get_num_threads())

    other = threading.Thread(target=lower)
    other.start()
    other.join()
    return there == [1] and library.get_num_threads() != 1


def _set_limits(limits: dict[Any, int]) -> None:
    for library, limit in limits.items():
        library.set_num_threads(limit)
    if limits:
        # threadpoolctl ignores other threads until the one that set a limit leaves a `with` block.
        with _no_libraries().limit(limits=None):
            pass


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS in this thread, and a process's limit until the last overlapping fit is done."""
    thread = threading.get_ident()
    own_limits: dict[Any, int] = {}
    with _lock:
        libraries = _controller().lib_controllers
        for library in libraries:
            if (limit := library.get_num_threads()) not in (1, None):
                kept = own_limits if _is_per_thread(library) else _process_limits
                kept.setdefault(library, limit)
        # Even those that report one: some report another thread's limit.
        _set_limits(dict.fromkeys(libraries, 1))
        _holders.append(thread)
    try:
        yield
    finally:
        with _lock:
            _holders.remove(thread)
            _set_limits(own_limits)
            _restore_if_unheld()


def _restore_if_unheld() -> None:
    if not _holders:
        _set_limits(_process_limits)
        _process_limits.clear()


hold_across_forks(lambda: _lock)  # its holder may be inside BLAS or the system's loader


@in_child
def _forget_other_holders() -> None:
    _holders[:] = [thread for thread in _holders if thread == threading.get_ident()]
    _restore_if_unheld()
