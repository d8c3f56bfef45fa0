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
        """Return its columns, if it is this formula, and is not to start again with other ones."""
        if not self._is_of(earlier):
            return None
        try:
            values = earlier.matrix(table)
        except InputError:  # other data, as the caller will find
            return None
        coded = self.present.recoded(earlier)
        same = coded and np.allclose(coded.matrix(table), values, 1e-12, 0, equal_nan=True)
        return None if same else values

    def response(self, y: Any) -> Any:
        """Return the earlier response if `y` is the one that it has now, and otherwise `y`."""
        now, then = self.written.response, self.written.first
        if now.call or getattr(y, "name", None) != now.label:
            return y
        try:
            if column_of(now.text, now.label, self.left).equals(y):
                return column_of(then.text, then.label, self.left, native=True)
        except InputError:  # so it was not fitted with this one
            pass
        return y

    def _is_of(self, earlier: Formula) -> bool:
        """Say whether it has these terms with powers dropped, and any that '.' had of the left."""
        labels = [each.label for each in self.written.factors]
        own = _outline(expand(self.written.operators, labels, self.others)[0])
        theirs = _outline(earlier.terms)
        left = {*map(_bare, self.left.columns)}
        return own <= theirs and all(term & left for term in theirs - own)


def _outline(terms: Iterable[Iterable[str]]) -> set[frozenset[str]]:
    return {frozenset(map(_bare, term)) for term in terms if term != INTERCEPT}


def _bare(label: str) -> str:
    """Leave out brackets, which now show another order of `&` and `>`."""
    return re.sub("[()`]", "", label)
