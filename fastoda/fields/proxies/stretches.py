"""Find the parts of a record that were filled in, and so observe no single year."""

from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from ...compiler import Vector

_FILLED, _LEAST_CHANCE = 0.6, 0.03  # that a value follows from those before: if filled in, or not
_SWITCH = 7.0  # in log likelihood, to enter or leave a stretch
_NEARBY = 31  # values
_LEAST_VISITS = 3
_SINGLE_PRECISION = 3e-7
_LEAST_PADDING, _FAR = 3, 4.0  # zeros in a row; or the SDs from the other values to fewer


def padding(values: Vector) -> NDArray[np.bool_]:
    """Mark zeros at either end of a record that has none elsewhere."""
    marked, others = np.zeros(len(values), bool), np.flatnonzero(values)
    if len(others) > _LEAST_PADDING and (inner := values[others[0] : others[-1] + 1]).all():
        far = abs(inner.mean()) > _FAR * inner.std()
        for end in (marked[: others[0]], marked[others[-1] + 1 :]):
            end[:] = far or len(end) >= _LEAST_PADDING
    return marked


def filled_in(values: Vector) -> NDArray[np.bool_]:
    """Mark stretches of repeats or straight lines, beyond those that rounding makes by chance."""
    marked = np.zeros(len(values), bool)
    if len(values) < 4 or not np.ptp(values):
        return marked
    tiny = min(_SINGLE_PRECISION * np.abs(values).max(), 1e-4 * np.ptp(values))
    spacings = np.diff(np.unique(values))
    unit = spacings[spacings > tiny].min(initial=np.ptp(values))  # that they may be rounded to
    heads = values[np.append(True, np.abs(np.diff(values)) > tiny)]
    # An index with few levels, or one common value, comes back to it as often as it stays.
    returns = np.mean(heads[2:] == heads[:-2]) if len(heads) > 2 else 0.0
    # A floor or ceiling that is reached time and again, as no rain is, may well be held for years.
    bounds = [end for end in (values.min(), values.max()) if np.sum(heads == end) >= _LEAST_VISITS]
    for order, exact, close in ((1, tiny, unit + tiny), (2, unit + tiny, 3 * unit + tiny)):
        changes = np.abs(np.diff(values, order))
        hits = changes <= exact
        if np.count_nonzero(hits) < 3:
            continue
        misses = ~hits & (changes <= close)  # chance gives as many near misses as hits
        nearby = np.convolve(misses, np.ones(_NEARBY))[_NEARBY // 2 :][: len(hits)] / _NEARBY
        overall = max(misses.sum() / max((~hits).sum(), 1), 1.5 * returns, _LEAST_CHANCE)
        chance = np.maximum(1.5 * nearby, overall).clip(max=_FILLED)
        odds = np.where(hits, _FILLED / chance, (1 - _FILLED) / (1 - chance))
        inside = _stretches(np.log(np.where(hits & np.isin(values[order:], bounds), 1.0, odds)))
        marked |= np.convolve(inside, np.ones(order + 1)) > 0
    return marked


def _stretches(evidence: Vector) -> NDArray[np.bool_]:
    """Mark the stretches that hold most evidence, less their switches, by Viterbi's algorithm."""
    leads = accumulate(
        evidence.tolist(),
        lambda lead, each: min(max(lead, -_SWITCH), _SWITCH) + each,
        initial=-_SWITCH,
    )
    states = accumulate(
        reversed([*leads][1:]),
        lambda later, lead: lead > _SWITCH or (later and lead >= -_SWITCH),
        initial=False,
    )
    return np.array([*states][:0:-1])
