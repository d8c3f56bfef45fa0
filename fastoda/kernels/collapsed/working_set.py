"""Choose the candidates when there are too many predictors to carry them all.

The likeliest predictors are the core of the working set, and are always candidates. The rest of it
is a random neighbourhood: each other predictor is there while it is in the model, and otherwise is
invited with a fixed probability a. Given the neighbourhood, the posterior is the usual one with
those predictors' prior odds divided by a, so every move stays exact and every predictor keeps
its chance to enter.
"""

import math
from collections.abc import Callable

import numpy as np

from ...compiler import (
    LANES,
    Bytes,
    Indices,
    Matrix,
    Matrix32,
    Struct,
    Vector,
    array_at,
    kernel,
)
from ..model.columns import Columns, Staging, column_product, load_column
from ..model.inclusion import NEVER
from ..numerics.linalg import copy
from ..numerics.random import Random, uniform
from ..numerics.rounded import MOST_ROUNDED, rounded_dot
from .candidates import Candidates, fill_gram_row


class WorkingSet(Struct):
    """The core, and how often the others are invited, shared by all chains."""

    core: Indices  # columns, at positions 0, 1, …
    positions: Indices  # by column: its position if it is in the core
    core_width: int  # the position after them, rounded up to LANES
    outside: Indices  # the other columns that may enter, in order
    rate: float  # a
    base: Vector  # by column: prior log odds − log a, plus ½ log λ_j where that is fixed
    block: Matrix  # the core's Gram matrix
    row_addresses: Indices  # by column: where its whole Gram row is cached, or 0
    rounded: Matrix32  # a copy of the columns, if the data are slow to read by column
    product: Callable[[int, int], float]  # a Gram entry, if the source has a quick way to one


class Neighbourhood(Struct):
    """One chain's random neighbourhood, and its means of computing Gram entries."""

    working_set: WorkingSet
    columns: Columns
    staging: Staging
    size: int
    invited: Indices  # the next neighbours, drawn but not yet placed
    waiting: int  # how many of them there are, or −1
    inside: Bytes  # work space, by column
    vector: Vector  # work space of length n
    products: int  # O(n) products so far
    lookups: int  # cached Gram entries read so far


@kernel
def invite(neighbourhood: Neighbourhood, candidates: Candidates, rng: Random) -> int:
    """Draw the next neighbours, unless some are waiting, and return the width that they need."""
    working_set, staying = neighbourhood.working_set, 0
    for slot in range(candidates.size):
        if candidates.members[slot] >= working_set.core_width:
            neighbourhood.inside[candidates.column[candidates.members[slot]]] = 1
            staying += 1
    if neighbourhood.waiting < 0:
        # Geometric gaps skip straight from one invited predictor to the next.
        count, place = 0, -1
        gap_scale = 1.0 / math.log1p(-working_set.rate)
        while True:
            place += 1 + int(math.log(uniform(rng)) * gap_scale)
            if place >= working_set.outside.shape[0]:
                break
            neighbourhood.invited[count] = working_set.outside[place]
            count += 1 - neighbourhood.inside[working_set.outside[place]]
        neighbourhood.waiting = count
    for slot in range(candidates.size):
        neighbourhood.inside[candidates.column[candidates.members[slot]]] = 0
    return working_set.core_width + ((staying + neighbourhood.waiting + LANES - 1) & -LANES)


@kernel
def arrange(neighbourhood: Neighbourhood, candidates: Candidates, width: int) -> None:
    """Give positions to the invited and to the members outside the core, all by column.

    The order must not show who is in, or a scan through it would be biased.
    """
    first = neighbourhood.working_set.core_width
    column = candidates.column
    staying = candidates.order
    columns, precision, count = candidates.subset.columns, candidates.subset.precision, 0
    for slot in range(candidates.size):
        position = candidates.members[slot]
        if position >= first:
            columns[slot] = column[position]
            precision[slot] = candidates.precision[position]
            place = count
            while place > 0 and columns[staying[place - 1]] > columns[slot]:
                staying[place] = staying[place - 1]
                place -= 1
            staying[place] = slot
            count += 1
    members = invited = 0
    for position in range(first, width):
        candidates.sign[position] = -1.0
        candidates.base[position] = NEVER
        candidates.cross[position] = 0.0
        slot = staying[members] if members < count else -1
        if invited < neighbourhood.waiting and (
            slot < 0 or neighbourhood.invited[invited] < columns[slot]
        ):
            column[position] = neighbourhood.invited[invited]
            invited += 1
        elif slot >= 0:
            column[position], candidates.precision[position] = columns[slot], precision[slot]
            candidates.members[slot] = position
            candidates.slot[position] = slot
            candidates.sign[position] = 1.0
            members += 1
    neighbourhood.size, neighbourhood.waiting, candidates.width = count + invited, -1, width


@kernel
def fill_products(
    neighbourhood: Neighbourhood,
    candidates: Candidates,
    column: int,
    start: int,
    stop: int,
    out: Vector,
) -> None:
    """Write one column's Gram entries with the candidates at positions start … stop."""
    addresses, columns, vector = (
        neighbourhood.working_set.row_addresses,
        neighbourhood.columns,
        neighbourhood.vector,
    )
    predictors, others, loaded = addresses.shape[0], candidates.column, False
    rounded = neighbourhood.working_set.rounded
    neighbourhood.lookups += stop - start
    if addresses[column]:
        cached = array_at(addresses[column], np.float64, predictors)
        for position in range(start, stop):
            out[position] = cached[others[position]]
        return
    for position in range(start, stop):
        other = others[position]
        if addresses[other]:
            out[position] = array_at(addresses[other], np.float64, predictors)[column]
            continue
        if neighbourhood.working_set.product:
            out[position] = neighbourhood.working_set.product(column, other)
            neighbourhood.lookups += columns.rows // 256
            continue
        neighbourhood.products += 1
        if rounded.shape[0]:
            out[position] = rounded_dot(rounded[column], rounded[other])
            if abs(out[position]) < MOST_ROUNDED:
                continue
        if not loaded:
            load_column(columns, column, vector)
            for row in range(columns.rows):
                vector[row] *= columns.root_weights[row]
            loaded = True
        out[position] = column_product(columns, other, vector, neighbourhood.staging, position)


@kernel
def fill_neighbour_entries(
    neighbourhood: Neighbourhood, candidates: Candidates, position: int, out: Vector
) -> None:
    """Write the part of a candidate's Gram row that changes with the neighbourhood."""
    first = neighbourhood.working_set.core_width
    fill_products(
        neighbourhood,
        candidates,
        candidates.column[position],
        first,
        first + neighbourhood.size,
        out,
    )
    for spare in range(first + neighbourhood.size, candidates.width):
        out[spare] = 0.0


@fill_gram_row.register(Neighbourhood)
def _gram_row(source: Neighbourhood, candidates: Candidates, position: int, out: Vector) -> None:
    working_set = source.working_set
    if position < working_set.core_width:
        copy(out, working_set.block[position], working_set.core_width)
    else:
        fill_products(
            source, candidates, candidates.column[position], 0, len(working_set.core), out
        )
    if source.size:
        fill_neighbour_entries(source, candidates, position, out)
