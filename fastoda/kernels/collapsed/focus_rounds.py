"""Spend many cheap rounds on the focus: a tallied sweep, and then a draw from the library."""

import numpy as np

from ...compiler import (
    LANES,
    Indices,
    Matrix,
    Struct,
    convert,
    filled,
    hook,
    load,
    store,
    where,
)
from ..numerics.linalg import clear
from ..numerics.random import Random
from .candidates import Candidates, update_work
from .focus import Focus, condition, sweep
from .library import Library, redraw_listed
from .moves import inclusion_chance
from .tally import CHANCE, INFLOW, INSIDE


class FocusRounds(Struct):
    """What one chain does with its focus in an iteration."""

    focus: Focus
    count: int
    library: Library
    model: Indices  # work space
    sums: Matrix  # over the rounds, by place: a row each for CHANCE, INSIDE and INFLOW


@hook
def run_rounds(rounds: FocusRounds, outer: Candidates, rng: Random) -> None:
    """Start from the chain's model, and leave the one that they end in in the focus."""
    focus, sums, none = rounds.focus, rounds.sums, filled(0.0, np.float32, LANES)
    inner = focus.inner
    inner.flips = 0
    condition(focus, outer)
    for part in range(sums.shape[0]):
        clear(sums[part], inner.width)
    for _ in range(rounds.count):
        for at in range(0, inner.width, LANES):
            store(inner.inflow, at, none)
        sweep(focus, rng)
        for at in range(0, inner.width, LANES):
            chance, inflow = inclusion_chance(inner, at), load(inner.inflow, at, LANES)
            inside = where(load(inner.sign, at, LANES) > 0.0, 1.0, none)
            store(sums, (CHANCE, at), load(sums, (CHANCE, at), LANES) + convert(chance, np.float64))
            store(sums, (INSIDE, at), load(sums, (INSIDE, at), LANES) + convert(inside, np.float64))
            store(sums, (INFLOW, at), load(sums, (INFLOW, at), LANES) + convert(inflow, np.float64))
        redraw_listed(focus, rounds.library, rounds.model, rng)
    focus.work += inner.flips * update_work(inner)
