"""Counts, and the trials and offsets that go with a response."""

from typing import Any, NamedTuple

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import Vector
from .labels import Encoded
from .tables import read_vector

_LARGEST_COUNT = 2.0**53  # past this a float cannot hold every whole number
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


def check_counts(values: Vector, argument: str) -> None:
    """Refuse values that are not counts, but for NaN."""
    for fault, rows in (
        ("negative", values < 0),
        ("not a whole number", values - np.floor(values) > 0),
        ("too large", values > _LARGEST_COUNT),
    ):
        if rows.any():
            found = np.flatnonzero(rows)
            raise InputError(
                f"{argument} must be counts, but it is {fault} ({values[found[0]]:g}) in row "
                f"{listing(found)}. Give the numbers counted, and not rates or shares."
            )


def check_events(events: Vector, trials: Vector) -> None:
    """Refuse numbers of events and of trials that do not go together."""
    check_counts(trials, "trials")
    check_counts(events, "y")
    if (rows := np.flatnonzero(events > trials)).size:
        raise InputError(
            f"y has more events than trials in row {listing(rows)}: {events[rows[0]]:g} of "
            f"{trials[rows[0]]:g}. trials must count the events and the failures together."
        )
