"""The two labels of a binary response."""

from typing import Any, NamedTuple

import numpy as np

from ..arguments import listing
from ..errors import InputError
from ..kernels.struct import Vector
from .tables import is_pandas, one_column


class Labels(NamedTuple):
    """What y is when the event did not happen, and when it did."""

    other: Any
    event: Any

    def encode(self, y: Any) -> Vector:
        """Return 1 for the event, 0 for the other label and NaN where y is missing."""
        codes = {self.other: 0.0, self.event: 1.0, None: np.nan}
        values = _values(y)
        for value in set(values) - codes.keys():
            raise InputError(f"y has {value!r}, but the fitted labels are {listing(self)}.")
        return np.array([codes[value] for value in values])


def _values(y: Any) -> list[Any]:
    """List the labels as Python values, with None where one is missing."""
    if is_pandas(y, "Series") or is_pandas(y, "DataFrame") or is_pandas(y, "Categorical"):
        y = np.where(np.asarray(y.isna()), None, np.asarray(y, dtype=object))  # type: ignore[call-overload]
    array = np.atleast_1d(y if isinstance(y, np.ndarray) else np.asarray(y, dtype=object))
    values = one_column(array, len(array), "y").tolist()
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    return [None if value != value else value for value in values]


def read_labels(y: Any) -> Labels:
    """Find the labels. The event is the later, in a categorical's order or else when sorted."""
    present = {value for value in _values(y) if value is not None}
    if len(present) != 2:
        raise InputError(
            f"y must have exactly two distinct values for probit, but it has {len(present)}: "
            f"{listing(sorted(present, key=str))}. For a continuous response use fit_linear."
        )
    categories = getattr(getattr(y, "dtype", None), "categories", None)
    try:
        return Labels(*sorted(present, key=None if categories is None else list(categories).index))
    except TypeError:
        return Labels(*sorted(present, key=str))
