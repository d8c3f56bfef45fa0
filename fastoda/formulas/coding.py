"""Turn a table into the columns of a formula's terms, at the fit and again for new rows."""

from functools import cached_property, reduce
from itertools import combinations, product
from typing import Any, Literal, NamedTuple

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import Indices, Matrix
from ..inputs.categories import levels_of
from ..inputs.checks.column_kinds import holds_categories, warn_of_doubtful_levels
from ..inputs.checks.spellings import level_numbers
from ..inputs.containers.numbers import numeric_array
from ..runtime.memory import require_memory
from ..storage.layouts import stored
from .expressions import Categorical, Expression

# A product of columns, by how it uses each factor of its term:
#   False      its contrasts, or all its columns if it is numeric
#   True       a column for every level
#   "reduced"  the contrasts of a spline whose columns sum to one
#   "absent"   not at all
Use = bool | Literal["reduced", "absent"]
Piece = dict[str, Use]


def evaluate(text: str, table: Any, state: dict[str, Any]) -> tuple[Any, np.ndarray]:
    """Return a factor's values in the rows that have all its columns, and a mask of those."""
    expression = Expression(text)
    names = table.columns
    if absent := [name for name in expression.columns if name not in names]:
        raise InputError(f"The table has no column {listing(absent)}. It has {listing(names, 10)}.")
    if not expression.columns:
        raise InputError(f"The formula's {text!r} uses no column of the table.")
    columns = {name: table[name] for name in expression.columns}
    whole = np.logical_and.reduce([each.notna().to_numpy() for each in columns.values()])
    for name, column in columns.items():
        columns[name] = column = column[whole].reset_index(drop=True)
        if column.dtype.kind in "iuf" and column.dtype not in (np.int64, np.float64):
            wide = float if column.dtype.kind == "f" else np.int64  # lest it overflow
            columns[name] = column.astype(wide)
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

    def sums_to_one(self, table: Any) -> bool:
        """Say whether it spans the constant by its nature, as levels and some splines do."""
        if self.levels or len(self.names) == 1:
            return bool(self.levels)
        return not (np.abs(self.values(table).sum(axis=1) - 1) > 1e-9).any()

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
    names = [text]
    if matrix.ndim != 1:
        names = [f"{text}[{each}]" for each in parts or range(1, matrix.shape[1] + 1)]
    result = np.full((len(whole), len(names)), np.nan)
    result[whole] = matrix.reshape(-1, len(names))
    if (wrong := np.flatnonzero(whole & ~np.isfinite(result).all(axis=1))).size:
        raise InputError(f"The formula's {text!r} is NaN or infinite in row {listing(wrong)}.")
    return result, names


def learn_coding(text: str, label: str, table: Any) -> Coding:
    """Find a factor's levels, or the state of its transformations."""
    import pandas as pd

    state: dict[str, Any] = {}
    values, whole = evaluate(text, table, state)
    subject = f"Column {label!r} of the table"
    if isinstance(values, pd.Series) and values.dtype.kind == "b":
        values = Categorical(values)
    elif isinstance(values, pd.Series) and holds_categories(values, subject):
        warn_of_doubtful_levels(values, subject)
        values = Categorical(values)
    if isinstance(values, Categorical):
        return Coding(text, state, *_learn_contrasts(label, values))
    names = [label + name[len(text) :] for name in _numbers(text, values, whole)[1]]
    return Coding(text, state, names, None, None)


def _learn_contrasts(label: str, values: Categorical) -> tuple[list[str], list[Any], Matrix]:
    """Return the names of a categorical factor's columns, its levels and its contrasts."""
    from formulaic.transforms.contrasts import TreatmentContrasts

    seen = levels_of(values.values)
    levels = seen if values.levels is None else [level for level in values.levels if level in seen]
    if len(levels) < 2:
        raise InputError(
            f"{label!r} needs at least two levels, and has {listing(levels) or 'none'}."
        )
    contrasts = values.contrasts or TreatmentContrasts()
    try:
        matrix = contrasts.get_coding_matrix(levels)
        pattern = contrasts.get_factor_format(levels, True)
    except (ValueError, AttributeError) as error:
        raise InputError(f"The contrasts of {label!r} cannot be used: {error}") from None
    names = [pattern.format(name=label, field=each) for each in matrix.columns]
    return names, levels, matrix.to_numpy(float)


@stored("codings terms parents")
class Formula:
    """The right-hand side of a formula, with all that it learned from the fitted table."""

    def __init__(
        self, codings: dict[str, Coding], terms: list[Piece], parents: dict[str, list[str]]
    ) -> None:
        self.codings = codings
        self.parents = parents
        self.terms = terms  # the pieces of each, in turn

    def _names(self, label: str, use: Use) -> list[str]:
        coding = self.codings[label]
        if coding.levels and use:
            return [f"{label}[{level}]" for level in coding.levels]
        return coding.names[:-1] if use == "reduced" else coding.names

    @cached_property
    def groups(self) -> dict[str, list[str]]:
        """The names of each term's columns."""
        groups: dict[str, list[str]] = {}
        for piece in self.terms:
            names = [self._names(label, use) for label, use in piece.items() if use != "absent"]
            own = [":".join(each) for each in product(*names)]
            groups.setdefault(":".join(piece), []).extend(own)
        return groups

    @property
    def names(self) -> list[str]:
        """The names of all the columns."""
        return [name for own in self.groups.values() for name in own]

    @cached_property
    def _factor_sets(self) -> set[frozenset[str]]:
        return {frozenset(piece) for piece in self.terms}

    def _needs_all_cells(self, piece: Piece) -> bool:
        """Say whether it is of a main effect, or of a term that adds a factor to another."""
        return len(piece) == 1 or any(
            self.codings[label].levels and frozenset(piece) - {label} in self._factor_sets
            for label in piece
        )

    def crossings(self) -> dict[str, list[str]]:
        """Map terms of factors alone to the columns that are independent if no cell is empty."""
        terms = {
            frozenset(piece): ":".join(piece)
            for piece in self.terms
            if all(self.codings[label].levels for label in piece) and self._needs_all_cells(piece)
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

    def recoded(self, earlier: "Formula") -> "Formula | None":
        """Return this formula with an earlier one's columns, if only its coding differs.

        The codings stay those of these rows, so that other levels or knots show as other data.
        """
        if earlier.terms == self.terms or [*earlier.groups] != [*self.groups]:
            return None
        coded = Formula(self.codings, earlier.terms, earlier.parents)
        return coded if coded.groups == earlier.groups else None

    def matrix(self, table: Any, *, fitting: bool = False) -> Matrix:
        """Return the columns of all the terms."""
        count = len(self.names)
        require_memory(8 * len(table) * count, f"A design of {count:,} columns", "Use fewer terms.")
        values = {label: coding.values(table) for label, coding in self.codings.items()}
        result = np.empty((count, len(table)))
        start = 0
        for piece in self.terms:
            if fitting:
                self._refuse_empty_cells(piece, values)
            blocks = [
                self._columns(label, use, values[label], len(piece) > 1)
                for label, use in piece.items()
            ]
            block = reduce(
                lambda left, right: (left[:, None] * right).reshape(len(left) * len(right), -1),
                blocks,
            )
            result[start : start + len(block)] = block
            start = start + len(block)
        return result.T

    def _columns(self, label: str, use: Use, values: Any, crossed: bool) -> Matrix:
        coding = self.codings[label].centred() if crossed else self.codings[label]
        if use == "absent":
            return np.ones((1, len(values)))
        if use == "reduced":  # centred as contrasts are, so the span is the same whichever is left
            return np.asarray(values.T[:-1] - 1 / len(coding.names))
        if (contrasts := coding.contrasts) is None:
            return np.asarray(values.T)
        if use:
            contrasts = np.eye(len(contrasts))
        return np.asarray(np.vstack([contrasts, np.full(contrasts.shape[1], np.nan)])[values].T)

    def _refuse_empty_cells(self, term: Piece, values: dict[str, Any]) -> None:
        levels = {label: own for label in term if (own := self.codings[label].levels)}
        if len(levels) < 2 or not self._needs_all_cells(term):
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
