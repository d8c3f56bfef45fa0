"""Turn a table into the columns of a formula's terms, at the fit and again for new rows."""

from functools import cached_property, reduce
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import Indices, Matrix
from ..runtime.memory import require_memory
from ..storage.layouts import stored
from .column_kinds import holds_categories, is_numeric_type, warn_of_doubtful_levels
from .expressions import Categorical, Expression
from .numbers import numeric_array
from .spellings import level_numbers


def evaluate(text: str, table: Any, state: dict[str, Any]) -> tuple[Any, np.ndarray]:
    """Return a factor's values in the rows that have all its columns, and a mask of those."""
    expression, names = Expression(text), table.columns
    if absent := [name for name in expression.columns if name not in names]:
        raise InputError(f"The table has no column {listing(absent)}. It has {listing(names, 10)}.")
    if not expression.columns:
        raise InputError(f"The formula's {text!r} uses no column of the table.")
    columns = {name: table[name] for name in expression.columns}
    whole = np.logical_and.reduce([each.notna().to_numpy() for each in columns.values()])
    for name, column in columns.items():
        columns[name] = column = column[whole].reset_index(drop=True)
        if column.dtype.kind in "iuf" and column.dtype not in (np.int64, np.float64):
            columns[name] = column.astype(
                float if column.dtype.kind == "f" else np.int64
            )  # lest it overflow
    return expression.evaluate(columns, state), whole


@stored("text state names levels contrasts")
class Coding(NamedTuple):
    """How one factor of a formula becomes columns."""

    text: str
    state: dict[str, Any]  # of its transformations, such as a spline's knots
    names: list[str]
    levels: list[Any] | None  # if it is categorical, with
    contrasts: Matrix | None  # levels × columns

    def values(self, table: Any) -> Any:
        """Return its columns with NaN for gaps, or each row's level with −1."""
        values, whole = evaluate(self.text, table, self.state)
        if self.levels is None:
            return _numbers(self.text, values, whole)[0]
        import pandas as pd

        numbers = np.full(len(whole), -1)
        column = pd.Series(values.values if isinstance(values, Categorical) else values)
        numbers[whole] = level_numbers(column, self.text.strip("`"), self.levels)
        return numbers

    def centred(self) -> "Coding":
        """Make any contrasts sum to zero. They then span the same whatever the baseline."""
        if self.contrasts is None:
            return self
        return self._replace(contrasts=self.contrasts - self.contrasts.mean(axis=0))


def _numbers(text: str, values: Any, whole: np.ndarray) -> tuple[Matrix, list[str]]:
    """Return a numeric factor's columns and their names."""
    values = getattr(values, "__wrapped__", values)
    parts = [*map(str, values)] if isinstance(values, dict) else None
    values = np.column_stack([*values.values()]) if isinstance(values, dict) else values
    matrix = np.asarray(numeric_array(values, f"The formula's {text!r}"), float)
    names = (
        [text]
        if matrix.ndim == 1
        else [f"{text}[{each}]" for each in parts or range(1, matrix.shape[1] + 1)]
    )
    result = np.full((len(whole), len(names)), np.nan)
    result[whole] = matrix.reshape(-1, len(names))
    if (wrong := np.flatnonzero(whole & ~np.isfinite(result).all(axis=1))).size:
        raise InputError(f"The formula's {text!r} is NaN or infinite in row {listing(wrong)}.")
    return result, names


def learn_coding(text: str, label: str, table: Any) -> Coding:
    """Find a factor's levels, or the state of its transformations."""
    import pandas as pd
    from formulaic.transforms.contrasts import TreatmentContrasts

    state: dict[str, Any] = {}
    values, whole = evaluate(text, table, state)
    if isinstance(values, pd.Series) and values.dtype.kind == "b":
        values = Categorical(values)
    if not isinstance(values, Categorical):
        column, subject = values, f"Column {label!r} of the table"
        if (
            not isinstance(column, pd.Series)
            or is_numeric_type(column.dtype)
            or not holds_categories(column, subject)
        ):
            return Coding(
                text,
                state,
                [label + name[len(text) :] for name in _numbers(text, values, whole)[1]],
                None,
                None,
            )
        warn_of_doubtful_levels(column, subject)
        values = Categorical(column)
    seen = (
        pd.Series(values.values)
        .astype("category")
        .cat.remove_unused_categories()
        .cat.categories.tolist()
    )
    levels = seen if values.levels is None else [level for level in values.levels if level in seen]
    if len(levels) < 2:
        raise InputError(
            f"{label!r} needs at least two levels, and has {listing(levels) or 'none'}."
        )
    contrasts = values.contrasts or TreatmentContrasts()
    try:
        matrix, pattern = (
            contrasts.get_coding_matrix(levels),
            contrasts.get_factor_format(levels, True),
        )
    except (ValueError, AttributeError) as error:
        raise InputError(f"The contrasts of {label!r} cannot be used: {error}") from None
    names = [pattern.format(name=label, field=each) for each in matrix.columns]
    return Coding(text, state, names, levels, matrix.to_numpy(float))


@stored("codings terms parents")
class Formula:
    """The right-hand side of a formula, with all that it learned from the fitted table."""

    def __init__(
        self,
        codings: dict[str, Coding],
        terms: list[dict[str, bool]],
        parents: dict[str, list[str]],
    ) -> None:
        self.codings, self.parents = codings, parents
        self.terms = terms  # each one's factors, and whether each has a column for every level

    def _names(self, label: str, full: bool) -> list[str]:
        coding = self.codings[label]
        return (
            [f"{label}[{level}]" for level in coding.levels]
            if coding.levels and full
            else coding.names
        )

    @cached_property
    def groups(self) -> dict[str, list[str]]:
        """The names of each term's columns."""
        return {
            ":".join(term): [
                ":".join(each) for each in product(*map(self._names, term, term.values()))
            ]
            for term in self.terms
        }

    def crossings(self) -> dict[str, list[str]]:
        """Map terms of factors alone to the columns that are independent if no cell is empty."""
        terms = {
            frozenset(term): ":".join(term)
            for term in self.terms
            if all(self.codings[label].levels for label in term)
            and (len(term) == 1 or not all(term.values()))
        }
        return {
            name: [
                column
                for size in range(1, len(factors) + 1)
                for part in map(frozenset, combinations(sorted(factors), size))
                if part in terms
                for column in self.groups[terms[part]]
            ]
            for factors, name in terms.items()
        }

    def matrix(self, table: Any, *, fitting: bool = False) -> Matrix:
        """Return the columns of all the terms."""
        count = sum(map(len, self.groups.values()))
        require_memory(8 * len(table) * count, f"A design of {count:,} columns", "Use fewer terms.")
        values = {label: coding.values(table) for label, coding in self.codings.items()}
        result, start = np.empty((count, len(table))), 0
        for term in self.terms:
            if fitting:
                self._refuse_empty_cells(term, values)
            blocks = [
                self._columns(label, full, values[label], len(term) > 1)
                for label, full in term.items()
            ]
            block = reduce(
                lambda left, right: (left[:, None] * right).reshape(len(left) * len(right), -1),
                blocks,
            )
            result[start : start + len(block)], start = block, start + len(block)
        return result.T

    def _columns(self, label: str, full: bool, values: Any, crossed: bool) -> Matrix:
        coding = self.codings[label].centred() if crossed else self.codings[label]
        if (contrasts := coding.contrasts) is None:
            return np.asarray(values.T)
        if full:
            contrasts = np.eye(len(contrasts))
        return np.asarray(np.vstack([contrasts, np.full(contrasts.shape[1], np.nan)])[values].T)

    def _refuse_empty_cells(self, term: dict[str, bool], values: dict[str, Any]) -> None:
        levels = {label: own for label in term if (own := self.codings[label].levels)}
        if len(levels) < 2 or all(term[label] for label in levels):
            return
        numbers: Indices = np.array([values[label] for label in levels])
        counts = np.zeros([*map(len, levels.values())], int)
        np.add.at(counts, tuple(numbers[:, (numbers >= 0).all(axis=0)]), 1)
        if not counts.all():
            cell = zip(levels.items(), np.argwhere(counts == 0)[0], strict=True)
            raise InputError(
                f"The interaction {':'.join(term)!r} has an empty cell: no row has "
                f"{' and '.join(f'{label} = {own[place]!r}' for (label, own), place in cell)}. "
                "Merge or remove levels, or leave that interaction out."
            )
