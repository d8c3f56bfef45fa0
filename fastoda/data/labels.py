"""The two labels of a binary response."""

from typing import Any, NamedTuple

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import Vector
from ..storage.layouts import stored
from .foreign import as_pandas
from .tables import one_column


@stored("other event")
class Labels(NamedTuple):
    """What y is when the event did not happen, and when it did."""

    other: Any
    event: Any

    def encode(self, y: Any) -> Vector:
        """Return 1 for the event, 0 for the other label and NaN where y is missing."""
        if isinstance(y, Encoded):
            return y.events
        codes = {self.other: 0.0, self.event: 1.0, None: np.nan}
        values = _values(y)
        for value in set(values) - codes.keys():
            raise InputError(f"y has {value!r}, but the fitted labels are {listing(self)}.")
        return np.array([codes[value] for value in values])


class Encoded(NamedTuple):
    """A response that has been read already."""

    labels: Labels
    events: Vector


def _values(y: Any) -> list[Any]:
    """List the labels as Python values, with None where one is missing."""
    y = as_pandas(y)
    if hasattr(y, "isna"):
        y = np.where(np.asarray(y.isna()), None, np.asarray(y, dtype=object))  # type: ignore[call-overload]
    array = np.atleast_1d(y if isinstance(y, np.ndarray) else np.asarray(y, dtype=object))
    values = one_column(array, None, "y").tolist()
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    return [None if value != value else value for value in values]


def read_labels(y: Any) -> Labels:
    """Find the labels. The event is the later, in a categorical's order or else when sorted."""
    if isinstance(y, Encoded):
        return y.labels
    present = {value for value in _values(y) if value is not None}
    if present & {np.inf, -np.inf}:
        raise InputError("y is infinite in some row. Correct or remove that row.")
    if len(present) == 1:
        raise InputError(
            f"y is constant at {listing(present)}, and probit needs exactly two values."
        )
    if len(present) != 2:
        raise InputError(
            f"y must have exactly two distinct values for probit, but it has {len(present)}: "
            f"{listing(sorted(present, key=str))}. For a continuous response use fit_linear."
        )
    categories = getattr(getattr(as_pandas(y), "dtype", None), "categories", None)
    try:
        return Labels(*sorted(present, key=None if categories is None else list(categories).index))
    except TypeError:
        return Labels(*sorted(present, key=str))
