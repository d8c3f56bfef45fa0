"""Build the blocks that the block move visits, from the groups found in warm-up."""

import math

import numpy as np

from ...compiler import LANES, Vector
from ...kernels.collapsed.blocks import MOST_INSIDE, Blocks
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
    blocks, most, nodes = [], [], []
    for group, needed in zip(groups, at_once, strict=True):
        rivals = np.flatnonzero(
            np.square(plan.for_kernels.block[group, : len(rough_pip)]).max(axis=0) > tuning.RIVAL
        )
        block = list(
            dict.fromkeys(group + rivals[np.argsort(-rough_pip[rivals], kind="stable")].tolist())
        )[:LANES]
        blocks.append(block)
        most.append(min(max(needed, int(rough_pip[block].sum() + 1.5)), MOST_INSIDE))
        nodes.append(sum(math.comb(len(block), inside) for inside in range(most[-1])))
    excess = excess[plan.free]
    shares = [share + excess[group].sum() for share, group in zip(shares, groups, strict=True)]
    cumulative = np.cumsum(shares)
    visit_work = 500 + 5 * size**2 + 60 * np.average(nodes, weights=shares)
    return Blocks(
        positions=np.concatenate(blocks),
        starts=np.cumsum([0, *map(len, blocks)]),
        most_inside=np.array(most),
        cumulative=cumulative / cumulative[-1],
        visits=min(budget / visit_work, 2 * cumulative[-1]),
    )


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
