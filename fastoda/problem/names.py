"""The predictors' names, and the table columns that they came from."""

from collections import Counter
from collections.abc import Container, Iterable, Mapping
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import Indices, Matrix, Vector
from ..storage.layouts import stored

Predictors = str | int | Iterable[str | int]
Groups = Mapping[Any, Predictors]


@stored("levels first")
class Factor(NamedTuple):
    """A categorical column. It has an indicator for each level from `first` on."""

    levels: list[Any]
    first: int  # 1 if the first level is the baseline

    def names(self, column: str) -> list[str]:
        """Name the indicators."""
        return [f"{column}[{level}]" for level in self.levels[self.first :]]


class Formula(Protocol):
    """What made a design's columns from a table, and sorts them into terms."""

    codings: dict[str, Any]  # by factor
    terms: list[dict[str, Any]]  # the pieces of each, as the use that they make of its factors
    parents: dict[str, list[str]]  # the terms that each requires
    means: Any  # that fill the gaps of its variables, or None
    row_codings: dict[str, Any]  # the parts of each of its `row_values`
    lookups: dict[str, str]  # what `look_up` can find, which no prediction needs

    @property
    def native(self) -> bool:
        """Whether it is from a file before format 6, when formulas could mean other things."""

    @property
    def variables(self) -> list[str]:
        """The table's columns that its terms are computed from."""

    def terms_of(self, variable: str) -> list[str]:
        """Name the main effects that are computed from this column alone."""

    def columns_for(self, name: str) -> list[str]:
        """List the table's columns that these `row_values` are computed from."""

    def row_values(self, name: str, table: Any) -> Any:
        """Return the values of a table's rows that have this name in `row_codings`.

        "offset", "trials" and "entry" are floats, with NaN for gaps. "event", "strata" and
        "clusters" are as the table has them: a pandas Categorical, or an array with NaN or None.
        """

    def look_up(self, name: str, table: Any) -> Any:
        """Return a table's "weights" or "time" as an array, or None if it cannot give them."""

    @property
    def groups(self) -> dict[str, list[str]]:
        """The names of each term's columns."""

    @property
    def count(self) -> int:
        """The number of columns."""

    def crossings(self) -> dict[str, list[str]]:
        """Map terms of factors alone to the columns that are independent if no cell is empty."""

    def crossed_columns(self) -> dict[str, list[str]]:
        """Map each term with parents to those of one column by which it multiplies another."""

    def filling_gaps(self, table: Any, weights: Vector) -> "Formula":
        """Return a copy that fills the gaps of its variables with their means in these rows."""

    def matrix(self, table: Any) -> Matrix:
        """Return the columns of all the terms, for the rows of a table."""

    def recoded(self, earlier: Any) -> "Formula | None":
        """Return this formula with an earlier one's columns, if only its coding differs."""


def refuse_repeats(names: list[str], argument: str = "X") -> None:
    """Raise InputError if two columns have one name."""
    if len(set(names)) < len(names):
        repeated = [name for name, times in Counter(names).items() if times > 1]
        raise InputError(
            f"{argument} has more than one column named {listing(repeated)}. Rename them."
        )


def listed(chosen: Predictors | None) -> list[Any]:
    """List what was given as one predictor, several or none."""
    if chosen is None:
        return []
    return [*chosen] if isinstance(chosen, Iterable) and not isinstance(chosen, str) else [chosen]


def refuse_absent(wanted: list[str], present: Container[str]) -> None:
    """Raise InputError if new rows lack a column that was fitted."""
    if absent := [name for name in wanted if name not in present]:
        raise InputError(
            f"X has no column {listing(absent)}. Give it the columns that were fitted."
        )


@stored("count given factors loci formula")
class Names:
    """The predictors' names. Without given ones they are x0, x1, …, made only when asked for."""

    def __init__(
        self,
        count: int,
        given: Iterable[Any] | None = None,
        factors: dict[str, Factor] | None = None,
        argument: str = "X",
        loci: Any = None,
        formula: Formula | None = None,
    ) -> None:
        self.count = count
        self.factors = factors or {}
        self.loci = loci  # the `Loci` of the first columns, if those are genetic markers
        self.formula = formula
        self.given = None if given is None else [str(name) for name in given]
        refuse_repeats(self.given or [], argument)

    def __getitem__(self, position: int | np.integer) -> str:
        return f"x{position}" if self.given is None else self.given[position]

    def of(self, positions: Iterable[Any]) -> list[str]:
        """Name the predictors at these positions."""
        return [self[position] for position in positions]

    @property
    def covariates(self) -> Indices:
        """The columns that stand beside markers, and are in every model."""
        return np.arange(len(self.loci.positions) if self.loci else self.count, self.count)

    @cached_property
    def array(self) -> NDArray[np.object_]:
        """All the names."""
        return np.array(self.of(range(self.count)), dtype=object)

    @cached_property
    def _position_of(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.array)}

    @cached_property
    def _source_of(self) -> dict[str, str]:
        return {
            name: column for column, factor in self.factors.items() for name in factor.names(column)
        }

    def source(self, position: int | np.integer) -> str:
        """Name the table column that a predictor came from."""
        return self._source_of.get(self[position], self[position])

    @cached_property
    def sources(self) -> list[str]:
        """The table's columns, in order."""
        return list(dict.fromkeys(self._source_of.get(name, name) for name in self.array))

    def positions(self, chosen: Predictors | None, argument: str) -> Indices:
        """Find predictors given as names, positions or a boolean mask."""
        items = listed(chosen)
        if items and all(isinstance(item, bool | np.bool_) for item in items):
            if len(items) != self.count:
                raise InputError(
                    f"{argument} is a mask of length {len(items)}, but there are {self.count} "
                    "predictors."
                )
            return np.flatnonzero(items)
        found = [self._position(name, argument) for item in items for name in self._expand(item)]
        return np.array(found, np.int64)

    def one_each(self, values: Any, argument: str) -> Vector:
        """Return a number for each predictor, from one in all or one each."""
        array = np.asarray(values, np.float64)
        if array.ndim and array.shape != (self.count,):
            raise InputError(
                f"{argument} must be one number or one for each of the {self.count} predictors, "
                f"but its shape is {array.shape}."
            )
        return np.full(self.count, array)

    def _expand(self, item: Any) -> list[Any]:
        """Let a categorical column's name, or a term's, stand for all its columns."""
        if self.formula and isinstance(item, str) and item in self.formula.groups:
            return self.formula.groups[item]
        factor = self.factors.get(item) if isinstance(item, str) else None
        return [item] if factor is None else factor.names(item)

    def _position(self, item: Any, argument: str) -> int:
        if isinstance(item, Integral) and -self.count <= int(item) < self.count:
            return int(item) % self.count
        if isinstance(item, str) and item in self._position_of:
            return self._position_of[item]
        raise InputError(
            f"{argument} has {item!r}, which is not a predictor. Use positions from 0 to "
            f"{self.count - 1}, or names: {listing(self.array)}."
        )
