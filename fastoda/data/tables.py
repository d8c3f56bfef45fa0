"""Read the user's arrays and tables, and say what is wrong with those that cannot be used."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arguments import listing
from ..errors import InputError
from ..kernels.columns import STORED_TYPES

Predictors = str | int | Iterable[str | int]


class Names:
    """The predictors' names. Without given ones they are x0, x1, …, made only when asked for."""

    def __init__(self, count: int, given: Iterable[Any] | None = None) -> None:
        self.count = count
        self.given = None if given is None else [str(name) for name in given]
        if self.given is not None and len(set(self.given)) < count:
            repeated = [name for name, times in Counter(self.given).items() if times > 1]
            raise InputError(f"X has more than one column named {listing(repeated)}. Rename them.")

    def __getitem__(self, position: int | np.integer) -> str:
        return f"x{position}" if self.given is None else self.given[position]

    def of(self, positions: Iterable[Any]) -> list[str]:
        """Name the predictors at these positions."""
        return [self[position] for position in positions]

    @cached_property
    def array(self) -> NDArray[np.object_]:
        """All the names."""
        return np.array(self.of(range(self.count)), dtype=object)

    @cached_property
    def _position_of(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.array)}

    def positions(self, chosen: Predictors | None, argument: str) -> NDArray[np.int64]:
        """Find predictors given as names, positions or a boolean mask."""
        if chosen is None:
            return np.empty(0, np.int64)
        items = (
            list(chosen)
            if isinstance(chosen, Iterable) and not isinstance(chosen, str)
            else [chosen]
        )
        if items and all(isinstance(item, bool | np.bool_) for item in items):
            if len(items) != self.count:
                raise InputError(
                    f"{argument} is a mask of length {len(items)}, but there are {self.count} "
                    "predictors."
                )
            return np.flatnonzero(items)
        return np.array([self._position(item, argument) for item in items], np.int64)

    def _position(self, item: Any, argument: str) -> int:
        if isinstance(item, Integral) and -self.count <= int(item) < self.count:
            return int(item) % self.count
        if isinstance(item, str) and item in self._position_of:
            return self._position_of[item]
        raise InputError(
            f"{argument} has {item!r}, which is not a predictor. Use positions from 0 to "
            f"{self.count - 1}, or names: {listing(self.array)}."
        )


class NamedMatrix(NamedTuple):
    """A two-dimensional array or compressed-column matrix, and its column names."""

    values: Any
    names: Names


def is_pandas(value: Any, kind: str) -> bool:
    """Recognise a pandas object without importing pandas."""
    return "pandas" in sys.modules and isinstance(value, getattr(sys.modules["pandas"], kind))


def is_sparse(value: Any) -> bool:
    """Recognise a SciPy sparse matrix without importing scipy.sparse."""
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(value))


def numeric_array(values: Any, argument: str) -> NDArray[Any]:
    """Return a real array with NaN for what is missing; compact types are kept, uncopied."""
    if is_pandas(values, "DataFrame"):
        for name, dtype in values.dtypes.items():
            if dtype.kind not in "biuf" and values[name].infer_objects().dtype.kind not in "biuf":
                raise InputError(
                    f"Column {name!r} of {argument} holds {dtype} values, not numbers. Drop it, "
                    "convert it, or code its categories with pandas.get_dummies(drop_first=True)."
                )
    try:
        if is_pandas(values, "DataFrame") or is_pandas(values, "Series"):
            array = values.to_numpy()
            if array.dtype == object:
                array = values.to_numpy(dtype=float, na_value=np.nan)
        elif isinstance(values, np.ma.MaskedArray) and values.mask.any():
            array = np.ma.filled(values.astype(float), np.nan)
        else:
            array = np.asarray(values)
        if array.dtype == object:
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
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


def read_matrix(values: Any, argument: str = "X") -> NamedMatrix:
    """Read an array, a table or a sparse matrix."""
    if isinstance(values, NamedMatrix):
        return values
    if is_sparse(values) and values.ndim == 2:
        if values.dtype.kind not in "biuf":
            raise InputError(f"{argument} must hold real numbers, not {values.dtype} values.")
        matrix = sys.modules["scipy.sparse"].csc_array(values, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
    else:
        matrix = numeric_array(values, argument)
    if matrix.ndim != 2:
        remedy = f" For a single predictor, pass {argument}.reshape(-1, 1)." * (matrix.ndim == 1)
        raise InputError(
            f"{argument} must have a row for each observation and a column for each predictor, "
            f"but its shape is {matrix.shape}.{remedy}"
        )
    if not matrix.shape[1]:
        raise InputError(f"{argument} has no columns. Give at least one predictor.")
    return NamedMatrix(matrix, Names(matrix.shape[1], getattr(values, "columns", None)))


def one_column(array: NDArray[Any], rows: int, argument: str) -> NDArray[Any]:
    """Return one value for each row of X, from a vector or a single column."""
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.shape != (rows,):
        raise InputError(
            f"{argument} must have one value for each of the {rows} rows of X, but its shape is "
            f"{array.shape}."
        )
    return array


def read_vector(values: Any, rows: int, argument: str) -> NDArray[np.float64]:
    """Return a float64 copy with one value for each row of X; NaN is left for the caller."""
    vector = one_column(np.atleast_1d(numeric_array(values, argument)), rows, argument).astype(
        np.float64
    )
    if np.isinf(vector).any():
        row = np.flatnonzero(np.isinf(vector))[0]
        raise InputError(f"{argument} is infinite in row {row}. Correct or remove that row.")
    return vector


def refuse_missing(vector: NDArray[np.float64], argument: str, remedy: str) -> None:
    """Raise InputError if a vector holds NaN."""
    rows = np.flatnonzero(np.isnan(vector))
    if rows.size:
        raise InputError(f"{argument} is missing (NaN) in row {listing(rows)}. {remedy}")


def refuse_shuffled(X: Any, values: Any, argument: str) -> None:
    """Rows are matched by position, so refuse pandas rows that are X's in another order."""
    if not (is_pandas(X, "DataFrame") and is_pandas(values, "Series")) or len(X) != len(values):
        return
    if not X.index.equals(values.index) and set(X.index) == set(values.index):
        raise InputError(
            f"{argument} has the row labels of X in another order. Pass {argument}.loc[X.index] "
            f"to match rows by label, or {argument}.to_numpy() to match them by position."
        )


def tiles(matrix: NDArray[Any], items: int = 2**17) -> Iterator[tuple[slice, slice]]:
    """Cover a matrix with tiles small enough to convert in cache."""
    rows, columns = matrix.shape
    width = min(columns, max(256, items // max(rows, 1)))
    height = max(1, items // width)
    for left in range(0, columns, width):
        for top in range(0, rows, height):
            yield slice(top, top + height), slice(left, left + width)


def incomplete_rows(matrix: Any, names: Names, remedy: str | None) -> NDArray[np.bool_]:
    """Mark the rows that hold NaN, or with a `remedy` refuse them. Always refuse infinities."""
    incomplete = np.zeros(matrix.shape[0], bool)
    for rows, columns, values in _not_finite(matrix):
        refused = np.flatnonzero(~np.isnan(values) if remedy is None else np.ones(len(values)))
        if refused.size:
            first = refused[0]
            missing = np.isnan(values[first])
            raise InputError(
                f"Column {names[columns[first]]!r} of X is "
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
