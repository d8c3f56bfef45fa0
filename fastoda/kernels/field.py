"""The chain for a field: one regression in each period, all sharing σ² and any learned λ.

Each period updates γ given σ², by ODA or by the collapsed moves, and then draws β.
"""

import math

import numpy as np

from .augmented import Completed, draw_inclusion, inclusion_chances, set_precision
from .jit import entry, inline, kernel
from .linalg import add_scaled, clear, copy, subtract_rows
from .moves import Candidates, enrol, factorise_members, fill_gram_row, gram_rows_from, inclusion_chance, move_at_known_variance
from .random import Random, fill_normal, gamma, normal
from .regression import bounded_precision
from .simd import LANES, convert, filled, load, store
from .struct import Bytes, Indices, Matrix, Matrix32, Struct, Vector, Vector32
from .subset import Subset, draw_coefficients, factorise
from .trace import Trace, end_iteration, has_room, keep_draw, wants_draw

SCALARS = ("sigma2", "precision")


class Periods(Struct):
    """Each period's sufficient statistics, and the prior. Square matrices are stacked by period."""

    count: int
    components: int
    gram: Matrix
    cross: Matrix
    squares: Vector
    means: Matrix  # of the rows of H_t X; zero without an intercept
    intercept_sd: Vector  # 1/√n_t, or 0
    half_dof: float  # of all periods
    log_odds: Vector
    precision: Vector  # λ_j, or what multiplies the learned λ
    shape: float  # of the Gamma prior on that λ, or 0
    rate: float
    augmented: bool  # whether to use ODA, with the next two
    delta: Matrix
    extra_rows: Matrix32  # X_a: its cross-product is diag(δ) − G


class FieldChain(Struct):
    """One chain's state. A period's terms are its coefficients, then β₀ less the mean of its y."""

    periods: Periods
    rng: Random
    trace: Trace
    period: int  # the one being updated
    included: Bytes
    coef: Matrix
    noise_sd: float
    precision: float  # the learned λ, or 1
    swap_rate: float
    candidates: Candidates
    completed: Completed
    moments: Matrix  # sums of products of each period's terms and a final 1
    moment_spacing: int
    # Work space.
    normals: Vector32
    noise: Vector32
    mean: Vector
    deviation: Vector
    drawn_columns: Indices
    drawn_values: Vector


@gram_rows_from(FieldChain)
def _gram_row(source: FieldChain, candidates: Candidates, position: int, out: Vector) -> None:
    copy(out, source.periods.gram[source.period * source.periods.components + position], candidates.width)


@kernel
def _set_precisions(chain: FieldChain) -> None:
    periods, candidates = chain.periods, chain.candidates
    for component in range(periods.components):
        candidates.precision[component] = precision = bounded_precision(chain.precision * periods.precision[component])
        candidates.base[component] = periods.log_odds[component] + 0.5 * math.log(precision)


@inline
def _collapsed_step(chain: FieldChain, pip_sums: Vector) -> None:
    periods, candidates, first = chain.periods, chain.candidates, chain.period * chain.periods.components
    copy(candidates.cross, periods.cross[chain.period], candidates.width)
    candidates.size = 0
    for component in range(periods.components):
        candidates.diagonal[component], candidates.sign[component] = periods.gram[first + component, component], -1.0
        if chain.included[first + component]:
            fill_gram_row(chain, candidates, component, candidates.rows[candidates.size])
            enrol(candidates, component)
    move_at_known_variance(candidates, chain, chain.rng, chain.noise_sd * chain.noise_sd, chain.swap_rate)
    for at in range(0, candidates.width, LANES):
        store(pip_sums, at, load(pip_sums, at, LANES) + convert(inclusion_chance(candidates, at), np.float64))
    factorise_members(candidates)


@inline
def _augmented_step(chain: FieldChain, pip_sums: Vector) -> None:
    periods, completed, subset, period = chain.periods, chain.completed, chain.candidates.subset, chain.period
    count, width, precision = periods.components, chain.candidates.width, chain.candidates.precision
    gram, coef = periods.gram[period * count :], chain.coef[period]
    subtract_rows(completed.score, periods.cross[period], gram, coef, count, 0, width)
    for component in range(count):
        delta = periods.delta[period, component]
        completed.score[component] += delta * coef[component]
        set_precision(completed, component, precision[component], delta, periods.log_odds[component])
    fill_normal(chain.rng, chain.normals, count)
    for at in range(0, width, LANES):
        noise = filled(0.0, np.float32, LANES)
        for row in range(count):
            noise += chain.normals[row] * load(periods.extra_rows, (period * count + row, at), LANES)
        store(chain.noise, at, noise)
    inclusion_chances(completed, chain.noise, chain.noise_sd, 0.0, pip_sums, chain.candidates.update)
    draw_inclusion(completed, subset, chain.rng)
    for slot in range(subset.size):
        component = subset.columns[slot]
        subset.precision[slot] = precision[component]
        for other in range(slot, subset.size):
            subset.factor[slot, other] = gram[component, subset.columns[other]]
        subset.factor[slot, subset.size] = periods.cross[period, component]
    factorise(subset)


@inline
def _record_period(chain: FieldChain, subset: Subset, listed: int) -> int:
    """Store the period's draw as its state, in the totals and after the `listed` terms so far."""
    periods, period, count = chain.periods, chain.period, chain.periods.components
    coef, mean, deviation, first = chain.coef[period], chain.mean, chain.deviation, period * (count + 1)
    clear(coef, count)
    clear(mean, count + 2)
    clear(deviation, count + 2)
    for component in range(count):
        chain.included[period * count + component] = 0
    deviation[count], mean[count + 1] = chain.noise_sd * periods.intercept_sd[period] * normal(chain.rng), 1.0
    for slot in range(subset.size):
        component, value = subset.columns[slot], subset.draw[slot]
        chain.included[period * count + component], coef[component] = 1, value
        mean[component], deviation[component] = subset.mean[slot], value - subset.mean[slot]
        mean[count] -= periods.means[period, component] * mean[component]
        deviation[count] -= periods.means[period, component] * deviation[component]
        chain.trace.totals[first + component] += mean[component]
        chain.drawn_columns[listed + slot], chain.drawn_values[listed + slot] = first + component, value
    chain.trace.totals[first + count] += mean[count]
    listed += subset.size
    chain.drawn_columns[listed], chain.drawn_values[listed] = first + count, mean[count] + deviation[count]
    if chain.moments.shape[0] and chain.trace.iterations % chain.moment_spacing == 0:
        for term in range(count + 2):
            if mean[term] != 0.0 or deviation[term] != 0.0:
                row = chain.moments[period * (count + 2) + term]
                add_scaled(row, mean[term], mean, term + 1)  # the lower triangle is enough
                add_scaled(row, deviation[term], deviation, term + 1)
    return listed + 1


@inline
def _draw_shared(chain: FieldChain, residual: float, squares: float, size: int) -> None:
    """Draw σ² and any learned λ, given ΣS_t, Σ c_j β_j² and the number of coefficients."""
    periods, rng, shape, totals = chain.periods, chain.rng, chain.periods.half_dof, chain.trace.totals
    if periods.augmented or periods.shape > 0.0:  # the next step uses β, so σ² must be drawn given it
        shape += 0.5 * size
    totals[totals.shape[0] - 1] += 0.5 * residual / (shape - 1.0) if shape > 1.0 else math.inf
    variance = 0.5 * residual / gamma(rng, shape)
    if periods.shape > 0.0:
        chain.precision = bounded_precision(gamma(rng, periods.shape + 0.5 * size) / (periods.rate + 0.5 * squares / variance))
    chain.noise_sd = math.sqrt(variance)


@entry
def advance_field(chain: FieldChain, iterations: int) -> int:
    """Run up to `iterations`, and return how many ran before the trace needed more room."""
    periods, trace, subset = chain.periods, chain.trace, chain.candidates.subset
    given_coef = periods.augmented or periods.shape > 0.0
    for done in range(iterations):
        if not has_room(trace, chain.drawn_columns.shape[0]):
            return done
        _set_precisions(chain)
        listed, residual, squares = 0, 0.0, 0.0
        for period in range(periods.count):
            chain.period = period
            pip_sums = trace.batches[trace.batch][period * chain.candidates.width :]
            if periods.augmented:
                _augmented_step(chain, pip_sums)
            else:
                _collapsed_step(chain, pip_sums)
            own, floor = periods.squares[period] - subset.explained, 1e-15 * periods.squares[period]
            residual += own if own > floor else floor
            spread = draw_coefficients(subset, chain.rng, chain.noise_sd)
            residual += spread if given_coef else 0.0
            for slot in range(subset.size):
                squares += periods.precision[subset.columns[slot]] * subset.draw[slot] * subset.draw[slot]
            listed = _record_period(chain, subset, listed)
        if wants_draw(trace):
            scalars = trace.scalars[keep_draw(trace, chain.drawn_columns, chain.drawn_values, listed)]
            scalars[0], scalars[1] = chain.noise_sd * chain.noise_sd, chain.precision
        _draw_shared(chain, residual, squares, listed - periods.count)
        end_iteration(trace)
    return iterations
