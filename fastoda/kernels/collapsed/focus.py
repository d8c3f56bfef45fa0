"""The focus: a few slowly mixing predictors, as a small regression given the other members."""

from ...compiler import (
    LANES,
    Indices,
    Matrix,
    Struct,
    Vector,
    inline,
    kernel,
    load,
    store,
)
from ..numerics.linalg import copy, forward_substitute, subtract_rows
from ..numerics.random import Random, below, uniform
from .candidates import (
    Candidates,
    add_member,
    factorise_in_order,
    fill_gram_row,
    needs_refresh,
    refresh,
    update_work,
)
from .moves import scan, swap

_FLOOR = 1e-12  # of S without the focus; tuning keeps the focus from problems that come near it


class Focus(Struct):
    """One chain's small regression. Its places are the focus's predictors, in order."""

    positions: Indices  # in the core
    places: Indices  # by position in the core: its place, or −1
    block: Matrix  # their Gram matrix
    squares: float  # S of the empty model
    swap_rate: float
    inner: Candidates
    gram: Matrix  # given the members outside the focus
    projections: Matrix  # of the focus on those members, made orthonormal
    size_log_odds: Vector  # given their number
    half_dof: float
    outside_squares: float  # S with those members alone
    start: Indices  # a model to go to
    work: float


@fill_gram_row.register(Focus)
def _gram_row(source: Focus, candidates: Candidates, position: int, out: Vector) -> None:
    copy(out, source.gram[position], candidates.width)


@inline
def set_residual(focus: Focus) -> None:
    """Set S for members that have just been factorised."""
    residual, least = (
        focus.outside_squares - focus.inner.subset.explained,
        _FLOOR * focus.outside_squares,
    )
    focus.inner.residual = residual if residual > least else least


@kernel
def refresh_focus(focus: Focus) -> None:
    """Derive everything afresh from the members."""
    refresh(focus.inner)
    set_residual(focus)
    focus.inner.flips += 2 + focus.inner.size // 2  # as work


@kernel
def hold_start(focus: Focus, size: int) -> None:
    """Make the first of `start` the members. The focus must then be refreshed."""
    inner = focus.inner
    for slot in range(inner.size):
        inner.sign[inner.members[slot]] = -1.0
    inner.size = 0
    for slot in range(size):
        fill_gram_row(focus, inner, focus.start[slot], inner.rows[slot])
        add_member(inner, focus.start[slot])


@inline
def note_start(focus: Focus) -> int:
    """Copy the members to `start`, and count them."""
    for slot in range(focus.inner.size):
        focus.start[slot] = focus.inner.members[slot]
    return focus.inner.size


@kernel
def condition(focus: Focus, outer: Candidates) -> None:
    """Set up the small regression, in the model that the chain is in."""
    inner, positions, projections = focus.inner, focus.positions, focus.projections
    size, count, outside, inside = outer.size, positions.shape[0], 0, 0
    for slot in range(size):
        position = outer.members[slot]
        if position < focus.places.shape[0] and focus.places[position] >= 0:
            focus.start[inside], inside = focus.places[position], inside + 1
        else:
            for place in range(count):
                projections[outside, place] = outer.rows[slot, positions[place]]
            outer.order[outside], outside = slot, outside + 1
    outer.size = outside
    factorise_in_order(outer)
    outer.size, subset, weights = size, outer.subset, outer.weights
    forward_substitute(subset.factor, outside, subset.scales, projections, 0, inner.width, weights)
    for place in range(count):
        position, row = positions[place], focus.gram[place]
        inner.cross[place] = outer.cross[position]
        for other in range(outside):
            weights[other] = projections[other, place]
            inner.cross[place] -= weights[other] * subset.factor[other, outside]
        subtract_rows(row, focus.block[place], projections, weights, outside, 0, inner.width)
        inner.diagonal[place], inner.base[place] = row[place], outer.base[position]
        inner.precision[place] = outer.precision[position]
    for more in range(count + 1):
        inner.size_log_odds[more] = focus.size_log_odds[more] = outer.size_log_odds[outside + more]
    focus.outside_squares = focus.squares - subset.explained
    focus.work += 500.0 + outside * (outside + count) * (2.0 + 0.05 * count) + 0.1 * count * count
    hold_start(focus, inside)
    refresh_focus(focus)


@kernel
def temper(focus: Focus, power: float, size_shift: float) -> None:
    """Raise the factor S^(−m/2) to this power, and add this to each predictor's log odds."""
    inner = focus.inner
    inner.marginal.half_dof = focus.half_dof * power
    for at in range(0, focus.size_log_odds.shape[0], LANES):
        store(inner.size_log_odds, at, load(focus.size_log_odds, at, LANES) + size_shift)


@kernel
def _swap_some(focus: Focus, rng: Random) -> None:
    inner = focus.inner
    for _ in range(int(inner.size * focus.swap_rate + uniform(rng))):
        swap(inner, focus, rng, inner.members[below(rng, inner.size)])
        focus.work += 1.5 * inner.width + 0.5 * update_work(inner)
        if needs_refresh(inner):
            refresh_focus(focus)


@kernel
def sweep(focus: Focus, rng: Random, backwards: bool) -> None:
    """Scan and swap, or do just the reverse."""
    inner, position = focus.inner, 0
    inner.backwards = backwards
    if backwards:
        _swap_some(focus, rng)
    while position < inner.width:
        position = scan(inner, focus, rng, position, inner.width)
        if needs_refresh(inner):
            refresh_focus(focus)
    if not backwards:
        _swap_some(focus, rng)
    focus.work += 150.0 + 3.0 * inner.width
