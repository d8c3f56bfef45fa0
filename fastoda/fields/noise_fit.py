"""Learn from the observations their noise, and how their climate differs from the training one."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from ..base.errors import warn
from ..compiler import Matrix, Vector
from ..runtime.watch import paced
from .kriging import LEAST_NOISE, Kriging
from .patterns.covariance_fit import Block, likeliest

_MOST_VALUES, _MOST_IN_PERIOD = 6000, 300  # that the noise is learned from
_FLAT = 10.0  # times the values' mean square, a variance stands in for an intercept's flat prior
_FIRST_NOISE = 0.01  # of σ²
_DOUBT = np.array([1.5, 1.5, 3.0, 3.0])  # in the logarithms of σ², the patterns' size and the noise
_MOST_GROWTH = 30.0  # of σ² over the training fields', before a given noise is doubted
_LEAST_PERIODS = 5  # fewer cannot tell a shift from their own weather
_MOST_DOUBTS = 100  # directions in which the shift's covariance is kept
_SHIFT_SIZES = np.append(0.0, np.geomspace(1e-3, 30, 46))  # over the variance of one period
_SHIFT_EVIDENCE = 2.0  # in log likelihood, before there is one at all


def learn(kriging: Kriging, noise_variance: float | None, intercept: bool) -> None:
    """Set `kriging.learned`."""
    ratio = _learn_noise(kriging, noise_variance, intercept)
    enough = np.count_nonzero(np.diff(kriging.starts) > 1) >= _LEAST_PERIODS
    if enough and (found := _likeliest_shift(kriging, ratio, intercept)):
        kriging.adopt(kriging.learned._replace(shifts=found[0], doubt=found[1]))
        _learn_noise(kriging, noise_variance, intercept)
    growth = kriging.learned.variance / kriging.local.variance
    if noise_variance is not None and growth > _MOST_GROWTH:
        warn(
            f"noise_variance={noise_variance:g} is too small for these observations, as it is if "
            f"two at one place differ: it makes the local variance {growth:,.0f} times that of the "
            "training fields. Leave it out, so that it is learned."
        )


def _learn_noise(kriging: Kriging, given: float | None, intercept: bool) -> float:
    """Fit the model with all patterns in, and return their coefficients' variance over σ²."""
    local, values, counts = kriging.local, kriging.departures, np.diff(kriging.starts)
    unit, parts = local.variance, []
    flat = intercept * _FLAT * (1 + float(np.mean(values**2)) / unit)
    step = int(counts.clip(max=_MOST_IN_PERIOD).sum()) // _MOST_VALUES + 1
    for period in np.flatnonzero(counts)[::step]:
        start = kriging.starts[period]
        rows = slice(start, start + min(counts[period], _MOST_IN_PERIOD))
        design = kriging.design(rows) * local.pattern_ratio**0.5
        own = kriging.variances[rows] / unit
        doubt = kriging.observed(rows, kriging.points.doubt)
        near, doubt = kriging.covariance(rows) - doubt @ doubt.T, doubt @ doubt.T
        fixed = doubt * (kriging.learned.variance / unit) + np.diag(np.nan_to_num(own)) + flat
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


def _prior_root(kriging: Kriging, ratio: float) -> Matrix:
    """Return R, for which `shapes` × R has about the covariance of one period, over σ²."""
    count = kriging.basis.patterns.shape[1]
    values, vectors = np.linalg.eigh(kriging.shapes[kriging.knots(), count:])
    kept = values > 1e-8 * values[-1]
    return np.asarray(
        block_diag(ratio**0.5 * np.eye(count), vectors[:, kept] / np.sqrt(values[kept]))
    )


def _likeliest_shift(
    kriging: Kriging, ratio: float, intercept: bool
) -> tuple[Matrix, Matrix] | None:
    """Return `shifts` and `doubt`, under the likeliest size for a shift; or None if that is zero.

    No period informs its own shift, so its observations are used once.
    """
    root, count = _prior_root(kriging, ratio), kriging.basis.patterns.shape[1]
    at_stations = kriging.stations.weights @ kriging.shapes @ root
    sd = kriging.learned.variance**0.5
    observed = np.flatnonzero(np.diff(kriging.starts)).tolist()

    def regression(period: int) -> Matrix:
        """Whiten the shapes and values, with the period's own terms integrated out."""
        rows, whitener = kriging.rows(period), kriging.whitener(period)
        both = whitener @ np.column_stack(
            [kriging.observed(rows, at_stations), kriging.values[rows] / sd]
        )
        own = np.column_stack([both[:, :count], 1e3 * intercept * whitener.sum(axis=1)])
        return np.asarray(
            solve_triangular(
                np.linalg.cholesky(own @ own.T + np.eye(len(own))),
                both,
                lower=True,
                check_finite=False,
            )
        )

    products = sum((both.T @ both for both in map(regression, paced(observed))), np.zeros(1))
    values, vectors = np.linalg.eigh(products[:-1, :-1])
    scores, sizes = products[-1, :-1] @ vectors, _SHIFT_SIZES[:, None]
    gains = sizes / (1 + sizes * values.clip(0))
    evidence = 0.5 * (gains * scores**2 - np.log1p(sizes * values.clip(0))).sum(axis=1)
    if evidence.max() < _SHIFT_EVIDENCE:
        return None
    spread = vectors * np.sqrt(gains[evidence.argmax()])  # a root of the posterior covariance
    mean = spread @ (products[-1, :-1] @ spread)
    shifts = np.zeros((len(kriging.starts) - 1, len(root)))
    for period in observed:
        both = regression(period)
        reach, misfit = both[:, :-1] @ spread, both[:, -1] - both[:, :-1] @ mean
        own = spread @ (np.linalg.solve(np.eye(len(both)) - reach @ reach.T, misfit) @ reach)
        shifts[period] = root @ (mean - own)
    doubt = root @ spread
    sample = np.nan_to_num(kriging.shapes[:: len(kriging.shapes) // 5000 + 1]) @ doubt
    return sd * shifts, sd * doubt @ np.linalg.eigh(sample.T @ sample)[1][:, -_MOST_DOUBTS:]
