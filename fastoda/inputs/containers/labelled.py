"""Read the names and row labels of xarray data as those of a table."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ...base.arguments import listing
from ...base.errors import InputError
from ...compiler import Indices
from .foreign import arrow_index, as_pandas, is_dataset, is_pandas, is_xarray, native, native_table
from .masks import with_gaps


def as_table(values: Any) -> Any:
    """Convert whatever names its columns to pandas. Leave anything else as it is."""
    if type(values) is np.ndarray and values.dtype.names is None:
        return values
    if is_dataset(values):
        values = _variables(values)
    elif is_xarray(values):
        return _from_xarray(values)
    if isinstance(values, dict) and any(map(_is_labelled_column, values.values())):
        values = _in_one_order(values)
    return native_table(as_pandas(values))


def row_labels(values: Any) -> Any:
    """Return the labels of the rows as a pandas index, or None."""
    if isinstance(values, np.ndarray | list | tuple):
        return None
    if is_pandas(values, "DataFrame", "Series"):
        return native(values.index)
    if is_dataset(values):
        values = _variables(values)
    elif is_xarray(values):
        return _labels(values, values.dims[0]) if values.ndim else None
    if isinstance(values, Mapping):
        if has_index(values):
            return as_table(values).index
        return next(map(row_labels, filter(_is_labelled_column, values.values())), None)
    if is_pandas(getattr(values, "samples", None), "DataFrame"):  # of genotypes
        return values.samples.index
    return arrow_index(values)


def is_numbered(labels: Any, *, as_text: bool = False) -> bool:
    """Recognise the labels of a default index: 0, 1, 2, …, or `as_text` "0", "1", "2", …."""
    if as_text:
        return [*labels] == [*map(str, range(len(labels)))]
    return np.array_equal(labels, np.arange(len(labels)))


def label_places(index: Any, wanted: Any) -> Indices | None:
    """Find each label in a pandas index, or −1; or return None if the index repeats any."""
    return index.get_indexer(wanted) if index.is_unique else None


def has_index(values: Any) -> bool:
    """Recognise a pandas table or column, or a dict that holds such a column."""
    columns = values.values() if isinstance(values, Mapping) else [values]
    return any(is_pandas(each, "DataFrame", "Series") for each in columns)


def rows_along(X: Any, y: Any) -> Any:
    """Transpose a DataArray whose second dimension is the one that y lies along."""
    if not is_xarray_matrix(X) or is_dataset(y):
        return X
    if is_xarray(y):
        along = {dim for dim in y.dims if y.sizes[dim] > 1}
    else:
        along = {y.index.name} if is_pandas(y, "DataFrame", "Series") else set()
    # Made-up dimension names say nothing: a vector's is always dim_0.
    return X.T if along == {X.dims[1]} and X.dims[1] != "dim_0" else X


def columns_along(X: Any, names: Collection[str]) -> Any:
    """Transpose a DataArray whose first dimension is the one that has these names."""
    if not is_xarray_matrix(X):
        return X
    down, across = (set(names) <= set(_names(X, dim) or ()) for dim in X.dims)
    # Numbers could just as well label rows.
    numbered = all(name.isdigit() for name in names)
    return X.T if down and not across and not (numbered and X.shape[1] == len(names)) else X


def is_xarray_matrix(X: Any) -> bool:
    """Recognise a DataArray of two dimensions."""
    return not is_dataset(X) and is_xarray(X) and X.ndim == 2


def _is_labelled_column(column: Any) -> bool:
    if is_dataset(column) or not is_xarray(column):
        return False
    return column.ndim == 1 and row_labels(column) is not None


def _labels(array: Any, dim: Any) -> Any:
    """Return a dimension's index, or else its only coordinate that tells all places apart."""
    import pandas as pd

    if dim in array.indexes:
        return native(array.indexes[dim])
    along = [
        native(pd.Index(each.values, name=name))
        for name, each in array.coords.items()
        if each.dims == (dim,) and each.dtype != np.float16
    ]
    unique = [labels for labels in along if labels.is_unique]
    return unique[0] if len(unique) == 1 else None


def _names(array: Any, dim: Any) -> list[str] | None:
    labels = _labels(array, dim)
    if labels is None or not labels.is_unique:
        return None
    # NumPy writes 0.1 alike in both precisions.
    labels = labels.to_numpy() if labels.dtype.kind == "f" else labels
    return [
        each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in labels
    ]


def _from_xarray(array: Any) -> Any:
    import pandas as pd

    values = with_gaps(array)
    if array.ndim == 2 and (names := _names(array, array.dims[1])):
        return native_table(pd.DataFrame(values, columns=names, copy=False))
    if array.ndim == 1 and array.name is not None:
        return native_table(pd.Series(values, name=array.name))
    return values


def as_row(array: Any) -> Any:
    """Return a DataArray with one dimension as a table of one row, or None if it has no names."""
    table = _from_xarray(array.expand_dims("one row"))
    return table if is_pandas(table, "DataFrame") else None


def _variables(dataset: Any) -> dict[Any, Any]:
    columns = dict(dataset.data_vars)
    dims = {each.dims for each in columns.values()}
    if len(dims) != 1 or len(next(iter(dims))) > 1:
        raise InputError(
            f"The variables of this Dataset, {listing(columns)}, do not lie along one dimension. "
            "Pass only those that do, or one DataArray."
        )
    return columns


def _in_one_order(columns: dict[Any, Any]) -> dict[Any, Any]:
    """Put DataArrays that have the same labels in the order of the first, or of a Series."""
    labelled = {name: each for name, each in columns.items() if _is_labelled_column(each)}
    series = [each for each in columns.values() if is_pandas(each, "Series")]
    first = row_labels([*series, *labelled.values()][0])
    ordered = dict(columns)
    for name, column in labelled.items():
        own = row_labels(column)
        if own.is_unique and len(own) == len(first) and set(own) == set(first):
            ordered[name] = column[own.get_indexer(first)]
    return ordered
