"""The chain for a field: one regression in each period, all sharing σ² and any learned λ.

Each period updates γ given σ², by ODA or by the collapsed moves, and then draws β. σ² and λ are
drawn with every β integrated out: given β they barely move when few sites are seen.
"""

import math

import numpy as np

from ..compiler import (
    LANES,
    Bytes,
    Indices,
    Matrix,
    Matrix32,
    Struct,
    Vector,
    Vector32,
    convert,
    entry,
    filled,
    inline,
    kernel,
    load,
    store,
)
from .collapsed.candidates import Candidates, add_member, fill_gram_row
from .collapsed.moves import inclusion_chance, move_at_known_variance
from .model.marginal import Marginal, log_fit_factor, log_occam_factor
from .model.slab import bounded_precision
from .model.subset import Subset, draw_coefficients, draw_noise_sd, factorise
from .numerics.linalg import add_scaled, clear, copy, subtract_rows
from .numerics.random import Random, fill_normal, normal, uniform
from .oda.augmented import Completed, draw_inclusion, inclusion_chances, set_precision
from .output.trace import Trace, end_iteration, has_room, keep_draw, wants_draw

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
    marginal: Marginal  # of all periods together
    log_odds: Vector
    precision: Vector  # λ_j, or what multiplies the learned λ
    shape: float  # of the Gamma prior on that λ, or 0
    rate: float
    least_precision: float  # that prior is cut off below this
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
    noise_sd: float
    precision: float  # the learned λ, or 1
    step: float  # the SD of a proposal for log λ
    swap_rate: float
    candidates: Candidates
    completed: Completed
    moments: Matrix  # sums of products of each period's terms and a final 1
    moment_spacing: int
    # Work space.
    coef: Vector
    normals: Vector32
    noise: Vector32
    mean: Vector
    deviation: Vector
    drawn_columns: Indices
    drawn_values: Vector


@fill_gram_row.register(FieldChain)
def _gram_row(source: FieldChain, candidates: Candidates, position: int, out: Vector) -> None:
    copy(
        out,
        source.periods.gram[source.period * source.periods.components + position],
        candidates.width,
    )


@kernel
def _set_precisions(chain: FieldChain) -> None:
    periods, candidates = chain.periods, chain.candidates
    for component in range(periods.components):
        candidates.precision[component] = precision = bounded_precision(
            chain.precision * periods.precision[component]
        )
        candidates.base[component] = periods.log_odds[component] + 0.5 * math.log(precision)


@kernel
def _factorise_period(chain: FieldChain, common: float) -> float:
    """Factorise the present period's subset at this learned λ, and return its S."""
    periods, subset, period = chain.periods, chain.candidates.subset, chain.period
    for slot in range(subset.size):
        component = subset.columns[slot]
        subset.precision[slot] = bounded_precision(common * periods.precision[component])
        for other in range(slot, subset.size):
            subset.factor[slot, other] = periods.gram[
                period * periods.components + component, subset.columns[other]
            ]
        subset.factor[slot, subset.size] = periods.cross[period, component]
    factorise(subset)
    residual, floor = periods.squares[period] - subset.explained, 1e-15 * periods.squares[period]
    return residual if residual > floor else floor


@inline
def _collapsed_step(chain: FieldChain, pip_sums: Vector) -> None:
    periods = chain.periods
    candidates = chain.candidates
    first = chain.period * chain.periods.components
    copy(candidates.cross, periods.cross[chain.period], candidates.width)
    candidates.size = 0
    for component in range(periods.components):
        candidates.diagonal[component] = periods.gram[first + component, component]
        candidates.sign[component] = -1.0
        if chain.included[first + component]:
            fill_gram_row(chain, candidates, component, candidates.rows[candidates.size])
            add_member(candidates, component)
    move_at_known_variance(
        candidates, chain, chain.rng, chain.noise_sd * chain.noise_sd, chain.swap_rate
    )
    for at in range(0, candidates.width, LANES):
        store(
            pip_sums,
            at,
            load(pip_sums, at, LANES) + convert(inclusion_chance(candidates, at), np.float64),
        )
    candidates.subset.size = candidates.size
    for slot in range(candidates.size):
        candidates.subset.columns[slot] = candidates.members[slot]


@inline
def _augmented_step(chain: FieldChain, pip_sums: Vector) -> None:
    periods = chain.periods
    completed = chain.completed
    subset = chain.candidates.subset
    period = chain.period
    count, width, precision = periods.components, chain.candidates.width, chain.candidates.precision
    gram, coef, subset.size = periods.gram[period * count :], chain.coef, 0
    for component in range(count):
        subset.columns[subset.size] = component
        subset.size += chain.included[period * count + component]
    _factorise_period(chain, chain.precision)
    draw_coefficients(subset, chain.rng, chain.noise_sd)
    clear(coef, count)
    for slot in range(subset.size):
        coef[subset.columns[slot]] = subset.draw[slot]
    subtract_rows(completed.score, periods.cross[period], gram, coef, count, 0, width)
    for component in range(count):
        delta = periods.delta[period, component]
        completed.score[component] += delta * coef[component]
        set_precision(
            completed, component, precision[component], delta, periods.log_odds[component]
        )
    fill_normal(chain.rng, chain.normals, count)
    for at in range(0, width, LANES):
        noise = filled(0.0, np.float32, LANES)
        for row in range(count):
            noise += chain.normals[row] * load(
                periods.extra_rows, (period * count + row, at), LANES
            )
        store(chain.noise, at, noise)
    inclusion_chances(
        completed, chain.noise, chain.noise_sd, 0.0, pip_sums, chain.candidates.update
    )
    draw_inclusion(completed, subset, chain.rng)


@inline
def _record_period(chain: FieldChain, subset: Subset, listed: int) -> int:
    """Store the period's draw as its state, in the totals and after the `listed` terms so far."""
    periods, period, count = chain.periods, chain.period, chain.periods.components
    mean, deviation, first = chain.mean, chain.deviation, period * (count + 1)
    clear(mean, count + 2)
    clear(deviation, count + 2)
    for component in range(count):
        chain.included[period * count + component] = 0
    deviation[count] = chain.noise_sd * periods.intercept_sd[period] * normal(chain.rng)
    mean[count + 1] = 1.0
    for slot in range(subset.size):
        component, value = subset.columns[slot], subset.draw[slot]
        chain.included[period * count + component] = 1
        mean[component], deviation[component] = subset.mean[slot], value - subset.mean[slot]
        mean[count] -= periods.means[period, component] * mean[component]
        deviation[count] -= periods.means[period, component] * deviation[component]
        chain.trace.totals[first + component] += mean[component]
        chain.drawn_columns[listed + slot] = first + component
        chain.drawn_values[listed + slot] = value
    chain.trace.totals[first + count] += mean[count]
    listed += subset.size
    chain.drawn_columns[listed] = first + count
    chain.drawn_values[listed] = mean[count] + deviation[count]
    if chain.moments.shape[0] and chain.trace.iterations % chain.moment_spacing == 0:
        for term in range(count + 2):
            if mean[term] != 0.0 or deviation[term] != 0.0:
                row = chain.moments[period * (count + 2) + term]
                add_scaled(row, mean[term], mean, term + 1)  # the lower triangle is enough
                add_scaled(row, deviation[term], deviation, term + 1)
    return listed + 1


@entry
def advance_field(chain: FieldChain, iterations: int) -> int:
    """Run up to `iterations`, and return how many ran before the trace needed more room."""
    periods, trace, subset, rng = chain.periods, chain.trace, chain.candidates.subset, chain.rng
    learns = periods.shape > 0.0
    for done in range(iterations):
        if not has_room(trace, chain.drawn_columns.shape[0]):
            return done
        _set_precisions(chain)
        jump = chain.step * normal(rng)
        proposal = chain.precision * math.exp(jump)
        log_ratio = periods.shape * jump - periods.rate * (proposal - chain.precision)
        listed, residual, proposed_residual = 0, 0.0, 0.0
        for period in range(periods.count):
            chain.period = period
            pip_sums = trace.batches[trace.batch][period * chain.candidates.width :]
            if periods.augmented:
                _augmented_step(chain, pip_sums)
            else:
                _collapsed_step(chain, pip_sums)
            if learns:
                proposed_residual += _factorise_period(chain, proposal)
                log_ratio += log_occam_factor(subset)
            residual += _factorise_period(chain, chain.precision)
            log_ratio -= log_occam_factor(subset) if learns else 0.0
            draw_coefficients(subset, rng, chain.noise_sd)
            listed = _record_period(chain, subset, listed)
        if wants_draw(trace):
            scalars = trace.scalars[
                keep_draw(trace, chain.drawn_columns, chain.drawn_values, listed)
            ]
            scalars[0], scalars[1] = chain.noise_sd * chain.noise_sd, chain.precision
        trace.totals[trace.totals.shape[0] - 1] += residual
        if (
            learns
            and proposal > periods.least_precision
            and math.log(uniform(rng))
            < log_ratio + log_fit_factor(periods.marginal, proposed_residual / residual)
        ):
            chain.precision, residual = proposal, proposed_residual
        chain.noise_sd = draw_noise_sd(rng, periods.marginal.half_dof, residual)
        end_iteration(trace)
    return iterations
