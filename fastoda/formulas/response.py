"""Compute a formula's response, or another single column."""

from typing import Any

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..inputs.categories import levels_of
from ..inputs.labels import DECLARED
from .coding import evaluate
from .expressions import Categorical
from .learning import learn_contrasts
from .spelling import Factor


def response_of(response: Factor, table: Any) -> Any:
    """Return y, as an ordered categorical if the formula says `ordered(y)`."""
    import pandas as pd

    y = column_of(response.text, response.label, table)
    if response.call != "ordered" or getattr(y.dtype, "ordered", False):
        return y
    levels = levels_of(y)
    # The alphabet would put "high" before "low".
    if any(isinstance(level, str) for level in levels) and (
        y.dtype != "category" or levels == sorted(levels, key=str)
    ):
        raise InputError(
            f"{response.label!r} does not say how {listing(levels)} are ordered. Write "
            "ordered(y, levels=[lowest, ..., highest])."
        )
    return y.astype(object).astype(pd.CategoricalDtype(levels, ordered=True))


def column_of(text: str, label: str, table: Any, *, native: bool = False) -> Any:
    """Return a Series with the table's index. Any levels that are given order its categories."""
    import pandas as pd

    values, whole = evaluate(text, table, {}, native=native)
    factor = values if isinstance(values, Categorical) else Categorical(values)
    if np.ndim(factor.values) != 1:
        raise InputError(f"{label!r} must be one column.")
    column = pd.Series(factor.values, name=label).set_axis(np.flatnonzero(whole))
    if column.isna().any():
        raise InputError(f"{label!r} cannot be computed in row {column.index[column.isna()][0]}.")
    levels = None if native else _given_order(label, factor)
    if levels:
        ordered = factor.contrasts is None  # which name only a baseline
        column = column.astype(object).astype(pd.CategoricalDtype(levels, ordered))
    column = column.reindex(range(len(table))).set_axis(table.index)
    if levels:
        column.attrs[DECLARED] = levels
    return column


def _given_order(label: str, factor: Categorical) -> list[Any] | None:
    """List the levels with the baseline first, if the formula says which that is."""
    if factor.levels is None and factor.contrasts is None:
        return None
    levels = levels_of(factor.values)
    if factor.levels is not None:
        if unlisted := [level for level in levels if level not in factor.levels]:
            raise InputError(f"{label!r} has the value {listing(unlisted)}, which its levels lack.")
        levels.sort(key=factor.levels.index)
    if factor.contrasts is not None and len(levels) > 1:
        baseline = np.flatnonzero(~learn_contrasts(label, levels, factor.contrasts)[1].any(axis=1))
        if baseline.size:
            levels.insert(0, levels.pop(baseline[0]))
        else:
            warn(
                f"The contrasts of the response {label!r} have no baseline, and are not used. "
                "Write C(y, levels=[other, event]) to choose the event."
            )
            return None if factor.levels is None else levels
    return levels
