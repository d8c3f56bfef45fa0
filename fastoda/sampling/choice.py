"""Choose the method for a regression, and run it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ..base.errors import ConvergenceWarning, InputError, warn
from ..base.mechanisms import switched_off
from ..problem.orthonormal import OrthonormalDesign
from ..problem.overlaps import warn_of_overlaps
from ..problem.problem import Problem
from ..runtime.watch import OutOfTime
from . import deadline
from .collapsed.sampler import CollapsedSampler
from .contest import unvisited_explanation
from .driver import Outcome, Result, sample
from .exact import MOST_PREDICTORS, TRIFLING_WORK, check_size, enumerate_posterior, enumeration_work
from .general.exact import MOST_MODELS, allowed_models, enumerate_terms, terms_work
from .general.narrow_slab import warn_of_narrow_slab
from .general.sampler import GeneralSampler
from .oda import OdaSampler
from .options import DEFAULT_TOL, Settings
from .record import Record
from .sampler import MOST_KEPT, Sampler
from .separation import separated_levels
from .shortcuts import UNSEARCHED, with_shortcuts
from .singular import singular_draws
from .wide_slab import unvisited_wide_slab

# Enumerating this many models takes about as long as sampling to the default tolerance.
_MODELS_AT_DEFAULT_TOL = 2**18
# The work of sampling to that tolerance: at least, and for each square of the columns in a model.
_SAMPLING_WORK, _SAMPLING_WORK_BY_SQUARE = 1e9, 8e4
_FASTEST_WORK = 3e9  # in a second; an enumeration that would be late even so is not begun
_UNJUDGED = (
    "The run has not converged: it had no time to check its draws. It stopped at "
    "max_seconds={:g}. Finish it with resume."
)
_NOT_ENUMERATED = (
    "The run has not converged to the exact posterior: enumeration could not finish within "
    "max_seconds={:g}, so these estimates are from a sampler. Raise max_seconds, or use "
    "method='auto'."
)


def _models_worth_enumerating(settings: Settings) -> float:
    # The choice must not depend on `draws`, or a resumed run could differ from a longer one.
    tol = settings.tol if settings.draws is None else DEFAULT_TOL
    models = _MODELS_AT_DEFAULT_TOL * min(DEFAULT_TOL / tol, 1e3) ** 2
    return min(max(models, 2**16), settings.max_seconds * 1e7)


def _enumeration_is_faster(problem: Problem, settings: Settings) -> bool:
    free = len(problem.inclusion.free)
    return (
        problem.conjugate
        and free <= MOST_PREDICTORS
        and 2**free <= _models_worth_enumerating(settings)
    )


def solve(
    problem: Problem, method: str, settings: Settings, build: Callable[[Outcome], Result]
) -> Result:
    """Compute the posterior by the method asked for, or the fastest."""
    if problem.grouped:
        return _solve_terms(problem, method, settings, build)
    if method == "exact":
        check_size(problem)
    if method == "exact" or (method == "auto" and _enumeration_is_faster(problem, settings)):
        columns = len(problem.inclusion.forced) + len(problem.inclusion.free)
        work, run = partial(enumeration_work, problem), partial(enumerate_posterior, problem)
        if outcome := _enumerated(method, settings, columns, work, run):
            return deadline.unhurried(settings, partial(build, outcome))
    collapsed = GeneralSampler if problem.likelihood.expands else CollapsedSampler
    return _sample(OdaSampler if method == "oda" else collapsed, method, problem, settings, build)


def _enumerated(
    method: str,
    settings: Settings,
    columns: int,
    count_work: Callable[[int], float],
    run: Callable[[Settings], Outcome],
) -> Outcome | None:
    """Enumerate, unless sampling is quicker or there is no time. Work is counted for some draws."""
    work = count_work(settings.chains * MOST_KEPT)  # whatever `draws` is, as for the models
    if method == "auto" and work > TRIFLING_WORK:
        sampling = max(_SAMPLING_WORK, _SAMPLING_WORK_BY_SQUARE * columns**2)
        sampling *= max(_models_worth_enumerating(settings) / _MODELS_AT_DEFAULT_TOL, 1)
        if work > min(sampling, 1e9 * settings.max_seconds):
            return None
    if settings.draws is not None:
        work = count_work(settings.chains * settings.draws)
    if work > TRIFLING_WORK:
        if work > _FASTEST_WORK * deadline.allowed(settings, deadline.ENUMERATION):
            return None
        settings = replace(settings, watched=True)
    with suppress(OutOfTime):
        return deadline.optional(settings, deadline.ENUMERATION, partial(run, settings))
    return None


def _iteration_items(problem: Problem) -> float:
    """Count the numbers that an iteration works on: with few rows, they can be far more than X."""
    inclusion, count = problem.inclusion, problem.predictors
    read = 0 if problem.likelihood.normal else count * problem.design.shape[0]
    if problem.grouped or count < 256:
        return max(read, count**2)
    return max(read, count * (len(inclusion.forced) + float(inclusion.chances().sum())))


def _judge(problem: Problem, record: Record, tol: float) -> str | None:
    warn_of_narrow_slab(problem, record)
    trouble = separated_levels(problem, record) or singular_draws(problem, record, tol)
    return trouble or unvisited_explanation(problem, record) or unvisited_wide_slab(problem, record)


def _sample(
    sampler: Callable[[Problem, Settings], Sampler],
    method: str,
    problem: Problem,
    settings: Settings,
    build: Callable[[Outcome], Result],
) -> Result:
    """Run a sampler, and judge the models that it drew."""
    troubles = []
    settings = deadline.sized(settings, _iteration_items(problem))
    if method == "oda":  # which needs the whole Gram matrix
        posed = problem
    else:
        posed = deadline.set_up(settings, partial(with_shortcuts, problem, settings))

    def judged(outcome: Outcome) -> Result:
        judge = partial(_judge, posed, outcome.estimate.record, settings.tol)
        try:
            trouble = deadline.optional(settings, deadline.CHECKS, judge)
        except OutOfTime:
            trouble = None if outcome.trouble else _UNJUDGED.format(settings.max_seconds)
        if posed.search != problem.search and not outcome.trouble:
            trouble = trouble or UNSEARCHED.format(settings.max_seconds)
        if method == "exact":
            trouble = trouble or _NOT_ENUMERATED.format(settings.max_seconds)
        if trouble:
            troubles.append(trouble)
        return build(replace(outcome, trouble=trouble or outcome.trouble))

    with switched_off(settings.without):
        result = sample(
            deadline.set_up(settings, partial(sampler, posed, settings)), settings, judged
        )
    if troubles:
        warn(troubles[-1], ConvergenceWarning)
    return result


def _solve_terms(
    problem: Problem, method: str, settings: Settings, build: Callable[[Outcome], Result]
) -> Result:
    assert problem.terms is not None
    # Chains can only go on in the columns that they ran in, so a checkpoint names any new ones.
    design, earlier = problem.design, settings.resumption
    replaced = design.replaced.tolist() if isinstance(design, OrthonormalDesign) else []
    if earlier and earlier.checkpoint and earlier.checkpoint.get("orthonormal", []) != replaced:
        settings = replace(settings, resumption=earlier._replace(checkpoint=None))

    def finish(outcome: Outcome) -> Result:
        try:
            look = partial(warn_of_overlaps, problem, outcome.estimate.pip)
            deadline.optional(settings, deadline.CHECKS, look)
        except OutOfTime:
            warn("max_seconds left no time to look for terms that overlap in what they span.")
        if outcome.checkpoint and replaced:
            outcome = replace(outcome, checkpoint=outcome.checkpoint | {"orthonormal": replaced})
        return build(outcome)

    if problem.conjugate and method != "collapsed":
        most = (
            MOST_MODELS
            if method == "exact"
            else min(_models_worth_enumerating(settings) / 4, MOST_MODELS)
        )
        if (codes := allowed_models(problem.terms, most)) is not None:
            work = partial(terms_work, problem.terms, codes)
            run = partial(enumerate_terms, problem, codes)
            if outcome := _enumerated(method, settings, problem.predictors, work, run):
                return deadline.unhurried(settings, partial(finish, outcome))
        elif method == "exact":
            raise InputError(
                f"method='exact' can enumerate at most {MOST_MODELS:,} models of terms, and these "
                "make more. Use method='auto', or fix some with always= or inclusion=0."
            )
    return _sample(GeneralSampler, method, problem, settings, finish)
