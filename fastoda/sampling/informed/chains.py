"""Allocate an informed chain and its tangent model, and save and restore where it is."""

from typing import NamedTuple

import numpy as np

from ...compiler import Indices, Matrix, Vector, padded, zeros
from ...data.problem import Problem
from ...kernels.collapsed.blocks import new_block_work
from ...kernels.informed.chain import InformedChain
from ...kernels.informed.exchanges import Exchange
from ...kernels.informed.state import Fitted, Response, Tangent
from ...kernels.numerics.random import new_random
from ...likelihoods.likelihood import padded_copy
from ...runtime.memory import require_memory
from ...search.jumps import NO_JUMPS
from ...search.landscape import ExpandedLandscape
from ..checkpoint import Saved, State, generator_state
from ..collapsed.chains import NO_BLOCKS, candidates_holding, new_neighbourhood
from ..collapsed.working_set import WorkingSetPlan
from ..options import Settings
from . import tuning

_TILE_ITEMS = 2**21


class Curvature(NamedTuple):
    """What the tangent model takes the likelihood's curvature to be."""

    rows: Vector
    parameter: float  # the likelihood's own, where that holds


class CoreTangent(NamedTuple):
    """A tangent model, with what each chain needs of its core."""

    for_kernels: Tangent
    means: Vector


def new_tangent(problem: Problem, core: Indices, curvature: Curvature) -> CoreTangent:
    """Weight and centre the core's columns."""
    source, intercept = problem.design.source, problem.design.intercept
    rows, count, width = source.rows, len(core), padded(len(core))
    require_memory(
        4 * width * rows, f"A copy of {count:,} columns", "Use a sparser inclusion prior."
    )
    weights = curvature.rows.clip(tuning.LEAST_WEIGHT * curvature.rows.mean())
    # Weights have a mean of 1, unless the data say so little that λ × variance would overflow.
    steepest = float(problem.slab.typical_precision().max())
    variance = min(1 / float(weights.mean()), tuning.MOST_SLAB_WEIGHT / steepest)
    weights, columns = weights * variance, zeros((width, padded(rows)), np.float32)
    roots, means, block = np.sqrt(weights), np.zeros(width), zeros((width, width))
    for start in range(0, count, step := _TILE_ITEMS // rows + 1):
        some = slice(start, min(start + step, count))
        dense = source.dense(core[some])
        means[some] = intercept * (weights @ dense) / weights.sum()
        columns[some, :rows] = (dense - means[some]).T * roots
    # From the rounded columns, as the kernels' own entries are, so that they make one Gram matrix.
    for top in range(0, rows, step := _TILE_ITEMS // (width + 1) + 1):
        part: Matrix = columns[:, top : top + step].astype(np.float64)
        block += part @ part.T
    tangent = Tangent(
        roots=padded_copy(roots, rows),
        inverse_roots=padded_copy(1 / roots, rows),
        intercept=intercept,
        total_weight=weights.sum(),
        variance=variance,
        parameter=curvature.parameter,
        core=columns,
        block=block,
    )
    return CoreTangent(tangent, means)


def new_chain(
    problem: Problem, settings: Settings, index: int, response: Response, *, wide: bool
) -> InformedChain:
    """Allocate a chain, which must then be given coefficients and a working set."""
    length, count = len(problem.response), problem.predictors
    recent = min(
        tuning.MOST_RECENT + len(problem.inclusion.forced),
        tuning.RECENT_BYTES // (8 * length) + 1,
        count,
    )
    fitted = Fitted(
        response=response,
        neighbourhood=new_neighbourhood(problem, wide=wide),
        coef=np.zeros(count),
        eta=zeros((2, length)),
        pull=zeros((2, length), np.float32),
        pull_totals=zeros(2),
        log_likelihood=zeros(2),
        recent=zeros((recent, length)),
        recent_columns=np.full(recent, -1),
        recent_rows=np.zeros(count, np.int64),
        slope=zeros(length),
        group_rows=zeros(8, np.int64),
        group_coef=zeros(8),
    )
    return InformedChain(
        fitted=fitted,
        slab=problem.slab.for_kernels(),
        inclusion=problem.inclusion.for_kernels(),
        shared=problem.slab.form.typical_shared,
        rng=new_random(settings.seed_for(0, index)),
        blocks=NO_BLOCKS,
        block_work=new_block_work(),
        jumper=NO_JUMPS,
    )


def model_of(chain: InformedChain) -> Indices:
    """Return the predictors that are in, in the chain's own order."""
    candidates = chain.fitted.candidates
    return candidates.column[candidates.members[: candidates.size]]


def place(
    chain: InformedChain,
    problem: Problem,
    plan: WorkingSetPlan,
    tangent: CoreTangent,
    model: Indices,
    width: int = 0,
) -> None:
    """Give a chain work arrays for a working set, and the model that its coefficients are for."""
    fitted, first = chain.fitted, plan.core_width
    candidates = fitted.candidates = candidates_holding(problem, plan, model, width)
    capacity, candidates.marginal = len(candidates.column), ExpandedLandscape.marginal
    candidates.diagonal[: len(plan.core)] = tangent.for_kernels.block.diagonal()[: len(plan.core)]
    fitted.means, fitted.step, fitted.before, chain.estimates, values, score, cross = zeros(
        (7, capacity + 16)
    )
    fitted.tangent, fitted.means[:first] = tangent.for_kernels, tangent.means
    fitted.neighbours = zeros((capacity - first, len(problem.response)), np.float32)
    fitted.neighbourhood.working_set = plan.for_kernels
    fitted.neighbourhood.size, chain.started = int((plan.position[model] < 0).sum()), False
    if not width:  # a chain that only needs room keeps the neighbours that it has drawn
        fitted.neighbourhood.waiting = -1
    positions, columns = np.empty((2, capacity), np.int64)
    chain.exchange = Exchange(
        positions=positions, columns=columns, values=values, score=score, cross=cross
    )


def chain_state(chain: InformedChain) -> State:
    """Return where a chain is. It draws each λ_j afresh before it reads it."""
    fitted, model = chain.fitted, model_of(chain)
    return {
        "generator": generator_state(chain.rng),
        "model": model,
        "coefficients": fitted.coef[model],
        "intercept": fitted.intercept,
        "parameter": fitted.parameter,
        "shared_precision": chain.shared,
        "phase": chain.phase,
        "walks": {"tried": chain.tried, "accepted": chain.accepted},
        "work": fitted.work,
    }


def restore_chain(chain: InformedChain, problem: Problem, saved: Saved) -> Indices:
    """Undo `chain_state` but for the phase, and return the model, which must then be placed."""
    fitted, model = chain.fitted, saved.predictors("model", problem.inclusion, model=True)
    fitted.coef[:] = 0.0
    fitted.coef[model] = saved.array("coefficients", len(model), least=-1e110, most=1e110)
    fitted.intercept, fitted.work = (
        saved.number("intercept", -1e110, 1e110),
        saved.number("work", 0),
    )
    fitted.parameter, chain.shared = saved.positive("parameter"), saved.positive("shared_precision")
    chain.tried, chain.accepted = (
        saved.part("walks").count(name) for name in ("tried", "accepted")
    )
    chain.rng = saved.generator()
    return model
