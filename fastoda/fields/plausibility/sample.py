"""The observations, as the checks see them."""

from typing import NamedTuple

import numpy as np

from ...compiler import Indices, Matrix, Vector

LEAST_VALUES = 4  # for a record to be judged alone
IF_PROXIES = "If they are proxies, use calibrate_proxies."
_LEAST_VARIANCE = 0.1  # of the mean, for a site that barely varied in training


class Sample(NamedTuple):
    """All periods' observations, in units of the field's SD."""

    values: Vector
    design: Matrix
    explained: Vector  # the variance that the patterns give
    missed: Vector  # the variance that the patterns miss
    noise: Vector
    periods: Indices
    records: Indices
    known: Vector  # the training field, in its own periods; NaN in others

    def variances(self) -> Vector:
        """Return those of the field, as each observation sees it."""
        return np.maximum(self.explained + self.missed, _LEAST_VARIANCE)

    def record_means(self, values: Vector) -> Vector:
        """Average within each record."""
        return np.bincount(self.records, values) / np.bincount(self.records).clip(1)


def typical(values: Vector) -> float:
    """Return an SD about zero that a few wild values do not move."""
    return float(np.median(np.abs(values))) / 0.6745
