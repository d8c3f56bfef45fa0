"""The forest plot of effects, given that each is in the model."""

import numpy as np

from ..base.arguments import flag, fraction
from ..problem.names import Predictors
from ..results.display import effect_texts
from ..results.fit import Fit
from .canvas import BLUE, GREY, Axes, axes_for, check_kind, name_rows, note_hidden, rows_size
from .predictors import chosen_columns

_LARGEST_LOG_RATIO = 200.0  # which Matplotlib can still add margins to


def forest(
    fit: Fit,
    columns: Predictors | None = None,
    *,
    level: float = 0.95,
    standardized: bool = False,
    ax: Axes = None,
) -> Axes:
    """Plot each effect and its interval, given that its predictor is in, beside its PIP.

    The figures are those of `fit.effects`. Odds and rate ratios are on a logarithmic axis. A
    predictor that too few draws have gets a hollow point and no interval, or neither.

    Parameters
    ----------
    fit : Fit
    columns : names or positions, optional
        Predictors or terms. By default those that `coefficients` shows.
    level : float, default 0.95
        Of the equal-tailed intervals.
    standardized : bool, default False
        Give each effect per standard deviation of its predictor, and not per unit.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    check_kind(fit, Fit)
    shown, hidden = chosen_columns(fit, columns)
    effects = fit._given_inclusion(shown, fraction(level, "level"))
    fit._warn_of_origins(shown)
    if flag(standardized, "standardized"):
        effects *= fit._column_sd[shown]
    ratio = fit._likelihood.ratio
    drawn = np.exp(effects.clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)) if ratio else effects
    ax = axes_for(fit, Fit, ax, (8, rows_size(len(shown) + 2)[1]))
    rows, colours = np.arange(len(shown)), np.where(fit.pip[shown] > 0.5, BLUE, GREY)
    if ratio:
        ax.set_xscale("log")
    ax.axvline(1 if ratio else 0, color="black", linewidth=0.6, linestyle=":")
    ax.hlines(rows, drawn[1], drawn[2], colors=colours, linewidth=1.4)
    faces = np.where(np.isnan(effects[1]), "white", colours)  # lest a lone point look precise
    ax.scatter(drawn[0], rows, s=24, c=faces, edgecolors=colours, marker="s", zorder=3)
    if ratio:
        _ratio_ticks(ax)
    name_rows(ax, fit._names.of(shown))
    units = fit._column_units()
    pips = ["always" if units.forced[each] else f"{fit.pip[each]:.2f}" for each in shown]
    _write_beside(ax, "PIP", pips, 8)
    texts = ["{} ({})".format(*effect_texts(each, bool(ratio), 3, "#")) for each in effects.T]
    texts = [text if pip else "never in" for text, pip in zip(texts, fit.pip[shown], strict=True)]
    _write_beside(ax, f"effect ({100 * level:g}% interval)", [*map(str.strip, texts)], 48)
    name = (ratio or "coefficient").replace("_", " ")
    ax.set_xlabel(f"{name}{' per SD' * standardized}, given that it is in")
    note_hidden(ax, units, hidden)
    return ax


def _write_beside(ax: Axes, heading: str, texts: list[str], points: float) -> None:
    """Write a column of text, so far to the right of the rows."""
    style = {"xytext": (points, 0), "textcoords": "offset points", "fontsize": "small"}
    ax.annotate(heading, (1, 1), xycoords="axes fraction", va="bottom", weight="bold", **style)
    for row, text in enumerate(texts):
        ax.annotate(text, (1, row), xycoords=("axes fraction", "data"), va="center", **style)


def _ratio_ticks(ax: Axes) -> None:
    """Label a logarithmic axis with plain numbers, however narrow it is."""
    from matplotlib import ticker

    low, high = ax.get_xlim()
    if high < 4 * low:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    elif high < 500 * low:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:.12g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())
