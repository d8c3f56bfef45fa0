"""Read what a formula asks for: its response, its terms, and any offset and trials."""

import re
from typing import Any, NamedTuple

from ..base.arguments import listing
from ..base.errors import InputError
from .expansion import expand
from .expressions import Expression
from .lower_terms import Term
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
    by_row: dict[str, list[str]]  # the texts that add up to the "offset" and the "trials"


def read_formula(written: Written, table: Any, weights: str | None) -> Reading:
    """Expand a formula for a table, in which `weights` may name a column."""
    response, trials = _read_response(written.response)
    offsets = [_only_argument(each) for each in written.factors if each.call == "offset"]
    left_out = {name for text in (response.text, *trials, *offsets) for name in _columns(text)}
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
    _refuse_misplaced(labels, constants, factors, response)
    offset = {label for label in labels if factors[label].call == "offset"}
    if crossed := [":".join(term) for term in terms if len(term) > 1 and offset & {*term}]:
        raise InputError(
            f"An offset has no coefficient, so it cannot be in the interaction {crossed[0]!r}. "
            "Add it on its own, as in 'y ~ a * b + offset(np.log(t))'."
        )
    offsets = [_only_argument(factors[label]) for label in labels if label in offset]
    kept: list[Term] = [term for term in terms if term[0] not in offset]
    if not kept:
        raise InputError("The formula has no terms to select among.")
    texts = {label: factors[label].text for label in labels if label not in offset}
    by_row = {name: parts for name, parts in (("offset", offsets), ("trials", trials)) if parts}
    return Reading(response, texts, kept, intercept, by_row)


def _columns(text: str) -> list[str]:
    return Expression(text).columns


def _only_argument(offset: Factor) -> str:
    if len(offset.arguments) != 1:
        raise InputError(f"{offset.label!r} must have one argument, as offset(np.log(t)) does.")
    return offset.arguments[0]


def _read_response(left: Factor) -> tuple[Factor, list[str]]:
    """Return y, and the text of any trials."""
    if left.call != "cbind":
        return left, []
    if len(left.arguments) != 2:
        raise InputError(
            f"{left.label!r} must be cbind(events, failures). Fit several responses one by one."
        )
    events, failures = left.arguments
    return Factor(events.strip("`"), events), [f"({events}) + ({failures})"]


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
    labels: dict[str, None], constants: set[str], factors: dict[str, Factor], response: Factor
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
    for label in labels:
        column = factors[label].column
        if label == response.label or (column is not None and column == response.column):
            raise InputError(f"The response {response.label!r} is on both sides of the formula.")
