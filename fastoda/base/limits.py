"""The stated limits on what a call or a file may ask for. docs/limits.md lists them all.

Each is far above what an analysis needs. They are there so that a slip, such as a power of 8 for
one of 2, is refused before it takes the time or the memory.
"""

import math
from typing import NamedTuple

from .errors import InputError


class Limit(NamedTuple):
    """The most that there may be of something."""

    most: int
    what: str
    remedy: str

    def check(self, count: float, subject: str, *, at_least: bool = False) -> None:
        """Raise InputError if `subject` has a `count`, or `at_least` that, beyond the limit."""
        if count > self.most:
            long = 1e18 < count < math.inf  # Python will not print thousands of digits
            figure = f"about 10^{math.log10(count):.0f}" if long else f"{count:,.0f}"
            raise self.error(subject, "at least " * at_least + figure)

    def error(self, subject: str, figure: str = "more") -> InputError:
        """Return the error for passing it."""
        subject = subject if len(subject) <= 120 else f"{subject[:120]}…"
        return InputError(
            f"{subject} is past the limit of {self.most:,} {self.what}, with {figure}. "
            f"{self.remedy}"
        )


_FEWER_TERMS = "Use a lower power or fewer interactions, or pass the columns as X."
_AS_COLUMN = "Compute it as a column of the table."
_COPY_AGAIN = "It is likely damaged: copy it again from where it came."

CHARACTERS = Limit(250_000, "characters in a formula", "Write '.' for all other columns.")
BRACKETS = Limit(1_000, "nested brackets and powers around terms", "Write it with fewer.")
DEPTH = Limit(500, "nested operations in an expression", _AS_COLUMN)
TERMS = Limit(250_000, "terms in a formula", _FEWER_TERMS)
FACTORS = Limit(1_000, "factors in a term", _AS_COLUMN)
EXPANSION = Limit(5_000_000, "factors written out to expand a formula", _FEWER_TERMS)
LOWER_TERMS = Limit(5_000_000, "lower-order terms to look for", "Use interactions of lower order.")
COLUMNS = Limit(500_000, "columns from a formula", "Merge levels, or use fewer interactions.")
LEVELS = Limit(20_000, "levels of a formula's factor", "Merge its rare levels, or leave it out.")
DEGREE = Limit(1_000, "for a degree or a power of terms", "Use a lower one.")
SPLINE_DEGREE = Limit(100, "for the degree of a spline", "Use a lower one, and more knots.")
KNOTS = Limit(5_000, "for a spline's df or knots", "Use fewer.")

ORDERED_LEVELS = Limit(
    200, "levels of an ordinal y", "Round or group its values, or use fit_linear or fit_quantile."
)

CHAINS = Limit(10_000, "chains", "Use a few chains, and more draws or a lower tol.")
THREADS = Limit(4_096, "threads or processes", "Use one for each core.")
ITERATIONS = Limit(10**9, "for draws, warmup or thin", "Use less, or leave it to tol.")
SETTINGS = Limit(1_000_000, "settings in a study", "Split it into several studies.")
TRIALS = Limit(10_000_000, "trials in a study", "Use fewer replicates or settings.")

HEADER_BYTES = Limit(2**30, "bytes in a saved fit's header", _COPY_AGAIN)
NESTING = Limit(200, "levels of nesting in stored values", "Store flatter ones, or copy it again.")
LENGTH = Limit(10**9, "for a length that a file states", _COPY_AGAIN)
LINE_BYTES = Limit(2**24, "bytes in the first line of a .bim or .fam", _COPY_AGAIN)
FAM_COLUMNS = Limit(100_000, "columns in a .fam", "Keep the traits in a table of their own.")
