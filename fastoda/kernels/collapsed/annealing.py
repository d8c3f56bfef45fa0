"""Look for distant modes of the focus, by crowding the model and letting it settle.

Among collinear predictors a mode can need several members that explain nothing apart. A prior that
favours larger models lets them in together, where a flatter fit would only lose them.
"""

from ...compiler import IndexMatrix, entry, inline, kernel
from ..numerics.random import Random, uniform
from .candidates import Candidates, update_work
from .focus import Focus, condition, sweep
from .library import encode

_STEP, _MOST_SHIFT = 0.25, 24.0  # in log odds, for each sweep on the way down
_MOST_FULL = 0.7  # of the focus; from the whole of it, every descent would be alike
_SETTLING = 12  # sweeps at the end


@kernel
def _sweep_with_shift(focus: Focus, rng: Random, change: float) -> None:
    """Add this to each predictor's log odds, and then sweep."""
    for size in range(focus.inner.size_log_odds.shape[0]):
        focus.inner.size_log_odds[size] += change
    sweep(focus, rng)


@inline
def _anneal(focus: Focus, rng: Random, size: float) -> None:
    steps = 0
    while focus.inner.size < size and steps * _STEP < _MOST_SHIFT:
        _sweep_with_shift(focus, rng, 4 * _STEP)
        steps += 4
    for step in range(steps + _SETTLING):
        _sweep_with_shift(focus, rng, -_STEP if 0 < step <= steps else 0.0)


@entry
def anneal(focus: Focus, outer: Candidates, rng: Random, models: IndexMatrix, work: float) -> int:
    """List where annealing leads from a chain's model, for up to this work, and count the rows."""
    inner, count = focus.inner, 0
    condition(focus, outer)
    usual, focus.work, inner.flips = inner.size, 0.0, 0
    most = _MOST_FULL * focus.positions.shape[0]
    most = 3.0 * usual + 4.0 if 3.0 * usual + 4.0 < most else most
    while count < models.shape[0] and focus.work < work:
        _anneal(focus, rng, usual + (most - usual) * (0.25 + 0.75 * uniform(rng)))
        encode(inner, models[count])
        focus.work += inner.flips * update_work(inner)
        count, inner.flips = count + 1, 0
    return count
