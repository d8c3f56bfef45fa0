"""Learn how far calibrated records drift from their calibration.

Over centuries a real proxy wanders further than its calibration years can show. Divided by a weak
slope, that would pass for a vast shift of the climate. So each record's offset gains a share of its
error variance, as far as the records' means favour that over a shift.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.errors import warn
from ..compiler import Matrix, Vector
from .kriging import Kriging
from .observed.stations import Stations, at_sites
from .shift_fit import USUAL_SHIFT

_SHARES = np.array([0.0, 0.03, 0.1, 0.3, 1.0, 3.0])
_CHANCES = np.array([0.5, 0.1, 0.1, 0.1, 0.1, 0.1])
_STEPS = np.linspace(-3, 1, 17)  # of a standard normal, cut off so that no shift is vast
_SHIFT_SIZES = USUAL_SHIFT * np.exp(_STEPS)  # over the variance of one period
_MOST_RECORDS = 400
_LARGE, _CLEAR = 0.75, 1e-3  # a departure in the field's SDs; and its chance, if there is none
_MOST_DISCOUNT, _MOST_UNSEEN = 0.25, 0.4  # of a departure; and of the field's variance


def _departures(kriging: Kriging) -> tuple[NDArray[Any], ...]:
    """Return each record's mean outside the training periods, its count, error and station."""
    assert kriging.baselines is not None
    records = kriging.observed(slice(None), kriging.baselines.records)
    new = np.isin(np.arange(len(kriging.starts) - 1), kriging.new_periods)
    new = np.repeat(new, np.diff(kriging.starts))
    counts = np.bincount(records, new) + 1e-6  # a record with no such period says nothing
    means = np.bincount(records, kriging.values * new) / counts
    errors = np.bincount(records, np.nan_to_num(kriging.variances)) / np.bincount(records)
    return means, counts, errors, np.unique(kriging.baselines.records, return_index=True)[1]


def _covariance(kriging: Kriging, stations: Stations) -> Matrix:
    """Return that of one training period."""
    local = kriging.basis._local
    assert local is not None
    assert stations.places is not None
    points = local.sites.interpolated(stations.weights, stations.places)
    patterns = stations.weights @ kriging.basis.patterns
    field = local.between(points, points) + local.pattern_ratio * patterns @ patterns.T
    return np.asarray(local.variance * field)


def allow_for_drift(kriging: Kriging) -> None:
    """Widen the priors of the offsets that are not known to be zero."""
    baselines = kriging.baselines
    assert baselines is not None
    means, counts, errors, stations = _departures(kriging)
    drifting = errors * (baselines.variances > 0)
    some = slice(None, None, len(counts) // _MOST_RECORDS + 1)
    field = _covariance(kriging, kriging.stations.take(stations[some]))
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


def warn_of_departure(kriging: Kriging, level_variances: Vector) -> None:
    """Warn of a large lasting change that the fit discounts, or sees in only part of the field.

    The intervals then rest on the priors. `level_variances` are the offsets', without drift.
    """
    from scipy.sparse import vstack
    from scipy.special import chdtrc

    means, counts, errors, stations = _departures(kriging)
    chosen = np.flatnonzero((counts >= 1) & (level_variances > 0))
    if kriging.learned.offsets is None or not chosen.size:
        return
    chosen = chosen[:: len(chosen) // _MOST_RECORDS + 1]
    own, knots = kriging.stations.take(stations[chosen]), at_sites(kriging.basis, kriging.knots())
    places: list[Any] = [own.places, knots.places]
    weights = vstack([own.weights, knots.weights], "csr")
    field, count = _covariance(kriging, Stations(weights, np.vstack(places))), len(chosen)
    means, near = means[chosen], field[:count, :count]
    steady = np.diag((level_variances + errors / counts)[chosen])
    steady += near / np.sqrt(np.outer(counts[chosen], counts[chosen]))
    shares = 1 / (steady.diagonal() + _SHIFT_SIZES.mean() * near.diagonal())
    size = (means**2 - steady.diagonal()) @ shares / (near.diagonal() @ shares)
    if size < _LARGE**2 or chdtrc(count, means @ np.linalg.solve(steady, means)) > _CLEAR:
        return
    discount = kriging.learned.offsets.mean[chosen] * means @ shares / (means**2 @ shares)
    seen = np.linalg.solve(near * size + steady, field[:count, count:]) * field[:count, count:]
    unseen = 1 - size * seen.sum() / field.diagonal()[count:].sum()
    if discount > _MOST_DISCOUNT or unseen > _MOST_UNSEEN:
        warn(
            "Outside the training periods the records' means depart from their calibration by "
            f"{np.sqrt(means**2 @ shares / shares.sum()):.3g}, or {size**0.5:.2g} SDs of the "
            "field, and the fit cannot tell their drift from a change of climate. It discounts "
            f"{np.clip(discount, 0, 1):.0%} of that as their own error, and {unseen:.0%} of the "
            "field's variance is beyond their reach. If the climate changed, the field stays too "
            "near the training mean, and its intervals are too narrow."
        )
