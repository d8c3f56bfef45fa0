"""Expand a formula into its terms, in time that grows with their number and stays within limits.

formulaic reads the text into a tree. Its own expansion forms all mᵏ products for a power, and
copies a sum for each term that is added. This gives the same terms, in the same order.
"""

import math
from collections.abc import Iterable
from itertools import chain, combinations
from typing import Any, NamedTuple

from ..base.errors import InputError
from ..base.limits import BRACKETS, CHARACTERS, DEGREE, DEPTH, EXPANSION, FACTORS, TERMS
from ..runtime.extras import require
from .depth import room_for

_SUBJECT = "The formula"
_POWERS = ("**", "^")
_ONE_OF_EACH = "A formula needs one response and one set of terms, as in 'y ~ a * b'."


class Side(NamedTuple):
    """The terms on one side of a formula."""

    terms: list[tuple[str, ...]]  # by their number of factors, and then as written
    kinds: dict[str, str]  # of each factor: "name", "python" or "value"


# Each term's factors as first written, by those factors sorted.
Terms = dict[tuple[str, ...], tuple[str, ...]]


def expand(formula: str, columns: list[str]) -> tuple[Side, Side]:
    """Return the two sides of a formula, in which '.' stands for the other `columns`."""
    tree, used = _tree(formula)
    if getattr(getattr(tree, "operator", None), "symbol", None) != "~" or len(tree.args) != 2:
        raise InputError(_ONE_OF_EACH)
    expansion = _Expansion([name for name in columns if name not in used])
    return expansion.side(tree.args[0]), expansion.side(tree.args[1])


def _unreadable(cause: str) -> InputError:
    return InputError(f"The formula cannot be read: {cause}")


def _tree(formula: str) -> tuple[Any, set[str]]:
    """Return the formula's tree, and the columns that its left side uses."""
    formulaic = require("formulaic", "from_formula")
    CHARACTERS.check(len(formula), _SUBJECT)
    parser = formulaic.parser.DefaultFormulaParser()
    context: dict[str, Any] = {}
    try:
        with room_for(len(formula)):
            tokens = [*parser.get_tokens_from_formula(formula, context=context)]
        _check_nesting(tokens)
        tree = parser.get_ast_from_tokens(tokens, context=context)
    except (RecursionError, MemoryError):  # Python's parser raises the second when it is too deep
        raise DEPTH.error(_SUBJECT) from None
    except InputError:
        raise
    except (formulaic.errors.FormulaicError, SyntaxError, ValueError, IndexError) as error:
        raise _unreadable(str(error).splitlines()[0][:200]) from None
    return tree, set(context["__formulaic_variables_used_lhs__"])


def _check_nesting(tokens: list[Any]) -> None:
    """Bound what the parser has yet to finish, all of which it goes through at each operator."""
    depth, outer, last = 0, [0], None
    for token in tokens:
        text, kind = token.token, token.kind and token.kind.value
        if kind == "operator" and text != ".":
            signs = len(text) - text.count("*") // 2 - 1  # a sign may follow an operator
            waits = signs or last is None or text in _POWERS
            depth, last = depth + max(signs, 1) if waits else outer[-1], None
        elif kind == "context" and text in ")]":
            depth, last = (outer.pop() - 1 if len(outer) > 1 else 0), text
        elif last is not None:
            raise _unreadable(f"Missing operator between `{last[:60]}` and `{text[:60]}`.")
        elif kind == "context":
            outer.append(depth := depth + 1)
        else:
            last = text
        # The signs of the intercept, which formulaic adds, are not the user's.
        BRACKETS.check(depth - 1 if depth > len(outer) - 1 else depth, _SUBJECT, at_least=True)


class _Expansion:
    """Evaluates trees. Each operator owns its operands, and may change them."""

    def __init__(self, unused: list[str]) -> None:
        self._unused, self._written = unused, 0
        self._kinds: dict[str, str] = {}

    def side(self, tree: Any) -> Side:
        self._kinds = {}
        waiting, done = [(tree, False)], list[Terms]()
        while waiting:  # a long sum is too deep a tree for recursion
            node, ready = waiting.pop()
            if not hasattr(node, "operator"):
                self._kinds[node.token] = node.kind.value
                done.append({(node.token,): (node.token,)})
            elif node.operator.symbol in _POWERS and not ready:
                waiting += [(node, True), (node.args[0], False)]
            elif not ready:
                waiting += [(node, True), *((part, False) for part in reversed(node.args))]
            elif node.operator.symbol in _POWERS:
                done.append(self._power(done.pop(), _exponent(node.args[1])))
            else:
                operands = [done.pop() for _ in node.args][::-1]
                done.append(self._operate(node.operator.symbol, operands))
                _check_count(len(done[-1]) - (("1",) in done[-1]))
        return Side(sorted(done[0].values(), key=len), self._kinds)

    def _operate(self, symbol: str, operands: list[Terms]) -> Terms:
        match symbol, operands:
            case ".", []:
                self._spend(2 * len(self._unused))
                self._kinds.update(dict.fromkeys(self._unused, "name"))
                return {(name,): (name,) for name in self._unused}
            case "+" | "-", [only]:
                return only if symbol == "+" else {}
            case "+", [left, right]:
                return self._add(left, right)
            case "-", [left, right]:
                for key in right:
                    left.pop(key, None)
                return left
            case ":", [left, right]:
                return self._cross(left, right)
            case "*", [left, right]:
                products = self._cross(left, right)
                return self._add(self._add(left, right), products)
            case ("/", [outer, inner]) | ("in", [inner, outer]):
                if not outer:
                    raise _unreadable("`/` and `%in%` need terms to nest in.")
                self._spend(_size(outer))
                common = (*dict.fromkeys(chain(*outer.values())),)
                return self._add(outer, self._cross({(*sorted(common),): common}, inner))
        raise InputError(_ONE_OF_EACH)

    def _spend(self, factors: int) -> None:
        self._written += factors
        EXPANSION.check(self._written, _SUBJECT, at_least=True)

    def _add(self, left: Terms, right: Terms) -> Terms:
        self._spend(len(right))
        for key, term in right.items():
            left.setdefault(key, term)
        return left

    def _cross(self, left: Terms, right: Terms) -> Terms:
        if len(left) * len(right) > TERMS.most:
            # Products differ if what each side alone brings to them does.
            shared = {*chain(*left)}.intersection(chain(*right))
            own = ({frozenset(key) - shared for key in side} for side in (left, right))
            _check_count(math.prod(map(len, own)))
        self._spend(_size(left) * len(right) + len(left) * _size(right))
        products: Terms = {}
        for first in left.values():
            for second in right.values():
                key = (*sorted({*first, *second}),)
                if key not in products:
                    both = first + second
                    products[key] = both if len(both) == len(key) else (*dict.fromkeys(both),)
            _check_count(len(products) - 1)
        FACTORS.check(max(map(len, products), default=0), _SUBJECT)
        return products

    def _power(self, base: Terms, exponent: int) -> Terms:
        self._spend(len(base))
        if len({*chain(*base)}) == _size(base):
            return self._combine([*base.values()], exponent)
        result = base
        for _ in range(exponent - 1):
            result, lower = self._cross(result, base), result
            if [*result.values()] == [*lower.values()]:  # as all higher powers then are
                break
        return result

    def _combine(self, terms: list[tuple[str, ...]], most: int) -> Terms:
        """Raise terms that share no factor to a power, forming each product just once."""
        sizes, count = range(min(most, len(terms))), 0
        for others in sizes:
            _check_count((count := count + math.comb(len(terms), others + 1)) - 1)
        self._spend(_size(terms) * sum(math.comb(len(terms) - 1, others) for others in sizes))
        FACTORS.check(sum(sorted(map(len, terms))[-most:]), _SUBJECT)
        products = (
            sum(rest, first)
            for place, first in enumerate(terms)
            for others in sizes
            for rest in combinations(terms[place + 1 :] if others else (), others)
        )
        return {(*sorted(term),): term for term in products}


def _size(terms: Iterable[tuple[str, ...]]) -> int:
    return sum(map(len, terms))


def _check_count(terms: int) -> None:
    TERMS.check(terms, _SUBJECT, at_least=True)


def _exponent(node: Any) -> int:
    """Read a power. As numbers are terms to formulaic, `2**3` and `(2 + 3)` both come to 2."""
    while hasattr(node, "operator") and node.operator.symbol in ("+", *_POWERS):
        node = node.args[0]
    digits = "" if hasattr(node, "operator") or node.kind.value != "value" else node.token
    if not (digits.isascii() and digits.isdecimal() and digits.strip("0")):
        raise _unreadable("The right-hand argument of `**` must be a positive integer.")
    DEGREE.check(float(digits), "The formula's power")
    return int(digits.lstrip("0"))
