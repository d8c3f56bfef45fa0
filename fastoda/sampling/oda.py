"""The pure ODA sampler of a regression."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..compiler import Indices, Matrix32, Vector, padded, zeros
from ..kernels.model.subset import new_subset
from ..kernels.numerics.random import Random, new_random
from ..kernels.oda.augmented import Noise, new_completed
from ..kernels.oda.chain import Augmentation, OdaChain, OddsSample, advance_oda
from ..problem.problem import Problem
from ..runtime.memory import require_memory
from ..runtime.watch import check
from .checkpoint import Saved, State, generator_state
from .collapsed.sampler import CollapsedSampler
from .general.sampler import GeneralSampler
from .options import Settings
from .record import Keep, make_room
from .regression import RegressionSampler
from .sampler import Estimate

# Tuning.
_ODDS_ITEMS = 2**20  # log odds kept in each chain, for model probabilities: 4 MB
_MOST_ODDS = 16_000  # iterations that they come from; more would add little to a mean
_NOISE_ITEMS = 2**21  # made by one product, which stays within the outer cache
_NOISE_ROWS = (8, 32, 384)  # at least; at most for few predictors; and at most for many
_FEW_PREDICTORS = 200  # below this, BLAS gains nothing from a longer block
# ODA has had its chance once this many iterations of an exact Gibbs sampler would have.
_LEAST_GIBBS_EQUIVALENT = 50
_AUDIT_DELTA = 20  # above this δ/n, an iteration carries too little of the data to be trusted alone
# Of the collapsed moves. The least shows gross errors; probit has more where X makes them cheap.
_AUDIT_ITERATIONS, _PROBIT_AUDIT_ITEMS = (200, 3200), 2**22
_AUDIT_GAP = 0.1  # in a PIP, beyond Monte Carlo error, that so short a run can vouch for
_PROBIT_AUDIT_GAP = 0.02  # a one-sided predictor's PIP can be small, and still ten times ODA's


class OdaSampler(RegressionSampler):
    """Orthogonal data augmentation."""

    method = "oda"
    jumps = False  # it stays as Ghosh and Clyde define it, and says so if that misses a mode
    advice = (
        "Run for longer, or use method='auto': ODA mixes slowly when p ≫ n or columns are "
        "strongly correlated."
    )

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        design = problem.design
        rows, predictors = design.shape
        dense = design.wide or problem.likelihood.latent
        require_memory(
            predictors * (20 * rows * dense + 28 * predictors * (not design.wide))
            + 32 * min(rows, predictors) ** 2,
            f"method='oda' on {rows:,} × {predictors:,}",
            "Use method='collapsed', which needs no dense copy.",
        )
        completion = design.completion
        self._design = Augmentation(delta=completion.delta, noise=completion.for_kernels())
        if dense:
            self._design.dense = design.dense
        if not design.wide:
            self._design.gram = design.gram.whole
        self._chains = [
            self._new_chain(chain, start, problem.slab.typical_precision(start))
            for chain, start in enumerate(self.starting_models(problem.inclusion.free))
        ]
        self._iteration_work = 150 + predictors * (
            8 + min(rows, predictors) * (0.3 if dense else 0.015)
        )
        self._iteration_work += 50 * (
            rows * problem.likelihood.latent + predictors * problem.slab.form.drawn
        )
        # In the least determined direction, ODA flips a predictor this much less often than Gibbs.
        precision = float(problem.slab.typical_precision().min())
        slowness = (
            (completion.delta + precision) / (completion.smallest_eigenvalue + precision)
        ) ** 0.5
        self._least_trusted = int(min(_LEAST_GIBBS_EQUIVALENT * slowness, 1e6) / self.chains)

    @property
    def least_iterations(self) -> int:
        """Iterations in each chain before a run to `tol` may stop."""
        return max(super().least_iterations, self._least_trusted)

    def _new_chain(self, index: int, start: Indices, precision: Vector) -> OdaChain:
        problem = self.problem
        rows, predictors = problem.design.shape
        subset = new_subset(min(predictors, 2 * len(start) + 32))
        subset.size = len(start)
        subset.columns = zeros(predictors + 1, np.int64)
        order = np.argsort(start)
        subset.columns[: len(start)], subset.precision[: len(start)] = (
            start[order],
            precision[order],
        )
        most = _NOISE_ROWS[1 if predictors < _FEW_PREDICTORS else 2]
        block = int(np.clip(_NOISE_ITEMS // predictors, _NOISE_ROWS[0], most))
        return OdaChain(
            model=problem.for_kernels,
            design=self._design,
            rng=new_random(self.settings.seed_for(2, index)),
            state=problem.new_parameters(),
            subset=subset,
            completed=new_completed(predictors),
            noise=Noise(
                origin=Random(),
                block=zeros((block, padded(predictors)), np.float32),
                projected=zeros((block, min(rows, predictors)), np.float32),
            ),
            cross=problem.cross.copy() if problem.likelihood.latent else problem.cross,
        )

    def restart(self, keep: Keep) -> None:
        """Give the chains a new record."""
        width = padded(self.problem.predictors)
        self.record = self.new_record(keep, {"chance": slice(0, self.problem.predictors)})
        self._odds: tuple[int, list[Matrix32]] | None = None
        rows = 2 * max(8, min(_ODDS_ITEMS // width, _MOST_ODDS) // 2)
        for chain, trace in zip(self._chains, self.record.traces, strict=True):
            chain.trace = trace
            chain.odds = OddsSample(
                rows=np.empty((rows, width), np.float32), spacing=max(1, keep.iterations // rows)
            )

    def advance(self, chain: int, iterations: int) -> None:
        """Run one chain, and make room if it stops short."""
        state = self._chains[chain]
        if advance_oda(state, iterations) == iterations:
            return
        old = state.subset
        make_room(state.trace, old.size)
        if old.size >= len(old.factor):
            capacity = min(self.problem.predictors, 3 * old.size // 2)
            require_memory(
                8 * self.chains * capacity**2,
                f"A model of {old.size:,} predictors",
                "Use a sparser inclusion prior.",
            )
            subset = new_subset(capacity)
            subset.size, subset.columns = old.size, old.columns
            state.subset = subset

    def checkpoint(self) -> State:
        """Return each chain's state."""
        chains = []
        for chain, odds in zip(self._chains, self._kept_odds(), strict=True):
            model = chain.subset.columns[: chain.subset.size]
            precision = (
                chain.completed.precision[model] if chain.started else chain.subset.precision
            )
            own = {
                "generator": generator_state(chain.rng),
                "model": model,
                "precisions": precision[: len(model)],
                "noise_generator": generator_state(chain.noise.origin),
                "noise_unused": chain.noise.remaining,
                "log_odds": odds,
                "log_odds_spacing": chain.odds.spacing,
                "iterations": chain.iterations,
                "work": chain.work,
            }
            chains.append(own | self.parameter_state(chain.state))
        return {"search": self.search.checkpoint(), "chains": chains}

    def restore(self, saved: Saved, keep: Keep) -> None:
        """Take up a checkpoint."""
        problem, parts = self.problem, saved.parts("chains", self.chains)
        self._chains = [
            self._new_chain(index, *own.model(problem.inclusion)) for index, own in enumerate(parts)
        ]
        self.search.restore(saved)
        self.restart(keep)
        for chain, own in zip(self._chains, parts, strict=True):
            self.restore_parameters(chain.state, own)
            chain.rng, chain.noise.origin = own.generator(), own.generator("noise_generator")
            chain.noise.remaining = min(own.count("noise_unused"), len(chain.noise.block))
            chain.iterations, chain.work = own.count("iterations"), own.number("work", 0)
            odds = own.log_odds("log_odds", None, problem.predictors)
            own.require(len(odds) <= len(chain.odds.rows), "log_odds")
            chain.odds.rows[: len(odds), : problem.predictors] = odds
            chain.odds.kept, chain.odds.spacing = len(odds), own.count("log_odds_spacing", 1)

    def adapt(self, estimate: Estimate, expected: float) -> None:
        """Search for better modes."""
        self.search_modes(estimate, self._iteration_work * estimate.record.iterations * self.chains)

    def models(self) -> list[Indices]:
        """List each chain's predictors."""
        return [chain.subset.columns[: chain.subset.size].copy() for chain in self._chains]

    def shared_precision(self) -> float:
        """Return the chains' mean of the slab's shared factor."""
        return float(np.mean([chain.state.precision for chain in self._chains]))

    def move_chain(self, chain: int, model: Indices) -> None:
        """Put a chain in another model."""
        old = self._chains[chain]
        new = self._chains[chain] = self._new_chain(
            chain, model, self.search.landscape.precision[model]
        )
        new.rng, new.state, new.iterations, new.work = old.rng, old.state, old.iterations, old.work
        self.move_latent(new.state, model)

    def work(self) -> float:
        """Count the work done so far."""
        return sum(chain.work + chain.iterations * self._iteration_work for chain in self._chains)

    def estimate(self, *, warming: bool = False) -> Estimate:
        """Average the conditional probabilities ρ_j."""
        predictors = self.problem.predictors
        pip, error = (
            values[:predictors] for values in self.record.mean_and_error(self.record.batches)
        )
        self.problem.inclusion.fix_forced(pip, error)
        return Estimate(self.record, pip, error, self.r_hat(), extra=self._kept_odds())

    def _kept_odds(self) -> list[Matrix32]:
        """Return the same views until the chains move on, so that a saved fit has them once."""
        if self._odds is None or self._odds[0] != self.record.iterations:
            samples, predictors = [chain.odds for chain in self._chains], self.problem.predictors
            views = [sample.rows[: sample.kept, :predictors] for sample in samples]
            self._odds = self.record.iterations, views
        return self._odds[1]

    def scrutinise(self, estimate: Estimate) -> Estimate:
        """Look for chains that are all stuck alike, which their errors cannot show."""
        design = self.problem.design
        # A latent response pins a one-sided coefficient, however well the design suits ODA.
        if design.completion.delta > _AUDIT_DELTA or design.wide or self.problem.likelihood.expands:
            gap = np.abs(estimate.pip - self._audit.pip)
            slack = _PROBIT_AUDIT_GAP if self.problem.likelihood.expands else _AUDIT_GAP
            suspect = gap > slack + 5 * np.hypot(estimate.pip_mcse, self._audit.pip_mcse)
            if suspect.any():
                worst = int(np.argmax(gap * suspect))
                doubt = (
                    f"ODA gives {self.problem.design.names[worst]!r} a PIP of "
                    f"{estimate.pip[worst]:.2f}, but a short check with collapsed moves gives "
                    f"{self._audit.pip[worst]:.2f}, so its chains are stuck"
                )
                return replace(
                    estimate, pip_mcse=np.where(suspect, gap, estimate.pip_mcse), doubt=doubt
                )
        if estimate.record.iterations < self._least_trusted:
            return replace(
                estimate,
                doubt=(
                    f"on a design this correlated, ODA needs at least {self._least_trusted:,} "
                    "iterations in each chain to be judged by"
                ),
            )
        return estimate

    @cached_property
    def _audit(self) -> Estimate:
        """A short collapsed run. It only checks: nothing from it enters the PIPs."""
        kind = GeneralSampler if self.problem.likelihood.expands else CollapsedSampler
        sampler = kind(self.problem, replace(self.settings, resumption=None))
        cheap = _PROBIT_AUDIT_ITEMS // np.prod(self.problem.design.shape)
        last = int(np.clip(cheap * self.problem.likelihood.expands, *_AUDIT_ITERATIONS))
        for length in (last // 4, last // 2, last):
            sampler.restart(Keep(16, length // 16, length))
            for chain, trace in enumerate(sampler.record.traces):
                while trace.iterations < length:
                    check()
                    sampler.advance(
                        chain, 1 if self.problem.predictors > 2000 else length - trace.iterations
                    )
            estimate = sampler.estimate()
            if length < last:
                sampler.adapt(estimate, last)
        return estimate
