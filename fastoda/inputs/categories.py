"""Turn a table's categorical columns into named indicator columns."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arguments import listing
from ..problem.names import Factor, Names, refuse_absent, refuse_repeats
from ..runtime.memory import require_memory
from .checks.column_kinds import holds_categories, warn_of_doubtful_levels
from .checks.spellings import level_numbers
from .containers.numbers import doubtful_columns, numeric_array


def levels_of(values: Any) -> list[Any]:
    """List the levels that some row has, in a categorical's own order or else sorted."""
    import pandas as pd

    column = pd.Series(values).astype("category")
    return list(column.cat.remove_unused_categories().cat.categories.tolist())


def code_table(table: Any, intercept: bool, *, warned: bool = False) -> tuple[NDArray[Any], Names]:
    """Code a DataFrame for fitting. Each factor's first level is its baseline.

    Without an intercept the first factor keeps all its levels, so that no row lacks a mean.
    """
    columns = [str(name) for name in table.columns]
    factors: dict[str, Factor] = {}
    refuse_repeats(columns)
    for position in doubtful_columns(table):
        column = table.iloc[:, position]
        if holds_categories(column, subject := f"Column {columns[position]!r} of X"):
            if not warned:
                warn_of_doubtful_levels(column, subject)
            # With no level at all, its one indicator is missing throughout and is reported so.
            levels = levels_of(column)
            baseline = len(levels) > 1 and (intercept or bool(factors))
            factors[columns[position]] = Factor(levels or [None], int(baseline))
    names = [
        name
        for column in columns
        for name in (factors[column].names(column) if column in factors else [column])
    ]
    return _assemble(table, columns, factors), Names(len(names), names, factors)


def code_as_fitted(table: Any, fitted: Names) -> NDArray[Any]:
    """Code the columns of a DataFrame that a fit used, with the fit's levels."""
    own = [str(name) for name in table.columns]
    wanted = fitted.sources
    if own != wanted:
        place = {name: position for position, name in enumerate(own)}
        needed = set(wanted)
        refuse_absent(wanted, place)
        refuse_repeats([name for name in own if name in needed])
        table = table.iloc[:, [place[name] for name in wanted]]
    return _assemble(table, wanted, fitted.factors)


def _assemble(table: Any, columns: list[str], factors: dict[str, Factor]) -> NDArray[Any]:
    if not factors:
        return numeric_array(table, "X")
    widths = [len(factors[name].names(name)) if name in factors else 1 for name in columns]
    starts = np.cumsum([0, *widths])
    plain = np.array([name not in factors for name in columns])
    numbers = numeric_array(table.iloc[:, plain], "X")
    codes = {
        position: level_numbers(
            table.iloc[:, position], columns[position], factors[columns[position]].levels
        )
        for position in np.flatnonzero(~plain)
    }
    gaps = any((each < 0).any() for each in codes.values())
    dtype = np.result_type(numbers.dtype, np.float32) if gaps else numbers.dtype
    require_memory(
        len(table) * starts[-1] * dtype.itemsize,
        f"X, with the indicators of {listing(factors)},",
        "Merge or drop rare levels.",
    )
    matrix = np.empty((len(table), starts[-1]), dtype, order="F")
    matrix[:, starts[:-1][plain]] = numbers
    for position, each in codes.items():
        levels, first = factors[columns[position]]
        indicators = matrix[:, starts[position] : starts[position + 1]]
        indicators[:] = each[:, None] == np.arange(first, len(levels))
        if gaps:
            indicators[each < 0] = np.nan
    return matrix
