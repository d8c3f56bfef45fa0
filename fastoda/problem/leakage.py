"""Warn if y itself is among the predictors, where it would hide every true effect."""

import numpy as np

from ..base.errors import warn
from ..compiler import Matrix, Vector
from .design_matrix import DesignMatrix

_LEAST_ROWS = 8  # with fewer, a straight line can be chance
_ROUNDING = 3e-7  # of a value, in single precision
_MOST_ROUNDED = 0.05  # of an SD; a coarser copy is an ordinary, strong predictor
_SUSPECTS = 8  # a logarithm of y need not be the column most correlated with it
_LEAST_CONCORDANCE = 0.9  # 1 for a copy, but for rounding
_SAMPLE = 2000  # rows that are compared


def check_leakage(design: DesignMatrix, y: Vector, products: Vector) -> None:
    """Look at the columns most correlated with y, given `products` of the unit columns with it."""
    source = design.source
    columns = np.arange(len(products))
    if len(products) > _SUSPECTS:
        columns = np.argpartition(np.abs(products), -_SUSPECTS)[-_SUSPECTS:]
    down = slice(0, None, len(y) // _SAMPLE + 1)
    used = source.weights[down] > 0
    X, y = source.raw(columns, down)[used].T.astype(np.float64), y[down][used]
    if len(y) < _LEAST_ROWS:
        return
    # In any units, a copy lies on the same side of its first row as y does. Most fits end here.
    steps = (X - X[:, :1]) * np.sign(y - y[0])
    if (np.abs(steps.sum(axis=1)) < _LEAST_CONCORDANCE * np.abs(steps).sum(axis=1)).all():
        return
    # Each column as it is, and then its logarithm; and y likewise.
    values = np.vstack([X, y])
    positive = np.append(X.min(axis=1), y.min()) > 0
    owners = np.append(np.arange(len(values)), np.flatnonzero(positive))
    forms, units = _standardised(np.vstack([values, np.log(values[positive])]))
    of_y = np.flatnonzero(owners == len(X))
    correlations = forms @ forms[of_y].T / len(y)
    correlations[of_y] = 0.0
    for one, place in zip(*np.nonzero(correlations**2 > 1 - _MOST_ROUNDED**2), strict=True):
        other = of_y[place]
        slack = np.zeros(len(y))
        if len(np.unique(y)) > 2:  # two-valued columns must agree outright
            for form in (one, other):
                own = values[owners[form]]
                slack += _rounding(own) / (own if form >= len(values) else 1) / units[form]
        misfit = np.abs(forms[other] - correlations[one, place] * forms[one])
        if (misfit <= slack + slack.mean() + 1e-12).all():
            warn(
                f"Column {design.names.source(columns[owners[one]])!r} of X is y itself, in the "
                "same or other units, so no other predictor can show an effect. Drop it, unless "
                "that is meant."
            )
            return


def _standardised(rows: Matrix) -> tuple[Matrix, Vector]:
    centred = rows - rows.mean(axis=1, keepdims=True)
    reach = np.abs(centred).max(axis=1).clip(1e-300)  # squares in the user's units can overflow
    centred /= reach[:, None]
    sd = np.sqrt(np.einsum("ij,ij->i", centred, centred) / rows.shape[1]).clip(1e-150)
    return centred / sd[:, None], reach * sd


def _rounding(values: Vector) -> Vector:
    """Return the most that each value can have been moved by rounding."""
    single = (values.astype(np.float32) == values).all() if np.abs(values).max() < 1e38 else False
    error = np.abs(values) * (_ROUNDING if single else 1e-14)
    for places in range(7):
        scaled = values * 10**places
        if (np.abs(scaled - np.rint(scaled)) <= np.minimum(error * 10**places, 0.01)).all():
            return np.asarray(error + 0.5 / 10**places)
    return error
