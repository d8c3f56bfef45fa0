"""Read X from any container, and say what is wrong with one that cannot be used."""

import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..compiler import Indices
from ..problem.gaps import find_items
from ..problem.names import Names
from ..sources.source import source_kind
from ..sources.sparse import is_sparse
from .categories import code_table
from .containers.foreign import is_pandas
from .containers.labelled import as_table, is_xarray_matrix, rows_along
from .containers.masks import with_gaps
from .containers.numbers import numeric_array
from .rows import RowLabels


@dataclass(frozen=True, eq=False)
class NamedMatrix:
    """An X that has been read: numbers that a source accepts, and their labels."""

    values: Any
    names: Names
    rows: RowLabels = field(default_factory=RowLabels)
    origin: Any = None  # the Readable, or the table with categories, that it was coded from

    def take(self, rows: Indices, intercept: bool) -> "NamedMatrix":
        """Keep some rows. Levels that are found only in the others lose their indicators."""
        if isinstance(self.origin, Readable):
            return read_matrix(self.origin[rows], intercept=intercept)
        if self.origin is None:
            return NamedMatrix(self.values[rows], self.names)
        return NamedMatrix(*code_table(self.origin.iloc[rows], intercept, warned=True))


class Readable(ABC):
    """A kind of X that reads itself and marks its own gaps, as `Genotypes` does."""

    @property
    @abstractmethod
    def _rows(self) -> RowLabels:
        """What other arguments are matched with."""

    @abstractmethod
    def _read(self, intercept: bool) -> tuple[Any, Names]:
        """Return its values for a fit, and their names."""

    @abstractmethod
    def _read_as_fitted(self, fitted: Names) -> Any:
        """Return its values in the columns of an earlier fit."""

    def _as_resumed(self, fitted: Names) -> "Readable":
        """Return itself as a fit saw it, if that was read by other rules."""
        return self

    @abstractmethod
    def __getitem__(self, rows: Any) -> Any:
        """Return one of the same kind with some of the rows."""


def read_matrix(X: Any, *, intercept: bool = True) -> NamedMatrix:
    """Read an array, a table or a sparse matrix. `intercept` decides how categories are coded."""
    if isinstance(X, NamedMatrix):
        return X
    if isinstance(X, Readable):
        return NamedMatrix(*X._read(intercept), X._rows, X)
    table = array_or_table(X)
    if is_pandas(table, "DataFrame"):
        values, names = code_table(table, intercept)
    else:
        values = as_matrix(table)
        names = Names(values.shape[1], getattr(X, "columns", None))
    if not names.count:
        raise InputError("X has no columns. Give at least one predictor.")
    return NamedMatrix(values, names, RowLabels.of(X), table if names.factors else None)


def without_names(X: Any, y: Any) -> Any:
    """Drop the labels of a DataArray's columns, to resume a fit that has no names."""
    if not is_xarray_matrix(X):
        return X
    X = rows_along(X, y)
    return X.drop_vars([name for name, each in X.coords.items() if X.dims[1] in each.dims])


def array_or_table(values: Any) -> Any:
    """Return a numeric array, a sparse matrix, or a DataFrame to be read column by column."""
    values = as_table(values)
    if is_pandas(values, "Series"):
        return values.to_frame("x0" if values.name is None else values.name)
    if is_pandas(values, "DataFrame"):
        return values
    if hasattr(type(values), "to_scipy_sparse") and values.ndim == 2:
        values = values.to_scipy_sparse()
    if is_sparse(values) and values.ndim == 1:
        values = values.toarray()
    if is_sparse(values) and values.ndim == 2:
        if values.dtype.kind not in "biuf":
            raise InputError(f"X must hold real numbers, not {values.dtype} values.")
        matrix = sys.modules["scipy.sparse"].csc_array(values, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
        return matrix
    if not (isinstance(values, np.ndarray) or is_sparse(values)) and source_kind(values):
        return values
    try:
        return numeric_array(values, "X")
    except InputError:
        mixed = np.asarray(with_gaps(values), dtype=object)
        if mixed.ndim not in (1, 2) or not any(isinstance(item, str) for item in mixed.flat):
            raise
    import pandas as pd

    return pd.DataFrame(mixed).add_prefix("x")


def as_matrix(values: Any) -> Any:
    """Make a vector one column, and refuse an array of any other shape than a matrix's."""
    if values.ndim not in (1, 2):
        raise InputError(
            "X must have a row for each observation and a column for each predictor, but its "
            f"shape is {values.shape}."
        )
    return values[:, None] if values.ndim == 1 else values


def refuse_not_finite(matrix: Any, names: Names, remedy: str | None) -> None:
    """Refuse an infinity in X, and NaN too if there is a `remedy` to suggest for it."""
    if matrix.dtype.kind != "f":
        return
    for rows, columns, values in find_items(matrix, lambda values: ~np.isfinite(values)):
        refused = np.flatnonzero(~np.isnan(values) if remedy is None else np.ones(len(values)))
        if refused.size:
            first = refused[0]
            missing = np.isnan(values[first])
            raise InputError(
                f"Column {names.source(columns[first])!r} of X is "
                f"{'missing (NaN)' if missing else 'infinite'} "
                f"in row {rows[first]}. {remedy if missing else 'Correct or remove that row.'}"
            )
