"""The collapsed sampler of a regression, and how warm-up tunes it."""

import numpy as np

from ...base.mechanisms import uses
from ...compiler import Indices, Vector, zeros
from ...kernels.collapsed.chain import advance_collapsed
from ...kernels.collapsed.tally import CORE_SUMS, OUTSIDE, Tally
from ...problem.problem import Problem
from ...runtime.watch import expect
from ..checkpoint import Saved, State
from ..options import Settings
from ..record import Keep, make_room
from ..sampler import Estimate
from . import tuning
from .chains import (
    model_of,
    new_chain,
    position_state,
    restore_position,
    restore_tally,
    set_model,
    tally_state,
    widen,
)
from .control_variates import Moments, blend_block_estimates, core_sums
from .core import WorkingSetSampler
from .focus import Effort, FocusPlan


class CollapsedSampler(WorkingSetSampler):
    """The working set's moves, with β and σ² integrated out, and a focus where they are slow."""

    warmup_kept = tuning.WARMUP_KEPT

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self._focus, self._earlier_work = (
            FocusPlan(problem.at_g(problem.design.observations)),
            np.zeros(2),
        )
        self._swap_rate = 1.0 if self._wide else tuning.FIRST_SWAP_RATE
        self._chains = [
            new_chain(problem, settings, chain, wide=self._wide) for chain in range(self.chains)
        ]
        if not settings.resumption:  # a chain's first iteration takes in its members one by one
            forced = len(problem.inclusion.forced)
            expect(4.0 * self.chains * forced**3, "the predictors that are always in")
        core, starts = self._first_core()
        self._set_core(core, [(start, problem.slab.typical_precision(start)) for start in starts])

    def _set_core(self, core: Indices, models: list[tuple[Indices, Vector]]) -> None:
        self._plan_core(core, self.problem.base)
        for chain, model in zip(self._chains, models, strict=True):
            set_model(chain, self.problem, self._plan, *model)

    def _move_core(self, core: Indices) -> None:
        self._set_core(core, [model_of(chain) for chain in self._chains])

    def _claims(self) -> tuple[Vector, Indices]:
        return np.where(
            self._focus.variance > tuning.KEPT_VARIANCE, tuning.CORE_PIP, 0.0
        ), self._focus.predictors

    def restart(self, keep: Keep) -> None:
        """Give the chains a new record."""
        self._new_sums(keep)

    def _new_sums(self, keep: Keep) -> None:
        first = self._plan.core_width
        count, predictors = len(self._plan.core), self.problem.predictors
        batched: dict[str, slice | Indices] = {
            name: slice(part * first, part * first + count) for part, name in enumerate(CORE_SUMS)
        }
        if self._plan.invited:
            batched["outside_chance"] = slice(OUTSIDE * first, OUTSIDE * first + predictors)
        self.record = self.new_record(keep, batched)
        controlled = min(first, tuning.CONTROLLED)
        self._together = zeros((self.chains, controlled, controlled))
        self._exchange = zeros((self.chains, controlled + 1, controlled + 8))
        self._flip_variance, unfocused = (
            zeros((self.chains, first)),
            self._focus.unfocused(self._plan),
        )
        for chain, trace, together, exchange, flips in zip(
            self._chains,
            self.record.traces,
            self._together,
            self._exchange,
            self._flip_variance,
            strict=True,
        ):
            chain.trace = trace
            chain.swap_rate = self._swap_rate * uses("swaps")
            chain.cycle = self._cycle
            chain.tally = Tally(
                together=together,
                exchange=exchange,
                flip_variance=flips,
                unfocused=unfocused,
            )

    def advance(self, chain: int, iterations: int) -> None:
        """Run one chain, and make room if it stops short."""
        state = self._chains[chain]
        if advance_collapsed(state, iterations) < iterations:
            make_room(state.trace, state.needed_width)
            if state.needed_width > len(state.candidates.column):
                widen(state, self.problem, self._plan)
                self._focus.give([state], self._plan)

    def checkpoint(self) -> State:
        """Return the tuning and each chain's state."""
        chains = [
            self.parameter_state(chain.state)
            | position_state(chain, self.problem)
            | tally_state(chain, len(self._plan.core))
            for chain in self._chains
        ]
        return self._tuning_state() | {
            "swap_rate": self._swap_rate,
            "reference": self.problem.likelihood.reference or None,
            "earlier_work": self._earlier_work,
            "focus": self._focus.checkpoint(),
            "chains": chains,
        }

    def restore(self, saved: Saved, keep: Keep) -> None:
        """Take up a checkpoint."""
        problem, parts = self.problem, saved.parts("chains", self.chains)
        self._restore_tuning(saved)
        self._earlier_work = saved.array("earlier_work", 2)
        self._swap_rate = saved.positive("swap_rate", 1)
        if saved.has("focus"):
            self._focus.restore(saved.part("focus"), self._plan)
        self._new_sums(Keep(2, tuning.PLAIN_CYCLE, 1))  # for iterations that are already counted
        aheads = []
        for chain, own in zip(self._chains, parts, strict=True):
            self.restore_parameters(chain.state, own)
            aheads.append(restore_position(chain, problem, self._plan, own))
        self._give_moves()
        for index, (chain, ahead) in enumerate(zip(self._chains, aheads, strict=True)):
            while chain.trace.iterations < ahead:
                self.advance(index, ahead - chain.trace.iterations)
        self.restart(keep)
        for chain, own in zip(self._chains, parts, strict=True):
            restore_tally(chain, len(self._plan.core), own)

    def work(self) -> float:
        """Count the work done so far."""
        product = 30 + self.problem.design.shape[0] / 4
        return sum(
            chain.scan_work
            + chain.swap_work
            + chain.blocks_work
            + product * chain.neighbourhood.products
            + 4 * chain.neighbourhood.lookups
            for chain in self._chains
        )

    def estimate(self, *, warming: bool = False) -> Estimate:
        """Combine the tallies into PIPs."""
        record = self.record
        core = self._plan.core
        predictors = self.problem.predictors
        first = self._plan.core_width
        pip, error = np.zeros((2, predictors))
        used, copies = record.batches[:, : record.traces[0].batch + 1], self.copies.columns
        of_copies = np.zeros((*used.shape[:2], len(copies)))
        if self._plan.invited:  # they are tallied once in each cycle
            factor = record.iterations / -(-record.iterations // self._cycle)
            pip, error = (
                factor * values[OUTSIDE * first : OUTSIDE * first + predictors]
                for values in record.mean_and_error(record.batches)
            )
            of_copies = factor * used[..., OUTSIDE * first + copies]
        if first:
            controlled = not warming and self.chains > 1 and record.iterations >= tuning.CONTROLLED
            controlled &= uses("control variates")
            halves = [self._moments(slice(half, None, 2)) for half in range(2 * controlled)]
            sums = core_sums(used, first, halves)
            if not warming and uses("block estimates"):
                blend_block_estimates(sums, record)
            pip[core], error[core] = (values[: len(core)] for values in record.mean_and_error(sums))
            positions = self._plan.position[copies]
            of_copies[..., positions >= 0] = sums[..., positions[positions >= 0]]
        return self.pooled_estimate(pip, error, of_copies, self._doubt())

    def _moments(self, chains: slice = slice(None)) -> Moments:
        pooled = (
            tallies[chains].sum(axis=0)
            for tallies in (self._together, self._exchange, self._flip_variance)
        )
        moments = Moments(*pooled, count=self.record.iterations * len(self._chains[chains]))
        if (jumping := np.append(self.search.predictors()[1], self._focus.predictors)).size:
            moments.set_apart(self._plan.position[jumping])
        return moments

    def adapt(self, estimate: Estimate, expected: float) -> bool:
        """Choose the rate of swaps, the core and the blocks."""
        if len(self._plan.free) < 2:
            return False
        record = estimate.record
        work = np.sum([(chain.scan_work, chain.swap_work) for chain in self._chains], axis=0)
        (scans, swaps), self._earlier_work = (work - self._earlier_work) / record.iterations, work
        self._worthwhile_iterations = int(
            self._least_work / (scans + swaps + self.chains * self._focus.work)
        )
        if self._wide:  # no stage is long enough to show the rare states that its swaps reach
            free_size = estimate.pip[self.problem.inclusion.free].sum() + 1e-9
            self._swap_rate = float(np.clip(tuning.WIDE_SWAPS / free_size, *tuning.WIDE_SWAP_RATES))
        elif uses("swap tuning"):
            self._tune_swaps(estimate, scans, swaps / self._swap_rate)
        effort = Effort((scans + swaps) / self.chains, expected)
        unfocused = not self._focus.predictors.size
        self._focus.tune(self._chains, self._plan, estimate, effort)
        self.search_modes(estimate, (scans + swaps) * record.iterations)
        self._tune_working_set(estimate, scans + swaps)
        share = tuning.LATENT_BLOCK_SHARE if self.problem.likelihood.latent else tuning.BLOCK_SHARE
        if uses("blocks"):
            self._tune_blocks(estimate, share * effort.iteration_work)
        self._give_moves()
        for chain in self._chains:  # a resumed run could not repeat iterations from before this
            chain.phase = chain.rebuilt.iterations_since = 0
        # A new focus's library has only the models that slow chains have drawn.
        return unfocused and self._focus.predictors.size > 0

    def models(self) -> list[Indices]:
        """List each chain's predictors."""
        return [model_of(chain)[0] for chain in self._chains]

    def shared_precision(self) -> float:
        """Return the chains' mean of the slab's shared factor."""
        return float(np.mean([chain.state.precision for chain in self._chains]))

    def move_chain(self, chain: int, model: Indices) -> None:
        """Put a chain in another model."""
        state, problem = self._chains[chain], self.problem
        precision = self.search.landscape.precision[model]
        if problem.likelihood.reference:  # the old model's background would draw it back
            state.state = problem.new_parameters()
            # What is taken from y says as much of σ² as S does, so it must suit this model too.
            matrix = problem.design.gram.among(model)[:, : len(model)] + np.diag(precision + 1e-9)
            explained = problem.cross[model] @ np.linalg.solve(matrix, problem.cross[model])
            state.state.noise.squares = max(1 - explained, 1e-12)
        set_model(state, problem, self._plan, model, precision)

    def _give_moves(self) -> None:
        self._focus.give(self._chains, self._plan)
        for chain, jumper in zip(self._chains, self._jumpers(), strict=True):
            chain.blocks, chain.jumper = self._blocks, jumper

    def _tune_swaps(self, estimate: Estimate, scan_work: float, swap_work: float) -> None:
        """Take the rate of swaps with the least predicted variance × work."""
        copies = self.copies
        # The draws need swaps to spread over copies, though the PIPs do not.
        least = tuning.LEAST_SWAP_RATE_OF_COPIES * (copies.columns.size > 0)
        rates = tuning.SWAP_RATES[least <= tuning.SWAP_RATES]
        sets = np.arange(len(self._plan.position))
        sets[copies.columns] = len(sets) + copies.sets
        *predicted, present = self._moments().predicted_variance(
            np.append(rates / self._swap_rate, 1.0), sets[self._plan.core]
        )
        # Error beyond the prediction comes from barriers, which more swaps would not cross.
        count = estimate.record.iterations * self.chains
        variances = np.array(predicted) + max(
            estimate.pip_mcse @ estimate.pip_mcse * count**2 - tuning.USUAL_EXCESS * present, 0.0
        )
        self._swap_rate = float(rates[np.argmin(variances * (scan_work + rates * swap_work))])

    @property
    def least_iterations(self) -> int:
        """Iterations in each chain before a run to `tol` may stop."""
        return max(super().least_iterations, self._focus.least_iterations(self.chains))

    @property
    def gains_from_warmup(self) -> bool:
        """Whether there is a core to choose, or a library to fill."""
        return self._wide or bool(self._focus.predictors.size)
