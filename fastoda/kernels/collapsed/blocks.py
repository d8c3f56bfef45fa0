"""Redraw a whole block of correlated predictors at once: an exact Gibbs step.

One flip or swap at a time cannot pass between explanations that differ in several predictors,
such as a pair that is useful only together. Given the predictors outside a block, this move
weighs every way to include up to a few of those inside, and draws one.
"""

import math
from typing import Any

import numpy as np

from ...compiler import (
    LANES,
    Indices,
    Matrix,
    Matrix32,
    Struct,
    Vector,
    Vector32,
    convert,
    filled,
    inline,
    kernel,
    load,
    store,
    total,
    where,
    zeros,
)
from ..model.inclusion import NEVER
from ..model.marginal import is_singular, log_fit_factor, log_pivot_factor, odds_after
from ..model.subset import SMALLEST_PIVOT
from ..numerics.linalg import clear, forward_substitute
from ..numerics.random import Random, uniform
from .candidates import Candidates, factorise_in_order
from .flips import flip
from .moves import capped_exp, pick

MOST_INSIDE = 4
_MOST_NODES = 1 + sum(math.comb(LANES, size) for size in range(MOST_INSIDE))
# Past this ratio of S without the block to S with some of it, differences of S have lost their
# digits. The move keeps to the subsets short of it, which are the same from every one of them.
_MOST_CANCELLATION = 1e7


class Blocks(Struct):
    """The blocks to visit, shared by all chains."""

    positions: Indices  # of all blocks in turn
    starts: Indices  # where each begins, and the last ends; none is longer than LANES
    most_inside: Indices  # for each block, how many may be in at once
    cumulative: Vector  # each block's share of the visits
    visits: float  # in an iteration, on average


class BlockWork(Struct):
    """One chain's work space. A node is a subset of the block, and its lanes add one more."""

    schur: Matrix  # the block's G + diag(λ), given the predictors outside it
    base: Vector32
    lane_numbers: Vector32
    inside: Vector
    # Along the path to the present node, by depth.
    score: Matrix
    pivot: Matrix
    eliminated: Matrix  # the row of the predictor added there, over the root of its pivot
    added: Indices
    gain: Vector  # S there, less the present model's
    log_part: Vector  # log prior and determinant terms there, less the present model's
    # By node.
    weights: Matrix32
    cumulative: Vector
    masks: Indices
    nodes: int  # weighed since the model last cleared it


def new_block_work() -> BlockWork:
    """Allocate the work space."""
    score, pivot, eliminated, schur = zeros((4, LANES, LANES))
    gain, log_part, inside = zeros((3, LANES))
    return BlockWork(
        schur=schur,
        base=zeros(LANES, np.float32),
        lane_numbers=np.arange(LANES, dtype=np.float32),
        score=score,
        pivot=pivot,
        eliminated=eliminated,
        added=zeros(LANES, np.int64),
        gain=gain,
        inside=inside,
        log_part=log_part,
        weights=zeros((_MOST_NODES, LANES), np.float32),
        cumulative=zeros(_MOST_NODES),
        masks=zeros(_MOST_NODES, np.int64),
    )


@inline
def _condition(candidates: Candidates, work: BlockWork, gram: Matrix, block: Indices) -> None:
    """Fill in the root node: the block given only the members outside it."""
    order, outside, tile, subset = candidates.order, 0, candidates.tile, candidates.subset
    last = size = candidates.size
    for slot in range(size):
        within = False
        for position in block:
            within |= position == candidates.members[slot]
        if within:
            last -= 1
            order[last] = slot
        else:
            order[outside] = slot
            clear(tile[outside], LANES)
            for lane in range(block.shape[0]):
                tile[outside, lane] = candidates.rows[slot, block[lane]]
            outside += 1
    factorise_in_order(candidates)
    forward_substitute(subset.factor, outside, subset.scales, tile, 0, LANES, candidates.weights)
    gain = log_part = 0.0
    for place in range(outside, size):
        scale = subset.scales[place]
        gain += subset.factor[place, size] * subset.factor[place, size]
        log_part -= (
            candidates.base[candidates.members[order[place]]] + candidates.size_log_odds[place]
        )
        log_part -= log_pivot_factor(candidates.marginal, 1.0 / (scale * scale))
    work.gain[0], work.log_part[0] = gain, log_part

    store(work.base, 0, filled(NEVER, np.float32, LANES))
    store(work.pivot, (0, 0), filled(1.0, np.float64, LANES))
    clear(work.score[0], LANES)
    for lane in range(block.shape[0]):
        position, row = block[lane], work.schur[lane]
        clear(row, LANES)
        for other in range(block.shape[0]):
            row[other] = gram[position, block[other]]
        row[lane] += candidates.precision[position]
        work.base[lane] = candidates.base[position]
        score, entries = candidates.cross[position], load(row, 0, LANES)
        for place in range(outside):
            entries -= tile[place, lane] * load(tile, (place, 0), LANES)
            score -= tile[place, lane] * subset.factor[place, size]
        store(row, 0, entries)
        work.score[0, lane], work.pivot[0, lane] = score, row[lane]


@inline
def _descend(candidates: Candidates, work: BlockWork, depth: int, lane: int, size: int) -> bool:
    """Add one predictor to the node at `depth`, unless no model can hold both."""
    pivot = work.pivot[depth, lane]
    log_part = work.log_part[depth] + work.base[lane] + candidates.size_log_odds[size]
    if log_part < NEVER / 8 or is_singular(candidates.marginal, pivot):
        return False
    pivot = pivot if pivot > SMALLEST_PIVOT else SMALLEST_PIVOT
    row, root = load(work.schur, (lane, 0), LANES), 1.0 / math.sqrt(pivot)
    for above in range(depth):
        row -= work.eliminated[above, lane] * load(work.eliminated, (above, 0), LANES)
    row, step = row * root, work.score[depth, lane] * root
    store(work.eliminated, (depth, 0), row)
    store(work.score, (depth + 1, 0), load(work.score, (depth, 0), LANES) - step * row)
    store(work.pivot, (depth + 1, 0), load(work.pivot, (depth, 0), LANES) - row * row)
    work.gain[depth + 1] = work.gain[depth] - step * step
    work.log_part[depth + 1] = log_part + log_pivot_factor(candidates.marginal, pivot)
    work.added[depth] = lane
    return True


@inline
def _weigh_all(
    candidates: Candidates, work: BlockWork, length: int, outside: int, most: int
) -> int:
    """Weigh every subset against the present model, depth first, and count the nodes."""
    lanes = load(work.lane_numbers, 0, LANES)
    log_empty = work.log_part[0] + log_fit_factor(
        candidates.marginal, 1.0 + work.gain[0] / candidates.residual
    )
    least_change = (candidates.residual + work.gain[0]) / _MOST_CANCELLATION - candidates.residual
    running = capped_exp(log_empty)
    work.cumulative[0] = running
    nodes, depth, mask, lane, arrived = 1, 0, 0, 0, True
    while True:
        if arrived:
            log_part = load(work.base, 0, LANES) + (
                work.log_part[depth] + candidates.size_log_odds[outside + depth]
            )
            score, pivot = load(work.score, (depth, 0), LANES), load(work.pivot, (depth, 0), LANES)
            odds = odds_after(
                candidates.marginal,
                candidates.residual,
                log_part,
                score,
                pivot,
                work.gain[depth],
            )
            odds = where(lanes < lane, 0.0, where(odds < 1e30, odds, 1e30))
            spare = (work.gain[depth] - least_change) * pivot - score * score
            odds = where(convert(spare * (1.0 / candidates.residual), np.float32) > 0.0, odds, 0.0)
            store(work.weights, (nodes, 0), odds)
            running += total(odds)
            work.cumulative[nodes], work.masks[nodes] = running, mask
            nodes += 1
        if lane < length - 1 and depth + 1 < most:
            arrived = _descend(candidates, work, depth, lane, outside + depth)
            if arrived:
                mask |= 1 << lane
                depth += 1
            lane += 1
        elif depth > 0:
            depth -= 1
            mask ^= 1 << work.added[depth]
            lane, arrived = work.added[depth] + 1, False
        else:
            return nodes


@inline
def _inclusion_weights(work: BlockWork, length: int, nodes: int) -> None:
    """Set `inside` to the total weight of the subsets that hold each predictor."""
    last_added = filled(0.0, np.float64, LANES)
    for node in range(1, nodes):
        last_added += convert(load(work.weights, (node, 0), LANES), np.float64)
    store(work.inside, 0, last_added)
    for node in range(2, nodes):
        weight = work.cumulative[node] - work.cumulative[node - 1]
        for lane in range(length):
            work.inside[lane] += weight * (work.masks[node] >> lane & 1)


@inline
def choose_block(blocks: Blocks, target: float) -> int:
    """Find the block to visit, given a uniform variate."""
    index = 0
    while blocks.cumulative[index] < target:
        index += 1
    return index


@inline
def members_of(candidates: Candidates, block: Indices) -> int:
    """Return a bit for each of a block's predictors that is in."""
    present = 0
    for lane in range(block.shape[0]):
        present |= int(candidates.sign[block[lane]] > 0.0) << lane
    return present


@kernel
def weigh_block(
    candidates: Candidates, gram: Matrix, block: Indices, most: int, work: BlockWork
) -> int:
    """Weigh a block's subsets and count the nodes; or return 0 in a state that it cannot weigh.

    `gram` holds the products of the blocks' positions.
    """
    inside = 0
    for position in block:
        inside += int(candidates.sign[position] > 0.0)
    if inside > most:
        return 0
    _condition(candidates, work, gram, block)
    if not work.gain[0] < (_MOST_CANCELLATION - 1.0) * candidates.residual:
        return 0
    return _weigh_all(candidates, work, block.shape[0], candidates.size - inside, most)


@inline
def draw_subset(work: BlockWork, nodes: int, rng: Random) -> int:
    """Draw one of the weighed subsets, as bits."""
    target, node = uniform(rng) * work.cumulative[nodes - 1], 0
    while work.cumulative[node] < target:
        node += 1
    if node == 0:
        return 0
    return work.masks[node] | 1 << pick(work.weights[node], 0, target - work.cumulative[node - 1])


@kernel
def subset_share(work: BlockWork, nodes: int, subset: int) -> float:
    """Return the chance that `draw_subset` gives these bits."""
    last = 0
    while subset >> last > 1:
        last += 1
    for node in range(1, nodes if subset else 0):
        if work.masks[node] == subset ^ 1 << last:
            return work.weights[node, last] / work.cumulative[nodes - 1]
    return work.cumulative[0] / work.cumulative[nodes - 1] if nodes and not subset else 0.0


@kernel
def redraw_block(
    candidates: Candidates,
    source: Any,
    gram: Matrix,
    blocks: Blocks,
    index: int,
    work: BlockWork,
    rng: Random,
    chance_sums: Vector,
    visit_counts: Vector,
) -> None:
    """Redraw one of the blocks.

    Each of its predictors has the visit counted, and its chance of being in after it added up.
    """
    block = blocks.positions[blocks.starts[index] : blocks.starts[index + 1]]
    present, nodes = (
        members_of(candidates, block),
        weigh_block(candidates, gram, block, blocks.most_inside[index], work),
    )
    work.nodes += nodes
    if nodes:
        _inclusion_weights(work, block.shape[0], nodes)
    for lane in range(block.shape[0]):
        visit_counts[block[lane]] += 1.0
        chance_sums[block[lane]] += (
            work.inside[lane] / work.cumulative[nodes - 1] if nodes else present >> lane & 1
        )
    chosen = draw_subset(work, nodes, rng) if nodes else present
    # Drops come first, so that no model on the way is singular.
    for changing in (present & ~chosen, chosen & ~present):
        for lane in range(block.shape[0]):
            if changing >> lane & 1:
                flip(candidates, source, block[lane])
