"""Decide whether a table's column holds numbers or categories, or say why it is neither."""

import datetime
import re
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn
from unicodedata import normalize

import numpy as np

from ...base.errors import InputError, warn
from .row_numbers import LEAST_ID_ROWS
from .spellings import (
    is_missing_call,
    marks_a_gap,
    may_mark_a_gap,
    perhaps_spelt_twice,
    spelt_twice,
)

_NUMBER = re.compile(
    r"[<>≤≥~(]?\s*[-+−]?\s*[$€£¥]?\s*[.,]?\d[\d.,'_\s]*(e[-+]?\d+)?\s*[%$€£¥)]?|[-+]?inf(inity)?",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"[-+−]?\d[\d.,]*\s*([^\d\s]{1,8})")
_AMOUNT = re.compile(r"(USD|EUR|GBP|CHF|JPY|[A-Z]{1,2}\$)\s*\d[\d.,\s]*|\d[\d.,\s]*\s[^\d\s]{1,3}")
_EDGE = r"\d+(\.\d+)?"
_UNIT = r"\s*[^\d\s]*"
_CLOSED_BAND = re.compile(rf"{_EDGE}\s*(-|–|to)\s*<?{_EDGE}{_UNIT}")
_LOWEST_BAND = re.compile(rf"(<=?|≤)\s*{_EDGE}{_UNIT}")
_HIGHEST_BAND = re.compile(rf"((>=?|≥)\s*{_EDGE}|{_EDGE}\s*\+){_UNIT}")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([T\s].*)?|(19|20)\d\d[-/][01]\d"
    r"|\d\d?:\d\d(:\d\d)?(\s?[ap]m)?"
    rf"|([a-z]+,\s)?(\d\d?[-\s])?{_MONTH}[-\s](\d\d?,?\s)?\d{{2,4}}|\d\d?[-\s]{_MONTH}",
    re.IGNORECASE,
)
_MOST_RARE_LEVELS = 20  # text with more levels than this, in under two rows each, names rows
AS_CATEGORIES = "If its values really are categories, convert it with .astype('category')."


def is_numeric_type(dtype: Any) -> bool:
    """Say whether every column of this type holds numbers."""
    return bool(dtype.kind in "biuf")


def holds_categories(column: Any, subject: str) -> bool:
    """Return false for numbers and true for categories. `subject` starts any error's message."""
    if is_numeric_type(column.dtype):
        return False
    present = column.dropna()
    declared = column.dtype.name == "category"
    try:
        values = [str(each) if isinstance(each, str) else each for each in present.unique()]
    except TypeError:  # unhashable, as lists are
        values = [present.iloc[0]]
    if not declared:
        if all(isinstance(value, Real | Decimal | np.bool_) for value in values):
            return False
        _refuse_all_but_words(column, values, subject)
    unique = len(values) == len(present) >= LEAST_ID_ROWS
    if unique or (not declared and len(values) > max(len(present) / 2, _MOST_RARE_LEVELS)):
        raise InputError(
            f"{subject} has {len(values):,} different values in {len(present):,} rows, such as "
            f"{values[0]!r}, so it looks like an identifier. Drop it, or make it the index."
        )
    return True


def warn_of_doubtful_levels(column: Any, subject: str) -> None:
    """Warn of levels that are likely, but not sure, to be a gap or another level's spelling."""
    counts = {level: count for level, count in column.value_counts(sort=False).items() if count}
    declared = column.dtype.name == "category"
    # Declaring categories is the way out of a refusal, so only the surest signs count there.
    for common, rare in spelt_twice(counts) if declared else perhaps_spelt_twice(counts):
        way_out = "If they are one, spell them alike." + ("" if declared else f" {AS_CATEGORIES}")
        warn(
            f"{subject} has both {_shown(common, rare)} and {_example(column, rare, common)}, "
            f"which are used as different levels. {way_out}"
        )
        break
    for level in counts:
        if isinstance(level, str) and (
            is_missing_call(level) if declared else may_mark_a_gap(level, counts)
        ):
            way_out = "" if declared else f" {AS_CATEGORIES}"
            warn(
                f"{subject} holds the text {_example(column, level)}, which is used as a level. If "
                f"it is a missing value, replace it with None.{way_out}"
            )
            break


def refuse_two_spellings(column: Any, values: list[Any], subject: str) -> None:
    """Raise InputError if two of a column's different values surely mean one thing."""
    for earlier, value in spelt_twice(values):
        raise InputError(
            f"{subject} has both {_shown(earlier, value)} and {_example(column, value, earlier)}. "
            f"Spell them alike. {AS_CATEGORIES}"
        )


def _shown(value: Any, beside: str | None = None) -> str:
    """Write a value, with escapes if it would look just like another."""
    alike = beside is not None and normalize("NFC", value) == normalize("NFC", beside)
    return ascii(str(value)) if alike else repr(str(value) if isinstance(value, str) else value)


def _example(column: Any, value: Any, beside: str | None = None) -> str:
    return f"{_shown(value, beside)} in row {np.argmax(column.isin([value]).to_numpy())}"


def refuse_gap_mark(column: Any, value: str, subject: str) -> NoReturn:
    """Raise InputError for text that stands for a missing value."""
    raise InputError(
        f"{subject} holds the text {_example(column, value)}, which looks like a missing value. "
        f"Replace it with None. {AS_CATEGORIES}"
    )


def _refuse_all_but_words(column: Any, values: list[Any], subject: str) -> None:
    for value in values:
        if _is_time(value) or (isinstance(value, str) and _DATE.fullmatch(value.strip())):
            raise InputError(
                f"{subject} holds dates or times, such as {value!s}. Drop it, or convert it to "
                "numbers, such as days since the start."
            )
        if not isinstance(value, str | Real | Decimal | np.bool_):
            raise InputError(
                f"{subject} holds {type(value).__name__} values, not real numbers or categories. "
                "Convert it or drop it."
            )
    text = [value for value in values if isinstance(value, str)]
    if len(text) < len(values) or _reads_as_numbers(text):
        numeric = [value for value in text if _NUMBER.fullmatch(value.strip())]
        mostly_words = numeric and len(numeric) + len(values) - len(text) < len(values) / 2
        culprit = next((value for value in text if not _parses(value)), text[0])
        culprit = numeric[0] if mostly_words else culprit
        raise InputError(
            f"{subject} holds numbers as text, such as {_example(column, culprit)}. Convert it "
            "with pandas.to_numeric, or read the file with decimal=, thousands= or na_values=. "
            f"{AS_CATEGORIES}"
        )
    for value in text:
        if marks_a_gap(value, text):
            refuse_gap_mark(column, value, subject)
    refuse_two_spellings(column, text, subject)


def _is_time(value: Any) -> bool:
    kinds = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
    return isinstance(value, kinds) or type(value).__name__ == "Period"


def _are_bands(text: list[str]) -> bool:
    """Say whether these cut a scale into ranges. Readings past a limit come with plain numbers."""
    closed, lowest, highest = (
        sum(bool(pattern.fullmatch(value.strip())) for value in text)
        for pattern in (_CLOSED_BAND, _LOWEST_BAND, _HIGHEST_BAND)
    )
    return closed + lowest + highest == len(text) > 1 and max(lowest, highest) <= 1


def _reads_as_numbers(text: list[str]) -> bool:
    if _are_bands(text):
        return False
    if any(_NUMBER.fullmatch(value.strip()) for value in text) or all(map(_AMOUNT.fullmatch, text)):
        return True
    units = {(match := _WITH_UNIT.fullmatch(value.strip())) and match[1] for value in text}
    return len(units) == 1 and None not in units


def _parses(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
