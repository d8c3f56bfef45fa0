"""Read the rows that a fit is to predict, with the columns that it was fitted to."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Vector
from ..problem.gaps import Filling
from ..problem.names import Formula, Names, refuse_absent
from ..sources.sparse import is_sparse
from ..storage.layouts import LAYOUTS
from ..storage.values import Codec
from .categories import code_as_fitted
from .checks.coded_gaps import check_new_rows
from .checks.spellings import folded
from .containers.foreign import is_dataset, is_pandas, is_polars, is_xarray
from .containers.labelled import as_row, as_table, columns_along, row_labels
from .containers.masks import with_gaps
from .containers.numbers import numeric_array
from .design import prepared_matrix
from .rows import RowLabels
from .tables import NamedMatrix, Readable, array_or_table, as_matrix, refuse_not_finite

GAP_REMEDY = "Fill it in or remove that row, or fit with missing='mean'."
_MOST_LISTED = 20


@dataclass(frozen=True)
class NewRows:
    """Rows to predict."""

    values: Any  # an array, a matrix in compressed rows, or a view that a source reads
    rows: RowLabels
    from_vector: bool = False  # which may be one row, whose labels are those of the columns
    by_row: dict[str, Vector] = field(default_factory=dict)  # a formula's offset and trials
    lacking: tuple[str, ...] = ()  # columns that the offset needs, without which it is NaN

    @property
    def count(self) -> int:
        """The number of rows."""
        return int(self.values.shape[0])

    def matched(self, values: Any, argument: str) -> Any:
        """Return y, weights or the like in the order of these rows, all of which it must have."""
        if self.lacking and values is self.by_row.get("offset"):
            raise InputError(
                f"X has no column {listing(self.lacking)}, which the formula's offset needs. Add "
                "it, or pass offset=; an offset of 0 is one unit of exposure."
            )
        if self.from_vector:
            return values
        # Only y must have the very labels of a pandas table.
        rows = replace(self.rows, strict=self.rows.strict and argument == "y")
        values = rows.matched(values, argument)
        if is_pandas(values, "DataFrame", "Series"):
            gaps = values.isna().to_numpy()
            gaps = gaps.any(axis=1) if gaps.ndim == 2 else gaps
            rows.refuse_absent(gaps, argument, "Leave that sample out of X.")
        return values


def dropping_remedy(fitted: Names) -> str:
    """Say what to do about gaps in new rows, to one who chose to drop those of the fit."""
    used = fitted.formula.variables if fitted.formula else fitted.given and fitted.sources
    subset = repr(used) if used and len(used) <= _MOST_LISTED else "..."
    how = f", as table.dropna(subset={subset}) does" * bool(used)
    return f"The fit leaves out incomplete rows, so leave them out of every table here too{how}."


def read_new_rows(
    X: Any,
    fitted: Names,
    filling: Filling | None,
    fitted_sd: Vector,
    remedy: str | None = GAP_REMEDY,
) -> NewRows:
    """Read rows in any form. Their columns are matched by name where both have names.

    Gaps are refused with the `remedy`, unless the fit has a `filling`. With neither they stay.
    Codes for them are judged by `fitted_sd`.
    """
    design = prepared_matrix(X)
    if design and design.table is not None and fitted.formula and fitted.formula.means:
        X = design.table  # whose gaps are filled before its terms are made
    elif design:
        X = design.as_given() if design.origin is None else design.origin
        if fitted.formula and fitted.formula.native and design.rereading:
            table = design.rereading.with_response(design.table)  # which that fit codes its own way
            X = NamedMatrix(fitted.formula.matrix(table), fitted)
        if design.gaps and design.has_gaps:  # it may have a code of its own
            means = filling.means if filling else np.full(fitted.count, np.nan)
            filling = Filling(design.gaps.code, means)
    if isinstance(X, Readable):
        new = NewRows(X._read_as_fitted(fitted), X._rows)
    elif isinstance(X, NamedMatrix):
        new = NewRows(_reordered(X, fitted), RowLabels(), by_row=design.by_row if design else {})
    else:
        new = _from_container(X, fitted)
    values = new.values
    if values.shape[1] != fitted.count:
        raise InputError(
            f"X has {values.shape[1]} columns, but the fit has {fitted.count} predictors."
        )
    values = filling.of(values) if filling else values
    refuse_not_finite(values, fitted, remedy)
    values = values.tocsr() if is_sparse(values) else values
    check_new_rows(values, fitted, fitted_sd)
    return replace(new, values=values)


def look_up(X: Any, fitted: Names, name: str) -> Any:
    """Return the "weights" or "time" that a fit's formula finds in these rows, or None."""
    if not fitted.formula or name not in fitted.formula.lookups:
        return None
    if design := prepared_matrix(X):
        table = design.rereading.with_response(design.table) if design.rereading else design.table
    else:
        table = as_table(columns_along(X, fitted.sources))
    if is_pandas(table, "Series"):
        table = table.to_frame().T.infer_objects()
    if not is_pandas(table, "DataFrame"):
        return None
    return fitted.formula.look_up(name, table.rename(columns=str))


def _from_container(X: Any, fitted: Names) -> NewRows:
    if is_polars(X, "DataFrame") and X.columns[:1] == ["column_0"] != fitted.sources[:1]:
        X = X.to_numpy()  # polars made these names up
    if fitted.given:
        X = columns_along(X, fitted.sources)
    rows = RowLabels(row_labels(X), strict=is_pandas(X, "DataFrame"))
    from_vector = getattr(X, "ndim", 2) != 2
    if fitted.formula and is_pandas(table := as_table(X), "DataFrame", "Series"):
        if table.ndim == 1:
            carried = map(fitted.formula.columns_for, fitted.formula.row_codings)
            others = [name for names in carried for name in names]
            one_row = len(fitted.formula.codings) > 1 or any(name in table for name in others)
            table = table.to_frame().T.infer_objects() if one_row else table.to_frame()
        table = table.rename(columns=str)
        new = NewRows(fitted.formula.matrix(table), rows, from_vector)
        return _with_formula_values(new, fitted.formula, table)
    X = _new_table(X, fitted)
    if is_pandas(X, "Series"):
        one_row = len(fitted.sources) > 1 or fitted.sources[0] in map(str, X.index)
        X = X.to_frame().T if one_row else X.to_frame(fitted.sources[0])
    elif not (is_pandas(X, "DataFrame") or is_sparse(X)):
        X = _unlabelled_rows(X, fitted)
    X = array_or_table(X)
    if is_pandas(X, "DataFrame"):
        X = numeric_array(X, "X") if fitted.given is None else code_as_fitted(X, fitted)
    return NewRows(as_matrix(X), rows, from_vector)


def _with_formula_values(new: NewRows, formula: Formula, table: Any) -> NewRows:
    """Add a formula's offset, and its trials if the table has their columns."""
    for name in formula.row_codings:
        absent = [each for each in formula.columns_for(name) if each not in table.columns]
        if not absent:
            new.by_row[name] = formula.row_values(name, table)
        elif name == "clusters":
            _warn_of_other_case(absent, table)
        elif name == "offset":  # which is an error only if no other is passed
            new.by_row[name] = np.full(new.count, np.nan)
            new = replace(new, lacking=(*absent,))
    return new


def _warn_of_other_case(absent: list[str], table: Any) -> None:
    if near := [own for own in table.columns if folded(own) in map(folded, absent)]:
        warn(
            f"X has the column {listing(near)}, but the formula's clusters are {listing(absent)}. "
            "Rename it, or its rows are taken to be of new clusters."
        )


def _new_table(X: Any, fitted: Names) -> Any:
    """Convert new rows to pandas if they have names that can be matched with the fit's."""
    if is_sparse(X):
        return X.toarray() if X.ndim == 1 else X
    labelled = not is_dataset(X) and is_xarray(X)
    if labelled and X.ndim == 1:
        table = as_row(X)
        if table is None or set(table.columns).isdisjoint(fitted.sources):
            return with_gaps(X)
        return table
    table = as_table(X)
    # Such data were made from an array as often as from a table, and so have any names.
    loosely_named = labelled or hasattr(type(X), "column_names")
    if loosely_named and fitted.given and is_pandas(table, "DataFrame"):
        own = [str(name) for name in table.columns]
        if len(own) == len(fitted.sources) and set(own).isdisjoint(fitted.sources):
            if own != [str(place) for place in range(len(own))]:
                warn(
                    f"X has the columns {listing(own)} and the fit has {listing(fitted.sources)}, "
                    "so they are matched by position. Rename them, or pass an array."
                )
            return table.set_axis(fitted.sources, axis=1)
    return table


def _unlabelled_rows(X: Any, fitted: Names) -> Any:
    """Read a vector as one row, and rows that hold categories as the table that was fitted."""
    try:
        array = numeric_array(X, "X")
    except InputError:
        array = np.asarray(with_gaps(X), dtype=object)
    width = len(fitted.sources) if fitted.factors else fitted.count
    if array.ndim == 1:
        array = array[None] if width > 1 and len(array) in (width, fitted.count) else array[:, None]
    # Numbers could be indicators or levels. They are levels if a level is a number.
    levels = (level for factor in fitted.factors.values() for level in factor.levels)
    coded = array.dtype != object and not any(isinstance(level, Real) for level in levels)
    if fitted.given and array.shape[1:] == (width,) and not coded:
        import pandas as pd

        return pd.DataFrame(array, columns=fitted.sources)
    return array


def _code_alike(one: Formula | None, other: Formula | None) -> bool:
    """Say whether two formulas make the same columns, wherever they find weights and times."""
    codec = Codec(LAYOUTS)
    first, second = ((codec.encode(each) or {}) | {"lookups": None} for each in (one, other))
    return bool(first == second)


def _reordered(prepared: NamedMatrix, fitted: Names) -> Any:
    """Take the fit's columns from those of a Design."""
    names = prepared.names
    if names.factors != fitted.factors or (
        names.formula is not fitted.formula and not _code_alike(names.formula, fitted.formula)
    ):
        raise InputError(
            "This Design has other categories or transformations than the fit. "
            "Pass its table instead."
        )
    own = set(names.given or ())
    wanted = fitted.given or []
    if names.given == wanted or own.isdisjoint(wanted):
        return prepared.values
    refuse_absent(wanted, own)
    return prepared.values[:, names.positions(wanted, "X")]
