"""Learn in warm-up which predictors must move together, and build blocks of them."""

import math

import numpy as np

from ...compiler import LANES, Indices, Vector, padded, zeros
from ...data.problem import Problem
from ...kernels.collapsed.blocks import MOST_INSIDE, Blocks
from ...kernels.collapsed.local_search import (
    LINK_LENGTH,
    MOST_ADDED,
    MOST_DROPPED,
    URGENT,
    Scout,
    explore,
)
from ...kernels.model.regression import ZELLNER
from ..checkpoint import State, pack, unpack
from ..record import Record
from .chains import NO_BLOCKS, candidates_for
from .working_set import Seating

RESIDENT_PIP = 3e-3  # interest above this earns a place in the working set
_LEAD, _URGENT_LEAD = 1.5 * RESIDENT_PIP, 0.08  # interest in what the next search should expand

_FIRST_SEARCHES = 3  # made whatever they cost
_PAIR_SHARE = 0.02  # of the expected run's work, for trying pairs in one search
# Searching by groups takes about this many flips a member. It is done for models up to this size,
# and for larger ones when it is this small a share of the expected run.
_DEEP_FLIPS, _DEEP_SIZE, _DEEP_SHARE = 60, 24, 0.03
_MOST_FOUND = 512
_FADE = 0.6
_FULL_BARRIER = 100.0  # a link that saves less than this factor counts for less

_SLOW_ITERATIONS = 7  # autocorrelation time above which a PIP is drifting
_DRIFT_CORRELATION = 0.6

_MOST_BLOCKS = 24
_LEAST_SHARE = 0.02
# Overlapping links share a block up to this many predictors, and this many in.
_MERGED_LENGTH, _MERGED_LOAD = 12, 3.5
_RIVAL = 0.5  # squared correlation above which a predictor may stand in for one of a link


class Scouting:
    """The links found so far. A link is a set of predictors that must move together."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # Each link's weight, and how many of it are in at once.
        self._links: dict[tuple[int, ...], tuple[float, int]] = {}
        self._leads = np.zeros(problem.predictors)
        self._searches, self._work = 0, 0.0
        self.unfinished = False  # whether the last search left an important lead to follow

    def checkpoint(self) -> State:
        """Return what has been learned, for a resumed run that is tuned again."""
        return {
            "links": self._links,
            "leads": pack(self._leads),
            "searches": self._searches,
            "work": self._work,
            "unfinished": self.unfinished,
        }

    def restore(self, state: State) -> None:
        """Take up a checkpoint."""
        self._links, self._leads = dict(state["links"]), unpack(state["leads"])
        self._searches, self._work = state["searches"], state["work"]
        self.unfinished = state["unfinished"]

    def worthwhile(self, stage_work: float) -> bool:
        """Say whether another search is cheap beside the stage just run."""
        return self._searches < _FIRST_SEARCHES or self._work < stage_work / 2

    def search(
        self, models: list[Indices], seating: Seating, interest: Vector, run_work: float
    ) -> Vector:
        """Search from the next chain's model, and return a rough PIP for each predictor."""
        problem = self._problem
        count = self._problem.predictors
        addresses = seating.roster.row_addresses
        model, anchors = models[self._searches % len(models)], seating.free
        self._searches += 1
        if problem.design._gram.keeps_whole:
            anchors = problem.inclusion.free[
                np.argsort(-interest[problem.inclusion.free], kind="stable")
            ]
        model, anchors = model[addresses[model] != 0], anchors[addresses[anchors] != 0]
        if not anchors.size:
            return np.zeros(count)

        candidates = candidates_for(problem, padded(count), len(model) + MOST_ADDED)
        candidates.width = padded(count)
        candidates.hold(model)
        candidates.precision[:count] = precision = problem.slab.typical_precision(slice(None))
        candidates.base[:count] = (
            problem.base
            if problem.slab.kind == ZELLNER
            else problem.inclusion.log_odds + 0.5 * np.log(precision)
        )
        candidates.cross[:count] = problem.cross[:count] / math.sqrt(
            problem.response @ problem.response + problem.offset
        )
        flip_work = 200 + count * (2 + 0.2 * len(model))
        near, far, reach, promise = zeros((4, padded(count)), np.float32)
        scout = Scout(
            row_addresses=addresses,
            anchors=anchors,
            paired=min(len(anchors), max(32, int(_PAIR_SHARE * run_work / (2 * flip_work)))),
            deep=len(model) <= _DEEP_SIZE
            or _DEEP_FLIPS * len(model) * flip_work < _DEEP_SHARE * run_work,
            asked=np.zeros(count, np.uint8),
            promise=promise,
            near=near,
            reach=reach,
            far=far,
            path=np.full(LINK_LENGTH, -1),
            beam=np.empty(LANES, np.int64),
            links=np.empty(_MOST_FOUND * LINK_LENGTH, np.int64),
            link_shares=np.empty(_MOST_FOUND),
            link_barriers=np.empty(_MOST_FOUND),
        )
        explore(candidates, scout)
        self._work = candidates.flips * flip_work
        self.unfinished = scout.unfinished
        self._note_paths(scout)
        leads = _LEAD * ((far[:count] > _LEAD) | (scout.asked > 0))
        leads[scout.asked >= URGENT] = _URGENT_LEAD
        self._leads = np.maximum(0.8 * self._leads, leads)
        odds = near[:count].astype(np.float64)
        return np.asarray(
            0.5 * np.minimum(odds, 1.0) + 1e-3 * np.log1p(odds)
        )  # the second term breaks ties

    def _note_paths(self, scout: Scout) -> None:
        found = scout.found
        # Links from the chains' first, poor models give way to those that are found again.
        self._links = {link: (_FADE * w, needed) for link, (w, needed) in self._links.items()}
        worth = scout.link_shares[:found] * np.minimum(
            scout.link_barriers[:found] / _FULL_BARRIER, 1.0
        )
        for path, weight in zip(
            scout.links.reshape(-1, LINK_LENGTH)[:found].tolist(), worth.tolist(), strict=True
        ):
            dropped, added = set(path[:MOST_DROPPED]) - {-1}, set(path[MOST_DROPPED:]) - {-1}
            at_once = max(len(dropped - added), len(added - dropped))
            if at_once > 1:
                link = tuple(sorted(dropped ^ added))
                self._links[link] = max(self._links.get(link, (0.0, 0)), (weight, at_once))

    def note_slow(self, residents: Indices, record: Record) -> None:
        """Link the residents whose PIPs drifted slowly and together over a stage's batches."""
        batches, length = record.traces[0].batch, record.traces[0].batch_length
        if length <= _SLOW_ITERATIONS or not batches:
            return
        means = record.batches[:, :batches, : len(residents)].reshape(-1, len(residents)) / length
        pip, variance = means.mean(axis=0), means.var(axis=0)
        slow = np.flatnonzero(
            (variance * length > _SLOW_ITERATIONS * pip * (1 - pip)) & (variance > 1e-3)
        )
        slow = slow[np.argsort(-variance[slow], kind="stable")[:64]]
        standardised = (means[:, slow] - pip[slow]) / np.sqrt(len(means) * variance[slow])
        together = np.abs(standardised.T @ standardised) > _DRIFT_CORRELATION
        unclaimed = np.ones(len(slow), bool)
        for seed in range(len(slow)):
            group = slow[np.flatnonzero(together[seed])[: LANES // 2]]
            if unclaimed[seed] and len(group) > 1:
                at_once = int(np.quantile(means[:, group].sum(axis=1), 0.9) + 0.8)
                if 1 < at_once <= MOST_INSIDE:
                    self._links[tuple(sorted(residents[group].tolist()))] = (
                        4 * float(variance[slow[seed]]),
                        at_once,
                    )
            unclaimed &= ~together[seed]

    def _heaviest(self) -> list[tuple[tuple[int, ...], tuple[float, int]]]:
        return sorted(self._links.items(), key=lambda item: item[1], reverse=True)[
            : 4 * _MOST_BLOCKS
        ]

    def with_leads(self, interest: Vector) -> Vector:
        """Raise the interest of the predictors that blocks or the next search need as residents."""
        raised = np.maximum(interest, self._leads)
        for link, (weight, _) in self._heaviest():
            raised[list(link)] = np.maximum(raised[list(link)], max(0.2 * weight, 2 * RESIDENT_PIP))
        return raised

    def blocks(
        self, seating: Seating, interest: Vector, blame: Vector, budget: float, size: float
    ) -> Blocks:
        """Build blocks of links and their closest rivals, visited for `budget` work an iteration.

        `blame` is each predictor's share of the error that is due to slow mixing.
        """
        interest = interest[seating.free]
        groups, at_once, shares = self._merged_links(seating, interest)
        if not groups:
            return NO_BLOCKS
        blocks, most, nodes = [], [], []
        for group, needed in zip(groups, at_once, strict=True):
            rivals = np.flatnonzero(
                np.square(seating.roster.block[group, : len(interest)]).max(axis=0) > _RIVAL
            )
            block = list(
                dict.fromkeys(group + rivals[np.argsort(-interest[rivals], kind="stable")].tolist())
            )[:LANES]
            blocks.append(block)
            most.append(min(max(needed, int(interest[block].sum() + 1.5)), MOST_INSIDE))
            nodes.append(sum(math.comb(len(block), inside) for inside in range(most[-1])))
        blame = blame[seating.free]
        shares = [share + blame[group].sum() for share, group in zip(shares, groups, strict=True)]
        cumulative = np.cumsum(shares)
        visit_work = 500 + 5 * size**2 + 60 * np.average(nodes, weights=shares)
        return Blocks(
            positions=np.concatenate(blocks),
            starts=np.cumsum([0, *map(len, blocks)]),
            most_inside=np.array(most),
            cumulative=cumulative / cumulative[-1],
            visits=min(budget / visit_work, 2 * cumulative[-1]),
        )

    def _merged_links(
        self, seating: Seating, interest: Vector
    ) -> tuple[list[list[int]], list[int], list[float]]:
        groups: list[list[int]] = []
        at_once: list[int] = []
        shares = []
        for link, (weight, needed) in self._heaviest():
            members = seating.position[list(link)].tolist()
            if not 0 <= min(members) <= max(members) < len(interest):
                continue
            for index, group in enumerate(groups):
                merged = list(dict.fromkeys(group + members))
                overlaps = len(merged) < len(group) + len(members)
                if (
                    overlaps
                    and len(merged) <= _MERGED_LENGTH
                    and interest[merged].sum() < _MERGED_LOAD
                ):
                    groups[index], at_once[index] = merged, max(at_once[index], needed)
                    break
            else:
                if len(groups) < _MOST_BLOCKS:
                    groups.append(members)
                    at_once.append(needed)
                    shares.append(weight**0.5 + _LEAST_SHARE)
        return groups, at_once, shares
