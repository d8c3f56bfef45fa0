"""The errors and warnings that fastoda raises."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any

from .trial_context import keep_warning

# Where a task in a thread of its own leaves warnings, for its caller to give from the user's line.
held_warnings: ContextVar[list[Warning] | None] = ContextVar("held_warnings", default=None)


class InputError(ValueError):
    """An argument cannot be used. The message names it and says what to do."""


class ConvergenceWarning(UserWarning):
    """A run ended before its estimates could be trusted. The message says what to do."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run.

    Attributes
    ----------
    fit : result or None
        The result from the draws so far, or None if there were none yet. From `run_study`, the
        table of the trials that finished.
    """

    def __init__(self, fit: Any = None, *, _build: Callable[[], Any] | None = None) -> None:
        nothing = fit is None and _build is None
        super().__init__(
            "stopped before the first result" if nothing else "the work so far is in .fit"
        )
        self._fit, self._build = fit, _build

    @property
    def fit(self) -> Any:
        """The result so far. One that is slow to build is built when it is first asked for."""
        if self._build is not None:
            self.fit = self._build()
        return self._fit

    @fit.setter
    def fit(self, fit: Any) -> None:
        self._fit, self._build = fit, None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.fit,)


@contextmanager
def without_warnings() -> Iterator[None]:
    """Drop this thread's warnings, for input that is read a second time."""
    token = held_warnings.set([])
    try:
        yield
    finally:
        held_warnings.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the line of the user's code that called into the package."""
    if (held := held_warnings.get()) is not None:
        held.append(category(message))
        return
    if keep_warning(category(message)):
        return
    package, level = str(Path(__file__).parents[1]), 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
