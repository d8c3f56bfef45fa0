"""Refuse what does not go together. The manual's table of that is checked against this file."""

from ..base.arguments import one_of
from ..base.errors import InputError
from ..problem.problem import Problem


def check_combination(
    problem: Problem, method: str, *, clusters: bool = False, background: bool = False
) -> None:
    """Raise InputError unless the likelihood, slab, method and any component go together."""
    one_of(method, "method", ("auto", "oda", "collapsed", "exact"))
    likelihood, slab = problem.likelihood, type(problem.slab.given).__name__
    if not (likelihood.normal or problem.slab.form.independent):
        raise InputError(
            f"{slab} is for the linear model only. For {likelihood.name.lower()} use a Normal or "
            "StudentT slab."
        )
    if clusters and background:
        raise InputError(
            "clusters and a background do not go together, as a model has one variance component. "
            "Add the clusters to a kinship matrix, or leave one out."
        )
    if clusters or background:
        _check_component(problem, method, "clusters" if clusters else "a background")
    if method == "oda":
        _check_oda(problem, slab)
    if method == "exact" and not problem.conjugate:
        reason = f"A {slab} slab" if problem.slab.form.draw_local else "A learned precision"
        raise InputError(
            f"{reason if likelihood.normal else likelihood.name} has no closed form for "
            "method='exact' to enumerate. Use method='auto', 'collapsed' or 'oda'."
        )


def _check_component(problem: Problem, method: str, what: str) -> None:
    if not problem.slab.form.independent:
        raise InputError(
            f"{type(problem.slab.given).__name__} does not go with {what}. Use a Normal or "
            "StudentT slab."
        )
    if method in ("oda", "exact"):
        raise InputError(f"A model with {what} has no method={method!r}. Use method='auto'.")


def _check_oda(problem: Problem, slab: str) -> None:
    likelihood = problem.likelihood
    if likelihood.expands and not likelihood.latent:
        raise InputError(f"{likelihood.name} has no method='oda'. Use method='auto'.")
    if not problem.slab.form.independent:
        raise InputError(
            f"method='oda' needs a slab that is independent across predictors, and {slab} is not. "
            "Use method='auto', 'collapsed' or 'exact'."
        )
    if problem.grouped:
        raise InputError("method='oda' cannot keep to terms or heredity. Use method='auto'.")
    if likelihood.latent and problem.design.source.weighted:
        raise InputError(f"{likelihood.name} with weights has no method='oda'. Use method='auto'.")
