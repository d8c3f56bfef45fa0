"""Choose the focus, its long moves, and how many rounds it gets."""

import math
from typing import NamedTuple

import numpy as np

from ...base.mechanisms import uses
from ...compiler import IndexMatrix, Indices, Matrix, Vector, Vector32, padded, zeros
from ...kernels.collapsed.annealing import anneal
from ...kernels.collapsed.candidates import Candidates, new_candidates
from ...kernels.collapsed.chain import CollapsedChain
from ...kernels.collapsed.focus import Focus
from ...kernels.collapsed.focus_rounds import FocusRounds, run_rounds
from ...kernels.collapsed.library import WORDS
from ...kernels.model.marginal import Marginal
from ...problem.problem import Problem
from ...runtime.workers import in_parallel
from ...storage.packed import pack
from ..checkpoint import Saved, State
from ..record import Record
from ..sampler import Estimate
from . import tuning
from .chains import candidates_for, model_of
from .ladder import NO_RUNGS, Pilot, new_ladder, tune_tempering
from .library import (
    NO_MODELS,
    build_library,
    encode,
    library_state,
    members,
    merged,
    new_library,
    restore_library,
)
from .working_set import WorkingSetPlan


class Effort(NamedTuple):
    """What a run is expected to take."""

    iteration_work: float  # of one chain, without the focus
    iterations: float


class FocusPlan:
    """The predictors that hold most of the error, and the effort that they get."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._squares = float(problem.response @ problem.response + problem.offset)
        self.predictors: Indices = np.empty(0, np.int64)
        self.variance = np.zeros(problem.predictors)  # of each PIP × iterations, at its worst
        self._library, self._rungs = new_library(NO_MODELS, np.empty(0)), NO_RUNGS
        self._rounds, self._least_power, self._excursion_rate = 1, 1.0, 0.0
        self._has_all = len(problem.inclusion.free) <= tuning.WHOLE_FOCUS
        self.work = 0.0  # that it adds to an iteration of one chain

    def least_iterations(self, chains: int) -> int:
        """Return how long tempering needs to find the modes that the library lacks."""
        excursions = chains * self._rounds * self._excursion_rate
        return int(tuning.LEAST_EXCURSIONS / excursions) if excursions else 0

    def give(self, chains: list[CollapsedChain], plan: WorkingSetPlan) -> None:
        """Give each chain its work space, in a working set whose core has all of the focus."""
        for chain in chains if self.predictors.size else ():
            positions, most = plan.position[self.predictors], len(chain.candidates.column)
            chain.rounds = self._new_rounds(positions, plan.for_kernels.block, most)
            chain.run_rounds = run_rounds.bound_to(chain.rounds)

    def unfocused(self, plan: WorkingSetPlan) -> Vector32:
        """Return the `unfocused` of a `Tally`."""
        share = np.ones(plan.core_width, np.float32)
        share[plan.position[self.predictors]] = 0.0
        return share

    def _new_rounds(self, positions: Indices, core: Matrix, most_members: int) -> FocusRounds:
        count, marginal = len(positions), self._problem.marginal
        width = padded(count)
        inner = new_candidates(width, count, Marginal(independent=marginal.independent))
        inner.width, inner.size_log_odds = width, zeros(padded(count + 1))
        places = np.full(len(core), -1)
        places[positions] = np.arange(count)
        block, gram = zeros((2, count, width))
        block[:, :count] = core.take(positions, 0).take(positions, 1)
        focus = Focus(
            positions=positions,
            places=places,
            block=block,
            squares=self._squares,
            swap_rate=tuning.FOCUS_SWAP_RATE,
            inner=inner,
            gram=gram,
            projections=zeros((most_members, width)),
            size_log_odds=zeros(padded(count + 1)),
            half_dof=marginal.half_dof,
            start=np.empty(count, np.int64),
        )
        return FocusRounds(
            focus=focus,
            count=self._rounds,
            library=self._library,
            ladder=new_ladder(self._rungs),
            excursion_rate=self._excursion_rate,
            model=zeros(WORDS, np.int64),
            sums=zeros((3, width)),
        )

    def tune(
        self, chains: list[CollapsedChain], plan: WorkingSetPlan, estimate: Estimate, effort: Effort
    ) -> None:
        """Learn from a stage that ran in this working set."""
        iterations = estimate.record.iterations
        variance = np.square(estimate.pip_mcse) * iterations * len(chains)
        self.variance = np.maximum(tuning.FOCUS_MEMORY * self.variance, variance)
        least_fit = estimate.record.mean_totals()[-2] / self._squares
        if self._problem.likelihood.latent or least_fit < tuning.NEAR_PERFECT_FIT:
            return
        slowness = estimate.lag * self._rounds
        run_work = effort.iterations * (effort.iteration_work + self.work) * len(chains)
        slow = slowness > tuning.SLOW and iterations >= tuning.FOCUS_STAGE and uses("focus")
        if not (self.predictors.size or (slow and run_work > tuning.FOCUS_WORK)):
            return
        earlier, chosen = self.predictors, self._choose(plan, estimate.pip)
        free_size = estimate.pip[self._problem.inclusion.free].sum()
        if not earlier.size and estimate.pip[chosen].sum() < tuning.LEAST_FOCUS_SHARE * free_size:
            return
        self.predictors = chosen
        if slowness > tuning.VERY_SLOW and uses("tempering"):
            self._least_power = tuning.POWERS[self._least_power < 1]
        models = [model_of(chain) for chain in chains]
        block, room = (
            self._problem.design.gram.among(chosen),
            max(len(each) for each, _ in models) + 1,
        )
        pilots = [
            Pilot(
                self._new_rounds(np.arange(len(chosen)), block, room),
                self._pilot_start(*model),
                chain.rng,
            )
            for chain, model in zip(chains, models, strict=True)
        ]
        # The chain with the fewest other members has the fewest that are there by chance.
        leanest = min(models, key=lambda model: len(np.setdiff1d(model[0], chosen)))
        if uses("library"):
            self._list_models(pilots, leanest, estimate.record, earlier, run_work)
        for pilot in pilots:
            pilot.rounds.library = self._library
        self._rungs, self._excursion_rate, round_work = tune_tempering(pilots, self._least_power)
        share = self.variance[self.predictors].sum() / (self.variance.sum() + 1e-300)
        # The least variance × work, if the rest of the variance did not fall with more rounds.
        odds = min(share / (1 - share + 1e-9), tuning.MOST_FOCUS_ODDS)
        best = math.sqrt(odds * effort.iteration_work / round_work)
        if earlier.size:  # more rounds than it takes to forget the start would add little
            best = min(best, slowness / tuning.WANTED_LAG)
        elif self._least_power == 1:
            best = 1
        self._rounds = int(np.clip(round(best), 1, tuning.MOST_ROUNDS))
        self.work = self._rounds * round_work

    def _pilot_start(self, model: Indices, precision: Vector) -> Candidates:
        """Hold a model among the focus and then its other members, as far as a focus reads it."""
        problem = self._problem
        columns = np.append(self.predictors, model[~np.isin(model, self.predictors)])
        count, order = len(columns), np.argsort(columns)
        positions = order[columns.searchsorted(model, sorter=order)]
        start = candidates_for(problem, padded(count), len(model))
        start.hold(positions)
        start.rows[: len(model), : padded(count)] = problem.design.gram.among(columns)[positions]
        start.cross[:count], start.precision[:count] = (
            problem.cross[columns],
            problem.slab.typical_precision(columns),
        )
        start.precision[positions] = precision
        slab = problem.slab.log_factor(start.precision[:count])
        start.base[:count] = problem.inclusion.log_odds[columns] + slab
        return start

    def _choose(self, plan: WorkingSetPlan, pip: Vector) -> Indices:
        """Take those with the largest errors, and those that are correlated with them."""
        variance, count = self.variance[plan.free], len(plan.free)
        if self._has_all:
            return plan.free
        worst = np.argsort(-variance.astype(np.float32), kind="stable")[: tuning.FOCUS]
        closeness = np.square(plan.for_kernels.block[worst, :count]) ** 2
        borrowed = (variance[worst, None] * closeness).max(axis=0)
        score = variance + borrowed * np.sqrt(pip[plan.free].clip(0, 0.1))
        chosen = np.argsort(-score.astype(np.float32), kind="stable")[: tuning.FOCUS]
        return plan.free[np.sort(chosen)]

    def _list_models(
        self,
        pilots: list[Pilot],
        model: tuple[Indices, Vector],
        record: Record,
        earlier: Indices,
        run_work: float,
    ) -> None:
        """Build the library from a stage's draws, annealing, and that of an `earlier` focus."""
        place = np.full(self._problem.predictors, -1)
        place[self.predictors] = np.arange(len(self.predictors))
        sizes = record.sizes().ravel()
        owners = np.repeat(np.arange(len(sizes)), sizes)
        drawn = encode(owners, place[record.kept_coefficients()[0]], len(sizes))
        relisted = self._library.models[:: len(self._library.models) // tuning.MOST_RELISTED + 1]
        owners, places = members(relisted)
        known = encode(owners, place[earlier[places]], len(relisted))
        size = np.count_nonzero(place[record.kept_coefficients()[0]] >= 0) / len(sizes)
        each = (2 + size) * (150 + len(self.predictors) * (4 + 0.1 * size))
        expansions = int(np.clip(tuning.LIBRARY_SHARE * run_work / each, *tuning.EXPANSIONS))
        work = tuning.ANNEALING_SHARE * expansions * each / len(pilots) * uses("annealing")

        def annealed(pilot: Pilot) -> IndexMatrix:
            models = np.empty((tuning.MOST_ANNEALED, WORDS), np.int64)
            return models[: anneal(pilot.rounds.focus, pilot.start, pilot.rng, models, work)]

        found = np.concatenate(in_parallel(annealed, pilots))
        spaces = [(pilot.rounds.focus, self._pilot_start(*model)) for pilot in pilots]
        library = build_library(spaces, drawn, known, found, expansions)
        if self._has_all and self._problem.conjugate:  # then the earlier weights still hold
            library = merged(library, self._library)
        self._library = library

    def checkpoint(self) -> State:
        """Return the tuning."""
        return {
            "predictors": self.predictors,
            "variance": pack(self.variance),
            "library": library_state(self._library),
            "ladder": self._rungs,
            "least_power": self._least_power,
            "excursion_rate": self._excursion_rate,
            "rounds": self._rounds,
            "work": self.work,
        }

    def restore(self, saved: Saved, plan: WorkingSetPlan) -> None:
        """Take up a checkpoint."""
        problem = self._problem
        self.predictors = saved.predictors("predictors", problem.inclusion)
        most = 0 if problem.likelihood.latent else tuning.WHOLE_FOCUS
        saved.require(np.isin(self.predictors, plan.free).all(), "predictors")
        saved.require(len(self.predictors) <= most, "predictors")
        self.variance = saved.array("variance", problem.predictors, least=0).astype(np.float64)
        self._library = restore_library(saved.part("library"), len(self.predictors))
        self._rungs = rungs = saved.array("ladder", 3, None)
        saved.require(0 < rungs.shape[1] <= tuning.MOST_LEVELS, "ladder")
        saved.require(rungs[:, 0].tolist() == [1, 0, 0] and (rungs[0] > 0).all(), "ladder")
        self._least_power = saved.positive("least_power", 1)
        self._excursion_rate = saved.number("excursion_rate", 0, 1)
        self._rounds, self.work = (
            saved.count("rounds", 1, tuning.MOST_ROUNDS),
            saved.number("work", 0),
        )
