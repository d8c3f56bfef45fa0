"""Build the blocks that the block move visits, from the groups found in warm-up."""

import math

import numpy as np

from ...compiler import LANES, Vector
from ...kernels.collapsed.blocks import MOST_INSIDE, NODE_WORK, Blocks
from ..checkpoint import Saved, State
from . import tuning
from .chains import NO_BLOCKS
from .groups import Groups
from .working_set import WorkingSetPlan

_MOST_VISITS = 1e4  # in an iteration; far more than tuning ever gives


def build_blocks(
    found: Groups,
    plan: WorkingSetPlan,
    rough_pip: Vector,
    pip: Vector,
    excess: Vector,
    budget: float,
    size: float,
) -> Blocks:
    """Build blocks of groups and their closest rivals, visited for `budget` work an iteration.

    `excess` is each predictor's share of the error that is due to slow mixing.
    """
    rough_pip = rough_pip[plan.free]
    groups, at_once, shares = _merged_groups(found, plan, rough_pip)
    if not groups:
        return NO_BLOCKS
    pip, excess, visits = pip[plan.free], excess[plan.free], []
    for group, needed, share in zip(groups, at_once, shares, strict=True):
        block, share = _with_rivals(group, plan, rough_pip), share + excess[group].sum()
        usual = int(pip[block].sum() + 1.5)
        most = min(max(needed, int(rough_pip[block].sum() + 1.5)), MOST_INSIDE)
        work = _visit_work(len(block), most, size)
        # Room for one more member multiplies the work, and most crossings do not need it.
        if 1 < usual < most and (less := _visit_work(len(block), usual, size)) < work / 2:
            visits += [(block, usual, share, less), (block, most, share * less / work, work)]
        else:
            visits.append((block, most, share, work))
    blocks, most_inside, weights, works = zip(*visits, strict=True)
    cumulative, visit_work = np.cumsum(weights), np.average(works, weights=weights)
    return Blocks(
        positions=np.concatenate(blocks),
        starts=np.cumsum([0, *map(len, blocks)]),
        most_inside=np.array(most_inside),
        cumulative=cumulative / cumulative[-1],
        visits=min(budget / visit_work, 2 * cumulative[-1]),
    )


def _with_rivals(group: list[int], plan: WorkingSetPlan, rough_pip: Vector) -> list[int]:
    closeness = np.square(plan.for_kernels.block[group, : len(rough_pip)]).max(axis=0)
    rivals = np.flatnonzero(closeness > tuning.RIVAL)
    rivals = rivals[np.argsort(-rough_pip[rivals], kind="stable")]
    block, load = list(group), rough_pip[group].sum()
    for rival in rivals.tolist():
        # A block that often has too many members is often passed over.
        fits = load + rough_pip[rival] < tuning.MERGED_LOAD or rough_pip[rival] < tuning.LIGHT_RIVAL
        if fits and rival not in block and len(block) < LANES:
            block.append(rival)
            load += rough_pip[rival]
    return block


def _visit_work(length: int, most: int, size: float) -> float:
    return 500 + 5 * size**2 + NODE_WORK * sum(math.comb(length, inside) for inside in range(most))


def _merged_groups(
    found: Groups, plan: WorkingSetPlan, rough_pip: Vector
) -> tuple[list[list[int]], list[int], list[float]]:
    groups: list[list[int]] = []
    at_once: list[int] = []
    shares = []
    for predictors, (weight, needed) in found.heaviest():
        members = plan.position[list(predictors)].tolist()
        if not 0 <= min(members) <= max(members) < len(rough_pip):
            continue
        for index, group in enumerate(groups):
            merged = list(dict.fromkeys(group + members))
            overlaps = len(merged) < len(group) + len(members)
            if (
                overlaps
                and len(merged) <= tuning.MERGED_LENGTH
                and rough_pip[merged].sum() < tuning.MERGED_LOAD
            ):
                groups[index], at_once[index] = merged, max(at_once[index], needed)
                break
        else:
            if len(groups) < tuning.MOST_BLOCKS:
                groups.append(members)
                at_once.append(needed)
                shares.append(weight**0.5 + tuning.LEAST_BLOCK_SHARE)
    return groups, at_once, shares


def block_state(blocks: Blocks, plan: WorkingSetPlan) -> State | None:
    """Describe the blocks for a checkpoint."""
    if blocks is NO_BLOCKS:
        return None
    return {
        "predictors": plan.core[blocks.positions],
        "lengths": np.diff(blocks.starts),
        "most_included": blocks.most_inside,
        "cumulative_share": blocks.cumulative,
        "visits": blocks.visits,
    }


def restore_blocks(saved: Saved, plan: WorkingSetPlan) -> Blocks:
    """Undo `block_state`."""
    lengths = saved.counts("lengths", None, least=1, most=LANES)
    predictors = saved.counts("predictors", int(lengths.sum()), most=len(plan.position) - 1)
    positions, starts = plan.position[predictors], np.cumsum([0, *lengths])
    saved.require(
        len(lengths) and 0 <= positions.min() <= positions.max() < len(plan.free), "predictors"
    )
    distinct = [len(set(block)) for block in np.split(positions, starts[1:-1])]
    saved.require(distinct == lengths.tolist(), "predictors")
    cumulative = saved.array("cumulative_share", len(lengths), least=0, most=1)
    saved.require(cumulative[-1] == 1, "cumulative_share")
    return Blocks(
        positions=positions,
        starts=starts,
        most_inside=saved.counts("most_included", len(lengths), least=1, most=MOST_INSIDE),
        cumulative=cumulative.astype(np.float64),
        visits=saved.number("visits", 0, _MOST_VISITS),
    )
