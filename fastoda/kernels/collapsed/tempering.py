"""Cross barriers by simulated tempering (Marinari and Parisi, 1992), within the focus.

An excursion goes up a ladder of flatter distributions and comes back. Seen only at its returns,
the tempered chain keeps the posterior itself, however well or badly the ladder was tuned.
"""

import math

from ...compiler import Struct, Vector, inline, kernel
from ..numerics.random import Random, uniform
from .focus import Focus, hold_start, note_start, refresh_focus, sweep, temper


class Ladder(Struct):
    """Level t weighs a model as the posterior does, but for these. Level 0 is the posterior."""

    powers: Vector  # of the factor S^(−m/2)
    size_shifts: Vector  # added to the log odds of each predictor, so that sizes stay alike
    log_weights: Vector  # of the levels, so that each gets about as many sweeps
    sweeps: Vector  # made at each level
    longest: int  # sweeps in an excursion; a longer one is rejected


@inline
def enter_level(focus: Focus, ladder: Ladder, level: int) -> None:
    """Make the moves keep this level's distribution."""
    temper(focus, ladder.powers[level], ladder.size_shifts[level])


@inline
def log_fit(focus: Focus) -> float:
    """Return the logarithm of S^(−m/2)."""
    return -focus.half_dof * math.log(focus.inner.residual)


@kernel
def _accepts_level(focus: Focus, ladder: Ladder, rng: Random, level: int, other: int) -> bool:
    if other >= ladder.powers.shape[0]:
        return False
    log_ratio = ladder.log_weights[other] - ladder.log_weights[level]
    log_ratio += (ladder.powers[other] - ladder.powers[level]) * log_fit(focus)
    log_ratio += (ladder.size_shifts[other] - ladder.size_shifts[level]) * focus.inner.size
    return math.log(uniform(rng)) < log_ratio


@inline
def make_excursion(focus: Focus, ladder: Ladder, rng: Random) -> None:
    """Go on in one direction along the ladder until a step is refused, and then turn.

    Each sweep is as likely as its reverse, so the whole path is too. That is what allows a path to
    be rejected for its length.
    """
    level = step = 1
    if not _accepts_level(focus, ladder, rng, 0, 1):
        return
    size = note_start(focus)
    for _ in range(ladder.longest):
        enter_level(focus, ladder, level)
        sweep(focus, rng, uniform(rng) < 0.5)
        ladder.sweeps[level] += 1.0
        if _accepts_level(focus, ladder, rng, level, level + step):
            level += step
        else:
            step = -step
        if level == 0:
            break
    enter_level(focus, ladder, 0)
    if level > 0:
        hold_start(focus, size)
        refresh_focus(focus)
