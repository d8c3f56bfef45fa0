"""The general sampler, and what warm-up does for it."""

from dataclasses import replace

import numpy as np

from ...base.arguments import listing
from ...base.errors import warn
from ...base.mechanisms import uses
from ...compiler import Indices, Vector
from ...kernels.general.chain import advance_general
from ...kernels.general.state import WORK
from ...kernels.general.switches import WIDE
from ...kernels.numerics.random import new_random
from ...problem.problem import Problem
from ...search.additions import addition_chances
from ...search.landscape import ExpandedLandscape, Landscape
from ...search.tuning import BEHIND_PER_MEMBER, FAR_BEHIND, LARGEST_START
from ..checkpoint import Saved, State
from ..options import DEFAULT_TOL, Settings
from ..record import Contents, Keep, Record, make_room
from ..regression import RegressionSampler, regression_contents
from ..sampler import Estimate
from ..verdict import LARGEST_R_HAT
from ..wide_slab import wider_mode
from . import chains, starts, tuning
from .mix import tuned_mix
from .plan import Plan
from .posterior import TermPosterior
from .tangent import Lines, drawn_fits


def general_contents(problem: Problem, terms: int) -> Contents:
    """Describe a record of PIPs by term. Its scalars are in the kernels' order."""
    likelihood, count = problem.likelihood, problem.predictors
    contents = regression_contents(problem, {"chance": slice(0, terms)} if terms else {})
    own = ("sigma2",) if likelihood.normal else likelihood.parameter_names
    if not likelihood.normal:
        del contents.totalled["residual"]
    scalars = ("intercept", "inclusion", problem.slab.form.shared_name, *own)
    return Contents(contents.batched, contents.totalled, scalars, count, likelihood.effects)


class GeneralSampler(RegressionSampler):
    """Cheap and shifted moves over terms, with a joint move of the coefficients."""

    method, tunes, first_stage = "collapsed", True, tuning.FIRST_STAGE

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        posterior = self._posterior = TermPosterior(problem)
        self._terms = posterior.terms
        self._chains = [
            posterior.new_chain(new_random(settings.seed_for(0, chain)))
            for chain in range(self.chains)
        ]
        self._unsettled, self._restarted, self._worthwhile_iterations = False, set[int](), 0
        self._lines = None
        if isinstance(landscape := self.search.landscape, ExpandedLandscape):
            self._lines = Lines(posterior, self._chains[0], landscape.peak(np.empty(0, int)).near)
        self._plan = Plan(posterior, self._lines)
        self._plan.rough_pip, models = starts.first_models(posterior, landscape, self)
        if settings.resumption and settings.resumption.checkpoint:
            return
        rng = settings.generator_for(3)
        for chain, model in enumerate(models):
            self.move_chain(
                chain, model if len(model) < posterior.room else problem.inclusion.forced
            )
            self._chains[chain].step = int(rng.integers(2**20))  # or a part of a cycle would bias
        self._restarted.clear()
        self._fit_parabola(None)
        self._give_tuning()

    def models(self) -> list[Indices]:
        """List each chain's predictors."""
        return [chains.columns_of(chain, self._posterior) for chain in self._chains]

    def shared_precision(self) -> float:
        """Return the chains' mean of the slab's shared factor."""
        if self.problem.slab.form.mixture:
            return float(np.median(self.record.named_scalars()["precision"]))
        return float(np.mean([chain.shared for chain in self._chains]))

    def move_chain(self, chain: int, model: Indices, landscape: Landscape | None = None) -> None:
        """Put a chain in another model, at its best coefficients."""
        state, posterior, model = self._chains[chain], self._posterior, np.sort(model)
        terms = np.unique(self._terms.owners[model])
        if len(model) >= len(state.slots):
            return
        firmest_first = np.argsort(-self._plan.rough_pip[terms], kind="stable")
        chains.set_model(state, posterior, terms[firmest_first])
        state.local[:] = self.problem.slab.form.typical_local
        self._restarted.add(chain)
        if isinstance(landscape := landscape or self.search.landscape, ExpandedLandscape):
            peak, places = landscape.peak(model), model.searchsorted(self.models()[chain])
            chains.set_coefficients(state, posterior, peak.coef[places], peak.intercept)
            state.parameters[: len(peak.near.parameters)] = peak.near.parameters

    def _fit_parabola(self, record: Record | None) -> None:
        """Expand the likelihood over the chains' draws, or else where they are now."""
        if self._posterior.normal:
            return
        problem, plan = self.problem, self._plan
        fits = [
            drawn_fits(problem.design, record.traces[index])
            if record and index not in self._restarted
            else chains.fit_of(chain, self._posterior)
            for index, chain in enumerate(self._chains)
        ]
        plan.parabola = problem.likelihood.parabola(np.vstack(fits), self._typical_draws(record))
        plan.typical_shared = self.shared_precision()
        if record and not self._restarted:  # odds go as its root
            drawn = record.named_scalars()[problem.slab.form.shared_name]
            plan.typical_shared = float(np.sqrt(drawn).mean() ** 2)

    def _typical_draws(self, record: Record | None) -> Vector | None:
        """Return the geometric means of the likelihood's parameters, late in a stage."""
        if not record or self._restarted:
            return None
        logs = [np.log(trace.scalars[trace.kept // 2 : trace.kept, 3:]) for trace in record.traces]
        return np.asarray(np.exp(np.vstack(logs).mean(axis=0)))

    def _give_tuning(self) -> None:
        plan, own = self._plan, self._plan.for_kernels()
        for index, chain in enumerate(() if self._posterior.normal else self._chains):
            effects = (
                None if index in self._restarted else chains.effects_of(chain, self._posterior)
            )
            chains.set_likelihood(chain, self._posterior, plan.typical, plan.mix.effect_step)
            if effects is not None:
                chains.set_effects(chain, self._posterior, plan.typical, effects)
        for chain, jumper in zip(self._chains, self.search.jumpers(self.chains), strict=True):
            chain.tuning, chain.jumper, chain.summed = own, jumper, False
            chain.factor.built = chain.factor.untouched = 0
            if jumper.rate:  # these kernels count the prior themselves
                jumps = jumper.proposal.jumps
                jumps.log_odds = jumps.size_log_odds = np.zeros(len(jumps.size_log_odds))

    def restart(self, keep: Keep) -> None:
        """Give the chains a new record."""
        contents = general_contents(self.problem, self._terms.names.count)
        self.record = Record(self.chains, keep, contents, self.size)
        for chain, trace in zip(self._chains, self.record.traces, strict=True):
            chain.trace = trace

    def advance(self, chain: int, iterations: int) -> None:
        """Run one chain, and make room if it stops short."""
        state = self._chains[chain]
        if advance_general(state, iterations) < iterations:
            make_room(state.trace, len(state.slots))

    def work(self) -> float:
        """Count the work done so far."""
        return sum(chain.work for chain in self._chains)

    def estimate(self, *, warming: bool = False) -> Estimate:
        """Average the scans' estimates, and give each column its term's."""
        record, owners = self.record, self._terms.owners
        pip, error = (values[owners] for values in record.mean_and_error(record.batches))
        used = record.batches[:, : record.traces[0].batch + 1, self.copies.columns]
        estimate = self.pooled_estimate(pip, error, used, self._doubt())
        if not self.problem.grouped:
            return estimate
        # A column that adds nothing to the rest of its term still has the term's PIP.
        first, varies = self._terms.first_columns[owners], self.problem.design.source.length > 0
        return replace(estimate, pip=pip[first] * varies, pip_mcse=error[first] * varies)

    def complete(self, estimate: Estimate) -> Estimate:
        """Use the draws for the predictors that a very short run has not seen in every chain."""
        record, tiers = estimate.record, self._plan.tiers
        if not self.problem.grouped and (unseen := 2**tiers > record.iterations).any():
            counts = np.bincount(record.kept_coefficients()[0], minlength=len(tiers))
            shares = counts / record.sizes().size
            estimate = replace(estimate, pip=np.where(unseen, shares, estimate.pip))
        return super().complete(estimate)

    def _doubt(self) -> str | None:
        if any(chain.crowded for chain in self._chains):
            room = self._posterior.room - 1
            return f"models of over {room:,} columns were refused; use a sparser prior"
        if self.record.iterations < self._least_trusted:
            return (
                f"it takes {self._least_trusted:,} iterations in each chain to see all "
                f"{self.problem.predictors:,} predictors often enough"
            )
        return None

    def adapt(self, estimate: Estimate, expected: float) -> None:
        """Search, fit the tangent model to where the chains are, and choose the moves' rates."""
        record, pip = estimate.record, estimate.pip[self._terms.first_columns]
        work = sum(chain.counts[WORK].sum() for chain in self._chains) + 1e3 * record.iterations
        least = tuning.LEAST_WORK * min(1.0, DEFAULT_TOL / self.tol) ** 2
        if not self._posterior.normal and (self._posterior.widths >= WIDE).any():
            least *= tuning.WIDE_WORK
        self._worthwhile_iterations = int(least * record.iterations / work)
        plan = self._plan
        # A later stage may miss what held a chain in this one, so the run must outlast that.
        if self.problem.design.wide and not (self._restarted or self._posterior.normal):
            measurable = float(record.iterations * self.chains)  # no stage shows a longer lag
            plan.longest_lag = max(plan.longest_lag, min(estimate.lag, measurable))
        plan.mix = tuned_mix(plan.mix, self._chains, estimate)
        self._restarted.clear()
        self._unsettled = bool(((plan.tiers > 2) & (pip > tuning.SURPRISE)).any())
        plan.rough_pip = tuning.MEMORY * plan.rough_pip + (1 - tuning.MEMORY) * pip
        early = estimate.r_hat > LARGEST_R_HAT or record.iterations <= self.first_stage
        if early and uses("wide slab"):
            self._widen_slab()
        self.search_modes(estimate, work)
        if uses("stragglers"):
            self._restart_stragglers()
        self._claim_places()
        self.search.tune_rate(work / record.iterations / self.chains)
        self._fit_parabola(record)
        self._give_tuning()

    def _widen_slab(self) -> None:
        """Move the chains whose slab is far too narrow."""
        narrowest = max(chain.shared for chain in self._chains)
        behind = [at for at, chain in enumerate(self._chains) if chain.shared > narrowest / 10]
        if mode := wider_mode(self.problem, self.models(), narrowest):
            for chain in behind:
                self.move_chain(chain, mode.predictors, mode.landscape)
                if self.problem.slab.form.draw_shared:
                    self._chains[chain].shared = narrowest * mode.factor
                else:
                    self._chains[chain].local[:] *= mode.factor

    def _claim_places(self) -> None:
        """Raise the rough PIPs of the chains' members, and of what the search has found."""
        owners, rough, models = self._terms.owners, self._plan.rough_pip, self.models()
        for chain, model in enumerate(models):
            least = 0.5 if chain in self._restarted else tuning.EVERY_TIME / 4
            np.maximum.at(rough, owners[model], least)
        np.maximum.at(rough, owners[np.concatenate(self.search.predictors())], tuning.EVERY_TIME)
        if self._restarted or self.record.iterations * self.chains < 2 * self._plan.longest_period:
            model = np.sort(models[min(self._restarted, default=0)])
            others = np.setdiff1d(self.problem.inclusion.free, model)
            if others.size:
                chances = addition_chances(self.search.landscape, model, others)
                np.maximum.at(rough, owners[others], chances / 2)

    def _restart_stragglers(self) -> None:
        """Move a chain that is far from any mode, where a tangent model is no guide."""
        landscape, modes = self.search.landscape, self.search.modes
        if not isinstance(landscape, ExpandedLandscape):
            return
        for chain, model in enumerate(self.models()):
            if chain in self._restarted or len(model) > LARGEST_START:
                continue
            peak = landscape.peak(np.sort(model))
            slack = FAR_BEHIND + BEHIND_PER_MEMBER * len(model)
            dense = not modes or len(model) > 2 * len(modes[0].predictors) + 16
            near = landscape.likelihood.expand(chains.fit_of(self._chains[chain], self._posterior))
            if not dense and peak.log_weight < modes[0].log_weight - slack:
                self.move_chain(chain, modes[0].predictors)
            elif near.value < peak.near.value - slack:
                self.move_chain(chain, model)

    def checkpoint(self) -> State:
        """Return the tuning and each chain's state."""
        return self._plan.checkpoint() | {
            "unsettled": self._unsettled,
            "search": self.search.checkpoint(),
            "chains": [chains.chain_state(chain, self._posterior) for chain in self._chains],
        }

    def restore(self, saved: Saved, keep: Keep) -> None:
        """Take up a checkpoint. One from an earlier sampler has no mix, and is tuned afresh."""
        self._plan.restore(saved)
        states = [*zip(self._chains, saved.parts("chains", self.chains), strict=True)]
        for chain, own in states:
            chains.restore_chain(chain, self._posterior, own)
        self.search.restore(saved)
        self._unsettled = saved.has("mix") and saved.flag("unsettled")
        if not saved.has("mix"):
            self._fit_parabola(None)
        self._give_tuning()
        for chain, own in states if self.problem.likelihood.effects else ():
            chains.restore_effects(chain, self._posterior, self._plan.typical, own)
        self.restart(keep)
        if self._lines and not saved.has("mix"):
            self._warn_of_earlier_draws(self._lines)

    def _warn_of_earlier_draws(self, lines: Lines) -> None:
        """Name the one-sided predictors whose slab reaches far past their parabola."""
        tangent = self._chains[0].tuning.tangent
        broad = tangent.information[:-1] > 16 * tangent.precision[self._terms.owners]
        if names := self.problem.design.names.of(np.flatnonzero(lines.one_sided[:-1] & broad)):
            warn(
                f"The likelihood of {listing(names)} is one-sided, and the release that made this "
                "fit could get such PIPs and intervals wrong. Resuming keeps its draws, so fit "
                "again."
            )

    @property
    def _least_trusted(self) -> int:
        return self._plan.longest_period * max(tuning.LEAST_VISITS // self.chains, 2)

    @property
    def least_iterations(self) -> int:
        """Iterations in each chain before a run to `tol` may stop."""
        lags = int(tuning.LEAST_LAGS * self._plan.longest_lag / self.chains)
        return max(super().least_iterations, self._least_trusted, self._worthwhile_iterations, lags)

    @property
    def unsettled(self) -> bool:
        """Whether the last stage moved a chain, or found a likely term that was seldom visited."""
        return self._unsettled or bool(self._restarted) or super().unsettled

    @property
    def gains_from_warmup(self) -> bool:
        """The rates of visits and the tangent model are better for a longer warm-up."""
        return True
