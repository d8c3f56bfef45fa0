"""Find records that are not what the model takes them for: annual, well dated and independent."""

import numpy as np
from numpy.typing import NDArray

from ...compiler import Indices, Matrix, Vector

LEAST_OVERLAP = 10  # years
_EVIDENCE = 6.0  # in log likelihood, that a record follows something other than its own year
_SMOOTH, _SMOOTHER = 0.65, 0.15  # as three-year means of white noise are; and than the field
_WINDOWS = (2, 3, 5, 10)  # years
_FILLED_IN, _ROUNDING = 0.45, 1e-9  # a share of the values; and of their range
_TINY = 1e-9  # beside a sum of squares of about 1
_COPY = 0.05  # of a record's noise, the most by which a copy differs from it
_NEAR = 0.25  # about 1,600 km
_FALSE_NEAR, _FALSE_FAR = 4e-3, 5e-4  # the chances that a record's own noise seems to be shared


def is_filled_in(values: Vector) -> bool:
    """Say whether a record's values were repeated or interpolated to make one for each year."""
    heads = values[np.append(True, np.diff(values) != 0)]
    if 2 * len(np.unique(heads)) < len(heads):  # an index with a few levels repeats by chance
        return False
    straight = np.abs(np.diff(values, 2)) <= _ROUNDING * np.ptp(values)
    return bool(max(1 - len(heads) / len(values), straight.mean()) > _FILLED_IN)


def _moved(years: Indices, field: Vector, lag: int) -> Vector:
    """Return the field this many years later, with NaN where that is not known."""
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
    """Return the correlation of successive years, or 0 if there are few."""
    changes = series - _moved(years, series, 1)
    changes = changes[~np.isnan(changes)] / np.nanstd(series)
    return float(1 - np.mean(changes**2) / 2) if len(changes) >= LEAST_OVERLAP else 0.0


def is_smoothed(years: Indices, field: Vector, values: Vector, step: int) -> bool:
    """Say whether a record seems to be means of several years. Its values are `step` years apart.

    A sparse or very smooth record must show that it is not, and any other that it is.
    """
    smooth = _smoothness(years, values) > max(_SMOOTH, _smoothness(years, field) + _SMOOTHER)
    needed = -1.0 if smooth or step > 1 else _EVIDENCE
    for width in _WINDOWS if step == 1 else (min(step, _WINDOWS[-1]),):
        around = np.array([_moved(years, field, lag) for lag in range(1 - width, width)])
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
            [_gain(years, record, own, _moved(years, own, lag)) for lag in lags]
            for own, record in zip(field.T, values.T, strict=True)
        ]
    )
    together = gains.sum(axis=0) - (_EVIDENCE + 3 * len(gains) ** 0.5) * (lags != 0)
    return lags[(gains - _EVIDENCE * (lags != 0)).argmax(axis=1)], int(lags[together.argmax()])


def _correlations(values: Matrix) -> tuple[Matrix, Matrix]:
    """Return the columns' correlations over the rows that each two share, and those rows' count."""
    seen = np.isfinite(values).astype(float)
    values = np.nan_to_num(values - np.nanmean(values, axis=0))
    values /= np.abs(values).max(axis=0).clip(1e-300)
    counts, sums = seen.T @ seen, values.T @ seen
    squares = (np.square(values).T @ seen - sums**2 / counts.clip(1)).clip(1e-12)
    products = values.T @ values - sums * sums.T / counts.clip(1)
    return np.where(counts < LEAST_OVERLAP, 0.0, products / np.sqrt(squares * squares.T)), counts


def originals(values: Matrix, unexplained: Vector, lengths: Indices) -> Indices:
    """Return the longer record that each is a copy of, in any units, or else −1.

    Two records are copies if they agree far better than their noise allows.
    """
    alike = 1 - _correlations(values)[0] ** 2 < _COPY * np.minimum.outer(unexplained, unexplained)
    found, order = np.full(len(alike), -1), np.argsort(-lengths, kind="stable")
    for place, record in enumerate(order):
        if found[record] < 0:
            later = order[place + 1 :]
            found[later[alike[record, later] & (found[later] < 0)]] = record
    return found


def shared_noise(errors: Matrix, redness: Vector, places: Matrix) -> NDArray[np.bool_]:
    """Mark the pairs of records whose errors are clearly correlated, as one region's trees' are."""
    from scipy.special import stdtr

    correlations, counts = _correlations(errors)
    both = np.outer(redness, redness)
    dof = ((counts - 3) * (1 - both) / (1 + both)).clip(1)
    p_values = stdtr(dof, -correlations * np.sqrt(dof / (1 - correlations**2).clip(_TINY)))
    near = places @ places.T > np.cos(_NEAR)
    tests = (near.sum(axis=1) - 1).clip(1)
    limits = np.where(near, _FALSE_NEAR / np.maximum.outer(tests, tests), _FALSE_FAR / len(near))
    return np.asarray(p_values < limits)
