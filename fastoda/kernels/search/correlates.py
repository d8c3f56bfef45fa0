"""Each column's most correlated others, among too many for a Gram matrix.

They are found, and regressed on, by a sketch: a few hundred random coordinates of each column.
"""

import numpy as np

from ...compiler import (
    LANES,
    IndexMatrix32,
    Indices,
    Matrix8,
    Matrix32,
    Struct,
    Vector32,
    convert,
    entry,
    filled,
    inline,
    kernel,
    load,
    total,
)
from .nodewise import Regressions, Selection, fill_products, list_candidates, regress_columns

LISTED = 16  # correlates of each column
MOST_CANDIDATES = 4 * LISTED
_WIDE = 32  # lanes


class Correlates(Struct):
    """The lists so far. Closeness is any whole number that grows with |correlation|."""

    columns: IndexMatrix32  # −1 where there is none
    closeness: IndexMatrix32
    least: Indices  # by column: the closeness that a newcomer must exceed


@kernel
def offer(lists: Correlates, column: int, other: int, closeness: int) -> int:
    """List `other` for a column, in order, if it is close enough; return the column's new least."""
    listed, values = lists.columns[column], lists.closeness[column]
    for place in range(LISTED):
        if listed[place] == other:
            return lists.least[column]
    if closeness > lists.least[column]:
        place = LISTED - 1
        while place > 0 and values[place - 1] < closeness:
            listed[place], values[place] = listed[place - 1], values[place - 1]
            place -= 1
        listed[place], values[place] = other, closeness
        if listed[LISTED - 1] >= 0:
            lists.least[column] = values[LISTED - 1]
    return lists.least[column]


@entry
def offer_rows(lists: Correlates, products: Matrix32, first: int, unit: float) -> None:
    """Offer whole Gram rows, for the columns from `first` on, with closeness in this unit."""
    for row in range(products.shape[0]):
        least = lists.least[first + row]
        for other in range(products.shape[1]):
            closeness = int(abs(products[row, other]) * unit)
            if closeness > least and other != first + row:
                least = offer(lists, first + row, other, closeness)


class Sketch(Struct):
    """A source of nodewise regressions, whose candidates are correlates and their correlates."""

    lists: Correlates
    coordinates: Matrix8  # a row to a column
    scale: Vector32  # that gives each row unit length


@inline
def _add_candidate(work: Selection, column: int, other: int) -> None:
    new = other >= 0 and other != column and work.count < MOST_CANDIDATES
    for place in range(work.count):
        new &= work.columns[place] != other
    if new:
        work.columns[work.count] = other
        work.count += 1


@list_candidates.register(Sketch)
def _correlates(source: Sketch, work: Selection, column: int) -> None:
    listed, work.count = source.lists.columns, 0
    for place in range(LISTED):
        _add_candidate(work, column, listed[column, place])
    direct = work.count
    for rank in range(LISTED):
        for place in range(direct):
            if listed[work.columns[place], rank] >= 0 and work.count < MOST_CANDIDATES:
                _add_candidate(work, column, listed[work.columns[place], rank])
    work.width = (work.count + LANES - 1) & -LANES


@fill_products.register(Sketch)
def _sketched_products(source: Sketch, work: Selection, column: int, out: Vector32) -> None:
    coordinates = source.coordinates
    for place in range(work.count):
        other, sums = work.columns[place], filled(0, np.int32, _WIDE)
        for at in range(0, coordinates.shape[1], _WIDE):
            own = convert(load(coordinates, (column, at), _WIDE), np.int32)
            sums += own * convert(load(coordinates, (other, at), _WIDE), np.int32)
        out[place] = total(sums) * source.scale[column] * source.scale[other]
    for place in range(work.count, work.width):
        out[place] = 0.0


@entry
def regress_on_sketch(source: Sketch, work: Selection, found: Regressions, first: int) -> None:
    """Run `regress_columns` with each column's correlates as its candidates."""
    regress_columns(source, work, found, first)
