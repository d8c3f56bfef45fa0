"""Hand a problem to the library in one of its forms of input, and read the answer."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

import fastoda

from .recipes import has_component


class Answer(NamedTuple):
    pip: np.ndarray  # by term
    error: np.ndarray
    converged: bool
    predictor: np.ndarray | None  # each row's posterior mean, less any offset
    enumerated: bool
    whole: np.ndarray | None = None  # as `predictor`, with the clusters' or a background's effects
    ratios: np.ndarray | None = None  # draws of h, in any units of y that are not σ


def narrowed(X, *types):
    """Return X in the first of these types that holds it exactly, or as it is."""
    with np.errstate(all="ignore"):
        return next((X.astype(kind) for kind in types if (X.astype(kind) == X).all()), X)


def as_polars(table):
    import polars

    return polars.DataFrame({name: table[name].to_list() for name in table})


CONTAINERS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "float32": lambda X: narrowed(X, np.float32),
    "integer": lambda X: narrowed(X, np.int8, np.int64),
    "pandas": lambda X: pd.DataFrame(X).add_prefix("x"),
    "polars": lambda X: as_polars(pd.DataFrame(X).add_prefix("x")),
    "sparse": sparse.csr_array,
    "design": np.array,
}


def as_prior(value):
    if not isinstance(value, tuple):
        return value
    name, *parameters = value
    if name == "HyperG" and len(parameters) == 2:
        return fastoda.HyperG(parameters[0], per_row=parameters[1])
    return getattr(fastoda, name)(*map(as_prior, parameters))


def named_arguments(problem, labels, owners):
    """Return the keywords, with the library's labels for terms and its order of columns."""
    given, own = dict(problem.arguments), list(problem.terms.values())
    order = np.argsort([min(columns) for columns in own])
    if "always" in given:
        given["always"] = [labels[name] for name in given["always"]]
    if requires := given.pop("requires", None):
        given["requires"] = {labels[a]: [labels[b] for b in requires[a]] for a in requires}
    if isinstance(given.get("inclusion"), np.ndarray):
        given["inclusion"] = given["inclusion"][order]
    if isinstance(precisions := given.get("slab", [0])[-1], np.ndarray):
        given["slab"] = ("Normal", precisions[owners])
    return {name: as_prior(value) for name, value in given.items()}


def formula_call(problem):
    table, given = problem.table.assign(y=problem.y), problem.arguments
    design, y = fastoda.from_formula(
        f"y ~ {problem.formula}",
        as_polars(table) if problem.form == "polars" else table,
        given.get("heredity", True),
        weights=given.get("weights"),
    )
    labels = {name: name for name in problem.terms}
    # A column is named as its term is, with a level or a number in brackets after each factor.
    owners = [list(labels).index(re.sub(r"\[.*?\]", "", name)) for name in design.names]
    keywords = named_arguments(problem, labels, owners)
    for held in ("weights", "heredity", "requires"):
        keywords.pop(held, None)
    return (design, y), keywords, labels


def matrix_call(problem):
    terms, owners = problem.terms, np.empty(problem.X.shape[1], int)
    for place, own in enumerate(terms.values()):
        owners[own] = place
    labels = {name: name if len(own) > 1 else f"x{own[0]}" for name, own in terms.items()}
    keywords = named_arguments(problem, labels, owners)
    if groups := {name: [f"x{j}" for j in own] for name, own in terms.items() if len(own) > 1}:
        keywords["groups"] = groups
    if problem.model.summarise:
        data = problem.model.summarise(problem.X, problem.y)[0]
        if keywords.get("statistic") == "score":
            z, ld, n = data
            data = z * np.sqrt((n - 1) / (n - 2 + z**2)), ld, n
        return data, keywords, labels
    X = CONTAINERS[problem.form](problem.X)
    if problem.form == "design":
        held = {
            n: keywords.pop(n) for n in ("weights", "intercept", "standardize") if n in keywords
        }
        X = fastoda.Design(X, **held, missing_code=np.nan if "missing" in keywords else None)
    return (X, problem.y), keywords, labels


def make_call(problem, seed):
    """Return the data and keywords of the default call, and the library's label for each term."""
    data, keywords, labels = (formula_call if problem.formula else matrix_call)(problem)
    return data, {**keywords, "seed": seed, "threads": 1}, labels


def with_effects(problem, fit, predictor):
    """Return each row's mean linear predictor with its effect, where the fit tells it."""
    given = problem.arguments
    if "missing" in given or not has_component(given):
        return None
    if not problem.model.linked:
        rows = problem.table if problem.formula else CONTAINERS[problem.form](problem.X)
        names = {"clusters": "clusters", "background": "kinship"}
        return fit.predict(rows, **{names[n]: given[n] for n in names if np.ndim(given.get(n))})
    if predictor is None or "clusters" not in given:
        return None
    # A cluster that has no weight may have no effect.
    effects = fit.cluster_effects()["mean"].reindex(given["clusters"], fill_value=0.0)
    return predictor + effects.to_numpy()


def ratio_draws(problem, fit):
    if "background" in problem.arguments:
        shares = fit.draws("background_share")
        return shares / (1 - shares).clip(1e-16)
    if "clusters" not in problem.arguments:
        return None
    noise = 1.0 if problem.model.log_likelihood else fit.draws("sigma2")
    return fit.draws("cluster_sd") ** 2 / noise


def ask(problem, seed, **run):
    model = problem.model
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # `converged` says what matters here
        data, keywords, labels = make_call(problem, seed)
        fit = getattr(fastoda, model.function)(*data, **keywords, **run)
        fit = fit[-1] if isinstance(fit, list) else fit  # of several quantiles
        terms = fit.terms().loc[list(labels.values())]
        if not problem.formula:
            units = model.summarise(problem.X, problem.y)[1] if model.summarise else 1
            predictor = fit.intercept + problem.X @ (fit.coef * units)
        else:  # the coding is the library's own, so only `predict` can tell
            hidden = model.linked or has_component(problem.arguments)
            predictor = None if hidden else fit.predict(problem.table)
        component = with_effects(problem, fit, predictor), ratio_draws(problem, fit)
    pip, error = terms[["pip", "pip_mcse"]].to_numpy().T
    return Answer(pip, error, fit.converged, predictor, fit.method == "exact", *component)
