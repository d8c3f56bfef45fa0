"""The labels of the rows of X, against which every other argument with rows is checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Indices, Vector
from .containers.labelled import has_index, is_numbered, label_places, row_labels


@dataclass(frozen=True, eq=False)
class RowLabels:
    """Rows that are matched by position, with a complaint if their labels disagree.

    A subclass can match them by label instead, as that for genotyped samples does.
    """

    index: Any = None  # a pandas index, if the rows have labels
    strict: bool = False  # whether pandas data with other labels altogether are refused

    @staticmethod
    def of(X: Any) -> "RowLabels":
        """Read the labels of any container."""
        return RowLabels(row_labels(X), has_index(X))

    def texts(self) -> list[str] | None:
        """Return the labels in a form that can be stored."""
        return None if self.index is None else [*map(str, self.index)]

    def in_order(self, values: Any, argument: str) -> Any:
        """Return an argument's values in the order of these rows, which they are taken to be in."""
        return values

    def places_in(self, axis: Any, argument: str) -> Indices | None:
        """Find each row on an axis of a matrix, or −1. None means to match by position."""
        numbered = is_numbered(axis) or is_numbered(self.index)
        if axis.equals(self.index) or (numbered and set(axis) != set(self.index)):
            return None
        return label_places(axis, self.index)

    def refuse_absent(self, gaps: NDArray[np.bool_], argument: str, remedy: str) -> None:
        """Refuse the gaps that matching by label has left. Matching by position leaves none."""

    def warn_of_codes(self, y: Vector) -> None:
        """Warn of codes for a gap that are usual in y beside this kind of X. Most have none."""

    def matched(self, values: Any, argument: str) -> Any:
        """Return values in the order of these rows, and refuse these labels in another order.

        Other labels altogether may be meant, as with a lag. They draw a warning unless `strict`.
        """
        values = self.in_order(values, argument)
        if not (complaint := self.misalignment(values, argument)):
            return values
        own = row_labels(values)
        if (self.strict and has_index(values)) or set(self.index) == set(own):
            raise InputError(complaint)
        if not (is_numbered(self.index) or is_numbered(own)):
            warn(f"Rows are matched by position. {complaint}")
        return values

    def misalignment(self, values: Any, argument: str) -> str | None:
        """Say how the row labels of some values differ from these, if they do."""
        own = None if self.index is None else row_labels(values)
        if own is None or len(self.index) != len(own) or self.index.equals(own):
            return None
        by_position = f"{argument}.to_numpy() to match them by position"
        for row, (left, right) in enumerate(zip(self.index, own, strict=True)):
            if left in {right}:  # unlike ==, this copes with pandas.NA
                continue
            if set(self.index) == set(own):
                by_label = "loc[X.index]" if has_index(values) else "reindex_like(X)"
                return (
                    f"{argument} has the row labels of X in another order. Put it in X's order, "
                    f"as {argument}.{by_label} does, or pass {by_position}."
                )
            return (
                f"X and {argument} have different indexes: row {row} is {listing([left])} in X and "
                f"{listing([right])} in {argument}. Join them first, or pass {by_position}."
            )
        return None
