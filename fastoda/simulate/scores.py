"""Scores of any method's estimate against the truth."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import fraction
from ..base.errors import InputError
from ..compiler import Vector
from ..results.survival.concordance import harrell
from .estimates import Estimate, read_estimate
from .responses import Simulated

if TYPE_CHECKING:
    import pandas as pd

_BINS = 10
_SELECTION = ("discoveries", "false_discoveries", "fdp", "power")


def score(
    estimate: Any = None,
    truth: Simulated | ArrayLike | None = None,
    *,
    threshold: float = 0.5,
    level: float = 0.95,
    intercept: float | None = None,
    fit: Any = None,
) -> dict[str, Any]:
    """Score a regression, by fastoda or any other method, against the truth.

    Parameters
    ----------
    estimate : Fit, fitted estimator, or array_like of shape (p,)
        An estimator is one of ours, or any with `coef_` or `predict`, such as scikit-learn's,
        alone or in a pipeline or a search. An array holds coefficients, without the intercept; or
        booleans, which say only what was selected.
    truth : Simulated, or array_like of shape (p,)
        What was simulated, or the true coefficients.
    threshold : float, default 0.5
        A predictor is discovered if its PIP is above this. With no PIPs, it is discovered if its
        coefficient is not zero.
    level : float, default 0.95
        Of the coefficients' equal-tailed intervals.
    intercept : float, optional
        To predict with an array of coefficients. By default it is the one that makes the mean
        prediction for the training rows equal their mean response.
    fit : optional
        Another name for `estimate`.

    Returns
    -------
    dict
        Fit to return from a trial of `run_study`. What the method cannot give is NaN.

        - `discoveries` and `false_discoveries`: counts.
        - `fdp`: their ratio, or 0 with no discoveries. Its mean is the false discovery rate.
        - `power`: the share of the true effects that are discovered; NaN if there are none.
        - `coef_sse`: the sum of squared errors of the coefficients, without the intercept.
        - `coverage`: the share of the true effects inside their intervals; NaN if there are none.
        - `brier`: the mean squared difference between the PIPs and the true indicators.
        - `pip_bins`: for `calibration`, an array with a row for each tenth of the range of PIPs,
          holding the number of predictors, the sum of their PIPs and the number of true effects.
        - `test_error`, if the truth has test rows: the mean squared error of their predicted
          means. For a binary response those are probabilities, so it is the Brier score. For
          ordered levels they are mean levels. A fit with clusters is told those of the test rows.
        - `test_concordance`, in its place for survival: Harrell's C of the predicted risks.
        - `test_deviance`, if those rows are binary or counts: their mean binomial or Poisson
          deviance.

    Examples
    --------
    >>> scores = score([1.5, 0.0, 0.5], [1.0, 1.0, 0.0])
    >>> scores["power"], scores["fdp"], scores["coef_sse"], scores["coverage"]
    (0.5, 0.5, 1.5, nan)
    """
    if fit is not None and estimate is not None:
        raise InputError("fit is another name for estimate. Give only one of them.")
    fraction(threshold, "threshold")
    fraction(level, "level")
    read = read_estimate(estimate if fit is None else fit, truth, intercept)
    true = read.true_coef != 0
    scores = _selection_scores(read.selected if read.pip is None else read.pip > threshold, true)
    scores["coef_sse"] = (
        np.nan if read.coef is None else float(np.square(read.coef - read.true_coef).sum())
    )
    scores["coverage"] = _coverage(read, level)
    scores |= _pip_scores(read.pip, true)
    if not isinstance(truth, Simulated) or truth.y_test is None:
        return scores
    if truth.noise == "survival":
        return scores | {"test_concordance": _concordance(read.predict_test(), truth.y_test)}
    return scores | _test_scores(read.predict_test(), np.asarray(truth.y_test, float), truth.noise)


def _concordance(risk: Vector | None, y: Any) -> float:
    if risk is None or np.isnan(risk).any():
        return np.nan
    try:
        return harrell(risk, y["time"], 1.0 * y["event"], np.zeros(len(y)), None, np.ones(len(y)))
    except InputError:  # no pair of rows can be compared
        return np.nan


def _selection_scores(found: Any, true: Any) -> dict[str, Any]:
    if found is None:
        return dict.fromkeys(_SELECTION, np.nan)
    discoveries, false, effects = (int(np.count_nonzero(x)) for x in (found, found & ~true, true))
    power = (discoveries - false) / effects if effects else np.nan
    values = discoveries, false, false / max(discoveries, 1), power
    return dict(zip(_SELECTION, values, strict=True))


def _coverage(read: Estimate, level: float) -> float:
    columns = np.flatnonzero(read.true_coef)
    if read.intervals is None or not len(columns):
        return np.nan
    lower, upper = read.intervals(columns, level)
    true = read.true_coef[columns]
    return int(np.count_nonzero((lower <= true) & (true <= upper))) / len(columns)


def _pip_scores(pip: Vector | None, true: Any) -> dict[str, Any]:
    if pip is None:
        return {"brier": np.nan, "pip_bins": np.nan}
    bins = np.minimum((pip * _BINS).astype(int), _BINS - 1)
    return {
        "brier": float(np.square(pip - true).mean()),
        "pip_bins": np.column_stack([np.bincount(bins, by, _BINS) for by in (None, pip, true)]),
    }


def _test_scores(predicted: Vector | None, y: Vector, noise: str) -> dict[str, float]:
    from scipy.special import kl_div

    mean = np.full(len(y), np.nan) if predicted is None else predicted
    with np.errstate(over="ignore"):
        scores = {"test_error": float(np.square(y - mean).mean())}
    if noise in ("binary", "logistic", "counts"):
        binary = noise != "counts"
        halves = kl_div(y, mean) + (kl_div(1 - y, 1 - mean) if binary else 0)
        # A linear fit can predict a negative mean, which has no deviance.
        possible = mean.min() >= 0 and not (binary and mean.max() > 1)
        scores["test_deviance"] = 2 * float(halves.mean()) if possible else np.nan
    return scores


def calibration(pip_bins: Iterable[Any]) -> "pd.DataFrame":
    """Pool scores, to compare PIPs with how often predictors like them really have effects.

    Parameters
    ----------
    pip_bins : iterable of ndarray
        The `pip_bins` of several scores, such as that column of a study. Failed trials, and
        methods without PIPs, are skipped.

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
        raise InputError(
            "calibration takes the pip_bins of several scores: table['pip_bins']. A CSV file turns "
            "them into text, which the study's store does not."
        )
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
