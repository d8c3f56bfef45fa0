"""The collapsed sampler of a regression, and how warm-up tunes it."""

import numpy as np

from ...compiler import Indices, Vector, zeros
from ...data.problem import Problem
from ...kernels.collapsed.chain import advance_collapsed
from ...kernels.collapsed.tally import CORE_SUMS, OUTSIDE, Tally
from ...runtime.memory import require_memory
from ..checkpoint import Saved, State
from ..options import DEFAULT_TOL, Settings
from ..record import Keep, make_room
from ..regression import RegressionSampler
from ..sampler import Estimate
from . import tuning
from .blocks import block_state, build_blocks, restore_blocks
from .chains import (
    NO_BLOCKS,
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
from .focus import Effort, FocusPlan
from .groups import Groups
from .working_set import WorkingSetPlan, choose_core


class CollapsedSampler(RegressionSampler):
    """Scan, swap and block moves on a working set of predictors."""

    method = "collapsed"
    tunes = True
    first_stage = tuning.FIRST_STAGE
    warmup_kept = tuning.WARMUP_KEPT

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        inclusion = problem.inclusion
        prior_size = 0 if inclusion.beta else float(inclusion.chances().sum())
        self._wide = len(inclusion.free) > max(tuning.ALL_IN_CORE, 2.5 * prior_size)
        count = max(tuning.LEAST_CORE, int(2 * prior_size)) if self._wide else len(inclusion.free)
        held = count + len(inclusion.forced)
        require_memory(
            8 * held**2 + 24 * self.chains * held * (prior_size + len(inclusion.forced)),
            f"A prior that expects {prior_size + len(inclusion.forced):,.0f} predictors in the "
            "model",
            "Use a sparser inclusion prior.",
        )
        self._rough_pip = np.zeros(problem.predictors)  # from the stages so far
        self._groups, self._focus = Groups(problem), FocusPlan(problem)
        self._unsettled = False
        set_up = problem.predictors**2 * (tuning.PAIR_WORK + problem.design.shape[0] / 64)
        self._least_work = (
            float(np.clip(set_up, *tuning.LEAST_WORK)) * min(1.0, DEFAULT_TOL / settings.tol) ** 2
        )
        self._worthwhile_iterations = 0
        self._swap_rate = 1.0 if self._wide else tuning.FIRST_SWAP_RATE
        self._cycle = tuning.FIRST_CYCLE if self._wide else tuning.PLAIN_CYCLE
        self._earlier_work = np.zeros(2)
        self._chains = [
            new_chain(problem, settings, chain, wide=self._wide) for chain in range(self.chains)
        ]
        marginal = (
            np.square(problem.cross[: problem.predictors]) * problem.dof / 2 + inclusion.log_odds
        )
        core = choose_core(inclusion, marginal, count)
        starts = self.starting_models(core[: len(core) - len(inclusion.forced)])
        self._set_core(core, [(start, problem.slab.typical_precision(start)) for start in starts])
        if self._wide:
            self.first_stage = tuning.FIRST_WIDE_STAGE

    def _set_core(self, core: Indices, models: list[tuple[Indices, Vector]]) -> None:
        problem = self.problem
        self._plan = WorkingSetPlan(
            problem.design.gram, problem.inclusion, problem.base, core, self._rough_pip
        )
        for chain, model in zip(self._chains, models, strict=True):
            set_model(chain, problem, self._plan, *model)
        rounds = tuning.LEAST_INVITATIONS / (self._plan.least_rate * self.chains)
        self._least_trusted = int(rounds * self._cycle) if self._plan.invited else 0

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
            chain.trace, chain.swap_rate, chain.cycle = trace, self._swap_rate, self._cycle
            chain.tally = Tally(
                together=together, exchange=exchange, flip_variance=flips, unfocused=unfocused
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
            position_state(chain, self.problem)
            | self.parameter_state(chain.state)
            | tally_state(chain, len(self._plan.core))
            for chain in self._chains
        ]
        return {
            "core": self._plan.core,
            "rough_pip": self._rough_pip,
            "swap_rate": self._swap_rate,
            "cycle": self._cycle,
            "unsettled": self._unsettled,
            "earlier_work": self._earlier_work,
            "blocks": block_state(self._chains[0].blocks, self._plan),
            "local_search": self._groups.checkpoint(),
            "focus": self._focus.checkpoint(),
            "search": self.search.checkpoint(),
            "chains": chains,
        }

    def restore(self, saved: Saved, keep: Keep) -> None:
        """Take up a checkpoint."""
        problem, parts = self.problem, saved.parts("chains", self.chains)
        self._restore_tuning(saved)
        self.search.restore(saved)
        self._give_jumps()
        if saved.has("focus"):
            self._focus.restore(saved.part("focus"), self._plan)
        blocks = (
            restore_blocks(saved.part("blocks"), self._plan) if saved.has("blocks") else NO_BLOCKS
        )
        self._new_sums(Keep(2, tuning.PLAIN_CYCLE, 1))  # for iterations that are already counted
        for index, (chain, own) in enumerate(zip(self._chains, parts, strict=True)):
            self.restore_parameters(chain.state, own)
            chain.blocks = blocks
            ahead = restore_position(chain, problem, self._plan, own)
            self._focus.give([chain], self._plan)
            while chain.trace.iterations < ahead:
                self.advance(index, ahead - chain.trace.iterations)
        self.restart(keep)
        for chain, own in zip(self._chains, parts, strict=True):
            restore_tally(chain, len(self._plan.core), own)

    def _restore_tuning(self, saved: Saved) -> None:
        inclusion = self.problem.inclusion
        self._rough_pip = saved.array("rough_pip", self.problem.predictors, least=0, most=10)
        self._earlier_work, self._unsettled = (
            saved.array("earlier_work", 2),
            saved.flag("unsettled"),
        )
        self._swap_rate = saved.positive("swap_rate", 1)
        self._cycle = saved.count("cycle", 2, tuning.PLAIN_CYCLE)
        self._groups.restore(saved.part("local_search"))
        core = saved.predictors("core", inclusion, model=True)
        free = len(core) - len(inclusion.forced)
        saved.require(np.array_equal(core[free:], inclusion.forced), "core")
        saved.require(self._wide or free == len(inclusion.free), "core")
        self._set_core(core, [(inclusion.forced, np.ones(len(inclusion.forced)))] * self.chains)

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
        if self._plan.invited:  # they are tallied once in each cycle
            factor = record.iterations / -(-record.iterations // self._cycle)
            pip, error = (
                factor * values[OUTSIDE * first : OUTSIDE * first + predictors]
                for values in record.mean_and_error(record.batches)
            )
        if first:
            controlled = not warming and self.chains > 1 and record.iterations >= tuning.CONTROLLED
            halves = [self._moments(slice(half, None, 2)) for half in range(2 * controlled)]
            sums = core_sums(record.batches[:, : record.traces[0].batch + 1], first, halves)
            if not warming:
                blend_block_estimates(sums, record)
            pip[core], error[core] = (values[: len(core)] for values in record.mean_and_error(sums))
        np.clip(pip, 0.0, 1.0, out=pip)
        self.problem.inclusion.fix_forced(pip, error)
        doubt = None
        if record.iterations < self._least_trusted:
            doubt = (
                f"it takes {self._least_trusted:,} iterations in each chain to see all "
                f"{predictors:,} predictors often enough"
            )
        return Estimate(record, pip, error, self.r_hat(), doubt)

    def _moments(self, chains: slice = slice(None)) -> Moments:
        pooled = (
            tallies[chains].sum(axis=0)
            for tallies in (self._together, self._exchange, self._flip_variance)
        )
        moments = Moments(*pooled, count=self.record.iterations * len(self._chains[chains]))
        if (jumping := np.append(self.search.predictors()[1], self._focus.predictors)).size:
            moments.set_apart(self._plan.position[jumping])
        return moments

    def adapt(self, estimate: Estimate, expected: float) -> None:
        """Choose the rate of swaps, the core and the blocks."""
        if len(self._plan.free) < 2:
            return
        record = estimate.record
        work = np.sum([(chain.scan_work, chain.swap_work) for chain in self._chains], axis=0)
        (scans, swaps), self._earlier_work = (work - self._earlier_work) / record.iterations, work
        self._worthwhile_iterations = int(
            self._least_work / (scans + swaps + self.chains * self._focus.work)
        )
        self._tune_swaps(scans, swaps / self._swap_rate)
        self._rough_pip = (
            tuning.PIP_MEMORY * self._rough_pip + (1 - tuning.PIP_MEMORY) * estimate.pip
        )
        effort = Effort((scans + swaps) / self.chains, expected)
        self._focus.tune(self._chains, self._plan, estimate, effort)
        self.search_modes(estimate, (scans + swaps) * record.iterations)
        if self.search.moved and self._wide:  # the local search needs the new members in the core
            self._choose_core(estimate.pip)
        self._groups.note_slow(self._plan.free, record)
        if self._unsettled or self._groups.worthwhile((scans + swaps) * record.iterations):
            found = self._groups.search(
                self.models(),
                self._plan,
                self._rough_pip,
                (scans + swaps) * expected,
            )
            self._rough_pip = np.maximum(self._rough_pip, found)
        if self._wide:
            self._choose_core(estimate.pip)
        self.search.tune_rate((scans + swaps) / self.chains)
        self._give_jumps()
        block_share = (
            tuning.LATENT_BLOCK_SHARE if self.problem.likelihood.latent else tuning.BLOCK_SHARE
        )
        need = np.clip(self._focus.lag / tuning.BLOCK_LAG, tuning.LEAST_BLOCK_NEED, 1)
        block_work = need * block_share * (scans + swaps) / self.chains
        blocks = build_blocks(
            self._groups,
            self._plan,
            self._rough_pip,
            self._excess_variance(estimate),
            block_work,
            self.size,
        )
        self._focus.give(self._chains, self._plan)
        for chain in self._chains:
            chain.blocks = blocks
            # A resumed run could not repeat iterations from before this tuning.
            chain.phase = chain.rebuilt.iterations_since = 0

    def models(self) -> list[Indices]:
        """List each chain's predictors."""
        return [model_of(chain)[0] for chain in self._chains]

    def shared_precision(self) -> float:
        """Return the chains' mean of the slab's shared factor."""
        return float(np.mean([chain.state.precision for chain in self._chains]))

    def move_chain(self, chain: int, model: Indices) -> None:
        """Put a chain in another model."""
        state = self._chains[chain]
        set_model(state, self.problem, self._plan, model, self.search.landscape.precision[model])
        self.move_latent(state.state, model)

    def _give_jumps(self) -> None:
        jumpers = self.search.jumpers(self.chains, self._plan.position >= 0)
        for chain, jumper in zip(self._chains, jumpers, strict=True):
            chain.jumper = jumper

    def _excess_variance(self, estimate: Estimate) -> Vector:
        """Share out the squared error among the predictors that do worse than independent draws."""
        variance = np.square(estimate.pip_mcse)
        independent = estimate.pip * (1 - estimate.pip) / (estimate.record.iterations * self.chains)
        return np.asarray(np.maximum(variance - independent, 0.0) / (variance.sum() + 1e-300))

    def _tune_swaps(self, scan_work: float, swap_work: float) -> None:
        """Take the rate of swaps with the least predicted variance × work."""
        rates = tuning.SWAP_RATES[tuning.LEAST_WIDE_SWAP_RATE * self._wide <= tuning.SWAP_RATES]
        variances = self._moments().predicted_variance(rates / self._swap_rate)
        self._swap_rate = float(
            rates[np.argmin(variances * (scan_work * (1 + self._wide) + rates * swap_work))]
        )

    def _choose_core(self, pip: Vector) -> None:
        inclusion, rough_pip = self.problem.inclusion, self._groups.with_leads(self._rough_pip)
        self._unsettled = bool((rough_pip[self._plan.position < 0] > tuning.UNSETTLING_PIP).any())
        self._unsettled |= self._groups.unfinished
        for chosen, least in zip(self.search.predictors(), tuning.MODE_PIPS, strict=True):
            rough_pip[chosen] = np.maximum(rough_pip[chosen], least)
        rough_pip += tuning.CORE_PIP * (self._focus.variance > tuning.KEPT_VARIANCE)
        count = int(np.count_nonzero(rough_pip[inclusion.free] > tuning.CORE_PIP))
        # Early stages overrate many predictors, so the core grows by steps.
        count = min(
            count,
            max(tuning.MOST_CORE, int(4 * self.size)),
            2 * len(self._plan.core) + tuning.LEAST_CORE,
        )
        rough_pip[self._focus.predictors] += rough_pip.max() + 1  # the core must have them all
        core = choose_core(
            inclusion, rough_pip, max(count, tuning.LEAST_CORE, len(self._focus.predictors))
        )
        share = 1 - pip[core].sum() / max(pip.sum(), 1e-9)
        self._cycle = next(cycle for least, cycle in tuning.CYCLES if share > least)
        if self.problem.likelihood.latent:
            self._cycle = tuning.LATENT_CYCLE
        self._set_core(core, [model_of(chain) for chain in self._chains])

    @property
    def least_iterations(self) -> int:
        """Iterations in each chain before a run to `tol` may stop."""
        return max(
            super().least_iterations,
            self._least_trusted,
            self._worthwhile_iterations,
            self._focus.least_iterations(self.chains),
        )

    @property
    def unsettled(self) -> bool:
        """Whether the last stage found a better mode, or a likely predictor outside the core."""
        return self._unsettled or super().unsettled

    @property
    def gains_from_warmup(self) -> bool:
        """Whether there is a core to choose, or a library to fill."""
        return self._wide or bool(self._focus.predictors.size)
