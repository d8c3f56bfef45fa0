"""Compare the modes that a search finds with the mass that the chains have covered."""

import math
from collections.abc import Container

import numpy as np
from numpy.typing import NDArray

from ..compiler import Indices
from . import tuning
from .climbs import weigh_models
from .landscape import Landscape
from .modes import Findings, Mode


class DrawnModels:
    """Evenly spaced models from the kept draws."""

    def __init__(self, columns: NDArray[np.int32], sizes: Indices) -> None:
        self._columns, self._ends, self._sizes = columns, sizes.cumsum(), sizes
        self._chosen = np.arange(0, len(sizes), -(-len(sizes) // tuning.AUDITED_DRAWS))
        self.mean_size = float(sizes.mean())

    def model(self, draw: int) -> Indices:
        """Return one's predictors."""
        end, size = self._ends[self._chosen[draw]], self._sizes[self._chosen[draw]]
        return self._columns[end - size : end].astype(np.int64)

    def included(self, predictors: Indices, count: int) -> NDArray[np.bool_]:
        """Return draws × these of all `count` predictors."""
        sizes, places = self._sizes[self._chosen], np.full(count, len(predictors))
        places[predictors] = np.arange(len(predictors))
        items = np.repeat(self._ends[self._chosen] - sizes.cumsum(), sizes) + np.arange(sizes.sum())
        table = np.zeros((len(sizes), len(predictors) + 1), bool)
        table[np.repeat(np.arange(len(sizes)), sizes), places[self._columns[items]]] = True
        return table[:, :-1]


def missed_mode(
    landscape: Landscape, found: Findings, drawn: DrawnModels, reached: Container[int], tol: float
) -> tuple[Mode, Indices] | None:
    """Return the best mode that was visited far too seldom, and the predictors that set it apart.

    `reached` has the predictors that jumps already move.
    """
    if lacking := _never_reached(landscape, found, drawn):
        return found.modes[0], np.array(lacking)
    if found.rival and not _has_both(landscape, found.modes[0], found.rival, drawn):
        return found.rival, np.setxor1d(found.modes[0].firm, found.rival.firm)
    home, least = (
        max(found.homes, key=lambda mode: mode.log_weight),
        max(tol / 2, tuning.LEAST_MISSED),
    )
    others = [
        (mode, mode.apart_from(home), home.apart_from(mode))
        for mode in found.modes
        if mode.log_weight > home.log_weight + math.log(least)
    ]
    others = [each for each in others if max(len(each[1]), len(each[2])) > 1]
    if not others:
        return None
    involved = np.unique(np.concatenate([added + dropped for _, added, dropped in others]))
    table = drawn.included(involved, len(landscape.precision))
    for mode, added, dropped in others:
        gained, lost = (table[:, involved.searchsorted(each)] for each in (added, dropped))
        there, here = np.array([gained.all(1) & ~lost.any(1), lost.all(1) & ~gained.any(1)])
        bar = max(tuning.UNDER_VISITED * there.mean(), least, tuning.UNDER_VISITED / len(table))
        margin = mode.log_weight - home.log_weight
        if not landscape.exact and all(each in reached for each in added + dropped):
            # Jumps weigh it better than the landscape does, more surely so if they have been there.
            bar *= math.exp(tuning.CLEARLY_BETTER * (1.0 if there.any() else 0.5))
        if not here.any():
            missed = margin > tuning.CLEARLY_BETTER and not there.any()
            # Draws of many weak members are no bump like `home`, so try the mode in their company.
            if missed and drawn.mean_size > len(home.predictors) + tuning.FAR_APART:
                missed = _log_ratio(landscape, drawn, ~here, added, dropped) > tuning.CLEARLY_BETTER
        else:
            needed = math.log(bar / here.mean())
            missed = margin > needed and _log_ratio(landscape, drawn, here, added, dropped) > needed
        if missed:
            return mode, np.array(added or dropped)
    return None


def _has_both(landscape: Landscape, one: Mode, other: Mode, drawn: DrawnModels) -> bool:
    """Say whether there are draws on each side of the way from a sparse mode to a dense one."""
    apart = np.array(max(one.apart_from(other), other.apart_from(one), key=len), np.int64)
    held = drawn.included(apart, len(landscape.precision)).sum(axis=1)
    return bool(held.min() <= len(apart) / 2 <= held.max())


def _never_reached(landscape: Landscape, found: Findings, drawn: DrawnModels) -> list[int]:
    """List the best mode's predictors that are seldom drawn, if every chain is far below it."""
    lacking = [found.stranded(start) for start in range(len(found.starts))]
    if not all(lacking) or min(map(len, found.starts)) > 2 * len(found.modes[0].predictors) + 16:
        return []
    some = np.unique(np.concatenate(lacking))
    shares = drawn.included(some, len(landscape.precision)).mean(axis=0)
    return some[shares < tuning.SELDOM].tolist()


def _log_ratio(
    landscape: Landscape,
    drawn: DrawnModels,
    here: NDArray[np.bool_],
    added: list[int],
    dropped: list[int],
) -> float:
    """Estimate the mass that a change leads to, over that of the drawn models that allow it."""
    draws = np.flatnonzero(here)
    before = [
        np.sort(drawn.model(draw)) for draw in draws[:: -(-len(draws) // tuning.WEIGHED_DRAWS)]
    ]
    gained, lost = (landscape.whole(np.array(each, np.int64)) for each in (added, dropped))
    after = [np.setdiff1d(np.union1d(model, gained), lost) for model in before]
    old, new = np.split(weigh_models(landscape, before + after), 2)
    return float(np.logaddexp.reduce(new - old) - math.log(len(old)))
