"""Fill the gaps of a formula's variables, before any term is made from them."""

from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError
from ..compiler import Vector
from ..storage.layouts import stored
from .expressions import Expression


@stored("columns factors")
class VariableMeans(NamedTuple):
    """What stands in for each gap, in the fitted rows and in new ones."""

    columns: dict[str, float]  # of the table's numbers, which are transformed after filling
    factors: dict[str, Vector]  # each level's share, or the means of what is made from no number

    @classmethod
    def learn(cls, codings: dict[str, Any], table: Any, weights: Vector) -> "VariableMeans":
        """Average over the rows that have a value."""
        used = (name for each in codings.values() for name in Expression(each.text).columns)
        numbers = [name for name in dict.fromkeys(used) if table[name].dtype.kind in "iuf"]
        columns = {name: _mean(_floats(table[name]), weights, name) for name in numbers}
        means = cls({name: float(mean) for name, mean in columns.items()}, {})
        filled = means.of(table)
        for label, coding in codings.items():
            if coding.levels:
                codes = coding.values(table)
                counts = np.bincount(codes + 1, weights, len(coding.levels) + 1)[1:]
                means.factors[label] = counts / _some(counts.sum(), label)
            else:
                means.factors[label] = _mean(coding.values(filled), weights, label)
        return means

    def of(self, table: Any) -> Any:
        """Return a table whose numbers have no gaps."""
        lacking = [name for name in self.columns if name in table and table[name].isna().any()]
        filled = table.copy(deep=False)
        for name in lacking:
            gaps = table[name].isna()
            if gaps.all() or table[name].dtype.kind in "iuf":
                filled[name] = np.where(gaps, self.columns[name], _floats(table[name]))
            else:  # numbers that are kept as objects; any text among them is refused later
                filled[name] = table[name].astype(object).mask(gaps, self.columns[name])
                filled[name] = filled[name].infer_objects()
        return filled

    def values(self, codings: dict[str, Any], table: Any) -> dict[str, Any]:
        """Return each factor's values. A level's gaps stay −1, for its share of each to fill."""
        filled, found = self.of(table), {}
        for label, coding in codings.items():
            own = coding.values(table if coding.levels else filled)
            found[label] = (
                own if coding.levels else np.where(np.isnan(own), self.factors[label], own)
            )
        return found


def _floats(column: Any) -> Vector:
    return np.asarray(column.to_numpy(float, na_value=np.nan))


def _some(weight: float, name: str) -> float:
    if not weight:
        raise InputError(f"{name!r} has no value in the rows that are used, and so no mean.")
    return weight


def _mean(values: Any, weights: Vector, name: str) -> Vector:
    seen = ~np.isnan(values).reshape(len(values), -1).any(axis=1) & (weights > 0)
    total = _some(weights[seen].sum(), name)
    origin = values[seen][0]  # so that rounding cannot make a constant vary
    return np.asarray(origin + weights[seen] @ (values[seen] - origin) / total)
