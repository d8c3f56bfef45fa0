"""Recognise other libraries' containers without importing those libraries."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base.arguments import listing
from ...base.errors import InputError
from ...sources.sparse import is_sparse
from .masks import with_gaps


def _is_from(library: str, value: Any, kinds: tuple[str, ...]) -> bool:
    module = sys.modules.get(library)
    return module is not None and any(isinstance(value, getattr(module, kind)) for kind in kinds)


def is_pandas(value: Any, *kinds: str) -> bool:
    """Recognise a pandas object of one of these classes."""
    return _is_from("pandas", value, kinds)


def is_polars(value: Any, *kinds: str) -> bool:
    """Recognise a polars object of one of these classes."""
    return _is_from("polars", value, kinds)


def is_dataset(value: Any) -> bool:
    """Recognise an xarray Dataset."""
    return _is_from("xarray", value, ("Dataset",))


def is_xarray(value: Any) -> bool:
    """Recognise a DataArray."""
    if is_dataset(value):
        raise InputError(
            f"Pass one variable of the Dataset, not all of it: {listing(value.data_vars)}."
        )
    return _is_from("xarray", value, ("DataArray",))


def as_pandas(value: Any) -> Any:
    """Convert other libraries' tables, a dict of columns or records. Leave the rest as it is."""
    if isinstance(value, np.ndarray):
        names = value.dtype.names
        return value if names is None else _from_columns({name: value[name] for name in names})
    if is_pandas(value, "DataFrame", "Series", "Index") or is_sparse(value):  # DOK is a dict
        return value
    if is_polars(value, "LazyFrame"):
        raise InputError("A polars LazyFrame has no values yet. Call .collect() on it first.")
    if is_polars(value, "DataFrame", "Series"):
        return _from_polars(value)
    if isinstance(value, Mapping):
        return _from_columns(value)
    if isinstance(value, list | tuple):
        if not (value and isinstance(value[0], Mapping)):
            return value
        return _table([{name: _cell(each) for name, each in row.items()} for row in value])
    if _is_from("pyarrow", value, ("Table", "RecordBatch", "Array", "ChunkedArray")):
        return _from_arrow(value)
    if hasattr(type(value), "to_pandas") and not hasattr(value, "dims"):  # which xarray has
        return value.to_pandas()
    if hasattr(type(value), "__arrow_c_stream__") and not hasattr(type(value), "__array__"):
        return _from_stream(value)
    return value


def native(values: Any) -> Any:
    """Return an array, Series or Index in this machine's byte order, which pandas needs."""
    swapped = _swapped(getattr(values, "dtype", None))
    return values.astype(values.dtype.newbyteorder("=")) if swapped else values


def native_table(table: Any) -> Any:
    """Do as `native` does for the values and labels of pandas data. Leave the rest as it is."""
    if not is_pandas(table, "DataFrame", "Series"):
        return table
    for axis, labels in enumerate(table.axes):
        if _swapped(labels.dtype):
            table = table.set_axis(native(labels), axis=axis)
    if table.ndim == 1:
        return native(table)
    if not any(map(_swapped, set(table.dtypes.tolist()))):
        return table
    columns = {place: native(each).array for place, (_, each) in enumerate(table.items())}
    return _table(columns).set_axis(table.index).set_axis(table.columns, axis=1)


def _swapped(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and not dtype.isnative


def _table(data: Any) -> Any:
    import pandas as pd

    try:
        return pd.DataFrame(data)
    except ValueError as error:
        raise InputError(f"These columns do not make a table: {error}.") from None


def _cell(value: Any) -> Any:
    return None if value is np.ma.masked else value


def _from_columns(given: Mapping[Any, Any]) -> Any:
    columns = {name: _column(each) for name, each in given.items()}
    if any(isinstance(each, list | tuple) or np.ndim(each) for each in columns.values()):
        return _table(columns)
    return _table([{name: np.asarray(each)[()] for name, each in columns.items()}])


def _column(values: Any) -> Any:
    if is_pandas(values, "Series", "Index"):
        return native(native_table(values))
    if is_pandas(getattr(values, "dtype", None), "CategoricalDtype") or isinstance(values, Mapping):
        return values
    converted = as_pandas(values)
    if is_pandas(converted, "Series"):
        return converted.array  # it has no labels of its own to be matched by
    return values if type(values).__module__.startswith("pandas") else with_gaps(values)


def arrow_index(value: Any) -> Any:
    """Return the pandas index that an Arrow table keeps among its columns, or None."""
    if not _is_from("pyarrow", value, ("Table", "RecordBatch")):
        return None
    # A range is only described, and the description outlives any reordering of the rows.
    described = (value.schema.pandas_metadata or {}).get("index_columns", [])
    kept = [each for each in described if isinstance(each, str) and each in value.column_names]
    return value.select(kept).to_pandas().index if kept else None


def _from_arrow(value: Any) -> Any:
    converted = value.to_pandas()
    if getattr(getattr(value, "schema", None), "pandas_metadata", None):
        return converted
    if converted.ndim == 1:
        return _with_sorted_levels(converted)
    for place, dtype in enumerate(converted.dtypes):
        if dtype.name == "category":
            converted.isetitem(place, _with_sorted_levels(converted.iloc[:, place]))
    return converted


def _with_sorted_levels(column: Any) -> Any:
    """Sort an Arrow dictionary, whose order is only that of the rows unless it says otherwise."""
    if column.dtype.name != "category" or column.cat.ordered:
        return column
    return column.cat.reorder_categories(column.cat.categories.sort_values())


def _from_stream(value: Any) -> Any:
    try:
        import pyarrow as pa
    except ImportError:
        raise InputError(
            f"Reading a {type(value).__name__} needs pyarrow. Install it, or pass a pandas table."
        ) from None
    column = pa.chunked_array(value)
    return _from_arrow(pa.table(column) if pa.types.is_struct(column.type) else column)


def _holds_numbers(dtype: Any) -> bool:
    return bool(dtype.is_integer() or dtype.is_float())


def _from_polars(value: Any) -> Any:
    import pandas as pd

    polars = sys.modules["polars"]
    dtypes = {value.dtype} if is_polars(value, "Series") else set(value.dtypes)
    wide = {dtype: polars.Float64 for dtype in dtypes if str(dtype).endswith("Int128")}
    if is_polars(value, "Series"):
        return _polars_column(pd, value.cast(polars.Float64) if wide else value)
    value = value.cast(wide) if wide else value  # NumPy has no such integers
    # Beside signed integers, polars would widen UInt64 to Int128.
    if value.width and all(map(_holds_numbers, dtypes)) and polars.UInt64 not in dtypes:
        return pd.DataFrame(value.to_numpy(), columns=value.columns, copy=False)
    return pd.DataFrame({column.name: _polars_column(pd, column) for column in value})


def _polars_column(pd: Any, column: Any) -> Any:
    """Convert a column without `to_pandas`, which needs pyarrow."""
    if _holds_numbers(column.dtype):
        return pd.Series(column.to_numpy(), name=column.name)
    values = column.to_list()
    if is_polars(column.dtype, "Enum"):
        values = pd.Categorical(values, column.dtype.categories.to_list(), ordered=True)
    elif is_polars(column.dtype, "Categorical"):
        values = pd.Categorical(values)
    return pd.Series(values, name=column.name)
