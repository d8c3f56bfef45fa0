"""Give a saved fit the columns and the response that its formula had when it was fitted."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError
from .coding import Formula
from .expansion import expand
from .reading import INTERCEPT
from .response import column_of
from .scanning import Written


class Rereading(NamedTuple):
    """What a design from a formula keeps, for the fits of files before format 6."""

    written: Written
    present: Formula
    left: Any  # the table of the response's columns
    others: list[str]  # what '.' stands for

    def with_response(self, table: Any) -> Any:
        """Return the design's table, with the columns of the response too."""
        import pandas as pd

        return pd.concat([table, self.left.drop(columns=table.columns, errors="ignore")], axis=1)

    def columns(self, earlier: Formula, table: Any) -> Any:
        """Return its columns, if it is this formula and they are not those that it has now."""
        if not (earlier.native and self._is_of(earlier)):
            return None
        try:
            values = earlier.matrix(table)
        except InputError:  # other data, as the caller will find
            return None
        coded = self.present.recoded(earlier) or self.present
        same = coded.names == earlier.names and np.allclose(
            coded.matrix(table), values, 1e-12, 0, equal_nan=True
        )
        return None if same else values

    def response(self, earlier: Formula, y: Any) -> Any:
        """Return its response, if `y` is the one that this formula has now; or else `y`."""
        now, then = self.written.response, self.written.first
        if not earlier.native or now.call or getattr(y, "name", None) != now.label:
            return y
        try:
            if column_of(now.text, now.label, self.left).equals(y):
                return column_of(then.text, then.label, self.left, native=True)
        except InputError:  # so it was not fitted with this one
            pass
        return y

    def _is_of(self, earlier: Formula) -> bool:
        """Compare the terms, with powers dropped, and without any that '.' took from the left."""
        labels = [each.label for each in self.written.factors]
        terms = expand(self.written.operators, labels, self.others)[0]
        left = {*self.left.columns}
        return _outline(terms, left) == _outline(earlier.terms, left)


def _outline(terms: Iterable[Iterable[str]], without: set[str]) -> set[frozenset[str]]:
    kept = (term for term in terms if term != INTERCEPT and without.isdisjoint(term))
    return {frozenset(re.sub("[()`]", "", label) for label in term) for term in kept}
