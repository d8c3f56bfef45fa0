"""The plot of a simulation study."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arguments import fraction, listing
from ..base.errors import InputError
from ..compiler import Vector
from ..problem.names import listed
from ..studies.columns import Columns
from ..studies.summary import summarize, summarize_study
from .canvas import GREY, Axes, label, legend, mark_doubt, new_axes

if TYPE_CHECKING:
    import pandas as pd

_MARKERS = "osD^v<>"
_LOG_RANGE = 20  # the ratio of the largest x to the smallest, from which the axis is logarithmic


def study(
    table: "pd.DataFrame",
    x: str,
    y: str,
    by: str | Sequence[str] | None = None,
    *,
    against: Mapping[str, Any] | None = None,
    level: float = 0.95,
    ax: Axes = None,
) -> Axes:
    """Plot the mean of a measure against a setting, with its Monte Carlo interval.

    Parameters
    ----------
    table : DataFrame
        From `run_study`, or some of its rows. Settings that are neither `x` nor in `by` are
        averaged over. The corner of the plot counts any trials that failed or did not converge.
    x : str
        A setting or a label. Positive numbers over a wide range get a logarithmic axis.
    y : str
        A measure.
    by : str or list of str, optional
        What to draw a line for each value of, such as "method".
    against : dict, optional
        Plot paired differences from these rows, as `summarize_study` gives them.
    level : float, default 0.95
        Of the intervals, which are from Student's t.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    from scipy.special import stdtrit

    tail = (1 - fraction(level, "level")) / 2
    lines = [name for name in dict.fromkeys(listed(by)) if name != x]
    summary = summarize_study(table, [*lines, x], against)
    if f"{y}_mcse" not in summary:
        measures = [name for name in summary if f"{name}_mcse" in summary]
        raise InputError(f"y must be a measure, one of {listing(measures, 20)}, not {y!r}.")
    ax = new_axes((5, 3.5)) if ax is None else ax
    used = summary["replicates"] - summary.get(f"{y}_missing", 0)
    halves = stdtrit(used.to_numpy() - 1, 1 - tail) * summary[f"{y}_mcse"].to_numpy()
    means = summary[y].to_numpy()
    keys = [key[:-1] for key in summary.index] if lines else [()] * len(summary)
    names = np.array([_name(key, lines) for key in keys])
    drawn = [*dict.fromkeys(names)]
    places, ordered = _places(summary.index.get_level_values(x), ax)
    entries = []
    for number, name in enumerate(drawn):
        own = names == name
        if np.isnan(means[own]).all():
            ax.plot([], [])  # so that a method keeps its colour from one panel to the next
            continue
        style = _MARKERS[number % len(_MARKERS)] + "-" * ordered
        bars = ax.errorbar(places[own], means[own], halves[own], fmt=style, ms=4, label=name)
        entries.append(bars)
        _move_aside(ax, bars, min(3, 20 / len(drawn)) * (number - (len(drawn) - 1) / 2))
    if lines and not np.isnan(means).all():
        legend(ax, entries, fontsize="small", framealpha=0.6)
    if against:
        ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    minus = f" − that of {_name(tuple(against.values()), [*against])}" if against else ""
    ax.set(xlabel=label(x), ylabel=label(y) + minus)
    _count_trouble(table, ax)
    return ax


def _move_aside(ax: Axes, bars: Any, points: float) -> None:
    """Keep one line's intervals from hiding another's."""
    from matplotlib.transforms import ScaledTranslation

    shift = ScaledTranslation(points / 72, 0, ax.figure.dpi_scale_trans)
    for part in bars.get_children():
        part.set_transform(ax.transData + shift)


def _text(value: Any) -> str:
    if isinstance(value, float) and np.isnan(value):
        return "none"
    return label(f"{value:g}" if isinstance(value, float) else getattr(value, "__name__", value))


def _name(values: tuple[Any, ...], columns: list[Any]) -> str:
    """Name a line. Text speaks for itself, and a number needs its column's name."""
    return ", ".join(
        _text(value) if isinstance(value, str) else f"{label(column)} = {_text(value)}"
        for column, value in zip(columns, values, strict=True)
    )


def _places(values: "pd.Index", ax: Axes) -> tuple[Vector, bool]:
    """Set up the x axis. Return where the values go, and whether they are on a scale."""
    ordered = values.dtype.kind in "iuf" and bool(np.isfinite(values.to_numpy(float)).all())
    if ordered:
        places = values.to_numpy(float)
        if places.max() >= _LOG_RANGE * places.min() > 0:
            ax.set_xscale("log")
            ax.minorticks_off()
        ticks = np.unique(places)
        gaps = np.diff(np.log(ticks) if ax.get_xscale() == "log" else ticks)
        if (gaps >= gaps.sum() / 12).all():  # else their labels would overlap
            ax.set_xticks(ticks, [f"{tick:,g}" for tick in ticks])
    else:
        places, levels = values.factorize(use_na_sentinel=False)
        ax.set_xticks(range(len(levels)), [*map(_text, levels)])
        ax.set_xlim(-0.5, len(levels) - 0.5)
    return np.asarray(places, float), ordered


def _count_trouble(table: "pd.DataFrame", ax: Axes) -> None:
    counts = summarize(Columns(table), [], None).iloc[0]
    words = {"failures": "failed", "unconverged": "not converged"}
    if notes := [f"{counts[name]:,.0f} {word}" for name, word in words.items() if counts[name] > 0]:
        mark_doubt(
            ax, f"of {counts[['replicates', 'failures']].sum():,.0f} trials, " + ", ".join(notes)
        )
