"""Evaluate a spline, which goes on in a straight line past the range that it was fitted to."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..base.errors import warn
from ..compiler import Vector

_ROUNDING = 1e-9  # of the range
_BOUNDS = ("lower_bound", "upper_bound")
_ARGUMENTS = {
    "bs": ("x", "df", "knots", "degree", "include_intercept", *_BOUNDS, "extrapolation"),
    "cr": ("x", "df", "knots", *_BOUNDS, "constraints", "cyclic", "extrapolation"),
}


def named_arguments(name: str, operands: list[Any], options: dict[str, Any]) -> dict[str, Any]:
    """Return all of a spline's arguments by name."""
    given = dict(zip(_ARGUMENTS.get(name, _ARGUMENTS["cr"]), operands, strict=False))
    if len(given) < len(operands) or given.keys() & options.keys() or "x" not in given | options:
        raise TypeError(f"write its arguments as in {name}(x, df=4)")
    return given | options


def spline(name: str, function: Callable[..., Any], given: dict[str, Any], subject: str) -> Any:
    """Return the columns of formulaic's `function`, by their labels."""
    given = dict(given)
    state = given["_state"]
    x = np.asarray(given.pop("x"))
    if x.dtype.kind in "mM":
        raise TypeError("it holds dates or times. Convert them to numbers, such as days")
    if "knots" not in state:
        return _learn(function, x, given, subject)
    if name == "cc" or state.get("cyclic") or "extrapolation" in given:
        return function(x, **given)
    ends = float(state["lower_bound"]), float(state["upper_bound"])
    _warn_if_past(x, state.get("range", ends), subject)
    if name != "bs":  # a natural spline is straight there by its nature
        return function(x, **given)
    columns = dict(function(x.clip(*ends), **given))
    for end, past in zip(ends, (x < ends[0], x > ends[1]), strict=True):
        for label, slope in _slopes(np.array(state["knots"]), given.get("degree", 3), end).items():
            if label in columns:
                columns[label] = np.where(past, columns[label] + slope * (x - end), columns[label])
    return columns


def _learn(function: Callable[..., Any], x: Vector, given: dict[str, Any], subject: str) -> Any:
    state = given["_state"]
    knots = given.get("knots")
    if knots is not None:  # formulaic's bs would take them in the order written
        given["knots"] = knots = np.sort(np.ravel(knots)).tolist()
    columns = function(x, **given)
    lower, upper = float(state["lower_bound"]), float(state["upper_bound"])
    if knots and (knots[0] < lower or knots[-1] > upper):
        warn(
            f"{subject} has a knot outside its range, {lower:g} to {upper:g}, so its columns are "
            "not those of a spline. Remove that knot, or give lower_bound= and upper_bound=."
        )
    state["range"] = [float(x.min(initial=lower)), float(x.max(initial=upper))]
    return columns


def _warn_if_past(x: Vector, fitted: Sequence[float], subject: str) -> None:
    lower, upper = fitted
    distance = np.maximum(lower - x, x - upper)
    if count := np.count_nonzero(distance > _ROUNDING * (upper - lower)):
        warn(
            f"{subject} was fitted from {lower:g} to {upper:g}, and {count:,} of the new rows "
            f"{'is' if count == 1 else 'are'} outside that range, as far as "
            f"{x.flat[np.nanargmax(distance)]:g}. The spline is extrapolated in a straight line."
        )


def _slopes(knots: Vector, degree: int, end: float) -> dict[int, float]:
    """Return the slopes of the two B-splines that are not flat at an end, by their numbers."""
    others = np.flatnonzero(knots != end)
    if not (degree and others.size):
        return {}
    nearest = int(others[0] if end == knots[0] else others[-1])
    first = nearest - degree - 1 if end == knots[0] else nearest - 1
    slope = degree / abs(knots[nearest] - end)
    return {first: -slope, first + 1: slope}
