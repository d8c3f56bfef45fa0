"""Give a factor the one spelling that labels it, reading R's syntax where its meaning is plain."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Container
from functools import reduce
from typing import NamedTuple

from ..base.errors import InputError, warn
from ..base.limits import DEPTH
from .depth import depth_of, room_for
from .expressions import STRING, parse, subject_of

BAR = "|"  # the `call` of a random intercept
CLUSTERS_ADVICE = "For clustered rows, add a random intercept, as in 'y ~ a + (1 | id)'."

# Calls that say what their arguments are for, and compute nothing.
_ROLES = ("offset", "cbind", "Surv", "strata", "ordered")
_PARTS = re.compile(
    rf"{STRING}|`(?P<quoted>[^`]*)`|(?P<word>[\w.]+)(?=(?P<call>\s*\()|(?P<option>\s*=(?!=))|)"
    r"|(?P<sign>%(?:in|/|\*)?%|&&?|\|\|?|!(?!=)|[$^])",
    re.DOTALL,
)
# Python's words bind less tightly than a comparison, as R's signs do.
_CONNECTIVES = {"&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not "}
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "pi": "np.pi"}
_SIGNS = {
    "%%": "Write %, which binds as * does.",
    "%/%": "Write //, which binds as / does.",
    "%in%": "Write (a == 'p') | (a == 'q').",
    "%*%": "Compute it as a column of the table.",
    "$": "Write the column's name alone, in backticks if it has a $.",
}
_CALLS = {
    "factor as.factor as.character": "Write C(a), or C(a, levels=[...]).",
    "relevel": "Write C(a, levels=[...]) with the baseline first, or C(a, Treatment('level')).",
    "ns rcs s": "Write cr(x, df=...) for a natural spline: ns(x, df=3) is cr(x, df=4).",
    "ifelse": "Write np.where(condition, a, b).",
    "pmax max": "Write np.maximum(a, b) for the larger in each row.",
    "pmin min": "Write np.minimum(a, b) for the smaller in each row.",
    "ceiling": "Write np.ceil(x).",
    "as.numeric as.integer int float": "Write I(1 * a) to count a boolean as 0 or 1.",
    "interaction": "Write a:b.",
    "mean sd np.mean np.std": "Write center(x) or scale(x), which keep what they learn.",
    "is.na": "Compute it as a column of the table, with isna().",
    "frailty frailty.gamma frailty.gaussian frailty.t cluster clusters": CLUSTERS_ADVICE,
    "group groups re random Error": CLUSTERS_ADVICE,
}
_ADVICE = {name: advice for names, advice in _CALLS.items() for name in names.split()}
_OPTIONS = {
    "intercept": "Write include_intercept=.",
    "Boundary.knots": "Write lower_bound= and upper_bound=.",
    "ref": "Write C(a, Treatment('level')).",
    "digits": "Write decimals=.",
}


class Factor(NamedTuple):
    """A column or an expression in a formula."""

    label: str  # in the names of terms
    text: str  # for `Expression`
    column: str | None = None  # if it is only that
    call: str | None = None  # the outermost function, with
    arguments: tuple["Factor", ...] = ()  # its arguments, if it only gives them a role
    keywords: tuple[str, ...] = ()  # of the last of those


def column_factor(name: str) -> Factor:
    """Return the factor that is just a column, whatever its name."""
    return Factor(name, f"Q({name!r})" if "`" in name else f"`{name}`", name)


def read_factor(source: str, columns: Container[str]) -> Factor:
    """Read an expression as it was written, for a table with these columns."""
    spelling = _Spelling(source, columns)
    tree = spelling.tree()
    with room_for(depth_of(tree)):
        factor = spelling.factor(tree)
        match tree:
            case ast.Call(ast.Name(name), arguments, keywords) if name in _ROLES:
                parts = map(spelling.factor, [*arguments, *(each.value for each in keywords)])
                return factor._replace(
                    call=name,
                    arguments=(*map(named_by_column, parts),),
                    keywords=(*(str(each.arg) for each in keywords),),
                )
    return factor


def named_by_column(factor: Factor) -> Factor:
    """Label a factor that is only a column with that column's name, however it was quoted."""
    return factor if factor.column is None else factor._replace(label=factor.column)


class _Spelling(ast.NodeTransformer):
    """Turns the text into Python's, with an alias for each name that Python cannot read."""

    def __init__(self, source: str, columns: Container[str]) -> None:
        self._source = source
        self._columns = columns
        self._subject = subject_of(source)
        self._connectives = _CONNECTIVES
        self._masks = False
        self.labels = dict[str, str]()
        self.texts = dict[str, str]()

    def tree(self) -> ast.expr:
        tree = self._parsed()
        if self._masks:  # as in `flags & 4 > 0`, which only Python's order makes sense of
            self._connectives = {"!": " not ", "&&": " and ", "||": " or "}
            tree = self._parsed()
        return tree

    def _parsed(self) -> ast.expr:
        tree = parse(_PARTS.sub(self._in_python, self._source), self._subject)
        with room_for(depth_of(tree)):
            changed: ast.expr = self.visit(tree)
        DEPTH.check(depth_of(changed), self._subject)
        return changed

    def factor(self, tree: ast.expr) -> Factor:
        factor = Factor(self._written(tree, self.labels), self._written(tree, self.texts))
        match tree:
            case ast.Name(name):
                return factor._replace(column=self.texts.get(name, name).strip("`"))
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
                return factor._replace(column=name)
        return factor

    def _written(self, tree: ast.expr, spellings: dict[str, str]) -> str:
        names = [(node, node.id) for node in ast.walk(tree) if isinstance(node, ast.Name)]
        for node, name in names:
            node.id = spellings.get(name, name)
        text = ast.unparse(tree)
        for node, name in names:
            node.id = name
        return text

    def _alias(self, name: str, label: str) -> str:
        alias = f"_quoted_{len(self.texts)}"
        self.labels[alias] = label
        self.texts[alias] = f"`{name}`"
        return f" {alias} "

    def _refusal(self, part: str, advice: str) -> InputError:
        return InputError(f"{self._subject} cannot use {part!r}. {advice}")

    def _in_python(self, match: re.Match[str]) -> str:
        if match["quoted"] is not None:
            return self._alias(match["quoted"], match[0])
        if sign := match["sign"]:
            if sign in _SIGNS:
                raise self._refusal(sign, _SIGNS[sign])
            return "**" if sign == "^" else self._connectives.get(sign, sign)
        if not (word := match["word"]):
            return match[0]
        if match["call"] or match["option"]:
            if advice := (_ADVICE if match["call"] else _OPTIONS).get(word):
                raise self._refusal(word, advice)
            if match["call"] and word.rpartition(".")[2] == "isnan":
                warn(
                    f"{self._subject} never sees a gap, as a row with one is a gap in the result. "
                    "Compute it as a column of the table."
                )
            return word
        if word not in self._columns:
            return _CONSTANTS.get(word, word)
        if word in ("True", "False", "None") or word.lstrip(".")[:1].isdigit():
            return word
        plain = word.isidentifier() and unicodedata.is_normalized("NFKC", word)
        return word if plain and not keyword.iskeyword(word) else self._alias(word, word)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        for part in node.values:
            first = part.left if isinstance(part, ast.Compare) else part
            others = part.comparators if isinstance(part, ast.Compare) else []
            self._masks |= all(isinstance(each, ast.Constant) for each in (first, *others))
        sign = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        parts: list[ast.expr] = [*map(self.visit, node.values)]
        return reduce(lambda left, right: ast.BinOp(left, sign, right), parts)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        sign = ast.Invert() if isinstance(node.op, ast.Not) else node.op
        return ast.UnaryOp(sign, self.visit(node.operand))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if len(node.ops) > 1:
            raise InputError(f"{self._subject} chains comparisons. Write (0 < x) & (x < 1).")
        return self.generic_visit(node)

    def visit_keyword(self, node: ast.keyword) -> ast.AST:
        match node.value:
            case ast.Name("T" | "F" as name) if name not in self._columns:
                node.value = ast.Constant(name == "T")
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        match node:
            case ast.Call(ast.Name("c"), items, []):
                return ast.List(items, ast.Load())
        return node
