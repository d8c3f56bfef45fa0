"""Read the labels of periods as years."""

from typing import Any

import numpy as np

from ...compiler import Vector


def decimal_years(labels: Any) -> Vector | None:
    """Return a pandas index of numbers or dates as years with their fractions, or else None."""
    if hasattr(labels, "categories"):
        labels = labels.astype(labels.categories.dtype)
    if labels.dtype.kind in "iuf":
        return np.asarray(labels, np.float64)
    if hasattr(labels, "to_timestamp"):
        labels = labels.to_timestamp()
    if not all(hasattr(label, "timetuple") for label in labels):
        return None
    return np.array([label.year + (label.timetuple().tm_yday - 0.5) / 366 for label in labels])
