"""Spend many cheap rounds on the focus: a sweep, which is tallied, and then the long moves."""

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
from ..numerics.random import Random, uniform
from .candidates import Candidates, update_work
from .focus import Focus, condition, sweep
from .library import Library, redraw_listed
from .moves import inclusion_chance
from .tally import CHANCE, INFLOW, INSIDE
from .tempering import Ladder, enter_level, log_fit, make_excursion


class FocusRounds(Struct):
    """What one chain does with its focus in an iteration."""

    focus: Focus
    count: int
    library: Library
    ladder: Ladder
    excursion_rate: float  # in a round
    model: Indices  # work space
    sums: Matrix  # over the rounds, by place: a row each for CHANCE, INSIDE and INFLOW
    history: Matrix  # the log of S^(−m/2) and the size at each round, if there are rows for them


@hook
def run_rounds(rounds: FocusRounds, outer: Candidates, rng: Random) -> None:
    """Start from the chain's model, and leave the one that they end in in the focus."""
    focus, sums, none = rounds.focus, rounds.sums, filled(0.0, np.float32, LANES)
    inner = focus.inner
    inner.flips = 0
    condition(focus, outer)
    enter_level(focus, rounds.ladder, 0)
    for part in range(sums.shape[0]):
        clear(sums[part], inner.width)
    for done in range(rounds.count):
        for at in range(0, inner.width, LANES):
            store(inner.inflow, at, none)
        sweep(focus, rng, False)
        for at in range(0, inner.width, LANES):
            chance, inflow = inclusion_chance(inner, at), load(inner.inflow, at, LANES)
            inside = where(load(inner.sign, at, LANES) > 0.0, 1.0, none)
            store(sums, (CHANCE, at), load(sums, (CHANCE, at), LANES) + convert(chance, np.float64))
            store(sums, (INSIDE, at), load(sums, (INSIDE, at), LANES) + convert(inside, np.float64))
            store(sums, (INFLOW, at), load(sums, (INFLOW, at), LANES) + convert(inflow, np.float64))
        if done < rounds.history.shape[0]:
            rounds.history[done, 0], rounds.history[done, 1] = log_fit(focus), inner.size
        redraw_listed(focus, rounds.library, rounds.model, rng)
        if uniform(rng) < rounds.excursion_rate:
            make_excursion(focus, rounds.ladder, rng)
    focus.work += inner.flips * update_work(inner)
