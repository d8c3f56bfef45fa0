"""Decide whether a table's column holds numbers or categories, or say why it is neither."""

import datetime
import re
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from ..base.errors import InputError

_NUMBER = re.compile(
    r"[<>≤≥~(]?\s*[-+−]?\s*[$€£¥]?\s*[.,]?\d[\d.,'_\s]*(e[-+]?\d+)?\s*[%$€£¥)]?|[-+]?inf(inity)?",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"[-+−]?\d[\d.,]*\s*([^\d\s]{1,8})")
_AMOUNT = re.compile(r"(USD|EUR|GBP|CHF|JPY|[A-Z]{1,2}\$)\s*\d[\d.,\s]*|\d[\d.,\s]*\s[^\d\s]{1,3}")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([T\s].*)?|(19|20)\d\d[-/][01]\d"
    r"|\d\d?:\d\d(:\d\d)?(\s?[ap]m)?"
    rf"|([a-z]+,\s)?(\d\d?[-\s])?{_MONTH}[-\s](\d\d?,?\s)?\d{{2,4}}|\d\d?[-\s]{_MONTH}",
    re.IGNORECASE,
)
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_MISSING_MARKS = {"", "-", "--", ".", "?", "#n/a", "<na>", "n.a.", "n/a", "na", "nan", "null"}
_TRUTHS = {"true", "false", "yes", "no"}
_ID_NAME = re.compile(r"(?i:(.*[\W_])?id|index|rownames|unnamed: 0)|.*[a-z]I[dD]")
_MOST_RARE_LEVELS = 20  # text with more levels than this, in under two rows each, names rows
_LEAST_ID_ROWS = 5
_AS_CATEGORIES = "If its values really are categories, convert it with .astype('category')."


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
    unique = len(values) == len(present) >= _LEAST_ID_ROWS
    if unique or (not declared and len(values) > max(len(present) / 2, _MOST_RARE_LEVELS)):
        raise InputError(
            f"{subject} has {len(values):,} different values in {len(present):,} rows, such as "
            f"{values[0]!r}, so it looks like an identifier. Drop it, or make it the index."
        )
    return True


def _refuse_all_but_words(column: Any, values: list[Any], subject: str) -> None:
    def example(value: Any) -> str:
        return f"{value!r} in row {np.argmax(column.isin([value]).to_numpy())}"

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
            f"{subject} holds numbers as text, such as {example(culprit)}. Convert it with "
            "pandas.to_numeric, or read the file with decimal=, thousands= or na_values=. "
            f"{_AS_CATEGORIES}"
        )
    spelt: dict[str, str] = {}
    for value in text:
        plain = value.strip()
        # Case matters in most levels, as in the genotypes Aa and aa.
        earlier = spelt.setdefault(plain.lower() if plain.lower() in _TRUTHS else plain, value)
        if earlier != value:
            raise InputError(
                f"{subject} has both {earlier!r} and {example(value)}. Spell them alike. "
                f"{_AS_CATEGORIES}"
            )
        marks_a_gap = plain.lower() in _MISSING_MARKS or _SPREADSHEET_ERROR.fullmatch(plain)
        if marks_a_gap and not (value == "-" and "+" in text):
            raise InputError(
                f"{subject} holds the text {example(value)}, which looks like a missing value. "
                f"Replace it with None. {_AS_CATEGORIES}"
            )


def _is_time(value: Any) -> bool:
    kinds = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
    return isinstance(value, kinds) or type(value).__name__ == "Period"


def _reads_as_numbers(text: list[str]) -> bool:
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


def likely_row_numbers(names: Iterable[str], matrix: Any) -> list[str]:
    """Name the numeric columns that are called an ID and have a different integer in each row."""
    return [
        name
        for position, name in enumerate(names)
        if name[-1:] in "dDxXs0"  # spares the pattern most of a million names
        and _ID_NAME.fullmatch(name)
        and len(np.unique(matrix[:, position])) == len(matrix) >= _LEAST_ID_ROWS
        and not (matrix[:, position] % 1).any()
    ]
