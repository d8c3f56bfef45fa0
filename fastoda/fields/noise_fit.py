"""Learn the observations' noise from them, in turn with what all their periods share."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..base.arguments import positive
from ..base.errors import InputError, warn
from ..compiler import Vector
from .baselines import Baselines
from .drift_fit import allow_for_drift, warn_of_departure
from .kriging import LEAST_NOISE, Kriging, Learned
from .observed.observations import Observations
from .patterns.basis import Basis
from .patterns.covariance_fit import Block, likeliest
from .shift_fit import learn_shift

_MOST_VALUES, _MOST_IN_PERIOD = 6000, 300  # that the noise is learned from
_FLAT = 10.0  # times the values' mean square, a variance stands in for an intercept's flat prior
_FIRST_NOISE = 0.01  # of σ²
_DOUBT = np.array([1.5, 1.5, 3.0, 3.0])  # in the logarithms of σ², the patterns' size and the noise
_NOISY = 0.1  # of the field's variance: the usual error of calibrated records that cannot size it
_MOST_GROWTH = 30.0  # of σ² over the training fields', before a given noise is doubted
_LEAST_PERIODS = 5  # fewer cannot tell a shift from their own weather


def learn_kriging(
    basis: Basis,
    observations: Observations,
    baselines: Baselines | None,
    noise: Any,
    intercept: bool,
) -> Kriging | None:
    """Prepare any local part. A resumed fit gives what it learned as its `noise`."""
    if basis._local is None:
        if noise is not None:
            raise InputError("noise_variance needs a basis with a local part: see its local=.")
        return None
    given = noise.given if isinstance(noise, Learned) else noise
    if given is not None:
        given = 0.0 if given == 0 else positive(given, "noise_variance")
    kriging = Kriging(basis, observations, baselines, given)
    if isinstance(noise, Learned) and kriging.could_have(noise):
        kriging.adopt(noise)
    else:
        _learn(kriging, given, intercept)
    return kriging


def _learn(kriging: Kriging, noise_variance: float | None, intercept: bool) -> None:
    """Set `kriging.learned`."""
    baselines = kriging.baselines
    if are_proxies(kriging):
        allow_for_drift(kriging)
    ratio = _learn_noise(kriging, noise_variance, intercept)
    rounds = int(
        np.count_nonzero(np.diff(kriging.starts)[kriging.new_periods] > 1) >= _LEAST_PERIODS
    )
    if kriging.baselines:  # whose errors pass for noise until they have been estimated
        rounds = 2
    for _ in range(rounds):
        if learn_shift(kriging, ratio, intercept):
            ratio = _learn_noise(kriging, noise_variance, intercept)
    if baselines and baselines.overlaps is None:
        warn_of_departure(kriging, baselines.variances)
    growth = kriging.learned.variance / kriging.local.variance
    if noise_variance is not None and growth > _MOST_GROWTH:
        warn(
            f"noise_variance={noise_variance:g} is too small for these observations, as it is if "
            f"two at one place differ: it makes the local variance {growth:,.0f} times that of the "
            "training fields. Leave it out, so that it is learned."
        )


def are_proxies(kriging: Kriging) -> bool:
    """Say whether most values are noisy ones of calibrated records."""
    baselines = kriging.baselines
    if baselines is None or baselines.overlaps is not None:
        return False
    calibrated = kriging.observed(slice(None), baselines.variances[baselines.records]) > 0
    noisy = kriging.variances > _NOISY * kriging.basis._variance
    return bool(np.mean(calibrated & noisy) > 0.5)


def _learn_noise(kriging: Kriging, given: float | None, intercept: bool) -> float:
    """Fit the model with all patterns in, and return their coefficients' variance over σ²."""
    local, values, counts = kriging.local, kriging.departures, np.diff(kriging.starts)
    unit, parts = local.variance, []
    flat = intercept * _FLAT * (1 + float(np.mean(values**2)) / unit)
    step = int(counts[kriging.new_periods].clip(max=_MOST_IN_PERIOD).sum()) // _MOST_VALUES + 1
    for period in kriging.new_periods[::step]:
        start = kriging.starts[period]
        rows = slice(start, start + min(counts[period], _MOST_IN_PERIOD))
        design = kriging.design(rows) * local.pattern_ratio**0.5
        own = kriging.variances[rows] / unit
        doubt = kriging.observed(rows, kriging.points.doubt)
        near, doubt = kriging.covariance(rows) - doubt @ doubt.T, doubt @ doubt.T
        fixed = doubt * (kriging.learned.variance / unit)
        fixed += np.diag(np.nan_to_num(own) + kriging.offset_noise(rows) / unit)
        fixed += flat * np.outer(kriging.levels(rows), kriging.levels(rows))
        parts.append(
            (values[rows, None] / unit**0.5, near, design @ design.T, np.isnan(own), fixed)
        )

    def blocks(sizes: Vector) -> Iterator[Block]:
        for seen, near, patterns, unknown, fixed in parts:
            noise = np.diag(sizes[2] * unknown), np.diag(sizes[3] * ~unknown)
            slopes = [
                sizes[0] * (near + LEAST_NOISE * np.eye(len(near))),
                sizes[1] * patterns,
                *noise,
            ]
            yield seen, sum(slopes, fixed), [*slopes]

    guess, spread = np.array([1.0, 1.0, _FIRST_NOISE, _FIRST_NOISE]), _DOUBT.copy()
    if are_proxies(kriging):  # a slip in their estimated errors would pass for signal
        spread[:2] = 0.0
    if given is not None:
        guess[2:], spread[2:] = (given / unit, 0.0), 0.0
    sizes = likeliest(blocks, guess, spread)
    unknown = np.isnan(kriging.variances)
    # Where only one kind of value was seen, the other kind's guess has learned nothing.
    noise = sizes[2:] * [1.0, not unknown.all()]
    if given is None and not unknown.any():
        noise[0] = noise[1] + np.mean(kriging.variances) / unit
    kriging.adopt(
        kriging.learned._replace(given=given, noise=unit * noise, variance=unit * sizes[0])
    )
    return float(local.pattern_ratio * sizes[1] / sizes[0])
