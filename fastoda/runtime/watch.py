"""Run a long task in a thread of its own, so that the caller can walk away from it.

Neither a LAPACK call nor a kernel can be interrupted, but both free the GIL. So the caller waits,
and hears Ctrl-C and the clock. A task that it abandons ends at its next `check`. It may still fill
the caches that it shares with others, which only ever take finished values.
"""

import atexit
import contextvars
import ctypes
import math
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

import numpy as np

from ..base.errors import held_warnings, warn
from .threads import single_threaded_blas

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_SECONDS = 0.02
_EXIT_SECONDS = 0.3  # for abandoned tasks to end by themselves
_TRIFLING_FLOPS = 5e9
_LEAST_LEFT = 0.5  # seconds; a step as short as this is never what a refusal should name
_DOUBT = 2.0  # a step is begun unless it would be late even at so many times the expected speed


class OutOfTime(Exception):
    """A task was given up. It needed about `more` seconds yet for `step`, as far as is known."""

    def __init__(self, step: str = "", more: float = 0.0) -> None:
        super().__init__(step, more)
        self.step, self.more = step, more


class _Abandoned(BaseException):
    """Unwinds a task that nobody waits for."""


@dataclass
class _Watch:
    seconds_left: Callable[[], float]
    abandoned: bool = False
    step: str = ""
    step_ends: float = 0.0  # as expected
    loop_ends: dict[int, float] = field(default_factory=dict)  # of the loops under way


_watch: contextvars.ContextVar[_Watch | None] = contextvars.ContextVar("watch", default=None)
_abandoned: list[threading.Thread] = []


def check() -> None:
    """End this task if it has been abandoned. Call it only where shared state is whole."""
    watch = _watch.get()
    if watch is not None and watch.abandoned:
        raise _Abandoned


def paced(items: Iterable[Item]) -> Iterable[Item]:
    """Go through like pieces of work with a `check` before each, and note when they should end."""
    watch = _watch.get()
    return items if watch is None else _paced(list(items), watch)


def _paced(items: list[Item], watch: _Watch) -> Iterator[Item]:
    started = time.perf_counter()
    try:
        for done, item in enumerate(items, 1):
            check()
            yield item
            watch.loop_ends[id(items)] = (
                started + (time.perf_counter() - started) * len(items) / done
            )
    finally:
        watch.loop_ends.pop(id(items), None)


def expect(flops: float, step: str) -> None:
    """Announce a step as long as a product of so many operations; give up if it cannot finish."""
    watch = _watch.get()
    if watch is None or flops < _TRIFLING_FLOPS:
        return
    check()
    if math.isinf(left := watch.seconds_left()):
        return
    seconds = flops / flops_per_second()
    if seconds > _DOUBT * max(left, _LEAST_LEFT):
        raise OutOfTime(step, seconds)
    watch.step, watch.step_ends = step, time.perf_counter() + seconds


@cache
def flops_per_second() -> float:
    """Time one core at its best. This only ever decides to give up early, and never tunes."""
    square, least = np.ones((384, 384)), math.inf
    other = square.copy()
    for _ in range(8):
        started = time.perf_counter()
        square @ other
        least = min(least, time.perf_counter() - started)
    return 2 * len(square) ** 3 / least


def watched(
    task: Callable[[], Result], seconds_left: Callable[[], float], excused: Callable[[], bool]
) -> Result:
    """Return what the task does, or raise OutOfTime once no time is left, unless it is `excused`.

    Its errors and warnings come from the caller's thread, as if it had run there.
    """
    watch, done = _Watch(seconds_left), threading.Event()
    results: list[Result] = []
    errors: list[BaseException] = []
    warnings: list[Warning] = []

    def work() -> None:
        _watch.set(watch)
        held_warnings.set(warnings)
        try:
            with single_threaded_blas():  # which lasts as long as it does, abandoned or not
                results.append(task())
        except _Abandoned:
            pass
        except BaseException as error:
            errors.append(error)
        finally:
            done.set()

    run = contextvars.copy_context().run
    thread = threading.Thread(target=run, args=(work,), name="fastoda-task", daemon=True)
    try:
        try:
            thread.start()
        except RuntimeError:  # no thread is to be had, as when Python is shutting down
            return task()
        while not done.wait(_POLL_SECONDS):
            check()
            if seconds_left() <= 0 and not excused():
                now = time.perf_counter()
                more = max(watch.step_ends, now, *watch.loop_ends.copy().values()) - now
                raise OutOfTime(watch.step * (watch.step_ends > now), more)
    finally:
        if not done.is_set():
            watch.abandoned = True
            _abandoned[:] = [*lingering(), thread]
    for warning in warnings:
        warn(str(warning), type(warning))
    if errors:
        raise errors.pop()
    return results.pop()


def lingering() -> list[threading.Thread]:
    """List the abandoned tasks that are still running."""
    return [thread for thread in _abandoned if thread.is_alive()]


@atexit.register
def _leave_safely() -> None:
    """Keep the process's exit from unloading BLAS under a task that is still inside it."""
    ends = time.perf_counter() + _EXIT_SECONDS
    for thread in lingering():
        thread.join(max(ends - time.perf_counter(), 0.0))
    if not lingering():
        return
    libc: Any = ctypes.CDLL(None) if sys.platform == "linux" else None
    if hasattr(libc, "on_exit"):
        # Python finishes as usual. Then glibc passes the status to `_exit`, before any unloading.
        libc.on_exit(libc._exit, None)
    else:
        for thread in lingering():
            thread.join()
