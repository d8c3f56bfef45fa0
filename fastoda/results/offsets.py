"""What the results of logistic and count regression share: offsets, and effects as ratios."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import warn
from ..compiler import Matrix, Vector
from ..inputs.prepare import of_new_samples
from ..inputs.row_values import read_row_values
from ..inputs.tables import refuse_misaligned_new, refuse_missing
from .regression import SlabFit

if TYPE_CHECKING:
    import pandas as pd


class RatioFit(SlabFit):
    """A fit whose coefficients are logarithms of ratios."""

    _ratio: str  # what `summary` calls them

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """Describe each predictor.

        Parameters
        ----------
        level : float, default 0.95
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            As for any `Fit`, followed by `odds_ratio` or `rate_ratio` and its `_lower` and `_upper`
            ends, for one more unit of the predictor. They are the exponentials of `mean`, `lower`
            and `upper`, and so average over all models, with a ratio of 1 in those without it.
        """
        table = super().summary(level)
        with np.errstate(over="ignore"):
            for name, suffix in (("mean", ""), ("lower", "_lower"), ("upper", "_upper")):
                table[self._ratio + suffix] = np.exp(table[name])
        return table

    def _new_values(self, X: Any, rows: int, values: Any, argument: str, default: float) -> Vector:
        """Read the offsets or trials of new rows."""
        if values is None:
            if argument in self._fingerprint.digests:
                warn(
                    f"This fit was given {argument}, and the new rows were not, so it is taken as "
                    f"{default:g}. Pass {argument}={default:g} to confirm that."
                )
            return np.full(rows, default)
        values = of_new_samples(X, values, argument)
        refuse_misaligned_new(X, self._names, values, argument)
        vector = read_row_values(values, rows, argument)
        refuse_missing(vector, argument, "Remove that row.")
        return vector

    def _offset_draws(self, X: Any, offset: ArrayLike | None) -> Iterator[Matrix]:
        """Yield offset + β₀ + xᵀβ as (row, draw), for blocks of rows in turn."""
        stored = self._read_new(X)
        offsets = self._new_values(X, stored.shape[0], offset, "offset", 0.0)
        for rows, means in self._drawn_predictions(stored):
            yield means + offsets[rows, None]
