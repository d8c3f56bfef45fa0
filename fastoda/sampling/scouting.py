"""Run the scout during warm-up, and turn the links that it finds into blocks."""

import numpy as np

from ..data.problem import Problem
from ..kernels.blocks import MOST_INSIDE, Blocks
from ..kernels.moves import new_candidates
from ..kernels.regression import LARGEST_PRECISION, SMALLEST_PRECISION, ZELLNER
from ..kernels.scout import LINK_LENGTH, MOST_DROPPED, Scout, explore
from ..kernels.simd import LANES, padded
from ..kernels.struct import Indices, Matrix, Vector, zeros
from .roster import T

_MOST_FOUND = 512
_MOST_BLOCKS = 24
_RIVAL = 0.5  # squared correlation above which a predictor may stand in for one of a link
_DEEP_SIZE = 60  # larger models are too slow to search by groups, and too loose to need it


class Scouting:
    """What the searches have found so far. A link is a set of predictors that must move together."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.links: dict[tuple[int, ...], tuple[float, int]] = {}  # weight, and how many are in at once
        self.work = 0.0

    def search(self, model: Indices, anchors: Indices, row_addresses: Indices, lead: float, paired: int) -> tuple[Vector, Vector]:
        """Search from a model, and return each predictor's weight one move away and further off."""
        problem, count = self._problem, self._problem.predictors
        model, anchors = model[row_addresses[model] != 0], anchors[row_addresses[anchors] != 0]
        candidates = new_candidates(padded(count), most_members=len(model) + 10)
        candidates.width, candidates.size = padded(count), len(model)
        candidates.size_log_odds, candidates.half_dof = problem.inclusion.size_log_odds, problem.dof / 2
        candidates.zellner = problem.slab.kind == ZELLNER
        candidates.base[:count] = problem.base
        if not candidates.zellner:
            precision = problem.slab.precision * problem.slab.typical
            candidates.precision[:count] = precision = precision.clip(SMALLEST_PRECISION, LARGEST_PRECISION)
            candidates.base[:count] = problem.inclusion.log_odds + 0.5 * np.log(precision)
        candidates.cross[:count] = problem.cross[:count] / np.sqrt(problem.response @ problem.response + problem.offset)
        candidates.members[: len(model)] = model
        candidates.slot[model], candidates.sign[model] = np.arange(len(model)), 1.0
        near, far, reach = zeros((3, padded(count)), np.float32)
        scout = Scout(
            row_addresses=row_addresses,
            anchors=anchors,
            deep=len(model) <= _DEEP_SIZE,
            lead=lead,
            near=near,
            far=far,
            reach=reach,
            paired=min(paired, len(anchors)),
            link_barriers=np.empty(_MOST_FOUND),
            path=np.full(LINK_LENGTH, -1),
            beam=np.empty(LANES, np.int64),
            links=np.empty(_MOST_FOUND * LINK_LENGTH, np.int64),
            link_weights=np.empty(_MOST_FOUND),
        )
        explore(candidates, scout)
        self.work = candidates.flips * (200 + count * (1.5 + 0.15 * len(model)))
        found = scout.found
        worth = scout.link_weights[:found] * np.minimum(scout.link_barriers[:found] / T["bar"], 1.0)
        for path, weight in zip(scout.links.reshape(-1, LINK_LENGTH)[:found].tolist(), worth.tolist(), strict=True):
            dropped, added = set(path[:MOST_DROPPED]) - {-1}, set(path[MOST_DROPPED:]) - {-1}
            link = tuple(sorted(dropped ^ added))
            if len(link) > 2 or (len(link) == 2 and not (dropped - added and added - dropped)):
                most = max(len(dropped - added), len(added - dropped))
                self.links[link] = max(self.links.get(link, (0.0, 0)), (weight, most))
        return near[:count].astype(np.float64), far[:count].astype(np.float64)

    def note_slow(self, residents: Indices, batch_means: Matrix, batch_length: int) -> None:
        """Link residents that drift slowly and together, from their PIPs in each batch."""
        pip = batch_means.mean(axis=0)
        centred = batch_means - pip
        variance = np.square(centred).mean(axis=0)
        slow = np.flatnonzero((variance * batch_length > T["tau"] * pip * (1 - pip)) & (variance > 1e-3))
        slow = slow[np.argsort(-variance[slow], kind="stable")[:64]]
        standardised = centred[:, slow] / np.sqrt(len(centred) * variance[slow])
        together, unclaimed = np.abs(standardised.T @ standardised) > T["tog"], np.ones(len(slow), bool)
        for seed in range(len(slow)):
            group = slow[np.flatnonzero(together[seed])[:8]]
            if unclaimed[seed] and len(group) > 1:
                at_once = int(np.quantile(batch_means[:, group].sum(axis=1), 0.9) + 0.8)
                if 1 < at_once <= MOST_INSIDE:
                    self.links[tuple(sorted(residents[group].tolist()))] = (min(1.0, 4 * variance[slow[seed]]), at_once)
            unclaimed &= ~together[seed]

    def best_links(self) -> list[tuple[tuple[int, ...], float, int]]:
        """List links as (predictors, weight, how many are in at once), heaviest first."""
        ranked = sorted(self.links.items(), key=lambda item: item[1], reverse=True)
        return [(link, *figures) for link, figures in ranked[: 4 * _MOST_BLOCKS]]

    def blocks(self, position: Indices, gram: Matrix, interest: Vector) -> tuple[Blocks, float]:
        """Build a block round each link, with its members' closest rivals; and say how heavy they are.

        `position` finds a column among the residents, and `interest` rates those that are free.
        """
        groups: list[list[int]] = []
        most, shares = [], []
        for link, weight, at_once in self.best_links():
            members = position[list(link)].tolist()
            if min(members) < 0:
                continue
            for index, group in enumerate(groups):
                merged = list(dict.fromkeys(group + members))
                if len(merged) < len(group) + len(members) and len(merged) <= T["merge"] and interest[merged].sum() < T["load"]:
                    groups[index], most[index] = merged, max(most[index], at_once)
                    break
            else:
                if len(groups) < _MOST_BLOCKS:
                    groups.append(members)
                    most.append(at_once)
                    shares.append(weight**0.5)
        blocks = []
        for index, group in enumerate(groups):
            closeness = np.square(gram[group, : len(interest)]).max(axis=0)
            rivals = np.flatnonzero(closeness > _RIVAL)
            rivals = rivals[np.argsort(-interest[rivals], kind="stable")].tolist()
            blocks.append(list(dict.fromkeys(group + rivals))[: T["lanes"]])
            most[index] = min(max(most[index], int(interest[blocks[-1]].sum() + T["room"])), MOST_INSIDE)
        if not blocks:
            return Blocks(), 0.0
        cumulative = np.cumsum(shares)
        positions = np.array([block + [-1] * (LANES - len(block)) for block in blocks])
        return Blocks(positions=positions.ravel(), most_inside=np.array(most), cumulative=cumulative / cumulative[-1]), cumulative[-1]
