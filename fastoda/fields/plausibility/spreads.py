"""Check that the observations vary as the training fields do."""

import numpy as np

from ...base.arguments import listing
from ..observed.observations import Observations
from .sample import IF_PROXIES, LEAST_VALUES, Sample, typical

OTHER_SPREAD = 1.3  # a ratio of SDs that a change of climate, or a slip in a known error, may give
_OWN_SPREAD = 2.5  # the same, for one station against the rest
_LEAST_SHARED = 8  # training periods, for a record to be compared with the field
_OWN_LEVEL = 0.2  # in SDs, an offset that is too small to matter
_OWN_SLOPES = 0.4, 1.6  # on the field, that a station may have where its cell is not like it


def compare_with_training(
    sample: Sample, observations: Observations
) -> tuple[str | None, bool, bool]:
    """Return any complaint, and whether all records have the field's scale, and its level too."""
    shared = ~np.isnan(sample.known)
    shared &= np.bincount(sample.records, shared)[sample.records] >= _LEAST_SHARED
    # A calibration has made that comparison already.
    if not shared.any() or observations.records.offset_variances.any():
        return None, False, False
    compared, records, counts = np.unique(
        sample.records[shared], return_inverse=True, return_counts=True
    )
    pair = np.array([sample.known[shared], sample.values[shared]])
    means = np.array([np.bincount(records, each) for each in pair]) / counts
    x, y = pair - means[:, records]
    xx, xy, yy = (np.bincount(records, each) for each in (x * x, x * y, y * y))
    slopes = xy / xx
    errors = np.sqrt((yy - slopes * xy).clip(0) / (counts - 2) / xx)
    slack = (3 + np.sqrt(np.log(len(counts)))) * errors
    odd = (slopes + slack < _OWN_SLOPES[0]) | (slopes - slack > _OWN_SLOPES[1])
    # Stations share their weather, so they are worth only a few independent ones.
    usual, doubt = np.nanmedian(slopes), 3 * np.nanmedian(errors) / min(len(counts), 4) ** 0.5
    if usual + doubt < 1 / OTHER_SPREAD**1.5 or usual - doubt > OTHER_SPREAD:
        found = f"the stations typically move {usual:.2g}"
    elif odd.any():
        names = listing(observations.names(compared[odd][:6]), 5)
        found = f"{odd.sum():,} stations ({names}) move about {np.median(slopes[odd]):.2g}"
    else:
        same = len(compared) == len(np.unique(sample.records)) and doubt < 0.3
        gaps = np.abs(means[1] - means[0])
        noise = np.sqrt((yy - 2 * xy + xx).clip(0) / (counts - 1) / counts)
        off = gaps - (3 + np.sqrt(np.log(len(counts)))) * noise > _OWN_LEVEL
        if not off.any():
            return None, same, same
        names = listing(observations.names(compared[off][np.argsort(-gaps[off])[:6]]), 5)
        message = (
            f"In the training periods, {off.sum():,} stations ({names}) have steady offsets from "
            "the training field. If they have baselines of their own, pass station_offsets=True."
        )
        return message, same, False
    message = (
        f"In the training periods, {found} times as far as the training field does at their "
        f"places, and should move with it. Check their units, signs, times and places. {IF_PROXIES}"
    )
    return message, False, False


def other_spread(sample: Sample) -> str | None:
    """Complain of all records together."""
    counts = np.bincount(sample.records)[sample.records]
    # Variation within a record does not depend on its baseline.
    within = 2 * np.count_nonzero(counts > 1) > len(counts)
    kept = counts > within
    values = sample.values
    if within:
        values = (values - sample.record_means(values)[sample.records]) / np.sqrt(1 - 1 / counts)
    # The sites of one period are worth only a few independent values.
    dof = np.bincount(sample.periods[kept]).clip(max=3).sum() * (1 - within / counts.max())
    variances, explained = sample.variances()[kept], sample.explained[kept]
    ratio = typical(values[kept] / np.sqrt(variances))
    slack = np.exp(3 / np.sqrt(2 * dof))
    signal = (ratio / slack) ** 2 - np.mean(sample.noise[kept] / variances)
    # Counts and rounded values tie, so a small spread is not judged by a median.
    least = np.sqrt(np.sum(values[kept] ** 2) / explained.sum())
    if signal > OTHER_SPREAD**2:
        found = f"{ratio:.3g} times"
    elif dof >= 6 and least * slack**1.5 < 1 / OTHER_SPREAD:
        found = f"only {least:.2g} times"
    else:
        return None
    return (
        f"The observations vary {found} as much as the training fields do at their places. Unless "
        "the climate changed that much, they "
        "may be in other units, such as tenths or Fahrenheit, or be means over another length of "
        f"time. Convert them, or give their error_variance. {IF_PROXIES}"
    )


def own_spreads(sample: Sample, observations: Observations) -> str | None:
    """Complain of single records."""
    from scipy.special import gammaincinv

    counts = np.bincount(sample.records)
    if len(long := np.flatnonzero(counts >= LEAST_VALUES)) < 3:
        return None
    deviations = sample.values - sample.record_means(sample.values)[sample.records]
    half_dof = (counts[long] - 1) / 2
    squares = sample.record_means(deviations**2)[long] * counts[long] / (2 * half_dof)
    most = sample.record_means(sample.variances() + sample.noise)[long]
    least = sample.record_means(sample.explained)[long]
    tail = 1e-3 / len(long)
    low, high = gammaincinv(half_dof, [[tail], [1 - tail]]) / half_dof
    odd = (squares > _OWN_SPREAD**2 * high * most) | (squares < low * least / _OWN_SPREAD**2)
    if not odd.any():
        return None
    return (
        f"Y varies far more or far less than the training fields at {odd.sum():,} of its "
        f"{len(long):,} stations: {listing(observations.names(long[odd][:6]), 5)}. They may be in "
        f"other units, or hold a wrong value. Correct them. {IF_PROXIES}"
    )
