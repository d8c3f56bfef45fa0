"""Find records that are not what the model takes them for: annual, well dated and independent."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...compiler import Indices, Matrix, Vector

LEAST_OVERLAP = 10  # years
_EVIDENCE = 6.0  # in log likelihood, that a record follows something other than its own year
_SMOOTH, _SMOOTHER = 0.65, 0.15  # as three-year means of white noise are; and than the field
_WINDOWS = (2, 3, 5, 10)  # years
_ROUGH = 0.4  # a record that is less smooth is no running mean
_CARRY_OVERS, _CARRY_EVIDENCE = np.linspace(0, 0.8, 81), 2.5  # shares; in log likelihood
_COMMON = 0.3  # of the records that can be tested
_EXACT = 1e-6  # of a record's variance: noise that is only rounding
_TINY = 1e-9  # beside a sum of squares of about 1
_COPY = 0.05  # of a record's noise, the most by which a copy differs from it
_NEAR = 0.25  # about 1,600 km
_ONE_SITE, _FALSE_AT_SITE = 8e-3, 0.05  # about 50 km, where replicates are to be expected
_FALSE_NEAR, _FALSE_FAR = 4e-3, 5e-4  # the chances that a record's own noise seems to be shared


def moved(years: Indices, field: Vector, lag: int) -> Vector:
    """Return a series this many years later, with NaN where that is not known."""
    rows = years.searchsorted(years + lag).clip(max=len(years) - 1)
    return np.where(years[rows] == years + lag, field[rows], np.nan)


def _gain(years: Indices, values: Vector, field: Vector, rival: Vector) -> float:
    """Return how much better a record follows `rival` than `field`, in log likelihood.

    Trends are removed, and red noise counts for less, as either would favour a smoother rival.
    """
    series = np.array([years, values, field, rival])
    series = series[:, ~np.isnan(series).any(axis=0)]
    if series.shape[1] < LEAST_OVERLAP or not np.ptp(series, axis=1).all():
        return 0.0
    series -= series.mean(axis=1, keepdims=True)
    series /= np.abs(series).max(axis=1, keepdims=True)
    values, field, rival = (_without(each, series[0]) for each in series[1:])
    own, other = _without(values, field), _without(values, rival)
    red = max(_persistence(other) * _persistence(rival), 0.0)
    ratio = (own @ own + _TINY) / (other @ other + _TINY)
    return float((len(values) - 3) / 2 * np.log(ratio) * (1 - red) / (1 + red))


def _without(series: Vector, part: Vector) -> Vector:
    return np.asarray(series - part * (series @ part) / (part @ part + _TINY))


def _persistence(series: Vector) -> float:
    return float(series[1:] @ series[:-1] / (series @ series + _TINY))


def _smoothness(years: Indices, series: Vector) -> float:
    """Return the correlation of successive years about their trend, or 0 if there are few."""
    seen = ~np.isnan(series)
    years, series = years[seen], series[seen] - series[seen].mean()
    series = _without(series, years - years.mean())
    changes = series - moved(years, series, 1)
    changes = changes[~np.isnan(changes)] / (series.std() or 1.0)
    return float(1 - np.mean(changes**2) / 2) if len(changes) >= LEAST_OVERLAP else 0.0


def carry_overs(years: Indices, field: Matrix, values: Matrix) -> Vector:
    """Return the share of last year's value that each record keeps, as a tree does.

    It is zero unless that is clear, or is likelier than not and clear in many others.
    """
    shares, gains = np.transpose([*map(partial(_carry_over, years), field.T, values.T)])
    common = np.sum(gains > _CARRY_EVIDENCE) > _COMMON * np.count_nonzero(gains)
    return np.where(gains > (0.0 if common else _CARRY_EVIDENCE), shares, 0.0)


def _carry_over(years: Indices, field: Vector, values: Vector) -> tuple[float, float]:
    """Return the likeliest share, and its gain in log likelihood.

    The rival is that only its noise persists, and then subtracting would spoil the signal.
    """
    series = np.array([years, values, moved(years, values, -1), field, moved(years, field, -1)])
    series = series[:, ~np.isnan(series).any(axis=0)]
    if series.shape[1] < LEAST_OVERLAP or not np.ptp(series, axis=1).all():
        return 0.0, 0.0
    series -= series.mean(axis=1, keepdims=True)
    y, last_y, x, last_x = (_without(each, series[0]) for each in series[1:])
    shares = _CARRY_OVERS[:, None]
    fresh = (y - shares * last_y) / np.linalg.norm(series[1])
    kept, red = (
        np.square(fresh).sum(axis=1)
        - (fresh * own).sum(axis=1) ** 2 / (own**2).sum(axis=1)
        + _EXACT
        for own in (x[None] + _TINY * series[3], x - shares * last_x + _TINY * series[3])
    )
    return _CARRY_OVERS[kept.argmin()], (len(y) - 4) / 2 * np.log(red.min() / kept.min())


def is_rough(years: Indices, values: Vector) -> bool:
    """Say whether successive years differ too much to be running means."""
    return _smoothness(years, values) < _ROUGH


def is_smoothed(years: Indices, field: Vector, values: Vector, step: int) -> bool:
    """Say whether a record seems to be means of several years. Its values are `step` years apart.

    A sparse or very smooth record must show that it is not, and any other that it is.
    """
    smooth = _smoothness(years, values) > max(_SMOOTH, _smoothness(years, field) + _SMOOTHER)
    needed = -1.0 if smooth or step > 1 else _EVIDENCE
    for width in _WINDOWS if step == 1 else (min(step, _WINDOWS[-1]),):
        around = np.array([moved(years, field, lag) for lag in range(1 - width, width)])
        for start in {0, (width - 1) // 2, width // 2, width - 1}:
            window = around[start : start + width]
            mean = np.nansum(window, axis=0) / np.isfinite(window).sum(axis=0).clip(1)
            if _gain(years, values, field, mean) > needed:
                return True
    return False


def misdating(years: Indices, field: Matrix, values: Matrix) -> tuple[Indices, int]:
    """Return the lag of the field that each record clearly follows, and that all together do."""
    lags = np.array([0, -1, 1])
    gains = np.array(
        [
            [_gain(years, record, own, moved(years, own, lag)) for lag in lags]
            for own, record in zip(field.T, values.T, strict=True)
        ]
    )
    together = gains.sum(axis=0) - (_EVIDENCE + 3 * len(gains) ** 0.5) * (lags != 0)
    return lags[(gains - _EVIDENCE * (lags != 0)).argmax(axis=1)], int(lags[together.argmax()])


def _moments(values: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Return two columns' correlation, count and product of lengths, in the rows they share."""
    seen = np.isfinite(values).astype(float)
    values = np.nan_to_num(values - np.nanmean(values, axis=0))
    values /= (scales := np.abs(values).max(axis=0).clip(1e-300))
    counts, sums = seen.T @ seen, values.T @ seen
    squares = (np.square(values).T @ seen - sums**2 / counts.clip(1)).clip(1e-12)
    products = values.T @ values - sums * sums.T / counts.clip(1)
    sizes = np.sqrt(squares * squares.T)
    correlations = np.where(counts < LEAST_OVERLAP, 0.0, products / sizes)
    return correlations, counts, sizes * np.outer(scales, scales)


def originals(values: Matrix, unexplained: Vector, lengths: Indices) -> Indices:
    """Return the longer record that each is a copy of, in any units, or else −1.

    Two records are copies if they agree far better than their noise allows.
    """
    alike = 1 - _moments(values)[0] ** 2 < _COPY * np.minimum.outer(unexplained, unexplained)
    found, order = np.full(len(alike), -1), np.argsort(-lengths, kind="stable")
    for place, record in enumerate(order):
        if found[record] < 0:
            later = order[place + 1 :]
            found[later[alike[record, later] & (found[later] < 0)]] = record
    return found


def shared_noise(
    records: Matrix, overlap: Matrix, field: Matrix, redness: Vector, places: Matrix
) -> NDArray[np.bool_]:
    """Mark the pairs of records whose errors are clearly correlated, as one region's trees' are.

    `records` has all years, and `overlap` those of `field`. All are in the field's units.
    """
    from scipy.sparse.csgraph import connected_components
    from scipy.special import fdtrc, stdtr

    correlations, counts, _ = _moments(overlap - field)
    both = np.outer(redness, redness)
    worth = (1 - both) / (1 + both)
    dof = ((counts - 3) * worth).clip(1)
    p_values = stdtr(dof, -correlations * np.sqrt(dof / (1 - correlations**2).clip(_TINY)))
    # Over all their years, two records must differ by at least the noise that each has alone.
    x, y = (np.where(np.isnan(overlap + field), np.nan, each) for each in (field, overlap))
    x, y, own = x - np.nanmean(x, axis=0), y - np.nanmean(y, axis=0), counts.diagonal() - 2
    squares = np.nansum(y**2, axis=0)
    noise = (squares - np.nansum(x * y, axis=0) ** 2 / np.nansum(x**2, axis=0)).clip(0)
    noisy, sd = noise > _EXACT * squares, np.sqrt(noise / own)
    alike, spans, sizes = _moments(records)
    ratios = np.outer(sd, sd) / ((1 - alike).clip(_TINY) * sizes / (spans - 2).clip(1))
    dof = 4 / np.add.outer(1 / own, 1 / own)
    by_span = fdtrc((dof * worth).clip(1), ((spans - 2) * worth).clip(1), ratios)
    near = places @ places.T > np.cos(_NEAR)
    p_values = np.where(near & (alike > 0), np.minimum(p_values, by_span), p_values)
    tests = (near.sum(axis=1) - 1).clip(1)
    limits = np.where(near, _FALSE_NEAR / np.maximum.outer(tests, tests), _FALSE_FAR / len(near))
    p_values[~np.outer(noisy, noisy)] = 1.0
    site = places @ places.T > np.cos(_ONE_SITE)
    replicates = site & (p_values < _FALSE_AT_SITE / np.sqrt((site.sum(axis=1) - 1).clip(1)))
    groups = connected_components(replicates, directed=False)[1]
    return np.asarray((p_values < limits) | (groups[:, None] == groups))
