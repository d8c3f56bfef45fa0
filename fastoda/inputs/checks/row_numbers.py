"""Find the numeric columns that only number the rows."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

LEAST_ID_ROWS = 5
_LEAST_COUNTED_ROWS = 10  # fewer could count up by chance
_SPREAD = 1.25  # a count with some rows dropped spans a little more than its length

# What people and programs call an identifier, or a saved index.
_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?(id|uid)|index|idx|_*index_level_\d+_*|level_\d|unnamed(:? ?\d+.*)?"
    r"|row[\W_]?(names?|n|no|nr|num|number|id|idx|index|label)s?\.?|\.\.\.\d+|_n_?|#|)|.*[a-z]I[dD]"
)
# These may also name a measurement, so the values must count the rows.
_SERIAL_NAME = re.compile(
    r"(?i:(.*[\W_])?(no|nr|num|number|idx|key|#)|(s|sr|sl)[\W_]*no?|n[°º]|row|line|obs|observation"
    r"|case|record|serial|seq|entry|item|sample|subject|patient|participant|respondent)\.?"
)
# A real predictor that may run 1, 2, 3, … down the first column.
_MEASURE = re.compile(
    r"(?i:(?<![a-z])(t|time\w*|trend|year|yr|quarter|qtr|month|week|wk|day|date|hour|hr|minute|min"
    r"|second|sec|period|step|epoch|wave|season|cycle|round|trial|session|visit|generation|lag|age"
    r"|dose|rank|order|depth|distance|position|size|temp\w*|count)s?(?![a-z]))"
    r"|^x$|(?i:^(n|no|num|number)[\W_]+[a-z])"
)


def likely_row_numbers(names: Sequence[str], matrix: NDArray[Any]) -> list[str]:
    """Name the columns of different integers whose name or position says they are an index."""
    if len(matrix) < LEAST_ID_ROWS:
        return []
    top = np.sort(matrix[:LEAST_ID_ROWS], axis=0)  # which rules out nearly every column
    possible = (top[1:] != top[:-1]).all(axis=0) & (top == np.rint(top)).all(axis=0)
    return [
        names[position]
        for position in np.flatnonzero(possible).tolist()
        if _numbers_rows(names[position], matrix[:, position], position == 0 and len(names) > 1)
    ]


def _numbers_rows(name: str, column: NDArray[Any], leads: bool) -> bool:
    name = name.strip(" \t\ufeff")
    rows = len(column)
    named = _ID_NAME.fullmatch(name)
    if not named:
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
        serial = _SERIAL_NAME.fullmatch(words)
        if not (serial or leads) or rows < _LEAST_COUNTED_ROWS or _MEASURE.search(words):
            return False
        least, most = float(column.min()), float(column.max())
        if most - least >= _SPREAD * rows or not (serial or 0 <= least <= 2):
            return False
    return len(np.unique(column)) == rows and not (column % 1).any()
