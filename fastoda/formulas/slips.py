"""Notice arithmetic that was written among a formula's terms, where its signs mean other things."""

from collections.abc import Container, Iterable
from typing import Any

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..inputs.containers.foreign import is_pandas
from .coding import evaluate
from .expressions import Categorical
from .row_terms import ROW_TERMS
from .spelling import Factor, read_factor


class Slips:
    """Is told by the expansion of each operator that may not do what was meant."""

    def __init__(self, factors: dict[str, Factor], table: Any, left_out: Container[str]) -> None:
        self._factors = factors  # by label. Powers are added to them
        self._table = table
        self._left_out = left_out  # the columns that '.' does not stand for
        self._dimensions: dict[str, int] = {}
        self._said: set[str] = set()

    def _dimension(self, label: str) -> int:
        """Return 1 for a column of numbers, 2 for several, and 0 for anything else."""
        factor = self._factors.get(label)
        if factor is None or factor.call:
            return 0
        if label not in self._dimensions:
            values = evaluate(factor.text, self._table, {})[0]
            values = getattr(values, "__wrapped__", values)
            if is_pandas(values, "Series"):
                held = values.dtype.name != "category" and values.head(1).tolist()
                number = bool(held) and not isinstance(held[0], str | bool | np.bool_)
                self._dimensions[label] = int(number)
            elif isinstance(values, Categorical):
                self._dimensions[label] = 0
            else:
                self._dimensions[label] = 2 if isinstance(values, dict) else np.ndim(values)
        return self._dimensions[label]

    def _warn(self, kind: str, message: str) -> None:
        if kind not in self._said:  # a long formula may have thousands of a kind
            self._said.add(kind)
            warn(message)

    def power(self, label: str, exponent: int) -> str:
        """Return the label of one factor's power, which is the factor unless that is a number."""
        if label in self._factors and self._factors[label].call == "offset":
            raise InputError("Write the power of an offset inside it, as in offset(t**2).")
        if self._dimension(label) != 1:
            self.idle_power([label])
            return label
        factor = self._factors[label]
        plain = factor.column is not None and label.isidentifier()
        base = label if plain and label not in ("True", "False", "None") else factor.text
        raised = read_factor(f"I(({base}) ** {exponent})", self._table.columns)
        self._factors.setdefault(raised.label, raised)
        self._warn(
            "power",
            f"The formula's power of {label!r} is read as arithmetic, although R would drop it. "
            f"Write {raised.label} to confirm that.",
        )
        return raised.label

    def idle_power(self, term: Iterable[str]) -> None:
        """Warn that a power has left one term as it was."""
        if any(map(self._dimension, term)):
            self._warn(
                "idle",
                f"The formula's power of {':'.join(term)!r} changes nothing, as ** crosses terms "
                "and there is only one. Put arithmetic in I(), as in I((x - 1)**2).",
            )

    def repeated(self, labels: Iterable[str]) -> None:
        """Warn of numbers that a product has twice."""
        if numbers := [*filter(self._dimension, labels)]:
            self._warn(
                "repeated",
                f"The formula crosses {numbers[0]!r} with itself, which gives just {numbers[0]!r}. "
                f"For its square, write I({numbers[0]}**2).",
            )

    def nested(self, outer: str, inner: str) -> None:
        """Warn of `/` between two numbers."""
        if self._dimension(outer) == 1 == self._dimension(inner):
            self._warn(
                "nested",
                f"The formula's {outer} / {inner} is not a ratio, but {outer} + {outer}:{inner}. "
                f"Write that to confirm it, or I({outer} / {inner}) to divide.",
            )

    def subtracted(self, terms: Iterable[tuple[str, ...]], present: Container[Any]) -> None:
        """Warn of terms that are to be removed, but are not there."""
        terms = [term for term in terms if term != ("1",)]
        for factor in (self._factors.get(label) for term in terms for label in term):
            if factor and factor.call == "offset":
                raise InputError("An offset cannot be subtracted. Write + offset(-t).")
            if factor and factor.call in ROW_TERMS:
                raise InputError(f"{factor.label!r} cannot be subtracted. Add it, or leave it out.")
        some = any(term in present for term in terms)
        if absent := [
            ":".join(term)
            for term in terms
            if term not in present
            and (len(term) == 1 or not some)
            and not any(label in self._left_out for label in term)
        ]:
            self._warn(
                "subtracted",
                f"The formula removes {listing(absent)}, which is not among the terms before it, "
                "so nothing is removed. Check its spelling, or to subtract, write I(a - b).",
            )
