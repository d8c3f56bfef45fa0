"""Warn of observations that cannot be in the training field's units, or on its baseline."""

from typing import NamedTuple

import numpy as np

from ..base.arguments import listing
from ..base.errors import warn
from ..compiler import Indices, Matrix, Vector
from .observed.observations import Observations
from .patterns.basis import Basis

_FAR_SDS = 2.5  # for the typical departure, beyond what chance gives
_OTHER_SPREAD = 1.3  # a ratio of SDs that a change of climate, or a slip in a known error, may give
_OWN_SPREAD = 2.5  # the same, for one station against the rest
_MOST_NOISE = 8.0  # times the field's variance, past which learned noise is a sign of other units
_LEAST_VARIANCE = 0.1  # of the mean, for a site that barely varied in training
_LEAST_VALUES, _MOST_RECORDS = 4, 150  # in the test for steady offsets
_OFFSET_VARIANCES = np.array([0.02, 0.1, 0.3, 1, 3, 10, 100])  # over the field's; the first is none
_SHIFT_SIZES = np.geomspace(0.01, 100, 30)
_OFFSET_EVIDENCE = 6.0  # a log Bayes factor; true shifts of the real fields reach about 4
_LONE_OFFSET = 4.0  # in SDs of the field
_PROXIES = "If they are proxies, use calibrate_proxies."


class _Sample(NamedTuple):
    """All periods' observations, in units of the field's SD."""

    values: Vector
    design: Matrix
    missed: Vector  # the variance that the patterns miss
    noise: Vector
    periods: Indices
    records: Indices

    def variances(self) -> Vector:
        return np.maximum(np.square(self.design).sum(axis=1) + self.missed, _LEAST_VARIANCE)

    def record_means(self, values: Vector) -> Vector:
        return np.bincount(self.records, values) / np.bincount(self.records).clip(1)


def check_observations(
    basis: Basis, observations: Observations, noise: Vector | None, *, own_baselines: bool
) -> None:
    """Give at most one warning. `noise` has the observations' variances, if those were learned."""
    if basis._sd is None or not (unit := float(np.nanmean(basis._sd[basis._covered] ** 2))):
        return
    counts, network = observations.counts, observations.network
    known = 0.0 if network is None else np.nan_to_num(network.variances) / unit
    sample = _Sample(
        observations.joined("values") / unit**0.5,
        observations.joined("design") / unit**0.5,
        basis._missed_variance / unit / observations.joined("weights"),
        np.full(counts.sum(), 0.5)
        if noise is None
        else np.minimum(noise / unit, known + _MOST_NOISE) + (_OTHER_SPREAD**2 - 1) * known,
        np.repeat(np.arange(len(counts)), counts),
        observations.records.numbers,
    )
    with np.errstate(all="ignore"):
        message = (
            _far(sample, basis, observations)
            or _other_spread(sample)
            or _own_spreads(sample, observations)
            or (not own_baselines and _steady_offsets(sample, observations))
        )
    if message:
        warn(message)


def _typical(values: Vector) -> float:
    """Return an SD about zero that a few wild values do not move."""
    return float(np.median(np.abs(values))) / 0.6745


def _far(sample: _Sample, basis: Basis, observations: Observations) -> str | None:
    assert basis.mean is not None
    levels = observations.joined("levels")
    if not (whole := np.abs(levels) > 0.5).any():
        return None
    distances = (sample.values / levels / np.sqrt(sample.variances()))[whole]
    distance, periods = float(np.median(distances)), len(np.unique(sample.periods[whole]))
    chance = 2 * np.sqrt((1 + sample.noise.mean()) / periods)
    if abs(distance) < max(_FAR_SDS + chance, _typical(distances - distance)):
        return None
    gap = float(np.median((observations.joined("values") / levels)[whole]))
    climate = float(np.median(basis.mean[observations.joined("sites")]))
    cause = "they are in other units, or have another baseline"
    if abs(abs(gap) - 273.15) < 2:
        cause = "one is in kelvins and the other in degrees Celsius"
    elif abs(climate) < abs(gap) / 4:
        cause = "they are absolute values, and the training fields are anomalies"
    elif abs(climate + gap) < abs(gap) / 4:
        cause = "they are anomalies, and the training fields are absolute values"
    return (
        f"The observations lie {abs(distance):.3g} SDs {'above' if distance > 0 else 'below'} the "
        f"training mean ({gap:+.4g}), and the field follows them. Unless the climate was that "
        f"different, {cause}. Convert them, or pass station_offsets=True. {_PROXIES}"
    )


def _other_spread(sample: _Sample) -> str | None:
    counts = np.bincount(sample.records)[sample.records]
    # Variation within a record does not depend on its baseline.
    within = 2 * np.count_nonzero(counts > 1) > len(counts)
    kept = counts > within
    values = sample.values
    if within:
        values = (values - sample.record_means(values)[sample.records]) / np.sqrt(1 - 1 / counts)
    # The sites of one period are worth only a few independent values.
    dof = np.bincount(sample.periods[kept]).clip(max=3).sum() * (1 - within / counts.max())
    variances, explained = sample.variances()[kept], np.square(sample.design[kept]).sum(axis=1)
    ratio = _typical(values[kept] / np.sqrt(variances))
    slack = np.exp(3 / np.sqrt(2 * dof))
    signal = (ratio / slack) ** 2 - np.mean(sample.noise[kept] / variances)
    # Counts and rounded values tie, so a small spread is not judged by a median.
    least = np.sqrt(np.sum(values[kept] ** 2) / explained.sum())
    if signal > _OTHER_SPREAD**2:
        found = f"{ratio:.3g} times"
    elif dof >= 6 and least * slack**1.5 < 1 / _OTHER_SPREAD:
        found = f"only {least:.2g} times"
    else:
        return None
    return (
        f"The observations vary {found} as much as the training fields do at their places. They "
        "may be in other units, such as tenths or Fahrenheit, or be means over another length of "
        f"time. Convert them, or give their error_variance. {_PROXIES}"
    )


def _own_spreads(sample: _Sample, observations: Observations) -> str | None:
    from scipy.special import gammaincinv

    counts = np.bincount(sample.records)
    if len(long := np.flatnonzero(counts >= _LEAST_VALUES)) < 3:
        return None
    deviations = sample.values - sample.record_means(sample.values)[sample.records]
    half_dof = (counts[long] - 1) / 2
    squares = sample.record_means(deviations**2)[long] * counts[long] / (2 * half_dof)
    most = sample.record_means(sample.variances() + sample.noise)[long]
    least = sample.record_means(np.square(sample.design).sum(axis=1))[long]
    tail = 1e-3 / len(long)
    low, high = gammaincinv(half_dof, [[tail], [1 - tail]]) / half_dof
    odd = (squares > _OWN_SPREAD**2 * high * most) | (squares < low * least / _OWN_SPREAD**2)
    if not odd.any():
        return None
    return (
        f"Y varies far more or far less than the training fields at {odd.sum():,} of its "
        f"{len(long):,} stations: {listing(observations.names(long[odd][:6]), 5)}. They may be in "
        f"other units, or hold a wrong value. Correct them. {_PROXIES}"
    )


def _steady_offsets(sample: _Sample, observations: Observations) -> str | None:
    counts = np.bincount(sample.records)
    if len(long := np.flatnonzero(counts >= _LEAST_VALUES)) < 3:
        return None
    means = sample.record_means(sample.values)
    means -= np.median(means[long]) * sample.record_means(observations.joined("levels"))
    chance = sample.record_means(sample.noise + sample.variances())[long] / counts[long]
    sizes = np.abs(means[long]) / np.sqrt(sample.record_means(sample.variances())[long] + chance)
    tested = long[:: -(-len(long) // _MOST_RECORDS)]
    if sizes.max() < _LONE_OFFSET and _offset_evidence(sample, tested, means) < _OFFSET_EVIDENCE:
        return None
    worst = observations.names(long[np.argsort(-sizes)[:3]])
    return (
        "Stations have steady offsets from the training mean that their neighbours do not share, "
        f"most of all {listing(worst)}. If each has a baseline of its own, as from its height or "
        f"its reference years, pass station_offsets=True. {_PROXIES}"
    )


def _offset_evidence(sample: _Sample, records: Indices, means: Vector) -> float:
    """Return the log Bayes factor for independent offsets, beside a shift of the climate."""
    from scipy.linalg import eigh
    from scipy.special import logsumexp

    rows = np.flatnonzero(np.isin(sample.records, records))
    shares = np.zeros((len(records), sample.periods[-1] + 1))
    np.add.at(shares, (records.searchsorted(sample.records[rows]), sample.periods[rows]), 1.0)
    counts = shares.sum(axis=1)
    shares /= counts[:, None]
    design = np.column_stack([sample.record_means(each)[records] for each in sample.design.T])
    period = design @ design.T + np.diag(sample.record_means(sample.missed)[records])
    weather = period * (shares @ shares.T)
    weather += np.diag(sample.record_means(sample.noise)[records] / counts) + 10.0  # any level
    evidence = []
    for variance in _OFFSET_VARIANCES:
        rest = weather + variance * np.eye(len(records))
        values, vectors = eigh(period, rest)
        grown = 1 + np.outer(_SHIFT_SIZES, values.clip(0))
        losses = (np.log(grown) + (means[records] @ vectors) ** 2 / grown).sum(axis=1)
        losses += np.linalg.slogdet(rest)[1] + np.log(_SHIFT_SIZES / 0.15) ** 2
        evidence.append(logsumexp(-losses / 2))
    return float(logsumexp(evidence[1:], b=1 / len(evidence[1:])) - evidence[0])
