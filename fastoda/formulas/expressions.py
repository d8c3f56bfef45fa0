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
from ..base.errors import InputError, warn
from ..base.limits import CHARACTERS, DEPTH
from ..runtime.extras import require
from .arithmetic import as_floats, compute
from .depth import depth_of, room_for
from .operands import SPLINES, check_curve, checked_operands, curve_width
from .splines import named_arguments, spline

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
_MODULES = ("np", "numpy", "contr")
_ORDERINGS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_PLACES = {
    "offset": "Add offset() to the terms on its own, as in 'y ~ a + offset(np.log(t))'.",
    "cbind": "cbind() must be the whole response, as in 'cbind(events, failures) ~ a'.",
    "Surv": "Surv() must be the whole response, as in 'Surv(time, event) ~ a'.",
    "strata": "Add strata() to the terms on its own, as in 'Surv(time, event) ~ a + strata(b)'.",
    "ordered": "ordered() must be the whole response. Write C(a), or C(a, levels=[...]).",
}
STRING = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_QUOTED = re.compile(rf"{STRING}|`([^`]*)`")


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
    if name in _PLACES:
        raise InputError(_PLACES[name])
    if found is None:
        raise InputError(
            f"A formula cannot call {name!r}. It can call NumPy's elementwise functions, and "
            f"{', '.join(('C', 'I', *_STATEFUL))}. Compute anything else as a column of the table."
        )
    return found


def subject_of(text: str) -> str:
    """Name a factor at the start of a message."""
    return f"The formula's {text if len(text) <= 60 else text[:60] + '…'!r}"


def parse(text: str, subject: str) -> ast.expr:
    """Return the tree of an expression in Python's syntax, unless it is too deep."""
    try:
        tree = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError) as error:
        raise InputError(
            f"{subject} cannot be read: {getattr(error, 'msg', error)}. Within a call, write lists "
            "as [1, 2, 3], equality as ==, and a name that has spaces or signs in backticks."
        ) from None
    except (RecursionError, MemoryError):  # Python's parser raises either when it is too deep
        raise DEPTH.error(subject) from None
    DEPTH.check(depth_of(tree), subject)
    return tree


def _contrasts_in(tree: ast.AST) -> set[ast.AST]:
    """Find the names that stand for contrasts. Anywhere else they are those of columns."""
    found: set[ast.AST] = set()
    for node in ast.walk(tree):
        match node:
            case ast.Call(ast.Name("C"), arguments, keywords):
                given = arguments[1:2] + [
                    each.value for each in keywords if each.arg == "contrasts"
                ]
                found.update(each for each in given if getattr(each, "id", "") in _CONTRASTS)
    return found


class Expression:
    """One factor, such as `np.log(x)` or `C(a)`.

    `native` leaves booleans and integers to NumPy's own rules, as files before format 6 need.
    """

    def __init__(self, text: str, *, native: bool = False) -> None:
        self.text = text
        self._native = native
        self._quoted = dict[str, str]()
        self._subject = subject_of(text)
        CHARACTERS.check(len(text), self._subject)
        self._tree = parse(_QUOTED.sub(self._alias, text), self._subject)
        self._depth = depth_of(self._tree)
        self._contrasts = _contrasts_in(self._tree) if self._depth else set()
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

    def is_product(self) -> bool:
        """Say whether its last step is to multiply."""
        match self._tree:
            case ast.BinOp(_, ast.Mult()) | ast.Call(ast.Name("I"), [ast.BinOp(_, ast.Mult())]):
                return True
            case ast.Call(ast.Name("multiply") | ast.Attribute(_, "multiply")):
                return True
        return False

    def _alias(self, match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        self._quoted[alias := f"_quoted_{len(self._quoted)}"] = match[1]
        return alias

    def _column(self, node: ast.AST) -> str | None:
        match node:
            case ast.Name(name) if node not in self._contrasts:
                return self._quoted.get(name, name)
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
                return name
        return None

    def _columns(self, node: ast.AST) -> list[str]:
        if (column := self._column(node)) is not None:
            return [column]
        if isinstance(node, ast.Attribute):  # a constant, contrasts, or a name that the table lacks
            return [] if getattr(node.value, "id", "") in _MODULES else [ast.unparse(node)]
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

    def _value(self, node: ast.expr, columns: dict[str, Any], state: dict[str, Any]) -> Any:
        def value(part: ast.expr) -> Any:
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
                return self._apply(_OPERATORS[type(sign)], [value(operand)], {})
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if (
                type(sign) in _OPERATORS
            ):
                operands = [value(left), value(right)]
                if isinstance(sign, _ORDERINGS) and not self._native:
                    operands = _in_fitted_order(operands, state, node)
                return self._apply(_OPERATORS[type(sign)], operands, {})
            case ast.Call(function, arguments, keywords) if all(
                each.arg and each.arg[0] != "_" for each in keywords
            ):
                name = ast.unparse(function)
                called = _function(name)
                options = {str(each.arg): value(each.value) for each in keywords}
                operands = [value(each) for each in arguments]
                if name in _STATEFUL:
                    options["_state"] = state.setdefault(ast.unparse(node), {})
                    return self._transform(name, operands, options)
                if isinstance(called, np.ufunc) or called in _NUMPY.values():
                    return self._apply(called, operands, options)
                return called(*operands, **options)
        raise InputError(
            f"A formula cannot hold {ast.unparse(node)!r}. Compute it as a column of the table."
        )

    def _apply(
        self, function: Callable[..., Any], operands: list[Any], options: dict[str, Any]
    ) -> Any:
        operands = checked_operands(function, operands, options, self._subject)
        if self._native:
            return function(*operands, **options)
        return compute(function, operands, self._subject, **options)

    def _transform(self, name: str, operands: list[Any], options: dict[str, Any]) -> Any:
        if name in _CURVES:
            check_curve(name, operands, options, self._subject)
        if not self._native:
            operands = [*map(as_floats, operands[:1]), *operands[1:]]
        if name in SPLINES:
            given = named_arguments(name, operands, options)
            return spline(name, _function(name), given, self._subject)
        learning = name == "poly" and not options["_state"]
        result = _function(name)(*operands, **options)
        if learning and options["_state"] and len(np.unique(operands[0])) <= result.shape[1]:
            warn(
                f"{self._subject} has a degree of {result.shape[1]}, which needs more different "
                "values than there are, so its last columns are rounding error. Lower the degree."
            )
        return result


def _in_fitted_order(operands: list[Any], state: dict[str, Any], node: ast.expr) -> list[Any]:
    """Let `<` go by the order of the fitted categories, though new rows hold them as text."""
    import pandas as pd

    ordered = list(operands)
    for side, values in enumerate(operands):
        if isinstance(values, pd.Series):
            key = f"order at {node.lineno}, {node.col_offset}, {node.end_col_offset}, {side}"
            if getattr(values.dtype, "ordered", False):
                state.setdefault(key, values.cat.categories.tolist())
            if key in state:
                if unseen := {*values.unique()}.difference(state[key]):
                    raise ValueError(f"{listing(unseen)} is not among the fitted categories")
                ordered[side] = values.astype(object).astype(pd.CategoricalDtype(state[key], True))
    return ordered
