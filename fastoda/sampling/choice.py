"""Choose the method for a linear or probit regression, and refuse those that cannot work."""

from collections.abc import Callable

from ..base.arguments import one_of
from ..base.errors import InputError
from ..data.problem import Problem
from ..kernels.model.regression import LEARNED, STUDENT, ZELLNER
from .collapsed.sampler import CollapsedSampler
from .driver import Outcome, Result, sample
from .exact import MOST_PREDICTORS, enumerate_posterior
from .oda import OdaSampler
from .options import DEFAULT_TOL, Settings

# Enumerating this many models takes about as long as sampling to the default tolerance.
_MODELS_AT_DEFAULT_TOL = 2**18


def check_method(method: str, slab_kind: int, probit: bool) -> None:
    """Refuse a method that cannot serve the model."""
    one_of(method, "method", ("auto", "oda", "collapsed", "exact"))
    samplers = "Use method='auto', 'collapsed' or 'oda'."
    if probit and slab_kind == ZELLNER:
        raise InputError(
            "GPrior is for the linear model only. For probit use a Normal or StudentT slab."
        )
    if method == "oda" and slab_kind == ZELLNER:
        raise InputError(
            "method='oda' needs a slab that is independent across predictors, and GPrior is not. "
            "Use method='auto', 'collapsed' or 'exact'."
        )
    if method == "exact" and (probit or slab_kind in (LEARNED, STUDENT)):
        reason = (
            "Probit"
            if probit
            else "A StudentT slab"
            if slab_kind == STUDENT
            else "A learned precision"
        )
        raise InputError(f"{reason} has no closed form for method='exact' to enumerate. {samplers}")


def _enumeration_is_faster(problem: Problem, settings: Settings) -> bool:
    free = len(problem.inclusion.free)
    if not problem.conjugate or free > MOST_PREDICTORS:
        return False
    # The choice must not depend on `draws`, or a resumed run could differ from a longer one.
    tol = settings.tol if settings.draws is None else DEFAULT_TOL
    models = _MODELS_AT_DEFAULT_TOL * min(DEFAULT_TOL / tol, 1e3) ** 2
    return bool(2**free <= min(max(models, 2**16), settings.max_seconds * 1e7))


def solve(
    problem: Problem, method: str, settings: Settings, build: Callable[[Outcome], Result]
) -> Result:
    """Compute the posterior by the method asked for, or the fastest."""
    if method == "exact" or (method == "auto" and _enumeration_is_faster(problem, settings)):
        return build(enumerate_posterior(problem, settings))
    sampler = OdaSampler if method == "oda" else CollapsedSampler
    return sample(sampler(problem, settings), settings, build)
