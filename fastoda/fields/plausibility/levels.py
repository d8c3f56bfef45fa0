"""Check that the observations are on the training fields' baseline."""

import numpy as np

from ...base.arguments import listing
from ...compiler import Indices, Vector
from ..observed.observations import Observations
from ..patterns.basis import Basis
from ..shift_fit import USUAL_SHIFT
from .sample import IF_PROXIES, LEAST_VALUES, Sample, typical

_FAR_SDS = 2.5  # for the typical departure, beyond what chance gives
_FAR_PERIOD = 15.0  # in SDs, from the other periods
_KELVIN = 273.15
_MOST_RECORDS = 150  # in the test for steady offsets
_OFFSET_VARIANCES = np.array([0.02, 0.1, 0.3, 1, 3, 10, 100])  # over the field's; the first is none
_SHIFT_SIZES = np.geomspace(0.01, 100, 30)
_OFFSET_EVIDENCE = 6.0  # a log Bayes factor; true shifts of the real fields reach about 4
_LONE_OFFSET = 4.0  # in SDs of the field


def _other_units(basis: Basis, observations: Observations, rows: Indices) -> str | None:
    """Name a usual mistake that would put these observations where they are."""
    assert basis.mean is not None
    assert basis._sd is not None
    sites = observations.joined("sites")
    sites = sites[rows] if len(sites) == observations.counts.sum() else sites
    climate, sd = np.median(basis.mean[sites]), np.median(basis._sd[sites])
    gap = np.median(observations.joined("values")[rows] / observations.joined("levels")[rows])
    value, slack = climate + gap, min(3 * sd + abs(gap) / 20, abs(gap) / 4)
    if abs(climate) < 2 * sd and abs(abs(gap) - 32) > slack:
        return "they are absolute values, and the training fields are anomalies"
    if abs(abs(gap) - _KELVIN) < min(slack, 3 * sd + 3):
        return "one is in kelvins and the other in degrees Celsius"
    for one, other in ((value, climate), (climate, value)):
        if min(abs(1.8 * (other - zero) + 32 - one) for zero in (0, _KELVIN)) < slack:
            return "one is in degrees Fahrenheit"
    return "they are anomalies, and the training fields are not" if abs(value) < slack else None


def _distances(sample: Sample, observations: Observations) -> tuple[Indices, Vector]:
    """Return the observations that have a level, and how many SDs it is from the training mean."""
    levels = observations.joined("levels")
    rows = np.flatnonzero(np.abs(levels) > 0.5)
    return rows, (sample.values / levels / np.sqrt(sample.variances()))[rows]


def far_values(sample: Sample, basis: Basis, observations: Observations) -> str | None:
    """Complain of all observations together."""
    rows, distances = _distances(sample, observations)
    if not len(rows):
        return None
    distance, periods = float(np.median(distances)), len(np.unique(sample.periods[rows]))
    chance = 2 * np.sqrt((1 + sample.noise.mean()) / periods)
    if abs(distance) < max(_FAR_SDS + chance, typical(distances - distance)):
        return None
    cause = _other_units(basis, observations, rows) or "they have other units or another baseline"
    return (
        f"The observations lie {abs(distance):.3g} SDs {'above' if distance > 0 else 'below'} the "
        f"training mean, and the field follows them. Unless the climate was that different, "
        f"{cause}: convert them. {IF_PROXIES}"
    )


def far_periods(sample: Sample, basis: Basis, observations: Observations) -> str | None:
    """Complain of periods in which most observations are wild."""
    rows, distances = _distances(sample, observations)
    if not len(rows):
        return None
    apart = np.abs(distances - np.median(distances))
    wild, periods = apart > _FAR_PERIOD * max(typical(apart), 1), sample.periods[rows]
    far = np.flatnonzero(np.bincount(periods, wild) > np.maximum(np.bincount(periods) / 2, 1))
    if not far.size:
        return None
    cause = _other_units(basis, observations, rows[wild]) or "they are in other units"
    return (
        f"The observations of period {listing(observations.timeline.names(far))} lie far from "
        f"the others, and the field follows them. Perhaps {cause}."
    )


def steady_offsets(sample: Sample, basis: Basis, observations: Observations) -> str | None:
    """Complain of records that are off in all their periods."""
    counts = np.bincount(sample.records)
    if len(long := np.flatnonzero(counts >= LEAST_VALUES)) < 3:
        return None
    means = sample.record_means(sample.values)
    means -= np.median(means[long]) * sample.record_means(observations.joined("levels"))
    chance = sample.record_means(sample.noise + sample.variances())[long] / counts[long]
    sizes = np.abs(means[long]) / np.sqrt(sample.record_means(sample.variances())[long] + chance)
    tested = long[:: -(-len(long) // _MOST_RECORDS)]
    if sizes.max() < _LONE_OFFSET and _offset_evidence(sample, tested, means) < _OFFSET_EVIDENCE:
        return None
    worst = long[np.argsort(-sizes)[:3]]
    remedy = (
        "If each has a baseline of its own, as from its height or its reference years, pass "
        f"station_offsets=True. {IF_PROXIES}"
    )
    rows = np.flatnonzero(sample.records == worst[0])
    if sizes.max() > _FAR_PERIOD and (cause := _other_units(basis, observations, rows)):
        remedy = f"Perhaps {cause}. {remedy}"
    return (
        "Stations have steady offsets from the training mean that their neighbours do not share, "
        f"most of all {listing(observations.names(worst))}. {remedy}"
    )


def _offset_evidence(sample: Sample, records: Indices, means: Vector) -> float:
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
        losses += np.linalg.slogdet(rest)[1] + np.log(_SHIFT_SIZES / USUAL_SHIFT) ** 2
        evidence.append(logsumexp(-losses / 2))
    return float(logsumexp(evidence[1:], b=1 / len(evidence[1:])) - evidence[0])
