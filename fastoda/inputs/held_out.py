"""Split any X into its first rows and the rest, and code both alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..problem.names import Names
from ..sources.sparse import is_sparse
from .categories import code_as_fitted
from .containers.foreign import is_dataset, is_pandas
from .containers.labelled import as_table
from .design import CheckedDesign, Design, prepared_matrix, read_as_given
from .tables import NamedMatrix, array_or_table


def split_rows(X: Any, count: int) -> tuple[Any, Any]:
    """Return `count` rows to fit and the others to predict, in the container that X has."""
    if design := prepared_matrix(X):
        return _split_design(design, count)
    if isinstance(X, Mapping) or is_dataset(X):
        X = as_table(X)
    if is_sparse(X) and X.format not in ("csc", "csr"):
        X = X.tocsc()
    rows = X.iloc if is_pandas(X, "DataFrame", "Series") else X
    return rows[:count], rows[count:]


def coded_as(X: Any, names: Names | None) -> Any:
    """Code some rows as all the rows were, though they may lack a level. Gaps stay as NaN."""
    if names is None or not (names.factors or names.formula) or prepared_matrix(X):
        return read_as_given(X).values
    table = array_or_table(X)
    return names.formula.matrix(table) if names.formula else code_as_fitted(table, names)


def require_levels(matrix: NamedMatrix, count: int) -> None:
    """Raise InputError unless the first rows have every level, as a fit needs to predict it."""
    names = matrix.names
    for name, factor in names.factors.items():
        own = np.asarray(matrix.values[:count, names.positions(name, "X")], float)
        seen = {*own @ np.arange(factor.first, len(factor.levels))}
        if unseen := [level for code, level in enumerate(factor.levels) if code not in seen]:
            raise InputError(
                f"Level {unseen[0]!r} of {name!r} is only in the test rows. Shuffle the rows or "
                "merge rare levels; or code X first, with pandas.get_dummies(X, drop_first=True)."
            )


def _split_design(design: CheckedDesign, count: int) -> tuple[Design, Any]:
    """Return a design of the first rows, with the same options, and the rest as they came."""
    given = design.as_given()
    options = design.options()
    if "weights" in options:
        options["weights"] = options["weights"][:count]
    if not design.gaps:
        del options["missing_code"]
    if design.origin is not None:
        return Design(design.origin[:count], **options), design.origin[count:]
    first = Design(NamedMatrix(given.values[:count], given.names), **options)
    if design.table is not None:
        first._prepared.table = design.table.iloc[:count]
        return first, design.table.iloc[count:]
    rest = given.values[count:]
    named = given.names.given and isinstance(rest, np.ndarray)
    return first, _as_table(rest, given.names) if named else rest


def _as_table(values: Any, names: Names) -> Any:
    """Name the columns, and turn indicators back into categories."""
    import pandas as pd

    table = pd.DataFrame(values, columns=names.given)
    for name, factor in names.factors.items():
        own = factor.names(name)
        codes = table[own].to_numpy(float) @ np.arange(factor.first, len(factor.levels))
        table[name] = pd.Categorical.from_codes(
            np.nan_to_num(codes, nan=-1).astype(int), factor.levels
        )
    return table[names.sources] if names.factors else table
