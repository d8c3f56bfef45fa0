"""Order statistics of values that have weights, as if each were repeated so many times."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Ranked:
    """Values with whole weights give just what NumPy gives for the repeated values.

    Other weights are scaled to a whole total, of at least one for each value that has any.
    """

    def __init__(self, values: NDArray[np.float64], weights: NDArray[np.float64]) -> None:
        self._plain = bool((weights == 1).all())
        if not self._plain:
            values, weights = values[weights > 0], weights[weights > 0]
        total = float(weights.sum())
        self.count = max(float(round(total)), len(values))  # of the repeated values
        self.values = values
        self.weights = weights if self._plain else weights * (self.count / total)

    def at(self, ranks: ArrayLike) -> Any:
        """Return the values of these ranks, where the least has rank 0."""
        if self._plain:
            places = np.asarray(ranks).astype(np.int64)
            return np.partition(self.values, places)[places]
        order = np.argsort(self.values)
        places = self.weights[order].cumsum().searchsorted(np.add(ranks, 0.5))
        return self.values[order.take(places, mode="clip")]

    def quantile(self, chance: float) -> float:
        """Interpolate between the two nearest ranks."""
        rank, part = divmod((self.count - 1) * chance, 1)
        return float(np.quantile(self.at([rank, min(rank + 1, self.count - 1)]), part))

    def median(self) -> float:
        """Average the middle two."""
        return float(self.at([(self.count - 1) // 2, self.count // 2]).mean())
