"""Read labels that put rows in groups, such as clusters and strata."""

import numbers
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Indices, Vector
from .checks.spellings import folded, marks_a_gap, may_mark_a_gap, spelt_twice
from .containers.foreign import is_pandas
from .containers.labelled import as_table
from .containers.masks import with_gaps
from .vectors import one_column

GROUPINGS = ("clusters", "strata")  # the arguments by row that hold labels
_WHOLE_NUMBER = re.compile(r"'?0*(\d+)(?:[.,]0)?")  # as a spreadsheet may write it
_NEXT_PART = re.compile(r", (?=[^,=]+=)")  # of a formula's crossed label, "a=1, b=x"


def _plain(label: Any) -> Any:
    """Return a label as a file can hold it. A whole number is the same in any type."""
    if isinstance(label, np.datetime64 | np.timedelta64) or hasattr(label, "isoformat"):
        import pandas as pd

        return str(pd.Series([label]).iloc[0]).removesuffix(" 00:00:00")
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return label if isinstance(label, str | numbers.Real) else str(label)


def _as_array(values: Any, rows: int, argument: str) -> Any:
    if isinstance(values, str):
        raise InputError(f"{argument} must be the labels, such as table[{values!r}], not a name.")
    if hasattr(values, "to_list") or hasattr(values, "to_pylist"):  # which keeps large integers
        values = values.to_list() if hasattr(values, "to_list") else values.to_pylist()
    if isinstance(values, list | tuple):
        if values and all(isinstance(each, list) and len(each) == 1 for each in values):
            values = [each[0] for each in values]
        return one_column(np.fromiter(values, object, len(values)), rows, argument)
    table = as_table(values)
    array = table.to_numpy(object) if is_pandas(table, "DataFrame", "Series") else with_gaps(table)
    array = np.asarray(array)
    if array.ndim == 2 and array.shape[0] == rows and array.shape[1] > 1:
        raise InputError(
            f"{argument} must have one label for each row, but it has {array.shape[1]} columns. "
            "To cross them, join them into one label first."
        )
    return one_column(np.full(rows, array) if array.ndim == 0 else array, rows, argument)


def read_groups(values: Any, rows: int, argument: str) -> tuple[Vector, list[Any]]:
    """Return each row's place among the labels, with NaN for a gap, and those labels.

    They are in the order of their first rows. Those that read alike, as 7 and "7" do, are one.
    """
    import pandas as pd

    try:
        codes, distinct = pd.factorize(_as_array(values, rows, argument))
    except TypeError:
        raise InputError(f"{argument} must be labels, such as numbers or text.") from None
    labels = [*map(_plain, distinct)]
    texts = np.array([str(label) if str(label).strip() else None for label in labels], object)
    merged = np.append(pd.factorize(texts)[0], -1)
    found, first = np.unique(merged, return_index=True)
    places = merged[codes]
    return np.where(places < 0, np.nan, places), [labels[each] for each in first[found >= 0]]


def _numbered_twice(labels: list[Any]) -> Iterator[tuple[Any, Any]]:
    """Yield the pairs of labels that are one whole number, such as 7 and "007"."""
    firsts: dict[str, Any] = {}
    for label in labels:
        whole = _WHOLE_NUMBER.fullmatch(folded(str(label)))
        if whole and (first := firsts.setdefault(whole[1], label)) != label:
            yield first, label


def _uncrossed(labels: list[Any]) -> list[list[Any]]:
    """List the values of each column that a formula crossed, or else the labels alone."""
    if not all(isinstance(label, str) and _NEXT_PART.search(label) for label in labels):
        return [labels]
    columns: dict[str, list[Any]] = {}
    for part in dict.fromkeys(part for label in labels for part in _NEXT_PART.split(label)):
        name, _, value = part.partition("=")
        columns.setdefault(name, []).append(value)
    return [*columns.values()]


def check_labels(labels: list[Any], argument: str) -> None:
    """Warn of text that would split one group, or join the rows that have none."""
    for own in _uncrossed(labels):
        if not (texts := [label for label in own if isinstance(label, str)]):
            continue
        if pair := next(spelt_twice(texts), None) or next(_numbered_twice(own), None):
            warn(
                f"{argument} has both {pair[0]!r} and {pair[1]!r}, which are used as different "
                "labels. Spell them alike, if they are the same."
            )
        if marks := [t for t in texts if marks_a_gap(t, texts) or may_mark_a_gap(t, texts)]:
            warn(
                f"{argument} has the label {listing(marks)}, whose rows are used as one group. If "
                "it marks a gap, make it NaN."
            )


def without_unused(codes: Vector, labels: list[Any]) -> tuple[Vector, list[Any]]:
    """Renumber the groups of the rows that are left, in the order of their first rows."""
    import pandas as pd

    places, used = pd.factorize(codes.astype(np.int64))
    return places.astype(np.float64), [labels[each] for each in used]


def places_among(labels: list[Any], known: list[Any]) -> Indices:
    """Find each label among those of a fit, or −1."""
    place_of = {str(label): place for place, label in enumerate(known)}
    return np.array([place_of.get(str(label), -1) for label in labels], np.int64)
