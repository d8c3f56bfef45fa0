"""The plot of survival curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import fraction
from ..base.errors import InputError
from ..results.fit import Fit
from ..results.survival.curves import whole_curves
from ..results.survival.methods import SurvivalMethods
from .canvas import Axes, axes_for, footnote, label, legend

_MOST_LINES = 10
_MOST_STEPS = 400


def survival(
    fit: Fit,
    X: Any,
    *,
    labels: Sequence[Any] | None = None,
    level: float | None = 0.95,
    strata: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    kinship: ArrayLike | None = None,
    ax: Axes = None,
) -> Axes:
    """Plot the survival curves of a few rows, each to the end of its stratum's follow-up.

    Parameters
    ----------
    fit : SurvivalFit, or a pool of them
    X : array_like, DataFrame, dict or sparse matrix, shape (rows, p)
        Up to ten rows.
    labels : sequence, optional
        For the legend. By default the table's index, or the rows' positions.
    level : float or None, default 0.95
        The probability of the pointwise bands. None leaves them out.
    strata, offset, clusters, kinship : optional
        As for `SurvivalFit.predict_survival`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(fit, SurvivalMethods):
        raise InputError(f"This plot takes a fit from fit_survival, not a {type(fit).__name__}.")
    tail = None if level is None else (1 - fraction(level, "level")) / 2
    parts = fit._placed(X, strata, offset=offset, clusters=clusters, kinship=kinship)
    count = len(parts[0].strata)
    if not 0 < count <= _MOST_LINES:
        raise InputError(
            f"X has {count:,} rows, and this plot draws from 1 to {_MOST_LINES}. Pick a few, or "
            "average fit.predict_survival over them."
        )
    names = list(parts[0].names or range(count)) if labels is None else list(labels)
    if len(names) != count or isinstance(labels, str):
        raise InputError(f"labels must be a list with one for each of the {count} rows of X.")
    times, curves = whole_curves(parts, tail, _MOST_STEPS)
    ax = axes_for(fit, Fit, ax)
    lines = []
    for name, (mean, *band) in zip(names, np.swapaxes(curves, 0, 1), strict=True):
        lines += ax.step(times, mean, where="post", label=label(name))
        if band:
            ax.fill_between(times, *band, step="post", color=lines[-1].get_color(), alpha=0.2, lw=0)
    ax.set(xlabel="days" if fit._in_days else "time", ylabel="probability of no event")
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    legend(ax, lines, frameon=False)
    if level is not None:
        footnote(ax, f"Bands are pointwise {100 * level:g}% intervals.")
    return ax
