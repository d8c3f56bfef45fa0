"""Expand a formula into its terms, in time that grows with their number and stays within limits.

formulaic reads the text into a tree. Its own expansion forms all mᵏ products for a power, and
copies a sum for each term that is added. This gives the same terms, in the same order.
"""

import math
import re
from collections.abc import Iterable
from itertools import chain, combinations
from typing import Any

from ..base.errors import InputError
from ..base.limits import BRACKETS, DEGREE, DEPTH, EXPANSION, FACTORS, TERMS
from ..runtime.extras import require
from .depth import room_for
from .scanning import ONE_OF_EACH, unreadable
from .slips import Slips

_SUBJECT = "The formula"
_POWERS = ("**", "^")
_PRODUCTS = (":", "*")

# Each term's factors as first written, by those factors sorted.
Terms = dict[tuple[str, ...], tuple[str, ...]]


def expand(
    operators: str, labels: list[str], others: list[str], slips: Slips | None = None
) -> tuple[list[tuple[str, ...]], set[str]]:
    """Return the terms of a right side, and which of their factors are bare numbers.

    `_0`, `_1`, … stand for the `labels`, and '.' for the `others`. The terms are in order of their
    number of factors, and then as written.
    """
    tree = _tree(f"y ~ {operators}", labels)
    if getattr(getattr(tree, "operator", None), "symbol", None) != "~" or len(tree.args) != 2:
        raise InputError(ONE_OF_EACH)
    expansion = _Expansion(labels, others, slips)
    return expansion.terms(tree.args[1]), expansion.constants


def _tree(formula: str, labels: list[str]) -> Any:
    formulaic = require("formulaic", "from_formula")
    parser = formulaic.parser.DefaultFormulaParser()
    context: dict[str, Any] = {}
    try:
        with room_for(len(formula)):
            tokens = [*parser.get_tokens_from_formula(formula, context=context)]
        _check_nesting(tokens)
        return parser.get_ast_from_tokens(tokens, context=context)
    except (RecursionError, MemoryError):
        raise DEPTH.error(_SUBJECT) from None
    except InputError:
        raise
    except (formulaic.errors.FormulaicError, SyntaxError, ValueError, IndexError) as error:
        cause = str(error).splitlines()[0][:200]
        names = {f"`_{place}`": f"`{label[:60]}`" for place, label in enumerate(labels)}
        cause = re.sub(r"`_\d+`", lambda found: names.get(found[0], found[0]), cause)
        advice = " Put arithmetic and conditions in I()." * (
            "Unknown op" in cause or "`**" in cause
        )
        raise unreadable(cause + advice) from None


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
            raise ValueError(f"Missing operator between `{last[:60]}` and `{text[:60]}`.")
        elif kind == "context":
            outer.append(depth := depth + 1)
        else:
            last = text
        # The signs of the intercept, which formulaic adds, are not the user's.
        BRACKETS.check(depth - 1 if depth > len(outer) - 1 else depth, _SUBJECT, at_least=True)


class _Expansion:
    """Evaluates trees. Each operator owns its operands, and may change them."""

    def __init__(self, labels: list[str], unused: list[str], slips: Slips | None) -> None:
        self._labels = labels
        self._unused = unused
        self._slips = slips
        self._written = 0
        self._products: set[int] = set()  # the nodes that only multiply factors
        self.constants: set[str] = set()

    def terms(self, tree: Any) -> list[tuple[str, ...]]:
        waiting, done = [(tree, False)], list[Terms]()
        while waiting:  # a long sum is too deep a tree for recursion
            node, ready = waiting.pop()
            if not hasattr(node, "operator"):
                done.append(self._factor(node))
            elif node.operator.symbol in _POWERS and not ready:
                waiting += [(node, True), (node.args[0], False)]
            elif not ready:
                waiting += [(node, True), *((part, False) for part in reversed(node.args))]
            elif node.operator.symbol in _POWERS:
                done.append(self._raised(node, done.pop()))
            else:
                operands = [done.pop() for _ in node.args][::-1]
                if self._slips:
                    self._notice(node, operands, self._slips)
                done.append(self._operate(node.operator.symbol, operands))
                _check_count(len(done[-1]) - (("1",) in done[-1]))
        return sorted(done[0].values(), key=len)

    def _factor(self, token: Any) -> Terms:
        self._products.add(id(token))
        if token.kind.value == "value":
            self.constants.add(label := token.token)
        else:
            label = self._labels[int(token.token[1:])]
        return {(label,): (label,)}

    def _raised(self, node: Any, base: Terms) -> Terms:
        """Cross terms; or if there is just one factor, which may be a number, take its power."""
        exponent = _exponent(node.args[1])
        symbols = [getattr(getattr(part, "operator", None), "symbol", "") for part in node.args]
        if self._slips and len(base) == 1 and (exponent > 1 or symbols[1]) and symbols[0] != ".":
            (term,) = base.values()
            if len(term) == 1 and id(node.args[0]) in self._products and not symbols[1]:
                self._products.add(id(node))
                label = self._slips.power(term[0], exponent)
                return {(label,): (label,)}
            self._slips.idle_power(term)
        return self._power(base, exponent)

    def _notice(self, node: Any, operands: list[Terms], slips: Slips) -> None:
        symbol = node.operator.symbol
        if symbol == "-":
            slips.subtracted(operands[-1], operands[0] if len(operands) == 2 else ())
        elif len(operands) == 2 and all(id(part) in self._products for part in node.args):
            left, right = (max(each.values(), key=len) for each in operands)
            if symbol in _PRODUCTS:
                self._products.add(id(node))
                slips.repeated(label for label in right if label in left)
            elif symbol == "/":
                slips.nested(left[-1], right[0])

    def _operate(self, symbol: str, operands: list[Terms]) -> Terms:
        match symbol, operands:
            case ".", []:
                self._spend(2 * len(self._unused))
                self.constants.difference_update(self._unused)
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
                    raise unreadable("`/` and `%in%` need terms to nest in.")
                self._spend(_size(outer))
                common = (*dict.fromkeys(chain(*outer.values())),)
                return self._add(outer, self._cross({(*sorted(common),): common}, inner))
        raise InputError(ONE_OF_EACH)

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
        raise unreadable(
            "The right-hand argument of `**` must be a positive integer. Put arithmetic in I(), as "
            "in I(x**0.5)."
        )
    DEGREE.check(float(digits), "The formula's power")
    return int(digits.lstrip("0"))
