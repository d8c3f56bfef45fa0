"""The linear algebra of a flip among nearly collinear members, on a square root of A⁻¹.

Updating A⁻¹ itself loses twice as many digits as the members' condition number has. The rows of T
are the coefficients of an orthonormal basis of the members, so adding one is a step of
Gram–Schmidt, made twice, and dropping one is a reflection. Both lose no more than a fresh Cholesky
factorisation does.
"""

import math

import numpy as np

from ...compiler import Vector, filled, inline, kernel, load, store, total
from ..numerics.linalg import STEP, add_scaled, clear, round_up, subtract_rows
from .candidates import Candidates, pivots_from_root


@kernel
def subtract_solution(candidates: Candidates, out: Vector, start: Vector) -> None:
    """Set out = start − A⁻¹ weights, by slot, whichever form `inverse` has."""
    size, inverse, weights = candidates.size, candidates.inverse, candidates.weights
    if candidates.collinear:
        store(weights, size, filled(0.0, np.float64, STEP))
        for row in range(size):
            sums = filled(0.0, np.float64, STEP)
            for at in range(0, size, STEP):
                sums += load(inverse, (row, at), STEP) * load(weights, at, STEP)
            candidates.loadings[row] = total(sums)
        weights = candidates.loadings
    subtract_rows(out, start, inverse, weights, size, 0, round_up(size))


@kernel
def refine_update(candidates: Candidates, start: Vector, position: int) -> None:
    """Refine `direction` and `update` once, and take the flip's own score and pivot from them.

    The members' entries of `update` are the residual of the system that `direction` solves.
    """
    update, direction, members = candidates.update, candidates.direction, candidates.members
    size, weights, adding = candidates.size, candidates.weights, candidates.sign[position] < 0.0
    for slot in range(size):
        member = members[slot]
        weights[slot] = candidates.precision[member] * direction[slot] - update[member]
        weights[slot] += int(member == position)
    subtract_solution(candidates, direction, direction)
    subtract_rows(update, start, candidates.rows, direction, size, 0, candidates.width)
    score = candidates.cross[position] if adding else 0.0
    for slot in range(size):
        score -= direction[slot] * candidates.cross[members[slot]]
    candidates.score[position] = score
    if adding:
        candidates.pivot[position] = update[position] + candidates.precision[position]
    else:
        candidates.pivot[position] = -direction[candidates.slot[position]]


@inline
def extend_root(candidates: Candidates, reciprocal: float) -> None:
    """Give T the next slot, for a predictor with this reciprocal pivot."""
    root, size, scale = candidates.inverse, candidates.size, math.sqrt(reciprocal)
    clear(root[size], size + 1)
    for slot in range(size):
        root[size, slot], root[slot, size] = -scale * candidates.direction[slot], 0.0
        # The other pivots are known no better than this one.
        candidates.drift += candidates.direction[slot] * candidates.direction[slot]
    root[size, size] = scale


@inline
def reduce_root(candidates: Candidates, slot: int) -> None:
    """Reflect T so that only its last row holds this slot, and move the last slot there."""
    root, size, unit = candidates.inverse, candidates.size, candidates.loadings
    last, squares, mirror = size - 1, 0.0, candidates.weights
    for row in range(size):
        squares += root[row, slot] * root[row, slot]
    for row in range(size):
        unit[row] = root[row, slot] / math.sqrt(squares)
    unit[last] += math.copysign(1.0, unit[last])
    subtract_rows(mirror, candidates.nothing, root, unit, size, 0, round_up(size))
    for row in range(last):
        add_scaled(root[row], unit[row] / abs(unit[last]), mirror, size)
        root[row, slot], root[row, last] = root[row, last], 0.0


@kernel
def describe_members(candidates: Candidates) -> None:
    """Derive the members' scores and pivots from T, as rank-one updates would lose their digits."""
    members, mean = candidates.members, candidates.direction
    for slot in range(candidates.size):
        candidates.weights[slot] = -candidates.cross[members[slot]]
    subtract_solution(candidates, mean, candidates.nothing)
    for slot in range(candidates.size):
        candidates.score[members[slot]] = mean[slot]
    # The constant brings a refresh in the end, which may find that A⁻¹ will do again.
    candidates.drift += 1e-5 * pivots_from_root(candidates) + 200.0
