"""The ordered levels of a response."""

import math
import re
from collections.abc import Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..base.limits import ORDERED_LEVELS
from ..compiler import Vector
from ..storage.layouts import stored
from .checks.sentinels import find_codes
from .checks.spellings import folded, marks_a_gap, may_mark_a_gap, respelt, spelt_twice
from .containers.foreign import is_pandas
from .containers.labelled import as_table
from .labels import DECLARED, listed_labels
from .vectors import round_counts

_FEW_VALUES = range(3, 8)
_LEAST_ROWS_FOR_EACH = 15  # with fewer, a measurement may take so few values by chance
_FIRST_NUMBER = re.compile(r"(?:^[-−])?\d+(?:[.,]\d+)?")
_SIDES = dict.fromkeys(("<", "<=", "≤"), -math.inf) | dict.fromkeys((">", ">=", "≥"), math.inf)
_NUMERALS = ("0", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x")
_NUMERAL = re.compile(r"(0|[ivx]+)[a-d]?\d?")  # as a stage's "IIIb"
_MOST_STRAYS = 3  # as 7, 8 and 9 are
_LONGEST_SCALE = 11  # 0 to 10; more levels are a count or a score, whose tails have gaps
_SCALES = (
    ("low", "medium", "high"),
    ("low", "middle", "high"),
    ("low", "mid", "high"),
    ("low", "moderate", "high"),
    ("small", "medium", "large"),
    ("none", "mild", "moderate", "severe"),
    ("poor", "fair", "good", "excellent"),
    ("never", "rarely", "sometimes", "often", "always"),
    ("disagree", "neutral", "agree"),
    ("worse", "same", "better"),
)


@stored("used unused")
class Levels(NamedTuple):
    """The levels that are modelled, from the lowest up, and any that had no row of any weight."""

    used: tuple[Any, ...]
    unused: tuple[Any, ...] = ()

    @property
    def scores(self) -> Vector:
        """What stands for each: itself if all are numbers, or else its position from 0."""
        numbers = _are_numbers(self.used + self.unused)
        return np.array(self.used if numbers else range(len(self.used)), np.float64)

    def encode(self, y: Any) -> Vector:
        """Return the scores, with NaN where y is missing. An unused level has the lowest's."""
        scores = self.scores.tolist()
        known = dict.fromkeys(self.unused, scores[0]) | dict(zip(self.used, scores, strict=True))
        values = listed_labels(y)
        codes = {None: math.nan}
        for value, label in _plain_labels(values).items():
            if label not in known and (label := respelt(label, [*known])) not in known:
                raise InputError(
                    f"y has {value!r}, but its levels are {listing(self.used, 12)}. If that is a "
                    "missing value, replace it with None."
                )
            codes[value] = known[label]
        return np.array([codes[value] for value in values])

    def encode_new(self, y: Any) -> Vector:
        """Do so for rows to be scored, which cannot have an unused level."""
        scores = self.encode(y)
        if self.unused:
            Levels(self.used).encode(y)
        return scores


def _are_numbers(labels: Any) -> bool:
    return all(isinstance(label, int | float) for label in labels)


def _plain_labels(values: list[Any]) -> dict[Any, Any]:
    """Map each distinct value to a label that can be saved, less any error of arithmetic."""
    distinct = [value for value in dict.fromkeys(values) if value is not None]
    plain = {each: each if isinstance(each, int | float | str) else str(each) for each in distinct}
    floats = [value for value in distinct if isinstance(value, float)]
    if not np.isfinite(floats).all():
        raise InputError("y is infinite in some row. Correct or remove that row.")
    for value, rounded in zip(floats, round_counts(np.array(floats)).tolist(), strict=True):
        plain[value] = rounded if rounded.is_integer() else float(f"{rounded:.12g}")
    return plain


def _given_levels(levels: Any) -> tuple[Any, ...]:
    unordered = isinstance(levels, Set | Mapping | str | bytes)
    if unordered or not hasattr(levels, "__len__") or np.ndim(levels) != 1 or not len(levels):
        raise InputError(f"levels must list y's values from the lowest up, not be {levels!r}.")
    values = listed_labels([*levels])
    if None in values:
        raise InputError("levels holds a missing value. Leave it out, and pass missing='drop'.")
    plain = _plain_labels(values)
    labels = tuple(plain[value] for value in values)
    if repeated := [label for label in dict.fromkeys(labels) if labels.count(label) > 1]:
        raise InputError(f"levels has {listing(repeated)} more than once.")
    return labels


def _orders_itself(words: list[str]) -> bool:
    """Say whether labels show that this is their order, as "stage 1" or "A", "B", "C" do."""
    if any([word for word in scale if word in words] == words for scale in _SCALES):
        return True
    if all(_FIRST_NUMBER.search(word) for word in words):
        return True
    parts = [re.findall(r"[^\W_]+", word) for word in words]
    shared = [*(len({*own}) == 1 for own in zip(*parts, strict=False)), False].index(False)
    marks = [own[shared] if own[shared:] else "" for own in parts]
    if not any(marks):  # "+", "++", "+++"
        return True
    numerals = [(_NUMERAL.fullmatch(mark) or ["", ""])[1] for mark in marks]
    if set(numerals) <= set(_NUMERALS):
        return numerals == sorted(numerals, key=_NUMERALS.index)
    if any(len(set(mark)) != 1 for mark in marks):
        return False
    # Grades may skip E, but "H", "L", "M" are initials.
    return bool((np.diff([ord(mark[0]) for mark in marks]) <= 2).all())


def _warn_if_alphabetical(levels: tuple[Any, ...]) -> None:
    """Notice the order that pandas gives to text when it is told only `ordered=True`."""
    if not all(isinstance(level, str) for level in levels):
        return
    words = [folded(level) for level in levels]
    if [*levels] != sorted(levels) and words != sorted(words):  # R's order ignores case
        return
    orders: list[list[float]] = [
        [scale.index(word) for word in words if word in scale] for scale in _SCALES
    ]
    numbered: dict[str, list[float]] = {}  # by what comes before the number, as in "grade 10"
    for word in words:
        if found := _FIRST_NUMBER.search(word):
            number = float(found[0].replace(",", ".").replace("−", "-"))
            sign = word[: found.start()].strip()
            if sign in _SIDES:
                sign, number = "", math.nextafter(number, _SIDES[sign])
            numbered.setdefault(sign, []).append(number)
    orders += numbered.values()
    if any(order not in (sorted(order), sorted(order, reverse=True)) for order in orders):
        warn(
            f"The categories of y are in alphabetical order, {listing(levels, 12)}, which does "
            "not look like the order of their meaning. Pass levels=[lowest, ..., highest]."
        )
        return
    # Respellings and marks for gaps have warnings of their own.
    words = [*dict.fromkeys(folded(level) for level in levels if not marks_a_gap(level, levels))]
    if len(words) > 2 and not _orders_itself(words):
        warn(
            f"The categories of y are in alphabetical order, {listing(levels, 12)}, as they are "
            "when no order is given. Pass levels=[lowest, ..., highest] to correct or confirm it."
        )


def _warn_of_doubtful_categories(levels: tuple[Any, ...]) -> None:
    """Notice categories that pandas made from a slip or from a mark for a gap."""
    way_out = "If the levels are as meant, list them in levels=."
    for one, other in spelt_twice(levels):
        warn(
            f"y has both {one!a} and {other!a}, which are used as different levels. If they are "
            f"one, spell them alike. {way_out}"
        )
        break
    for level in levels:
        if isinstance(level, str) and (marks_a_gap(level, levels) or may_mark_a_gap(level, levels)):
            warn(
                f"y has the category {level!r}, which is used as a level in the order. If it is a "
                f"missing value, remove that category. {way_out}"
            )
            break


def read_levels(y: Any, levels: Any = None) -> Levels:
    """Find the order: that which is given, or a categorical's, or that of numbers."""
    if levels is not None:
        return Levels(_given_levels(levels))
    y = as_table(y)
    dtype = y.dtypes.iloc[0] if is_pandas(y, "DataFrame") and y.shape[1] else None
    dtype = getattr(y, "dtype", dtype)
    if getattr(dtype, "ordered", False) and len(dtype.categories):  # type: ignore[union-attr]
        declared = _given_levels([*dtype.categories])  # type: ignore[union-attr]
        if [*declared] == getattr(y, "attrs", {}).get(DECLARED):  # by a formula's levels=
            return Levels(declared)
        _warn_if_alphabetical(declared)
        seen = set(listed_labels(y))
        _warn_of_doubtful_categories(tuple(level for level in declared if level in seen))
        return Levels(declared)
    present = set(_plain_labels(listed_labels(y)).values())
    if not present:
        raise InputError("y is missing in every row.")
    if not _are_numbers(present):
        raise InputError(
            f"y does not say how {listing(sorted(present, key=str), 12)} are ordered. Pass "
            "levels=[lowest, ..., highest], or make it an ordered categorical."
        )
    return Levels(tuple(sorted(present)))


def without_unused_levels(
    levels: Levels, y: Vector, weights: Vector, *, quietly: bool = False
) -> tuple[Levels, Vector]:
    """Drop the levels that have no weight, for which the flat prior is improper, and score anew."""
    scores = levels.scores
    seen = np.isin(scores, y[weights > 0])
    used = tuple(label for label, kept in zip(levels.used, seen, strict=True) if kept)
    if len(used) < 2:
        raise InputError(
            f"y is {listing(used)} in all the rows that are used, and an ordinal model needs two "
            "levels or more."
        )
    ORDERED_LEVELS.check(len(used), "y")
    if seen.all():
        return levels, y
    unused = tuple(label for label, kept in zip(levels.used, seen, strict=True) if not kept)
    if not quietly:
        warn(
            f"y has no row{' of any weight' * bool((weights == 0).any())} at the level "
            f"{listing(unused)}, which is dropped. The fit's levels are {listing(used, 12)}."
        )
    left = Levels(used, unused)
    new = np.full(len(scores), left.scores[0])
    new[seen] = left.scores
    order = np.argsort(scores)
    return left, new[order[np.searchsorted(scores[order], y)]]


def _strays(levels: list[int]) -> list[int]:
    """List the ends of some rising levels that lie apart from a scale of consecutive ones."""
    runs = [run.tolist() for run in np.split(levels, np.flatnonzero(np.diff(levels) > 1) + 1)]
    scale = max(runs, key=lambda run: (1 in run, len(run)))
    strays = [level for level in levels if level not in scale]
    gap = min((max(scale[0] - level, level - scale[-1]) for level in strays), default=0)
    if len(scale) > _LONGEST_SCALE:
        apart = gap > len(scale)
    else:  # 1, 2, 4, 5 only lacks its middle
        apart = len(scale) > max(len(strays), 2) or (len(scale) > 1 and gap > 3)
    strays = strays if apart and len(strays) <= _MOST_STRAYS else []
    # -1, 0, 1 is a scale, and so is one that goes further down.
    if levels[0] == -1 and levels[1] in (0, 1) and scale[-1] > 1 and -1 not in strays:
        strays.insert(0, -1)
    return strays


def warn_of_coded_levels(levels: Levels, scores: Vector, y: Any) -> None:
    """Notice levels that look like codes for gaps. `scores` are of the rows with any weight."""
    used = levels.used
    if DECLARED in getattr(y, "attrs", {}) or not _are_numbers(used):
        return
    if any(level % 1 or abs(level) > 2**53 for level in used):
        return
    known = {code.value for code in find_codes(scores)}  # which any y is checked for
    if strays := [level for level in _strays(sorted(map(int, used))) if level not in known]:
        warn(
            f"y has the levels {listing(used, 12)}, of which {listing(strays)} may be a code for a "
            "missing value. If so, replace it with NaN and pass missing='drop'. If the levels are "
            "as meant, list them in levels=."
        )


def warn_of_few_values(y: Vector) -> None:
    """Point a linear fit's user to the ordinal model, if y looks like a grade."""
    span = float(np.ptp(y)) + 1 if len(y) else 0.0
    if span not in _FEW_VALUES or len(y) < _LEAST_ROWS_FOR_EACH * span:
        return
    if (y == np.rint(y)).all() and len(np.unique(y)) == span:
        warn(
            f"y takes only the whole values from {y.min():g} to {y.max():g}. A linear fit treats "
            "those as equally spaced, with normal noise. For ordered grades use fit_ordinal, and "
            "for counts fit_counts."
        )
