"""Give honest variances to sites that are missing in some training periods."""

import numpy as np
from numpy.typing import NDArray

from ..compiler import Indices, Matrix, Vector

_WELL_SEEN = 0.9  # of the periods of the best-seen sites
_LEAST_OWN = 5  # fewer values than this cannot show that a site varies less than others
_LEVEL = 0.95  # the quantile at which a normal interval is made to match Student's


def well_seen(counts: Indices) -> NDArray[np.bool_]:
    """Mark the sites whose gaps are few, or all that have values if most have many gaps."""
    well = counts >= _WELL_SEEN * counts.max()
    return np.asarray(well if 2 * well.sum() >= np.count_nonzero(counts) else counts > 0)


def site_variances(anomalies: Matrix, counts: Indices) -> tuple[Vector, float]:
    """Return each site's variance over the periods that it has, and a typical site's."""
    variances = np.square(anomalies).sum(axis=0) / np.maximum(counts - 1, 1)
    return variances, float(np.average(variances, weights=np.maximum(counts - 1, 0) + 1e-300))


def _doubt(counts: Indices, periods: int) -> Vector:
    """Return how much more than in a full record a variance from so few values must be widened."""
    from scipy.special import stdtrit

    def widening(count: NDArray[np.int64] | int) -> Vector:
        return np.asarray((1 + 1 / count) * stdtrit(np.maximum(count, _LEAST_OWN) - 1, _LEVEL) ** 2)

    return np.asarray((widening(np.arange(1, periods + 1)) / widening(periods))[counts - 1])


def climate_sd(anomalies: Matrix, counts: Indices) -> Vector:
    """Return the SD of a new value about each site's training mean."""
    variances, typical = site_variances(anomalies, counts)
    gappy = np.flatnonzero((counts > 0) & (counts < len(anomalies)))
    if gappy.size:
        variances[gappy] = _widened(variances[gappy], counts[gappy], len(anomalies), typical)
    return np.sqrt(variances)


def _widened(variances: Vector, counts: Indices, periods: int, typical: float) -> Vector:
    few = (counts < _LEAST_OWN) & (2 * counts < periods)
    borrowed = np.where(few, (variances * (counts - 1) + typical) / counts, 0.0)
    return np.maximum(variances, borrowed) * _doubt(counts, periods)


def widen_leftovers(
    leftovers: Matrix, held_out: Indices, anomalies: Matrix, seen: NDArray[np.bool_]
) -> None:
    """Rescale, in place, what is missed at sites with gaps, to its size in the periods they have.

    A filled gap is no test of the patterns, and a mean of few values is itself in doubt.
    """
    periods, counts = len(seen), seen.sum(axis=0)
    gappy = np.flatnonzero((counts > 0) & (counts < periods))
    if not gappy.size:
        return
    variances, typical = site_variances(anomalies, counts)
    tested, counts = seen[np.ix_(held_out, gappy)], counts[gappy]
    missed = np.where(tested, leftovers[:, gappy], 0.0)
    squares, tests = np.square(missed).sum(axis=0), tested.sum(axis=0)
    # Each value helped to set its site's mean, which holding its period out does not undo.
    own = squares / np.maximum(tests, 1) * counts / np.maximum(counts - 1, 1) * (1 - 1 / periods)
    own = np.where(tests < np.minimum(counts, _LEAST_OWN), np.maximum(own, variances[gappy]), own)
    wanted = _widened(own, counts, periods, typical)
    # So few values say nothing of how errors go together, so these are independent.
    blank = (tests < 2) | (squares == 0)
    missed[:, blank] = np.random.default_rng(0).standard_normal((len(missed), blank.sum()))
    leftovers[:, gappy] = missed * np.sqrt(wanted / np.square(missed).mean(axis=0))
