"""Refuse a request that cannot fit in memory, and keep small ones cheap."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from ..base.errors import InputError
from .allowance import usable_bytes

_TRIFLING = 9e5  # bytes, for which it is not worth the time to ask


@cache
def keep_freed_memory() -> None:
    """Have glibc keep a small fit's memory for the next, which otherwise faults it in again.

    Once it has freed a block, it serves smaller ones from its heap and holds on to twice that much,
    for the whole process; hence the switch. This block is never touched.
    """
    if os.environ.get("FASTODA_KEEP_FREED_MEMORY") != "0":
        np.empty(2**24, np.uint8)


def require_memory(needed: float, purpose: str, remedy: str) -> None:
    """Raise InputError if `needed` bytes are more than this process may use."""
    if needed > _TRIFLING and needed > 0.9 * (usable := usable_bytes()):
        raise InputError(
            f"{purpose} needs about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{usable / 1e9:,.1f} GB for this process, of which a tenth is kept free. {remedy}"
        )


@contextmanager
def refusing_exhaustion(purpose: str, remedy: str) -> Iterator[None]:
    """Turn a lack of memory that `require_memory` did not foresee into an InputError."""
    try:
        yield
    except (MemoryError, OSError) as error:
        if isinstance(error, OSError) and error.errno != errno.ENOMEM:  # as a map fails
            raise
        detail = f" ({error})" if str(error) else ""
        raise InputError(
            f"{purpose} needs more memory than this process may use{detail}. {remedy}"
        ) from None
