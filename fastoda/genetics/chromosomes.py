"""One spelling for each chromosome, to match markers between files."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_NUMBER = re.compile(r"([0-9]{1,9})(?:\.0*)?")
_LETTERS = {
    **{name: name for name in ("X", "Y", "XY", "MT", "PAR1", "PAR2")},
    **{"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT", "0X": "X", "0Y": "Y", "0M": "MT"},
}


def plain_code(value: Any) -> str:
    """Spell a code without "chr" or leading zeros. Unlike `chromosome_names`, leave 23 a number."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    code = text.upper().removeprefix("CHR")
    if number := _NUMBER.fullmatch(code):
        return str(int(number[1]))
    return _LETTERS.get(code, text)


def chromosome_names(values: Any) -> "pd.Series":
    """Give one spelling to each human chromosome code.

    "chr1", "01" and 1.0 become "1". PLINK's 23, 24, 25 and 26 become "X", "Y", "XY" and "MT".
    "PAR1" and "PAR2" stay apart from "XY", as in PLINK 2. Any other code stays as it is.

    Parameters
    ----------
    values : array_like
        Codes as text or numbers, in one dimension.

    Returns
    -------
    Series
        Of Python strings, with NaN for a gap, and with the index of `values` if that is a Series.
    """
    import pandas as pd

    if not isinstance(values, pd.Series):
        values = pd.Series(values, dtype=object if isinstance(values, list | tuple) else None)
    codes, distinct = pd.factorize(values)
    names = [_LETTERS.get(code, code) for code in map(plain_code, distinct)]
    # A gap has code -1.
    return pd.Series(np.array([*names, np.nan], object)[codes], values.index, object, values.name)
