"""Learn in warm-up which predictors belong in the core, and which must move together."""

import math
from typing import NamedTuple

import numpy as np

from ...base.mechanisms import uses
from ...compiler import LANES, Indices, Vector, padded, zeros
from ...kernels.collapsed.blocks import MOST_INSIDE
from ...kernels.collapsed.scout import MOST_CLIMBS, Scout, explore
from ...problem.problem import Problem
from ...search.modes import Mode
from ...storage.packed import pack
from ..checkpoint import Saved, State
from . import tuning
from .chains import candidates_for
from .working_set import WorkingSetPlan

Group = tuple[int, ...]


class Worth(NamedTuple):
    """What a block for a group would do."""

    weight: float  # about the probability of the models that it leads to
    at_once: int  # how many of the group those have in


class Groups:
    """The sets of predictors found so far that must move together.

    They are pairs that help only together, and the differences between the search's modes.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._groups: dict[Group, Worth] = {}
        self._leads = np.zeros(problem.predictors)  # rough PIPs of the members of light pairs
        self._searches = 0  # made by `scout`
        self._work = 0.0  # of the last one

    def checkpoint(self) -> State:
        """Return what has been learned, for a resumed run that is tuned again."""
        return {
            "groups": [
                {"predictors": np.array(group, np.int64), **worth._asdict()}
                for group, worth in self._groups.items()
            ],
            "leads": pack(self._leads),
            "searches": self._searches,
            "work": self._work,
        }

    def restore(self, saved: Saved) -> None:
        """Take up a checkpoint."""
        count = self._problem.predictors
        for group in saved.parts("groups"):
            predictors = np.unique(group.counts("predictors", None, most=count - 1))
            group.require(0 < len(predictors) <= LANES, "predictors")
            worth = Worth(group.number("weight", 0), group.count("at_once", 1, LANES))
            self._groups[tuple(predictors.tolist())] = worth
        self._leads = saved.array("leads", count, least=0, most=1).astype(np.float64)
        self._searches = saved.count("searches")
        self._work = saved.number("work", 0)

    def worth_scouting(self, stage_work: float) -> bool:
        """Say whether to `scout` again, after a stage of this much work."""
        return self._searches < tuning.FIRST_SEARCHES or self._work < stage_work / 2

    def scout(
        self, problem: Problem, models: list[Indices], plan: WorkingSetPlan, rough_pip: Vector
    ) -> Vector:
        """Look over all predictors from the next chain's model, and return rough PIPs."""
        count, addresses = problem.predictors, plan.for_kernels.row_addresses
        model = models[self._searches % len(models)]
        model = model[addresses[model] != 0]
        self._searches += 1
        candidates = candidates_for(problem, padded(count), len(model) + MOST_CLIMBS + 2)
        candidates.width = padded(count)
        candidates.hold(model)
        candidates.precision[:count] = precision = problem.slab.typical_precision()
        candidates.base[:count] = problem.inclusion.log_odds + problem.slab.log_factor(precision)
        candidates.cross[:count] = problem.unit_cross()
        anchors = self._anchors(plan, rough_pip)
        scout = Scout(
            row_addresses=addresses,
            anchors=anchors[(addresses[anchors] != 0) & uses("pairs")],
            near=zeros(padded(count), np.float32),
            wanted=np.zeros(count, np.uint8),
            pairs=np.empty((tuning.MOST_PAIRS, 2), np.int64),
            pair_weights=np.empty(tuning.MOST_PAIRS),
            pair_barriers=np.empty(tuning.MOST_PAIRS),
        )
        explore(candidates, scout)
        self._work = candidates.flips * (200 + count * (2 + 0.2 * len(model)))
        self._note_pairs(scout)
        odds = scout.near[:count].astype(np.float64)
        # The second term breaks ties.
        return np.asarray(0.5 * np.minimum(odds, 1.0) + 1e-3 * np.log1p(odds))

    def _anchors(self, plan: WorkingSetPlan, rough_pip: Vector) -> Indices:
        """List the predictors to try as the first of a pair."""
        problem, free = self._problem, self._problem.inclusion.free
        if not problem.design.gram.keeps_whole:
            return plan.free
        ranked = free[np.argsort(-rough_pip[free], kind="stable")]
        # The nodewise regressions have looked at every pair, so once is enough for light ones.
        every = problem.search == "local" or self._searches == tuning.SEARCH_OF_ALL_PAIRS
        return ranked if every else ranked[: tuning.MOST_ANCHORS]

    def _note_pairs(self, scout: Scout) -> None:
        self._leads = np.maximum(tuning.LEAD_MEMORY * self._leads, tuning.LEAD * scout.wanted)
        for group, (weight, at_once) in self._groups.items():
            if len(group) == 2:
                self._groups[group] = Worth(tuning.FADE * weight, at_once)
        odds = scout.pair_weights[: scout.found]
        weights = odds / (1 + odds) + tuning.LEAST_PAIR_WEIGHT
        weights *= np.minimum(scout.pair_barriers[: scout.found] / tuning.FULL_BARRIER, 1.0)
        for pair, weight in zip(scout.pairs.tolist(), weights.tolist(), strict=False):
            self._note(set(pair), Worth(weight, 2))

    def note_modes(self, modes: list[Mode]) -> None:
        """Group what sets the best of these modes apart from each other one, if a block can."""
        sets = [set(mode.predictors.tolist()) for mode in modes]
        for mode, other in zip(modes[1:], sets[1:], strict=True):
            odds = math.exp(mode.log_weight - modes[0].log_weight)
            at_once = max(len(sets[0] - other), len(other - sets[0]))
            if odds > tuning.LEAST_PAIR_WEIGHT and 1 < at_once <= MOST_INSIDE:
                self._note(sets[0] ^ other, Worth(odds / (1 + odds), at_once))

    def _note(self, members: set[int], worth: Worth) -> None:
        group = tuple(sorted(members))
        self._groups[group] = max(self._groups.get(group, worth), worth)

    def heaviest(self) -> list[tuple[Group, Worth]]:
        """List the groups that may be worth a block, best first."""
        ranked = sorted(self._groups.items(), key=lambda item: item[1], reverse=True)
        return ranked[: 4 * tuning.MOST_BLOCKS]

    def with_leads(self, rough_pip: Vector) -> Vector:
        """Raise the rough PIPs of the groups' members, so that they get places in the core."""
        raised = np.maximum(rough_pip, self._leads)
        for group, (weight, _) in self.heaviest():
            least = max(0.2 * weight, 2 * tuning.CORE_PIP)
            raised[list(group)] = np.maximum(raised[list(group)], least)
        return raised
