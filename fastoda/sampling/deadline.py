"""How long each stage of a large fit may last.

Sampling stops at `max_seconds`. A stage that is under way then may use some of a grace of a fifth
as long again and two seconds. After that it is abandoned: the fit does without it if it can, and
is refused if it has no draws. A small problem has only short stages, and runs them directly.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from ..base.errors import InputError
from ..runtime.forking import other_stacks
from ..runtime.watch import OutOfTime, watched
from .options import Settings

Result = TypeVar("Result")

_LARGE_ITEMS = 2**17  # that a stage goes over many times
_USUAL_CHAINS, _MANY_CHAINS = 4, 64
# A matrix's items count for this share, and up to the second for more columns: the linear model
# reads a narrow one only a few times.
_SHARES, _SHARE_BY_COLUMN = (1 / 32, 1 / 2), 1 / 2000
# A kernel that is running has none of these modules on its stack.
_COMPILERS = ("numba.", "llvmlite.", "fastoda.compiler.self_check")
_GRACE_SHARE, _GRACE_SECONDS = 0.2, 2.0
# Shares of the grace by which these must end. Each leaves time for those that follow it.
FIRST_STAGE, ENUMERATION, TUNING, AUDIT, CHECKS, FIRST_DRAW = 0.2, 0.4, 0.4, 0.55, 0.7, 0.95


def sized(settings: Settings, *data: Any) -> Settings:
    """Have a fit's stages watched if any of these arrays, tables or counts of items is large."""
    large = _LARGE_ITEMS / max(settings.chains / _USUAL_CHAINS, 1)  # each has its own set-up
    small = settings.chains < _MANY_CHAINS and all(_items(each) < large for each in data)
    if settings.watched or small:
        return settings
    return replace(settings, watched=True)


def items_in(data: Any) -> int:
    """Count the items of anything that has a known shape."""
    shape = getattr(data, "shape", None)
    known = isinstance(shape, tuple) and shape and all(isinstance(each, int) for each in shape)
    return math.prod(data.shape) if known else 0


def _items(data: Any) -> float:
    if isinstance(data, int | float):
        return data
    if not (items := items_in(data)):
        return 0
    return float(items * min(max(_SHARE_BY_COLUMN * data.shape[-1], _SHARES[0]), _SHARES[1]))


def compiling() -> bool:
    """Say whether another thread is compiling, which the clock leaves out only afterwards."""
    return any(name.startswith(_COMPILERS) for modules in other_stacks() for name in modules)


def allowed(settings: Settings, share: float) -> float:
    """Return the seconds from the start of a fit until this share of the grace has gone."""
    return settings.max_seconds + share * (_GRACE_SHARE * settings.max_seconds + _GRACE_SECONDS)


def time_left(settings: Settings, share: float) -> float:
    """Return the seconds until this share of the grace has gone."""
    if math.isinf(settings.max_seconds):
        return math.inf
    return settings.seconds_left() + allowed(settings, share) - settings.max_seconds


def within(settings: Settings, left: Callable[[], float], task: Callable[[], Result]) -> Result:
    """Run a stage, or raise OutOfTime when no seconds are `left`."""
    return watched(task, left, compiling) if settings.watched else task()


def optional(settings: Settings, share: float, task: Callable[[], Result]) -> Result:
    """Run a stage that a result can do without, or raise OutOfTime."""
    return within(settings, lambda: time_left(settings, share), task)


def unhurried(settings: Settings, task: Callable[[], Result]) -> Result:
    """Run a stage that only Ctrl-C may end."""
    return within(settings, lambda: math.inf, task)


def set_up(settings: Settings, task: Callable[[], Result]) -> Result:
    """Run a stage without which there is no result, or refuse the fit."""
    try:
        return within(settings, lambda: time_to_start(settings), task)
    except OutOfTime as late:
        raise cannot_start(settings, late) from None


def time_to_start(settings: Settings) -> float:
    """Return the seconds left for a first draw, with any that were kept for later runs."""
    return time_left(settings, FIRST_DRAW) + settings.kept_back


def cannot_start(settings: Settings, late: OutOfTime) -> InputError:
    """Return the error for a fit that has no result by its time limit."""
    needed = settings.max_seconds - settings.seconds_left() - settings.kept_back + late.more
    rounded = float(f"{max(needed, 1):.2g}")
    length = f"about {rounded:,g} s or more" if late.more else f"more than {rounded:,g} s"
    cause = f", above all for {late.step}" if late.step else ""
    return InputError(
        f"This fit cannot start within max_seconds={settings.max_seconds:g}: it needs {length} "
        f"before its first draw{cause}. Raise max_seconds well above that, or use fewer rows, "
        "columns or chains."
    )
