"""The informed sampler, and how warm-up fits its tangent model to the likelihood."""

import math

import numpy as np

from ...compiler import Indices, Vector
from ...data.problem import Problem
from ...kernels.informed.chain import advance_informed
from ...search.landscape import ExpandedLandscape
from ...search.tuning import BEHIND_PER_MEMBER, FAR_BEHIND, LARGEST_START
from ..checkpoint import Saved, State
from ..collapsed.core import WorkingSetSampler
from ..collapsed.working_set import choose_core
from ..options import Settings
from ..record import Contents, Keep, Record, make_room
from ..regression import landscape_of
from ..sampler import Estimate
from . import tuning
from .chains import Curvature, chain_state, model_of, new_chain, new_tangent, place, restore_chain
from .profiles import find_one_sided, warn_of_earlier_draws

_TWO_MODES = (
    " With p > n and a flat prior on inclusion, chains can stay in a sparse and a dense mode; a "
    "sparse prior, such as the default, avoids that."
)


class InformedSampler(WorkingSetSampler):
    """The working set's moves, proposed by a tangent linear model and weighed by the likelihood."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        response = problem.likelihood.response(problem.y)
        self._chains = [
            new_chain(problem, settings, chain, response, wide=self._wide)
            for chain in range(self.chains)
        ]
        self._reach, self._earlier_work, self._restarted = tuning.FIRST_REACH, 0.0, set[int]()
        self._rounds = 0
        core, starts = self._first_core()
        if (dense := self._dense_start()) is not None:
            starts[-1], self.advice = dense, self.advice + _TWO_MODES
        self._models = starts
        if not (settings.resumption and settings.resumption.checkpoint):
            for chain, model in enumerate(starts):
                self._go_to_peak(chain, model)
            self._curvature = self._mean_curvature(
                [self._fit_of(chain) for chain in range(self.chains)]
            )[0]
            self._move_core(core)
            self._trace_one_sided(problem.inclusion.forced, self.shared_precision())
            self._stagger()

    @property
    def _landscape(self) -> ExpandedLandscape:
        landscape = self.search.landscape
        assert isinstance(landscape, ExpandedLandscape)
        return landscape

    def _dense_start(self) -> Indices | None:
        """Draw a large model if a slab that can shrink may give the posterior a dense mode."""
        inclusion, rows = self.problem.inclusion, self.problem.design.shape[0]
        expected = float(inclusion.chances().sum())
        if not (
            inclusion.beta
            and self.problem.slab.form.draw_shared
            and len(inclusion.free) > rows < 4 * expected
        ):
            return None
        shuffled = self.settings.generator_for(2).permutation(inclusion.free)
        return np.append(inclusion.forced, shuffled[: int(min(expected, tuning.MOST_DENSE_START))])

    def _go_to_peak(self, chain: int, model: Indices) -> None:
        """Give a chain the best coefficients of a model, which must then be placed."""
        fitted, peak = self._chains[chain].fitted, self._landscape.peak(model)
        fitted.coef[:], fitted.intercept, fitted.parameter = (
            0.0,
            peak.intercept,
            peak.near.parameter,
        )
        fitted.coef[model], self._models[chain] = peak.coef, model

    def _linear_predictor(self, model: Indices, coef: Vector, intercept: float) -> Vector:
        return np.asarray(intercept + self.problem.design.source.dense(model) @ coef)

    def _fit_of(self, chain: int) -> Vector:
        fitted, model = self._chains[chain].fitted, self._models[chain]
        return self._linear_predictor(model, fitted.coef[model], fitted.intercept)

    def _mean_curvature(self, fits: list[Vector]) -> tuple[Curvature, Vector]:
        """Average the curvature over these values of η, and a working response too."""
        near = [self.problem.likelihood.expand(self.problem.y, eta) for eta in fits]
        rows = np.mean([each.curvature for each in near], axis=0)
        parameter = math.sqrt(np.mean([each.parameter**2 for each in near]))
        slope = np.mean([each.slope for each in near], axis=0)
        return Curvature(rows, parameter), np.mean(fits, axis=0) + slope / rows.mean()

    def _drawn_fits(self, record: Record, chain: int) -> list[Vector]:
        """Return η at a few of the later draws of a stage."""
        trace, rows = record.traces[chain], len(self.problem.y)
        count = min(tuning.AVERAGED_DRAWS, tuning.MOST_AVERAGED_ITEMS // rows + 1)
        fits = []
        for draw in np.unique(np.linspace(trace.kept - 1, trace.kept // 2, count).astype(int)):
            items = slice(*trace.starts[draw : draw + 2])
            model = trace.columns[items].astype(np.int64)
            fits.append(self._linear_predictor(model, trace.values[items], trace.scalars[draw, 0]))
        return fits

    def _move_core(self, core: Indices) -> None:
        self._plan_core(core, self.problem.inclusion.log_odds)
        self._place_all()

    def _place_all(self) -> None:
        self._tangent = new_tangent(self.problem, self._plan.core, self._curvature)
        for chain, model in zip(self._chains, self._models, strict=True):
            place(chain, self.problem, self._plan, self._tangent, model)

    def _trace_one_sided(self, model: Indices, shared: float) -> None:
        """Give their own moves to the predictors that are one-sided beside a sorted model."""
        landscape = landscape_of(self.problem, shared)
        assert isinstance(landscape, ExpandedLandscape)
        self._traced_from, self._one_sided = (model, shared), find_one_sided(landscape, model)
        for chain in self._chains:
            chain.profiles = self._one_sided.for_kernels

    def _retrace(self, pip: Vector) -> None:
        """Trace again if a typical model or the slab has changed, and claim places in the core."""
        (before, shared), forced = self._traced_from, self.problem.inclusion.forced
        model = np.union1d(forced, np.argsort(-pip, kind="stable")[: int(pip.sum() + 0.5)])
        changed = len(np.setxor1d(model, before)) > (len(model) - len(forced)) // 2
        if changed or not 0.5 < self.shared_precision() / shared < 2:
            self._trace_one_sided(model, self.shared_precision())
        _, columns, chances = self._one_sided
        self._rough_pip[columns] = np.maximum(self._rough_pip[columns], chances)

    def _stagger(self) -> None:
        """Start each chain anywhere in the cycle, so that a part of one biases no tally."""
        for chain in self._chains:
            chain.phase = chain.rng.c % self._cycle

    def _give_moves(self) -> None:
        for chain, jumper in zip(self._chains, self._jumpers(), strict=True):
            chain.blocks, chain.jumper = self._blocks, jumper

    def restart(self, keep: Keep) -> None:
        """Give the chains a new record."""
        count, likelihood = self.problem.predictors, self.problem.likelihood
        totalled = {"coef": slice(0, count), "intercept": slice(-1, None)}
        scalars = ("intercept", likelihood.parameter_name, "inclusion", likelihood.shared_name)
        self.record = Record(
            self.chains,
            keep,
            Contents({"chance": slice(0, count)}, totalled, scalars, count),
            self.size,
        )
        walks = int(np.clip(1 / self._reach, *tuning.WALKS))
        for chain, trace in zip(self._chains, self.record.traces, strict=True):
            chain.trace, chain.cycle, chain.swap_rate = trace, self._cycle, tuning.SWAP_RATE
            chain.reach, chain.walks = self._reach, walks
            chain.focus, chain.rounds = tuning.FOCUS, self._rounds

    def advance(self, chain: int, iterations: int) -> None:
        """Run one chain, and make room if it stops short."""
        state = self._chains[chain]
        if advance_informed(state, iterations) < iterations:
            make_room(state.trace, state.needed_width)
            if state.needed_width > len(state.fitted.candidates.column):
                width = int(1.2 * state.needed_width)
                place(state, self.problem, self._plan, self._tangent, model_of(state), width)

    def work(self) -> float:
        """Count the work done so far."""
        return sum(chain.fitted.work for chain in self._chains)

    def estimate(self, *, warming: bool = False) -> Estimate:
        """Average the scans' estimates."""
        record, count = self.record, self.problem.predictors
        pip, error = (values[:count] for values in record.mean_and_error(record.batches))
        used = record.batches[:, : record.traces[0].batch + 1]
        return self._pooled_estimate(pip, error, used[..., self._copies.columns])

    def adapt(self, estimate: Estimate, expected: float) -> None:
        """Search, fit the tangent model to where the chains are, and choose the core and blocks."""
        record, self._models = estimate.record, self.models()
        work, self._earlier_work = (
            (self.work() - self._earlier_work) / record.iterations,
            self.work(),
        )
        self._worthwhile_iterations = int(self._least_work / work)
        self._reach = tuning.tuned_reach(self._reach, self._chains)
        self._restarted.clear()
        self.search_modes(estimate, work * record.iterations)
        self._restart_stragglers()
        fits = [
            [self._fit_of(chain)] if chain in self._restarted else self._drawn_fits(record, chain)
            for chain in range(self.chains)
        ]
        self._curvature, response = self._mean_curvature([eta for own in fits for eta in own])
        self._place_all()
        self._retrace(estimate.pip)
        if len(self._plan.free) > 1:
            variance = 1 / float(self._curvature.rows.mean())
            linear = self.problem.linearised(response, variance * self.shared_precision())
            self._groups.note_slow(self._plan.free, record, self._plan.free)
            self._tune_working_set(estimate, work, expected, linear)
            self._tune_blocks(estimate, tuning.BLOCK_SHARE * work / self.chains)
        wanted = estimate.lag * (1 + self._rounds) / tuning.WANTED_LAG
        most = min(len(self._plan.free) // tuning.FOCUS - 1, tuning.MOST_ROUNDS)
        self._rounds = int(max(min(wanted - 1, most), 0))
        self._give_moves()
        self._stagger()

    def _restart_stragglers(self) -> None:
        """Move a chain that is far from any mode, where a tangent model is no guide."""
        landscape, modes = self._landscape, self.search.modes
        for chain, model in enumerate(self._models):
            if chain in self._restarted or len(model) > LARGEST_START:
                continue
            peak, slack = (
                landscape.peak(np.sort(model)),
                FAR_BEHIND + BEHIND_PER_MEMBER * len(model),
            )
            dense = not modes or len(model) > 2 * len(modes[0].predictors) + 16
            if not dense and peak.log_weight < modes[0].log_weight - slack:
                self.move_chain(chain, modes[0].predictors)
            elif (
                self.problem.likelihood.expand(self.problem.y, self._fit_of(chain)).value
                < peak.near.value - slack
            ):
                self.move_chain(chain, np.sort(model))

    def models(self) -> list[Indices]:
        """List each chain's predictors."""
        return [model_of(chain) for chain in self._chains]

    def shared_precision(self) -> float:
        """Return the chains' mean of the slab's shared factor."""
        return float(np.mean([chain.shared for chain in self._chains]))

    def move_chain(self, chain: int, model: Indices) -> None:
        """Put a chain at the best coefficients of another model."""
        self._go_to_peak(chain, model)
        self._restarted.add(chain)

    def checkpoint(self) -> State:
        """Return the tuning and each chain's state."""
        return self._tuning_state() | {
            "curvature": self._curvature.rows,
            "curvature_at": self._curvature.parameter,
            "reach": self._reach,
            "rounds": self._rounds,
            "traced_from": dict(zip(("model", "shared_precision"), self._traced_from, strict=True)),
            "earlier_work": self._earlier_work,
            "chains": [chain_state(chain) for chain in self._chains],
        }

    def restore(self, saved: Saved, keep: Keep) -> None:
        """Take up a checkpoint."""
        problem, parts = self.problem, saved.parts("chains", self.chains)
        self._models = [
            restore_chain(chain, problem, own)
            for chain, own in zip(self._chains, parts, strict=True)
        ]
        if saved.has("curvature"):
            rows = saved.array("curvature", len(problem.y), least=1e-300, most=1e200)
            self._curvature = Curvature(rows.astype(np.float64), saved.positive("curvature_at"))
            self._reach, self._earlier_work = (
                saved.positive("reach", 1),
                saved.number("earlier_work", 0),
            )
            self._restore_tuning(saved)
            most = max(len(self._plan.free) // tuning.FOCUS - 1, 0)
            self._rounds = saved.count("rounds", 0, min(most, tuning.MOST_ROUNDS))
            for chain, own in zip(self._chains, parts, strict=True):
                chain.phase = own.count("phase", 0, self._cycle - 1)
        else:
            self._tune_afresh(saved)
        if saved.has("traced_from"):
            own = saved.part("traced_from")
            model = own.predictors("model", problem.inclusion, model=True)
            self._trace_one_sided(model, own.positive("shared_precision"))
        else:
            self._trace_one_sided(problem.inclusion.forced, self.shared_precision())
            warn_of_earlier_draws(problem.design.names.of(self._one_sided.columns))
        self._give_moves()
        self.restart(keep)

    def _tune_afresh(self, saved: Saved) -> None:
        """Take up the chains of formats 1 and 2, which were tuned for other samplers."""
        self._rough_pip = saved.array("rough_pip", self.problem.predictors, least=0, most=10)
        self._curvature = self._mean_curvature(
            [self._fit_of(chain) for chain in range(self.chains)]
        )[0]
        self.search.restore(saved)
        likely = np.count_nonzero(self._rough_pip > 0.01)
        self._move_core(
            choose_core(
                self.problem.inclusion, self._rough_pip, max(int(likely), self._first_count)
            )
        )
        self._stagger()

    @property
    def unsettled(self) -> bool:
        """Whether the last stage left a chain to be restarted, or found more to explore."""
        return bool(self._restarted) or super().unsettled

    @property
    def gains_from_warmup(self) -> bool:
        """The tangent model always does."""
        return True
