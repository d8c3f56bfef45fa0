"""Recognise other libraries' containers without importing those libraries."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError


def _is_from(library: str, value: Any, kinds: tuple[str, ...]) -> bool:
    module = sys.modules.get(library)
    return module is not None and any(isinstance(value, getattr(module, kind)) for kind in kinds)


def is_pandas(value: Any, *kinds: str) -> bool:
    """Recognise a pandas object of one of these classes."""
    return _is_from("pandas", value, kinds)


def is_polars(value: Any, *kinds: str) -> bool:
    """Recognise a polars object of one of these classes."""
    return _is_from("polars", value, kinds)


def is_xarray(value: Any) -> bool:
    """Recognise a DataArray."""
    if _is_from("xarray", value, ("Dataset",)):
        raise InputError(
            f"Pass one variable of the Dataset, not all of it: {listing(value.data_vars)}."
        )
    return _is_from("xarray", value, ("DataArray",))


def as_pandas(value: Any) -> Any:
    """Convert polars data, a dict of columns or records. Leave anything else as it is."""
    if is_polars(value, "LazyFrame"):
        raise InputError("A polars LazyFrame has no values yet. Call .collect() on it first.")
    records = isinstance(value, np.ndarray) and value.dtype.names is not None
    records |= isinstance(value, list) and bool(value) and isinstance(value[0], Mapping)
    if not (records or isinstance(value, Mapping) or is_polars(value, "DataFrame", "Series")):
        return value
    import pandas as pd

    if is_polars(value, "Series"):
        return _from_polars(pd, value)
    if is_polars(value, "DataFrame"):
        if value.width and all(map(_holds_numbers, set(value.dtypes))):
            return pd.DataFrame(value.to_numpy(), columns=value.columns, copy=False)
        return pd.DataFrame({column.name: _from_polars(pd, column) for column in value})
    try:
        one_row = not records and not any(map(np.ndim, value.values()))
        return pd.DataFrame([value] if one_row else value)
    except ValueError as error:
        raise InputError(f"These columns do not make a table: {error}.") from None


def _holds_numbers(dtype: Any) -> bool:
    return bool(dtype.is_integer() or dtype.is_float())


def _from_polars(pd: Any, column: Any) -> Any:
    """Convert a column without `to_pandas`, which needs pyarrow."""
    if _holds_numbers(column.dtype):
        return pd.Series(column.to_numpy(), name=column.name)
    values = column.to_list()
    if is_polars(column.dtype, "Enum"):
        values = pd.Categorical(values, column.dtype.categories.to_list())
    elif is_polars(column.dtype, "Categorical"):
        values = pd.Categorical(values)
    return pd.Series(values, name=column.name)
