"""Share independent tasks among a fit's threads.

Work is cut into the same tasks however many threads there are, so no result depends on that.
"""

import contextvars
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeVar

from ..base.errors import InputError
from .threads import single_threaded_blas
from .watch import check, lingering, paced

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Team(NamedTuple):
    pool: ThreadPoolExecutor
    size: int  # besides the thread that gives out the tasks
    process: int  # a forked child has the pool, but none of its threads


_team: contextvars.ContextVar[_Team | None] = contextvars.ContextVar("team", default=None)


@contextmanager
def team(threads: int) -> Iterator[None]:
    """Let `in_parallel` use this many threads, the caller's included."""
    pool = ThreadPoolExecutor(max(threads - 1, 1), "fastoda")
    token = _team.set(_Team(pool, threads - 1, os.getpid()))
    try:
        yield
    finally:
        _team.reset(token)
        pool.shutdown(wait=not lingering())


def _start(pool: ThreadPoolExecutor, work: Callable[[], None]) -> Future[None]:
    try:
        return pool.submit(contextvars.copy_context().run, work)
    except RuntimeError as error:
        raise InputError(f"No more threads can be started ({error}). Lower threads.") from None


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map over items, which are begun in order. After an error or Ctrl-C no more are begun."""
    tasks, present = list(items), _team.get()
    if present is None or min(present.size, len(tasks) - 1) < 1 or present.process != os.getpid():
        return [function(item) for item in paced(tasks)]
    results: list[Any] = [None] * len(tasks)
    waiting: SimpleQueue[int] = SimpleQueue()
    for place in range(len(tasks)):
        waiting.put(place)
    stopped = False

    def work() -> None:
        nonlocal stopped
        _team.set(None)  # a task's own tasks stay in its thread
        try:
            while not stopped:
                try:
                    place = waiting.get_nowait()
                except Empty:
                    return
                check()
                results[place] = function(tasks[place])
        except BaseException:
            stopped = True
            raise

    def help_out() -> None:
        with single_threaded_blas():  # the caller's limit may hold for its own thread alone
            work()

    others = []
    try:
        for _ in range(min(present.size, len(tasks) - 1)):
            others.append(_start(present.pool, help_out))
        contextvars.copy_context().run(work)
    finally:
        stopped = True  # which leaves no task undone, unless there has been an error
        # One that has not begun may be queued behind the work of an abandoned stage.
        others = [other for other in others if not other.cancel()]
        wait(others)
    for other in others:
        other.result()
    return results
