"""Tell the columns of a study's table apart, by their places and what they hold."""

from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import Indices, Vector
from .trials import NOT_CONVERGED, OWN_COLUMNS

if TYPE_CHECKING:
    import pandas as pd


def listed(names: Any) -> list[Any]:
    """List what was given as one column, several or none."""
    if names is None:
        return []
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return [*dict.fromkeys(names)] if several else [names]


def _numbers(column: "pd.Series") -> Vector | None:
    """Read a column of numbers or booleans, which gaps may have turned into objects."""
    if column.dtype == object:
        values = column.dropna()
        if not len(values) or not all(isinstance(each, Real | np.bool_) for each in values):
            return None
    elif column.dtype.kind not in "biuf":
        return None
    return np.asarray(column.to_numpy(float, na_value=np.nan))


class Columns:
    """A study's table. The settings stand before `replicate`, and what trials returned after it."""

    def __init__(self, table: Any) -> None:
        import pandas as pd

        if not isinstance(table, pd.DataFrame):
            raise InputError(
                f"table must be a DataFrame from run_study, not a {type(table).__name__}."
            )
        if not table.columns.is_unique:
            repeated = table.columns[table.columns.duplicated()]
            raise InputError(f"table has more than one column named {listing(repeated)}.")
        if not len(table):
            raise InputError("table has no rows.")
        indexed = [name for name in table.index.names if name is not None and name not in table]
        table = (table.reset_index(indexed) if indexed else table).reset_index(drop=True)
        # The row numbers that `to_csv` writes by default.
        self.table = table = table.drop(columns="Unnamed: 0", errors="ignore")
        names = [*table.columns]
        numbers = {name: _numbers(table[name]) for name in names if name not in OWN_COLUMNS}
        numeric = {name: values for name, values in numbers.items() if values is not None}
        before = names[: names.index("replicate")] if "replicate" in names else []
        # A table that was made by hand may have `replicate` last.
        by_hand = "trial_warning" not in names and numeric.keys() <= {*before}
        self.settings = [] if by_hand else [name for name in before if name not in OWN_COLUMNS]
        self.measures = {name: numeric[name] for name in numeric if name not in self.settings}
        self.failed = self._text("trial_error").notna().to_numpy()
        warnings = self._text("trial_warning").fillna("")
        self.unconverged = warnings.str.contains(NOT_CONVERGED, regex=False).to_numpy(bool)

    def _text(self, name: str) -> "pd.Series":
        return self.table.reindex(columns=[name])[name].astype("string").replace("", None)

    def require(self, names: list[Any], argument: str) -> None:
        """Raise InputError unless these are columns."""
        if absent := [name for name in names if name not in self.table]:
            raise InputError(
                f"{argument} has {listing(absent)}, which is not a column of the table. It has "
                f"{listing(self.table.columns, 20)}."
            )

    def levels(self, name: Any) -> tuple[Indices, "pd.Index"]:
        """Code a column's values as 0, 1, …, in order if they have one, with a gap as −1."""
        import pandas as pd

        column = self.table[name]
        if column.dtype == object:
            column = column.map(lambda each: each if _is_hashable(each) else str(each))
        try:
            return pd.factorize(column, sort=True)
        except TypeError:
            return pd.factorize(column)

    def codes(self, names: list[Any]) -> "pd.DataFrame":
        """Return `levels`' numbers for several columns."""
        import pandas as pd

        return pd.DataFrame({name: self.levels(name)[0] for name in names}, self.table.index)

    def kinds(self, names: list[Any]) -> Indices:
        """Give rows that agree in these columns one number."""
        if not names:
            return np.zeros(len(self.table), np.int64)
        return np.asarray(self.codes(names).groupby(names).ngroup())

    def equal(self, name: Any, value: Any) -> Any:
        """Say which rows have this value in a column."""
        import pandas as pd

        codes, levels = self.levels(name)
        value = value if _is_hashable(value) else str(value)
        if pd.isna(value) is True:
            return (codes < 0) & ~self.failed
        return np.isin(codes, [code for code, each in enumerate(levels) if each == value])


def _is_hashable(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True
