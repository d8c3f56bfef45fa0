"""Rows to look at a fit with, in any form, less those that it could not have used for gaps."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.errors import InputError
from ..compiler import Indices
from ..problem.gaps import find_gaps
from ..problem.names import Names, refuse_absent
from ..sources.sparse import is_sparse
from .containers.foreign import is_pandas
from .containers.labelled import as_table, columns_along
from .design import prepared_matrix
from .rows import RowLabels
from .tables import NamedMatrix, Readable, array_or_table


class GivenRows(NamedTuple):
    """Rows of which some can be taken, and then read as new rows."""

    source: Any  # a DataFrame, an array, a sparse matrix, a `NamedMatrix` or a `Readable`
    labels: RowLabels
    complete: NDArray[np.bool_]  # whether each has all the values that the fit reads

    def take(self, rows: Indices) -> Any:
        """Return some of them, given in rising order."""
        source = self.source
        if len(rows) == len(self.complete):
            return source
        if isinstance(source, NamedMatrix):
            return NamedMatrix(source.values[rows], source.names)
        return source.iloc[rows] if is_pandas(source, "DataFrame") else source[rows]


def read_given_rows(X: Any, fitted: Names, variables: list[str] | None, argument: str) -> GivenRows:
    """Find the complete rows. `variables` are the columns that the fit's formula reads, if any."""
    if isinstance(X, str) or X is None:
        raise InputError(f"{argument} must be a table, an array or a Design, not {X!r}.")
    if design := prepared_matrix(X):
        if design.table is not None and variables:
            refuse_absent(variables, design.table.columns)
            return GivenRows(design.table, design.rows, _whole(design.table))
        given = design.as_given()
        code = design.gaps.code if design.gaps else np.nan
        complete = ~find_gaps(given.values, code)[0]
        source = design.origin or NamedMatrix(_coded_as_nan(given.values, code), given.names)
        return GivenRows(source, design.rows, complete)
    if isinstance(X, Readable):
        return GivenRows(X, X._rows, ~find_gaps(X._read_as_fitted(fitted), np.nan)[0])
    X = columns_along(X, fitted.sources) if fitted.given else X
    labels = RowLabels.of(X)
    if is_pandas(table := as_table(X), "Series") and len(variables or fitted.sources) > 1:
        raise InputError(f"{argument} is a single column, but the fit has several predictors.")
    table = array_or_table(table)
    if is_pandas(table, "DataFrame"):
        used = table.columns.map(str).isin(variables or fitted.sources)
        complete = _whole(table.loc[:, used] if fitted.given and used.any() else table)
        # Unlabelled rows that hold categories are matched by position.
        return GivenRows(table if labels.index is not None or used.any() else X, labels, complete)
    if table.ndim == 1 and fitted.count > 1:
        raise InputError(f"{argument} is a single column, but the fit has several predictors.")
    table = table[:, None] if table.ndim == 1 else table
    complete = ~find_gaps(table, np.nan)[0]
    return GivenRows(table.tocsr() if is_sparse(table) else table, labels, complete)


def _whole(table: Any) -> NDArray[np.bool_]:
    return np.asarray(table.notna().all(axis=1))


def _coded_as_nan(values: Any, code: float) -> Any:
    """Mark a design's gaps as any fit will know them."""
    if np.isnan(code):
        return values
    if is_sparse(values):
        values = values.copy()
        values.data[values.data == code] = np.nan
        return values
    return np.where(values == code, np.nan, values)
