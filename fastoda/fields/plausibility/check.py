"""Put the checks in order, so that the one warning names the likeliest cause."""

import numpy as np

from ...base.errors import warn
from ...compiler import Vector
from ..observed.observations import Observations
from ..patterns.basis import Basis
from .levels import far_periods, far_values, steady_offsets
from .sample import Sample
from .spreads import OTHER_SPREAD, compare_with_training, other_spread, own_spreads

_MOST_NOISE = 8.0  # times the field's variance, past which learned noise is a sign of other units


def check_observations(
    basis: Basis, observations: Observations, noise: Vector | None, *, own_baselines: bool
) -> None:
    """Give at most one warning. `noise` has the observations' variances, if those were learned."""
    if not (unit := basis._variance):
        return
    counts, network = observations.counts, observations.network
    known = 0.0 if network is None else np.nan_to_num(network.variances) / unit
    design = observations.joined("design") / unit**0.5
    sample = Sample(
        observations.joined("values") / unit**0.5,
        design,
        np.square(design).sum(axis=1),
        basis._missed_variance / unit / observations.joined("weights"),
        np.full(counts.sum(), 0.5)
        if noise is None
        else np.minimum(noise / unit, known + _MOST_NOISE) + (OTHER_SPREAD**2 - 1) * known,
        observations.period_of,
        observations.records.numbers,
        observations.training_values(basis) / unit**0.5,
    )
    with np.errstate(all="ignore"):
        # Stations that agree with the training field in its periods are right, however far they go.
        disagreement, same_scale, same_level = compare_with_training(sample, observations)
        message = (
            (not same_level and far_values(sample, basis, observations))
            or far_periods(sample, basis, observations)
            or disagreement
            or (not same_scale and (other_spread(sample) or own_spreads(sample, observations)))
            or (not (same_level or own_baselines) and steady_offsets(sample, basis, observations))
        )
    if message and observations.records.offset_variances.any():
        message = (
            "Outside the training periods, some calibrated records lie further out or vary more or "
            "less than their calibration allows, so the field may be wrong. Either the climate was "
            "very different, or they drift, change in quality, or were calibrated on a shared "
            "trend. Plot them over all their years."
        )
    if message:
        warn(message)
