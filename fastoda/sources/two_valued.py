"""Find the columns that take just two values, and how far from balanced they are."""

import numpy as np

from ..compiler import Indices, Matrix, Vector
from .source import Source, tiles

_TOLERANCE = 1e-6


def imbalances(source: Source, filled: Indices | None) -> Vector:
    """Return a two-valued column's SD if it were balanced over its real one, and 0 for any other.

    `filled` counts the gaps in each column, which hold its mean and are no third value.
    """
    low, high, mean = source.lowest, source.highest, source.mean
    seen: Vector | float = 1.0 if filled is None else 1 - filled / source.rows
    if source.weighted and (filled is not None or not source.weights.all()):
        low, high, seen = weighted_ends(source, filled)
    # Only two values attain the bound on a variance of Bhatia and Davis (2000).
    above, below = high - mean, mean - low
    bound = np.sqrt(seen * above.clip(0)) * np.sqrt(below.clip(0))
    found = (source.sd > 0) & (source.sd >= bound * (1 - _TOLERANCE))
    return np.divide((high - low) / 2, source.sd, out=np.zeros(len(mean)), where=found)


def weighted_ends(source: Source, filled: Indices | None = None) -> Matrix:
    """Return each column's ends among the rows that count, and the share of weight not filled."""
    ends = np.array([[np.inf], [-np.inf], [1.0]]).repeat(source.predictors, axis=1)
    for down, across in tiles(source.stored):
        weights = source.weights[down]
        tile = source.raw(across, down)[weights > 0].astype(np.float64)
        ends[0, across] = np.minimum(ends[0, across], tile.min(axis=0, initial=np.inf))
        ends[1, across] = np.maximum(ends[1, across], tile.max(axis=0, initial=-np.inf))
        if filled is not None:
            gaps = np.abs(tile - source.mean[across]) <= _TOLERANCE * source.sd[across]
            share = weights[weights > 0] @ gaps / source.total_weight
            ends[2, across] -= share * (filled[across] > 0)
    return ends
