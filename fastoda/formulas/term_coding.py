"""Choose how each term of a formula uses its factors, so that no two terms span the same thing.

A factor whose columns sum to one, as indicators and some splines do, spans the constant and its
contrasts. A term is then the sum of one part for each subset of such factors: the product of their
contrasts and of its other factors. It keeps the parts that nothing before it has.
"""

from itertools import combinations

from ..base.limits import COLUMNS, LOWER_TERMS
from .coding import Coding, Piece
from .lower_terms import Term

Part = frozenset[str]


def code_terms(
    terms: list[Term], codings: dict[str, Coding], splitting: set[str], intercept: bool
) -> list[Piece]:
    """Return the pieces of all the terms. The `splitting` factors are those that sum to one."""
    spanned = {Part()} if intercept else set[Part]()
    pieces = list[Piece]()
    orders = [sum(label in splitting for label in term) for term in terms]
    LOWER_TERMS.check(sum(2**order for order in orders), "The formula")
    COLUMNS.check(2 ** max(orders) - 1, "The formula", at_least=True)  # each part has one
    for term in terms:
        own = [label for label in term if label in splitting]
        parts = {
            Part(term).difference(without)
            for size in range(len(own) + 1)
            for without in combinations(own, size)
        }
        one_factor = len(term) == 1 and codings[term[0]].levels
        if intercept and parts & spanned == {Part()} and not one_factor:
            # It shares only the constant, and so keeps its columns. The fit leaves out the last.
            pieces.append({label: bool(codings[label].levels) for label in term})
        else:
            pieces += [
                {label: uses.get(label, False) for label in term}
                for uses in _pieces(parts - spanned, own, codings)
            ]
        spanned |= parts
        COLUMNS.check(len(spanned) - 1, "The formula", at_least=True)
    return pieces


def _pieces(parts: set[Part], labels: list[str], codings: dict[str, Coding]) -> list[Piece]:
    """Cover these parts once each. Two that differ only in one factor are that factor, whole."""
    if not parts or not labels:
        return [{}] if parts else []
    label, *rest = labels
    having = {part - {label} for part in parts if label in part}
    lacking = {part for part in parts if label not in part}
    categorical = bool(codings[label].levels)
    choices: list[tuple[Piece, set[Part]]] = [
        ({label: "absent"}, lacking - having),
        ({label: False if categorical else "reduced"}, having - lacking),
        ({label: categorical}, having & lacking),
    ]
    return [use | piece for use, some in choices for piece in _pieces(some, rest, codings)]
