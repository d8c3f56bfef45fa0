"""What all the plots share: axes, colours and safe labels."""

import textwrap
from typing import Any

from ..base.errors import InputError
from ..compiler import Indices
from ..results.display import always_in, one_line
from ..results.result import Result
from ..results.selection import Units
from ..runtime.extras import require

Axes = Any  # matplotlib.axes.Axes, which is imported only when something is drawn

BLUE, ORANGE, GREY = "#2166ac", "#e08214", "#9a9a9a"
_LONGEST_LABEL = 32


def new_axes(size: tuple[float, float]) -> Axes:
    """Open a figure."""
    pyplot = require("matplotlib.pyplot", "fastoda.plot")
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def axes_for(fit: Any, kind: type, ax: Axes, size: tuple[float, float] = (7, 3.5)) -> Axes:
    """Check the fit, and return the axes to draw on, marked if the run cannot be trusted."""
    check_kind(fit, kind)
    ax = new_axes(size) if ax is None else ax
    if not fit.converged:
        mark_doubt(ax, "not converged")
    return ax


def mark_doubt(ax: Axes, text: str) -> None:
    """Say in a corner why a plot may not be trusted."""
    ax.set_title(text, loc="right", color="#d62728", fontsize="small")


def check_kind(fit: Any, kind: type) -> None:
    """Refuse a fit that a plot does not apply to."""
    if not isinstance(fit, kind):
        wanted = "a fit" if kind is Result else f"a {kind.__name__}"
        raise InputError(f"This plot takes {wanted}, not a {type(fit).__name__}.")


def label(name: Any) -> str:
    """Shorten a name, and keep Matplotlib from reading it as mathematics."""
    return _plain(one_line(str(name), _LONGEST_LABEL))


def _plain(text: str) -> str:
    return text.replace("$", r"\$")


def legend(ax: Axes, artists: list[Any], **style: Any) -> None:
    """Draw a legend with these artists in it, though Matplotlib hides labels that start with _."""
    earlier = [each for each in ax.get_legend_handles_labels()[0] if each not in artists]
    handles = [*earlier, *artists]
    texts = ax.legend(handles, ["label"] * len(handles), **style).get_texts()
    for text, handle in zip(texts, handles, strict=True):
        text.set_text(handle.get_label())


def footnote(ax: Axes, text: str) -> None:
    """Write a remark under the label of the x axis."""
    ax.annotate(
        _plain(text),
        (0.5, 0),
        (0, -4),
        xycoords=ax.xaxis.label,
        textcoords="offset points",
        ha="center",
        va="top",
        fontsize="x-small",
        color="#555555",
    )


def note_hidden(ax: Axes, units: Units, hidden: Indices) -> None:
    """Sum up the forced terms or predictors that a plot leaves out."""
    if hidden.size:
        footnote(ax, textwrap.fill(always_in(units, hidden, 16), 70))


def rows_size(count: int) -> tuple[float, float]:
    """Size a figure that has a row for each of some predictors."""
    return 7, 1.2 + 0.22 * min(count, 100)


def name_rows(ax: Axes, names: list[str]) -> None:
    """Label rows 0, 1, … from the top."""
    ax.set_yticks(range(len(names)), [label(name) for name in names])
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)


def whole_ticks(axis: Any) -> None:
    """Put an axis's ticks at integers."""
    axis.get_major_locator().set_params(integer=True, min_n_ticks=1)
