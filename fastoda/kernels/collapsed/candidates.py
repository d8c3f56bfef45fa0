"""The candidate predictors of the collapsed moves, and all that follows from the model among them.

Candidates are numbered by position. For each one that is out of the model,
`pivot` is d_j = G_jj + λ_j − g_jᵀA⁻¹g_j and `score` is c_j = b_j − g_jᵀA⁻¹b_γ. For each one that
is in, they are (A⁻¹)_jj and (A⁻¹b_γ)_j. Flipping either kind then changes S by ±score²/pivot and
multiplies |A| by pivot, so one vector formula and one rank-one update serve both.

The updates come from an orthogonal basis of the members, with a vector for each in the order that
they entered. Any multiple of a vector will do, so none is normalised.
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
    empty,
    filled,
    inline,
    kernel,
    load,
    spare_rows,
    store,
    where,
    zeros,
)
from ..model.inclusion import NEVER
from ..model.marginal import KNOWN_VARIANCE, Marginal
from ..model.subset import Subset, factorise, new_subset, square_rows
from ..numerics.linalg import STEP, clear, copy, forward_substitute, round_up

_MOST_FLIPS = 1000.0  # between refreshes; each adds about one rounding error to the Gram matrix
_TILE = 128  # columns of the basis, which stay in cache while it is made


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
    basis: Matrix  # a row to a vector: its products with the candidates,
    response: Vector  # and with y;
    root: Matrix  # minus its coefficients on the members, by slot;
    scales: Vector  # and 1/its squared length. So A⁻¹ = rootᵀ diag(scales) root
    score: Vector
    pivot: Vector
    residual: float  # S, which the model sets after `refresh`
    drift: float  # flips since then, or infinity if S has lost its digits
    wear: float  # the sum of the members' pivots over the flips since they were last derived
    backwards: bool  # whether scans run from the last position to the first
    inflow: Vector32  # the expected change of γ under the swaps since the model last cleared it
    # Work space.
    update: Vector
    weights: Vector
    direction: Vector
    loadings: Vector
    nothing: Vector
    chance: Vector32
    narrow: Vector32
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
        "response",
        "scales",
        "nothing",
        "block_totals",
    )
    arrays = dict(zip(names, zeros((len(names), capacity + 24)), strict=True))
    column, members, slot, order, turns = zeros((5, capacity), np.int64)
    base, sign, chance, narrow, inflow = zeros((5, capacity), np.float32)
    base[:], sign[:], arrays["diagonal"][:] = NEVER, -1.0, 1.0

    def member_rows() -> Matrix:
        shape = most + 1, capacity + 8
        return spare_rows(*shape) if most_members is None else zeros(shape)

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
        narrow=narrow,
        inflow=inflow,
        rows=member_rows(),
        basis=member_rows(),
        root=square_rows(most),
        subset=new_subset(most),
        tile=empty((most, LANES)),
    )


@inline
def needs_refresh(candidates: Candidates) -> bool:
    """Say whether rounding error may have built up too far."""
    return not candidates.drift < _MOST_FLIPS


@inline
def update_work(candidates: Candidates) -> float:
    """Estimate the nanoseconds that one rank-one update takes."""
    return 80.0 + candidates.width * (0.4 + 0.05 * candidates.size) + 4.0 * candidates.size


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
def describe_members(candidates: Candidates) -> None:
    """Derive the members' scores and pivots from the basis."""
    means, squares = candidates.direction, candidates.weights
    for at in range(0, candidates.size, STEP):
        mean = square = filled(0.0, np.float64, STEP)
        for row in range(candidates.size):
            entries = load(candidates.root, (row, at), STEP)
            scaled = entries * candidates.scales[row]
            mean -= scaled * candidates.response[row]
            square += scaled * entries
        store(means, at, mean)
        store(squares, at, square)
    for slot in range(candidates.size):
        position = candidates.members[slot]
        candidates.score[position], candidates.pivot[position] = means[slot], squares[slot]
    candidates.wear = 0.0


@kernel
def refresh(candidates: Candidates) -> None:
    """Derive everything but S afresh from the members' rows, which clears rounding error."""
    factorise_members(candidates)
    size, basis, root = candidates.size, candidates.basis, candidates.root
    factor, scales, work = candidates.subset.factor, candidates.subset.scales, candidates.weights
    for slot in range(size):
        position = candidates.members[slot]
        copy(basis[slot], candidates.rows[slot], candidates.width)
        basis[slot, position] += candidates.precision[position]
        clear(root[slot], size)
        root[slot, slot], candidates.scales[slot] = -1.0, 1.0
        candidates.response[slot] = factor[slot, size]
    for start in range(0, candidates.width, _TILE):
        stop = start + _TILE if start + _TILE < candidates.width else candidates.width
        forward_substitute(factor, size, scales, basis, start, stop, work)
        for at in range(start, stop, LANES):
            score, pivot = load(candidates.cross, at, LANES), load(candidates.diagonal, at, LANES)
            for row in range(size):
                projection = load(basis, (row, at), LANES)
                score -= candidates.response[row] * projection
                pivot -= projection * projection
            pivot = where(pivot > 0.0, pivot, 0.0) + load(candidates.precision, at, LANES)
            store(candidates.score, at, score)
            store(candidates.pivot, at, pivot)
    forward_substitute(factor, size, scales, root, 0, round_up(size), work)
    describe_members(candidates)
    candidates.drift = 0.0


@inline
def add_member(candidates: Candidates, position: int) -> None:
    """Give a position the next slot. Outside a move, fill its row and then `refresh`."""
    candidates.members[candidates.size], candidates.slot[position] = position, candidates.size
    candidates.sign[position] = 1.0
    candidates.size += 1
