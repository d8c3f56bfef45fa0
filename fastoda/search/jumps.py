"""Turn the modes that were found into jumps between them."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..compiler import Indices
from ..kernels.collapsed.mode_pairs import Jumper, Jumps, Model, Proposal, propose_model
from ..kernels.model.inclusion import NEVER
from . import tuning
from .landscape import ExpandedLandscape, Landscape
from .leads import largest
from .modes import Mode

NO_JUMPS = Jumper()

Slot = dict[int, float]  # the weight of each predictor that may fill it, the mode's own first


class Pair(NamedTuple):
    """Two modes, by their places in a list, and the slots that each alone has."""

    modes: tuple[int, int]
    sides: tuple[list[Slot], list[Slot]]
    share: float


def choose_pairs(landscape: Landscape, modes: list[Mode]) -> list[Pair]:
    """Pair the best mode with each that no single move leads to, and its best rivals too."""
    sets, seen = [set(mode.predictors.tolist()) for mode in modes], set()
    chosen: list[tuple[int, int, tuple[list[int], list[int]]]] = []
    options = [(0, other) for other in range(1, len(modes))] + [
        *combinations(range(1, min(len(modes), 3)), 2)
    ]
    for one, other in options:
        sides = modes[one].apart_from(modes[other]), modes[other].apart_from(modes[one])
        apart = max(map(len, sides)) > 1 and sum(map(len, sides)) <= tuning.LONGEST_JUMP
        if apart and len(chosen) < tuning.MOST_JUMPS and str(sides) not in seen:
            seen.add(str(sides))
            chosen.append((one, other, sides))
    if not chosen:
        return []
    moved = sorted({each for *_, sides in chosen for side in sides for each in side})
    rivals, pairs = _rivals(landscape, np.array(moved, np.int64)), []
    for one, other, sides in chosen:
        taken, slots = sets[one] | sets[other], {}
        for predictor in sides[0] + sides[1]:
            free = {each: weight for each, weight in rivals[predictor].items() if each not in taken}
            slots[predictor] = {predictor: 1.0} | free
            taken |= free.keys()
        first, second = ([slots[each] for each in side] for side in sides)
        gains = [sum(math.log(sum(slot.values())) for slot in side) for side in (first, second)]
        gap = modes[0].log_weight - modes[other].log_weight + gains[0] - gains[1]
        if gap < tuning.FAINTEST_JUMP:
            # The square root is about how much a lighter mode's share adds to the error.
            pairs.append(Pair((one, other), (first, second), math.exp(-max(gap, 0) / 2) + 0.01))
    return pairs


def _rivals(landscape: Landscape, predictors: Indices) -> dict[int, Slot]:
    found, free = {}, np.abs(landscape.inclusion.log_odds) < -NEVER / 2
    if terms := landscape.terms:
        free &= np.bincount(terms.owners, terms.fitted)[terms.owners] == 1
    for some, rows in landscape.design.gram.batches(predictors):
        for predictor, squares in zip(predictors[some].tolist(), np.square(rows), strict=True):
            close = np.flatnonzero((squares > tuning.RIVAL) & free & free[predictor])
            close = np.sort(
                close[largest(squares[close].astype(np.float32), tuning.MOST_RIVALS + 1)]
            )
            weights = np.exp(tuning.RIVAL_DECAY * (squares[close].astype(np.float32) - 1.0))
            found[predictor] = dict(zip(close.tolist(), weights.tolist(), strict=True))
    return found


def within(pairs: list[Pair], allowed: np.ndarray) -> list[Pair]:
    """Keep the pairs, and the rivals, that a sampler can reach."""
    kept = []
    for pair in pairs:
        if all(allowed[next(iter(slot))] for side in pair.sides for slot in side):
            first, second = (
                [{each: weight for each, weight in slot.items() if allowed[each]} for slot in side]
                for side in pair.sides
            )
            kept.append(pair._replace(sides=(first, second)))
    return kept


def attempt_work(landscape: Landscape, size: float) -> float:
    """Estimate the nanoseconds that weighing a jump takes."""
    if isinstance(landscape, ExpandedLandscape):
        return 400 + len(landscape.y) * (1 + 0.05 * size)
    return 500 + size**2 * (4 + 0.05 * size)


def new_jumpers(
    landscape: Landscape, modes: list[Mode], pairs: list[Pair], rate: float, chains: int
) -> list[Jumper]:
    """Give each chain its means of jumping."""
    if not pairs:
        return [NO_JUMPS] * chains
    sides = [side for pair in pairs for side in pair.sides]
    slots = [slot for side in sides for slot in side]
    cumulative = np.cumsum([pair.share for pair in pairs])
    jumps = Jumps(
        cumulative=cumulative / cumulative[-1],
        side_starts=np.cumsum([0, *map(len, sides)]),
        slot_starts=np.cumsum([0, *map(len, slots)]),
        predictors=np.array([each for slot in slots for each in slot]),
        chances=np.array([each / sum(slot.values()) for slot in slots for each in slot.values()]),
        log_odds=landscape.inclusion.log_odds,
        size_log_odds=landscape.inclusion.size_log_odds,
    )
    size = max(len(mode.predictors) for mode in modes)
    room, jumpers = 2 * size + 32, []
    for _ in range(chains):
        present, proposed = (Model(columns=np.empty(room, np.int64)) for _ in range(2))
        marks = np.zeros(len(landscape.precision), np.uint8)
        proposal = Proposal(jumps=jumps, present=present, proposed=proposed, marks=marks)
        propose = propose_model.bound_to(proposal)
        jumpers.append(
            Jumper(
                rate=rate, work=attempt_work(landscape, size), proposal=proposal, propose=propose
            )
        )
    return jumpers
