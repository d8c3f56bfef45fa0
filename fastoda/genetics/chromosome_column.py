"""A column of chromosomes, on which a selection works however the file spells them."""

import operator
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .chromosomes import plain_code

_LETTERS = ("X", "Y", "XY", "MT", "PAR1", "PAR2")


def _rank(value: Any) -> tuple[float, int, str]:
    """Put numbers first, then PLINK's letters in its order, then any other names."""
    if isinstance(value, Real):
        return float(value), 0, ""
    code = plain_code(value)
    if code.isdecimal():
        return float(code), 0, ""
    return np.inf, _LETTERS.index(code) if code in _LETTERS else len(_LETTERS), code


def _with_text(compare: Callable[[Any, Any], bool]) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        if isinstance(other, str):
            return compare(_rank(self), _rank(other))
        return compare(int(self), other)

    return method


class ChromosomeNumber(int):
    """A number that also compares with text, or a loop's `== "22"` would silently be false."""

    __hash__ = int.__hash__
    __eq__ = _with_text(operator.eq)
    __ne__ = _with_text(operator.ne)
    __lt__ = _with_text(operator.lt)
    __le__ = _with_text(operator.le)
    __gt__ = _with_text(operator.gt)
    __ge__ = _with_text(operator.ge)


def _by_rank(compare: Callable[[Any, Any], bool]) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        if isinstance(other, pd.Series | pd.Index | pd.DataFrame):
            return NotImplemented  # pandas unwraps it and asks again
        if not pd.api.types.is_list_like(other):
            codes, distinct = np.array(-1 if pd.isna(other) else 0), [other]
        elif len(other) == len(self):
            codes, distinct = pd.factorize(np.asarray(other, object))
        else:
            raise ValueError("Lengths must match.")
        theirs = [_rank(each) for each in distinct]
        own = [_rank(each) for each in self.categories]
        order = {rank: place for place, rank in enumerate(sorted({*own, *theirs}))}
        # A gap has code -1.
        left, right = (np.array([*map(order.get, ranks), np.nan]) for ranks in (own, theirs))
        return compare(left[self.codes], right[codes])

    return method


class ChromosomeColumn(pd.Categorical):
    """Categories for which 22, "22" and "chr22" are one value. 23 and "X" are two."""

    __eq__ = _by_rank(operator.eq)
    __ne__ = _by_rank(operator.ne)
    __lt__ = _by_rank(operator.lt)
    __le__ = _by_rank(operator.le)
    __gt__ = _by_rank(operator.gt)
    __ge__ = _by_rank(operator.ge)

    def isin(self, values: Any) -> NDArray[np.bool_]:
        """Mark the rows that are on any of these chromosomes."""
        wanted = {_rank(each) for each in set(values)}
        return np.array([*(_rank(each) in wanted for each in self.categories), False])[self.codes]

    def map(self, mapper: Any, *arguments: Any, **options: Any) -> Any:
        """Map the chromosomes, by a function or by keys in any spelling."""
        if isinstance(mapper, Mapping | pd.Series) and not hasattr(mapper, "__missing__"):
            by_rank = {_rank(key): value for key, value in mapper.items()}
            mapper = {each: by_rank.get(_rank(each), np.nan) for each in self.categories}
        return self._plain().map(mapper, *arguments, **options)

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        """Convert. Autosomes become integers even if they were taken from a file with an X."""
        if pd.api.types.is_numeric_dtype(dtype):
            return self._plain().remove_unused_categories().astype(dtype)
        return super().astype(dtype, copy)

    def _str_map(self, *arguments: Any, **options: Any) -> Any:
        """Serve `.str`, which would otherwise give a gap for every number."""
        return self._plain().rename_categories(str)._str_map(*arguments, **options)

    def _plain(self) -> pd.Categorical:
        return pd.Categorical.from_codes(self.codes, dtype=self.dtype)


def chromosome_column(spelt: pd.Series) -> ChromosomeColumn:
    """Convert a file's codes, as categories of text: numbers to integers, and the rest to text."""
    codes = [plain_code(each) for each in spelt.cat.categories]
    distinct = sorted(set(codes), key=_rank)
    values = [ChromosomeNumber(each) if each.isdecimal() else each for each in distinct]
    places = pd.Index(distinct).get_indexer(codes)[spelt.cat.codes]
    kind = pd.CategoricalDtype(pd.Index(values, object), ordered=True)
    return ChromosomeColumn.from_codes(places, dtype=kind)
