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
_SINGLE_EPSILON = 2.0**-23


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


def round_counts(values: Vector) -> Vector:
    """Round the values that are whole but for the error of arithmetic, and leave the others.

    That may have been in single precision, whatever their type is now.
    """
    nearest = np.rint(values) + 0.0  # which has no negative zero
    size = np.abs(nearest)
    with np.errstate(over="ignore", invalid="ignore"):
        single = values.astype(np.float32) == values
        # However large a count is, a quarter is a fraction.
        of_products = np.minimum(8 * _SINGLE_EPSILON * size, np.where(single, 0.2, 0.02))
        # A small count may be the difference of two large ones.
        largest = size.max(initial=0, where=np.isfinite(size))
        of_differences = np.clip(2 * _SINGLE_EPSILON * largest, 1e-9, 5e-5)
        return np.where(np.abs(values - nearest) <= of_products + of_differences, nearest, values)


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
    return round_counts(vector) if argument == "trials" else vector
