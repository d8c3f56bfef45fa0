"""Exact enumeration of a linear model's posterior, with independent draws."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..base.arguments import derive_seed
from ..base.errors import InputError
from ..compiler import Indices, Matrix, Vector, empty, zeros
from ..kernels.enumerated_draws import Batch, choose_models, draw_given_models, place_draws
from ..kernels.enumeration import FIGURES, WIDTH, Enumeration, enumerate_block
from ..kernels.model.g_mixture import look_up
from ..kernels.model.subset import new_subset
from ..kernels.numerics.random import new_random
from ..problem.inclusion import Inclusion
from ..problem.problem import Problem
from ..problem.ranks import collinear, inflations
from ..runtime.lapack import least_squares
from ..runtime.watch import paced
from ..storage.layouts import stored
from .driver import Outcome
from .options import Settings
from .record import Keep, Record, make_room, require_room
from .regression import regression_contents
from .sampler import MOST_KEPT, Estimate

MOST_PREDICTORS = 25
_BLOCK_BITS = 16  # a block of 2¹⁶ models takes about a millisecond, so Ctrl-C is prompt
MOST_LISTED = 2**_BLOCK_BITS
TRIFLING_WORK = 2e8  # an enumeration with less is never worth avoiding or watching


@stored("codes probabilities")
class Enumerated(NamedTuple):
    """The best models, in no order. Bit i of a code is the i-th free predictor."""

    codes: Indices
    probabilities: Vector


def enumeration_work(problem: Problem, draws: int) -> float:
    """Count the work of `enumerate_posterior`, whose draws factorise every column of a model."""
    forced, free = len(problem.inclusion.forced), len(problem.inclusion.free)
    models, size = 2.0 ** min(free, MOST_PREDICTORS), forced + free / 2
    factorised = min(draws / WIDTH, models) / 16  # most draws are of a few models
    return 10 * models + factorised * size**3 / 4 + draws * size**2 / 8


def check_size(problem: Problem) -> None:
    """Refuse a problem with too many models."""
    if len(free := problem.inclusion.free) > MOST_PREDICTORS:
        raise InputError(
            f"method='exact' can enumerate at most {MOST_PREDICTORS} free predictors, and "
            f"{len(free):,} would make 2^{len(free)} models. Use method='auto', or fix some with "
            "always= or inclusion=0."
        )


def enumerate_posterior(problem: Problem, settings: Settings) -> Outcome:
    """Sum over all models, and draw from them."""
    forced, free = problem.inclusion.forced, problem.inclusion.free
    draws = settings.chains * (settings.draws or MOST_KEPT)
    require_room(draws, len(forced) + len(free) / 2)
    task, batch = _new_task(problem, max(0, len(free) - _BLOCK_BITS))
    drawn, best = _sum_blocks(task, draws, settings.generator_for(0))
    record = _draw(problem, task, batch, drawn, settings)
    pip, error = _store_means(problem, task, batch.system[:, :-1], record)
    estimate = Estimate(record, pip, error, 1.0, extra=best, searched="Every model was enumerated.")
    later = partial(_draw_inclusion, problem.inclusion, settings.entropy)
    return Outcome(estimate, "exact", draws, None, None, later if problem.inclusion.beta else None)


def _draw_inclusion(inclusion: Inclusion, seed: np.random.SeedSequence, sizes: Indices) -> Matrix:
    """Draw π, on which no other draw depends, from a stream of its own."""
    assert inclusion.beta is not None
    chosen, rng = sizes - len(inclusion.forced), np.random.default_rng(derive_seed(seed, 2))
    return rng.beta(inclusion.beta.a + chosen, inclusion.beta.b + (len(inclusion.free) - chosen))


def _sum_blocks(
    task: Enumeration, draws: int, rng: np.random.Generator
) -> tuple[Indices, Enumerated]:
    """Fill the task's sums. Return the codes of some draws in rising order, and the best models."""
    bits, log_weights = task.prefix_bits, task.log_weights
    shares = np.empty(len(log_weights))

    def add_block(prefix: int) -> float:
        enumerate_block(task, prefix)
        total = task.sums[0].reshape(-1, WIDTH)[-3].sum()
        return float(task.reference + np.log(total))

    def choose(count: int, log_total: float) -> Indices:
        chosen, points = np.empty(count, np.int64), 1 - rng.random(count)
        points.sort()
        choose_models(log_weights, log_total, shares, points, chosen)
        return chosen

    log_total = add_block(0)
    drawn = choose(draws, log_total) << bits
    if not bits and log_weights.min() > -np.inf:
        return drawn, Enumerated(np.arange(len(shares)), shares)
    better = np.flatnonzero(log_weights > -np.inf)
    best_codes, best_weights, least = better << bits, log_weights[better], -np.inf
    for prefix in paced(range(1, 2**bits)):
        # Each draw moves to this block with the block's share of the weight so far.
        before, log_total = log_total, add_block(prefix)
        if log_weights.max() == -np.inf:
            continue
        moving = np.flatnonzero(rng.random(draws) >= np.exp(before - log_total))
        if moving.size:
            drawn[moving] = choose(len(moving), log_total) << bits | prefix
        better = np.flatnonzero(log_weights > least)
        best_codes = np.concatenate([best_codes, better << bits | prefix])
        best_weights = np.concatenate([best_weights, log_weights[better]])
        if len(best_codes) > 2 * MOST_LISTED:
            kept = np.argpartition(-best_weights, MOST_LISTED)[:MOST_LISTED]
            best_codes, best_weights = best_codes[kept], best_weights[kept]
            least = best_weights.min()
    return np.sort(drawn), Enumerated(best_codes, np.exp(best_weights - log_total))


def _draw(
    problem: Problem, task: Enumeration, batch: Batch, codes: Indices, settings: Settings
) -> Record:
    """Draw for models of one size together, into places in a random order."""
    codes = codes[np.bitwise_count(codes).argsort(kind="stable")]
    record = Record(1, Keep(len(codes), 1, 1), regression_contents(problem, {}), 0)
    record.chains = settings.chains
    (trace,), stream = record.traces, new_random(settings.seed_for(1))
    places = np.zeros(len(codes), np.int64)
    place_draws(codes, task.forced, stream, places, trace)
    make_room(trace, int(trace.starts[-1]))
    for start in paced(range(0, len(codes), MOST_LISTED)):
        some = slice(start, start + MOST_LISTED)
        draw_given_models(task, batch, codes[some], places[some], stream, trace)
    trace.kept, trace.iterations = len(codes), 1
    return record


def _new_task(problem: Problem, prefix_bits: int) -> tuple[Enumeration, Batch]:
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
        path=np.zeros(free + 1, np.int64),
        levels=empty(((free + 1) * free, (free + 1) * WIDTH)),
        by_depth=zeros((free + 1, FIGURES * WIDTH)),
        sums=zeros((free + 1, (free + 3) * WIDTH)),
        pip_sums=zeros((1, (free + 3) * WIDTH)),
        log_weights=empty(max(2 ** (free - prefix_bits), WIDTH)),
        mixed=mixture and look_up.bound_to(mixture.for_kernels(problem.dof, len(columns))),
        looked_up=np.zeros(2),
        reference=-1e300,
        prefix_bits=prefix_bits,
    )
    batch = _new_batch(problem, task)
    system = batch.system[:, :-1]
    slopes = _solve_forced(system, forced) if forced else np.empty((0, free + 1))
    left = system[forced:, forced:] - system[forced:, :forced] @ slopes
    task.levels[:free] = left.repeat(WIDTH, axis=1)
    # If all the predictors together are not singular, no fewer of them are.
    if not problem.slab.form.independent and collinear(task.gram).any():
        task.slopes = zeros((len(task.levels), len(columns) * WIDTH))
        task.inflations = zeros((free + 1, len(columns) * WIDTH))
        task.slopes[:free, : forced * WIDTH] = slopes[:, :free].T.repeat(WIDTH, axis=1)
        task.inflations[0, : forced * WIDTH] = inflations(task.gram[:forced]).repeat(WIDTH)
    return task, batch


def _new_batch(problem: Problem, task: Enumeration) -> Batch:
    count, precision = len(task.columns), problem.slab.fixed[task.columns]
    system = np.empty((count, count + 2))
    system[:, :count] = task.gram[:, :count] + np.diag(precision)
    system[:, count], system[:, count + 1] = problem.cross[task.columns], precision
    return Batch(
        system=system,
        chosen=np.empty((count, WIDTH), np.int64),
        factor=empty((count, (count + 2) * WIDTH)),
        scales=np.empty((count, WIDTH)),
        solved=np.empty((count, 2 * WIDTH)),
        residuals=np.empty(WIDTH),
    )


def _solve_forced(system: np.ndarray, forced: int) -> np.ndarray:
    return least_squares(system[:forced, :forced], system[:forced, forced:])


def _store_means(
    problem: Problem, task: Enumeration, system: np.ndarray, record: Record
) -> tuple[Vector, Vector]:
    """Put the exact means where a sampler's totals go; return the PIPs and their zero errors."""
    forced, free = problem.inclusion.forced, problem.inclusion.free
    sums, pip_sums = (each[0].reshape(-1, WIDTH).sum(axis=1) for each in (task.sums, task.pip_sums))
    total = sums[len(free)]
    pip, error = np.zeros((2, problem.predictors))
    pip[free], pip[forced] = np.minimum(pip_sums[: len(free)] / total, 1.0), 1.0
    record.totals[:, free] = coef = sums[: len(free)] / total
    if forced.size:
        record.totals[:, forced] = _solve_forced(system, len(forced)) @ np.append(
            -coef, sums[-1] / total
        )
    record.totals[:, -2] = sums[-2] / total
    return pip, error
