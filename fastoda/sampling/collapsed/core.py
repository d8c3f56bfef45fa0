"""What warm-up does for a working set: choose its core, blocks and jumps."""

from abc import abstractmethod

import numpy as np

from ...base.mechanisms import uses
from ...compiler import Indices, Vector
from ...kernels.collapsed.mode_pairs import Jumper
from ...problem.problem import Problem
from ...runtime.memory import require_memory
from ..checkpoint import Saved, State
from ..options import DEFAULT_TOL, Settings
from ..regression import RegressionSampler
from ..sampler import Estimate
from . import tuning
from .blocks import block_state, build_blocks, restore_blocks
from .chains import NO_BLOCKS
from .groups import Groups
from .working_set import WorkingSetPlan, choose_core


class WorkingSetSampler(RegressionSampler):
    """Scan, swap and block moves on a working set of predictors."""

    method = "collapsed"
    tunes = True
    first_stage = tuning.FIRST_STAGE
    _plan: WorkingSetPlan

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        inclusion = problem.inclusion
        prior_size = 0 if inclusion.beta else float(inclusion.chances().sum())
        self._wide = len(inclusion.free) > max(tuning.ALL_IN_CORE, 2.5 * prior_size)
        self._wide &= uses("working set")
        count = max(tuning.LEAST_CORE, int(2 * prior_size)) if self._wide else len(inclusion.free)
        self._first_count, held = count, count + len(inclusion.forced)
        require_memory(
            8 * held**2 + 24 * self.chains * held * (prior_size + len(inclusion.forced)),
            f"A prior that expects {prior_size + len(inclusion.forced):,.0f} predictors in the "
            "model",
            "Use a sparser inclusion prior.",
        )
        self._rough_pip = np.zeros(problem.predictors)  # from the stages so far
        self._groups, self._blocks = Groups(problem), NO_BLOCKS
        self._unsettled = False
        set_up = problem.predictors**2 * (tuning.PAIR_WORK + problem.design.shape[0] / 64)
        self._least_work = float(np.clip(set_up, *tuning.LEAST_WORK))
        self._least_work *= min(1.0, DEFAULT_TOL / settings.tol) ** 2
        self._worthwhile_iterations = 0
        self._cycle = tuning.FIRST_CYCLE if self._wide else tuning.PLAIN_CYCLE
        if self._wide:
            self.first_stage = tuning.FIRST_WIDE_STAGE

    def _first_core(self) -> tuple[Indices, list[Indices]]:
        """Return the predictors most correlated with the response, and a model for each chain."""
        problem = self.problem
        shares = np.square(problem.cross[: problem.predictors]) / (
            problem.response @ problem.response + problem.offset + 1e-300
        )
        promise = shares * problem.dof / 2 + problem.inclusion.log_odds
        core = choose_core(problem.inclusion, promise, self._first_count)
        return core, self.starting_models(core[: len(core) - len(problem.inclusion.forced)])

    def _plan_core(self, core: Indices, base: Vector) -> None:
        self._plan = WorkingSetPlan(self.problem, base, core, self._rough_pip)
        self._least_trusted = 0
        if self._plan.invited:
            rounds = tuning.LEAST_INVITATIONS / (self._plan.for_kernels.rate * self.chains)
            self._least_trusted = int(rounds * self._cycle)

    @abstractmethod
    def _move_core(self, core: Indices) -> None:
        """Plan this core, and put each chain's present model in it."""

    def _doubt(self) -> str | None:
        if self.record.iterations >= self._least_trusted:
            return None
        return (
            f"it takes {self._least_trusted:,} iterations in each chain to see all "
            f"{self.problem.predictors:,} predictors often enough"
        )

    def _tune_working_set(self, estimate: Estimate, work: float) -> None:
        """Scout, and choose the core, after a stage whose iterations took all chains this work."""
        memory = tuning.PIP_MEMORY
        self._rough_pip = memory * self._rough_pip + (1 - memory) * estimate.pip
        self._groups.note_modes(self.search.latest)
        if self.search.moved and self._wide:  # scouting needs the new members in the core
            self._choose_core(estimate.pip)
        due = self._unsettled or self._groups.worth_scouting(work * estimate.record.iterations)
        if due and uses("scouting"):
            linear = self.problem.at_g(1 / self.shared_precision())
            found = self._groups.scout(linear, self.models(), self._plan, self._rough_pip)
            self._rough_pip = np.maximum(self._rough_pip, found)
        if self._wide:
            self._choose_core(estimate.pip)
        self.search.tune_rate(work / self.chains)

    def _tune_blocks(self, estimate: Estimate, budget: float) -> None:
        """Share out the visits by the error of those that do worse than independent draws."""
        variance = np.square(estimate.pip_mcse)
        independent = estimate.pip * (1 - estimate.pip) / (estimate.record.iterations * self.chains)
        excess = np.maximum(variance - independent, 0.0) / (variance.sum() + 1e-300)
        need = np.clip(estimate.lag / tuning.BLOCK_LAG, tuning.LEAST_BLOCK_NEED, 1)
        self._blocks = build_blocks(
            self._groups,
            self._plan,
            self._rough_pip,
            estimate.pip,
            excess,
            need * budget,
            self.size,
        )

    def _jumpers(self) -> list[Jumper]:
        return self.search.jumpers(self.chains, self._plan.position >= 0)

    def _claims(self) -> tuple[Vector | float, Indices]:
        """Return what to add to the rough PIPs in choosing the core, and who must be in it."""
        return 0.0, np.empty(0, np.int64)

    def _choose_core(self, pip: Vector) -> None:
        inclusion, rough_pip = self.problem.inclusion, self._groups.with_leads(self._rough_pip)
        self._unsettled = bool((rough_pip[self._plan.position < 0] > tuning.UNSETTLING_PIP).any())
        for chosen, least in zip(self.search.predictors(), tuning.MODE_PIPS, strict=True):
            rough_pip[chosen] = np.maximum(rough_pip[chosen], least)
        more, required = self._claims()
        rough_pip += more
        count = int(np.count_nonzero(rough_pip[inclusion.free] > tuning.CORE_PIP))
        # Early stages overrate many predictors, so the core grows by steps.
        count = min(
            count,
            max(tuning.MOST_CORE, int(4 * self.size)),
            2 * len(self._plan.core) + tuning.LEAST_CORE,
        )
        rough_pip[required] += rough_pip.max() + 1
        core = choose_core(inclusion, rough_pip, max(count, tuning.LEAST_CORE, len(required)))
        share = 1 - pip[core].sum() / max(pip.sum(), 1e-9)
        self._cycle = next(cycle for least, cycle in tuning.CYCLES if share > least)
        if self.problem.likelihood.latent:
            self._cycle = tuning.LATENT_CYCLE
        self._move_core(core)

    def _tuning_state(self) -> State:
        return {
            "core": self._plan.core,
            "rough_pip": self._rough_pip,
            "cycle": self._cycle,
            "unsettled": self._unsettled,
            "blocks": block_state(self._blocks, self._plan),
            "local_search": self._groups.checkpoint(),
            "search": self.search.checkpoint(),
        }

    def _restore_tuning(self, saved: Saved) -> None:
        """Undo `_tuning_state`. The chains' own models must be set afterwards."""
        inclusion = self.problem.inclusion
        self._rough_pip = saved.array("rough_pip", self.problem.predictors, least=0, most=10)
        self._unsettled, self._cycle = (
            saved.flag("unsettled"),
            saved.count("cycle", 2, tuning.PLAIN_CYCLE),
        )
        self._groups.restore(saved.part("local_search"))
        core = saved.predictors("core", inclusion, model=True)
        free = len(core) - len(inclusion.forced)
        saved.require(np.array_equal(core[free:], inclusion.forced), "core")
        saved.require(self._wide or free == len(inclusion.free), "core")
        self._move_core(core)
        self.search.restore(saved)
        if saved.has("blocks"):
            self._blocks = restore_blocks(saved.part("blocks"), self._plan)

    @property
    def least_iterations(self) -> int:
        """Iterations in each chain before a run to `tol` may stop."""
        return max(super().least_iterations, self._least_trusted, self._worthwhile_iterations)

    @property
    def unsettled(self) -> bool:
        """Whether the last stage found a better mode, or a likely predictor outside the core."""
        return self._unsettled or super().unsettled

    @property
    def gains_from_warmup(self) -> bool:
        """Whether there is a core to choose."""
        return self._wide
