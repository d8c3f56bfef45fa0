"""Split a formula's text into its response, its factors, and the operators between those."""

import re
from collections.abc import Container, Iterator
from typing import NamedTuple

from ..base.errors import InputError
from ..base.limits import CHARACTERS
from .expressions import STRING
from .spelling import Factor, column_factor, read_factor

ONE_OF_EACH = "A formula needs one response and one set of terms, as in 'y ~ a * b'."
_PIECES = re.compile(rf"{STRING}|`[^`]*`|%\s*in\s*%|[\w.]+|.", re.DOTALL)
_NAME = re.compile(r"(?![0-9.]+\Z)[\w.]+")
_OPENERS = ("(", "[", "{")
_CLOSERS = (")", "]", "}")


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
    if pieces.count("~") != 1:
        raise InputError(ONE_OF_EACH)
    middle = pieces.index("~")
    response, first = _read_left(pieces[:middle], columns)
    places: dict[str, int] = {}
    operators = [
        f" _{places.setdefault(piece, len(places))} " if _is_factor(piece) else piece
        for piece in pieces[middle + 1 :]
    ]
    return Written(response, first, "".join(operators), [_read(each, columns) for each in places])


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
