"""Compute with a formula's values as numbers: a boolean counts as 0 or 1, and no integer wraps."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.errors import warn
from ..inputs.containers.foreign import is_pandas

Function = Callable[..., Any]

_SAFE = 2.0**62  # an integer's size, with room for the rounding of the float that measures it
_EXACT = 2.0**53
_CONNECTIVES = (operator.and_, operator.or_)
_REMAINDERS = (operator.mod, np.remainder, np.fmod)
_SUMS = (operator.add, operator.sub, np.add, np.subtract)
# These only choose among their operands or combine their bits, so booleans stay booleans.
_CHOOSING = (
    *(np.where, np.maximum, np.minimum, np.fmax, np.fmin, np.absolute, np.clip),
    *(np.invert, np.bitwise_and, np.bitwise_or, np.bitwise_xor),
)
# Those whose integers can wrap round, each with its twin for floats.
_GROWING: dict[Function, Function] = {
    **{each: each for each in (*_SUMS, operator.mul, np.multiply, np.square, np.power)},
    **{each: each for each in (operator.neg, np.negative, np.absolute, np.reciprocal)},
    np.left_shift: lambda value, places: value * np.exp2(places),
}


def _kind(value: Any) -> str:
    if isinstance(value, int):
        return "b" if isinstance(value, bool) else "i"
    return str(getattr(getattr(value, "dtype", None), "kind", "O"))


def _plain(value: Any) -> Any:
    """Give a column NumPy's own type, which gaps may have denied it."""
    if not is_pandas(value, "Series"):
        return value
    value = value.infer_objects()
    return value.astype(bool) if _kind(value) == "b" else value


def _cast(value: Any, kind: type) -> Any:
    return value.astype(kind) if hasattr(value, "astype") else kind(value)


def as_floats(value: Any) -> Any:
    """Turn booleans and integers into floats, and leave anything else."""
    value = _plain(value)
    return _cast(value, float) if _kind(value) in "biu" else value


def compute(function: Function, operands: list[Any], subject: str, /, **options: Any) -> Any:
    """Call an operator or an elementwise function."""
    operands = [*map(_plain, operands)]
    if function is operator.invert or function in _CONNECTIVES:
        return _logical(function, operands, subject)
    if function is np.log and (len(operands) == 2 or "base" in options):
        value, base = map(as_floats, (*operands, *options.values()))
        return np.log(value) / np.log(base)
    if function is np.float_power and {*map(_kind, operands)} == {"b"}:
        raise TypeError("^ is a power. For exactly one of two conditions, write a != b")
    _refuse_outputs(function, len(operands), options)
    if function not in _CHOOSING:
        operands = [_cast(each, int) if _kind(each) == "b" else each for each in operands]
    if function in _REMAINDERS and _kind(operands[0]) == "f":
        if np.any(np.abs(operands[0]) > _EXACT):
            warn(f"{subject} takes the remainder of a number too large to have exact last digits.")
    elif not options and all(_kind(each) in "iu" for each in operands):
        return _of_integers(function, operands)
    return function(*operands, **options)


def _refuse_outputs(function: Function, count: int, options: dict[str, Any]) -> None:
    """Refuse what NumPy would take for the place of its result, and so would not compute with."""
    others: dict[Function, int] = {np.round: 2, np.clip: 3}
    most = function.nin if isinstance(function, np.ufunc) else others.get(function, count)
    if count > most:
        raise TypeError(f"{function.__name__} takes {most} argument{'s' * (most > 1)}, not {count}")
    if isinstance(function, np.ufunc) and (function.nout > 1 or function.signature):
        raise TypeError(f"{function.__name__} does not give one value for each row")
    if {"out", "where"} & options.keys():
        raise TypeError("a formula has no out= or where=. Write np.where(condition, a, b)")


def _of_integers(function: Function, operands: list[Any]) -> Any:
    """Return integers if they hold the result, as they make a factor's labels; or else floats."""
    if function is np.lcm:
        return _of_integers(
            operator.mul, [abs(operands[0]) // _divisor(operands), abs(operands[1])]
        )
    if function not in _GROWING:
        return function(*operands)
    rough = _GROWING[function](*map(as_floats, operands))
    if any(_kind(each) == "u" for each in operands):  # which has no negative numbers
        if function in _SUMS:
            exact = [each.astype(object) if np.ndim(each) else int(each) for each in operands]
            return _cast(function(*exact), float)
        return rough
    fraction = function is np.reciprocal or (function is np.power and np.any(operands[1] < 0))
    return function(*operands) if not fraction and np.all(np.abs(rough) < _SAFE) else rough


def _divisor(operands: list[Any]) -> Any:
    return np.maximum(np.gcd(*operands), 1)


def _logical(function: Function, operands: list[Any], subject: str) -> Any:
    """Compute `&`, `|` or `~`. Numbers that are 0 or 1 give such numbers."""
    kinds = {*map(_kind, operands)}
    if kinds <= {*"biuf"}:
        if "b" in kinds:
            return function(*(np.not_equal(each, 0) for each in operands))
        if all(np.all((each == 0) | (each == 1)) for each in operands):
            return _cast(function(*(np.not_equal(each, 0) for each in operands)), int)
    if not kinds <= {*"iu"}:
        raise TypeError("&, | and ~ need conditions, as in ~(x > 0) & (z != 0)")
    if all(np.ndim(each) for each in operands):  # a constant is plainly a mask
        warn(
            f"{subject} combines the bits of whole numbers. For conditions write "
            "(a != 0) & (b != 0), and for bits np.bitwise_and or np.bitwise_or."
        )
    return function(*operands)
