"""The trials and offsets that go with a response."""

from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError
from ..compiler import Vector
from .labels import Encoded
from .tables import read_vector

_LARGEST_OFFSET = 100.0  # which is a factor of 10⁴³


class WithRows(NamedTuple):
    """A response that has been read already, with the other values that its rows have."""

    y: Vector | Encoded
    by_row: dict[str, Vector]


def with_rows(y: Any, **by_row: Any) -> tuple[Any, dict[str, Any]]:
    """Return y, and its rows' other values: those given, or else those that it came with."""
    given = {name: values for name, values in by_row.items() if values is not None}
    return (y.y, y.by_row | given) if isinstance(y, WithRows) else (y, given)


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
