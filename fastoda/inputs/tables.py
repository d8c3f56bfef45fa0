"""Read the user's arrays and tables, and say what is wrong with those that cannot be used."""

import sys
from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..genetics.genotypes import Genotypes
from ..problem.gaps import Filling
from ..problem.names import Names, refuse_absent
from ..sources.source import source_kind, tiles
from ..sources.sparse import is_sparse
from ..storage.layouts import LAYOUTS
from ..storage.values import Codec
from .categories import code_as_fitted, code_table
from .containers.foreign import is_dataset, is_pandas, is_polars, is_xarray
from .containers.labelled import as_row, as_table, columns_along, has_index, is_numbered, row_labels
from .containers.masks import with_gaps
from .containers.numbers import numeric_array


class NamedMatrix(NamedTuple):
    """A two-dimensional array or compressed-column matrix, and its column names."""

    values: Any
    names: Names


def _array_or_table(values: Any) -> Any:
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


def _named(matrix: Any, given: Any) -> NamedMatrix:
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2:
        raise InputError(
            "X must have a row for each observation and a column for each predictor, but its "
            f"shape is {matrix.shape}."
        )
    return NamedMatrix(matrix, Names(matrix.shape[1], given))


def read_matrix(values: Any, *, intercept: bool = True) -> NamedMatrix:
    """Read an array, a table or a sparse matrix. `intercept` decides how categories are coded."""
    if isinstance(values, NamedMatrix):
        return values
    if isinstance(values, Genotypes):
        return NamedMatrix(*values._as_design(intercept))
    matrix = _array_or_table(values)
    if is_pandas(matrix, "DataFrame"):
        read = NamedMatrix(*code_table(matrix, intercept))
    else:
        read = _named(matrix, getattr(values, "columns", None))
    if not read.names.count:
        raise InputError("X has no columns. Give at least one predictor.")
    return read


def take_rows(values: Any, rows: NDArray[Any], *, intercept: bool = True) -> NamedMatrix:
    """Read some rows of a table, so that levels found only in the others get no indicator."""
    return NamedMatrix(*code_table(_array_or_table(values).iloc[rows], intercept, warned=True))


def read_new_rows(X: Any, fitted: Names, filling: Filling | None = None) -> Any:
    """Return rows to predict, with the fit's columns, matched by name where both have names."""
    stored: Any = X._as_fitted(fitted) if isinstance(X, Genotypes) else _new_matrix(X, fitted)
    if stored.shape[1] != fitted.count:
        raise InputError(
            f"X has {stored.shape[1]} columns, but the fit has {fitted.count} predictors."
        )
    stored = filling.of(stored) if filling else stored
    remedy = "Fill it in or remove that row, or fit with missing='mean'."
    incomplete_rows(stored, fitted, remedy)
    return stored.tocsr() if is_sparse(stored) else stored


def _new_matrix(X: Any, fitted: Names) -> Any:
    if is_polars(X, "DataFrame") and X.columns[:1] == ["column_0"] != fitted.sources[:1]:
        X = X.to_numpy()  # polars made these names up
    if fitted.formula and is_pandas(table := as_table(X), "DataFrame", "Series"):
        table = (
            table.to_frame().T.infer_objects()
            if table.ndim == 1 and len(fitted.formula.codings) > 1
            else table
        )
        table = (table.to_frame() if table.ndim == 1 else table).rename(columns=str)
        return fitted.formula.matrix(table)
    X = _new_table(X, fitted)
    if isinstance(X, NamedMatrix):
        return _reordered(X, fitted)
    if is_pandas(X, "Series"):
        one_row = len(fitted.sources) > 1 or fitted.sources[0] in map(str, X.index)
        X = X.to_frame().T if one_row else X.to_frame(fitted.sources[0])
    elif not (is_pandas(X, "DataFrame") or is_sparse(X)):
        X = _unlabelled_rows(X, fitted)
    X = _array_or_table(X)
    if is_pandas(X, "DataFrame"):
        X = numeric_array(X, "X") if fitted.given is None else code_as_fitted(X, fitted)
    return _named(X, None).values


def _new_table(X: Any, fitted: Names) -> Any:
    """Convert new rows to pandas if they have names that can be matched with the fit's."""
    if is_sparse(X):
        return X.toarray() if X.ndim == 1 else X
    labelled = not is_dataset(X) and is_xarray(X)
    if labelled and X.ndim == 1:
        table = as_row(X)
        if table is None or set(table.columns).isdisjoint(fitted.sources):
            return with_gaps(X)
        return table
    table = as_table(columns_along(X, fitted.sources) if labelled and fitted.given else X)
    # Such data were made from an array as often as from a table, and so have any names.
    loosely_named = labelled or hasattr(type(X), "column_names")
    if loosely_named and fitted.given and is_pandas(table, "DataFrame"):
        own = [str(name) for name in table.columns]
        if len(own) == len(fitted.sources) and set(own).isdisjoint(fitted.sources):
            if own != [str(place) for place in range(len(own))]:
                warn(
                    f"X has the columns {listing(own)} and the fit has {listing(fitted.sources)}, "
                    "so they are matched by position. Rename them, or pass an array."
                )
            return table.set_axis(fitted.sources, axis=1)
    return table


def _unlabelled_rows(X: Any, fitted: Names) -> Any:
    """Read a vector as one row, and rows that hold categories as the table that was fitted."""
    try:
        array = numeric_array(X, "X")
    except InputError:
        array = np.asarray(with_gaps(X), dtype=object)
    width = len(fitted.sources) if fitted.factors else fitted.count
    if array.ndim == 1:
        array = array[None] if width > 1 and len(array) in (width, fitted.count) else array[:, None]
    # Numbers could be indicators or levels. They are levels if a level is a number.
    levels = (level for factor in fitted.factors.values() for level in factor.levels)
    coded = array.dtype != object and not any(isinstance(level, Real) for level in levels)
    if fitted.given and array.shape[1:] == (width,) and not coded:
        import pandas as pd

        return pd.DataFrame(array, columns=fitted.sources)
    return array


def _reordered(prepared: NamedMatrix, fitted: Names) -> Any:
    stored, names = prepared
    codec = Codec(LAYOUTS)
    if names.factors != fitted.factors or (
        names.formula is not fitted.formula
        and codec.encode(names.formula) != codec.encode(fitted.formula)
    ):
        raise InputError(
            "This Design has other categories or transformations than the fit. "
            "Pass its table instead."
        )
    own, wanted = set(names.given or ()), fitted.given or []
    if names.given == wanted or own.isdisjoint(wanted):
        return stored
    refuse_absent(wanted, own)
    return stored[:, names.positions(wanted, "X")]


def one_column(array: NDArray[Any], rows: int | None, argument: str) -> NDArray[Any]:
    """Return a value for each row of X, from a vector, a single column or a single row."""
    if array.ndim == 2 and 1 in array.shape:
        array = array.reshape(-1)
    if array.ndim != 1 or rows not in (None, len(array)):
        each = "row" if rows is None else f"of the {rows} rows"
        raise InputError(
            f"{argument} must have one value for each {each} of X, but its shape is {array.shape}."
        )
    return array


def read_vector(values: Any, rows: int | None, argument: str) -> NDArray[np.float64]:
    """Return a float64 copy with one value for each row of X; NaN is left for the caller."""
    if isinstance(values, str):
        raise InputError(f"{argument} must be the values, such as table[{values!r}], not a name.")
    values = values.toarray() if is_sparse(values) else values
    values = as_table(values) if is_dataset(values) else values
    array = np.atleast_1d(numeric_array(values, argument))
    vector = one_column(array, rows, argument).astype(np.float64)
    if np.isinf(vector).any():
        row = np.flatnonzero(np.isinf(vector))[0]
        raise InputError(f"{argument} is infinite in row {row}. Correct or remove that row.")
    return vector


def refuse_missing(vector: NDArray[np.float64], argument: str, remedy: str) -> None:
    """Raise InputError if a vector holds NaN."""
    rows = np.flatnonzero(np.isnan(vector))
    if rows.size:
        raise InputError(f"{argument} is missing (NaN) in row {listing(rows)}. {remedy}")


def misalignment(labels: Any, values: Any, argument: str) -> str | None:
    """Rows are matched by position, so complain of rows whose labels are not X's."""
    own = None if labels is None else row_labels(values)
    if own is None or len(labels) != len(own) or labels.equals(own):
        return None
    by_position = f"{argument}.to_numpy() to match them by position"
    for row, (left, right) in enumerate(zip(labels, own, strict=True)):
        if left in {right}:  # unlike ==, this copes with pandas.NA
            continue
        if set(labels) == set(own):
            by_label = "loc[X.index]" if has_index(values) else "reindex_like(X)"
            return (
                f"{argument} has the row labels of X in another order. Put it in X's order, as "
                f"{argument}.{by_label} does, or pass {by_position}."
            )
        return (
            f"X and {argument} have different indexes: row {row} is {listing([left])} in X and "
            f"{listing([right])} in {argument}. Join them first, or pass {by_position}."
        )
    return None


def refuse_misaligned(X: Any, values: Any, argument: str, *, strict: bool = True) -> None:
    """Raise InputError if a column has the row labels of X in another order.

    Other labels altogether may be meant, as with a lag. They are refused if `strict` and both are
    pandas data, and otherwise draw a warning.
    """
    labels: Any = None if values is None else row_labels(X)
    if not (complaint := misalignment(labels, values, argument)):
        return
    own = row_labels(values)
    if (strict and has_index(X) and has_index(values)) or set(labels) == set(own):
        raise InputError(complaint)
    if not (is_numbered(labels) or is_numbered(own)):
        warn(f"Rows are matched by position. {complaint}")


def refuse_misaligned_new(X: Any, fitted: Names, values: Any, argument: str) -> None:
    """Compare the row labels of new rows with those of their y or weights."""
    if values is not None and getattr(X, "ndim", 2) == 2:  # a vector may be one row
        strict = argument == "y" and is_pandas(X, "DataFrame")
        refuse_misaligned(columns_along(X, fitted.sources), values, argument, strict=strict)


def incomplete_rows(matrix: Any, names: Names, remedy: str | None) -> NDArray[np.bool_]:
    """Mark the rows that hold NaN, or with a `remedy` refuse them. Always refuse infinities."""
    incomplete = np.zeros(matrix.shape[0], bool)
    for rows, columns, values in _not_finite(matrix):
        refused = np.flatnonzero(~np.isnan(values) if remedy is None else np.ones(len(values)))
        if refused.size:
            first = refused[0]
            missing = np.isnan(values[first])
            raise InputError(
                f"Column {names.source(columns[first])!r} of X is "
                f"{'missing (NaN)' if missing else 'infinite'} "
                f"in row {rows[first]}. {remedy if missing else 'Correct or remove that row.'}"
            )
        incomplete[rows] = True
    return incomplete


def _not_finite(matrix: Any) -> Iterator[tuple[NDArray[Any], NDArray[Any], NDArray[Any]]]:
    if is_sparse(matrix):
        items = np.flatnonzero(~np.isfinite(matrix.data))
        yield (
            matrix.indices[items],
            np.searchsorted(matrix.indptr, items, "right") - 1,
            matrix.data[items],
        )
    elif matrix.dtype.kind == "f":
        for down, across in tiles(matrix):
            finite = np.isfinite(matrix[down, across])
            if not finite.all():
                rows, columns = np.nonzero(~finite)
                yield rows + down.start, columns + across.start, matrix[down, across][rows, columns]
