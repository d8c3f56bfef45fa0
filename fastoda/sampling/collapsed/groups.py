"""Learn in warm-up which predictors must move together."""

import numpy as np

from ...compiler import LANES, Indices, Vector, padded, zeros
from ...kernels.collapsed.blocks import MOST_INSIDE
from ...kernels.collapsed.local_search import (
    MOST_ADDED,
    MOST_DROPPED,
    PATH_LENGTH,
    URGENT,
    LocalSearch,
    explore,
)
from ...problem.problem import Problem
from ...storage.packed import pack
from ..checkpoint import Saved, State
from ..record import Record
from . import tuning
from .chains import candidates_for
from .working_set import WorkingSetPlan


class Groups:
    """The sets of predictors found so far that must move together."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # Each group's weight, and how many of it are in at once.
        self._groups: dict[tuple[int, ...], tuple[float, int]] = {}
        self._leads = np.zeros(problem.predictors)
        self._searches, self._work = 0, 0.0
        self.unfinished = False  # whether the last search left an important lead to follow

    def checkpoint(self) -> State:
        """Return what has been learned, for a resumed run that is tuned again."""
        return {
            "groups": [
                {"predictors": np.array(group, np.int64), "weight": weight, "at_once": at_once}
                for group, (weight, at_once) in self._groups.items()
            ],
            "leads": pack(self._leads),
            "searches": self._searches,
            "work": self._work,
            "unfinished": self.unfinished,
        }

    def restore(self, saved: Saved) -> None:
        """Take up a checkpoint."""
        count = self._problem.predictors
        for group in saved.parts("groups"):
            predictors = np.unique(group.counts("predictors", None, most=count - 1))
            group.require(0 < len(predictors) <= LANES, "predictors")
            worth = group.number("weight", 0), group.count("at_once", 1, LANES)
            self._groups[tuple(predictors.tolist())] = worth
        self._leads = saved.array("leads", count, least=0, most=1).astype(np.float64)
        self._searches, self._work = saved.count("searches"), saved.number("work", 0)
        self.unfinished = saved.flag("unfinished")

    def worthwhile(self, stage_work: float) -> bool:
        """Say whether another search is cheap beside the stage just run."""
        return self._searches < tuning.FIRST_SEARCHES or self._work < stage_work / 2

    def search(
        self,
        problem: Problem,
        models: list[Indices],
        plan: WorkingSetPlan,
        rough_pip: Vector,
        run_work: float,
    ) -> Vector:
        """Search a linear model from the next chain's, and return rough PIPs."""
        count = problem.predictors
        addresses = plan.for_kernels.row_addresses
        model, anchors = models[self._searches % len(models)], plan.free
        self._searches += 1
        if problem.design.gram.keeps_whole:
            anchors = problem.inclusion.free[
                np.argsort(-rough_pip[problem.inclusion.free], kind="stable")
            ]
            # The nodewise regressions have looked at every pair, so once is enough for light ones.
            if problem.search != "local" and self._searches != tuning.SEARCH_OF_ALL_PAIRS:
                anchors = anchors[: tuning.MOST_ANCHORS]
        model, anchors = model[addresses[model] != 0], anchors[addresses[anchors] != 0]
        if not anchors.size:
            return np.zeros(count)

        candidates = candidates_for(problem, padded(count), len(model) + MOST_ADDED)
        candidates.width = padded(count)
        candidates.hold(model)
        candidates.precision[:count] = precision = problem.slab.typical_precision()
        candidates.base[:count] = problem.inclusion.log_odds + problem.slab.log_factor(precision)
        candidates.cross[:count] = problem.unit_cross()
        flip_work = 200 + count * (2 + 0.2 * len(model))
        deep_work = tuning.DEEP_FLIPS * len(model) * flip_work
        near, far, reach, promise = zeros((4, padded(count)), np.float32)
        search = LocalSearch(
            row_addresses=addresses,
            anchors=anchors,
            paired=min(len(anchors), max(32, int(tuning.PAIR_SHARE * run_work / (2 * flip_work)))),
            deep=deep_work < tuning.DEEP_SHARE * run_work
            or (len(model) <= tuning.DEEP_SIZE and deep_work < tuning.MOST_DEEP_WORK),
            asked=np.zeros(count, np.uint8),
            promise=promise,
            near=near,
            reach=reach,
            far=far,
            path=np.full(PATH_LENGTH, -1),
            beam=np.empty(LANES, np.int64),
            paths=np.empty(tuning.MOST_FOUND * PATH_LENGTH, np.int64),
            path_shares=np.empty(tuning.MOST_FOUND),
            path_barriers=np.empty(tuning.MOST_FOUND),
        )
        explore(candidates, search)
        self._work = candidates.flips * flip_work
        self.unfinished = search.unfinished
        self._note_paths(search)
        leads = tuning.LEAD * ((far[:count] > tuning.LEAD) | (search.asked > 0))
        leads[search.asked >= URGENT] = tuning.URGENT_LEAD
        self._leads = np.maximum(0.8 * self._leads, leads)
        odds = near[:count].astype(np.float64)
        # The second term breaks ties.
        return np.asarray(0.5 * np.minimum(odds, 1.0) + 1e-3 * np.log1p(odds))

    def _note_paths(self, search: LocalSearch) -> None:
        found = search.found
        self._groups = {
            group: (tuning.FADE * w, needed) for group, (w, needed) in self._groups.items()
        }
        worth = search.path_shares[:found] * np.minimum(
            search.path_barriers[:found] / tuning.FULL_BARRIER, 1.0
        )
        for path, weight in zip(
            search.paths.reshape(-1, PATH_LENGTH)[:found].tolist(), worth.tolist(), strict=True
        ):
            dropped, added = set(path[:MOST_DROPPED]) - {-1}, set(path[MOST_DROPPED:]) - {-1}
            at_once = max(len(dropped - added), len(added - dropped))
            if at_once > 1:
                group = tuple(sorted(dropped ^ added))
                self._groups[group] = max(self._groups.get(group, (0.0, 0)), (weight, at_once))

    def note_slow(self, core: Indices, record: Record, places: Indices | slice) -> None:
        """Group the predictors whose PIPs, at these places of the batches, drifted together."""
        batches, length = record.traces[0].batch, record.traces[0].batch_length
        if length <= tuning.SLOW_ITERATIONS or not batches:
            return
        means = record.batches[:, :batches, places].reshape(-1, len(core)) / length
        pip, variance = means.mean(axis=0), means.var(axis=0)
        slow = np.flatnonzero(
            (variance * length > tuning.SLOW_ITERATIONS * pip * (1 - pip)) & (variance > 1e-3)
        )
        slow = slow[np.argsort(-variance[slow], kind="stable")[:64]]
        standardised = (means[:, slow] - pip[slow]) / np.sqrt(len(means) * variance[slow])
        together = np.abs(standardised.T @ standardised) > tuning.DRIFT_CORRELATION
        unclaimed = np.ones(len(slow), bool)
        for seed in range(len(slow)):
            group = slow[np.flatnonzero(together[seed])[: LANES // 2]]
            while unclaimed[seed] and len(group) > 1:
                at_once = int(np.quantile(means[:, group].sum(axis=1), 0.9) + 0.8)
                if at_once <= MOST_INSIDE:
                    if at_once > 1:
                        weight = 4 * float(variance[slow[seed]])
                        self._groups[tuple(sorted(core[group].tolist()))] = weight, at_once
                    break
                group = group[:-1]  # without the one that has the least error
            unclaimed &= ~together[seed]

    def heaviest(self) -> list[tuple[tuple[int, ...], tuple[float, int]]]:
        """List the groups worth a block, each with its weight and how many are in at once."""
        return sorted(self._groups.items(), key=lambda item: item[1], reverse=True)[
            : 4 * tuning.MOST_BLOCKS
        ]

    def with_leads(self, rough_pip: Vector) -> Vector:
        """Raise the rough PIPs of those that blocks or the next search need in the core."""
        raised = np.maximum(rough_pip, self._leads)
        for group, (weight, _) in self.heaviest():
            raised[list(group)] = np.maximum(
                raised[list(group)], max(0.2 * weight, 2 * tuning.CORE_PIP)
            )
        return raised
