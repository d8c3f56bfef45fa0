"""The one driver: warm up, sample until the answer is accurate enough, and say if it is not."""

import copy
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from ..base.errors import ConvergenceWarning, InputError, Interrupted, warn
from ..compiler import Indices, Matrix
from ..runtime.memory import keep_freed_memory, refusing_exhaustion
from ..runtime.progress import Progress
from ..runtime.threads import single_threaded_blas
from ..runtime.watch import OutOfTime
from ..runtime.workers import team
from ..search.tuning import MOST_RETURNS
from . import deadline
from .budget import Budget
from .checkpoint import Saved, State
from .chunks import ChunkRunner
from .intervals import steadiness
from .options import Settings
from .record import Keep
from .sampler import Estimate, Sampler
from .verdict import fault_of

Result = TypeVar("Result")

_STRIDE = 0.7  # the power of the predicted growth by which a run grows from check to check
_SETTLED_R_HAT = 1.3  # above this, chains are still on their way from their starts
_LESS = "Use fewer chains, draws or predictors."
_SPARE_DRAWS = 2  # times those that intervals would need if they were independent
_MOST_UNSETTLED_STAGES = 6  # chains that have not met by then need a longer run, not more tuning
# After Ctrl-C, the seconds by which the last checks must end, and the result be built or put off.
_CHECKING_SECONDS, _BUILDING_SECONDS = 0.5, 0.8
_UNCHECKED = "it had no time for its last search and checks"


@dataclass(frozen=True)
class Outcome:
    """How a run ended."""

    estimate: Estimate
    method: str
    iterations: int
    trouble: str | None  # why the run is not to be trusted, and what to do
    checkpoint: State | None = None  # to resume from
    draw_inclusion: Callable[[Indices], Matrix] | None = None  # π given sizes, if left for later


@contextmanager
def fitting(threads: int = 1) -> Iterator[None]:
    """Surround a whole fit, set-up included."""
    keep_freed_memory()
    try:
        with refusing_exhaustion("The fit", _LESS), single_threaded_blas(), team(threads):
            yield
    except Interrupted:
        raise
    except KeyboardInterrupt:
        raise Interrupted from None


def sample(sampler: Sampler, settings: Settings, build: Callable[[Outcome], Result]) -> Result:
    """Run the sampler as the settings say, and build the result."""
    run = _Run(sampler, settings)
    try:
        outcome = run.ended = run.to_end()
        result = deadline.unhurried(settings, partial(build, outcome))
    except KeyboardInterrupt:
        raise _interruption(run, build) from None
    finally:
        run.close()
    if outcome.trouble:
        warn(outcome.trouble, ConvergenceWarning)
    return result


def _interruption(run: "_Run", build: Callable[[Outcome], Result]) -> Interrupted:
    """Gather the draws so far, in the little time that Ctrl-C allows."""
    now = time.perf_counter()
    run.hurried_until = now + _CHECKING_SECONDS
    outcome = run.ended or run.so_far("It was interrupted.")
    if outcome is None:
        return Interrupted()

    def built() -> Result:
        with single_threaded_blas():
            return build(outcome)

    try:
        left = lambda: now + _BUILDING_SECONDS - time.perf_counter()  # noqa: E731
        return Interrupted(deadline.within(run.settings, left, built))
    except OutOfTime:
        return Interrupted(_build=built)


class _Run:
    def __init__(self, sampler: Sampler, settings: Settings) -> None:
        self.sampler, self.settings = sampler, settings
        self.budget = Budget(sampler, settings)
        self.chunks, self.progress = ChunkRunner(settings), Progress(settings.progress)
        self.iterations = 0  # of each chain, in all stages
        self.expected = 0.0  # what that will come to, for the progress bar
        self.recording = False  # whether the sampler's record belongs to a stage under way
        self.warming = True
        self.stages, self.stage_length = 0, sampler.first_stage  # of warm-up
        self.latest: Estimate | None = None
        self.before: Estimate | None = None  # the last one of an earlier stage
        self.ended: Outcome | None = None
        self.torn = False  # whether tuning was abandoned, which may still be changing the sampler
        self.hurried_until = math.inf  # by Ctrl-C
        self.chunks.seconds_left = self._time_for_chunk
        self.returns = 0  # to warm-up, for a mode that the audit found
        self.as_saved = -1  # iterations at which a run saved with no audit keeps its estimates
        # The checkpoint to resume from, and to fall back on if the run stops between stages.
        self.earlier = settings.resumption.checkpoint if settings.resumption else None

    def to_end(self) -> Outcome:
        try:
            if self.settings.draws is None:
                return self._run_to_tolerance()
            return self._run_fixed_length(self.settings.draws)
        except OutOfTime as late:
            outcome = self.so_far(f"It stopped at max_seconds={self.settings.max_seconds:g}.")
            if outcome is None:
                raise deadline.cannot_start(self.settings, late) from None
            return outcome

    def so_far(self, reason: str) -> Outcome | None:
        """End early, with the stage under way unless it is much shorter than the one before."""
        if not self.chunks.in_step:  # so the stage under way is lost
            self.latest, self.recording, self.torn = self.before, False, True
        estimate, last = self.latest, False
        if self.recording:
            recorded = self.sampler.record.iterations
            if recorded > (estimate.record.iterations // 2 if estimate else 0):
                estimate = self.sampler.estimate()
                last = not self.warming and fault_of(estimate, self.settings.tol) is None
        if estimate is None:
            return None
        if last:
            try:
                return self._outcome(self._audit(self._scrutinise(estimate)), reason)
            except OutOfTime:
                estimate = replace(estimate, doubt=_UNCHECKED)
        if not self.torn:
            with suppress(OutOfTime):
                complete = partial(self.sampler.complete, estimate)
                return self._outcome(self._optional(deadline.CHECKS, complete), reason)
        if not estimate.pip.all() and self.sampler.forced is not None:
            reason += " A PIP of 0 may mean only that the chains never came to that predictor."
        return self._outcome(replace(estimate, doubt=estimate.doubt or self._cut_short()), reason)

    def _cut_short(self) -> str:
        return "it ended during warm-up" if self.warming or self.torn else _UNCHECKED

    def _optional(self, share: float, task: Callable[[], Result]) -> Result:
        def left() -> float:
            hurry = self.hurried_until - time.perf_counter()
            return min(deadline.time_left(self.settings, share), hurry)

        return deadline.within(self.settings, left, task)

    def _time_for_sampling(self) -> float:
        """Let a first stage use some grace, or a long set-up would leave it one iteration."""
        if (
            self.settings.watched
            and self.warming
            and not self.stages
            and not self.settings.kept_back
        ):
            return deadline.time_left(self.settings, deadline.FIRST_STAGE)
        return self.settings.seconds_left()

    def _time_for_chunk(self) -> float:
        if self.before is None:  # there is nothing to fall back on
            return deadline.time_to_start(self.settings)
        return deadline.time_left(self.settings, deadline.CHECKS)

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
            self._warm_up(self.budget.nominal, draws * self.settings.thin)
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
        self._warm_up(self.budget.needed)
        length = self.sampler.least_iterations
        if self.latest is not None:
            # Warm-up errors are too large, so start well short of what they suggest.
            needed = self.budget.needed(self.latest)
            guess = min(needed, self.budget.affordable(self.iterations)) / 2
            length = int(max(length, min(guess, 12 * self.latest.record.iterations)))
        self._begin(Keep(self.sampler.most_kept, self.settings.thin, length))
        return length

    def _run_to_tolerance(self) -> Outcome:
        length = self._first_length()
        warmup = self.iterations - self.sampler.record.iterations
        while True:
            self._keep_enough(length)
            estimate = self._extend(length)
            needed = self.budget.needed(estimate)
            affordable = self.budget.affordable(self.iterations)
            hopeless = needed > 20 * affordable and length > affordable / 8
            capped = length >= 0.95 * affordable or hopeless
            if capped or fault_of(estimate, self.settings.tol) is None:
                estimate = self._audit(estimate)
                if estimate.missed is not None and not capped:
                    if self.returns >= MOST_RETURNS:
                        return self._outcome(estimate, "Going back to warm-up did not cure that.")
                    length = self._retune(estimate, self.budget.tuned_for)
                    warmup = self.iterations - self.sampler.record.iterations
                    continue
                if capped or fault_of(estimate, self.settings.tol) is None:
                    return self._outcome(
                        estimate, "It stopped at the cap on a run to tol; draws= has no cap."
                    )
            if self.budget.worth_retuning(estimate, self.iterations):
                length = self._retune(estimate, min(needed, self.budget.foreseen(self.iterations)))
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
            expected = min(run_length(estimate), self.budget.foreseen(self.iterations))
            overhauled = self._adapt(estimate, expected)
            if not self.stages:  # the first tuning has done the rest of the set-up
                self.budget.end_set_up()
            self.stages, self.stage_length = self.stages + 1, 2 * length
            unsettled = self.sampler.unsettled or overhauled or estimate.r_hat > _SETTLED_R_HAT
            unsettled &= self.stages < _MOST_UNSETTLED_STAGES
            if warmup is None and self.budget.tuned_enough(length) and not unsettled:
                break
        self.warming = False

    def _audit(self, estimate: Estimate) -> Estimate:
        """Check an estimate that may be the run's last against a fresh search."""
        if self.iterations != self.as_saved:
            estimate = self._optional(deadline.AUDIT, partial(self.sampler.complete, estimate))
        self.latest = self._optional(deadline.AUDIT, partial(self.sampler.audit, estimate))
        return self.latest

    def _retune(self, estimate: Estimate, expected: float) -> int:
        """Count the run so far as warm-up, and return the length to check the next at."""
        self.earlier, length = copy.deepcopy(self._checkpoint()), estimate.record.iterations
        overhauled = self._adapt(estimate, expected)
        self.returns += estimate.missed is not None
        if estimate.missed is not None or overhauled:
            self.warming, self.stages = True, 0
            self.stage_length = max(self.sampler.first_stage, self.stage_length // 4)
            return self._warm_up_for_tolerance()
        length = max(length, self.sampler.least_iterations)
        self._begin(Keep(self.sampler.most_kept, self.settings.thin, length))
        return length

    def _adapt(self, estimate: Estimate, expected: float) -> bool:
        self.recording = False
        self.budget.tuned_for, self.budget.tuned_at = expected, estimate.variance
        self.before, self.torn = estimate, self.settings.watched
        overhauled = self._optional(
            deadline.TUNING, partial(self.sampler.adapt, estimate, expected)
        )
        self.torn = False
        self.chunks.forget_pace()
        return bool(overhauled)

    def _begin(self, keep: Keep) -> None:
        self.sampler.restart(keep)
        self.recording = True

    def _advance(self, length: int) -> None:
        """Run the stage under way to this length."""
        record = self.sampler.record
        earlier = self.iterations - record.iterations
        while record.iterations < length:
            if (self.latest or record.iterations) and self._time_for_sampling() <= 0:
                raise OutOfTime
            try:
                self.chunks.step(self.sampler, length)
            finally:
                if self.chunks.in_step:
                    self.iterations = earlier + record.iterations
            note = f"largest error {self.latest.largest_error:.2g}" if self.latest else ""
            self.progress.show(
                "warm-up" if self.warming else "sampling", self.iterations, self.expected, note
            )

    def _extend(self, length: int) -> Estimate:
        """Do that, and estimate."""
        self._advance(length)
        estimate = self.sampler.estimate(warming=self.warming)
        if not np.isfinite(estimate.largest_error):
            raise InputError(
                "The sampler overflowed: the data or the priors span too many orders of magnitude. "
                "Look for wild values, and rescale."
            )
        self.latest = estimate if self.warming else self._scrutinise(estimate)
        return self.latest

    def _scrutinise(self, estimate: Estimate) -> Estimate:
        """Apply the sampler's slower checks, and in a run to `tol` that passes, judge intervals."""
        return self._optional(deadline.AUDIT, partial(self._scrutinised, estimate))

    def _scrutinised(self, estimate: Estimate) -> Estimate:
        estimate, tol = self.sampler.scrutinise(estimate), self.settings.tol
        forced, fixed = self.sampler.forced, self.settings.draws is not None
        if forced is None or fixed or fault_of(estimate, tol):
            return estimate
        return replace(estimate, intervals=steadiness(estimate.record, forced, tol))

    def _keep_enough(self, length: int) -> None:
        """Run to where half the draws would last be dropped, and keep any that intervals need."""
        record, forced = self.sampler.record, self.sampler.forced
        full = record.traces[0].thin * len(record.traces[0].scalars)
        if forced is not None and length > full:
            self._advance(full * 2 ** (((length - 1) // full).bit_length() - 1))
            shortfall = steadiness(record, forced, self.settings.tol).shortfall_of_draws
            record.keep_up_to(2 * int(_SPARE_DRAWS * shortfall * record.traces[0].kept))

    def _outcome(self, estimate: Estimate, reason: str) -> Outcome:
        fault = fault_of(estimate, self.settings.tol)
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
            "tuned_for": float(self.budget.tuned_for),
            "tuned_at": float(min(self.budget.tuned_at, 1e300)),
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
        self.budget.tuned_for = saved.number("tuned_for", 0)
        if saved.has("tuned_at"):
            self.budget.tuned_at = saved.number("tuned_at", 0)
        if saved.has("returns"):
            self.returns = saved.count("returns")
        else:  # format 1
            self.as_saved = self.iterations
        self.sampler.size = saved.number("size", 0, 2**31)
        keep = Keep(self.sampler.warmup_kept if self.warming else most_kept, 1, 1)
        deadline.set_up(self.settings, partial(self.sampler.restore, saved.part("sampler"), keep))
        self.sampler.record.restore(saved.part("record"))
        saved.require(self.iterations >= self.sampler.record.iterations, "iterations")
        self.budget.work_cap += 0.0 if self.warming else self.sampler.work()
        self.recording = True
