"""What the façades of the regressions share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..compiler import Vector
from ..inputs.checks.coded_gaps import FIT_REMEDY, check_vector
from ..inputs.containers.labelled import rows_along
from ..inputs.labels import Encoded, read_labels
from ..inputs.prepare import aligned, prepare_rows
from ..inputs.row_values import WithRows
from ..likelihoods.likelihood import Likelihood
from ..problem.design_matrix import DesignMatrix
from ..problem.fingerprint import digest, response_figures
from ..problem.leakage import check_leakage
from ..problem.problem import Problem
from ..problem.slab import read_slab
from ..problem.terms import read_priors
from ..results.result import KEPT_DATA_BYTES, Call, record_call
from ..sampling.choice import check_background, check_method, solve
from ..sampling.driver import Outcome, Result
from ..sampling.mode_search import read_search
from ..sampling.options import Settings
from .background import with_background
from .earlier_columns import without_recoded_chains
from .earlier_response import confirm_response


def regression_call(
    function: Callable[..., Any],
    design: DesignMatrix,
    y: Vector | Encoded,
    settings: Settings,
    by_row: dict[str, Vector] | None = None,
    **arguments: Any,
) -> Call:
    """Describe a call of a fit function, so that its result can be resumed."""
    values = y.events if isinstance(y, Encoded) else y
    digests, figures = dict(design.fingerprint.digests), response_figures(values)
    if by_row and "trials" in by_row:
        digests["trials"] = digest(by_row["trials"])
    if by_row and "offset" in by_row:  # which may be rounded differently, as y may
        digests["offset"], figures = "", np.append(figures, response_figures(by_row["offset"]))
    fingerprint = design.fingerprint._replace(digests=digests, response=figures)
    kept = design.without_caches(), WithRows(y, by_row) if by_row else y
    return record_call(
        function,
        settings,
        arguments | {"intercept": design.intercept, "standardize": design.standardize},
        fingerprint,
        kept if design.source.nbytes <= KEPT_DATA_BYTES else None,
        lambda column: f"column {design.names.source(column)!r} of X",
    )


def prepare_binary(
    X: Any,
    y: Any,
    event: Any,
    by_row: dict[str, Any],
    missing: str,
    settings: Settings,
    **options: Any,
) -> tuple[DesignMatrix, Encoded, dict[str, Vector]]:
    """Do as `prepare_rows` does, for a y of two labels."""
    X = rows_along(X, y)
    y = y if isinstance(y, Encoded) else aligned(X, y)
    labels = read_labels(y, event, resuming=settings.resumption is not None)
    design, events, vectors, _ = prepare_rows(X, labels.encode(y), by_row, missing, **options)
    if events.min() == events.max():
        raise InputError(
            "y has only one value in the complete rows, and a binary model needs both."
        )
    return design, Encoded(labels, events), vectors


def check_response(design: DesignMatrix, y: Vector, products: Vector) -> None:
    """Warn of codes in y, and of y among the predictors, whose products with it are given."""
    check_vector(np.where(design.source.weights > 0, y, np.nan), "y", FIT_REMEDY)
    check_leakage(design, y, products)


def pose(
    likelihood: Likelihood, design: DesignMatrix, arguments: dict[str, Any]
) -> tuple[Problem, dict[str, Any]]:
    """Check the priors and the method among `arguments`, and return them in their plain form."""
    if not likelihood.normal and design.source.weighted:
        raise InputError(f"{likelihood.name} has no weights. Use a Design without them.")
    slab = read_slab(arguments["slab"], design)
    check_method(arguments["method"], likelihood, slab)
    design, inclusion, terms, given = read_priors(arguments, design)
    search = read_search(arguments.get("search", "auto"))
    return Problem(design, likelihood, inclusion, slab, search, terms), arguments | given


def fit_regression(
    function: Callable[..., Any],
    likelihood: Likelihood,
    design: DesignMatrix,
    y: Vector | Encoded,
    settings: Settings,
    build: Callable[[Problem, Outcome, Call], Result],
    by_row: dict[str, Vector] | None = None,
    **arguments: Any,
) -> Result:
    """Compute the posterior, under the priors and by the method among `arguments`."""
    settings = without_recoded_chains(design, settings)
    problem, arguments = pose(likelihood, design, arguments)
    call = regression_call(function, design, y, settings, by_row, **arguments)
    confirm_response(problem, settings)
    check_response(design, likelihood.y, problem.given_cross())
    if (background := arguments.get("background", False)) is not False:
        check_background(arguments["method"], problem)
        kinship = None if background is True else background
        problem, settings = with_background(problem, kinship, settings)
    return solve(
        problem, arguments["method"], settings, lambda outcome: build(problem, outcome, call)
    )
