"""From a regression's X and y, in any form, to a design and a response."""

from collections import Counter
from typing import Any

import numpy as np

from ..base.arguments import flag, one_of
from ..base.errors import InputError, warn
from ..compiler import Vector
from .design import prepared_matrix
from .design_matrix import MISSING_REMEDY, DesignMatrix
from .labelled import rows_along
from .row_values import read_row_values
from .tables import (
    NamedMatrix,
    gaps_by_column,
    incomplete_rows,
    misalignment,
    read_matrix,
    read_vector,
    refuse_misaligned,
    refuse_missing,
    take_rows,
)


def check_alignment(X: Any, y: Any) -> None:
    """Compare the row labels of X and y."""
    if (design := prepared_matrix(X)) is None:
        refuse_misaligned(X, y, "y")
    # One design serves many responses, such as permutations, so this may well be meant.
    elif complaint := misalignment(design.row_labels, y, "y"):
        warn(f"The rows of a Design are matched by position. {complaint}")


def prepare(X: Any, y: Any, missing: str, **options: Any) -> tuple[DesignMatrix, Vector]:
    """Return the design and the response. `options` are Design's, or None if not given."""
    return prepare_rows(X, y, {}, missing, **options)[:2]


def prepare_rows(
    X: Any, y: Any, by_row: dict[str, Any], missing: str, **options: Any
) -> tuple[DesignMatrix, Vector, dict[str, Vector]]:
    """Do as `prepare` does, and read those other arguments `by_row` that are not None."""
    by_row = {name: values for name, values in by_row.items() if values is not None}
    options = {name: value for name, value in options.items() if value is not None}
    dropping = one_of(missing, "missing", ("raise", "drop")) == "drop"
    X = rows_along(X, y)
    check_alignment(X, y)
    if (design := prepared_matrix(X)) is not None:
        for name, value in options.items():
            if name == "weights" or flag(value, name) != getattr(design, name):
                raise InputError(
                    f"{name} is part of a Design. Pass it as Design(X, {name}=...) instead."
                )
        remedy = "A Design's rows are fixed: pass X itself with missing='drop'."
    else:
        remedy = MISSING_REMEDY
        for name, values in by_row.items():
            refuse_misaligned(X, values, name)
        if dropping:
            return _drop_incomplete(X, y, by_row, options)
        design = DesignMatrix(X, **options)
    response, vectors = _read_rows(y, by_row, design.shape[0])
    for name, vector in ({"y": response} | vectors).items():
        refuse_missing(vector, name, remedy)
    return design, response, vectors


def _read_rows(y: Any, by_row: dict[str, Any], rows: int) -> tuple[Vector, dict[str, Vector]]:
    response = read_vector(y, rows, "y")
    return response, {name: read_row_values(values, rows, name) for name, values in by_row.items()}


def _drop_incomplete(
    X: Any, y: Any, by_row: dict[str, Any], options: dict[str, Any]
) -> tuple[DesignMatrix, Vector, dict[str, Vector]]:
    intercept = flag(options.get("intercept", True), "intercept")
    stored, names = read_matrix(X, intercept=intercept)
    rows = stored.shape[0]
    response, vectors = _read_rows(y, by_row, rows)
    lacking = {name: np.isnan(vector) for name, vector in ({"y": response} | vectors).items()}
    incomplete = incomplete_rows(stored, names, None) | np.any([*lacking.values()], axis=0)
    if "weights" in options:
        refuse_misaligned(X, options["weights"], "weights")
        weights = read_vector(options["weights"], rows, "weights")
        incomplete |= np.isnan(weights)
        options = {**options, "weights": weights[~incomplete]}
    if incomplete.any():
        gaps = gaps_by_column(stored, names) + Counter(
            {name: int(mask.sum()) for name, mask in lacking.items()}
        )
        worst = ", ".join(f"{name!r} lacks {count:,}" for name, count in gaps.most_common(3))
        if incomplete.all():
            raise InputError(f"No row is complete: {worst or 'weights lacks them all'}.")
        warn(
            f"Dropped {incomplete.sum()} of {rows} rows for missing values{worst and ': '}{worst}."
        )
        kept = np.flatnonzero(~incomplete)
        if names.factors:
            stored, names = take_rows(X, kept, intercept=intercept)
        else:
            stored = stored[kept]
    vectors = {name: vector[~incomplete] for name, vector in vectors.items()}
    return DesignMatrix(NamedMatrix(stored, names), **options), response[~incomplete], vectors
