"""Add or drop one predictor, by a rank-one update of every candidate's score and pivot.

Adding is a step of Gram–Schmidt. Dropping rotates the basis from that member's row on, which is
cheap for those that came lately, as most that leave did. Both keep the digits of a fresh Cholesky
factorisation, however nearly collinear the members are.
"""

import math
from typing import Any

import numpy as np

from ...compiler import LANES, convert, filled, inline, kernel, load, store, total, where
from ..model.subset import SMALLEST_PIVOT
from ..numerics.linalg import STEP, copy, rotate_rows, round_up, subtract_rows
from .candidates import Candidates, add_member, describe_members, fill_gram_row

# Rank-one updates leave the members' pivots an error of machine epsilon times their past values.
_MOST_WEAR = 1e7


@inline
def _first_row(candidates: Candidates, slot: int) -> int:
    """Find the first row of the basis that a member has a part in."""
    row = 0
    while row < candidates.size - 1 and candidates.root[row, slot] == 0.0:
        row += 1
    return row


@kernel
def _share_direction(candidates: Candidates) -> None:
    """Give the members their entries of `update`."""
    update, direction, members = candidates.update, candidates.direction, candidates.members
    for slot in range(candidates.size):
        update[members[slot]] = direction[slot]


@inline
def _member_weights(candidates: Candidates, position: int) -> int:
    """Set `weights` to a member's part in each row from its first on, and return that row."""
    slot = candidates.slot[position]
    first = _first_row(candidates, slot)
    for row in range(first, candidates.size):
        candidates.weights[row - first] = candidates.root[row, slot] * candidates.scales[row]
    return first


@kernel
def regress(candidates: Candidates, position: int) -> None:
    """Set `direction` to A⁻¹g_j for a predictor that is out, or to −A⁻¹e_j for a member."""
    size, weights, none, first = candidates.size, candidates.weights, candidates.nothing, 0
    if candidates.sign[position] > 0.0:
        first = _member_weights(candidates, position)
    else:
        for row in range(size):
            weights[row] = candidates.basis[row, position] * candidates.scales[row]
    rows = candidates.root[first:]
    subtract_rows(candidates.direction, none, rows, weights, size - first, 0, round_up(size))


@inline
def prepare_drop(candidates: Candidates, position: int) -> None:
    """Set the non-members' entries of `update` for dropping a member, without dropping it."""
    first = _member_weights(candidates, position)
    rows, count, none = candidates.basis[first:], candidates.size - first, candidates.nothing
    subtract_rows(candidates.update, none, rows, candidates.weights, count, 0, candidates.width)


@kernel
def _pivot_on(candidates: Candidates, position: int, own_score: float, reciprocal: float) -> None:
    """Flip one position in score, pivot and S, given `update`, its score and 1/its pivot."""
    score, pivot, update = candidates.score, candidates.pivot, candidates.update
    sign, side = candidates.sign, float(candidates.sign[position])
    score_step, pivot_step = side * own_score * reciprocal, -side * reciprocal
    wear = filled(0.0, np.float64, LANES)
    for at in range(0, candidates.width, LANES):
        change, signs = load(update, at, LANES), convert(load(sign, at, LANES), np.float64)
        store(score, at, load(score, at, LANES) + score_step * change)
        before = load(pivot, at, LANES)
        store(pivot, at, before + (pivot_step * change) * (signs * change))
        wear += where(signs > 0.0, before, 0.0)
    score[position], pivot[position], sign[position] = own_score * reciprocal, reciprocal, -side
    candidates.wear += total(wear)
    candidates.drift += 1.0
    before_residual = candidates.residual
    candidates.residual += own_score * score_step
    if not 1e-4 * before_residual < candidates.residual < 1e4 * before_residual:
        candidates.drift = math.inf
    candidates.flips += 1


@kernel
def drop(candidates: Candidates, position: int) -> None:
    """Drop a member."""
    root, scales, response = candidates.root, candidates.scales, candidates.response
    gains, shares, size = candidates.weights, candidates.loadings, candidates.size
    slot, last = candidates.slot[position], size - 1
    first = _first_row(candidates, slot)
    gain = gains[0] = -root[first, slot] * scales[first]
    squares, coef = -gain * root[first, slot], gain * response[first]
    for row in range(first + 1, size):
        entry = -root[row, slot]
        gain, share = entry * scales[row], entry / squares
        gains[row - first], shares[row - first], before = gain, share, squares
        response[row - 1] = response[row] - share * coef
        squares, coef = squares + gain * entry, coef + gain * response[row]
        scales[row - 1] = scales[row] * before / squares
    rotate_rows(candidates.direction, root[first:size], gains, shares, round_up(size))
    rotate_rows(candidates.update, candidates.basis[first:size], gains, shares, candidates.width)
    _share_direction(candidates)
    _pivot_on(candidates, position, coef, 1.0 / (squares if squares > 0.0 else SMALLEST_PIVOT))
    for row in range(last):
        root[row, slot], root[row, last] = root[row, last], 0.0
    candidates.size = last
    if slot != last:
        copy(candidates.rows[slot], candidates.rows[last], candidates.width)
        candidates.members[slot] = candidates.members[last]
        candidates.slot[candidates.members[slot]] = slot
    if candidates.wear > _MOST_WEAR:
        describe_members(candidates)


@kernel
def _add(candidates: Candidates, position: int) -> None:
    """Add a predictor whose Gram row is in the next slot."""
    size, root = candidates.size, candidates.root
    update, weights = candidates.update, candidates.weights
    regress(candidates, position)
    subtract_rows(
        update, candidates.rows[size], candidates.basis, weights, size, 0, candidates.width
    )
    score = candidates.cross[position]
    for row in range(size):
        score -= weights[row] * candidates.response[row]
    left = update[position] if update[position] > SMALLEST_PIVOT else SMALLEST_PIVOT
    pivot = update[position] = left + candidates.precision[position]
    copy(candidates.basis[size], update, candidates.width)
    copy(root[size], candidates.direction, size)
    for row in range(0 if size % STEP else size + 1):
        store(root, (row, size), filled(0.0, np.float64, STEP))
    root[size, size], candidates.scales[size], candidates.response[size] = -1.0, 1.0 / pivot, score
    _share_direction(candidates)
    _pivot_on(candidates, position, score, 1.0 / pivot)
    add_member(candidates, position)


@kernel
def flip(candidates: Candidates, source: Any, position: int) -> None:
    """Add a predictor that is out, or drop one that is in."""
    if candidates.sign[position] > 0.0:
        drop(candidates, position)
    else:
        fill_gram_row(source, candidates, position, candidates.rows[candidates.size])
        _add(candidates, position)
