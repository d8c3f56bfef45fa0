"""Scores of a fit against the truth."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import fraction
from ..base.errors import InputError
from ..compiler import Vector
from ..inputs.priors import per_predictor
from ..problem.names import Names
from ..results.fit import Fit
from .responses import Simulated

if TYPE_CHECKING:
    import pandas as pd

_BINS = 10


def score(
    fit: Fit, truth: Simulated | ArrayLike, *, threshold: float = 0.5, level: float = 0.95
) -> dict[str, Any]:
    """Score a regression against the true coefficients.

    Parameters
    ----------
    fit : Fit
    truth : Simulated, or array_like of shape (p,)
        What was simulated, or the true coefficients.
    threshold : float, default 0.5
        A predictor is discovered if its PIP is above this.
    level : float, default 0.95
        Of the coefficients' equal-tailed intervals.

    Returns
    -------
    dict
        Fit to return from a trial of `run_study`:

        - `discoveries` and `false_discoveries`: counts.
        - `fdp`: their ratio, or 0 with no discoveries. Its mean is the false discovery rate.
        - `power`: the share of the true effects that are discovered; NaN if there are none.
        - `coef_sse`: the sum of squared errors of `fit.coef`, without the intercept.
        - `coverage`: the share of the true effects inside their intervals; NaN if there are none.
        - `brier`: the mean squared difference between the PIPs and the true indicators.
        - `pip_bins`: for `calibration`, an array with a row for each tenth of the range of PIPs,
          holding the number of predictors, the sum of their PIPs and the number of true effects.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"fit must be the result of a regression, not a {type(fit).__name__}.")
    coef = _true_coefficients(truth, fit._names)
    true, found = coef != 0, fit.pip > fraction(threshold, "threshold")
    lower, upper = fit._draws.intervals(np.flatnonzero(true), fraction(level, "level"))
    discoveries, false, effects = (int(each.sum()) for each in (found, found & ~true, true))
    covered = int(np.sum((lower <= coef[true]) & (coef[true] <= upper)))
    bins = np.minimum((fit.pip * _BINS).astype(int), _BINS - 1)
    return {
        "discoveries": discoveries,
        "false_discoveries": false,
        "fdp": false / max(discoveries, 1),
        "power": (discoveries - false) / effects if effects else np.nan,
        "coef_sse": float(np.square(fit.coef - coef).sum()),
        "coverage": covered / effects if effects else np.nan,
        "brier": float(np.square(fit.pip - true).mean()),
        "pip_bins": np.column_stack([np.bincount(bins, by, _BINS) for by in (None, fit.pip, true)]),
    }


def _true_coefficients(truth: Any, fitted: Names) -> Vector:
    """Put the truth in the fit's order, by name where both have the same names."""
    if isinstance(truth, Simulated):
        by_name = dict(zip(truth._names or (), truth.coef, strict=False))
        same = fitted.given is not None and by_name.keys() == set(fitted.given)
        truth = [by_name[name] for name in fitted.array] if same else truth.coef
    if not np.ndim(truth):
        raise InputError(f"truth must be a Simulated, or all the true coefficients, not {truth!r}.")
    return per_predictor(truth, fitted, "truth")


def calibration(pip_bins: Iterable[Any]) -> "pd.DataFrame":
    """Pool scores, to compare PIPs with how often predictors like them really have effects.

    Parameters
    ----------
    pip_bins : iterable of ndarray
        The `pip_bins` of several scores, such as that column of a study. Failed trials are skipped.

    Returns
    -------
    DataFrame
        A row for each tenth of the range of PIPs that has any: the number of `predictors`, their
        `mean_pip`, the `share_true` with an effect, and its standard error `se`. That comes from
        the spread between data sets, since the predictors in one are not independent.
    """
    import pandas as pd

    given = [each for each in pip_bins if np.ndim(each)]
    if not given or any(np.shape(each) != (_BINS, 3) for each in given):
        raise InputError("calibration takes the pip_bins of several scores: table['pip_bins'].")
    filled = np.flatnonzero(np.sum(given, axis=0)[:, 0])
    counts, pips, true = np.moveaxis(np.array(given)[:, filled], 2, 0)
    total = counts.sum(axis=0)
    share = true.sum(axis=0) / total
    correction = len(given) / (len(given) - 1) if len(given) > 1 else np.nan
    table = {
        "predictors": total.astype(int),
        "mean_pip": pips.sum(axis=0) / total,
        "share_true": share,
        "se": np.sqrt(correction * np.square(true - share * counts).sum(axis=0)) / total,
    }
    edges = pd.IntervalIndex.from_breaks(np.arange(_BINS + 1) / _BINS, "left", name="pip")
    return pd.DataFrame(table, index=edges[filled])
