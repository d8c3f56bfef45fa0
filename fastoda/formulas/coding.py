"""Turn a table into the columns of a formula's terms, at the fit and again for new rows."""

import copy
import math
import re
from functools import cached_property, reduce
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import Indices, Matrix, Vector
from ..inputs.checks.spellings import level_numbers
from ..inputs.containers.numbers import numeric_array
from ..runtime.memory import require_memory
from ..storage.layouts import stored
from .expressions import Categorical, Expression
from .filling import VariableMeans
from .lower_terms import LowerTerms
from .row_labels import RAW, crossed_labels, raw_values

# A product of columns, by how it uses each factor of its term:
#   False      its contrasts, or all its columns if it is numeric
#   True       a column for every level
#   "reduced"  the contrasts of a spline whose columns sum to one
#   "absent"   not at all
Use = bool | Literal["reduced", "absent"]
Piece = dict[str, Use]

_BLOCK_ITEMS = 2**20  # that are made at a time, so that only the design itself is large
_REMEDY = "Remove those rows from the table, or use a transformation that suits their values."
_LOG_REMEDY = (
    "A logarithm needs values above 0. For an offset, remove the rows with no exposure, which say "
    "nothing of a rate. For a predictor with zeros, write log(x + 1) or the like."
)


def evaluate(
    text: str, table: Any, state: dict[str, Any], *, native: bool = False
) -> tuple[Any, np.ndarray]:
    """Return a factor's values in the rows that have all its columns, and a mask of those."""
    expression = Expression(text, native=native)
    names = table.columns
    if absent := [name for name in expression.columns if name not in names]:
        raise InputError(f"The table has no column {listing(absent)}. It has {listing(names, 10)}.")
    if not expression.columns:
        raise InputError(f"The formula's {text!r} uses no column of the table.")
    columns = {name: table[name] for name in expression.columns}
    whole = np.logical_and.reduce([each.notna().to_numpy() for each in columns.values()])
    for name, column in columns.items():
        columns[name] = column = column[whole].reset_index(drop=True)
        if not whole.any() and table[name].isna().all():  # whose type says nothing
            columns[name] = column.astype(object).astype(float)
        elif column.dtype.kind in "iuf" and column.dtype not in (np.int64, np.float64):
            wide: type = float if column.dtype.kind == "f" else np.int64  # lest it overflow
            if column.dtype.kind == "u" and not native and (column >= np.uint64(2**63)).any():
                wide = np.uint64
            columns[name] = column.astype(wide)
    return expression.evaluate(columns, state), whole


@stored("text state names levels contrasts explicit native")
class Coding(NamedTuple):
    """How one factor of a formula becomes columns."""

    text: str
    state: dict[str, Any]  # of its transformations, such as a spline's knots
    names: list[str]
    levels: list[Any] | None  # if it is categorical, with
    contrasts: Matrix | None  # levels × columns
    explicit: bool = False  # whether the formula names those, so that they are never centred
    native: bool = False  # as for `Expression`

    def values(self, table: Any) -> Any:
        """Return its columns with NaN for gaps, or each row's level with −1."""
        values, whole = evaluate(self.text, table, self.state, native=self.native)
        if self.levels is None:
            return numbers_of(self.text, values, whole)[0]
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
        """Make default contrasts sum to zero. They then span the same whatever the baseline."""
        if self.contrasts is None or self.explicit:
            return self
        return self._replace(contrasts=self.contrasts - self.contrasts.mean(axis=0))


def numbers_of(text: str, values: Any, whole: np.ndarray) -> tuple[Matrix, list[str]]:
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
        remedy = _LOG_REMEDY if re.search(r"\blog(2|10)?\(", text) else _REMEDY
        raise InputError(
            f"The formula's {text!r} is NaN or infinite in row {listing(wrong)}. {remedy}"
        )
    return result, names


def _products(left: Matrix, right: Matrix) -> Matrix:
    return np.asarray(left[:, None] * right).reshape(len(left) * len(right), -1)


def require_design(rows: int, columns: int, other_items: int) -> None:
    """Refuse a design that memory cannot hold, with the items that it is made from."""
    require_memory(
        8 * (rows * columns + other_items),
        f"A design of {rows:,} rows and {columns:,} columns",
        "Use fewer terms, or merge levels.",
    )


@stored("codings terms parents row_codings means lookups")
class Formula:
    """The right-hand side of a formula, with all that it learned from the fitted table."""

    def __init__(
        self,
        codings: dict[str, Coding],
        terms: list[Piece],
        parents: dict[str, list[str]],
        row_codings: dict[str, list[Coding]] | None = None,
    ) -> None:
        self.codings = codings
        self.parents = parents
        self.terms = terms  # the pieces of each, in turn
        self.means: VariableMeans | None = None  # if it fills gaps
        self.row_codings = row_codings or {}  # the parts of each of its `row_values`
        self.lookups: dict[str, str] = {}  # the texts of any "weights" and "time"

    @property
    def native(self) -> bool:
        """Whether it is from a file before format 6, when formulas could mean other things."""
        return any(coding.native for coding in self.codings.values())

    @property
    def variables(self) -> list[str]:
        """The table's columns that its terms are computed from."""
        texts = (coding.text for coding in self.codings.values())
        return [*dict.fromkeys(column for text in texts for column in Expression(text).columns)]

    def terms_of(self, variable: str) -> list[str]:
        """Name the main effects that are computed from this column alone."""
        return [
            label
            for label, coding in self.codings.items()
            if label in self.groups and Expression(coding.text).columns == [variable]
        ]

    def columns_for(self, name: str) -> list[str]:
        """List the table's columns that these `row_values` are computed from."""
        texts = (coding.text for coding in self.row_codings.get(name, ()))
        return [*dict.fromkeys(column for text in texts for column in Expression(text).columns)]

    def row_values(self, name: str, table: Any) -> Any:
        """Return the values of a table's rows that have this name in `row_codings`.

        "offset", "trials" and "entry" are floats, with NaN for gaps. "event", "strata" and
        "clusters" are as the table has them: a pandas Categorical, or an array with NaN or None.
        """
        codings = self.row_codings[name]
        if name not in RAW:
            return np.asarray(sum(coding.values(table)[:, 0] for coding in codings))
        if not codings:  # Surv(time), in which nothing is censored
            return np.ones(len(table), bool)
        parts = [
            (each.names[0], raw_values(name, each.text, *evaluate(each.text, table, each.state)))
            for each in codings
        ]
        return parts[0][1] if len(parts) == 1 else crossed_labels(parts)

    def look_up(self, name: str, table: Any) -> Any:
        """Return a table's "weights" or "time" as an array, or None if it cannot give them."""
        import pandas as pd

        text = self.lookups.get(name)
        if text is None or not set(Expression(text).columns) <= set(table.columns):
            return None
        values, whole = evaluate(text, table, {})
        column = pd.Series(values).set_axis(np.flatnonzero(whole))
        return column.reindex(range(len(table))).to_numpy()

    def _width(self, piece: Piece) -> int:
        widths = (
            len(coding.levels) if coding.levels and use else len(coding.names) - (use == "reduced")
            for label, use in piece.items()
            if use != "absent" and (coding := self.codings[label])
        )
        return math.prod(widths)

    @property
    def count(self) -> int:
        """The number of columns, found without naming them."""
        return sum(map(self._width, self.terms))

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
        lower = LowerTerms([*map(sorted, terms)])
        names = {":".join(sorted(factors)): name for factors, name in terms.items()}
        return {
            name: [
                column
                for part in (*map(names.__getitem__, lower.of(sorted(factors))), name)
                for column in self.groups[part]
            ]
            for factors, name in terms.items()
        }

    def crossed_columns(self) -> dict[str, list[str]]:
        """Map each term with parents to those of one column by which it multiplies another."""
        return {
            name: [
                self.groups[label][0]
                for label in piece
                if len(self.groups.get(label, ())) == 1
                and frozenset(piece) - {label} in self._factor_sets
            ]
            for piece in self.terms
            if (name := ":".join(piece)) in self.parents
        }

    def recoded(self, earlier: "Formula") -> "Formula | None":
        """Return this formula with an earlier one's columns, if only its coding differs.

        The codings stay those of these rows, so that other levels or knots show as other data.
        """
        if earlier.terms == self.terms or [*earlier.groups] != [*self.groups]:
            return None
        coded = Formula(self.codings, earlier.terms, earlier.parents, self.row_codings)
        coded.lookups = self.lookups
        return coded if coded.groups == earlier.groups else None

    def filling_gaps(self, table: Any, weights: Vector) -> "Formula":
        """Return a copy that fills the gaps of its variables with their means in these rows."""
        filling = copy.copy(self)
        filling.means = VariableMeans.learn(self.codings, table, weights)
        return filling

    def matrix(self, table: Any, *, fitting: bool = False) -> Matrix:
        """Return the columns of all the terms."""
        count, rows = self.count, len(table)
        inputs = sum(1 if each.levels else len(each.names) for each in self.codings.values())
        require_design(rows, count, rows * inputs)
        if self.means:
            values = self.means.values(self.codings, table)
        else:
            values = {label: coding.values(table) for label, coding in self.codings.items()}
        if fitting:
            # A row of no trials is no one.
            peopled = values
            if "trials" in self.row_codings:
                used = self.row_values("trials", table) != 0
                peopled = {label: own[used] for label, own in values.items()}
            for piece in {frozenset(piece): piece for piece in self.terms}.values():
                self._refuse_empty_cells(piece, peopled)
        centres = {
            label: contrasts.mean(axis=0)
            for label in {label for piece in self.terms if len(piece) > 1 for label in piece}
            if (contrasts := self.codings[label].contrasts) is not None
            and not self.codings[label].explicit
        }
        result = np.empty((count, rows))
        start = 0
        for piece in self.terms:
            width, own = self._width(piece), centres if len(piece) > 1 else {}
            step = max(1, _BLOCK_ITEMS // max(1, width))
            for first in range(0, rows, step):
                some = slice(first, first + step)
                blocks = [
                    self._columns(label, use, values[label][some], own.get(label))
                    for label, use in piece.items()
                ]
                result[start : start + width, some] = reduce(_products, blocks)
            start += width
        return result.T

    def _columns(self, label: str, use: Use, values: Any, centre: Vector | None) -> Matrix:
        coding = self.codings[label]
        if use == "absent":
            return np.ones((1, len(values)))
        if use == "reduced":  # centred as contrasts are, so the span is the same whichever is left
            return np.asarray(values.T[:-1] - 1 / len(coding.names))
        if (contrasts := coding.contrasts) is None:
            return np.asarray(values.T)
        if use:
            block = (values[:, None] == np.arange(len(contrasts))).astype(float)
        else:
            block = contrasts[values] if centre is None else contrasts[values] - centre
        block[values < 0] = np.nan
        if self.means and (values < 0).any():
            by_level = self._columns(label, use, np.arange(len(contrasts)), centre)
            block[values < 0] = by_level @ self.means.factors[label]
        return np.asarray(block.T)

    def _refuse_empty_cells(self, term: Piece, values: dict[str, Any]) -> None:
        levels = {label: own for label in term if (own := self.codings[label].levels)}
        if len(levels) < 2 or not self._needs_all_cells(term):
            return
        numbers: Indices = np.array([values[label] for label in levels])
        counts = np.zeros([*map(len, levels.values())], int)
        np.add.at(counts, tuple(numbers[:, (numbers >= 0).all(axis=0)]), 1)
        if not counts.all():
            cell = zip(levels.items(), np.argwhere(counts == 0)[0], strict=True)
            row = "row with any trials" if "trials" in self.row_codings else "row"
            raise InputError(
                f"The interaction {':'.join(term)!r} has an empty cell: no {row} has "
                f"{' and '.join(f'{label} = {own[place]!r}' for (label, own), place in cell)}. "
                "Merge or remove levels, or leave that interaction out."
            )
