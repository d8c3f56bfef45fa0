"""The Cholesky factor of a model of terms, built a row at a time, and what it gives."""

import math

from ...compiler import Vector, inline, kernel
from ..model.g_mixture import LEAST_MISFIT
from ..model.marginal import SINGULAR, log_fit_factor
from ..model.regression import NEAR_PERFECT
from ..model.slab import bounded_precision
from ..model.subset import SMALLEST_PIVOT
from ..numerics.linalg import add_scaled, clear, copy, dot, short_dot
from .state import TermChain, column_row, gram_entry

_LOOSEST_BOUND = 0.1 / SINGULAR  # from pivots alone, so that the next kind has room to add to it


@inline
def precision_of(chain: TermChain, term: int) -> float:
    """Return a term's λ."""
    fixed = chain.model.slab.fixed[term]
    return bounded_precision(fixed * chain.local[term] * chain.shared) if fixed > 0.0 else 0.0


@inline
def _block_entry(chain: TermChain, one: int, other: int) -> float:
    model, term = chain.model, chain.model.owners[one]
    width = model.members.starts[term + 1] - model.members.starts[term]
    return float(
        model.blocks[model.block_starts[term] + model.places[one] * width + model.places[other]]
    )


@kernel
def set_row(chain: TermChain, slot: int, first: int, stop: int) -> bool:
    """Factorise a slot given the earlier ones but for `first` … `stop`; false if it is singular."""
    model, slots, lower, column = chain.model, chain.slots, chain.lower, chain.slots[slot]
    row, term = lower[slot], model.owners[column]
    precision = precision_of(chain, term)
    clear(row, slot + 1)
    for above in range(slot):
        if above < first or above >= stop:
            value = chain.steepness * gram_entry(chain, column, slots[above])
            if model.owners[slots[above]] == term:
                value += precision * _block_entry(chain, column, slots[above])
            row[above] = (value - short_dot(row, lower[above], above)) * chain.scales[above]
    diagonal = chain.steepness * gram_entry(chain, column, column) + precision
    pivot, floor = diagonal - short_dot(row, row, slot), SMALLEST_PIVOT * diagonal + 1e-300
    chain.scales[slot] = 1.0 / math.sqrt(pivot if pivot > floor else floor)
    whiten(chain, slot, chain.cross[column], chain.whitened)
    chain.work += 60.0 + slot * (15.0 + 0.1 * slot)
    return model.marginal.independent or _is_regular(chain, slot, first, stop)


@inline
def _is_regular(chain: TermChain, slot: int, first: int, stop: int) -> bool:
    """Say whether each column up to this slot has enough that the others do not explain.

    That is a limit on the diagonal of G⁻¹, which three ever dearer bounds are tried against. Only
    other likelihoods use `other` and `step_taken`: they hold each slot's bound, and work.
    """
    bounds, before = chain.other, first - 1 if slot == stop else slot - 1
    earlier, own = bounds[before] if before >= 0 else 1.0, chain.scales[slot] * chain.scales[slot]
    bound = earlier * own
    if bound > _LOOSEST_BOUND and own * SINGULAR <= 1.0:
        bound = earlier + own * _largest_squared_slope(chain, slot, first, stop)
        if bound * SINGULAR > 1.0:
            bound = _largest_inflation(chain, slot, first, stop)
    bounds[slot] = bound if bound < 1e100 else 1e100
    return bound * SINGULAR <= 1.0


@kernel
def _largest_squared_slope(chain: TermChain, last: int, first: int, stop: int) -> float:
    """Regress a slot's column on the earlier ones. Its own slope counts as 1."""
    slopes, largest = chain.step_taken, 1.0
    copy(slopes, chain.lower[last], last)
    for slot in range(last - 1, -1, -1):
        if slot < first or slot >= stop:
            slope = slopes[slot] * chain.scales[slot]
            add_scaled(slopes, -slope, chain.lower[slot], slot)
            largest = largest if slope * slope <= largest else slope * slope
    return largest


@kernel
def _largest_inflation(chain: TermChain, last: int, first: int, stop: int) -> float:
    """Return the largest diagonal entry of G⁻¹, from the columns of L⁻¹."""
    column, largest = chain.step_taken, 0.0
    for start in range(last + 1):
        if start < first or start >= stop:
            clear(column, last + 1)
            column[start] = chain.scales[start]
            for slot in range(start + 1, last + 1):
                if slot < first or slot >= stop:
                    whiten(chain, slot, 0.0, column)
            squares = short_dot(column, column, last + 1)
            largest = largest if squares <= largest else squares
    return largest


@inline
def whiten(chain: TermChain, slot: int, cross: float, out: Vector) -> None:
    """Take one step of forward substitution. L's rows are kept without their diagonal."""
    out[slot] = (cross - short_dot(chain.lower[slot], out, slot)) * chain.scales[slot]


@kernel
def solve(chain: TermChain, stop: int) -> None:
    """Overwrite `drawn` with L⁻ᵀ times it."""
    drawn = chain.drawn
    for slot in range(stop - 1, -1, -1):
        drawn[slot] *= chain.scales[slot]
        add_scaled(drawn, -drawn[slot], chain.lower[slot], slot)


@kernel
def term_squares(chain: TermChain, first: int) -> float:
    """Return βᵀ block β, from `drawn`, for the term that starts at this slot."""
    members, term, squares = chain.model.members, chain.model.owners[chain.slots[first]], 0.0
    stop = first + members.starts[term + 1] - members.starts[term]
    for slot in range(first, stop):
        for other in range(first, stop):
            entry = _block_entry(chain, chain.slots[slot], chain.slots[other])
            squares += chain.drawn[slot] * chain.drawn[other] * entry
    return squares if squares > 0.0 else 0.0


@kernel
def slab_squares(chain: TermChain, stop: int) -> float:
    """Return the slab's quadratic form in `drawn`."""
    squares = 0.0
    for slot in range(stop):
        if chain.model.places[chain.slots[slot]] == 0:
            squares += precision_of(chain, chain.model.owners[chain.slots[slot]]) * term_squares(
                chain, slot
            )
    return squares


@kernel
def add_fit(chain: TermChain, stop: int, sign: float, out: Vector) -> None:
    """Add Xβ, from `drawn`, or take it away."""
    for slot in range(stop):
        if chain.drawn[slot] != 0.0:
            values = chain.products.columns[column_row(chain, chain.slots[slot])]
            add_scaled(out, sign * chain.drawn[slot], values, out.shape[0])
    chain.work += 0.15 * stop * out.shape[0]


@kernel
def residual_of(chain: TermChain, first: int, stop: int) -> float:
    """Return S, for the slots that stay and those from `first` to `stop`."""
    model, residual = chain.model, chain.model.squares
    for slot in range(stop):
        chain.drawn[slot] = chain.whitened[slot] if slot < chain.staying or slot >= first else 0.0
        residual -= chain.drawn[slot] * chain.drawn[slot]
    if residual < NEAR_PERFECT * model.squares:
        misfit = chain.eta[0]
        solve(chain, stop)
        copy(misfit, model.response, misfit.shape[0])
        add_fit(chain, stop, -1.0, misfit)
        residual = model.offset + dot(misfit, misfit, misfit.shape[0]) + slab_squares(chain, stop)
    return residual + (LEAST_MISFIT if chain.mixed else 1e-300)


@kernel
def log_factor(chain: TermChain, first: int, stop: int) -> float:
    """Return what these slots add to a model's log weight, with S if β is integrated out."""
    model, value = chain.model, 0.0
    for slot in range(first, stop):
        column, term = chain.slots[slot], model.owners[chain.slots[slot]]
        if model.marginal.independent:
            value += math.log(math.sqrt(precision_of(chain, term)) * chain.scales[slot])
        if model.places[column] == 0:
            value += model.log_constants[term] + model.log_odds[term]
    if model.normal:
        residual = residual_of(chain, first, stop)
        value += log_fit_factor(model.marginal, residual)
        if chain.mixed:
            chain.mixed(chain.staying + stop - first, residual, chain.looked_up)
            value += chain.looked_up[0]
    return value
