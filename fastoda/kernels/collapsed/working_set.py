"""Choose the candidates when there are too many predictors to carry them all.

The likeliest predictors are residents, and are always candidates. Each of the others is a guest
while it is in the model, and otherwise is invited with a fixed probability a_j. Given who was
invited, the posterior is the usual one with each guest's prior odds divided by a_j, so every
move stays exact and every predictor keeps its chance to enter.
"""

import math

import numpy as np

from ...compiler import LANES, Bytes, Indices, Matrix, Struct, Vector, array_at, kernel
from ..model.columns import Columns, Staging, column_product, load_column
from ..model.regression import NEVER
from ..numerics.linalg import copy
from ..numerics.random import Random, uniform
from .candidates import Candidates, fill_gram_row


class Roster(Struct):
    """Who is resident and how often the others are invited, shared by all chains."""

    residents: Indices  # columns, at positions 0, 1, …
    first_guest: int  # the position after them, rounded up to LANES
    outsiders: Indices  # the other columns that may enter, tier by tier
    ranks: Indices  # by column: its place among them
    tier_ends: Indices
    tier_rates: Vector  # a_j
    base: Vector  # by column: prior log odds − log a_j, plus ½ log λ_j where that is fixed
    block: Matrix  # the residents' Gram matrix
    row_addresses: Indices  # by column: where its whole Gram row is cached, or 0


class WorkingSet(Struct):
    """One chain's guests, and its means of computing Gram entries."""

    roster: Roster
    columns: Columns
    staging: Staging
    guests: int
    invited: Indices  # the next guests, drawn but not yet seated
    waiting: int  # how many of them there are, or −1
    inside: Bytes  # work space, by column
    vector: Vector  # work space of length n
    products: int  # O(n) products so far
    lookups: int  # cached Gram entries read so far


@kernel
def invite(working: WorkingSet, candidates: Candidates, rng: Random) -> int:
    """Draw the next guests, unless some are waiting, and return the width needed to seat them."""
    roster, staying = working.roster, 0
    for slot in range(candidates.size):
        if candidates.members[slot] >= roster.first_guest:
            working.inside[candidates.column[candidates.members[slot]]] = 1
            staying += 1
    if working.waiting < 0:
        count, start = 0, 0
        for tier in range(roster.tier_ends.shape[0]):
            gap_scale, place = 1.0 / math.log1p(-roster.tier_rates[tier]), start - 1
            start = roster.tier_ends[tier]
            while True:
                place += 1 + int(math.log(uniform(rng)) * gap_scale)
                if place >= start:
                    break
                working.invited[count] = roster.outsiders[place]
                count += 1 - working.inside[roster.outsiders[place]]
        working.waiting = count
    for slot in range(candidates.size):
        working.inside[candidates.column[candidates.members[slot]]] = 0
    return roster.first_guest + ((staying + working.waiting + LANES - 1) & -LANES)


@kernel
def seat(working: WorkingSet, candidates: Candidates, width: int) -> None:
    """Seat the invited and the guests who are in the model, all in the roster's order.

    The order must not show who is in, or a scan through it would be biased.
    """
    first = working.roster.first_guest
    ranks = working.roster.ranks
    column = candidates.column
    staying = candidates.order
    columns, precision, count = candidates.subset.columns, candidates.subset.precision, 0
    for slot in range(candidates.size):
        position = candidates.members[slot]
        if position >= first:
            columns[slot] = column[position]
            precision[slot] = candidates.precision[position]
            place = count
            while place > 0 and ranks[columns[staying[place - 1]]] > ranks[columns[slot]]:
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
        if invited < working.waiting and (
            slot < 0 or ranks[working.invited[invited]] < ranks[columns[slot]]
        ):
            column[position] = working.invited[invited]
            invited += 1
        elif slot >= 0:
            column[position], candidates.precision[position] = columns[slot], precision[slot]
            candidates.members[slot] = position
            candidates.slot[position] = slot
            candidates.sign[position] = 1.0
            members += 1
    working.guests, working.waiting, candidates.width = count + invited, -1, width


@kernel
def fill_products(
    working: WorkingSet, candidates: Candidates, column: int, start: int, stop: int, out: Vector
) -> None:
    """Write one column's Gram entries with the candidates at positions start … stop."""
    addresses, columns, vector = working.roster.row_addresses, working.columns, working.vector
    predictors, others, loaded = addresses.shape[0], candidates.column, False
    working.lookups += stop - start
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
        if not loaded:
            load_column(columns, column, vector)
            for row in range(columns.rows):
                vector[row] *= columns.root_weights[row]
            loaded = True
        out[position] = column_product(columns, other, vector, working.staging, position)
        working.products += 1


@kernel
def fill_guest_entries(
    working: WorkingSet, candidates: Candidates, position: int, out: Vector
) -> None:
    """Write the part of a candidate's Gram row that changes with the guests."""
    first = working.roster.first_guest
    fill_products(
        working, candidates, candidates.column[position], first, first + working.guests, out
    )
    for spare in range(first + working.guests, candidates.width):
        out[spare] = 0.0


@fill_gram_row.register(WorkingSet)
def _gram_row(source: WorkingSet, candidates: Candidates, position: int, out: Vector) -> None:
    roster = source.roster
    if position < roster.first_guest:
        copy(out, roster.block[position], roster.first_guest)
    else:
        residents = roster.residents.shape[0]
        fill_products(source, candidates, candidates.column[position], 0, residents, out)
    if source.guests:
        fill_guest_entries(source, candidates, position, out)
