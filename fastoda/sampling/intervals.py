"""Judge how far the ends of the coefficients' 95% intervals would move with another seed."""

import math
from typing import NamedTuple

import numpy as np

from ..compiler import LANES, Indices, Matrix32, Vector, padded, zeros
from ..kernels.output.batch_means import batch_errors
from .options import DEFAULT_TOL
from .record import Record

# Monte Carlo errors of an end, in posterior SDs, at the default `tol`. A predictor that is always
# in has no PIP to report, so its interval is the answer.
_SELECTED_LIMIT, _FORCED_LIMIT = 0.08, 0.045
# A long tail could ask for any number of independent draws, so the most is always enough. Past
# about Student's t with 3 degrees of freedom, the SD is no measure of anything, and fewer are.
_ENOUGH_DRAWS, _LONG_TAIL = (400, 6000), 2.0  # the outer quantile over the inner, from the median
_TAIL, _BRACKET = 0.025, (0.01, 0.05)  # the density at an end is the mean between these quantiles
_LEAST_SPIKE = 0.002  # of the draws; with fewer zeros, an end cannot jump to them
_NOISE = 0.1  # of each estimated error, which the largest of many owes something to
_BATCHES, _MOST_JUDGED = 32, 256  # in each chain; and predictors


class Steadiness(NamedTuple):
    """Of the least steady end. Each shortfall is the factor by which the run is too short."""

    error: float = 0.0  # in posterior SDs
    shortfall: float = 0.0
    shortfall_of_draws: float = 0.0  # that would remain if the kept draws were independent


NOT_JUDGED = Steadiness()


def steadiness(record: Record, forced: Indices, tol: float) -> Steadiness:
    """Judge the predictors of the median model.

    An end with the spike in its tail is left out. It jumps between zero and the slab as the PIP
    crosses 0.975, so no length of run makes it steady.
    """
    chains, kept = len(record.traces), record.traces[0].kept
    judged = np.flatnonzero(np.bincount(record.kept_coefficients()[0]) > chains * kept / 2)
    judged = judged[:: len(judged) // _MOST_JUDGED + 1]
    if not judged.size:
        return NOT_JUDGED
    series = _series(record, judged)
    ordered = np.sort(series)
    places = (series.shape[1] * np.array([_BRACKET[0], _TAIL, _BRACKET[1]])).astype(int)
    lower, upper = ordered[:, places], ordered[:, -1 - places]
    outer, _, inner = np.vstack([lower, upper]).T.astype(np.float64)
    spiked = np.tile((series == 0).mean(axis=1) > _LEAST_SPIKE, 2) & (inner * (inner - outer) >= 0)
    spreads = np.abs(outer - inner) / np.ptp(_BRACKET) / np.tile(series.std(axis=1) + 1e-30, 2)
    spreads[spiked] = 0.0
    beyond = np.vstack([series <= lower[:, 1:2], series >= upper[:, 1:2]])
    errors = spreads * _errors_of_means(beyond.reshape(-1, chains, kept))
    independent = spreads * math.sqrt(_TAIL * (1 - _TAIL) / series.shape[1])
    limits = np.tile(np.where(np.isin(judged, forced), _FORCED_LIMIT, _SELECTED_LIMIT), 2)
    median = np.tile(ordered[:, series.shape[1] // 2], 2)
    shortness = _LONG_TAIL * np.abs(inner - median) / (np.abs(outer - median) + 1e-30)
    enough = (_ENOUGH_DRAWS[1] * shortness**4).clip(*_ENOUGH_DRAWS)
    limits = np.maximum(limits, independent * np.sqrt(series.shape[1] / enough))
    limits *= max(tol / DEFAULT_TOL, 1) * (1 + _NOISE * math.sqrt(2 * math.log(len(limits))))
    worst = (errors / limits).argmax()
    return Steadiness(
        float(errors[worst]),
        float(errors[worst] / limits[worst]) ** 2,
        float((independent / limits).max()) ** 2,
    )


def _series(record: Record, judged: Indices) -> Matrix32:
    """Return predictors × draws, each scaled to fit single precision, which sorts faster."""
    (columns, values), sizes = record.kept_coefficients(), record.sizes().ravel()
    starts = np.full(record.contents.terms, len(judged) * len(sizes))
    starts[judged] = np.arange(len(judged)) * len(sizes)
    series = np.zeros((len(judged) + 1, len(sizes)))
    series.ravel()[starts[columns] + np.repeat(np.arange(len(sizes)), sizes)] = values
    series = series[:-1]
    # A coefficient that is never zero may be far from it, by more SDs than those digits hold.
    series -= series[:, :1] * series.all(axis=1, keepdims=True)
    series *= 1 / (np.abs(series).max(axis=1, keepdims=True) + 1e-300)
    return series.astype(np.float32)


def _errors_of_means(events: np.ndarray) -> Vector:
    """Return the Monte Carlo error of the share of each of events[quantity, chain, draw]."""
    count, chains, kept = events.shape
    batches = min(_BATCHES, kept)
    if chains * batches < 2:
        return np.full(count, 0.5)
    edges = np.arange(batches) * kept // batches
    shares = np.add.reduceat(events, edges, axis=2, dtype=np.int32) / np.diff(edges, append=kept)
    means, errors = zeros((chains, batches, padded(count))), zeros(padded(count))
    means[..., :count] = np.moveaxis(shares, 0, 2)
    batch_errors(means, batches, np.empty((chains * batches, LANES)), errors)
    return np.asarray(errors[:count])
