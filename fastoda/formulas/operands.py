"""Check what an expression is about to compute, where a short text can ask for a vast result."""

import math
import operator
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..base.limits import CHARACTERS, DEGREE, KNOTS, SPLINE_DEGREE
from ..runtime.memory import require_memory

SPLINES = ("bs", "cc", "cr", "cs")
_PLAIN_BITS = 63


def curve_width(name: str, arguments: list[Any], options: dict[str, Any], subject: str) -> int:
    """Check the size of a polynomial or spline, and return the least columns that it has."""
    order = ("x", "degree") if name == "poly" else ("x", "df", "knots", "degree")
    given = dict(zip(order[: 3 + (name == "bs")], arguments, strict=False)) | options
    degree, df = (_size(given.get(each)) for each in ("degree", "df"))
    knots = 0 if given.get("knots") is None else np.size(given["knots"])
    (DEGREE if name == "poly" else SPLINE_DEGREE).check(degree, subject)
    KNOTS.check(max(df, knots), subject)
    return int(max(1, degree, df, knots))


def _size(value: Any) -> Any:
    value = value[()] if isinstance(value, np.ndarray) else value
    return value if isinstance(value, Real) else 0


def check_curve(name: str, arguments: list[Any], options: dict[str, Any], subject: str) -> None:
    """Refuse a polynomial or spline that is past a limit, or that memory cannot hold."""
    width = curve_width(name, arguments, options, subject)
    knots = options["_state"].get("knots", ())  # a file's, which overrule the text
    KNOTS.check(np.size(knots) - 2 * SPLINE_DEGREE.most - 2, subject, at_least=True)
    values = arguments[0] if arguments else options.get("x")
    items = math.prod(_shape(values)) * max(width, np.size(knots))
    require_memory(24 * items, subject, "Give it fewer columns.")


def _shape(value: Any) -> tuple[int, ...]:
    """Return the shape that NumPy would give it, without making the array."""
    if isinstance(value, list):
        return (len(value), *(_shape(value[0]) if value else ()))
    return tuple(getattr(value, "shape", ()))


def _extent(value: Any) -> int:
    """Count what multiplying would repeat: the items of a list, or the characters of a text."""
    if isinstance(value, str | bytes):
        return len(value)
    if isinstance(value, list):
        return sum(max(1, _extent(item)) for item in value)
    if getattr(getattr(value, "dtype", None), "kind", "f") in "OSUT":
        return max(map(_extent, np.ravel(np.asarray(value)).tolist()), default=0)
    return 0


def _check_repeats(repeated: Any, times: Any, subject: str) -> None:
    if extent := _extent(repeated):
        counts = (each for each in np.ravel(np.asarray(times)) if isinstance(each, Integral))
        CHARACTERS.check(extent * int(max(counts, default=0)), f"{subject}, written out,")


def _bounded(value: Any) -> Any:
    """Turn Python's integers, which grow without end, into floats where NumPy would keep them."""
    if isinstance(value, list):
        value = np.asarray(value)
    if isinstance(value, int) and value.bit_length() > _PLAIN_BITS:
        return float(value)
    return value.astype(float) if getattr(value, "dtype", None) == np.object_ else value


def checked_operands(
    function: Callable[..., Any], operands: list[Any], options: dict[str, Any], subject: str
) -> list[Any]:
    """Return those of an elementwise function or an operator, unless its result would be vast."""
    shapes = [_shape(each) for each in (*operands, *options.values())]
    if function is operator.mul or function is np.multiply:
        for repeated, times in zip(operands[:2], operands[1::-1], strict=True):
            # Python repeats a list that is multiplied by one number; NumPy repeats only text.
            whole = function is operator.mul and not _shape(times)
            as_array = isinstance(repeated, list) and not whole
            _check_repeats(np.asarray(repeated) if as_array else repeated, times, subject)
    if any(len(shape) > 1 for shape in shapes):
        if max(map(len, shapes)) > 2:
            raise ValueError("it has more than two dimensions")
        sides = zip(*((1, 1, *shape)[-2:] for shape in shapes), strict=True)
        require_memory(8 * math.prod(map(max, sides)), subject, "Give it fewer columns.")
    if function is operator.mod and _extent(operands[0]) and not isinstance(operands[0], list):
        raise TypeError("% does not format text here")
    if function is np.power or function is np.left_shift:
        operands = [*map(_bounded, operands)]
    if function is np.round:  # which takes a step for each decimal
        decimals = options.get("decimals", operands[1] if len(operands) > 1 else 0)
        DEGREE.check(abs(_size(decimals)), subject)
    if "signature" in options or np.dtype(options.get("dtype")).kind not in "biufc":
        raise TypeError("its dtype must be that of numbers")
    return operands
