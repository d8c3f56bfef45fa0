"""The ODA chain for a regression that is normal, or normal given a latent response."""

import math

from ...compiler import LANES, Matrix, Matrix32, Struct, Vector, entry, inline, kernel, load, store
from ..model.regression import (
    Parameters,
    Regression,
    add_scalar_totals,
    draw_latent,
    draw_parameters,
    keep_parameters,
    measure_latent,
    update_residual,
)
from ..model.slab import precision_if_out
from ..model.subset import Subset, factorise
from ..numerics.linalg import add_scaled, clear, dot
from ..numerics.random import Random
from ..output.trace import Trace, end_iteration, has_room, wants_draw
from .augmented import (
    Completed,
    Noise,
    NoiseFactor,
    draw_inclusion,
    inclusion_chances,
    next_noise,
    remake_noise,
    set_precision,
)


class Augmentation(Struct):
    """The design as ODA needs it, shared by all chains."""

    delta: float
    noise: NoiseFactor
    gram: Matrix  # empty when p > n
    dense: Matrix  # the columns, one to a row, when p > n or the response is latent


class OddsSample(Struct):
    """The log odds of evenly spaced iterations, for the probability of any model."""

    rows: Matrix32
    kept: int
    spacing: int


class OdaChain(Struct):
    """One chain's state."""

    model: Regression
    design: Augmentation
    rng: Random
    trace: Trace
    state: Parameters
    subset: Subset
    completed: Completed
    noise: Noise
    odds: OddsSample
    cross: Vector  # b, which changes with a latent response
    started: bool  # false until the work arrays have been filled in from the model
    iterations: int
    work: float  # on factorising, in units of about a nanosecond


@kernel
def _multiply_dense(design: Augmentation, vector: Vector, rows: int, out: Vector) -> None:
    for column in range(design.dense.shape[0]):
        out[column] = dot(design.dense[column], vector, rows)


@kernel
def _follow_latent(chain: OdaChain) -> None:
    measure_latent(chain.model, chain.state)
    _multiply_dense(chain.design, chain.state.response, chain.model.columns.rows, chain.cross)


@inline
def _factorise_model(chain: OdaChain) -> None:
    subset, gram, dense = chain.subset, chain.design.gram, chain.design.dense
    size, columns, factor = subset.size, subset.columns, subset.factor
    for slot in range(size):
        column = columns[slot]
        if chain.started:
            subset.precision[slot] = chain.completed.precision[column]
        if gram.shape[0]:
            for other in range(slot, size):
                factor[slot, other] = gram[column, columns[other]]
        else:
            for other in range(slot, size):
                factor[slot, other] = dot(dense[column], dense[columns[other]], dense.shape[1])
        factor[slot, size] = chain.cross[column]
    factorise(subset)
    update_residual(chain.model, chain.state, subset)


@kernel
def _set_precisions(chain: OdaChain) -> None:
    """Take λ_j from the subset for predictors that are in, and from the prior for the rest."""
    model, subset, slot = chain.model, chain.subset, 0
    for column in range(chain.completed.predictors):
        if slot < subset.size and subset.columns[slot] == column:
            precision = subset.precision[slot]
            slot += 1
        else:
            precision = precision_if_out(model.slab, chain.state.precision, chain.rng, column)
        set_precision(
            chain.completed, column, precision, chain.design.delta, model.log_odds[column]
        )


@inline
def _set_mean_score(chain: OdaChain) -> None:
    """E[s] = b + δβ − Gβ."""
    design, subset, score, cross = chain.design, chain.subset, chain.completed.score, chain.cross
    predictors, rows = chain.completed.predictors, chain.model.columns.rows
    gram, columns, draw = design.gram, subset.columns, subset.draw
    if gram.shape[0]:
        for at in range(0, predictors, LANES):
            value = load(cross, at, LANES)
            for slot in range(subset.size):
                value -= draw[slot] * load(gram, (columns[slot], at), LANES)
            store(score, at, value)
    else:
        fitted = chain.state.fitted
        clear(fitted, rows)
        for slot in range(subset.size):
            add_scaled(fitted, -draw[slot], design.dense[columns[slot]], rows)
        _multiply_dense(design, fitted, rows, score)
        add_scaled(score, 1.0, cross, predictors)
    for slot in range(subset.size):
        score[columns[slot]] += design.delta * draw[slot]


@kernel
def _keep_odds(sample: OddsSample, completed: Completed) -> None:
    rows = sample.rows
    if sample.kept == rows.shape[0]:
        sample.kept //= 2
        sample.spacing *= 2
        for row in range(sample.kept):
            for at in range(0, completed.predictors, LANES):
                store(rows, (row, at), load(rows, (2 * row, at), LANES))
    for at in range(0, completed.predictors, LANES):
        store(rows, (sample.kept, at), load(completed.log_odds, at, LANES))
    sample.kept += 1


@entry
def advance_oda(chain: OdaChain, iterations: int) -> int:
    """Run up to `iterations`, and return how many ran before more room was needed."""
    model, design, state, subset = chain.model, chain.design, chain.state, chain.subset
    rng, trace, completed, odds = chain.rng, chain.trace, chain.completed, chain.odds
    for done in range(iterations):
        if subset.size >= subset.factor.shape[0] or not has_room(trace, subset.size):
            return done
        if not chain.started:
            remake_noise(design.noise, chain.noise, completed.predictors)
            if model.draw_latent:
                _follow_latent(chain)
        _factorise_model(chain)
        draw_parameters(model, state, subset, rng)
        if model.draw_latent:
            draw_latent(model, state, subset, rng)
        if wants_draw(trace):
            keep_parameters(trace, state, subset)
        add_scalar_totals(trace, state.residual, state.intercept)
        if model.slab.drawn or not chain.started:
            _set_precisions(chain)
        if model.draw_latent:
            _follow_latent(chain)

        _set_mean_score(chain)
        noise = chain.noise.block[next_noise(design.noise, chain.noise, completed.predictors, rng)]
        shift = math.log(state.inclusion_odds) if model.inclusion.a > 0.0 else 0.0
        sums = trace.batches[trace.batch]
        inclusion_chances(completed, noise, state.noise_sd, shift, sums, trace.totals)
        if trace.iterations == odds.kept * odds.spacing:
            _keep_odds(odds, completed)
        draw_inclusion(completed, subset, rng)
        chain.work += subset.size * subset.size * (2.0 + 0.03 * subset.size)
        chain.started, chain.iterations = True, chain.iterations + 1
        end_iteration(trace)
    return iterations
