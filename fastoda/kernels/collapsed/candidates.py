"""The candidate predictors of the collapsed moves, and the updates that add or drop one.

Candidates are numbered by position. For each one that is out of the model,
`pivot` is d_j = G_jj + λ_j − g_jᵀA⁻¹g_j and `score` is c_j = b_j − g_jᵀA⁻¹b_γ. For each one that
is in, they are (A⁻¹)_jj and (A⁻¹b_γ)_j. Flipping either kind then changes S by ±score²/pivot and
multiplies |A| by pivot, so one vector formula and one rank-one update serve both.
"""

import math
from typing import Any

import numpy as np

from ...compiler import (
    LANES,
    Indices,
    Matrix,
    Struct,
    Vector,
    Vector32,
    by_type,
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
from ..model.marginal import KNOWN_VARIANCE, Marginal
from ..model.subset import SMALLEST_PIVOT, Subset, factorise, new_subset, solve_mean, square_rows
from ..numerics.linalg import clear, copy, forward_substitute, round_up, subtract_rows

# Rounding error allowed between refreshes, in units of machine epsilon. A slab that forbids
# singular models needs less, to tell collinear columns from nearly collinear ones.
_DRIFT_LIMIT, _STRICT_DRIFT_LIMIT = 1e6, 1e5
_TILE = 64


class Candidates(Struct):
    """The predictors that the moves can reach, and the model among them."""

    width: int  # positions in use, a multiple of LANES; spare ones have base NEVER
    # What the model supplies, by position.
    column: Indices
    cross: Vector  # b_j
    diagonal: Vector  # G_jj
    precision: Vector  # λ_j
    base: Vector32  # log prior odds + ½ log λ_j, or ±NEVER where forced
    size_log_odds: Vector
    marginal: Marginal
    # The model: slot i holds the predictor at position members[i].
    size: int
    members: Indices
    slot: Indices
    sign: Vector32  # +1 in, −1 out
    rows: Matrix  # the members' Gram rows
    # What `refresh` derives and the moves keep up to date.
    subset: Subset
    inverse: Matrix  # A⁻¹
    score: Vector
    pivot: Vector
    residual: float  # S, which the model sets after `refresh`
    drift: float  # bounds the rounding error since then, in units of machine epsilon
    inflow: Vector32  # the expected change of γ under the swaps since the model last cleared it
    # Work space.
    update: Vector
    weights: Vector
    direction: Vector
    nothing: Vector
    chance: Vector32
    block_totals: Vector
    order: Indices
    turns: Indices
    tile: Matrix
    flips: int  # rank-one updates since the model last cleared it

    def hold(self, positions: Indices) -> None:
        """From Python, put these in an empty model. A kernel must fill their rows and `refresh`."""
        self.size = len(positions)
        self.members[: len(positions)] = positions
        self.slot[positions], self.sign[positions] = np.arange(len(positions)), 1.0


def new_candidates(
    capacity: int, most_members: int | None = None, marginal: Marginal | None = None
) -> Candidates:
    """Allocate an empty model among `capacity` positions, a multiple of LANES.

    Without `marginal`, models are weighed at a known σ².
    """
    most = capacity if most_members is None else most_members
    names = (
        "cross",
        "diagonal",
        "precision",
        "score",
        "pivot",
        "update",
        "weights",
        "direction",
        "nothing",
        "block_totals",
    )
    arrays = dict(zip(names, zeros((len(names), capacity + 24)), strict=True))
    column, members, slot, order, turns = zeros((5, capacity), np.int64)
    base, sign, chance, inflow = zeros((4, capacity), np.float32)
    base[:], sign[:], arrays["diagonal"][:] = NEVER, -1.0, 1.0
    return Candidates(
        **arrays,
        marginal=marginal or Marginal(half_dof=KNOWN_VARIANCE, independent=True),
        column=column,
        members=members,
        slot=slot,
        order=order,
        turns=turns,
        base=base,
        sign=sign,
        chance=chance,
        inflow=inflow,
        rows=zeros((most + 1, capacity + 8)),
        inverse=square_rows(most),
        subset=new_subset(most),
        tile=zeros((most, _TILE)),
    )


@inline
def needs_refresh(candidates: Candidates) -> bool:
    """Say whether rounding error may have built up too far."""
    return not candidates.drift < (
        _DRIFT_LIMIT if candidates.marginal.independent else _STRICT_DRIFT_LIMIT
    )


@inline
def update_work(candidates: Candidates) -> float:
    """Estimate the nanoseconds that one rank-one update takes."""
    return (
        80.0
        + candidates.width * (0.4 + 0.06 * candidates.size)
        + 0.08 * candidates.size * candidates.size
    )


@by_type
def fill_gram_row(source: Any, candidates: Candidates, position: int, out: Vector) -> None:
    """Write one candidate's products with all the candidates, as the type of `source` directs."""
    raise NotImplementedError("only kernels call this")


@kernel
def factorise_in_order(candidates: Candidates) -> None:
    """Load the members into `subset`, from the slots listed in `order`, and factorise."""
    subset = candidates.subset
    size = candidates.size
    members = candidates.members
    order = candidates.order
    subset.size, factor = size, subset.factor
    for place in range(size):
        position, row = members[order[place]], candidates.rows[order[place]]
        subset.columns[place] = candidates.column[position]
        subset.precision[place] = candidates.precision[position]
        for other in range(place, size):
            factor[place, other] = row[members[order[other]]]
        factor[place, size] = candidates.cross[position]
    factorise(subset)


@kernel
def factorise_members(candidates: Candidates) -> None:
    """Load the members into `subset`, in slot order, and factorise."""
    for slot in range(candidates.size):
        candidates.order[slot] = slot
    factorise_in_order(candidates)


@kernel
def refresh(candidates: Candidates) -> None:
    """Derive everything but S afresh from the members' rows, which clears rounding error."""
    factorise_members(candidates)
    subset = candidates.subset
    size = candidates.size
    tile = candidates.tile
    inverse = candidates.inverse
    factor, scales, work = subset.factor, subset.scales, candidates.weights
    for start in range(0, candidates.width, _TILE):
        span = _TILE if start + _TILE < candidates.width else candidates.width - start
        for slot in range(size):
            for at in range(0, span, LANES):
                store(tile, (slot, at), load(candidates.rows, (slot, start + at), LANES))
        forward_substitute(factor, size, scales, tile, span, work)
        for at in range(start, start + span, LANES):
            score = load(candidates.cross, at, LANES)
            pivot = load(candidates.diagonal, at, LANES)
            for slot in range(size):
                projection = load(tile, (slot, at - start), LANES)
                score -= factor[slot, size] * projection
                pivot -= projection * projection
            store(candidates.score, at, score)
            store(
                candidates.pivot,
                at,
                where(pivot > 0.0, pivot, 0.0) + load(candidates.precision, at, LANES),
            )

    # A⁻¹ = TᵀT with T = U⁻ᵀ. Row i of it needs only rows i… of T, so it can overwrite T.
    span = round_up(size)
    for slot in range(size):
        clear(inverse[slot], span)
        inverse[slot, slot] = 1.0
    forward_substitute(factor, size, scales, inverse, span, work)
    solve_mean(subset)
    for slot in range(size):
        for lower in range(slot, size):
            work[lower - slot] = -inverse[lower, slot]
        subtract_rows(inverse[slot], candidates.nothing, inverse[slot:], work, size - slot, 0, span)
        candidates.score[candidates.members[slot]] = subset.mean[slot]
        candidates.pivot[candidates.members[slot]] = inverse[slot, slot]
    candidates.drift = 0.0


@kernel
def _subtract_member_rows(candidates: Candidates, start: Vector) -> None:
    """Set `update` to start − direction @ rows for those out, and to `direction` for members."""
    update, direction, members = candidates.update, candidates.direction, candidates.members
    subtract_rows(update, start, candidates.rows, direction, candidates.size, 0, candidates.width)
    for slot in range(candidates.size):
        update[members[slot]] = direction[slot]


@inline
def prepare_drop(candidates: Candidates, position: int) -> None:
    """Set `update` and `direction` for dropping a member, without dropping it."""
    row, direction = candidates.inverse[candidates.slot[position]], candidates.direction
    for at in range(0, candidates.size, 8):
        store(direction, at, load(row, at, 8) * -1.0)
    _subtract_member_rows(candidates, candidates.nothing)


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
    inverse, direction, size = candidates.inverse, candidates.direction, candidates.size
    store(direction, size, filled(0.0, np.float64, LANES))  # leave the padding of A⁻¹ alone
    for at in range(0, size, LANES):
        change = load(direction, at, LANES) * pivot_step
        for slot in range(size):
            store(inverse, (slot, at), load(inverse, (slot, at), LANES) + direction[slot] * change)
    before_residual = candidates.residual
    candidates.residual += own_score * score_step
    candidates.drift += total(conditioning) + 1.0 + (reciprocal if side < 0.0 else 0.0)
    if not 1e-4 * before_residual < candidates.residual < 1e4 * before_residual:
        candidates.drift = math.inf
    candidates.flips += 1


@kernel
def finish_drop(candidates: Candidates, position: int) -> None:
    """Drop the member that `prepare_drop` was last given."""
    _pivot_on(candidates, position)
    inverse, slot, last = candidates.inverse, candidates.slot[position], candidates.size - 1
    candidates.size = last
    if slot != last:
        copy(inverse[slot], inverse[last], last + 1)
        inverse[slot, slot] = inverse[last, last]
        for other in range(last):
            inverse[other, slot] = inverse[slot, other]
        copy(candidates.rows[slot], candidates.rows[last], candidates.width)
        candidates.members[slot] = candidates.members[last]
        candidates.slot[candidates.members[slot]] = slot


@inline
def add_member(candidates: Candidates, position: int) -> None:
    """Give a position the next slot. Outside a move, fill its row and then `refresh`."""
    candidates.members[candidates.size], candidates.slot[position] = position, candidates.size
    candidates.sign[position] = 1.0
    candidates.size += 1


@kernel
def _finish_add(candidates: Candidates, position: int) -> None:
    size, inverse, direction = candidates.size, candidates.inverse, candidates.direction
    row, weights, members = candidates.rows[size], candidates.weights, candidates.members
    for slot in range(size):
        weights[slot] = -row[members[slot]]
    subtract_rows(direction, candidates.nothing, inverse, weights, size, 0, round_up(size))
    _subtract_member_rows(candidates, row)
    _pivot_on(candidates, position)
    reciprocal = candidates.pivot[position]
    for slot in range(size):
        inverse[size, slot] = inverse[slot, size] = -direction[slot] * reciprocal
    inverse[size, size] = reciprocal
    add_member(candidates, position)


@kernel
def flip(candidates: Candidates, source: Any, position: int) -> None:
    """Add a predictor that is out, or drop one that is in."""
    if candidates.sign[position] > 0.0:
        prepare_drop(candidates, position)
        finish_drop(candidates, position)
    else:
        fill_gram_row(source, candidates, position, candidates.rows[candidates.size])
        _finish_add(candidates, position)
