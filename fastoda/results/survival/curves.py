"""Survival curves and their bands, from a baseline and the η of new rows."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiler import Indices, Matrix, Vector
from .baseline import Baseline

_BLOCK_ITEMS = 2**20
_MOST_LOG_HAZARD = 700.0


class Placed(NamedTuple):
    """New rows, as one fit sees them."""

    baseline: Baseline
    strata: Indices  # each row's place among the baseline's
    blocks: Callable[[], Iterator[tuple[slice, Matrix]]]  # of η, as (row, the baseline's draw)
    names: list[str] | None = None  # of the rows

    def by_stratum(self) -> Iterator[tuple[int, Indices, Matrix]]:
        """Yield rows of one stratum at a time, with their η."""
        everyone = np.arange(len(self.strata))
        for rows, eta in self.blocks():
            for stratum in np.unique(self.strata[rows]).tolist():
                own = self.strata[rows] == stratum
                yield stratum, everyone[rows][own], eta[own]


def _survival(log_hazard: Matrix) -> Matrix:
    return np.asarray(np.exp(-np.exp(np.minimum(log_hazard, _MOST_LOG_HAZARD))))


def mean_curves(placed: Placed, times: Vector) -> Matrix:
    """Average the chance of outlasting each time over the draws, as (row, time)."""
    curves = np.empty((len(placed.strata), len(times)))
    for stratum, rows, eta in placed.by_stratum():
        for place, log_hazard in enumerate(placed.baseline.log_cumulative(stratum, times)):
            curves[rows, place] = _survival(eta + log_hazard).mean(axis=1)
    return curves


def bands(parts: list[Placed], times: Vector, tail: float) -> tuple[Matrix, Matrix]:
    """Return both ends as (row, time), for an equal mixture of some fits."""
    count = len(parts[0].strata)
    lower, upper = np.empty((2, count, len(times)))
    fits = [np.vstack([eta for _, eta in part.blocks()], dtype=np.float32) for part in parts]
    kinds, places = np.unique([part.strata for part in parts], axis=1, return_inverse=True)
    for kind, strata in enumerate(kinds.T.tolist()):
        pairs = zip(parts, strata, strict=True)
        drawn = [part.baseline.log_drawn(stratum, times) for part, stratum in pairs]
        least = min(low.shape[1] for low, _ in drawn)
        low, high = (np.hstack([ends[end][:, :least] for ends in drawn]) for end in (0, 1))
        own = np.flatnonzero(places.ravel() == kind)
        for rows in np.array_split(own, len(own) * low.shape[1] // _BLOCK_ITEMS + 1):
            eta = np.hstack([each[rows][:, np.arange(least) % each.shape[1]] for each in fits])
            for place in range(len(times)):
                lower[rows, place] = _survival(_quantile(eta + high[place], 1 - tail))
                upper[rows, place] = _survival(_quantile(eta + low[place], tail))
    return lower, upper


def whole_curves(parts: list[Placed], tail: float | None, most: int) -> tuple[Vector, Matrix]:
    """Return about so many of the times at which curves step or end, and the curves there.

    They are the means and any band's two ends, each as (row, time), with NaN past follow-up.
    """
    steps, ends = [], [np.zeros(1)]
    for baseline, strata, *_ in parts:
        own = np.unique(strata)
        steps += [baseline.times[baseline.starts[at] : baseline.starts[at + 1]] for at in own]
        ends.append(baseline.ends[own].clip(0))
    found = np.unique(np.concatenate(steps))
    times = np.unique(np.concatenate([found[:: len(found) // most + 1], *ends]))
    curves = [np.mean([mean_curves(part, times) for part in parts], axis=0)]
    curves += () if tail is None else bands(parts, times, tail)
    return times, np.where(past_follow_up(parts, times), np.nan, curves)


def past_follow_up(parts: list[Placed], times: Vector) -> NDArray[np.bool_]:
    """Mark as (row, time) what no fitted row of that stratum was followed to."""
    return np.asarray(np.any([part.baseline.unseen(part.strata, times) for part in parts], axis=0))


def _quantile(values: Matrix, share: float) -> Vector:
    """Take an order statistic of each row, since infinities cannot be interpolated."""
    place = round(share * (values.shape[1] - 1))
    values.partition(place, axis=1)
    return np.asarray(values[:, place])
