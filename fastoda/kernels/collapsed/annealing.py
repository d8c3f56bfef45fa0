"""Look for distant modes of the focus, by crowding the model and letting it settle.

Among collinear predictors a mode can need several members that explain nothing apart. A prior that
favours larger models lets them in together, where a flatter fit would only lose them.
"""

from ...compiler import IndexMatrix, entry, inline
from ..numerics.random import Random, uniform
from .candidates import Candidates, update_work
from .focus import Focus, condition, sweep, temper
from .library import encode

_STEP, _MOST_SHIFT = 0.25, 24.0  # in log odds, for each sweep on the way down
_MOST_FULL = 0.7  # of the focus; from the whole of it, every descent would be alike
_SETTLING = 12  # sweeps at the end


@inline
def _anneal(focus: Focus, rng: Random, size: float) -> None:
    shift = 0.0
    while focus.inner.size < size and shift < _MOST_SHIFT:
        shift += 4 * _STEP
        temper(focus, 1.0, shift)
        sweep(focus, rng, False)
    for left in range(int(shift / _STEP), -_SETTLING, -1):
        temper(focus, 1.0, _STEP * left if left > 0 else 0.0)
        sweep(focus, rng, False)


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
