"""A locus that has been fine-mapped."""

import math
from numbers import Integral
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..runtime.extras import require
from .canvas import GREY, Axes, label, legend, mark_doubt

_MOST_NAMED_SETS = 10
_COLOURS = (0, 1, 2, 3, 4, 5, 6, 8, 9)  # C7 is grey


def locus(result: Any, locus: int | str | None = None, *, axes: Any = None) -> tuple[Axes, Axes]:
    """Draw a locus's p values above its PIPs, with each credible set in a colour.

    Parameters
    ----------
    result : FineMap
    locus : int or str, optional
        Its number, or the ID of a marker in it. By default the strongest that was fitted.
    axes : pair of Axes, optional
        For the p values and for the PIPs.

    Returns
    -------
    pair of Axes
        Markers that were dropped are crosses in the first.
    """
    if not all(hasattr(result, name) for name in ("sets", "markers", "loci", "dropped")):
        raise InputError(f"This plot takes the result of fine_map, not a {type(result).__name__}.")
    own = _choose(result, locus)
    markers = result.markers[result.markers["locus"] == own["locus"]]
    dropped = _dropped(result.dropped, own)
    if axes is None:
        pyplot = require("matplotlib.pyplot", "fastoda.plot")
        axes = pyplot.subplots(2, sharex=True, figsize=(9, 5.5), layout="constrained")[1]
    if np.shape(axes) != (2,):
        raise InputError("axes must be two Matplotlib axes, for the p values and for the PIPs.")
    above, below = axes
    faint = {"color": GREY, "ms": 4, "rasterized": len(markers) + len(dropped) > 5000}
    above.plot(_megabases(markers), _log_p(markers), ".", **faint)
    below.plot(_megabases(markers), markers["pip"], ".", **faint)
    named = []
    for number, (name, group) in enumerate(markers.groupby("set")):
        shape = "os^D"[number // len(_COLOURS) % 4]
        style = {"color": f"C{_COLOURS[number % len(_COLOURS)]}", "mec": "white", "ms": 7}
        best = label(group["id"].iloc[group["pip"].argmax()])
        text = f"{name}: {best}" + f" and {len(group) - 1} more" * (len(group) > 1)
        below.plot(_megabases(group), group["pip"], shape, **style)
        points = above.plot(_megabases(group), _log_p(group), shape, **style)
        if number < _MOST_NAMED_SETS:
            points[0].set_label(text)
            named += points
    if len(dropped):
        crosses = faint | {"color": "#444444", "mew": 0.8, "zorder": 1.5, "label": "dropped"}
        named += above.plot(_megabases(dropped), _log_p(dropped), "x", **crosses)
    if named:
        title = f"{100 * result.level:g}% credible sets" if own["sets"] else "no credible set"
        title += f"\n({_MOST_NAMED_SETS} of {own['sets']})" * int(own["sets"] > _MOST_NAMED_SETS)
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        legend(above, named, title=title, fontsize=8, **beside)
    chromosome = label(own["chromosome"])
    above.set_title(
        f"Locus {own['locus']}: {chromosome}:{own['start']:,}–{own['end']:,}", loc="left"
    )
    above.set(ylabel="−log₁₀ p")
    below.set(ylim=(-0.03, 1.05), ylabel="PIP", xlabel=f"position on chromosome {chromosome} (Mb)")
    below.ticklabel_format(axis="x", useOffset=False)
    if isinstance(own["error"], str):
        mark_doubt(above, "not fitted")
    elif not own["converged"]:
        mark_doubt(above, "not converged")
    elif isinstance(own["warning"], str):
        mark_doubt(above, "has a warning")
    return above, below


def _choose(result: Any, locus: Any) -> Any:
    loci = result.loci
    if not len(loci):
        raise InputError("This result has no loci to draw.")
    if locus is None:
        return loci.iloc[np.lexsort([loci["lead_z"].abs().fillna(0), loci["error"].isna()])[-1]]
    if isinstance(locus, str):
        found = result.markers["locus"][result.markers["id"] == locus]
        locus = int(found.iloc[0]) if len(found) else locus
    if not isinstance(locus, Integral) or not (loci["locus"] == locus).any():
        raise InputError(
            f"locus must be a number from 1 to {len(loci):,}, or the ID of a marker that was "
            f"fitted, not {locus!r}."
        )
    return loci[loci["locus"] == locus].iloc[0]


def _dropped(table: Any, own: Any) -> Any:
    """Go by place, since a marker in two loci is listed under one."""
    table = table[table["locus"].notna()]
    inside = (table["chromosome"] == own["chromosome"]) & np.isfinite(table["z"])
    return table[inside & table["position"].between(own["start"], own["end"])]


def _megabases(table: Any) -> Any:
    return table["position"].to_numpy(float) / 1e6


def _log_p(table: Any) -> Any:
    """Return −log₁₀ p, which stays finite where p itself would be 0."""
    from scipy.special import log_ndtr

    return -(log_ndtr(-np.abs(table["z"].to_numpy(float))) + math.log(2)) / math.log(10)
