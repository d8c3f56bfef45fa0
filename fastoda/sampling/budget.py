"""Predict how long a run must be and may be, and decide how much of it goes on tuning."""

import numpy as np

from .options import DEFAULT_TOL, Settings
from .sampler import Estimate, Sampler
from .verdict import LARGEST_R_HAT

_WORK_CAP = 1.5e11  # before a run to the default `tol` gives up: a few minutes on one core
_LEAST_CAPPED_ITERATIONS = 1000  # however slow they are
_WORK_PER_SECOND = 6e8  # on a slow core; so that how a run is tuned does not turn on the clock
# A run of fixed length is tuned as if it ran to the default `tol`, for a length within these.
_NOMINAL_LENGTHS = (2**10, 2**15)
# The last warm-up stage is at least one of these shares of the expected run: the first if longer
# stages tune better, and the second if they only burn in.
_TUNING_SHARE, _BURN_IN_SHARE = 1 / 32, 1 / 100
_RETUNING_RATIO = 3  # a run this many times longer than it was tuned for repays a fresh start
# Shares of `max_seconds`, past which tuning could not repay itself.
_MOST_TUNING_TIME, _MOST_RETUNING_TIME = 0.2, 0.5


class Budget:
    """A run's means. Lengths are iterations in each chain, and `done` is those of all stages."""

    def __init__(self, sampler: Sampler, settings: Settings) -> None:
        self._sampler, self._settings = sampler, settings
        self.tuned_for = 0.0  # the length of run that the sampler was last tuned for
        self.tuned_at = np.inf  # the `variance` of the estimate that it was tuned from
        self.work_cap, self._time_for_sampling = _WORK_CAP, settings.max_seconds
        if settings.draws is None:
            self.work_cap *= min(max(DEFAULT_TOL / settings.tol, 1), 2) ** 2

    def end_set_up(self) -> None:
        """Count shares of the time limit from now."""
        self._time_for_sampling = min(self._time_for_sampling, self._settings.seconds_left())

    def needed(self, estimate: Estimate) -> float:
        """Predict the length at which the errors reach `tol`."""
        shortfall = max(
            min(estimate.largest_error / self._settings.tol, 1e9) ** 2,
            (estimate.r_hat - 1) / (LARGEST_R_HAT - 1),
            estimate.intervals.shortfall,
        )
        length = estimate.record.iterations
        return max(
            length * min(shortfall, 1e9),
            self._sampler.least_iterations,
            1.5 * length * bool(estimate.doubt),
        )

    @staticmethod
    def nominal(estimate: Estimate) -> float:
        """Return the length to tune a run of fixed length for."""
        needed = estimate.record.iterations * (estimate.largest_error / DEFAULT_TOL) ** 2
        return min(max(needed, _NOMINAL_LENGTHS[0]), _NOMINAL_LENGTHS[1])

    def affordable(self, done: int) -> float:
        """Predict the length that the cap allows."""
        return max(self.work_cap * done / (self._sampler.work() or 1.0), _LEAST_CAPPED_ITERATIONS)

    def foreseen(self, done: int) -> float:
        """Predict the length that the cap and `max_seconds` allow."""
        if self._settings.draws is not None:  # such a run resumes exactly, however it was cut short
            return self.affordable(done)
        work = _WORK_PER_SECOND * self._settings.max_seconds
        return min(self.affordable(done), work * done / (self._sampler.work() or 1.0))

    def tuned_enough(self, stage: int) -> bool:
        """Say whether a warm-up stage of this length may be the last."""
        share = _TUNING_SHARE if self._sampler.gains_from_warmup else _BURN_IN_SHARE
        return stage >= share * self.tuned_for or self._time_spent() > _MOST_TUNING_TIME

    def worth_retuning(self, estimate: Estimate, done: int) -> bool:
        """Say whether the run so far should count as warm-up, for one that proves much longer."""
        if self._settings.warmup is not None or not self._sampler.tunes:
            return False
        if 0 < estimate.intervals.shortfall < _RETUNING_RATIO**3:  # only more draws are wanted
            return False
        length, needed = estimate.record.iterations, self.needed(estimate)
        # A chain has then found a mode that tuning knew nothing of.
        slower = estimate.variance > _RETUNING_RATIO * self.tuned_at
        if slower and needed > _RETUNING_RATIO * length:
            return self._time_spent() < _MOST_RETUNING_TIME
        longer = min(needed, self.foreseen(done)) > _RETUNING_RATIO * max(length, self.tuned_for)
        return longer and self._time_spent() < _MOST_TUNING_TIME

    def _time_spent(self) -> float:
        """Return the share of a run to `tol`'s time limit that has gone since set-up."""
        if self._settings.draws is not None or np.isinf(self._time_for_sampling):
            return 0.0
        return 1 - self._settings.seconds_left() / max(self._time_for_sampling, 1e-9)
