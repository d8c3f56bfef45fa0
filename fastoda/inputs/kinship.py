"""Read the kinship matrix of a background, and that of new rows with the fitted ones."""

from typing import Any

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Matrix
from .containers.foreign import is_pandas
from .containers.labelled import as_table, is_numbered, label_places
from .containers.numbers import numeric_array
from .prepare import Data
from .rows import RowLabels

ASYMMETRY = 2e-3  # of a correlation, which text with three decimals may have


def _in_order(matrix: Any, rows: RowLabels) -> Any:
    """Take the rows and columns of a labelled matrix in the order of these rows."""
    if rows.index is None or not is_pandas(matrix, "DataFrame"):
        return matrix
    index, columns = matrix.axes
    if set(map(str, index)) == set(map(str, columns)):  # as a CSV file makes its header text
        columns = index[index.map(str).get_indexer_for(columns.map(str))]
    down, across = (rows.places_in(axis, "background") for axis in (index, columns))
    for places in (down, across):
        if places is not None and (places < 0).any():
            absent = listing(rows.index[places < 0])
            raise InputError(f"background has no row and column for {absent}.")
    rows_taken = slice(None) if down is None else down
    return matrix.iloc[rows_taken, rows_taken if across is None else across]


def read_background(background: Any, data: Data, y: Any) -> bool | Matrix:
    """Return a flag, or the kinship of the rows in use, matched with the labels of X or else y."""
    if background is None or isinstance(background, bool | np.bool_):
        return bool(background)
    if np.ndim(background) != 2:
        raise InputError(
            f"background must be True, False or an n × n kinship matrix, not {background!r:.60}."
        )
    table = background if is_pandas(background, "DataFrame") else as_table(background)
    rows = RowLabels.of(y) if data.given_rows.index is None else data.given_rows
    table = table.toarray() if hasattr(table, "toarray") else _in_order(table, rows)
    kept = data.kept
    matrix = numeric_array(table, "background").astype(np.float64)
    if matrix.shape == (len(kept),) * 2:
        matrix = matrix[np.ix_(kept, kept)]
    if matrix.shape != (kept.sum(),) * 2:
        raise InputError(
            f"background must have a row and a column for each of the {len(kept):,} rows of X, but "
            f"its shape is {matrix.shape}."
        )
    if not np.isfinite(matrix).all():
        row = np.argwhere(~np.isfinite(matrix))[0, 0]
        raise InputError(f"background is missing (NaN) or infinite in row {row}. Fill it in.")
    if np.abs(matrix - matrix.T).max() > ASYMMETRY * np.abs(matrix).max():
        raise InputError("background is not symmetric, as a kinship matrix must be.")
    return np.asarray((matrix + matrix.T) / 2)


def read_new_kinship(kinship: Any, new: RowLabels, fitted: list[str] | None) -> Matrix:
    """Read the kinship of new rows with the fitted ones, in their orders if it is labelled."""
    if is_pandas(kinship, "DataFrame"):
        down = _kinship_places(kinship.index, new.texts())
        across = _kinship_places(kinship.columns, fitted)
        kinship = kinship.iloc[down, across]
    return np.atleast_2d(numeric_array(kinship, "kinship"))


def _kinship_places(axis: Any, wanted: list[str] | None) -> Any:
    """Find the wanted labels on one axis, or return a slice that matches them by position."""
    own = axis.map(str)
    places = label_places(own, wanted) if wanted else None
    if places is not None and (places >= 0).all():
        return places
    if is_numbered(own, as_text=True):
        return slice(None)
    if not wanted:
        warn("kinship is matched by position, as the new or the fitted rows have no labels.")
    elif wanted != [*own] and not is_numbered(wanted, as_text=True):
        raise InputError(
            f"kinship needs one entry for each of {listing(wanted, 3)}, but is labelled "
            f"{listing(own, 3)}. Pass kinship.to_numpy() to match by position."
        )
    return slice(None)
