"""Read anything that should hold only numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.errors import InputError
from ...sources.dense import STORED_TYPES
from ..checks.column_kinds import holds_categories, is_numeric_type
from .foreign import as_pandas, is_pandas
from .masks import with_gaps


def numeric_array(values: Any, argument: str) -> NDArray[Any]:
    """Return a real array with NaN for what is missing; compact types are kept, uncopied."""
    values = with_gaps(as_pandas(values))
    if is_pandas(values, "DataFrame"):
        for position in doubtful_columns(values):
            subject = f"Column {values.columns[position]!r} of {argument}"
            _refuse_categories(values.iloc[:, position], subject)
    try:
        array = _converted(values)
    except (TypeError, ValueError, OverflowError) as error:
        _explain(values, argument)
        raise InputError(f"{argument} must be a rectangular array of numbers: {error}") from None
    if not is_numeric_type(array.dtype):
        _explain(values, argument)
        raise InputError(
            f"{argument} must hold real numbers, not {array.dtype} values. Convert it first."
        )
    if array.dtype == bool:
        return np.asarray(array.view(np.int8))
    if array.dtype.type in STORED_TYPES and array.dtype.isnative and array.flags.aligned:
        return np.asarray(array)
    return np.asarray(
        array.astype(np.float32 if np.can_cast(array.dtype, np.float32) else np.float64)
    )


def doubtful_columns(table: Any) -> list[int]:
    """List the positions of a DataFrame's columns whose type does not make them numbers."""
    return [place for place, dtype in enumerate(table.dtypes) if not is_numeric_type(dtype)]


def _converted(values: Any) -> NDArray[Any]:
    if is_pandas(values, "DataFrame", "Series"):
        if values.ndim == 1 and values.dtype.kind in "mM":
            raise TypeError("it holds dates")
        if values[:0].to_numpy().dtype != object:
            return np.asarray(values.to_numpy())
        if values.ndim == 2 and doubtful_columns(values):
            values = values.where(values.notna(), np.nan)
        return np.asarray(values.to_numpy(dtype=float, na_value=np.nan))
    array = np.asarray(values)
    if array.dtype != object:
        return array
    import pandas as pd

    return np.where(pd.isna(array), np.nan, array).astype(float)


def _refuse_categories(column: Any, subject: str) -> None:
    if holds_categories(column, subject):
        raise InputError(
            f"{subject} holds categories, such as {column.dropna().head(1).tolist()}, where "
            "numbers are needed. Convert it or drop it."
            + " For ordered levels, use fit_ordinal."
            * (subject.split()[-1] == "y")
        )


def _explain(values: Any, argument: str) -> None:
    """Name the text or dates that kept some values from being read, if that is the cause."""
    import pandas as pd

    if not is_pandas(values, "Series"):
        dated = isinstance(values, np.ndarray) and values.dtype.kind in "mM"
        values = np.ravel(values if dated else np.asarray(values, dtype=object))
        if not dated and not any(isinstance(item, str) for item in values):
            return
    _refuse_categories(pd.Series(values), argument)
