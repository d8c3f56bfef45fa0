"""Learn how far calibrated records drift from their calibration.

Over centuries a real proxy wanders further than its calibration years can show. Divided by a weak
slope, that would pass for a vast shift of the climate. So each record's offset gains a share of its
error variance, as far as the records' means favour that over a shift.
"""

import numpy as np

from .kriging import Kriging

_SHARES = np.array([0.0, 0.03, 0.1, 0.3, 1.0, 3.0])
_CHANCES = np.array([0.5, 0.1, 0.1, 0.1, 0.1, 0.1])
_STEPS = np.linspace(-3, 1, 17)  # of a standard normal, cut off so that no shift is vast
_SHIFT_SIZES = 0.15 * np.exp(_STEPS)  # over the variance of one period
_MOST_RECORDS = 400


def allow_for_drift(kriging: Kriging) -> None:
    """Widen the priors of the offsets that are not known to be zero."""
    baselines, local = kriging.baselines, kriging.local
    assert baselines is not None
    records = kriging.observed(slice(None), baselines.records)
    new = np.isin(np.arange(len(kriging.starts) - 1), kriging.new_periods)
    new = np.repeat(new, np.diff(kriging.starts))
    counts = np.bincount(records, new) + 1e-6  # a record with no such period says nothing
    means = np.bincount(records, kriging.values * new) / counts
    errors = np.bincount(records, np.nan_to_num(kriging.variances)) / np.bincount(records)
    drifting = errors * (baselines.variances > 0)
    some = slice(None, None, len(counts) // _MOST_RECORDS + 1)
    stations = np.unique(baselines.records, return_index=True)[1][some]
    points = kriging.points.take(stations)
    patterns = kriging.stations.weights[stations] @ kriging.basis.patterns
    field = local.between(points, points) + local.pattern_ratio * patterns @ patterns.T
    field *= local.variance
    steady = (baselines.variances + errors / counts)[some] + field.diagonal() / counts[some]
    evidence = np.empty((len(_SHARES), len(_STEPS)))
    for row, share in zip(evidence, _SHARES, strict=True):
        sd = np.sqrt(steady + share * drifting[some])
        values, vectors = np.linalg.eigh(field / np.outer(sd, sd))
        spread = 1 + _SHIFT_SIZES[:, None] * values.clip(0)
        misfit = np.log(spread) + (means[some] / sd @ vectors) ** 2 / spread
        row[:] = -np.log(sd).sum() - (_STEPS**2 + misfit.sum(axis=1)) / 2
    share = np.average(_SHARES, weights=_CHANCES * np.exp(evidence - evidence.max()).sum(axis=1))
    kriging.baselines = baselines._replace(variances=baselines.variances + share * drifting)
