"""A progress bar that costs nothing until a run has lasted long enough to need one."""

import sys
import time
from typing import Any

from ..base.trial_context import in_trial
from .forking import hold_across_forks

_DELAY = 0.5  # seconds
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _tqdm_lock() -> Any:
    shared = getattr(sys.modules.get("tqdm.std"), "TqdmDefaultWriteLock", None)
    return getattr(shared, "th_lock", None)


def _draw_alone() -> None:
    """Do without tqdm's lock between processes, which the same thread of the parent holds."""
    sys.modules["tqdm.std"].tqdm.set_lock(_tqdm_lock())


hold_across_forks(_tqdm_lock, mend=_draw_alone)  # its holder may hold the lock of stderr too


class Progress:
    """Shows the work done against that expected, which a run to `tol` revises as it goes."""

    def __init__(self, wanted: bool | None) -> None:
        # A fit inside a trial must not draw over the study's bar.
        self._enabled = _watched() and not in_trial() if wanted is None else wanted
        self._forced = bool(wanted)
        self._shown_from = time.perf_counter() + (0 if wanted else _DELAY)
        self._bar: Any = None

    def show(self, label: str, done: int, expected: float, note: str) -> None:
        """Update the bar."""
        if not self._enabled or time.perf_counter() < self._shown_from:
            return
        total = max(done, int(expected), 1)
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(
                desc=label, total=total, initial=done, leave=self._forced, bar_format=_FORMAT
            )
        self._bar.total = total
        self._bar.set_description_str(label, refresh=False)
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(done - self._bar.n)

    def close(self, done: int) -> None:
        """Finish the bar."""
        if self._bar is not None:
            self._bar.total = self._bar.n = done
            self._bar.close()
