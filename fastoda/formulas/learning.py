"""Learn how a formula's factors become columns, refusing too large a design as soon as it shows."""

import math
import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..base.limits import COLUMNS, LEVELS, LOWER_TERMS
from ..compiler import Matrix
from ..inputs.categories import levels_of
from ..inputs.checks.column_kinds import AS_CATEGORIES, holds_categories, warn_of_doubtful_levels
from .coding import Coding, evaluate, numbers_of, require_design
from .expressions import Categorical, Expression
from .lower_terms import Term
from .row_labels import RAW
from .spelling import Factor


def learn_codings(texts: dict[str, str], terms: Sequence[Term], table: Any) -> dict[str, Coding]:
    """Find each factor's levels and contrasts, or the state of its transformations."""
    calls = {label: text for label, text in texts.items() if text != f"`{label}`"}
    widths = {label: Expression(text).least_width() for label, text in calls.items()}
    _check_size(terms, widths, {}, len(table))
    learned = {label: _learn(text, label, table) for label, text in texts.items()}
    widths = {label: len(coding.names) for label, (coding, _) in learned.items()}
    levels = {label: len(coding.levels) for label, (coding, _) in learned.items() if coding.levels}
    _check_size(terms, widths | levels, levels, len(table))
    codings = {}
    for label, (coding, contrasts) in learned.items():
        if coding.levels:  # last, as a factor's contrasts are as large as its levels squared
            names, matrix = learn_contrasts(label, coding.levels, contrasts)
            coding = coding._replace(names=names, contrasts=matrix, explicit=contrasts is not None)
        codings[label] = coding
    return codings


def learn_row_coding(part: Factor, name: str, table: Any) -> Coding:
    """Learn one part of the values that `Formula.row_values` has by this name."""
    text = part.text
    state: dict[str, Any] = {}
    values, whole = evaluate(text, table, state)
    if name in RAW:
        # C() changes no label, and so is no part of a crossed one.
        bare = re.fullmatch(r"C\(([\w.]+|`[^`]*`)\)", part.label)
        return Coding(text, state, [bare[1].strip("`") if bare else part.label], None, None)
    factor = isinstance(values, Categorical) or getattr(values, "dtype", None) == "category"
    if factor or len(names := numbers_of(text, values, whole)[1]) != 1:
        raise InputError(f"The formula's {name}, {text!r}, must be one column of numbers.")
    return Coding(text, state, names, None, None)


def _check_size(
    terms: Sequence[Term], widths: dict[str, int], levels: dict[str, int], rows: int
) -> None:
    """Check the least columns that there can be, as a term keeps all but one of each factor's."""
    reduced = {label: width - 1 for label, width in widths.items() if width > 2}
    columns, parts = 0, 0
    for term in terms:
        columns += math.prod([reduced.get(label, 1) for label in term])
        if crossed := [levels[label] for label in term if label in levels]:
            COLUMNS.check(math.prod(crossed) - 1, f"The term {':'.join(term)!r}", at_least=True)
            parts += 2 ** len(crossed)
    COLUMNS.check(columns, "The formula", at_least=True)
    LOWER_TERMS.check(parts, "The formula", at_least=True)
    squares = [count**2 for count in levels.values()]
    require_design(rows, columns, sum(squares) + max(squares, default=0))


def _learn(text: str, label: str, table: Any) -> tuple[Coding, Any]:
    """Return a coding that lacks any contrasts, and those that the formula asks for."""
    import pandas as pd

    state: dict[str, Any] = {}
    values, whole = evaluate(text, table, state)
    subject = f"Column {label!r} of the table"
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind == "U":
        values = pd.Series(values)
    if isinstance(values, pd.Series) and values.dtype.kind == "b":
        values = Categorical(values)
    elif isinstance(values, pd.Series) and _holds_levels(values, text, subject):
        LEVELS.check(values.nunique(), repr(label))
        warn_of_doubtful_levels(values, subject)
        values = Categorical(values)
    if isinstance(values, Categorical):
        return Coding(text, state, [], _learn_levels(label, values), None), values.contrasts
    names = [label + name[len(text) :] for name in numbers_of(text, values, whole)[1]]
    if _multiplies_booleans(text, values, table):
        names = [f"{label}[T.True]"]
    return Coding(text, state, names, None, None), None


def _holds_levels(values: Any, text: str, subject: str) -> bool:
    """Tell categories from numbers, and add a formula's own way out of a refusal."""
    try:
        return holds_categories(values, subject)
    except InputError as error:
        if not str(error).endswith(AS_CATEGORIES):
            raise
        written = bare if (bare := text.strip("`")).isidentifier() else text
        raise InputError(f"{error} Or write C({written}) in the formula.") from None


def _multiplies_booleans(text: str, values: Any, table: Any) -> bool:
    """Say whether it is a number that indicates where some conditions all hold."""
    if getattr(values, "dtype", None) != np.int64 or not Expression(text).is_product():
        return False
    try:
        logical = evaluate(text, table, {}, native=True)[0]
    except InputError:
        return False
    return bool(logical.dtype.kind == "b" and (logical == values).all())


def _learn_levels(label: str, values: Categorical) -> list[Any]:
    levels = levels_of(values.values)
    if values.levels is not None:
        seen = set(levels)
        levels = [level for level in values.levels if isinstance(level, Hashable) and level in seen]
    LEVELS.check(len(levels), repr(label))
    if len(levels) < 2:
        raise InputError(
            f"{label!r} needs at least two levels, and has {listing(levels) or 'none'}."
        )
    return levels


def learn_contrasts(label: str, levels: list[Any], contrasts: Any) -> tuple[list[str], Matrix]:
    """Return the names of a categorical factor's columns, and its contrasts."""
    from formulaic.transforms.contrasts import TreatmentContrasts

    contrasts = TreatmentContrasts() if contrasts is None else contrasts
    try:
        matrix = contrasts.get_coding_matrix(levels)
        pattern = contrasts.get_factor_format(levels, True)
    except (ValueError, AttributeError) as error:
        raise InputError(f"The contrasts of {label!r} cannot be used: {error}") from None
    names = [pattern.format(name=label, field=each) for each in matrix.columns]
    return names, matrix.to_numpy(float)
