"""Each way in which a file's columns give z, with the error that their rounding leaves."""

from typing import Any, NamedTuple

import numpy as np

from .numbers import Rounding

EXACT_LOGS = "minus_log10_p"  # the p-values' logarithms, which reach below the least float
_WIDTH_95 = 2 * 1.959964
_LN10 = float(np.log(10))


class Size(NamedTuple):
    """|z| for each row, or NaN, and the most by which rounding may have moved it."""

    value: Any
    error: Any

    def otherwise(self, other: "Size") -> "Size":
        """Fill the gaps from another source."""
        gaps = np.isnan(self.value)
        return Size(*(np.where(gaps, b, a) for a, b in zip(self, other, strict=True)))

    def gap(self, other: "Size") -> Any:
        """Return the difference that rounding does not explain, which is negative if it does."""
        return np.abs(self.value - other.value) - self.error - other.error


class Sources:
    """The statistics of some rows. A role that the file lacks gives NaN."""

    def __init__(
        self, values: dict[str, Any], rounding: dict[str, Rounding], rows: slice, ratio_se: bool
    ) -> None:
        self._values = {role: column[rows] for role, column in values.items()}
        self._rounding = rounding
        self._gaps = np.full(len(next(iter(self._values.values()))), np.nan)
        odds = self._read("odds_ratio")
        logs = Size(np.log(odds.value), odds.error / odds.value)
        self.beta = self._read("beta").otherwise(logs)
        se = self._read("se")
        if ratio_se:  # the delta method
            se = Size(se.value / odds.value, se.error / odds.value)
        self.se = se.otherwise(self._from_interval()) if "ci_lower" in values else se

    def __getitem__(self, role: str) -> Any:
        return self._values.get(role, self._gaps)

    def _read(self, role: str) -> Size:
        if role not in self._values:
            return Size(self._gaps, self._gaps)
        return Size(self[role], self._rounding[role].error(self[role]))

    def _from_interval(self) -> Size:
        lower, upper = self._read("ci_lower"), self._read("ci_upper")
        # The bounds are on the scale on which the estimate lies midway between them.
        off = np.abs((lower.value + upper.value) / 2 - self.beta.value)
        logged = np.abs(np.log(lower.value * upper.value) / 2 - self.beta.value) < off
        logged &= lower.value > 0
        width = np.where(logged, np.log(upper.value / lower.value), upper.value - lower.value)
        relative = lower.error / lower.value + upper.error / upper.value
        error = np.where(logged, relative, lower.error + upper.error)
        return Size(np.abs(width) / _WIDTH_95, error / _WIDTH_95)

    def underflows(self) -> Any:
        """Mark the rows whose p-value is given as 0."""
        return np.isinf(self[EXACT_LOGS]) | np.isinf(self["log10p"])

    def lacks_test(self) -> Any:
        """Mark the rows with no χ² or p-value, in a file whose other rows have one."""
        tests = [np.isnan(self[role]) for role in ("chisq", "p", "log10p") if role in self._values]
        return np.all(tests, axis=0) if tests else False

    def stated(self) -> Size:
        """From the file's own z or t."""
        z = self._read("z")
        return _finite(np.abs(z.value), z.error)

    def ratio(self) -> Size:
        """From the estimate over its standard error."""
        size = np.abs(self.beta.value) / np.where(np.isinf(self.se.value), np.nan, self.se.value)
        least = np.maximum(self.se.value - self.se.error, self.se.value / 2)
        return _finite(size, (self.beta.error + size * self.se.error) / least)

    def chisq(self) -> Size:
        """From a χ² with one degree of freedom."""
        square = self._read("chisq")
        size = np.sqrt(square.value)
        return _finite(size, np.sqrt(square.value + square.error) - size)

    def tail(self) -> Size:
        """From the two-sided p-value."""
        from scipy.special import ndtri_exp

        p = self._read("p")
        share = np.where(p.value > 1e-300, np.minimum(p.error / p.value, 0.5), 0.05)
        from_p = _finite(np.maximum(self[EXACT_LOGS], 0), -np.log1p(-share) / _LN10)
        logs = _finite(*self._read("log10p")).otherwise(from_p)
        size = np.abs(ndtri_exp(-logs.value * _LN10 - np.log(2)))
        mills = 2 / (size + np.sqrt(size**2 + 8 / np.pi))  # bounds the slope of z in log p
        return _finite(size, logs.error * _LN10 * mills)


def _finite(value: Any, error: Any) -> Size:
    return Size(np.where(np.isfinite(value), value, np.nan), error)
