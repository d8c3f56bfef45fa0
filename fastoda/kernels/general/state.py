"""The posterior as these kernels see it, what warm-up has chosen, and one chain's state."""

from collections.abc import Callable

from ...compiler import (
    Bytes,
    IndexMatrix,
    Indices,
    Matrix,
    Matrix8,
    Matrix32,
    Struct,
    Vector,
    Vector32,
)
from ..collapsed.mode_pairs import Jumper
from ..model.columns import Columns
from ..model.inclusion import BetaPrior
from ..model.marginal import Marginal
from ..model.response import Response
from ..model.slab import SlabModel
from ..numerics.random import Random
from ..output.trace import Trace

# The columns of `Chain.counts`, which are the kinds of move.
CHEAP, SHIFTED, HAMILTONIAN, REDRAW = range(4)
# Its rows. For switches, the effort is the work that the likely terms' gains took. For the other
# two kinds, it is the attempts, and the gain is those that were accepted. The work of
# both is under HAMILTONIAN, and that of keeping the factor under REDRAW.
GAIN, EFFORT, WORK = range(3)


class Lists(Struct):
    """List i owns items starts[i] … starts[i + 1]."""

    starts: Indices
    items: Indices


class Posterior(Struct):
    """The data and priors, shared by all chains."""

    columns: Columns
    members: Lists  # each term's columns
    owners: Indices  # by column: its term. The intercept is a last column, of a last term
    parents: Lists
    ancestors: Lists  # the free ones, parents first
    log_odds: Vector  # by term
    size_log_odds: Vector  # by the number of terms
    inclusion: BetaPrior
    slab: SlabModel  # whose `fixed` is by term
    marginal: Marginal
    intercept_scale: float  # each item of its unit column, or 0 if there is none
    normal: bool
    # For the normal likelihood, whose β and σ² are integrated out.
    y: Vector  # or empty, if an almost perfect fit need not be told from a perfect one
    squares: float
    offset: float
    log_constants: Vector  # by term: half the log determinant of its Gram matrix, or g's factor
    # For any other. The columns of a term are then orthonormal.
    has_scale: bool  # whether its first parameter is a σ² that multiplies the slab's variance
    one_sided: Bytes  # by column
    restatements: Vector  # each larger term's matrix, from its coefficients to those recorded
    restatement_starts: Indices  # by term


class Tangent(Struct):
    """A normal likelihood near the true one: exp(pullᵀη − ηᵀ diag(curvature) η/2)."""

    curvature: Vector
    pull: Vector
    # Products that have been computed ahead.
    places: Indices  # by column: its place in `cross` and in each Gram row, or −1
    cross: Vector
    row_addresses: Indices  # by column: where its Gram row is, or 0
    precision: Vector  # by term: a typical λ, for the screen
    # Columns are read in single precision while Σ|β| is below this, for the log likelihood is then
    # right to 10⁻⁴ or so.
    most_in_single: float
    # By column, for the cheap moves.
    rounded_addresses: Indices  # of a copy in single precision, or 0
    centres: Vector  # the value whose rows a cheap move leaves alone
    information: Vector  # the curvature along that line
    kept: Vector  # the share of the rows' own curvatures that it has, if they are not independent
    grains: Vector  # the unit in which the screen counts the line, which fits it in a byte


class Tiles(Struct):
    """The cheap scan's terms, LANES to a tile, so that those of one column are screened at once."""

    starts: Indices  # the tiles of each tier, which are visited once in 2ᵗ iterations for tier t
    terms: IndexMatrix  # or −1
    plain: Indices  # a bit for each lane whose term is in `lines`
    lines: Matrix8  # for each of the first tiles: row after row of X, in grains
    constants: Matrix32  # for each of those: the prior log odds, √λ in grains, and `kept`


class Tuning(Struct):
    """What warm-up has chosen, shared by all chains."""

    tangent: Tangent
    tiles: Tiles
    shifted_tiers: Lists  # of terms
    tallied_by: Bytes  # by term: the kind of visit that estimates its PIP
    needs: Vector  # by term: the weight of its switches in the gains
    rivals: Indices  # pairs of terms, side by side, which are offered swaps in turn
    cheap_swaps: int  # pairs in an iteration
    shifted_swaps: int
    shifted_period: int  # iterations from one round of shifted moves to the next
    coupled: bool  # whether the tangent model is the mass matrix, or only its diagonal
    step: float  # of a leap, at the most
    leaps: int
    stretches: bool  # whether the whole fit is offered a change of scale
    renews: bool  # whether one-sided members are offered new coefficients
    redraw_share: float  # of the iterations, which redraw from the tangent model instead
    precision_period: int  # iterations from one draw of the slab's precisions to the next


class Factor(Struct):
    """The lower triangular W for which WᵀW is the inverse of the tangent model's precision, A.

    Row i is the direction in which slot i's coefficient moves while the earlier ones make up for
    it. Slots that are entering have rows too, for the model without those that are leaving.
    """

    rows: Vector  # one after another, each padded with zeros
    built: int  # slots whose rows hold
    untouched: int  # of those, the first whose rows are bit for bit what building them gives
    cross: Vector  # b, by slot
    whitened: Vector  # z = Wb
    pivots: Vector
    inflations: Vector  # bounds on those of the model up to each slot
    # A row for each slot that is leaving: orthonormal directions, which span its column of W.
    exits: Matrix
    exit_pivots: Vector
    exit_means: Vector  # the tangent model's, along each
    exit_values: Vector  # the chain's
    products: Vector  # work space
    projections: Vector


class Pool(Struct):
    """The columns of all slots, and recent others."""

    columns: Matrix
    rounded: Matrix32  # the same in single precision, for those that have no shared copy
    held: Indices  # the column in each row, or −1
    rows: Indices  # by column: where it last was
    spare: int  # rows in use beyond two for each slot
    next_row: int
    # Work space.
    addresses: Indices  # by slot
    column: Vector
    rounded_column: Vector32
    curved: Vector  # a column times the curvature, if the rows are not independent
    curved_column: int  # which one, or −1


class Chain(Struct):
    """One chain's state. Slots hold any intercept, and then the columns that are in, by term."""

    posterior: Posterior
    likelihood: Response  # empty for the normal
    tuning: Tuning
    factor: Factor
    pool: Pool
    jumper: Jumper
    rng: Random
    trace: Trace
    step: int  # counts iterations, to take the terms and the rivals in turn
    inside: Bytes  # by term
    children: Indices  # by term: how many of those that require it are in
    count: int  # of the terms that are in
    size: int  # of the slots
    slots: Indices
    slot_of: Indices  # by column, or −1
    coef: Vector  # by slot
    precisions: Vector  # by slot
    local: Vector  # by term: its own factor of λ
    shared: float
    parameters: Vector  # the likelihood's own
    mixed: Callable[[int, float, Vector], None]  # the hooks of a mixture of g-priors
    draw_g: Callable[[int, float, float, Random], float]
    # Three fits: the chain's own in row `now`, a proposal's in the next, and a spare.
    now: int
    eta: Matrix
    slope: Matrix32
    curvature: Matrix32
    log_likelihood: Vector
    summed: bool  # whether η was summed from the coefficients, and so has no history of rounding
    # The move under way. Slots from `size` to `end` are entering.
    switched: Indices  # terms, in rising order
    switches: int
    leaving: Indices  # slots, in the order that undoes their entry
    leavers: int
    end: int
    trial: Vector  # the proposed coefficients, by slot
    sharpness: float  # multiplies the precision of each proposal for a coefficient
    # Work space.
    momentum: Vector
    gradient: Vector
    screened: Matrix32  # by lane: the rough odds, the rough chance, and the chance of an offer
    looked_up: Vector
    crowded: bool  # whether a move was refused for want of slots
    counts: Matrix  # what warm-up tunes by
    work: float
