"""What the façades of the regressions share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..compiler import Vector
from ..data.coded_gaps import FIT_REMEDY, check_vector
from ..data.design_matrix import DesignMatrix
from ..data.fingerprint import response_figures
from ..data.inclusion import read_inclusion
from ..data.labels import Encoded
from ..data.leakage import check_leakage
from ..data.problem import Problem
from ..data.slab import read_slab
from ..likelihoods.likelihood import Likelihood
from ..results.result import KEPT_DATA_BYTES, Call, record_call
from ..sampling.choice import check_method, solve
from ..sampling.driver import Outcome, Result
from ..sampling.mode_search import read_search
from ..sampling.options import Settings
from .earlier_response import confirm_response


def regression_call(
    function: Callable[..., Any],
    design: DesignMatrix,
    y: Vector | Encoded,
    settings: Settings,
    **arguments: Any,
) -> Call:
    """Describe a call of a fit function, so that its result can be resumed."""
    values = y.events if isinstance(y, Encoded) else y
    fingerprint = design.fingerprint._replace(response=response_figures(values))
    return record_call(
        function,
        settings,
        arguments | {"intercept": design.intercept, "standardize": design.standardize},
        fingerprint,
        (design.without_caches(), y) if design.source.nbytes <= KEPT_DATA_BYTES else None,
        lambda column: f"column {design.names.source(column)!r} of X",
    )


def check_response(design: DesignMatrix, y: Vector, products: Vector) -> None:
    """Warn of codes in y, and of y among the predictors, whose products with it are given."""
    check_vector(np.where(design.source.weights > 0, y, np.nan), "y", FIT_REMEDY)
    check_leakage(design, y, products)


def fit_regression(
    function: Callable[..., Any],
    likelihood: Likelihood,
    design: DesignMatrix,
    y: Vector | Encoded,
    settings: Settings,
    build: Callable[[Problem, Outcome, Call], Result],
    **arguments: Any,
) -> Result:
    """Check the priors and the method among `arguments`, and compute the posterior."""
    if likelihood.latent and design.source.weighted:
        raise InputError(f"{likelihood.name} has no weights. Use a Design without them.")
    slab = read_slab(arguments["slab"], design)
    check_method(arguments["method"], likelihood, slab)
    inclusion, given = read_inclusion(arguments["inclusion"], arguments["always"], design)
    call = regression_call(function, design, y, settings, **arguments | given)
    values, search = (
        y.events if isinstance(y, Encoded) else y,
        read_search(arguments.get("search", "auto")),
    )
    problem = Problem(design, values, likelihood, inclusion, slab, search)
    confirm_response(problem, settings)
    check_response(design, values, problem.cross[: problem.predictors])
    return solve(
        problem, arguments["method"], settings, lambda outcome: build(problem, outcome, call)
    )
