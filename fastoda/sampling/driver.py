"""The one driver: warm up, sample until the answer is accurate enough, and say if it is not."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..base.errors import ConvergenceWarning, InputError, Interrupted, warn
from ..runtime.memory import keep_freed_memory
from ..runtime.progress import Progress
from ..runtime.threads import single_threaded_blas
from ..runtime.workers import team
from ..search.tuning import MOST_RETURNS
from .checkpoint import Saved, State
from .chunks import ChunkRunner
from .options import DEFAULT_TOL, Settings
from .record import Keep
from .sampler import Estimate, Sampler

Result = TypeVar("Result")

_LARGEST_R_HAT = 1.05  # the usual limit for a few summaries of long chains
_WORK_CAP = 1.5e11  # before a run to the default `tol` gives up: a few minutes on one core
_LEAST_CAPPED_ITERATIONS = 1000  # however slow they are
_LEAST_TRUSTED_ITERATIONS = 50  # fewer give too few batches to estimate errors from
# The last warm-up stage is at least one of these shares of the expected run: the first if longer
# stages tune better, and the second if they only burn in.
_TUNING_SHARE, _BURN_IN_SHARE = 1 / 32, 1 / 100
_STRIDE = 0.7  # the power of the predicted growth by which a run grows from check to check
_RETUNING_RATIO = 3  # a run this many times longer than it was tuned for repays a fresh start
# A run of fixed length is tuned as if it ran to the default `tol`, for a length within these.
_NOMINAL_LENGTHS = (2**10, 2**15)
_WORK_PER_SECOND = 6e8  # on a slow core; so that how a run is tuned does not turn on the clock
_MOST_TUNING_TIME, _MOST_RETUNING_TIME = (
    0.2,
    0.5,
)  # of `max_seconds`; later it could not repay itself
_SETTLED_R_HAT = 1.3  # above this, chains are still on their way from their starts
_MOST_UNSETTLED_STAGES = 6  # chains that have not met by then need a longer run, not more tuning


@dataclass(frozen=True)
class Outcome:
    """How a run ended."""

    estimate: Estimate
    method: str
    iterations: int
    trouble: str | None  # why the run is not to be trusted, and what to do
    checkpoint: State | None = None  # to resume from


@contextmanager
def fitting(threads: int = 1) -> Iterator[None]:
    """Surround a whole fit, set-up included."""
    keep_freed_memory()
    try:
        with single_threaded_blas(), team(threads):
            yield
    except Interrupted:
        raise
    except KeyboardInterrupt:
        raise Interrupted from None


def sample(sampler: Sampler, settings: Settings, build: Callable[[Outcome], Result]) -> Result:
    """Run the sampler as the settings say, and build the result."""
    run = _Run(sampler, settings)
    try:
        outcome = run.to_end()
        result = build(outcome)
    except KeyboardInterrupt:
        partial = run.so_far("It was interrupted.")
        raise Interrupted(partial and build(partial)) from None
    finally:
        run.close()
    if outcome.trouble:
        warn(outcome.trouble, ConvergenceWarning)
    return result


class _OutOfTime(Exception):
    pass


class _Run:
    def __init__(self, sampler: Sampler, settings: Settings) -> None:
        self.sampler, self.settings = sampler, settings
        self.chunks, self.progress = ChunkRunner(settings), Progress(settings.progress)
        self.iterations = 0  # of each chain, in all stages
        self.expected = 0.0  # what that will come to, for the progress bar
        self.recording = False  # whether the sampler's record belongs to a stage under way
        self.warming = True
        self.stages, self.stage_length = 0, sampler.first_stage  # of warm-up
        self.tuned_for = 0.0  # the length of run that the sampler was last tuned for
        self.tuned_at = np.inf  # the `variance` of the estimate that it was tuned from
        self.latest: Estimate | None = None
        self.returns = 0  # to warm-up, for a mode that the audit found
        self.as_saved = -1  # iterations at which a run saved with no audit keeps its estimates
        self.work_cap, self.time_for_sampling = _WORK_CAP, settings.max_seconds
        if settings.draws is None:
            self.work_cap *= min(max(DEFAULT_TOL / settings.tol, 1), 2) ** 2
        # The checkpoint to resume from, and to fall back on if the run stops between stages.
        self.earlier = settings.resumption.checkpoint if settings.resumption else None

    def to_end(self) -> Outcome:
        try:
            if self.settings.draws is None:
                return self._run_to_tolerance()
            return self._run_fixed_length(self.settings.draws)
        except _OutOfTime:
            outcome = self.so_far(f"It stopped at max_seconds={self.settings.max_seconds:g}.")
            assert outcome is not None
            return outcome

    def so_far(self, reason: str) -> Outcome | None:
        """End early, with the stage under way unless it is much shorter than the one before."""
        estimate, last = self.latest, False
        if self.recording:
            recorded = self.sampler.record.iterations
            if recorded > (estimate.record.iterations // 2 if estimate else 0):
                estimate = self.sampler.estimate()
                last = not self.warming and self._fault(estimate) is None
        if estimate is None:
            return None
        if last:
            return self._outcome(self._audit(self.sampler.scrutinise(estimate)), reason)
        return self._outcome(self.sampler.complete(estimate), reason)

    def close(self) -> None:
        self.progress.close(self.iterations)

    def _run_fixed_length(self, draws: int) -> Outcome:
        """Let nothing but the stopping point depend on `draws`, so that resuming is exact."""
        self.sampler.check_room(draws)
        if draws < self._kept_earlier():
            raise InputError(
                f"draws={draws} is the total to reach in each chain, and the fit has "
                f"{self._kept_earlier():,} already."
            )
        self._restore(draws)
        if self.warming:
            self._warm_up(self._nominal, draws * self.settings.thin)
            self._begin(Keep(draws, self.settings.thin, 1))
        length = draws * self.sampler.record.traces[0].thin
        self.expected = self.iterations - self.sampler.record.iterations + length
        return self._outcome(self._audit(self._extend(length)), f"It stopped at draws={draws}.")

    def _first_length(self) -> int:
        """Start the sampling of a run to `tol`, and return the length to check it at."""
        kept = self._kept_earlier()
        self._restore(max(self.sampler.most_kept, kept + kept % 2))
        if not self.warming:
            return max(self.sampler.record.iterations, self.sampler.least_iterations)
        return self._warm_up_for_tolerance()

    def _warm_up_for_tolerance(self) -> int:
        self._warm_up(self._needed)
        length = self.sampler.least_iterations
        if self.latest is not None:
            # Warm-up errors are too large, so start well short of what they suggest.
            guess = min(self._needed(self.latest), self._affordable()) / 2
            length = int(max(length, min(guess, 12 * self.latest.record.iterations)))
        self._begin(Keep(self.sampler.most_kept, self.settings.thin, length))
        return length

    def _run_to_tolerance(self) -> Outcome:
        length = self._first_length()
        warmup = self.iterations - self.sampler.record.iterations
        while True:
            estimate = self._extend(length)
            needed, affordable = self._needed(estimate), self._affordable()
            hopeless = needed > 20 * affordable and length > affordable / 8
            capped = length >= 0.95 * affordable or hopeless
            if capped or self._fault(estimate) is None:
                estimate = self._audit(estimate)
                if estimate.missed is not None and not capped:
                    if self.returns >= MOST_RETURNS:
                        return self._outcome(estimate, "Going back to warm-up did not cure that.")
                    length = self._retune(estimate, self.tuned_for)
                    warmup = self.iterations - self.sampler.record.iterations
                    continue
                if capped or self._fault(estimate) is None:
                    return self._outcome(
                        estimate, "It stopped at the cap on a run to tol; draws= has no cap."
                    )
            if self._worth_retuning(estimate, needed):
                length = self._retune(estimate, min(needed, self._foreseen()))
                warmup = self.iterations - self.sampler.record.iterations
                continue
            self.expected = warmup + min(needed, affordable)
            # Stopping at the first chance would favour moments when the errors look too small.
            # A large shortfall is partly chance too, so the next check comes before it is made up.
            growth = min(max((1.1 * needed / length) ** _STRIDE, 1.3), 4)
            length = int(min(growth * length, affordable))

    def _warm_up(self, run_length: Callable[[Estimate], float], fixed: int = 0) -> None:
        """Run stages of doubling length, tuning after each. `fixed` is for the progress bar."""
        warmup, expected = self.settings.warmup, float(self.sampler.least_iterations)
        while self.recording or warmup is None or self.iterations < warmup:
            if not self.recording:  # as it is when a stage has been restored
                if warmup is not None and warmup - self.iterations < 3 * self.stage_length:
                    self.stage_length = warmup - self.iterations
                thin = -(-self.stage_length // self.sampler.warmup_kept)
                self._begin(Keep(self.sampler.warmup_kept, thin, self.stage_length))
            length = self.stage_length
            self.expected = (warmup or self.iterations + length) + (fixed or expected)
            estimate = self._extend(length)
            expected = min(run_length(estimate), self._foreseen())
            self._adapt(estimate, expected)
            if not self.stages:  # the first tuning has done the rest of the set-up
                self.time_for_sampling = min(self.time_for_sampling, self.settings.seconds_left())
            self.stages, self.stage_length = self.stages + 1, 2 * length
            share = _TUNING_SHARE if self.sampler.gains_from_warmup else _BURN_IN_SHARE
            unsettled = self.sampler.unsettled or self.sampler.overhauled
            unsettled |= estimate.r_hat > _SETTLED_R_HAT
            tuned = length >= share * expected or self._time_spent() > _MOST_TUNING_TIME
            if (
                warmup is None
                and tuned
                and not (unsettled and self.stages < _MOST_UNSETTLED_STAGES)
            ):
                break
        self.warming = False

    def _audit(self, estimate: Estimate) -> Estimate:
        """Check an estimate that may be the run's last against a fresh search."""
        if self.iterations != self.as_saved:
            estimate = self.sampler.complete(estimate)
        self.latest = self.sampler.audit(estimate)
        return self.latest

    def _retune(self, estimate: Estimate, expected: float) -> int:
        """Count the run so far as warm-up, and return the length to check the next at."""
        self.earlier, length = copy.deepcopy(self._checkpoint()), estimate.record.iterations
        self._adapt(estimate, expected)
        self.returns += estimate.missed is not None
        if estimate.missed is not None or self.sampler.overhauled:
            self.warming, self.stages = True, 0
            self.stage_length = max(self.sampler.first_stage, self.stage_length // 4)
            return self._warm_up_for_tolerance()
        length = max(length, self.sampler.least_iterations)
        self._begin(Keep(self.sampler.most_kept, self.settings.thin, length))
        return length

    def _worth_retuning(self, estimate: Estimate, needed: float) -> bool:
        """Say whether the run so far should count as warm-up, for one that proves much longer."""
        if self.settings.warmup is not None or not self.sampler.tunes:
            return False
        length, foreseen = estimate.record.iterations, min(needed, self._foreseen())
        # A chain has then found a mode that tuning knew nothing of.
        slower = estimate.variance > _RETUNING_RATIO * self.tuned_at
        if slower and needed > _RETUNING_RATIO * length:
            return self._time_spent() < _MOST_RETUNING_TIME
        longer = foreseen > _RETUNING_RATIO * max(length, self.tuned_for)
        return longer and self._time_spent() < _MOST_TUNING_TIME

    def _adapt(self, estimate: Estimate, expected: float) -> None:
        self.recording, self.tuned_for, self.tuned_at = False, expected, estimate.variance
        self.sampler.adapt(estimate, expected)
        self.chunks.forget_pace()

    def _begin(self, keep: Keep) -> None:
        self.sampler.restart(keep)
        self.recording = True

    def _extend(self, length: int) -> Estimate:
        """Run the stage under way to this length."""
        record = self.sampler.record
        earlier = self.iterations - record.iterations
        while record.iterations < length:
            if (self.latest or record.iterations) and self.settings.seconds_left() <= 0:
                raise _OutOfTime
            try:
                self.chunks.step(self.sampler, length)
            finally:
                self.iterations = earlier + record.iterations
            note = f"largest error {self.latest.largest_error:.2g}" if self.latest else ""
            self.progress.show(
                "warm-up" if self.warming else "sampling", self.iterations, self.expected, note
            )
        estimate = self.sampler.estimate(warming=self.warming)
        if not np.isfinite(estimate.largest_error):
            raise InputError(
                "The sampler overflowed: the data or the priors span too many orders of magnitude. "
                "Look for wild values, and rescale."
            )
        self.latest = estimate if self.warming else self.sampler.scrutinise(estimate)
        return self.latest

    def _needed(self, estimate: Estimate) -> float:
        """Predict the iterations in each chain at which the errors reach `tol`."""
        shortfall = max(
            min(estimate.largest_error / self.settings.tol, 1e9) ** 2,
            (estimate.r_hat - 1) / (_LARGEST_R_HAT - 1),
        )
        length = estimate.record.iterations
        return max(
            length * min(shortfall, 1e9),
            self.sampler.least_iterations,
            1.5 * length * bool(estimate.doubt),
        )

    def _nominal(self, estimate: Estimate) -> float:
        """Return the length to tune a run of fixed length for."""
        needed = estimate.record.iterations * (estimate.largest_error / DEFAULT_TOL) ** 2
        return min(max(needed, _NOMINAL_LENGTHS[0]), _NOMINAL_LENGTHS[1])

    def _affordable(self) -> float:
        """Predict the iterations in each chain that the cap allows."""
        return max(
            self.work_cap * self.iterations / (self.sampler.work() or 1.0), _LEAST_CAPPED_ITERATIONS
        )

    def _foreseen(self) -> float:
        """Predict the iterations in each chain that the cap and `max_seconds` allow."""
        if self.settings.draws is not None:  # such a run resumes exactly, however it was cut short
            return self._affordable()
        work = _WORK_PER_SECOND * self.settings.max_seconds
        return min(self._affordable(), work * self.iterations / (self.sampler.work() or 1.0))

    def _time_spent(self) -> float:
        """Return the share of a run to `tol`'s time limit that has gone since set-up."""
        if self.settings.draws is not None or np.isinf(self.time_for_sampling):
            return 0.0
        return 1 - self.settings.seconds_left() / max(self.time_for_sampling, 1e-9)

    def _fault(self, estimate: Estimate) -> str | None:
        if estimate.doubt:
            return estimate.doubt
        if not estimate.largest_error < self.settings.tol:
            more = max(min(estimate.largest_error / self.settings.tol, 1e9) ** 2, 1.1)
            return (
                f"the largest Monte Carlo error of a PIP is {estimate.largest_error:.3g}, and "
                f"tol={self.settings.tol:g} needs a run about {more:,.{int(more < 10)}f} times as "
                "long"
            )
        if estimate.record.iterations < _LEAST_TRUSTED_ITERATIONS:
            return f"{estimate.record.iterations} iterations are too few to judge it by"
        if not estimate.r_hat < _LARGEST_R_HAT:
            return f"the chains disagree or are drifting (R-hat {estimate.r_hat:.3g})"
        return None

    def _outcome(self, estimate: Estimate, reason: str) -> Outcome:
        fault = self._fault(estimate)
        if self.warming or not self.recording or estimate.record is not self.sampler.record:
            fault = fault or "it ended during warm-up"
        if (
            fault
            and self.sampler.news
            and estimate.missed is None
            and (self.warming or self.returns)
        ):
            fault += f"; the search had found a better mode, which differs in {self.sampler.news}"
        trouble = fault and f"The run has not converged: {fault}. {reason} {self.sampler.advice}"
        iterations = self.iterations * self.settings.chains
        checkpoint = self._checkpoint() if self.recording else self.earlier
        return Outcome(estimate, self.sampler.method, iterations, trouble, checkpoint)

    def _checkpoint(self) -> State:
        return {
            "iterations": self.iterations,
            "warming": self.warming,
            "stages": self.stages,
            "stage_length": self.stage_length,
            "returns": self.returns,
            "tuned_for": float(self.tuned_for),
            "tuned_at": float(min(self.tuned_at, 1e300)),
            "size": self.sampler.size,
            "sampler": self.sampler.checkpoint(),
            "record": self.sampler.record.checkpoint(),
        }

    def _kept_earlier(self) -> int:
        """Count each chain's draws after warm-up in the run being resumed."""
        saved = Saved(self.earlier)
        if not self.earlier or saved.flag("warming"):
            return 0
        return int(saved.part("record").array("sizes", self.settings.chains, None).shape[1])

    def _restore(self, most_kept: int) -> None:
        """Take up the stage under way in the run being resumed, if there is one."""
        if not self.earlier:
            return
        saved = Saved(self.earlier)
        self.iterations, self.warming = saved.count("iterations"), saved.flag("warming")
        self.stages, self.stage_length = saved.count("stages"), saved.count("stage_length", 1)
        self.tuned_for = saved.number("tuned_for", 0)
        if saved.has("tuned_at"):
            self.tuned_at = saved.number("tuned_at", 0)
        if saved.has("returns"):
            self.returns = saved.count("returns")
        else:  # format 1
            self.as_saved = self.iterations
        self.sampler.size = saved.number("size", 0, 2**31)
        keep = Keep(self.sampler.warmup_kept if self.warming else most_kept, 1, 1)
        self.sampler.restore(saved.part("sampler"), keep)
        self.sampler.record.restore(saved.part("record"))
        saved.require(self.iterations >= self.sampler.record.iterations, "iterations")
        self.work_cap += 0.0 if self.warming else self.sampler.work()
        self.recording = True
