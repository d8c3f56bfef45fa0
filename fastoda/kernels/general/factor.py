"""The factor of the tangent model, and what it says of a move. No change costs over k² a column.

For the normal likelihood the tangent model is the likelihood itself.
"""

import math

import numpy as np

from ...compiler import LANES, Vector, array_at, filled, inline, kernel, load, store, total
from ..model.g_mixture import LEAST_MISFIT
from ..model.inclusion import NEVER
from ..model.marginal import SINGULAR, log_fit_factor
from ..model.regression import NEAR_PERFECT
from ..model.subset import SMALLEST_PIVOT
from ..numerics.linalg import STEP, add_scaled, clear, copy, dot, round_up, short_dot
from .fits import sum_columns
from .pool import pool_row
from .state import Chain, Factor

# Past these inflations, of a column and of the model, Gram–Schmidt needs a second pass.
_ILL_COLUMN, _ILL_MODEL = 1e5, 1e8


@inline
def row_start(slot: int) -> int:
    """Return where a slot's row starts. Rows grow by STEP items after every STEP of them."""
    block = slot // STEP
    return STEP * (block + 1) * (STEP * block // 2 + slot % STEP)


@kernel
def whiten(factor: Factor, values: Vector, stop: int, out: Vector) -> None:
    """Out = W × values, with zeros up to a whole step."""
    rows, start = factor.rows, 0
    clear(out, stop)
    for slot in range(stop):
        sums = filled(0.0, np.float64, STEP)
        for at in range(0, slot + 1, STEP):
            sums += load(rows, start + at, STEP) * load(values, at, STEP)
        out[slot], start = total(sums), start + round_up(slot + 1)


@kernel
def unwhiten(factor: Factor, values: Vector, stop: int, out: Vector) -> None:
    """Out = Wᵀ × values."""
    rows = factor.rows
    for at in range(0, stop, STEP):
        even = odd = filled(0.0, np.float64, STEP)
        start = row_start(at) + at
        for slot in range(at, stop - 1, 2):
            length = round_up(slot + 1)
            even += values[slot] * load(rows, start, STEP)
            odd += values[slot + 1] * load(rows, start + length, STEP)
            start += 2 * length
        if stop & 1:
            even += values[stop - 1] * load(rows, start, STEP)
        store(out, at, even + odd)


@kernel
def _new_entry(chain: Chain, one: int, other: int) -> float:
    columns, curvature = chain.pool.columns, chain.tuning.tangent.curvature
    first, second, sums = pool_row(chain, one), pool_row(chain, other), filled(0, np.float64, LANES)
    if chain.likelihood.times_curvature:
        pool, length = chain.pool, curvature.shape[0]
        if pool.curved_column != chain.slots[one]:
            chain.likelihood.times_curvature(columns[first], pool.curved)
            pool.curved_column = chain.slots[one]
            chain.work += chain.likelihood.row_work * length
        chain.work += 5.0 + 0.07 * length
        return dot(pool.curved, columns[second], length)
    for at in range(0, curvature.shape[0], LANES):
        both = load(columns, (first, at), LANES) * load(columns, (second, at), LANES)
        sums += both * load(curvature, at, LANES)
    chain.work += 5.0 + 0.07 * curvature.shape[0]
    return total(sums)


@inline
def gram_entry(chain: Chain, one: int, other: int) -> float:
    """Return the product of two slots' columns, weighted by the curvature."""
    tangent, first, second = chain.tuning.tangent, chain.slots[one], chain.slots[other]
    if not tangent.row_addresses[first]:
        first, second = second, first
    if not tangent.row_addresses[first] or tangent.places[second] < 0:
        return _new_entry(chain, one, other)
    row = array_at(tangent.row_addresses[first], np.float64, tangent.cross.shape[0])
    return float(row[tangent.places[second]])


@inline
def _cross(chain: Chain, slot: int) -> float:
    tangent = chain.tuning.tangent
    place = tangent.places[chain.slots[slot]]
    if place >= 0:
        return float(tangent.cross[place])
    return dot(chain.pool.columns[pool_row(chain, slot)], tangent.pull, tangent.pull.shape[0])


@inline
def _add_column_of_precision(chain: Chain, slot: int, weight: float, stop: int) -> None:
    """Add a column of A to `products`. The slab's part is λ times the term's Gram matrix."""
    posterior, products = chain.posterior, chain.factor.products
    for other in range(stop):
        products[other] += weight * gram_entry(chain, slot, other)
    term = posterior.owners[chain.slots[slot]]
    if not posterior.normal:
        products[slot] += weight * chain.precisions[slot]
        return
    first = chain.slot_of[posterior.members.items[posterior.members.starts[term]]]
    last = first + posterior.members.starts[term + 1] - posterior.members.starts[term]
    for other in range(first, last if last < stop else stop):
        products[other] += weight * chain.precisions[slot] * gram_entry(chain, slot, other)


@kernel
def build_row(chain: Chain, slot: int, leavers: int) -> None:
    """Make a slot's direction orthogonal to those of the earlier slots that are not leaving."""
    factor, start = chain.factor, row_start(slot)
    row, products = factor.rows[start : start + round_up(slot + 1)], factor.products
    projections, earlier = factor.projections, factor.inflations[slot - 1] if slot else 0.0
    clear(row, slot + 1)
    row[slot], pivot, diagonal, inflation = 1.0, 0.0, 0.0, 0.0
    for again in range(2):
        clear(products, slot + 1)
        for other in range(0 if again else slot, slot + 1):
            _add_column_of_precision(chain, other, row[other], slot + 1)
        pivot, diagonal = short_dot(row, products, slot + 1), diagonal if again else products[slot]
        for leaver in range(leavers):
            products[chain.leaving[leaver]] = 0.0
        whiten(factor, products, slot, projections)
        for leaver in range(leavers):
            along = short_dot(factor.exits[leaver], projections, chain.size)
            add_scaled(projections, -along, factor.exits[leaver], chain.size)
        pivot -= short_dot(projections, projections, slot)
        pivot = pivot if pivot > SMALLEST_PIVOT * diagonal else SMALLEST_PIVOT * diagonal + 1e-300
        unwhiten(factor, projections, slot, products)
        add_scaled(row, -1.0, products, slot)
        for leaver in range(leavers):
            row[chain.leaving[leaver]] = 0.0
        inflation = earlier + short_dot(row, row, slot + 1) * diagonal / pivot
        chain.work += 40.0 + slot * (3.0 + 0.05 * slot + again * slot + 0.2 * leavers)
        if inflation - earlier < _ILL_COLUMN or inflation < _ILL_MODEL:
            break
    scale = 1.0 / math.sqrt(pivot)
    for at in range(0, slot + 1, STEP):
        store(row, at, load(row, at, STEP) * scale)
    factor.cross[slot] = _cross(chain, slot)
    factor.whitened[slot] = short_dot(row, factor.cross, slot + 1)
    factor.pivots[slot], factor.inflations[slot] = pivot, inflation


@kernel
def complete_factor(chain: Chain) -> None:
    """Build the rows that the members lack."""
    factor = chain.factor
    for slot in range(factor.built, chain.size):
        build_row(chain, slot, 0)
        factor.untouched += int(factor.untouched == slot)
    factor.built = chain.size


@kernel
def rotate_out(chain: Chain, slot: int) -> None:
    """Take a slot out of the factor, by plane rotations that gather its column in one row."""
    factor, stop = chain.factor, chain.factor.built
    rows, gathered, rest = factor.rows, factor.products, factor.projections
    clear(gathered, stop + 1)
    clear(rest, stop + 2 * STEP)
    copy(gathered, rows[row_start(slot) :], slot + 1)
    gathered_mean = factor.whitened[slot]
    for below in range(slot + 1, stop):
        start, above = row_start(below), row_start(below - 1)
        length = math.sqrt(gathered[slot] ** 2 + rows[start + slot] ** 2)
        cosine, sine = gathered[slot] / length, rows[start + slot] / length
        for at in range(0, below + 1, STEP):
            own, other = load(rows, start + at, STEP), load(gathered, at, STEP)
            store(rest, at, cosine * own - sine * other)
            store(gathered, at, cosine * other + sine * own)
        copy(rows[above:], rest, slot)
        copy(rows[above + slot :], rest[slot + 1 :], round_up(below) - slot)
        factor.whitened[below - 1] = cosine * factor.whitened[below] - sine * gathered_mean
        gathered_mean = cosine * gathered_mean + sine * factor.whitened[below]
        factor.cross[below - 1] = factor.cross[below]
        factor.inflations[below - 1] = factor.inflations[below]
    factor.built = stop - 1
    chain.work += 20.0 + (stop - slot) * (15.0 + 0.15 * stop)


@inline
def _find_exit(chain: Chain, leaver: int) -> None:
    """Find the direction that takes one more leaving slot to zero, and keeps the others there."""
    factor, slot, size = chain.factor, chain.leaving[leaver], chain.size
    direction, value = factor.exits[leaver], chain.coef[slot]
    clear(direction, size)
    for below in range(slot, size):
        direction[below] = factor.rows[row_start(below) + slot]
    for earlier in range(leaver):
        along = short_dot(factor.exits[earlier], direction, size)
        add_scaled(direction, -along, factor.exits[earlier], size)
        value -= along * factor.exit_values[earlier]
    pivot = 1.0 / (short_dot(direction, direction, size) + 1e-300)
    for at in range(0, size, STEP):
        store(direction, at, load(direction, at, STEP) * math.sqrt(pivot))
    factor.exit_pivots[leaver], factor.exit_values[leaver] = pivot, value * math.sqrt(pivot)
    factor.exit_means[leaver] = short_dot(direction, factor.whitened, size)
    chain.work += 30.0 + size * (1.0 + 0.2 * leaver)


@kernel
def is_regular(chain: Chain, stop: int) -> bool:
    """Say whether each column of the proposed model has enough that the others do not explain."""
    factor = chain.factor
    if chain.posterior.marginal.independent or factor.inflations[stop - 1] * SINGULAR <= 1.0:
        return True
    inflations, direction = factor.projections, factor.products
    clear(inflations, stop)
    for slot in range(stop):
        for at in range(0, slot + 1, STEP):
            items = load(factor.rows, row_start(slot) + at, STEP)
            store(inflations, at, load(inflations, at, STEP) + items * items)
    for leaver in range(chain.leavers):
        unwhiten(factor, factor.exits[leaver], chain.size, direction)
        for other in range(chain.size):
            inflations[other] -= direction[other] ** 2
    chain.work += 0.05 * stop * stop * (1 + chain.leavers)
    regular = True
    for slot in range(stop):
        regular &= inflations[slot] * SINGULAR <= 1.0
    return regular


@kernel
def term_squares(chain: Chain, coef: Vector, first: int) -> float:
    """Return the squared length of the fit of the term that starts at this slot."""
    members, term = chain.posterior.members, chain.posterior.owners[chain.slots[first]]
    stop, squares = first + members.starts[term + 1] - members.starts[term], 0.0
    for slot in range(first, stop):
        squares += coef[slot] ** 2
        for other in range(first, slot if chain.posterior.normal else first):
            squares += 2.0 * coef[slot] * coef[other] * gram_entry(chain, slot, other)
    return squares if squares > 0.0 else 0.0


@inline
def starts_term(chain: Chain, slot: int) -> bool:
    """Say whether a slot has the first column of its term."""
    owners = chain.posterior.owners
    return slot == 0 or owners[chain.slots[slot]] != owners[chain.slots[slot - 1]]


@kernel
def residual_of(chain: Chain, stop: int, leavers: int) -> float:
    """Return S for the slots before `stop`, less so many of those that are leaving."""
    posterior, factor, residual = chain.posterior, chain.factor, chain.posterior.squares
    for slot in range(stop):
        residual -= factor.whitened[slot] ** 2
    for leaver in range(leavers):
        residual += factor.exit_means[leaver] ** 2
    if residual < NEAR_PERFECT * posterior.squares:  # so that difference has lost its digits
        if not posterior.y.shape[0]:
            return NEAR_PERFECT * posterior.squares
        copy(factor.products, factor.whitened, stop)
        for leaver in range(leavers):
            add_scaled(
                factor.products, -factor.exit_means[leaver], factor.exits[leaver], chain.size
            )
        unwhiten(factor, factor.products, stop, chain.trial)
        misfit = chain.eta[0]
        sum_columns(chain, chain.trial, stop, misfit)
        add_scaled(misfit, -1.0, posterior.y, misfit.shape[0])
        residual = posterior.offset + dot(misfit, misfit, misfit.shape[0])
        for slot in range(stop):
            if starts_term(chain, slot):
                residual += chain.precisions[slot] * term_squares(chain, chain.trial, slot)
    return residual + (LEAST_MISFIT if chain.mixed else 1e-300)


@kernel
def log_fit(chain: Chain, stop: int, leavers: int) -> float:
    """Return what S adds to the log weight of that model, under the normal likelihood."""
    residual = residual_of(chain, stop, leavers)
    if chain.mixed:
        chain.mixed(stop - leavers, residual, chain.looked_up)
    return log_fit_factor(chain.posterior.marginal, residual) + float(chain.looked_up[0])


@inline
def log_volume(chain: Chain, slot: int, pivot: float) -> float:
    """Return what a slot adds to a model's log weight through the slab and |A|."""
    posterior = chain.posterior
    value = 0.0
    if posterior.normal and starts_term(chain, slot):
        value = posterior.log_constants[posterior.owners[chain.slots[slot]]]
    if posterior.marginal.independent:
        value += 0.5 * math.log(chain.precisions[slot] / pivot)
    return float(value)


@kernel
def tangent_log_factor(chain: Chain) -> float:
    """Return the log Bayes factor of the move under way, with the coefficients integrated out."""
    factor, volume, squares = chain.factor, 0.0, 0.0
    complete_factor(chain)
    for leaver in range(chain.leavers):
        _find_exit(chain, leaver)
        volume -= log_volume(chain, chain.leaving[leaver], factor.exit_pivots[leaver])
        squares -= factor.exit_means[leaver] ** 2
    for slot in range(chain.size, chain.end):
        build_row(chain, slot, chain.leavers)
        volume += log_volume(chain, slot, factor.pivots[slot])
        squares += factor.whitened[slot] ** 2
    if not chain.posterior.normal:
        return volume + 0.5 * squares
    if chain.end > chain.size and not is_regular(chain, chain.end):
        return NEVER
    return volume + log_fit(chain, chain.end, chain.leavers) - log_fit(chain, chain.size, 0)
