"""Compare the modes that a search finds with the mass that the chains have covered."""

import math
from collections.abc import Container

import numpy as np
from numpy.typing import NDArray

from ..compiler import Indices, Vector
from ..kernels.model.inclusion import NEVER
from ..kernels.search.climb import weigh_additions
from . import tuning
from .climbs import weigh_models
from .landscape import Landscape
from .leads import inverse_of, residual_variance
from .modes import Findings, Mode

_MOST_ITEMS = 2**25  # of Gram rows, held at once
_COLLINEAR = 1e-6  # well above what the jitter in A⁻¹ leaves of a collinear column


class DrawnModels:
    """Evenly spaced models from the kept draws."""

    def __init__(self, columns: NDArray[np.int32], sizes: Indices) -> None:
        self._columns, self._ends, self._sizes = columns, sizes.cumsum(), sizes
        self._chosen = np.arange(0, len(sizes), -(-len(sizes) // tuning.AUDITED_DRAWS))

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
        else:
            needed = math.log(bar / here.mean())
            missed = margin > needed and _log_ratio(landscape, drawn, here, added, dropped) > needed
        if missed:
            return mode, np.array(added or dropped)
    return None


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
    after = [np.array(sorted({*model.tolist(), *added} - {*dropped}), np.int64) for model in before]
    old, new = np.split(weigh_models(landscape, before + after), 2)
    return float(np.logaddexp.reduce(new - old) - math.log(len(old)))


def addition_chances(landscape: Landscape, model: Indices, columns: Indices) -> Vector:
    """Return the probability that each of these other predictors is in, given a model."""
    tangent, cache = landscape.tangent(model), landscape.design.gram
    gram, variance = cache.among(model)[:, : len(model)], tangent.variance or 1.0
    inverse = inverse_of(landscape, gram, model, tangent)
    cross = tangent.products[model] + gram @ tangent.coef
    coef, score, left = inverse @ cross, tangent.products[columns], np.ones(len(columns))
    if len(model) * len(columns) <= _MOST_ITEMS:
        rows = np.empty((len(model), len(columns)))
        for some, whole in cache.batches(model):
            rows[some] = whole[:, columns]
        score += (tangent.coef - coef) @ rows
        left -= np.einsum("ij,ij->j", inverse @ rows, rows)
    else:  # unseen predictors are seldom much like a member
        score += cache.times(model, tangent.coef - coef)[columns]
    pivots = left.clip(_COLLINEAR) + landscape.precision[columns] * variance
    residual = (
        2
        * landscape.marginal.half_dof
        * residual_variance(landscape, tangent, np.array([cross @ coef]))
    )
    log_odds = landscape.base(columns, variance) + landscape.inclusion.size_log_odds[len(model)]
    weigh_additions(
        landscape.marginal, (score / pivots * (score / residual)).clip(0, 0.999), pivots, log_odds
    )
    possible = (log_odds > NEVER / 8) & (landscape.marginal.independent | (left > _COLLINEAR))
    return np.asarray(possible / (1 + np.exp(-log_odds.clip(-700, 700))))
