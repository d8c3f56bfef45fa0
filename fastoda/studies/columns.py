"""Tell the columns of a study's table apart, by their places and what they hold."""

import re
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Indices, Vector
from .trials import NOT_CONVERGED, OWN_COLUMNS

if TYPE_CHECKING:
    import pandas as pd

ATTRIBUTE = "fastoda"  # of a table's `attrs`
_ROW_NUMBERS = re.compile(r"index|level_\d+|Unnamed: [\d.]+")  # from reset_index or a CSV file


def _numbers(column: "pd.Series") -> Vector | None:
    """Read a column of numbers or booleans, which gaps may have turned into objects."""
    if column.dtype == object:
        values = column.dropna()
        if not len(values) or not all(isinstance(each, Real | np.bool_) for each in values):
            return None
    elif column.dtype.kind not in "biuf":
        return None
    return np.asarray(column.to_numpy(float, na_value=np.nan))


def _is_row_numbers(table: "pd.DataFrame", name: Any) -> bool:
    leads = "replicate" in table and [*table].index(name) < [*table].index("replicate")
    return bool(leads and _ROW_NUMBERS.fullmatch(str(name)) and table[name].is_unique)


class Columns:
    """A study's table. If its `attrs` do not name the settings, they stand before `replicate`."""

    def __init__(self, table: Any) -> None:
        import pandas as pd

        table = table.to_pandas() if hasattr(table, "to_pandas") else table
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
        self.table, self._made = table, table.attrs.get(ATTRIBUTE)
        known = self._made["settings"] if self._made else []
        names = [name for name in table if name in known or not _is_row_numbers(table, name)]
        numbers = {name: _numbers(table[name]) for name in names if name not in OWN_COLUMNS}
        numeric = {name: values for name, values in numbers.items() if values is not None}
        before = names[: names.index("replicate")] if "replicate" in names else []
        if self._made and {*known} <= {*names}:
            self.settings = known
        elif "trial_warning" not in names and numeric.keys() <= {*before}:
            self.settings = []  # a table that was made by hand may have `replicate` last
        else:
            self.settings = [name for name in before if name not in OWN_COLUMNS]
        self.measures = {name: numeric[name] for name in numeric if name not in self.settings}
        self.failed = self._text("trial_error").notna().to_numpy()
        warnings = self._text("trial_warning").fillna("")
        self.unconverged = warnings.str.contains(NOT_CONVERGED, regex=False).to_numpy(bool)

    def lost(self, name: str) -> bool:
        """Say whether one of the study's own columns has been dropped."""
        return bool(self._made) and name not in self.table

    def warn_of_edits(self, labels: list[Any]) -> None:
        """Look for signs that filtering or joining tables has hidden or merged trials."""
        if "trial_error" not in self.table or "replicate" not in self.table:
            return
        replicates = _numbers(self.table["replicate"])
        settings, trials = self.kinds(self.settings), self.kinds([*self.settings, "replicate"])
        if replicates is not None and not self.failed.any():
            last = np.full(settings.max() + 1, self._made["last_failure"] if self._made else -1.0)
            if not self._made:
                np.maximum.at(last, settings, replicates)
            if len(np.unique(trials[replicates <= last[settings]])) < np.sum(last + 1):
                warn(
                    "Some replicates are not in the table, so failures may be too few. A failed "
                    "trial has no method or other label: filter the summary, and not the table."
                )
        texts = [name for name in self.table if self.table[name].dtype.kind not in "biuf"]
        texts = [name for name in texts if self.table[name].map(type).eq(str).any()]
        alike = self.kinds([*dict.fromkeys([*self.settings, "replicate", *labels, *texts])])
        stretches = np.cumsum(np.append(0, np.diff(trials) != 0))
        if len(np.unique(alike * (stretches[-1] + 1) + stretches)) > alike.max() + 1:
            warn(
                "Rows in different parts of the table have the same setting, replicate and labels, "
                "and so count as one replicate. If they are from several studies, number their "
                "replicates apart, or add what tells them apart to by."
            )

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
