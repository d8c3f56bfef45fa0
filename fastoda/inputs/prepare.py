"""From a regression's X and y, in any form, to a design and a response."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ..base.arguments import flag, listing, one_of
from ..base.errors import InputError, warn
from ..compiler import Indices, Vector
from ..genetics.genotypes import Genotypes
from ..genetics.samples import by_sample, warn_of_plink_codes
from ..problem.design_matrix import GAP_REMEDY, MISSING_REMEDY, DesignMatrix, samples_of
from ..problem.gaps import find_gaps
from .containers.foreign import is_pandas
from .containers.labelled import rows_along
from .design import prepared_matrix, unwrapped
from .row_values import read_row_values
from .tables import (
    NamedMatrix,
    incomplete_rows,
    misalignment,
    read_matrix,
    read_vector,
    refuse_misaligned,
    refuse_missing,
    take_rows,
)

_FIXED_REMEDY = "A Design's rows are fixed: pass X itself with missing='drop'."


class Prepared(NamedTuple):
    """The rows that a fit uses."""

    design: DesignMatrix
    y: Vector
    by_row: dict[str, Vector]
    kept: np.ndarray  # a mask over the rows that were given


def of_new_samples(X: Any, values: Any, argument: str) -> Any:
    """Match labelled values with new rows by ID, if those are genotypes, and allow no gap."""
    if (samples := samples_of(prepared_matrix(X) or X)) is None:
        return values
    matched = by_sample(samples, values, argument)
    if is_pandas(matched, "DataFrame", "Series"):
        gaps = matched.isna().to_numpy().reshape(len(samples), -1).any(axis=1)
        if gaps.any():
            raise InputError(
                f"{argument} is missing for sample {listing(samples['iid'][gaps])}. Leave that "
                "sample out of X."
            )
    if argument == "y":
        warn_of_plink_codes(matched)
    return matched


def aligned(X: Any, y: Any, argument: str = "y") -> Any:
    """Return y in the order of X if that is genotypes, and otherwise compare their row labels."""
    design = prepared_matrix(X)
    y = by_sample(samples_of(design or X), y, argument)
    if design is None:
        refuse_misaligned(X, y, argument)
    # One design serves many responses, such as permutations, so this may well be meant.
    elif complaint := misalignment(design.row_labels, y, argument):
        warn(f"The rows of a Design are matched by position. {complaint}")
    return y


def prepare(X: Any, y: Any, missing: str, **options: Any) -> tuple[DesignMatrix, Vector]:
    """Return the design and the response. `options` are Design's, or None if not given."""
    return prepare_rows(X, y, {}, missing, **options)[:2]


def prepare_rows(X: Any, y: Any, by_row: dict[str, Any], missing: str, **options: Any) -> Prepared:
    """Do as `prepare` does, and read those other arguments `by_row` that are not None."""
    one_of(missing, "missing", ("raise", "drop", "mean"))
    X = rows_along(X, y)
    given = {"y": y} | {name: values for name, values in by_row.items() if values is not None}
    given = {name: aligned(X, values, name) for name, values in given.items()}
    if samples_of(prepared_matrix(X) or X) is not None:
        warn_of_plink_codes(given["y"])
    options = {name: value for name, value in options.items() if value is not None}
    if (design := prepared_matrix(X)) is not None:
        _refuse_options(design, options)
        given = _read_rows(given, design.shape[0])
        if not _loses_rows(design, given, missing):
            return _all_rows(design, given, missing, _FIXED_REMEDY)
        fewer = _without_gaps(unwrapped(design), given, missing, _options_of(design))
        fewer.design.table = None if design.table is None else design.table[fewer.kept]
        return fewer
    if missing == "raise":
        design = DesignMatrix(X, **options)
        return _all_rows(design, _read_rows(given, design.shape[0]), missing, MISSING_REMEDY)
    return _without_gaps(X, given, missing, options)


def _loses_rows(design: DesignMatrix, vectors: dict[str, Vector], missing: str) -> bool:
    """Say whether a prepared design is to be made again from fewer rows."""
    lacking = any(np.isnan(vector).any() for vector in vectors.values())
    if missing == "drop" and design.gaps:  # one that allows no gaps has fixed rows
        return lacking or bool(design.gaps.counts.any())
    return missing == "mean" and lacking


def _all_rows(
    design: DesignMatrix, vectors: dict[str, Vector], missing: str, remedy: str
) -> Prepared:
    """Use a design as it is, and refuse the gaps that it cannot fill."""
    if missing == "raise":
        _refuse_gaps(design)
    for name, vector in vectors.items():
        _refuse_absent_samples(design, vector, name)
        refuse_missing(vector, name, remedy)
    _report_filling(design)
    return Prepared(design, vectors.pop("y"), vectors, np.ones(design.shape[0], bool))


def _refuse_options(design: DesignMatrix, options: dict[str, Any]) -> None:
    for name, value in options.items():
        if name == "weights" or flag(value, name) != getattr(design, name):
            if design.names.formula:
                raise InputError(
                    f"{name} is part of a design from a formula. from_formula takes weights=, and "
                    "'- 1' for no intercept; it always standardises."
                )
            raise InputError(
                f"{name} is part of a Design. Pass it as Design(X, {name}=...) instead."
            )


def _options_of(design: DesignMatrix) -> dict[str, Any]:
    return {
        "intercept": design.intercept,
        "standardize": design.standardize,
        "cache_bytes": design.gram.budget,
        "missing_code": design.filling().code,
    } | ({"weights": design.source.weights} if design.source.weighted else {})


def _read_rows(given: dict[str, Any], rows: int) -> dict[str, Vector]:
    return {
        name: (read_vector if name == "y" else read_row_values)(values, rows, name)
        for name, values in given.items()
    }


def _refuse_gaps(design: DesignMatrix) -> None:
    if design.gaps and design.gaps.counts.any():
        first = design.names.source(np.flatnonzero(design.gaps.counts)[0])
        raise InputError(
            f"X has {design.gaps.total(design.names):,} missing values, the first in column "
            f"{first!r}. {GAP_REMEDY}"
        )


def _refuse_absent_samples(design: DesignMatrix, vector: Vector, name: str) -> None:
    if (samples := samples_of(design)) is not None and (absent := np.isnan(vector)).any():
        raise InputError(
            f"{name} is missing for sample {listing(samples['iid'][absent])}. Pass missing='mean' "
            "to leave such samples out."
        )


def _report_filling(design: DesignMatrix) -> None:
    if design.gaps and (counts := design.gaps.counts).any():
        worst = int(counts.argmax())
        warn(
            f"Filled {design.gaps.total(design.names)} missing values of X with their columns' "
            f"means. {design.names.source(worst)!r} lacks most: {counts[worst]} of "
            f"{design.shape[0]}."
        )


def _without_gaps(X: Any, given: dict[str, Any], missing: str, options: dict[str, Any]) -> Prepared:
    """Drop the rows that lack y or another such value, and drop or fill the gaps of X."""
    intercept = flag(options.get("intercept", True), "intercept")
    matrix, code = read_matrix(X, intercept=intercept), options.get("missing_code", np.nan)
    vectors = _read_rows(given, rows := matrix.values.shape[0])
    if "weights" in options:
        vectors["weights"] = read_vector(aligned(X, options["weights"], "weights"), rows, "weights")
    lacking = Counter({name: int(np.isnan(vector).sum()) for name, vector in vectors.items()})
    dropped = np.asarray(np.isnan([*vectors.values()]).any(axis=0))
    if missing == "drop":
        incomplete_rows(*matrix, None)
        incomplete, gaps = find_gaps(matrix.values, code)
        dropped |= incomplete
        lacking = Counter(gaps.by_source(matrix.names)) + lacking
    if dropped.any():
        worst = ", ".join(f"{name!r} lacks {count:,}" for name, count in (+lacking).most_common(3))
        if dropped.all():
            remedy = " missing='mean' fills the gaps of X instead." * (missing == "drop")
            raise InputError(f"No row is complete: {worst}.{remedy}")
        warn(f"Dropped {dropped.sum()} of {rows} rows for missing values: {worst}.")
        vectors = {name: vector[~dropped] for name, vector in vectors.items()}
        X = _some_rows(X, matrix, np.flatnonzero(~dropped), intercept)
    elif not isinstance(X, Genotypes):
        X = matrix
    options = options | {"weights": vectors.pop("weights", None)}
    design = DesignMatrix(X, **({"missing_code": code} if missing == "mean" else {}) | options)
    _report_filling(design)
    return Prepared(design, vectors.pop("y"), vectors, ~dropped)


def _some_rows(X: Any, matrix: NamedMatrix, kept: Indices, intercept: bool) -> Any:
    if isinstance(X, Genotypes):
        return X[kept]
    if matrix.names.factors and not isinstance(X, NamedMatrix):
        return take_rows(X, kept, intercept=intercept)
    return NamedMatrix(matrix.values[kept], matrix.names)
