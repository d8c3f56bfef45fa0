"""Turn a column's text into numbers, and tell how far they were rounded."""

import re
from typing import Any, NamedTuple

import numpy as np

from .roles import Roles

_GAPS = {"", ".", "-", "?", "na", "n/a", "nan", "null", "none", "<na>", "#na", "#n/a", "missing"}
_GAPS |= {"#num!", "#div/0!", "#value!", "–", "—"}
_COUNTS = ("position", "n", "n_cases", "n_controls")
_TINY = 1e-300  # near where floats lose digits
_MOST_DIGITS = 9


def to_numbers(column: Any, role: str, roles: Roles, decimal: str) -> Any:
    """Return floats, with NaN for a gap. Other text is refused."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(float)
    values = column.to_numpy(object, na_value=np.nan)
    if decimal == "." and column.dtype.kind != "b":
        try:
            return values.astype(float)
        except ValueError:
            pass
    numbers = np.empty(len(values))
    for at, value in enumerate(values):
        try:
            numbers[at] = float(_spelled(str(value), role, decimal))
        except ValueError:
            raise roles.refusal(role, f"has {str(value)[:50]!r}, which is not a number") from None
    return numbers


def _spelled(text: str, role: str, decimal: str) -> str:
    text = text.strip().replace("−", "-")
    if text.lower() in _GAPS:
        return "nan"
    if role == "p" and re.fullmatch(r"< ?[\d.,]+([eE]-\d+)?", text):
        return "0"  # like an underflow, a bound does not give the value
    group = "[. \xa0\u202f']" if decimal == "," else "[, \xa0\u202f']"
    if role in _COUNTS and re.fullmatch(rf"[1-9]\d{{0,2}}({group}\d{{3}})+", text):
        return re.sub(group, "", text)
    return text.replace(decimal, ".")


def minus_log10(p: Any, column: Any, decimal: str) -> Any:
    """Return −log10 p, from the column's text where p is too small for a float."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = -np.log10(p)
    texts = column.to_numpy(object)
    for at in np.flatnonzero((p >= 0) & (p < _TINY)):
        match = re.fullmatch(r"\+?(\d+\.?\d*)[eE](-\d+)", _spelled(texts[at], "p", decimal))
        if match and float(match[1]) > 0:
            logs[at] = -np.log10(float(match[1])) - float(match[2])
    return logs


class Rounding(NamedTuple):
    """The most digits that a column has. It may be cut to either count, and so keeps to both."""

    significant: int
    decimals: int

    @classmethod
    def of(cls, values: Any) -> "Rounding":
        """Judge from some of the values, with the largest and the smallest."""
        sizes = np.abs(values[np.isfinite(values)])
        if not (sizes := sizes[sizes > _TINY]).size:
            return cls(_MOST_DIGITS, 300)
        sizes = np.append(sizes[:: len(sizes) // 5000 + 1], [sizes.min(), sizes.max()])
        exponents = _exponents(sizes)
        digits = np.full(len(sizes), _MOST_DIGITS)
        for count in range(_MOST_DIGITS - 1, 0, -1):
            scaled = sizes / 10.0 ** (exponents - count + 1)
            digits[np.abs(scaled - np.rint(scaled)) < 1e-12 * scaled] = count
        # No program writes fewer than two, so a column that has fewer is of round numbers.
        return cls(max(2, digits.max()), max(2, int((digits - 1 - exponents).max())))

    def error(self, values: Any) -> Any:
        """Return the most by which each value can be out."""
        exponents = _exponents(np.maximum(np.abs(values), _TINY))
        return 0.5 * 10.0 ** np.maximum(exponents - self.significant + 1, -self.decimals)


def _exponents(sizes: Any) -> Any:
    return np.floor(np.log10(sizes) + 1e-12)
