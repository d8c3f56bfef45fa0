"""Whether this thread is running a trial of a study, in which fits keep to themselves.

There they default to one thread, draw no progress bar, and give their warnings to the trial's row.
`warnings.catch_warnings` could not do the last, since a Dask worker runs trials in several threads.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_warnings: ContextVar[list[Warning] | None] = ContextVar("warnings", default=None)


@contextmanager
def running_trial() -> Iterator[list[Warning]]:
    """Mark a trial, and yield the list that collects its warnings."""
    caught: list[Warning] = []
    token = _warnings.set(caught)
    try:
        yield caught
    finally:
        _warnings.reset(token)


def in_trial() -> bool:
    """Say whether a trial is running in this thread."""
    return _warnings.get() is not None


def keep_warning(warning: Warning) -> bool:
    """Give a warning to the trial under way; false if there is none."""
    caught = _warnings.get()
    if caught is not None:
        caught.append(warning)
    return caught is not None
