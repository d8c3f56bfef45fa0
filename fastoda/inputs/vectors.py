"""Read the arguments that have one value for each row of X, such as y, weights and offsets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import Vector
from ..sources.sparse import is_sparse
from .containers.foreign import is_dataset
from .containers.labelled import as_table
from .containers.numbers import numeric_array

_LARGEST_OFFSET = 100.0  # which is a factor of 10⁴³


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


def read_vector(values: Any, rows: int | None, argument: str) -> Vector:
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


def refuse_missing(vector: Vector, argument: str, remedy: str) -> None:
    """Raise InputError if a vector holds NaN."""
    rows = np.flatnonzero(np.isnan(vector))
    if rows.size:
        raise InputError(f"{argument} is missing (NaN) in row {listing(rows)}. {remedy}")


def read_row_values(values: Any, rows: int, argument: str) -> Vector:
    """Read one number for all rows, or one for each; NaN is left for the caller."""
    if not isinstance(values, str) and np.ndim(values) == 0:
        values = np.full(rows, values)
    vector = read_vector(values, rows, argument)
    if argument == "offset" and (far := np.flatnonzero(np.abs(vector) > _LARGEST_OFFSET)).size:
        raise InputError(
            f"offset is {vector[far[0]]:g} in row {far[0]}, but it is on the scale of a logarithm. "
            "For an exposure, pass offset=numpy.log(exposure)."
        )
    return vector
