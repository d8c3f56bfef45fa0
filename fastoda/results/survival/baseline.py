"""The baseline hazard in some of the draws, which is all that curves need of the fitted rows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...compiler import Indices, Matrix, Matrix32, Vector
from ...inputs.survival import TIME_ROUNDING
from ...likelihoods.cox import CoxLikelihood
from ...runtime.memory import require_memory
from ...storage.layouts import stored

_DRAWS = (128, 1000)
_KEPT_ITEMS = 2**22
_BLOCK_ITEMS = 2**23
_BAND_DRAWS = 2000  # the least; each draw is repeated with other baselines to make them up


@stored("strata starts times events ends chosen log_steps")
class Baseline(NamedTuple):
    """The steps of each stratum's cumulative hazard, at the average fitted row."""

    strata: list[Any] | None  # their labels
    starts: Indices  # each stratum's first step, and the end of the last one's
    times: Vector  # by step
    events: Vector  # by step, with their weights
    ends: Vector  # each stratum's last time of follow-up
    chosen: Indices  # the kept draws that have one
    log_steps: Matrix32  # as (chosen draw, step)

    def _check_loaded(self) -> None:
        steps, count = len(self.times), len(self.strata or [None])
        if not (
            self.log_steps.shape == (len(self.chosen), steps)
            and self.events.shape == (steps,)
            and (self.starts.shape, self.ends.shape) == ((count + 1,), (count,))
            and self.starts[0] == 0 <= np.diff(self.starts).min()
            and self.starts[-1] == steps
        ):
            raise ValueError("the baseline's strata, times and draws do not agree")

    def unseen(self, strata: Indices, times: Vector) -> Any:
        """Mark as (row, time) what is past the follow-up of each row's stratum."""
        return times > self.ends[strata, None] * (1 + TIME_ROUNDING)

    def _steps(self, stratum: int, times: Vector) -> tuple[Matrix, Vector, Indices]:
        """Return a stratum's log steps and their events, and how many precede each time."""
        own = slice(self.starts[stratum], self.starts[stratum + 1])
        taken = self.times[own].searchsorted(times * (1 + TIME_ROUNDING), "right")
        return self.log_steps[:, own].astype(np.float64), self.events[own], taken

    def log_cumulative(self, stratum: int, times: Vector) -> Matrix:
        """Return the log cumulative hazard as (time, chosen draw)."""
        steps, _, taken = self._steps(stratum, times)
        return _log_sums(steps, taken)

    def log_drawn(self, stratum: int, times: Vector) -> tuple[Matrix, Matrix]:
        """Draw that with its own doubt, for a band's low end and its high end, as (time, draw).

        The chosen draws repeat a whole number of times. Given one, a step with d events is gamma
        with shape d, and their sum is taken as the gamma with its mean and variance. The high end
        allows for one more event, as the exact interval of a Poisson count does; otherwise a band
        would have no width until the first.
        """
        from scipy.special import gammaincinv

        steps, events, taken = self._steps(stratum, times)
        repeats = -(-_BAND_DRAWS // len(self.chosen))
        count = repeats * len(self.chosen)
        if not len(events):
            return np.full((len(times), count), -np.inf), np.full((len(times), count), np.inf)
        # A fixed order, so that a fit always gives the same band.
        chances = (np.random.default_rng(0).permutation(count) + 0.5) / count

        def drawn(log_mean: Matrix, log_variance: Matrix) -> Matrix:
            with np.errstate(invalid="ignore", divide="ignore"):
                shape = np.tile(np.nan_to_num(np.exp(2 * log_mean - log_variance), nan=1), repeats)
                return np.asarray(
                    np.tile(log_mean, repeats) + np.log(gammaincinv(shape, chances) / shape)
                )

        taken, places = np.unique(taken, return_inverse=True)
        mean, variance = _log_sums(steps, taken), _log_sums(2 * steps - np.log(events), taken)
        next_one = (steps - np.log(events))[:, taken.clip(max=len(events) - 1)].T
        high = drawn(np.logaddexp(mean, next_one), np.logaddexp(variance, 2 * next_one))
        return drawn(mean, variance)[places], high[places]


def _log_sums(logs: Matrix, taken: Indices) -> Matrix:
    """Sum the first so many items of each row, as (count, row), in logarithms."""
    padded = np.pad(logs[:, : taken.max(initial=0)], ((0, 0), (1, 0)), constant_values=-np.inf)
    return np.ascontiguousarray(np.logaddexp.accumulate(padded, axis=1)[:, taken].T)


def estimate_baseline(
    likelihood: CoxLikelihood,
    labels: list[Any] | None,
    offered: Indices,
    fitted_eta: Callable[[Indices], Matrix],
) -> Baseline:
    """Take some of the `offered` draws. `fitted_eta` gives η in any of them, as (draw, row)."""
    rows, used = likelihood.event_rows(), likelihood.weights > 0
    strata, times, count = likelihood.strata[rows], likelihood.y[rows], len(labels or [None])
    new = (np.diff(strata, prepend=-1) != 0) | (np.diff(times, prepend=-1) != 0)
    first = np.flatnonzero(new)
    draws = min(len(offered), int(np.clip(_KEPT_ITEMS // len(first), *_DRAWS)))
    chosen = offered[np.arange(draws) * len(offered) // draws]
    require_memory(
        4 * draws * len(first),
        f"The baseline hazard at {len(first):,} times",
        "Round the times, so that there are fewer distinct ones.",
    )
    log_steps = np.empty((draws, len(first)), np.float32)
    for start in range(0, draws, step := _BLOCK_ITEMS // len(used) + 1):
        logs = likelihood.log_hazards(fitted_eta(chosen[start : start + step]))
        tied = len(first) < len(rows)
        log_steps[start : start + step] = np.logaddexp.reduceat(logs, first, 1) if tied else logs
    ends = np.full(count, -1.0)
    np.maximum.at(ends, likelihood.strata[used], likelihood.y[used])
    starts = strata[first].searchsorted(np.arange(count + 1))
    events = np.add.reduceat(likelihood.weights[rows].astype(np.float64), first)
    return Baseline(labels, starts, times[first], events, ends, chosen, log_steps)
