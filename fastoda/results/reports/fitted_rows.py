"""Read a fit's own rows again, which it does not keep, and make sure that they are its own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...base.errors import InputError, warn, without_warnings
from ...compiler import Indices, Vector
from ...inputs.design import CheckedDesign, prepared_matrix
from ...inputs.labels import Labels
from ...inputs.new_rows import read_new_rows
from ...inputs.prepare import Data, read_data
from ...inputs.tables import NamedMatrix
from ...problem.fingerprint import Fingerprint, digest
from ...sources.sparse import is_sparse
from ..prediction import Predicting
from ..result import fingerprint_of
from ..row_blocks import PlacedRows, dense_block

_NAMES = "the names of the columns"


class FittedRows(NamedTuple):
    """The rows that were not dropped for gaps."""

    design: CheckedDesign
    values: Any  # its columns, in the form of new rows
    y: Vector
    by_row: dict[str, Vector]
    positions: Indices  # among the rows that were given
    used: Indices  # those of these rows that have any weight


def read_fitted_rows(
    fit: Predicting, X: Any, y: Any, by_row: dict[str, Any], labels: Labels | None, purpose: str
) -> FittedRows:
    """Read the arguments as the fit function did. Refuse any other data."""
    if "n" in fit._settings:
        raise InputError(
            f"{purpose} needs the rows that were fitted, and this fit is from summary statistics. "
            "log_score judges it on other rows."
        )
    with without_warnings():  # the fit gave them
        data = _read(fit, X, y, by_row, (lambda _: labels) if labels else None)
        differing = _difference(fit._fingerprint, data)
        if differing is not None and fit._names.formula and data.design.table is not None:
            # A saved fit may code its formula otherwise than a new design does.
            source = data.design.source
            design = CheckedDesign(
                _coded(fit, data.design.table)[0],
                weights=source.weights if source.weighted else None,
                intercept=data.design.intercept,
            )
            data = data._replace(design=design)
            differing = _difference(fit._fingerprint, data)
    if differing is not None:
        if not isinstance(differing, str):
            differing = f"column {fit._names.source(differing)!r} of X"
        raise InputError(
            f"These are not the data of this fit: there is a difference in {differing}. Give "
            f"{purpose} the X, y and any weights, offset, trials or clusters that were fitted, in "
            "the same order. log_score and log_likelihood take other rows."
        )
    if (earlier := fit._fingerprint.earlier) and earlier["digest"] != digest(data.y):
        warn(
            "y is not the fit's own bit for bit, and its file is too old to show whether that is "
            "only rounding. Make sure that it is the same y, in the same order."
        )
    fitted = _as_new_rows(data, fit._likelihood.row_arguments)
    if not (component := fit._component):
        return fitted
    return fitted._replace(values=PlacedRows(fitted.values, component.fitted_places(data.by_row)))


def _read(
    fit: Predicting,
    X: Any,
    y: Any,
    by_row: dict[str, Any],
    find_labels: Callable[[Any], Labels] | None,
) -> Data:
    given = dict(by_row)
    options = {"weights": given.pop("weights", None)}
    if prepared_matrix(X) is None:
        options["intercept"] = fit._settings["intercept"]
        if fit._names.formula:
            X, from_formula = _coded(fit, X)
            given |= {name: own for name, own in from_formula.items() if given.get(name) is None}
    data = read_data(X, y, given, fit._settings.get("missing", "raise"), find_labels, **options)
    # Counts are rounded, as the fit rounded them.
    return data if find_labels else data._replace(y=fit._read_response(data.y, counted=True))


def _coded(fit: Predicting, table: Any) -> tuple[NamedMatrix, dict[str, Vector]]:
    """Make the columns of the fit's formula, and any offset and trials."""
    if fit._settings.get("missing") == "drop":  # the gaps stay, so that the same rows are dropped
        new = read_new_rows(table, fit._names, None, fit._column_sd, remedy=None)
    else:
        new = fit._read_columns(table)
    values = dense_block(new.values, slice(None), np.arange(fit._names.count))
    return NamedMatrix(values, fit._names, new.rows), new.by_row


def _difference(fitted: Fingerprint, data: Data) -> str | int | None:
    given = fingerprint_of(data)
    # The columns' figures show whether they are the same, whatever they are called now.
    return fitted.difference(
        given._replace(digests=given.digests | {_NAMES: fitted.digests[_NAMES]})
    )


def _as_new_rows(data: Data, row_arguments: tuple[str, ...]) -> FittedRows:
    source, count = data.design.source, len(data.y)
    used = np.flatnonzero(source.weights > 0)
    defaults = {
        "offset": np.zeros(count),
        "trials": np.ones(count),
        "weights": np.where(source.weights > 0, source.weights, 1.0),
    }
    by_row = {name: (defaults | data.by_row)[name] for name in row_arguments}
    values = source.stored.tocsr() if is_sparse(source.stored) else source.stored
    return FittedRows(data.design, values, data.y, by_row, np.flatnonzero(data.kept), used)
