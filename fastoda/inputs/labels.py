"""The two labels of a binary response."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Vector
from ..sources.sparse import is_sparse
from ..storage.layouts import stored
from .checks.column_kinds import refuse_gap_mark, refuse_two_spellings, warn_of_doubtful_levels
from .checks.spellings import folded, marks_a_gap, may_mark_a_gap, respelt
from .containers.foreign import is_pandas
from .containers.labelled import as_table
from .containers.masks import with_gaps
from .events import usual_event
from .vectors import one_column, round_counts

# Marks of a gap that are also real labels: an unticked box, North America, the null hypothesis.
_MAY_BE_LABELS = ("", "-", "–", "—", "na", "null")
DECLARED = "fastoda_levels"  # in a Series' `attrs`: the order that a formula gave its categories


@stored("other event")
class Labels(NamedTuple):
    """What y is when the event did not happen, and when it did."""

    other: Any
    event: Any

    def encode(self, y: Any) -> Vector:
        """Return 1 for the event, 0 for the other label and NaN where y is missing."""
        codes = {self.other: 0.0, self.event: 1.0, None: np.nan}
        values = listed_labels(y)
        for value in set(values) - codes.keys():
            label = _rounded(value, self) if isinstance(value, float) else value
            if label not in codes and (label := respelt(value, self)) not in codes:
                raise InputError(f"y has {value!r}, but the fitted labels are {listing(self)}.")
            codes[value] = codes[label]
        return np.array([codes[value] for value in values])


def _rounded(value: float, labels: Labels) -> float:
    """Round a value as it would be in a y that has these labels too."""
    numbers = [each for each in labels if isinstance(each, int | float)]
    return float(round_counts(np.array([value, *numbers]))[0])


def listed_labels(y: Any) -> list[Any]:
    """List the labels as Python values, with None where one is missing."""
    y = y.toarray() if is_sparse(y) else as_table(y)
    y = y if hasattr(y, "isna") else with_gaps(y)
    if hasattr(y, "isna"):
        y = np.where(np.asarray(y.isna()), None, np.asarray(y, dtype=object))  # type: ignore[call-overload]
    array = np.atleast_1d(np.asarray(y, dtype=None if isinstance(y, np.ndarray) else object))
    values = one_column(array, None, "y").tolist()
    if array.dtype.kind in "biu":
        return list(values)
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    return [None if value is np.ma.masked or value != value else value for value in values]


def read_labels(y: Any, event: Any = None, *, resuming: bool = False) -> Labels:
    """Find the labels, and which is the event if that is not given."""
    y = as_table(y)
    labels = sorted_labels(y, event_given=event is not None, checked=resuming)
    if event is not None:
        event = event.item() if isinstance(event, np.generic) else event
        if not np.ndim(event) and (event in labels or (event := respelt(event, labels)) in labels):
            return labels if event == labels.event else Labels(*labels[::-1])
        if not resuming:  # where y may be coded anew, and is compared with the fit's own
            raise InputError(f"event is {event!r}, but the labels of y are {listing(labels)}.")
    if order := _declared_order(y):
        return Labels(*sorted(labels, key=order.index))
    if isinstance(labels.other, str | bytes) and usual_event(*labels) == labels.other:
        warn(
            f"The event is taken to be {labels.other!r}, although {labels.event!r} is the later "
            f"when sorted. Pass event={labels.other!r} to confirm that, or event={labels.event!r} "
            "to reverse every sign."
        )
        return Labels(*labels[::-1])
    return labels


def _categories(y: Any) -> list[Any] | None:
    dtypes = list(y.dtypes) if is_pandas(y, "DataFrame") else [getattr(y, "dtype", None)]
    categories = getattr(dtypes[0], "categories", None) if len(dtypes) == 1 else None
    return None if categories is None else list(categories)


def _declared_order(y: Any) -> list[Any] | None:
    """Return a categorical's order, unless it is only the sorted one that pandas made up."""
    categories = _categories(y)
    if categories and categories == getattr(y, "attrs", {}).get(DECLARED):
        return categories
    return None if categories is None or categories == _sorted(categories) else categories


def _sorted(labels: Iterable[Any]) -> list[Any]:
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=str)


def _check_text(values: list[Any], event_given: bool, declared: bool) -> None:
    """Refuse labels that are gaps or one word in two spellings, or warn if they only may be."""
    import pandas as pd

    column = pd.Series(values, dtype=object)
    distinct = list(dict.fromkeys(values))
    if declared:
        if not event_given:
            warn_of_doubtful_levels(column.astype("category"), "y")
        return
    text = [label for label in distinct if isinstance(label, str)]
    two = len(distinct) - (None in distinct) == 2
    for label in text:
        gap = marks_a_gap(label, text)
        if gap and not (two and folded(label) in _MAY_BE_LABELS):
            refuse_gap_mark(column, label, "y")
        if two and not event_given and (gap or may_mark_a_gap(label, text)):
            warn(
                f"y holds the text {label!r} in row {values.index(label)}, which is used as one of "
                "its two labels. If it is a missing value, replace it with None. If not, pass "
                "event= to say which label is the event."
            )
    refuse_two_spellings(column, text, "y")


def sorted_labels(y: Any, *, event_given: bool = False, checked: bool = False) -> Labels:
    """Find the two labels of y, in sorted order."""
    values = listed_labels(y)
    present = set(values) - {None}
    if not checked and any(isinstance(each, str) for each in present):
        _check_text(values, event_given, declared=bool(_categories(y)))
    if present & {np.inf, -np.inf}:
        raise InputError("y is infinite in some row. Correct or remove that row.")
    if all(isinstance(each, float) for each in present):
        rounded = set(round_counts(np.array([*present])).tolist())
        present = rounded if len(rounded) < len(present) else present
    if len(present) == 1:
        raise InputError(
            f"y is constant at {listing(present)}, and a binary model needs exactly two values."
        )
    if len(present) != 2:
        raise InputError(
            f"y must have exactly two distinct values for a binary model, but it has "
            f"{len(present)}: {listing(sorted(present, key=str))}. For ordered levels use "
            "fit_ordinal, for a continuous response fit_linear, for counts fit_counts, and for "
            "events in several trials fit_logistic with trials=."
        )
    return Labels(*_sorted(present))
