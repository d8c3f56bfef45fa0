"""Split a formula's text into its response, its factors, and the operators between those."""

import re
from collections.abc import Container, Iterator
from itertools import pairwise
from typing import NamedTuple

from ..base.errors import InputError
from ..base.limits import CHARACTERS
from .expressions import STRING, subject_of
from .spelling import BAR, CLUSTERS_ADVICE, Factor, column_factor, named_by_column, read_factor

ONE_OF_EACH = "A formula needs one response and one set of terms, as in 'y ~ a * b'."
RANDOM_INTERCEPT = "A formula can have one random intercept, as (1 | id) or (1 | site:id)."
_PIECES = re.compile(rf"{STRING}|`[^`]*`|%\s*in\s*%|[\w.]+|.", re.DOTALL)
_NAME = re.compile(r"(?![0-9.]+\Z)[\w.]+")
_OPENERS = ("(", "[", "{")
_CLOSERS = (")", "]", "}")
_CLUSTER_OPTIONS = ("groups", "re_formula", "vc_formula", "random", "cluster", "clusters")


class Written(NamedTuple):
    """A formula whose factors have been read, and whose operators have yet to be."""

    response: Factor
    first: Factor  # on the left, which is the response unless that side has arithmetic
    operators: str  # the right side, with `_0`, `_1`, … in place of its
    factors: list[Factor]


def unreadable(cause: str) -> InputError:
    """Return the error for a formula whose syntax is wrong."""
    return InputError(f"The formula cannot be read: {cause}")


def scan(formula: str, columns: Container[str]) -> Written:
    """Read the factors of a formula, for a table with these columns."""
    if not isinstance(formula, str):
        raise InputError(f"formula must be text, such as 'y ~ a * b', not {formula!r}.")
    CHARACTERS.check(len(formula), "The formula")
    pieces = [*_pieces(formula)]
    _refuse_cluster_options(pieces)
    if pieces.count("~") != 1:
        raise InputError(ONE_OF_EACH)
    middle = pieces.index("~")
    response, first = _read_left(pieces[:middle], columns)
    places: dict[str | Factor, int] = {}
    operators = [
        piece
        if isinstance(piece, str) and not _is_factor(piece)
        else f" _{places.setdefault(piece, len(places))} "
        for piece in _with_random_terms(pieces[middle + 1 :], columns)
    ]
    factors = [_read(each, columns) if isinstance(each, str) else each for each in places]
    return Written(response, first, "".join(operators), factors)


def _pieces(formula: str) -> Iterator[str]:
    """Yield each name, call, number and other character."""
    start, depth = None, 0
    for match in _PIECES.finditer(formula):
        piece = match[0]
        if piece in ("`", "'", '"'):
            raise unreadable(f"a {piece} is not closed. Write an odd name as Q('name').")
        called = formula.startswith(("(", "["), match.end())
        if start is None and not (piece == "{" or (called and _NAME.fullmatch(piece))):
            yield piece
            continue
        start = match.start() if start is None else start
        depth += (piece in _OPENERS) - (piece in _CLOSERS)
        if not (depth or called):
            yield formula[start : match.end()]
            start = None
    if start is not None:
        raise unreadable(f"a bracket is not closed in {formula[start : start + 60]!r}.")


def _is_factor(piece: str) -> bool:
    return piece[0] in "`{" or bool(_NAME.fullmatch(re.split(r"[(\[]", piece, maxsplit=1)[0]))


def _read(piece: str, columns: Container[str]) -> Factor:
    if piece[0] == "`" or _NAME.fullmatch(piece):
        return column_factor(piece.strip("`"))
    return read_factor(_bracketed(piece), columns)


def _bracketed(piece: str) -> str:
    return f"({piece[1:-1]})" if piece[0] == "{" and piece[-1] == "}" else piece


def _refuse_cluster_options(pieces: list[str]) -> None:
    for word, sign in pairwise(filter(str.strip, pieces)):
        if sign == "=" and word in _CLUSTER_OPTIONS and "," in pieces:
            raise unreadable(f"it has no {word}=. {CLUSTERS_ADVICE}")


def _with_random_terms(pieces: list[str], columns: Container[str]) -> list[str | Factor]:
    """Make one factor of each bracket that holds a bar. Within a call, a bar is still 'or'."""
    found: list[str | Factor] = []
    opened, rest = None, iter(pieces)
    for piece in rest:
        if piece != BAR:
            opened = len(found) if piece == "(" else None if piece == ")" else opened
            found.append(piece)
            continue
        if opened is None:
            raise InputError(f"{ONE_OF_EACH} {CLUSTERS_ADVICE} For 'or', write I(a | b).")
        before = "".join(map(str, found[opened + 1 :])).strip()
        after = []
        while (piece := next(rest, "")) != ")":
            if not piece:
                raise unreadable("the bracket of a random term is not closed.")
            after += [piece] if piece.strip() else []
        found[opened:] = [_read_random(before, after, columns)]
        opened = None
    return found


def _read_random(before: str, after: list[str], columns: Container[str]) -> Factor:
    """Read the two sides of a bar."""
    subject = subject_of(f"({before} | {''.join(after)})".replace("| |", "|| "))
    if BAR in after[:1]:
        raise InputError(f"{subject} has ||, which is for random slopes. {RANDOM_INTERCEPT}")
    if before != "1":
        raise InputError(
            f"{subject} must have just 1 before the bar, as random slopes are not supported. "
            f"{RANDOM_INTERCEPT} For 'or', write I(a | b)."
        )
    if "/" in after:
        raise InputError(
            f"{subject} nests, which makes two random terms. {RANDOM_INTERCEPT} The outer "
            "factor can be a term, as in 'y ~ a + C(site) + (1 | site:id)'."
        )
    names, signs = after[::2], after[1::2]
    if len(names) == len(signs) or {*signs} - {":"} or not all(map(_is_factor, names)):
        raise InputError(f"{subject} must name a column after the bar. {RANDOM_INTERCEPT}")
    parts = [named_by_column(_read(name, columns)) for name in names]
    label = f"(1 | {':'.join(part.label for part in parts)})"
    return Factor(label, label, call=BAR, arguments=(*parts,))


def _read_left(pieces: list[str], columns: Container[str]) -> tuple[Factor, Factor]:
    """Return the response and the first factor. Operators here are arithmetic, as they are in R."""
    factors = [*filter(_is_factor, pieces)]
    signs, depth = [], 0
    for piece in pieces:
        depth += (piece in _OPENERS) - (piece in _CLOSERS)
        if piece.strip() and piece not in (*_OPENERS, *_CLOSERS) and not _is_factor(piece):
            signs.append((piece, depth))
    if not factors or depth:
        raise InputError(ONE_OF_EACH)
    first = _read(factors[0], columns)
    if len(factors) == 1 and not signs:
        return first, first
    # formulaic reads `a + b` as two responses, and R as their sum.
    if {sign for sign, _ in signs} <= {"+", ":", ","} or ("|", 0) in signs:
        raise InputError("A formula needs one response. For a sum, write 'I(a + b) ~ ...'.")
    return read_factor(f"I({''.join(map(_bracketed, pieces))})", columns), first
