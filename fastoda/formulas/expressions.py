"""Evaluate the factors of a formula.

A saved fit holds their text, so nothing here is ever run as Python. This reads arithmetic, NumPy's
elementwise functions and formulaic's transformations, and refuses all else.
"""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..base.limits import CHARACTERS, DEPTH
from ..runtime.extras import require
from .depth import depth_of, room_for
from .operands import SPLINES, apply, check_curve, curve_width

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: np.float_power,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_CURVES = (*SPLINES, "poly")
_STATEFUL = (*SPLINES, "center", "poly", "scale", "standardize")
_CONTRASTS = ("Treatment", "Sum", "Poly", "Helmert", "Diff")
_CONTRASTS_BY_DOT = ("treatment", "sum", "poly", "helmert", "diff", "SAS")
_NUMPY = {"where": np.where, "clip": np.clip, "round": np.round, "exp10": lambda x: 10.0**x}
_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`""")


class Categorical(NamedTuple):
    """What `C(values, contrasts, levels=)` gives."""

    values: Any
    contrasts: Any = None
    levels: Any = None


def _function(name: str) -> Callable[..., Any]:
    transforms = require("formulaic.transforms", "A formula").TRANSFORMS
    owner, _, own = name.rpartition(".")
    found: Any = None
    if name in (*_STATEFUL, *_CONTRASTS):
        found = transforms[name]
    elif owner == "contr" and own in _CONTRASTS_BY_DOT:
        found = getattr(transforms["contr"], own)
    elif name in ("C", "I"):
        found = Categorical if name == "C" else lambda values: values
    elif owner in ("", "np", "numpy"):
        found = vars(np)[own] if isinstance(vars(np).get(own), np.ufunc) else _NUMPY.get(own)
    if found is None:
        raise InputError(
            f"A formula cannot call {name!r}. It can call NumPy's elementwise functions, and "
            f"{', '.join(('C', 'I', *_STATEFUL))}. Compute anything else as a column of the table."
        )
    return found


class Expression:
    """One factor, such as `np.log(x)` or `C(a)`."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._quoted = dict[str, str]()
        self._subject = f"The formula's {text if len(text) <= 60 else text[:60] + '…'!r}"
        CHARACTERS.check(len(text), self._subject)
        try:
            self._tree = ast.parse(_QUOTED.sub(self._alias, text).strip(), mode="eval").body
        except SyntaxError as error:
            raise InputError(f"{self._subject} cannot be read: {error.msg}.") from None
        except (RecursionError, MemoryError):  # Python's parser raises either when it is too deep
            raise DEPTH.error(self._subject) from None
        self._depth = depth_of(self._tree)
        DEPTH.check(self._depth, self._subject)
        with room_for(self._depth):
            self.columns = list(dict.fromkeys(self._columns(self._tree)))

    def least_width(self) -> int:
        """Return the least columns that it has, as far as its text shows."""
        match self._tree:
            case ast.Call(ast.Name(name), arguments, keywords) if name in _CURVES:
                given = [getattr(each, "value", None) for each in arguments]
                options = {str(each.arg): getattr(each.value, "value", None) for each in keywords}
                return curve_width(name, given, options, self._subject)
        return 1

    def _alias(self, match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        self._quoted[alias := f"_quoted_{len(self._quoted)}"] = match[1]
        return alias

    def _column(self, node: ast.AST) -> str | None:
        match node:
            case ast.Name(name):
                return self._quoted.get(name, name)
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
                return name
        return None

    def _columns(self, node: ast.AST) -> list[str]:
        if (column := self._column(node)) is not None:
            return [] if column in _CONTRASTS else [column]
        if isinstance(node, ast.Attribute):
            return []
        called = node.func if isinstance(node, ast.Call) else None
        parts = (part for part in ast.iter_child_nodes(node) if part is not called)
        return [each for part in parts for each in self._columns(part)]

    def evaluate(self, columns: dict[str, Any], state: dict[str, Any]) -> Any:
        """Compute it from its `columns`. Transformations fill `state`, or use what it has."""
        try:
            # The caller reports what is not finite.
            with np.errstate(all="ignore"), room_for(self._depth):
                return self._value(self._tree, columns, state)
        except InputError:
            raise
        except (TypeError, ValueError, ArithmeticError, AttributeError, LookupError) as error:
            raise InputError(
                f"{self._subject} cannot be computed from {listing(self.columns)}: {error}"
            ) from None

    def _value(self, node: ast.AST, columns: dict[str, Any], state: dict[str, Any]) -> Any:
        def value(part: ast.AST) -> Any:
            return self._value(part, columns, state)

        if (column := self._column(node)) in columns:
            return columns[column]
        match node:
            case ast.Constant(constant):
                return constant
            case ast.List(items) | ast.Tuple(items):
                return [*map(value, items)]
            case ast.Attribute(ast.Name("np" | "numpy"), "pi" | "e" as number):
                return getattr(np, number)
            case ast.Name() | ast.Attribute():  # contrasts, named without a call
                return _function(ast.unparse(node))()
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](value(operand))
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if (
                type(sign) in _OPERATORS
            ):
                return apply(_OPERATORS[type(sign)], [value(left), value(right)], self._subject)
            case ast.Call(function, arguments, keywords) if all(
                each.arg and each.arg[0] != "_" for each in keywords
            ):
                name = ast.unparse(function)
                options = {str(each.arg): value(each.value) for each in keywords}
                if name in _STATEFUL:
                    options["_state"] = state.setdefault(ast.unparse(node), {})
                called, operands = _function(name), [value(each) for each in arguments]
                if name in _CURVES:
                    check_curve(name, operands, options, self._subject)
                elif isinstance(called, np.ufunc) or called in _NUMPY.values():
                    return apply(called, operands, self._subject, **options)
                return called(*operands, **options)
        raise InputError(
            f"A formula cannot hold {ast.unparse(node)!r}. Compute it as a column of the table."
        )
