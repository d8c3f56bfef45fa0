"""Keep a forked child from waiting on threads that it does not have.

A child has only the thread that forked, so a lock that another held would never be released. Every
such lock is renewed in the child. Where a lock guards work that must not be left half done, the
fork first waits for it.
"""

import os
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

_MOMENT, _POLL, _LONGEST_WAIT = 0.5, 0.005, 120.0  # seconds
_PACKAGE = __name__.partition(".")[0]
_locks: "weakref.WeakSet[Any]" = weakref.WeakSet()


def _at_fork(**hooks: Callable[[], None]) -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(**hooks)


def in_child(function: Callable[[], None]) -> Callable[[], None]:
    """Have every forked child call this function first."""
    _at_fork(after_in_child=function)
    return function


def _renew(lock: Any) -> None:
    if not lock._is_owned():  # or this thread is yet to release it
        lock._at_fork_reinit()


def new_lock() -> "threading.RLock":
    """Make a re-entrant lock, for state that is sound at any moment of its holder's work."""
    _locks.add(lock := threading.RLock())
    return lock


def hold_across_forks(
    find: Callable[[], Any],
    busy: Callable[[], bool] = lambda: False,
    mend: Callable[[], None] = lambda: None,
) -> None:
    """Have a fork wait for the re-entrant lock that `find` gives, if it gives one.

    The wait is a moment, or longer while its holder is `busy`, since that may be waiting for the
    child. A child forked without the lock calls `mend`. Later calls' locks are taken first.
    """
    forking = threading.local()

    def take() -> None:
        forking.lock, forking.held = None, False
        forking.lock, deadline = find(), time.monotonic() + _LONGEST_WAIT
        while forking.lock is not None:
            forking.held = forking.lock.acquire(timeout=_MOMENT)
            if forking.held or not busy() or time.monotonic() > deadline:
                return

    def release() -> None:
        if getattr(forking, "held", False):
            forking.lock.release()

    def renew() -> None:
        release()
        if getattr(forking, "lock", None) is not None:
            _renew(forking.lock)
            if not forking.held:
                mend()

    _at_fork(before=take, after_in_parent=release, after_in_child=renew)


def other_stacks() -> Iterator[list[str]]:
    """Yield, for each other thread, the modules of the calls that it is in, innermost first."""
    frame: Any
    for thread, frame in sys._current_frames().items():
        if thread != threading.get_ident():
            modules = []
            while frame is not None:
                modules.append(str(frame.f_globals.get("__name__")))
                frame = frame.f_back
            yield modules


def _importing(modules: list[str]) -> bool:
    """Say whether a thread is in an import that this package began."""
    imports = [name.endswith(("importlib._bootstrap", "_frozen_importlib")) for name in modules]
    outside = modules[imports.index(True) :] if any(imports) else []
    return any(name.partition(".")[0] == _PACKAGE for name in outside)


def _wait_for_imports() -> None:
    """Wait, as a module is locked while it is imported. SciPy's and pandas are, on first use."""
    deadline = time.monotonic() + _LONGEST_WAIT
    while any(map(_importing, other_stacks())) and time.monotonic() < deadline:
        time.sleep(_POLL)


def _property_locks() -> Iterator[Any]:
    """Before Python 3.12, each cached property has one lock for all objects of its class."""
    for name, module in [*sys.modules.items()]:
        if name.partition(".")[0] in (_PACKAGE, "formulaic"):
            for kind in [*getattr(module, "__dict__", {}).values()]:
                if issubclass(type(kind), type) and kind.__module__ == name:
                    members = vars(kind).values()
                    yield from (vars(m)["lock"] for m in members if type(m) is cached_property)


def _renew_all() -> None:
    for lock in [*_locks, *(_property_locks() if sys.version_info < (3, 12) else ())]:
        _renew(lock)


# Registered first, so that it waits last, and no import begins during another wait.
_at_fork(before=_wait_for_imports, after_in_child=_renew_all)
