"""Find columns that are equal up to sign. With equal priors, their posteriors are equal too."""

from typing import NamedTuple

import numpy as np

from ..compiler import Bytes, Indices, Vector
from .design_matrix import DesignMatrix
from .fingerprint import probe

_ROUNDING = 1e-11


class Copies(NamedTuple):
    """The predictors that have a copy."""

    columns: Indices
    sets: Indices  # a number for each set of copies
    signs: Vector

    def pooled(self, values: Vector, *, signed: bool = False) -> Vector:
        """Return the values, with each copy's replaced by the mean of its set."""
        pooled = values.copy()
        signs = self.signs if signed else 1.0
        if self.columns.size:
            means = np.bincount(self.sets, values[self.columns] * signs) / np.bincount(self.sets)
            pooled[self.columns] = means[self.sets] * signs
        return pooled


def _split(copies: Copies, key: Vector, tolerance: float) -> Copies:
    """Split sets where a key differs, and leave out the predictors that end up alone."""
    order = np.lexsort((key, copies.sets))
    apart = np.append(True, (np.diff(copies.sets[order]) > 0) | (np.diff(key[order]) > tolerance))
    kept = ~(apart & np.append(apart[1:], True))[: len(order)]
    sets = np.cumsum(apart[: len(order)][kept]) - 1
    return Copies(copies.columns[order][kept], sets, copies.signs[order][kept])


def _equal_columns(design: DesignMatrix) -> Copies:
    """Compare the columns' products with one irregular vector, and any that agree with another."""
    source = design.source
    first = design.fingerprint.figures[2]
    tolerance = _ROUNDING / source.rows**0.5
    sizes = np.sort(np.abs(first))
    if (sizes[1:] - sizes[:-1] > tolerance).all():
        return Copies(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    copies = Copies(
        np.arange(len(first)), np.zeros(len(first), np.int64), np.where(first < 0, -1.0, 1.0)
    )
    copies = _split(copies, np.abs(first), tolerance)
    second = design.products_with(probe(2 * source.rows)[source.rows :])
    return _split(copies, second[copies.columns] * copies.signs, tolerance)


def _design_copies(design: DesignMatrix) -> Copies:
    if "copies" not in design.derived:
        design.derived["copies"] = _equal_columns(design)
    copies: Copies = design.derived["copies"]
    return copies


def repeated_columns(design: DesignMatrix) -> Bytes:
    """Mark each column that equals an earlier one."""
    copies = _design_copies(design)
    repeated = np.zeros(design.shape[1], np.uint8)
    order = np.lexsort((copies.columns, copies.sets))
    repeated[copies.columns[order][1:][np.diff(copies.sets[order]) == 0]] = 1
    return repeated


def find_copies(design: DesignMatrix, log_odds: Vector, slab: Vector) -> Copies:
    """Return the sets of equal columns whose prior odds and slab scales are equal too."""
    copies = _design_copies(design)
    if copies.columns.size:
        copies = _split(copies, log_odds[copies.columns], 1e-12)
        copies = _split(copies, np.log(slab[copies.columns] + 1e-300), 1e-9)
    return copies
