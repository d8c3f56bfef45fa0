"""The one path of every regression, from a call's arguments to its result."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from ..base.errors import InputError
from ..compiler import Vector
from ..inputs.checks.coded_gaps import FIT_REMEDY, check_vector
from ..inputs.checks.weights import warn_of_weight_scale
from ..inputs.kinship import read_background
from ..inputs.labels import Labels, read_labels
from ..inputs.prepare import Data, read_data
from ..inputs.priors import check_cells_have_trials, read_priors
from ..inputs.vectors import round_counts
from ..likelihoods.likelihood import Likelihood
from ..problem.design_matrix import DesignMatrix
from ..problem.leakage import check_leakage
from ..problem.problem import Problem
from ..problem.slab import read_slab
from ..results.fit import Fit
from ..results.general import GeneralFit
from ..results.result import KEPT_DATA_BYTES, Call, fingerprint_of, record_call
from ..sampling.choice import solve
from ..sampling.deadline import items_in, set_up, sized
from ..sampling.driver import Result, fitting
from ..sampling.mode_search import read_search
from ..sampling.options import Resumption, Settings, read_settings
from .components import with_component
from .earlier_columns import as_first_read, without_recoded_chains
from .earlier_response import confirm_response, same_linear_response
from .options import DEFAULTS
from .rare_indicators import warn_of_prior_intervals

_COLUMNS_OF_A_CATEGORY = 2  # a low guess, since most of a table's columns are numbers


@dataclass
class Request:
    """One call of a fit function, which reads its data and then fits them."""

    function: Callable[..., Any]
    arguments: dict[str, Any]  # other than the data and the run arguments
    settings: Settings
    clusters: Any = None

    def read(
        self,
        X: Any,
        y: Any,
        find_labels: Callable[[Any], Labels] | None = None,
        *,
        weights: Any = None,
        **by_row: Any,
    ) -> Data:
        """Read X, y, and any arguments with a value for each row that are not None."""
        self.settings = sized(self.settings, X)
        X, y = as_first_read(X, y, self.settings)
        read = partial(
            read_data,
            X,
            y,
            by_row | {"clusters": self.clusters},
            self.arguments["missing"],
            find_labels,
            self.settings.resumption.formula if self.settings.resumption else None,
            weights=weights,
            intercept=self.arguments["intercept"],
            standardize=self.arguments["standardize"],
        )
        # A table's categories may become many columns.
        cells = items_in(X) * _COLUMNS_OF_A_CATEGORY * hasattr(X, "columns")
        data = set_up(sized(self.settings, cells), read)
        self.settings = sized(without_recoded_chains(data.design, self.settings), data.design)
        if (background := self.arguments["background"]) is not False:
            self.settings = sized(self.settings, background)
            read_kinship = partial(read_background, background, data, y)
            self.arguments["background"] = set_up(self.settings, read_kinship)
        return data

    def read_counts(self, X: Any, y: Any, **by_row: Any) -> Data:
        """Read a y of counts, which arithmetic may have left a hair from whole numbers."""
        data = self.read(X, y, **by_row)
        return data._replace(y=round_counts(data.y))

    def read_binary(self, X: Any, y: Any, event: Any, **by_row: Any) -> Data:
        """Read a y of two labels, as 1 for the event and 0 for the other."""
        resuming = self.settings.resumption is not None
        data = self.read(X, y, partial(read_labels, event=event, resuming=resuming), **by_row)
        if not np.ptp(data.y[data.design.source.weights > 0]):
            raise InputError(
                "y has only one value in the complete rows, and a binary model needs both."
            )
        return data

    def fit(
        self,
        data: Data,
        likelihood: Likelihood,
        result: Callable[..., Result] = GeneralFit,  # type: ignore[assignment]
        **arguments: Any,
    ) -> Result:
        """Compute the posterior. `arguments` are any that could only be read after the data."""
        prepare = partial(self._prepare, data, likelihood, arguments)
        problem, call, settings = set_up(self.settings, prepare)
        method = (self.arguments | arguments).get("method", "auto")
        fit = solve(problem, method, settings, partial(result, problem, call=call))
        warn_of_prior_intervals(problem, cast(Fit, fit))
        return fit

    def _prepare(
        self, data: Data, likelihood: Likelihood, arguments: dict[str, Any]
    ) -> tuple[Problem, Call, Settings]:
        likelihood.check(data.design.intercept)
        arguments = likelihood.arguments | self.arguments | arguments
        problem, arguments = pose(likelihood, data.design, arguments, self.settings.resumption)
        check_cells_have_trials(data.design, data.by_row.get("trials"))
        if not (likelihood.has_scale or self.settings.resumption):
            warn_of_weight_scale(data.design.source.weights)
        call = self.record(data, arguments)
        settings = self.settings
        confirm_response(data.y, settings, partial(same_linear_response, problem))
        # With no level, chains start from a response that may be far from linear in y.
        cross = problem.given_cross() if likelihood.has_level else data.design.products_with(data.y)
        check_response(data.design, data.y, cross)
        problem, settings = with_component(problem, data, arguments, settings)
        return problem, call, settings

    def record(self, data: Data, arguments: dict[str, Any]) -> Call:
        """Describe the call, so that its result can be resumed."""
        design = data.design
        return record_call(
            self.function,
            self.settings,
            arguments | {"intercept": design.intercept, "standardize": design.standardize},
            fingerprint_of(data),
            data.for_resuming() if design.source.nbytes <= KEPT_DATA_BYTES else None,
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
        clusters = shared.pop("clusters")  # which are data, and so are not saved
        yield Request(function, shared | own, settings, clusters)


def check_response(design: DesignMatrix, y: Vector, products: Vector) -> None:
    """Warn of codes in y, and of y among the predictors, whose products with it are given."""
    check_vector(np.where(design.source.weights > 0, y, np.nan), "y", FIT_REMEDY)
    check_leakage(design, y, products)


def pose(
    likelihood: Likelihood,
    design: DesignMatrix,
    arguments: dict[str, Any],
    earlier: Resumption | None = None,
) -> tuple[Problem, dict[str, Any]]:
    """Check the priors among `arguments`, and return them in their plain form."""
    weights = design.source.weights
    if design.source.weighted and not (likelihood.normal or (likelihood.weights == weights).all()):
        raise InputError(f"{likelihood.name} has no weights. Use a Design without them.")
    design, inclusion, terms, given = read_priors(arguments, design, earlier)
    slab = read_slab(arguments["slab"], design)
    search = read_search(arguments.get("search", "auto"))
    return Problem(design, likelihood, inclusion, slab, search, terms), arguments | given
