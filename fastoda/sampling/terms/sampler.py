"""The sampler for terms and heredity, and how warm-up tunes it."""

from dataclasses import replace

import numpy as np

from ...compiler import Indices, Vector
from ...data.problem import Problem
from ...kernels.model.regression import SCALARS
from ...kernels.numerics.random import new_random
from ...kernels.terms.chain import advance_terms
from ...search.landscape import ExpandedLandscape
from ...search.nodewise import nodewise_regressions
from ..checkpoint import Saved, State
from ..informed.profiles import warn_of_earlier_draws
from ..informed.tuning import FIRST_REACH, LEAST_WEIGHT, WALKS, tuned_reach
from ..options import Settings
from ..record import Contents, Keep, Record, make_room
from ..regression import landscape_of, regression_contents
from ..sampler import Estimate, Sampler, scalar_r_hat
from . import tuning
from .chains import (
    chain_state,
    columns_of,
    give_sites,
    lists,
    new_chain,
    plain_tuning,
    restore_chain,
    set_model,
    term_model,
)
from .proposals import (
    Sets,
    jumps_between,
    likely_terms,
    rival_pairs,
    searched_models,
    whole_model,
)
from .sites import NONE, find_one_sided


class TermSampler(Sampler):
    """Each term is offered its switch as often as its PIP calls for, and sets of them are too."""

    method, tunes, first_stage = "collapsed", True, tuning.FIRST_STAGE

    def __init__(self, problem: Problem, settings: Settings) -> None:
        assert problem.terms is not None
        self.problem, self.chains, self._terms = problem, settings.chains, problem.terms
        model, count = term_model(problem, problem.terms), problem.terms.names.count
        self._chains = [
            new_chain(problem, problem.terms, model, new_random(settings.seed_for(0, chain)))
            for chain in range(self.chains)
        ]
        self._pip, self._activity = np.zeros((2, count))  # rough, from the stages so far
        self._jumps: list[tuple[int, ...]] = []
        self._curvature: Vector | float = 1.0
        self._curvature_at, self._reach, self._unsettled = 1.0, FIRST_REACH, False
        self._searched, self.size, self.forced = "", 8.0, problem.inclusion.forced
        self._one_sided, self._sited_from = NONE, (problem.terms.inclusion.forced, 1.0)
        if not (settings.resumption and settings.resumption.checkpoint):
            self._start(settings.generator_for(1))

    def _start(self, rng: np.random.Generator) -> None:
        """Start the chains in turn from the search's modes, and from random models."""
        problem, terms = self.problem, self._terms
        landscape, free = (
            landscape_of(problem, problem.slab.form.typical_shared),
            terms.inclusion.free,
        )
        nodewise = (
            None
            if problem.search == "local"
            else nodewise_regressions(problem.design, full=problem.search == "full")
        )
        modes = searched_models(problem, terms, landscape, nodewise, tuning.MOST_JUMPS // 4)
        among = f" and for hidden groups among {nodewise.scope}" if nodewise else ""
        self._searched = f"Chains started from a search for modes{among}, with no last search."
        inside = np.zeros((len(modes) + self.chains, len(self._pip)))
        for row, model in zip(inside, modes, strict=False):
            row[model] = 1.0
        self._jumps = jumps_between(inside[: len(modes)])[: tuning.MOST_JUMPS // 2]
        self._find_sites(
            np.sort(np.array(modes[0], np.int64)) if modes else terms.inclusion.forced,
            self._shared(),
        )
        for index, chain in enumerate(self._chains):
            chance = rng.permutation(free)[: 2 * index].tolist()
            # If no move can switch a one-sided term, the chains must be seen to disagree on it.
            chance = self._one_sided.terms * (index % 4 == 1) + chance
            if modes and len(np.intersect1d(modes[0], free)) > tuning.LONGEST_JUMP // 2:
                # From a few terms, a chain could neither climb nor jump to so many.
                chance = [*rng.permutation(modes[0])[2 * index :].tolist(), *chance]
            model = (
                modes[index // 2]
                if index % 2 == 0 and index // 2 < len(modes)
                else whole_model(problem, terms, chance)
            )
            set_model(chain, terms, model)
            inside[len(modes) + index, model], chain.step = 1.0, int(rng.integers(2**10))
            if isinstance(landscape, ExpandedLandscape):
                peak = landscape.peak(columns := columns_of(chain))
                chain.coef[columns], chain.coef[-1] = peak.coef, peak.intercept
                chain.parameter = peak.near.parameter
        self._pip = inside.max(axis=0) / 2
        self._activity = np.maximum(self._pip, 0.1 * tuning.FIRST_VISITS / max(len(free), 1) / 4)
        self._activity = self._activity.clip(1.01 * tuning.TIER_LIMITS[1], 1)
        self._fit_tangent()
        self._give_tuning(self._choose_sets())

    def _fit_tangent(self) -> None:
        """Average the likelihood's curvature over where the chains are."""
        if (problem := self.problem).likelihood.normal:
            return
        near = [
            problem.likelihood.expand(
                problem.y, chain.coef[-1] + problem.design.source.dense(own) @ chain.coef[own]
            )
            for chain, own in zip(self._chains, map(columns_of, self._chains), strict=True)
        ]
        rows = np.mean([each.curvature for each in near], axis=0)
        self._curvature = rows.clip(LEAST_WEIGHT * rows.mean())
        self._curvature_at = float(np.mean([each.parameter**2 for each in near]) ** 0.5)

    def _shared(self) -> float:
        return float(np.mean([chain.shared for chain in self._chains]))

    def _find_sites(self, model: Indices, shared: float) -> None:
        """Find the terms that are one-sided beside a sorted model, and their tangent models."""
        if not self.problem.likelihood.normal:
            landscape = landscape_of(self.problem, shared)
            assert isinstance(landscape, ExpandedLandscape)
            self._one_sided = find_one_sided(landscape, self._terms, model.tolist())
            self._sited_from = model, shared

    def _choose_sets(self) -> Sets:
        sets = rival_pairs(self.problem, self._terms, self._pip)
        share = tuning.JUMP_SHARE * max(sum(sets.values()), 1.0) / max(len(self._jumps), 1)
        return sets | {jump: share + sets.get(jump, 0.0) for jump in self._jumps}

    def _row_addresses(self) -> Indices | None:
        gram, (rows, count), terms = (
            self.problem.design.gram,
            self.problem.design.shape,
            self._terms,
        )
        if not self.problem.likelihood.normal:
            return None
        if rows * count**2 <= tuning.WHOLE_GRAM_WORK and 8 * count**2 <= gram.budget:
            return gram.whole.ctypes.data + gram.whole.strides[0] * np.arange(count)
        wanted = terms.columns_of([*terms.inclusion.forced, *likely_terms(terms, self._pip)])
        addresses, self._rows = gram.addresses(wanted, exact=True)
        return addresses

    def _give_tuning(self, sets: Sets) -> None:
        free, self._sets = self._terms.inclusion.free, sets
        activity = self._activity.copy()
        activity[self._one_sided.terms] = 1.0  # the plain tangent model underrates them
        tiers = (activity[free, None] < tuning.TIER_LIMITS).sum(axis=1) * (
            len(free) > tuning.ALL_EVERY_TIME
        )
        self._longest_period = 4 ** int(tiers.max(initial=0))
        own = self._tuning = plain_tuning(self.problem, self._row_addresses(), self._curvature)
        own.tiers = lists([free[tiers == tier] for tier in range(len(tuning.TIER_LIMITS) + 1)])
        own.usual, own.sets = (self._pip > 0.5).astype(float), lists([*sets])
        total = sum(sets.values())
        own.cumulative, own.attempts = (
            np.cumsum([0.0, *sets.values()])[1:] / (total or 1),
            np.ceil(3 * total),
        )
        own.curvature_at, own.reach = self._curvature_at, self._reach
        own.walks = int(np.clip(1 / self._reach, *WALKS))
        give_sites(own, self._one_sided, self._chains[0].model.likelihood.curvature_power)
        for chain in self._chains:
            chain.tuning, chain.products.keys[:] = own, -1

    def restart(self, keep: Keep) -> None:
        """Give the chains a new record."""
        count, likelihood = len(self._pip), self.problem.likelihood
        contents = regression_contents(
            self.problem, {"change": slice(0, count), "with_ancestors": slice(count, 2 * count)}
        )
        names = ("intercept", likelihood.parameter_name, "inclusion", likelihood.shared_name)
        contents = Contents(*contents[:2], SCALARS if likelihood.normal else names, contents.terms)
        self.record = Record(self.chains, keep, contents, self.size)
        for chain, trace in zip(self._chains, self.record.traces, strict=True):
            chain.trace = trace

    def advance(self, chain: int, iterations: int) -> None:
        """Run one chain, and make room if it stops short."""
        state = self._chains[chain]
        if advance_terms(state, iterations) < iterations:
            make_room(state.trace, len(state.slots))

    def work(self) -> float:
        """Count the work done so far."""
        return sum(chain.work for chain in self._chains)

    def estimate(self, *, warming: bool = False) -> Estimate:
        """Give each column its term's PIP. `extra` has those of the terms, and their activity."""
        record, terms, count = self.record, self._terms, len(self._pip)
        means, errors = record.mean_and_error(record.batches)
        pip, error = (self._tuning.usual + means[:count]).clip(0, 1), errors[:count]
        terms.inclusion.fix_forced(pip, error)
        activity = np.maximum(np.minimum(pip, 1 - pip), means[count : 2 * count])
        varies, doubt = self.problem.design.source.length > 0, None
        self.size = float(record.sizes().mean())
        if record.iterations < self._least_trusted:
            doubt = (
                f"it takes {self._least_trusted:,} iterations in each chain to see every term "
                "often enough"
            )
        if record.iterations < (least := self._least_for_large_terms(pip)):
            doubt = f"a term of many columns needs {least:,} iterations in each chain to be judged"
        if any(chain.crowded for chain in self._chains):
            doubt = (
                f"models of over {tuning.MOST_SLOTS:,} columns were refused; use a sparser prior"
            )
        by_column = pip[terms.owners] * varies, error[terms.owners] * varies
        return Estimate(record, *by_column, scalar_r_hat(record), doubt, extra=(pip, activity))

    def _least_for_large_terms(self, pip: Vector) -> int:
        """Allow for models that are slow to enter, as all a term's coefficients are drawn at once.

        A short run that has not yet been in one cannot tell, and states too small an error.
        """
        open_terms = np.flatnonzero(np.minimum(pip, 1 - pip) > tuning.TIER_LIMITS[1])
        size = max((len(self._terms.columns[term]) for term in open_terms), default=0)
        if self.problem.likelihood.normal or size < tuning.LARGE_TERM:
            return 0
        return min(tuning.ITERATIONS_PER_PAIR * size**2, tuning.MOST_FOR_LARGE_TERMS)

    def audit(self, estimate: Estimate) -> Estimate:
        """Say how the chains were started."""
        return replace(estimate, searched=self._searched)

    def adapt(self, estimate: Estimate, expected: float) -> None:
        """Choose how often to visit each term, the sets to switch, and the tangent model."""
        record, (pip, activity) = estimate.record, estimate.extra
        by_chain = record.batches[..., : len(pip)].sum(axis=1) / record.iterations
        jumps = jumps_between(by_chain[:8])
        seldom = self._activity < tuning.TIER_LIMITS[0]
        self._unsettled = bool(
            set(jumps) - set(self._jumps) or (seldom & (np.abs(pip - self._pip) > 0.2)).any()
        )
        self._jumps = [*dict.fromkeys(jumps + self._jumps)][: tuning.MOST_JUMPS]
        self._pip = tuning.MEMORY * self._pip + (1 - tuning.MEMORY) * pip
        self._activity = np.maximum(
            tuning.MEMORY * self._activity * (self._activity > tuning.TIER_LIMITS[0]), activity
        )
        if not self.problem.likelihood.normal:
            self._reach = tuned_reach(self._reach, self._chains)
        (before, shared), model = self._sited_from, np.flatnonzero(pip > 0.5)
        if not (np.array_equal(model, before) and 0.5 < self._shared() / shared < 2):
            self._find_sites(model, self._shared())
        self._fit_tangent()
        self._give_tuning(self._choose_sets())

    def checkpoint(self) -> State:
        """Return the tuning and each chain's state."""
        return {
            "rough_pip": self._pip,
            "activity": self._activity,
            "sets": [
                {
                    "terms": np.array(own),
                    "share": share,
                    "jump": 1 + self._jumps.index(own) if own in self._jumps else 0,
                }
                for own, share in self._sets.items()
            ],
            "curvature": None if self.problem.likelihood.normal else self._curvature,
            "curvature_at": self._curvature_at,
            "reach": self._reach,
            "sited_from": dict(zip(("terms", "shared_precision"), self._sited_from, strict=True)),
            "unsettled": self._unsettled,
            "searched": self._searched,
            "chains": [chain_state(chain, self._terms) for chain in self._chains],
        }

    def restore(self, saved: Saved, keep: Keep) -> None:
        """Take up a checkpoint."""
        self._pip, self._activity = (
            saved.array(name, len(self._pip), least=0) for name in ("rough_pip", "activity")
        )
        sets, turns = Sets(), {}
        for part in saved.parts("sets"):
            own = tuple(part.predictors("terms", self._terms.inclusion).tolist())
            part.require(
                1 < len(own) <= tuning.LONGEST_JUMP
                and np.isin(own, self._terms.inclusion.free).all(),
                "terms",
            )
            sets[own], turns[own] = part.positive("share", 1e3), part.count("jump")
        self._jumps = sorted(filter(turns.__getitem__, turns), key=turns.__getitem__)
        if not self.problem.likelihood.normal:
            self._curvature = saved.array(
                "curvature", len(self.problem.y), least=1e-300, most=1e200
            )
        self._curvature_at, self._reach = saved.positive("curvature_at"), saved.positive("reach", 1)
        self._unsettled, self._searched = saved.flag("unsettled"), saved.text("searched")
        for chain, part in zip(self._chains, saved.parts("chains", self.chains), strict=True):
            restore_chain(chain, self._terms, part)
        if saved.has("sited_from"):
            part = saved.part("sited_from")
            model = part.predictors("terms", self._terms.inclusion, model=True)
            self._find_sites(model, part.positive("shared_precision"))
        else:
            self._find_sites(self._terms.inclusion.forced, self._shared())
            warn_of_earlier_draws(self._terms.names.of(self._one_sided.terms))
        self._give_tuning(sets)
        self.restart(keep)

    @property
    def _least_trusted(self) -> int:
        return self._longest_period * max(tuning.LEAST_VISITS // self.chains, 2)

    @property
    def least_iterations(self) -> int:
        """Iterations in each chain before a run to `tol` may stop."""
        return max(super().least_iterations, self._least_trusted)

    @property
    def unsettled(self) -> bool:
        """Whether the last stage found chains apart, or a term that was visited too seldom."""
        return self._unsettled

    @property
    def gains_from_warmup(self) -> bool:
        """The rates of visits always do."""
        return True
