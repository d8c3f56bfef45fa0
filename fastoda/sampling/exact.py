"""Exact enumeration of a linear model's posterior, with independent draws."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..base.errors import InputError
from ..compiler import Indices, Vector, zeros
from ..kernels.enumeration import Enumeration, draw_given_models, enumerate_block
from ..kernels.model.g_mixture import look_up
from ..kernels.model.subset import new_subset
from ..kernels.numerics.random import new_random
from ..problem.problem import Problem
from ..problem.ranks import collinear, inflations
from ..storage.layouts import stored
from .driver import Outcome
from .options import Settings
from .record import Keep, Record, make_room, require_room
from .regression import regression_contents
from .sampler import MOST_KEPT, Estimate

MOST_PREDICTORS = 25
_BLOCK_BITS = 16  # a block of 2¹⁶ models takes a few milliseconds, so Ctrl-C is prompt
MOST_LISTED = 2**_BLOCK_BITS


@stored("codes probabilities")
class Enumerated(NamedTuple):
    """The best models, in no order. Bit i of a code is the i-th free predictor."""

    codes: Indices
    probabilities: Vector


def enumerate_posterior(problem: Problem, settings: Settings) -> Outcome:
    """Sum over all models, and draw from them."""
    forced, free = problem.inclusion.forced, problem.inclusion.free
    if len(free) > MOST_PREDICTORS:
        raise InputError(
            f"method='exact' can enumerate at most {MOST_PREDICTORS} free predictors, and "
            f"{len(free):,} would make 2^{len(free)} models. Use method='auto', or fix some with "
            "always= or inclusion=0."
        )
    draws = settings.draws or MOST_KEPT
    require_room(settings.chains * draws, len(forced) + len(free) / 2)
    rng = settings.generator_for(0)
    prefix_bits = max(0, len(free) - _BLOCK_BITS)
    task = _new_task(problem, prefix_bits)
    drawn = np.zeros(settings.chains * draws, np.int64)
    best_codes = np.empty(0, np.int64)
    best_weights = np.empty(0)
    least = -np.inf
    log_total = -np.inf
    for prefix in range(2**prefix_bits):
        enumerate_block(task, prefix, prefix_bits)
        log_weights = task.log_weights
        top = log_weights.max()
        if top == -np.inf:
            continue
        # Each draw moves to this block with the block's share of the weight so far.
        before, log_total = log_total, task.reference + np.log(task.sums[0, len(free)])
        moving = np.flatnonzero(rng.random(len(drawn)) >= np.exp(before - log_total))
        if moving.size:
            cumulative = np.cumsum(np.exp(np.maximum(log_weights - top, -700.0)))
            # Searching in order and shuffling after is the same draw, and much quicker.
            chosen = cumulative.searchsorted(cumulative[-1] * np.sort(1 - rng.random(len(moving))))
            drawn[moving] = rng.permutation(chosen) << prefix_bits | prefix
        good = np.flatnonzero(log_weights > least)
        best_codes = np.concatenate([best_codes, good << prefix_bits | prefix])
        best_weights = np.concatenate([best_weights, log_weights[good]])
        if len(best_codes) > 2 * MOST_LISTED:
            kept = np.argpartition(-best_weights, MOST_LISTED)[:MOST_LISTED]
            best_codes, best_weights = best_codes[kept], best_weights[kept]
            least = best_weights.min()

    record = Record(settings.chains, Keep(draws, 1, 1), regression_contents(problem, {}), 0)
    stream = new_random(settings.seed_for(1))
    for trace, codes in zip(record.traces, drawn.reshape(-1, draws), strict=True):
        make_room(trace, draws * len(task.columns))
        for start in range(0, draws, MOST_LISTED):
            draw_given_models(task, codes[start : start + MOST_LISTED], stream, trace)
        trace.iterations = 1
    pip, error = _store_means(problem, task, record)
    estimate = Estimate(
        record, pip, error, 1.0, extra=Enumerated(best_codes, np.exp(best_weights - log_total))
    )
    estimate = replace(estimate, searched="Every model was enumerated.")
    return Outcome(estimate, "exact", len(drawn), None)


def _new_task(problem: Problem, prefix_bits: int) -> Enumeration:
    inclusion, mixture = problem.inclusion, problem.slab.form.mixture
    forced, free = len(inclusion.forced), len(inclusion.free)
    columns = np.concatenate([inclusion.forced, inclusion.free])
    task = Enumeration(
        model=problem.for_kernels,
        state=problem.new_parameters(),
        subset=new_subset(len(columns)),
        forced=forced,
        columns=columns,
        gram=problem.design.gram.block(columns),
        base=problem.base[inclusion.free],
        size_log_prior=np.cumsum([0.0, *inclusion.size_log_odds[forced : forced + free], 0.0]),
        levels=zeros(((free + 1) * free, free + 1)),
        path=zeros(free + 1, np.int64),
        residuals=zeros(free + 1),
        log_parts=zeros(free + 1),
        sums=zeros((free + 1, free + 3)),
        slopes=np.empty((0, 0)),
        inflations=np.empty((0, 0)),
        pip_sums=zeros(free + 3),
        log_weights=np.empty(2 ** (free - prefix_bits)),
        mixed=mixture and look_up.bound_to(mixture.for_kernels(problem.dof, len(columns))),
        looked_up=zeros(2),
        reference=-1e300,
    )
    system = _system(problem, task)
    task.levels[:free] = system[forced:, forced:]
    slopes = _solve_forced(system, forced) if forced else np.empty((0, free + 1))
    task.levels[:free] -= system[forced:, :forced] @ slopes
    # If all the predictors together are not singular, no fewer of them are.
    if not problem.slab.form.independent and collinear(task.gram).any():
        task.slopes = zeros((len(task.levels), len(columns)))
        task.inflations = zeros((free + 1, len(columns)))
        task.slopes[:free, :forced] = slopes[:, :free].T
        task.inflations[0, :forced] = inflations(task.gram[:forced])
    return task


def _system(problem: Problem, task: Enumeration) -> np.ndarray:
    """Return G + diag(λ) for the forced and free predictors, with b beside it."""
    columns = task.columns
    matrix = task.gram[:, : len(columns)] + np.diag(problem.slab.fixed[columns])
    return np.column_stack([matrix, problem.cross[columns]])


def _solve_forced(system: np.ndarray, forced: int) -> np.ndarray:
    return np.asarray(
        scipy.linalg.lstsq(
            system[:forced, :forced], system[:forced, forced:], lapack_driver="gelsy"
        )[0]
    )


def _store_means(problem: Problem, task: Enumeration, record: Record) -> tuple[Vector, Vector]:
    """Put the exact means where a sampler's totals go; return the PIPs and their zero errors."""
    forced, free = problem.inclusion.forced, problem.inclusion.free
    total = task.sums[0, len(free)]
    pip, error = np.zeros((2, problem.predictors))
    pip[free], pip[forced] = np.minimum(task.pip_sums[: len(free)] / total, 1.0), 1.0
    record.totals[:, free] = coef = task.sums[0, : len(free)] / total
    if forced.size:
        record.totals[:, forced] = _solve_forced(_system(problem, task), len(forced)) @ np.append(
            -coef, task.sums[0, -1] / total
        )
    record.totals[:, -2] = task.sums[0, -2] / total
    return pip, error
