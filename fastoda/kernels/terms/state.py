"""The terms as kernels see them, one chain's state, and the inner products that it needs."""

from collections.abc import Callable

import numpy as np

from ...compiler import (
    LANES,
    Bytes,
    Indices,
    Matrix,
    Struct,
    Vector,
    array_at,
    inline,
    kernel,
    load,
    store,
)
from ..informed.state import Response
from ..model.columns import Columns, load_column
from ..model.inclusion import BetaPrior
from ..model.marginal import Marginal
from ..model.slab import SlabModel
from ..numerics.linalg import dot
from ..numerics.random import Random
from ..output.trace import Trace


class Lists(Struct):
    """List i owns items starts[i] … starts[i + 1]."""

    starts: Indices
    items: Indices


class TermModel(Struct):
    """The data and prior, shared by all chains."""

    columns: Columns
    members: Lists  # each term's columns
    parents: Lists
    ancestors: Lists  # the free ones, parents first
    owners: Indices  # by column: its term. Any intercept is a last column, of a last term
    places: Indices  # by column: its place in its term
    # A term's precision matrix is its λ times its block: the Gram matrix of its columns.
    block_starts: Indices
    blocks: Vector
    log_constants: Vector  # by term: ½ log|block|, or what its columns add under a fixed g
    log_odds: Vector
    size_log_odds: Vector  # by the number of terms
    inclusion: BetaPrior
    slab: SlabModel  # whose `fixed` is by term
    marginal: Marginal
    normal: bool  # whether β and σ² are integrated out, with the next four
    response: Vector
    squares: float
    offset: float
    intercept_sd: float
    likelihood: Response  # or else this


class Tuning(Struct):
    """What warm-up has chosen, shared by all chains."""

    tiers: Lists  # of terms; those of tier t are visited once in 4ᵗ iterations
    usual: Vector  # by term: 1 if it is usually in, and otherwise 0
    sets: Lists  # of terms to switch together
    cumulative: Vector  # their shares of the attempts
    attempts: int  # in an iteration
    row_addresses: Indices  # by column: where its whole Gram row is cached, or 0
    # A row for each tangent model. In all but the first, some rows of X have fixed sites.
    curvature: Matrix  # of the likelihood; 1 for the normal
    followed: Matrix  # 0 for a row with a site, and otherwise 1
    site_pull: Matrix
    total_curvature: float
    curvature_at: float  # the likelihood's own parameter, where that holds
    reach: float  # of a walk of the coefficients
    walks: int


class Products(Struct):
    """Recent columns, and products of pairs of them."""

    columns: Matrix
    held: Indices  # the column in each row, or −1
    rows: Indices  # by column: where it last was
    next_row: int
    keys: Indices  # of the pair in each place; a power of two of them
    values: Vector
    stride: int
    work: Vector


class TermChain(Struct):
    """One chain's state. Slots hold the columns that are in, term by term."""

    model: TermModel
    tuning: Tuning
    products: Products
    rng: Random
    trace: Trace
    step: int  # counts iterations, to take the tiers' terms in turn
    inside: Bytes  # by term
    children: Indices  # by term: how many of those that require it are in
    count: int  # of the terms that are in
    local: Vector  # by term: its own factor of λ
    shared: float
    mixed: Callable[[int, float, Vector], None]  # the hooks of a mixture of g-priors
    draw_g: Callable[[int, float, float, Random], float]
    # The factor: LLᵀ = A, and Lz = b.
    size: int
    slots: Indices
    lower: Matrix
    scales: Vector  # 1/diag(L)
    cross: Vector  # b, by column
    whitened: Vector  # z
    # Under another likelihood, b and A are those of the linear model that is tangent at `coef`.
    coef: Vector  # by column
    tangent: int  # which one this iteration uses
    parameter: float
    steepness: float  # multiplies the curvature, at that parameter
    now: int  # of each pair of rows, this is the chain's own, and the other a proposal's
    eta: Matrix
    pull: Matrix  # the slope, plus the curvature times η
    log_likelihood: Vector
    # The move under way. Slots from `staying` to `size` leave, and those up to `end` enter.
    switched: Indices
    switches: int
    held: Bytes  # by term: whether it has slots
    staying: int
    end: int
    position: Vector  # Lᵀβ
    drawn: Vector  # β, by slot
    other: Vector  # z at a proposal
    step_taken: Vector
    spare_slots: Indices
    looked_up: Vector
    tried: int  # walks since the sampler last cleared these two
    accepted: int
    crowded: bool  # whether a move was refused for want of slots
    work: float


@kernel
def column_row(chain: TermChain, column: int) -> int:
    """Find a unit column among the recent ones, or read it in place of the oldest."""
    products, columns = chain.products, chain.model.columns
    row = products.rows[column]
    if products.held[row] != column:
        row = products.rows[column] = products.next_row
        products.next_row = row + 1 if row + 1 < products.held.shape[0] else 0
        products.held[row] = column
        if column < columns.scale.shape[0]:
            load_column(columns, column, products.columns[row])
        else:
            for each in range(columns.rows):
                products.columns[row, each] = 1.0
        chain.work += columns.rows
    return int(row)


@inline
def product_with(chain: TermChain, column: int, vector: Vector) -> float:
    """Multiply a column by a padded vector."""
    chain.work += 0.15 * vector.shape[0]
    return dot(chain.products.columns[column_row(chain, column)], vector, vector.shape[0])


@kernel
def _new_entry(chain: TermChain, low: int, high: int) -> float:
    work, values = chain.products.work, chain.products.columns[column_row(chain, low)]
    for at in range(0, work.shape[0], LANES):
        curvature = load(chain.tuning.curvature, (chain.tangent, at), LANES)
        store(work, at, load(values, at, LANES) * curvature)
    return product_with(chain, high, work)


@inline
def gram_entry(chain: TermChain, one: int, other: int) -> float:
    """Return the product of two columns, weighted by the curvature."""
    addresses, products = chain.tuning.row_addresses, chain.products
    if addresses[other]:
        return float(array_at(addresses[other], np.float64, addresses.shape[0] - 1)[one])
    if addresses[one]:
        return float(array_at(addresses[one], np.float64, addresses.shape[0] - 1)[other])
    low, high = (one, other) if one < other else (other, one)
    first = chain.tangent * addresses.shape[0] + low
    key = first * addresses.shape[0] + high
    place = (first * products.stride + high) & (products.keys.shape[0] - 1)
    if products.keys[place] != key:
        products.keys[place], products.values[place] = key, _new_entry(chain, low, high)
    return float(products.values[place])
