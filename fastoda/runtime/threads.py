"""Hold BLAS to one thread while fastoda works.

Chains are the unit of parallel work, and a threaded BLAS rounds differently with each thread
count, which would make a seed's result depend on `threads`.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit: Any = None
_holders = 0


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _release_control() -> None:
    """Let whichever thread finishes last restore the limit.

    threadpoolctl ignores other threads until the one that set a limit leaves a `with` block.
    """
    with _controller().limit(limits=None):
        pass


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS until the last of any overlapping fits has finished."""
    global _holders, _limit
    with _lock:
        if not _holders:
            _limit = _controller().limit(limits=1)
            _release_control()
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.restore_original_limits()
                _release_control()


def usable_cores() -> int:
    """Count the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
