"""From a regression's X and y, in any form, to a design and plain vectors."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.arguments import flag, one_of
from ..base.errors import InputError, warn
from ..compiler import Vector
from ..problem.gaps import find_gaps
from ..problem.names import Formula
from .containers.labelled import as_table, rows_along
from .design import GAP_REMEDY, MISSING_REMEDY, CheckedDesign, prepared_matrix, read_scaling
from .event_codes import read_events
from .groups import GROUPINGS, check_labels, read_groups, without_unused
from .labels import Labels
from .rows import RowLabels
from .tables import NamedMatrix, read_matrix, refuse_not_finite
from .vectors import read_row_values, read_vector, refuse_missing

_FIXED_REMEDY = "A Design's rows are fixed: pass X itself with missing='drop'."
_ABSENT_REMEDY = "Pass missing='mean' to leave such samples out."

_IN_A_FORMULA = {
    "offset": (
        "offset()",
        "fit_counts and fit_logistic take one. For a linear or quantile regression, subtract it "
        "from the response, as in 'I(y - t) ~ a'.",
    ),
    "trials": (
        "cbind(events, failures)",
        "Use fit_logistic, or for a rate, fit_counts with 'events ~ a + offset(np.log(trials))'.",
    ),
    "event": ("Surv()", "Use fit_survival."),
    "entry": ("Surv()", "Use fit_survival."),
    "strata": ("strata()", "Those are for fit_survival. Use a factor, or (1 | group)."),
    "clusters": ("(1 | group)", ""),
}


class Data(NamedTuple):
    """The rows that a fit uses."""

    design: CheckedDesign
    y: Vector
    by_row: dict[str, Vector]  # the other values that were given for them, such as an offset
    labels: Labels | None  # what the 0 and 1 of a binary y stand for
    given_rows: RowLabels  # of all the rows that were given
    kept: NDArray[np.bool_]  # which of those are used
    levels: dict[str, list[Any]]  # the labels of the clusters or strata, whose codes are `by_row`

    def for_likelihood(self) -> dict[str, Vector]:
        """Return the values by row that a likelihood takes, with any weights."""
        own = {name: values for name, values in self.by_row.items() if name != "clusters"}
        source = self.design.source
        return own | ({"weights": source.weights} if source.weighted else {})

    def for_resuming(self) -> tuple[CheckedDesign, "Data"]:
        """Return an X and a y that `read_data` turns into these data again."""
        bare = self.design.without_caches()
        return bare, self._replace(design=bare)


def values_by_row(X: Any, y: Any, **by_row: Any) -> dict[str, Any]:
    """Return those of a model's arguments that were given: now, by a formula, or to a resumed fit.

    `by_row` has all that the model takes, with None for any that was not passed.
    """
    given = {name: values for name, values in by_row.items() if values is not None}
    if isinstance(y, Data):
        labelled = {
            name: [labels[code] for code in y.by_row[name].astype(int).tolist()]
            for name, labels in y.levels.items()
        }
        return y.by_row | labelled | given
    by_row = {"clusters": None} | by_row  # which every model takes
    carried = design.by_row if (design := prepared_matrix(X)) else {}
    for name in carried:
        written, remedy = _IN_A_FORMULA[name]
        if name not in by_row:
            raise InputError(f"The formula has {written}, but this model has no {name}. {remedy}")
        if name in given:
            raise InputError(
                f"The formula has {written}, and {name}= was passed too. Give only one of them."
                + " Several offsets in a formula add up." * (name == "offset")
            )
    return {name: (carried | given)[name] for name in by_row if name in carried | given}


def read_data(
    X: Any,
    y: Any,
    by_row: dict[str, Any],
    missing: str,
    find_labels: Callable[[Any], Labels] | None = None,
    earlier: Formula | None = None,
    **options: Any,
) -> Data:
    """Read X, y, and the other arguments that have a value for each row.

    A binary y is read with `find_labels`. `options` are those of Design, or None if not given.
    `earlier` is the formula of a fit that is being resumed.
    """
    one_of(missing, "missing", ("raise", "drop", "mean"))
    options = {name: value for name, value in options.items() if value is not None}
    prepared = prepared_matrix(X)
    if prepared is None:
        intercept = flag(options.get("intercept", True), "intercept")
        matrix = read_matrix(rows_along(X, y), intercept=intercept)
        matched = matrix.rows.matched
    else:
        if prepared.names.formula and read_scaling(options.get("standardize", False)):
            prepared = prepared.scaled(read_scaling(options["standardize"]))
        _refuse_options(prepared, options)
        options = prepared.options()
        matrix = prepared.as_given()
        matched = prepared.matched

    by_row = values_by_row(X, y, **by_row)
    labels = None
    if isinstance(y, Data):
        labels = y.labels
        y = y.y
    else:
        y = matched(y, "y")
        if find_labels:
            y = as_table(y)
            labels = find_labels(y)
            y = labels.encode(y)
    count = matrix.values.shape[0]
    vectors = {"y": read_vector(y, count, "y")}
    matrix.rows.warn_of_codes(vectors["y"])
    levels = {}
    for name, values in by_row.items():
        if name in GROUPINGS:
            vectors[name], levels[name] = read_groups(matched(values, name), count, name)
        elif name == "event":
            vectors[name] = read_events(matched(values, name), count)
        else:
            vectors[name] = read_row_values(matched(values, name), count, name)

    if _may_lose_rows(prepared, vectors, missing):
        by_variable = _gaps_by_variable(prepared)
        design, vectors, kept = _without_gaps(matrix, vectors, missing, options, by_variable)
        if prepared and prepared.table is not None:
            design.table = prepared.table[kept]
    else:
        design = prepared or CheckedDesign(matrix, **options)
        kept = np.ones(count, bool)
        _refuse_gaps(design, vectors, missing, _FIXED_REMEDY if prepared else MISSING_REMEDY)
    # Before format 6, each term's columns were filled with their own means.
    if missing == "mean" and design.table is not None and not (earlier and not earlier.means):
        design = design.with_variables_filled()
    _report_filling(design)
    for name, found in levels.items():
        vectors[name], levels[name] = without_unused(vectors[name], found)
        check_labels(levels[name], name)
    return Data(design, vectors.pop("y"), vectors, labels, matrix.rows, kept, levels)


def _refuse_options(design: CheckedDesign, options: dict[str, Any]) -> None:
    for name, value in options.items():
        read = read_scaling if name == "standardize" else partial(flag, name=name)
        if name == "weights" or read(value) != getattr(design, name):
            if design.names.formula:
                raise InputError(
                    f"{name} is part of a design from a formula. from_formula takes weights=, and "
                    "'- 1' for no intercept; standardize may be True or 'continuous'."
                )
            raise InputError(
                f"{name} is part of a Design. Pass it as Design(X, {name}=...) instead."
            )


def _may_lose_rows(
    prepared: CheckedDesign | None, vectors: dict[str, Vector], missing: str
) -> bool:
    """Say whether to look for rows to drop. A prepared design is made again only if it must be."""
    if prepared is None:
        return missing != "raise"
    lacking = any(np.isnan(vector).any() for vector in vectors.values())
    if missing == "drop" and prepared.gaps:  # one that allows no gaps has fixed rows
        return lacking or prepared.has_gaps
    return missing == "mean" and lacking


def _gaps_by_variable(design: CheckedDesign | None) -> dict[str, int]:
    """Count the gaps of a formula's variables, each of which may spoil many coded columns."""
    if design is None or design.table is None or not design.names.formula:
        return {}
    counts = design.table.isna().sum()
    variables = (name for name in design.names.formula.variables if counts.get(name))
    return {name: int(counts[name]) for name in variables}


def _refuse_gaps(
    design: CheckedDesign, vectors: dict[str, Vector], missing: str, remedy: str
) -> None:
    """Refuse the gaps that are not to be filled, when every row is to be used."""
    if missing == "raise" and design.gaps and design.has_gaps:
        counts = _gaps_by_variable(design) or design.gaps.by_source(design.names)
        raise InputError(
            f"X has {sum(counts.values()):,} missing values, the first in column "
            f"{next(iter(counts))!r}. {GAP_REMEDY}"
        )
    for name, vector in vectors.items():
        design.rows.refuse_absent(np.isnan(vector), name, _ABSENT_REMEDY)
        refuse_missing(vector, name, remedy)


def _report_filling(design: CheckedDesign) -> None:
    if not (design.gaps and design.has_gaps):
        return
    counts = _gaps_by_variable(design) or design.gaps.by_source(design.names)
    worst = max(counts, key=counts.__getitem__)
    warn(
        f"Filled {sum(counts.values())} missing values of X with their columns' means. {worst!r} "
        f"lacks most: {counts[worst]} of {design.shape[0]}. A confounder that is filled so is "
        "only partly adjusted for, which can make a predictor with no effect look certain. For "
        "inference, use missing='drop', or pool() the fits of several imputations."
    )


def _without_gaps(
    matrix: NamedMatrix,
    vectors: dict[str, Vector],
    missing: str,
    options: dict[str, Any],
    by_variable: dict[str, int],
) -> tuple[CheckedDesign, dict[str, Vector], NDArray[np.bool_]]:
    """Drop the rows that lack y or another such value, and drop or fill the gaps of X.

    Return the design and the vectors of the rows that are kept, and a mask of those.
    """
    count = matrix.values.shape[0]
    code = options.get("missing_code", np.nan)
    if "weights" in options:
        weights = matrix.rows.matched(options["weights"], "weights")
        vectors = vectors | {"weights": read_vector(weights, count, "weights")}
    lacking = Counter({name: int(np.isnan(vector).sum()) for name, vector in vectors.items()})
    dropped = np.asarray(np.isnan([*vectors.values()]).any(axis=0))
    if missing == "drop":
        refuse_not_finite(matrix.values, matrix.names, None)
        incomplete, gaps = find_gaps(matrix.values, code)
        dropped |= incomplete
        lacking = Counter(by_variable or gaps.by_source(matrix.names)) + lacking
    else:
        options = options | {"missing_code": code}
    if dropped.any():
        worst = ", ".join(f"{name!r} lacks {times:,}" for name, times in (+lacking).most_common(3))
        if dropped.all():
            remedy = " missing='mean' fills the gaps of X instead." * (missing == "drop")
            raise InputError(f"No row is complete: {worst}.{remedy}")
        warn(f"Dropped {dropped.sum()} of {count} rows for missing values: {worst}.")
        vectors = {name: vector[~dropped] for name, vector in vectors.items()}
        matrix = matrix.take(np.flatnonzero(~dropped), options.get("intercept", True))
    options = options | {"weights": vectors.pop("weights", None)}
    return CheckedDesign(matrix, **options), vectors, ~dropped
