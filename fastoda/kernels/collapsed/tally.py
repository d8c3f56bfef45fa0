"""What the collapsed moves add up at each iteration, for estimating PIPs.

A batch row holds runs of `core_width` sums, one for each of the core: its conditional inclusion
probability, its indicator, its expected change under the swaps, its probability after a block
move, and the number of those. Then come the other predictors' conditional probabilities, by column.
"""

import numpy as np

from ...compiler import (
    LANES,
    Lanes,
    Matrix,
    Struct,
    Vector,
    Vector32,
    convert,
    filled,
    inline,
    kernel,
    load,
    store,
    where,
)
from .candidates import Candidates
from .moves import inclusion_chance
from .working_set import Neighbourhood

CORE_SUMS = ("chance", "included", "inflow", "block_chance", "block_visits")
CHANCE, INSIDE, INFLOW, BLOCK_CHANCE, BLOCK_VISITS, OUTSIDE = range(6)


class Tally(Struct):
    """Second moments of the core's leading predictors, which weigh the control variates."""

    together: Matrix  # counts of both being in
    exchange: Matrix  # chance of a swap from row to column; the last of each stands for the rest
    flip_variance: Vector  # Σ ρ(1 − ρ), for all the core
    unfocused: Vector32  # by position: 0 if the focus tallies it, and otherwise 1


@inline
def tally_swap(tally: Tally, position: int, proposed: int, chance: float) -> None:
    """Count one swap step."""
    rest = tally.exchange.shape[0] - 1
    tally.exchange[
        position if position < rest else rest, proposed if proposed < rest else rest
    ] += chance


@inline
def _add(sums: Vector, at: int, values: Vector32) -> None:
    store(sums, at, load(sums, at, LANES) + convert(values, np.float64))


@inline
def _tally_state(
    tally: Tally, candidates: Candidates, sums: Vector, at: int, chance: Lanes
) -> None:
    first, share = tally.unfocused.shape[0], load(tally.unfocused, at, LANES)
    _add(sums, CHANCE * first + at, chance * share)
    _add(sums, INSIDE * first + at, where(load(candidates.sign, at, LANES) > 0.0, share, 0.0))


@kernel
def tally_iteration(
    tally: Tally, candidates: Candidates, neighbourhood: Neighbourhood, sums: Vector, outside: bool
) -> None:
    """Add the present state to a batch, with those outside the core if they were free to move."""
    first, sign, none = (
        neighbourhood.working_set.core_width,
        candidates.sign,
        filled(0.0, np.float32, LANES),
    )
    for at in range(0, candidates.width if outside else first, LANES):
        chance = inclusion_chance(candidates, at)
        if at < first:
            _tally_state(tally, candidates, sums, at, chance)
            inflow = load(candidates.inflow, at, LANES) * load(tally.unfocused, at, LANES)
            _add(sums, INFLOW * first + at, inflow)
            _add(tally.flip_variance, at, chance * (1.0 - chance))
        else:
            store(candidates.chance, at, chance)
        store(candidates.inflow, at, none)
    for position in range(first, first + neighbourhood.size * outside):
        sums[OUTSIDE * first + candidates.column[position]] += candidates.chance[position]
    together = tally.together
    for at in range(0, together.shape[0], LANES):
        inside = convert(where(load(sign, at, LANES) > 0.0, 1.0, none), np.float64)
        for slot in range(candidates.size):
            position = candidates.members[slot]
            if position < at + LANES:  # the upper triangle is enough
                store(together, (position, at), load(together, (position, at), LANES) + inside)
