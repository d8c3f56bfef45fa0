"""The forest plot of effects, given that each is in the model."""

import math
import textwrap

import numpy as np

from ..base.arguments import flag, fraction
from ..compiler import Matrix
from ..problem.names import Predictors
from ..results.display import always_in, effect_texts, one_line
from ..results.fit import Fit
from .canvas import BLUE, GREY, Axes, axes_for, check_kind, footnote, name_rows, rows_size
from .predictors import chosen_columns

_LARGEST_LOG_RATIO = 200.0  # which Matplotlib can still add margins to
_REACH = math.log(100)  # of the axis past 1 and the points, so that one vague bar leaves them room
_MOST_NAMED = 4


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
    predictor that too few draws have gets a hollow point and no interval, or neither. A bar that
    goes past the axis, or over 100 times past 1 and all the points, is cut and ends in an arrow.

    Parameters
    ----------
    fit : Fit
    columns : names or positions, optional
        Predictors or terms. By default those that `coefficients` shows, but for the columns of
        splines and polynomials, which mean nothing singly: `curve` draws those terms.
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
    curves = _curved_terms(fit) if columns is None else []
    shown, hidden = chosen_columns(fit, columns, curves)
    effects = fit._given_inclusion(shown, fraction(level, "level"))
    fit._warn_of_origins(shown)
    if flag(standardized, "standardized"):
        effects *= fit._column_sd[shown]
    ratio = fit._likelihood.ratio
    ax = axes_for(fit, Fit, ax, (8, rows_size(len(shown) + 2)[1]))
    rows, colours = np.arange(len(shown)), np.where(fit.pip[shown] > 0.5, BLUE, GREY)
    if ratio:
        ax.set_xscale("log")
    drawn, cut = _within_axis(ax, effects, bool(ratio))
    ax.axvline(1 if ratio else 0, color="black", linewidth=0.6, linestyle=":")
    ax.hlines(rows, drawn[1], drawn[2], colors=colours, linewidth=1.4)
    faces = np.where(np.isnan(effects[1]), "white", colours)  # lest a lone point look precise
    ax.scatter(drawn[0], rows, s=24, c=faces, edgecolors=colours, marker="s", zorder=3)
    for side, arrow in enumerate("<>"):
        for row in rows[cut[side]]:
            ax.plot(drawn[1 + side, row], row, arrow, color=colours[row], ms=5, clip_on=False)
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
    notes = [always_in(units, hidden, 16)] if hidden.size else []
    notes += [_curves_note(fit, curves)] if curves else []
    if notes:
        footnote(ax, "\n".join(textwrap.fill(note, 70) for note in notes))
    return ax


def _curved_terms(fit: Fit) -> list[str]:
    """Name the terms that have a spline or a polynomial among their factors."""
    if not (formula := fit._names.formula):
        return []
    bases = {
        name
        for name, coding in formula.codings.items()
        if not coding.levels and (len(coding.names) > 1 or coding.text.startswith("poly("))
    }
    return [*dict.fromkeys(":".join(piece) for piece in formula.terms if bases & piece.keys())]


def _curves_note(fit: Fit, curves: list[str]) -> str:
    pips = {name: fit.pip[fit._chosen(name)].max() for name in curves}
    leading = sorted(curves, key=lambda name: -pips[name])[:_MOST_NAMED]
    named = ", ".join(f"{one_line(name, 32)} (PIP {pips[name]:.2f})" for name in leading)
    rest = len(curves) - len(leading)
    return f"Not shown, as plot.curve draws them: {named}" + f" and {rest:,} more" * (rest > 0)


def _within_axis(ax: Axes, effects: Matrix, ratio: bool) -> tuple[Matrix, Matrix]:
    """Return where to draw the effects, and whether each lower and each upper end is cut."""
    low, high = -np.inf, np.inf
    if not ax.get_autoscalex_on():  # the caller has set its limits
        limits = np.sort(ax.get_xlim())
        low, high = np.log(limits) if ratio else limits
    elif ratio:
        points = np.append(effects[0], 0.0)
        low = max(np.nanmin(points) - _REACH, -_LARGEST_LOG_RATIO)
        high = min(np.nanmax(points) + _REACH, _LARGEST_LOG_RATIO)
    drawn = effects.clip(low, high)
    drawn[0, drawn[0] != effects[0]] = np.nan  # a point at the edge would be read as being there
    return np.exp(drawn) if ratio else drawn, np.array([effects[1] < low, effects[2] > high])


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
    ax.xaxis.set_major_formatter("{x:.12g}" if high < 4 * low else "{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())
