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
    Lanes,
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
    padded,
    store,
    total,
    where,
    zeros,
)
from ..model.inclusion import NEVER
from ..model.marginal import (
    is_singular,
    log_fit_factor,
    log_fit_factors,
    log_pivot_factor,
    log_pivot_factors,
    pivot_factor,
)
from ..model.subset import SMALLEST_PIVOT
from ..numerics.bits import lowest_bit
from ..numerics.elementary import exp
from ..numerics.linalg import STEP, clear, forward_substitute
from ..numerics.random import Random, uniform
from .candidates import Candidates, factorise_in_order
from .flips import flip
from .moves import capped_exp, pick

MOST_INSIDE = 4
NODE_WORK = 28.0  # in units of about a nanosecond
_MOST_NODES = 1 + sum(math.comb(LANES, size) for size in range(MOST_INSIDE))
_MOST_SUBSETS = sum(math.comb(LANES, size + 1) for size in range(MOST_INSIDE))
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
    """One chain's work space. A node is a subset of the block; each lane below its own adds one."""

    schur: Matrix  # the block's G + diag(λ), given the predictors outside it
    base: Vector32
    lane_numbers: Vector32
    inside: Vector
    # Along the path to the present node, by depth.
    score: Matrix
    pivot: Matrix
    log_pivot: Matrix32  # what each lane's pivot would add through |A|
    eliminated: Matrix  # the row of the predictor added there
    reciprocal: Vector  # of its pivot
    added: Indices
    gain: Vector  # S there, less the present model's
    log_part: Vector  # log prior and determinant terms there, less the present model's
    # By subset, with each node's side by side.
    weights: Vector32  # at first, just their log prior terms
    changes: Vector32  # of S, relatively and times the last pivot
    pivots: Vector32
    # By node, after one that stands for the empty subset.
    ends: Indices  # of its subsets
    masks: Indices
    cumulative: Vector
    nodes: int  # weighed since the model last cleared it


def new_block_work() -> BlockWork:
    """Allocate the work space."""
    score, pivot, eliminated, schur = zeros((4, LANES, LANES))
    gain, log_part, inside, reciprocal = zeros((4, LANES))
    weights, changes, pivots = zeros((3, padded(_MOST_SUBSETS) + LANES), np.float32)
    ends, masks = zeros((2, _MOST_NODES), np.int64)
    return BlockWork(
        schur=schur,
        base=zeros(LANES, np.float32),
        lane_numbers=np.arange(LANES, dtype=np.float32),
        inside=inside,
        score=score,
        pivot=pivot,
        log_pivot=zeros((MOST_INSIDE, LANES), np.float32),
        eliminated=eliminated,
        reciprocal=reciprocal,
        added=zeros(LANES, np.int64),
        gain=gain,
        log_part=log_part,
        weights=weights,
        changes=changes,
        pivots=pivots,
        ends=ends,
        masks=masks,
        cumulative=zeros(_MOST_NODES),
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
    reciprocal = 1.0 / (pivot if pivot > SMALLEST_PIVOT else SMALLEST_PIVOT)
    step = work.score[depth, lane] * reciprocal
    for at in range(0, lane, STEP):
        row = load(work.schur, (lane, at), STEP)
        for above in range(depth):
            share = work.eliminated[above, lane] * work.reciprocal[above]
            row -= share * load(work.eliminated, (above, at), STEP)
        store(work.eliminated, (depth, at), row)
        store(work.score, (depth + 1, at), load(work.score, (depth, at), STEP) - step * row)
        left = load(work.pivot, (depth, at), STEP) - reciprocal * row * row
        store(work.pivot, (depth + 1, at), left)
    work.gain[depth + 1] = work.gain[depth] - step * work.score[depth, lane]
    work.log_part[depth + 1] = log_part + work.log_pivot[depth, lane]
    work.added[depth], work.reciprocal[depth] = lane, reciprocal
    return True


@inline
def _list_subsets(
    candidates: Candidates, work: BlockWork, length: int, outside: int, most: int
) -> int:
    """Describe every subset beside the present model, depth first, and count the nodes."""
    unit = 1.0 / candidates.residual
    least_change = (1.0 + work.gain[0] * unit) / _MOST_CANCELLATION - 1.0
    nodes, end, depth, mask, lane, arrived = 1, 0, 0, 0, length, True
    while True:
        if arrived:
            prior = work.log_part[depth] + candidates.size_log_odds[outside + depth]
            for at in range(0, lane, STEP):
                score, pivot = (
                    load(work.score, (depth, at), STEP),
                    load(work.pivot, (depth, at), STEP),
                )
                change = (work.gain[depth] * pivot - score * score) * unit
                usable = convert(change - least_change * pivot, np.float32) > 0.0
                store(
                    work.weights, end + at, where(usable, load(work.base, at, STEP) + prior, NEVER)
                )
                store(work.changes, end + at, convert(change, np.float32))
                store(work.pivots, end + at, convert(pivot, np.float32))
            if depth + 1 < most:
                pivots = convert(load(work.pivot, (depth, 0), LANES), np.float32)
                store(work.log_pivot, (depth, 0), log_pivot_factors(candidates.marginal, pivots))
            end += lane
            work.ends[nodes], work.masks[nodes] = end, mask
            nodes += 1
        if lane > 1 and depth + 1 < most:
            lane -= 1
            arrived = _descend(candidates, work, depth, lane, outside + depth)
            if arrived:
                mask |= 1 << lane
                depth += 1
        elif depth > 0:
            depth -= 1
            mask ^= 1 << work.added[depth]
            lane, arrived = work.added[depth], False
        else:
            return nodes


@inline
def _node_weights(work: BlockWork, node: int) -> Lanes:
    start, lanes = work.ends[node - 1], load(work.lane_numbers, 0, LANES)
    return where(lanes < work.ends[node] - start, load(work.weights, start, LANES), 0.0)


@inline
def _weigh_subsets(candidates: Candidates, work: BlockWork, nodes: int) -> None:
    """Weigh those that have been listed, in loops short enough for the processor to overlap."""
    marginal, weights, end = candidates.marginal, work.weights, work.ends[nodes - 1]
    # What an earlier visit left there would decide how the last vector is rounded.
    store(work.changes, end, filled(0.0, np.float32, LANES))
    store(work.pivots, end, filled(1.0, np.float32, LANES))
    for at in range(0, end, LANES):
        fit = log_fit_factors(marginal, load(work.changes, at, LANES), load(work.pivots, at, LANES))
        store(weights, at, load(weights, at, LANES) + fit)
    for at in range(0, end, LANES):
        odds = exp(load(weights, at, LANES)) * pivot_factor(marginal, load(work.pivots, at, LANES))
        store(weights, at, where(odds < 1e30, odds, 1e30))
    fit = log_fit_factor(marginal, 1.0 + work.gain[0] / candidates.residual)
    running = work.cumulative[0] = capped_exp(work.log_part[0] + fit)
    for node in range(1, nodes):
        running += total(_node_weights(work, node))
        work.cumulative[node] = running


@inline
def _inclusion_weights(work: BlockWork, nodes: int) -> None:
    """Set `inside` to the total weight of the subsets that hold each predictor."""
    last_added = filled(0.0, np.float64, LANES)
    for node in range(1, nodes):
        last_added += convert(_node_weights(work, node), np.float64)
    store(work.inside, 0, last_added)
    for node in range(2, nodes):
        weight, mask = work.cumulative[node] - work.cumulative[node - 1], work.masks[node]
        while mask:
            work.inside[lowest_bit(mask)] += weight
            mask &= mask - 1


@inline
def choose_block(blocks: Blocks, target: float) -> int:
    """Find the block to visit, given a uniform variate."""
    index = 0
    while blocks.cumulative[index] < target:
        index += 1
    return index


@inline
def _members_of(candidates: Candidates, block: Indices) -> int:
    """Return a bit for each of a block's predictors that is in."""
    present = 0
    for lane in range(block.shape[0]):
        present |= int(candidates.sign[block[lane]] > 0.0) << lane
    return present


@kernel
def _weigh_block(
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
    nodes = _list_subsets(candidates, work, block.shape[0], candidates.size - inside, most)
    _weigh_subsets(candidates, work, nodes)
    return nodes


@inline
def _draw_subset(work: BlockWork, nodes: int, rng: Random) -> int:
    """Draw one of the weighed subsets, as bits."""
    target, node = uniform(rng) * work.cumulative[nodes - 1], 0
    while work.cumulative[node] < target:
        node += 1
    if node == 0:
        return 0
    weights = work.changes  # which has done its job
    store(weights, 0, _node_weights(work, node))
    return work.masks[node] | 1 << pick(weights, 0, target - work.cumulative[node - 1])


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
        _members_of(candidates, block),
        _weigh_block(candidates, gram, block, blocks.most_inside[index], work),
    )
    work.nodes += nodes
    if nodes:
        _inclusion_weights(work, nodes)
    for lane in range(block.shape[0]):
        visit_counts[block[lane]] += 1.0
        chance_sums[block[lane]] += (
            work.inside[lane] / work.cumulative[nodes - 1] if nodes else present >> lane & 1
        )
    chosen = _draw_subset(work, nodes, rng) if nodes else present
    # Drops come first, so that no model on the way is singular.
    for changing in (present & ~chosen, chosen & ~present):
        for lane in range(block.shape[0]):
            if changing >> lane & 1:
                flip(candidates, source, block[lane])
