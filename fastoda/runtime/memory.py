"""Refuse a request that cannot fit in memory, and keep small ones cheap."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from ..base.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def installed_bytes() -> float:
    """Return the machine's memory, or its container's limit; infinity if neither is known."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


@cache
def keep_freed_memory() -> None:
    """Have glibc keep a small fit's memory for the next, which otherwise faults it in again.

    It holds on to twice the largest block freed so far. This one is never touched.
    """
    np.empty(2**24, np.uint8)


def require_memory(needed: float, purpose: str, remedy: str) -> None:
    """Raise InputError if `needed` bytes are more than the machine can give."""
    if needed > 0.9 * installed_bytes():
        raise InputError(
            f"{purpose} needs about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{installed_bytes() / 1e9:,.1f} GB. {remedy}"
        )
