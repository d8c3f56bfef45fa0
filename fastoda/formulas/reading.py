"""Read what a formula asks for: its response, its terms, and its other values for each row."""

import re
from itertools import chain, product
from typing import Any, NamedTuple

from ..base.arguments import listing
from ..base.errors import InputError
from .expansion import expand
from .expressions import Expression
from .lower_terms import Term
from .row_terms import ROW_TERMS, Parts, read_response, read_row_terms
from .scanning import Written
from .slips import Slips
from .spelling import Factor, column_factor

INTERCEPT = ("1",)


class Reading(NamedTuple):
    """A formula's parts. Texts are for `Expression`."""

    response: Factor
    texts: dict[str, str]  # of the terms' factors, by label
    terms: list[Term]
    intercept: bool
    by_row: Parts  # by the names of `Formula.row_values`


def read_formula(written: Written, table: Any, weights: str | None) -> Reading:
    """Expand a formula for a table, in which `weights` may name a column."""
    response, of_response = read_response(written.response)
    aside = [part for each in written.factors if each.call in ROW_TERMS for part in each.arguments]
    aside += [response, *chain(*of_response.values())]
    left_out = {name for part in aside for name in Expression(part.text).columns}
    left_out |= {weights} if weights is not None else set()
    dot = [name for name in table.columns if name not in left_out]
    dotted = bool(re.search(r"(?<![0-9.])\.(?![0-9.])", written.operators))
    own = _one_label_each(written, [*table.columns] if dotted else [])
    others = [_labelled(column_factor(name)) for name in dot] if dotted else []
    factors = _by_label([*others, *own])
    terms, constants = expand(
        written.operators,
        [each.label for each in own],
        [each.label for each in others],
        Slips(factors, table, left_out if dotted else ()),
    )
    intercept = INTERCEPT in terms
    terms = [term for term in terms if term != INTERCEPT]
    labels = dict.fromkeys(label for term in terms for label in term)
    _refuse_misplaced(labels, constants, factors, [response, *of_response.get("event", ())])
    by_row = read_row_terms(terms, factors) | of_response
    texts = {label: factors[label].text for label in labels if factors[label].call not in ROW_TERMS}
    kept: list[Term] = [term for term in terms if term[0] in texts]
    if not kept:
        raise InputError("The formula has no terms to select among.")
    return Reading(response, texts, kept, intercept, by_row)


def _labelled(factor: Factor) -> Factor:
    """Keep a column that is named 1 apart from the intercept."""
    return factor._replace(label="`1`") if factor.label == "1" else factor


def _one_label_each(written: Written, dotted: list[str]) -> list[Factor]:
    """List the factors. `Q('a')` is labelled `a` if the formula has that too, being the same."""
    named = {each.column for each in written.factors if each.column == each.label}
    named = named.union(dotted) - {"1"}
    return [
        _labelled(
            column_factor(each.column) if each.column is not None and each.column in named else each
        )
        for each in written.factors
    ]


def _by_label(factors: list[Factor]) -> dict[str, Factor]:
    found: dict[str, Factor] = {}
    for factor in factors:
        if found.setdefault(factor.label, factor).column != factor.column:
            raise InputError(
                f"The formula's {factor.label!r} is also the name of a column. Rename that column."
            )
    return found


def _refuse_misplaced(
    labels: dict[str, None], constants: set[str], factors: dict[str, Factor], left: list[Factor]
) -> None:
    if "`1`" in labels:
        raise InputError(
            "A formula cannot tell the column '1' from the intercept. Rename the columns, as "
            "data.add_prefix('x') does."
        )
    if numbers := [label for label in labels if label in constants]:
        raise InputError(
            f"The formula cannot be read: {listing(numbers)} uses no column of the table. Put "
            "arithmetic in I(), and a column's name in backticks if it is a number."
        )
    for label, response in product(labels, left):
        column = factors[label].column
        if label == response.label or (column is not None and column == response.column):
            raise InputError(f"The response {response.label!r} is on both sides of the formula.")
