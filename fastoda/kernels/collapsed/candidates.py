"""The candidate predictors of the collapsed moves, and all that follows from the model among them.

Candidates are numbered by position. For each one that is out of the model,
`pivot` is d_j = G_jj + λ_j − g_jᵀA⁻¹g_j and `score` is c_j = b_j − g_jᵀA⁻¹b_γ. For each one that
is in, they are (A⁻¹)_jj and (A⁻¹b_γ)_j. Flipping either kind then changes S by ±score²/pivot and
multiplies |A| by pivot, so one vector formula and one rank-one update serve both.
"""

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
    filled,
    inline,
    kernel,
    load,
    store,
    where,
    zeros,
)
from ..model.inclusion import NEVER
from ..model.marginal import KNOWN_VARIANCE, Marginal
from ..model.subset import Subset, factorise, new_subset, solve_mean, square_rows
from ..numerics.linalg import STEP, clear, forward_substitute, round_up, subtract_rows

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
    collinear: bool  # whether the members are too nearly collinear for A⁻¹ to keep its digits
    inverse: Matrix  # A⁻¹; or if they are, a square root T of it, with A⁻¹ = TᵀT
    score: Vector
    pivot: Vector
    residual: float  # S, which the model sets after `refresh`
    drift: float  # bounds the rounding error since then, in units of machine epsilon
    backwards: bool  # whether scans run from the last position to the first
    inflow: Vector32  # the expected change of γ under the swaps since the model last cleared it
    # Work space.
    update: Vector
    weights: Vector
    direction: Vector
    loadings: Vector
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
        "loadings",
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
def _drift_limit(candidates: Candidates) -> float:
    return _DRIFT_LIMIT if candidates.marginal.independent else _STRICT_DRIFT_LIMIT


@inline
def needs_refresh(candidates: Candidates) -> bool:
    """Say whether rounding error may have built up too far."""
    return not candidates.drift < _drift_limit(candidates)


@inline
def update_work(candidates: Candidates) -> float:
    """Estimate the nanoseconds that one rank-one update takes."""
    return (1.0 + int(candidates.collinear)) * (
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
def pivots_from_root(candidates: Candidates) -> float:
    """Set the members' pivots from T, and return their sum."""
    root, squares, trace = candidates.inverse, candidates.weights, 0.0
    for at in range(0, candidates.size, STEP):
        sums = filled(0.0, np.float64, STEP)
        for row in range(candidates.size):
            entries = load(root, (row, at), STEP)
            sums += entries * entries
        store(squares, at, sums)
    for slot in range(candidates.size):
        candidates.pivot[candidates.members[slot]] = squares[slot]
        trace += squares[slot]
    return trace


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

    span = round_up(size)
    for slot in range(size):
        clear(inverse[slot], span)
        inverse[slot, slot] = 1.0
    forward_substitute(factor, size, scales, inverse, span, work)  # T = U⁻ᵀ
    solve_mean(subset)
    for slot in range(size):
        candidates.score[candidates.members[slot]] = subset.mean[slot]
    # With A⁻¹, each flip would add its trace to the drift, and a refresh costs some k/2 flips.
    candidates.collinear = pivots_from_root(candidates) * (size / 2 + 3) > _drift_limit(candidates)
    # Row i of TᵀT needs only rows i… of T, so it can overwrite T.
    for slot in range(0 if candidates.collinear else size):
        for lower in range(slot, size):
            work[lower - slot] = -inverse[lower, slot]
        subtract_rows(inverse[slot], candidates.nothing, inverse[slot:], work, size - slot, 0, span)
    candidates.drift = 0.0


@inline
def add_member(candidates: Candidates, position: int) -> None:
    """Give a position the next slot. Outside a move, fill its row and then `refresh`."""
    candidates.members[candidates.size], candidates.slot[position] = position, candidates.size
    candidates.sign[position] = 1.0
    candidates.size += 1
