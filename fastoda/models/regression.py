"""The one path of every regression, from a call's arguments to its result."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError
from ..compiler import Vector
from ..inputs.checks.coded_gaps import FIT_REMEDY, check_vector
from ..inputs.containers.labelled import rows_along
from ..inputs.labels import Encoded, Labels, read_labels
from ..inputs.prepare import aligned, prepare_rows
from ..inputs.row_values import WithRows, with_rows
from ..likelihoods.likelihood import Likelihood
from ..problem.design_matrix import DesignMatrix
from ..problem.fingerprint import digest, response_figures
from ..problem.leakage import check_leakage
from ..problem.problem import Problem
from ..problem.slab import read_slab
from ..problem.terms import read_priors
from ..results.general import GeneralFit
from ..results.result import KEPT_DATA_BYTES, Call, record_call
from ..sampling.choice import check_background, check_method, solve
from ..sampling.driver import Result, fitting
from ..sampling.mode_search import read_search
from ..sampling.options import Settings, read_settings
from .background import with_background
from .earlier_columns import without_recoded_chains
from .earlier_response import confirm_response, same_linear_response
from .options import DEFAULTS


class Data(NamedTuple):
    """The rows that a fit uses."""

    design: DesignMatrix
    y: Vector
    by_row: dict[str, Vector]  # the other values that were given for them, such as an offset
    kept: np.ndarray  # a mask over the rows that were given
    labels: Labels | None = None  # what the 0 and 1 of a binary y stand for


@dataclass
class Request:
    """One call of a fit function, which reads its data and then fits them."""

    function: Callable[..., Any]
    arguments: dict[str, Any]  # other than the data and the run arguments
    settings: Settings

    def read(self, X: Any, y: Any, *, weights: Any = None, **by_row: Any) -> Data:
        """Read a numeric y, and any arguments with a value for each row that are not None."""
        y, by_row = with_rows(y, **by_row)
        prepared = prepare_rows(
            X,
            y,
            by_row,
            self.arguments["missing"],
            weights=weights,
            intercept=self.arguments["intercept"],
            standardize=self.arguments["standardize"],
        )
        self.settings = without_recoded_chains(prepared.design, self.settings)
        return Data(*prepared)

    def read_binary(self, X: Any, y: Any, event: Any, **by_row: Any) -> Data:
        """Read a y of two labels, as 1 for the event and 0 for the other."""
        y, by_row = with_rows(y, **by_row)
        X = rows_along(X, y)
        y = y if isinstance(y, Encoded) else aligned(X, y)
        labels = read_labels(y, event, resuming=self.settings.resumption is not None)
        data = self.read(X, labels.encode(y), **by_row)
        if data.y.min() == data.y.max():
            raise InputError(
                "y has only one value in the complete rows, and a binary model needs both."
            )
        return data._replace(labels=labels)

    def fit(
        self,
        data: Data,
        likelihood: Likelihood,
        result: Callable[..., Result] = GeneralFit,  # type: ignore[assignment]
        **arguments: Any,
    ) -> Result:
        """Compute the posterior. `arguments` are any that could only be read after the data."""
        likelihood.check(data.design.intercept)
        arguments = likelihood.arguments | self.arguments | arguments
        problem, arguments = pose(likelihood, data.design, arguments)
        call = self.record(data, arguments)
        settings = self.settings
        confirm_response(data.y, settings, partial(same_linear_response, problem))
        check_response(data.design, data.y, problem.given_cross())
        method = arguments.get("method", "auto")
        if (background := arguments.get("background", False)) is not False:
            check_background(method, problem)
            kinship = None if background is True else background
            problem, settings = with_background(problem, kinship, settings)
        return solve(problem, method, settings, partial(result, problem, call=call))

    def record(self, data: Data, arguments: dict[str, Any]) -> Call:
        """Describe the call, so that its result can be resumed."""
        design, by_row = data.design, data.by_row
        digests = dict(design.fingerprint.digests)
        digests |= {name: digest(values) for name, values in by_row.items() if name != "offset"}
        figures = response_figures(data.y)
        if "offset" in by_row:  # which may be rounded differently, as y may
            digests["offset"] = ""
            figures = np.append(figures, response_figures(by_row["offset"]))
        y = Encoded(data.labels, data.y) if data.labels else data.y
        kept = design.without_caches(), WithRows(y, by_row) if by_row else y
        return record_call(
            self.function,
            self.settings,
            arguments | {"intercept": design.intercept, "standardize": design.standardize},
            design.fingerprint._replace(digests=digests, response=figures),
            kept if design.source.nbytes <= KEPT_DATA_BYTES else None,
            lambda column: f"column {design.names.source(column)!r} of X",
        )


@contextmanager
def requested(
    function: Callable[..., Any], options: Mapping[str, Any], **own: Any
) -> Iterator[Request]:
    """Surround the body of a fit function. `own` has its `slab`, and any `method`."""
    shared = {name: options.get(name, default) for name, default in DEFAULTS.items()}
    run = {name: value for name, value in options.items() if name not in shared}
    settings = read_settings(run, function)
    with fitting(settings.threads):
        yield Request(function, shared | own, settings)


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
    check_method(arguments.get("method", "auto"), likelihood, slab)
    design, inclusion, terms, given = read_priors(arguments, design)
    search = read_search(arguments.get("search", "auto"))
    return Problem(design, likelihood, inclusion, slab, search, terms), arguments | given
