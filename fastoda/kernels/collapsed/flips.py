"""Add or drop one predictor, by a rank-one update of every candidate's score and pivot."""

import math
from typing import Any

import numpy as np

from ...compiler import LANES, Vector, convert, filled, kernel, load, store, total, where
from ..model.subset import SMALLEST_PIVOT
from ..numerics.linalg import STEP, copy, subtract_rows
from .candidates import Candidates, add_member, fill_gram_row
from .collinear import describe_members, extend_root, reduce_root, refine_update, subtract_solution


@kernel
def _subtract_member_rows(candidates: Candidates, start: Vector, position: int) -> None:
    """Set `update` to start − direction @ rows for those out, and to `direction` for members."""
    update, direction, members = candidates.update, candidates.direction, candidates.members
    subtract_rows(update, start, candidates.rows, direction, candidates.size, 0, candidates.width)
    if candidates.collinear:
        refine_update(candidates, start, position)
    for slot in range(candidates.size):
        update[members[slot]] = direction[slot]


@kernel
def prepare_drop(candidates: Candidates, position: int) -> None:
    """Set `update` and `direction` for dropping a member, without dropping it."""
    inverse, direction, slot = candidates.inverse, candidates.direction, candidates.slot[position]
    if candidates.collinear:
        for other in range(candidates.size):
            candidates.weights[other] = int(other == slot)
        subtract_solution(candidates, direction, candidates.nothing)
    else:
        for at in range(0, candidates.size, STEP):
            store(direction, at, load(inverse, (slot, at), STEP) * -1.0)
    _subtract_member_rows(candidates, candidates.nothing, position)


@kernel
def _pivot_on(candidates: Candidates, position: int) -> None:
    """Flip one position in score, pivot, A⁻¹ and S, given its `update` and `direction`."""
    score = candidates.score
    pivot = candidates.pivot
    sign = candidates.sign
    update = candidates.update
    side, own_score = float(sign[position]), score[position]
    reciprocal = 1.0 / (pivot[position] if pivot[position] > 0.0 else SMALLEST_PIVOT)
    score_step, pivot_step = side * own_score * reciprocal, -side * reciprocal
    conditioning = filled(0.0, np.float64, LANES)
    for at in range(0, candidates.width, LANES):
        change, signs = load(update, at, LANES), convert(load(sign, at, LANES), np.float64)
        store(score, at, load(score, at, LANES) + score_step * change)
        before = load(pivot, at, LANES)
        store(pivot, at, before + (pivot_step * change) * (signs * change))
        conditioning += where(signs > 0.0, before, 0.0)
    score[position], pivot[position], sign[position] = own_score * reciprocal, reciprocal, -side
    if not candidates.collinear:
        inverse, direction, size = candidates.inverse, candidates.direction, candidates.size
        store(direction, size, filled(0.0, np.float64, STEP))  # leave the padding of A⁻¹ alone
        for at in range(0, size, STEP):
            change = load(direction, at, STEP) * pivot_step
            for slot in range(size):
                store(
                    inverse, (slot, at), load(inverse, (slot, at), STEP) + direction[slot] * change
                )
        candidates.drift += total(conditioning) + 1.0 + (reciprocal if side < 0.0 else 0.0)
    before_residual = candidates.residual
    candidates.residual += own_score * score_step
    if not 1e-4 * before_residual < candidates.residual < 1e4 * before_residual:
        candidates.drift = math.inf
    candidates.flips += 1


@kernel
def finish_drop(candidates: Candidates, position: int) -> None:
    """Drop the member that `prepare_drop` was last given."""
    _pivot_on(candidates, position)
    inverse, slot, last = candidates.inverse, candidates.slot[position], candidates.size - 1
    if candidates.collinear:
        reduce_root(candidates, slot)
    elif slot != last:
        copy(inverse[slot], inverse[last], last + 1)
        inverse[slot, slot] = inverse[last, last]
        for other in range(last):
            inverse[other, slot] = inverse[slot, other]
    candidates.size = last
    if slot != last:
        copy(candidates.rows[slot], candidates.rows[last], candidates.width)
        candidates.members[slot] = candidates.members[last]
        candidates.slot[candidates.members[slot]] = slot
    if candidates.collinear:
        describe_members(candidates)


@kernel
def _finish_add(candidates: Candidates, position: int) -> None:
    size, inverse, direction = candidates.size, candidates.inverse, candidates.direction
    row, weights, members = candidates.rows[size], candidates.weights, candidates.members
    for slot in range(size):
        weights[slot] = -row[members[slot]]
    subtract_solution(candidates, direction, candidates.nothing)
    _subtract_member_rows(candidates, row, position)
    _pivot_on(candidates, position)
    reciprocal = candidates.pivot[position]
    if candidates.collinear:
        extend_root(candidates, reciprocal)
    else:
        for slot in range(size):
            inverse[size, slot] = inverse[slot, size] = -direction[slot] * reciprocal
        inverse[size, size] = reciprocal
    add_member(candidates, position)
    if candidates.collinear:
        describe_members(candidates)


@kernel
def flip(candidates: Candidates, source: Any, position: int) -> None:
    """Add a predictor that is out, or drop one that is in."""
    if candidates.sign[position] > 0.0:
        prepare_drop(candidates, position)
        finish_drop(candidates, position)
    else:
        fill_gram_row(source, candidates, position, candidates.rows[candidates.size])
        _finish_add(candidates, position)
