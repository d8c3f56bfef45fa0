"""Large models to prune from, where adding the best predictor one at a time goes astray.

The lasso finds many effects that each hide in the others' variance. With more rows than predictors,
the fit of them all shows any group, whatever its shape.
"""

import numpy as np

from ..compiler import Indices, padded, zeros
from ..kernels.model.inclusion import NEVER
from ..kernels.search.lasso import Lasso, follow_path
from . import tuning
from .landscape import Landscape
from .leads import inverse_of, largest

_RIDGE = 1e-6  # a unit column with less than this of its own is left out
_MOST_ITEMS = 2**25  # in the model's dense columns


def crowded_models(landscape: Landscape, indicators: Indices) -> list[Indices]:
    """Return models with the forced predictors, and as many others as the rows can bear.

    If there are too many predictors to fit at once, these `indicators` are fitted instead.
    """
    forced, free = landscape.inclusion.forced, landscape.inclusion.free
    rows = landscape.design.observations - len(forced)
    if tuning.CROWD_SHARE * rows < 1:
        return []
    affordable = np.clip((rows * len(free)) ** (1 / 3), *tuning.CROWD_SIZES)
    size = int(min(tuning.CROWD_SHARE * rows, affordable, _MOST_ITEMS / rows + 1))
    if len(free) <= size and landscape.marginal.independent:
        return [np.union1d(forced, free)]
    tall = len(free) <= min(tuning.MOST_TALL, tuning.TALL_SHARE * rows)
    together, chosen = (
        free if tall else np.intersect1d(free, indicators),
        [_by_lasso(landscape, size)],
    )
    if len(together) > 2:
        chosen.append(_by_full_fit(landscape, together, size))
    return [np.union1d(forced, each) for each in chosen]


def _by_full_fit(landscape: Landscape, free: Indices, size: int) -> Indices:
    """Take the largest t statistics, as far as they are not collinear."""
    forced = landscape.inclusion.forced
    columns, tangent = np.append(forced, free), landscape.tangent(forced)
    gram = landscape.design.gram.among(columns)[:, : len(columns)]
    inverse = inverse_of(landscape, gram + _RIDGE * np.eye(len(columns)), columns, tangent)
    coef = inverse @ (tangent.products[columns] + gram[:, : len(forced)] @ tangent.coef)
    places = np.append(
        np.arange(len(forced)),
        len(forced) + largest((coef**2 / inverse.diagonal())[len(forced) :], size),
    )
    left = (
        np.linalg.cholesky(gram[places][:, places] + 1e-2 * _RIDGE * np.eye(len(places))).diagonal()
        ** 2
    )
    return columns[places[left > _RIDGE]]


def _by_lasso(landscape: Landscape, size: int) -> Indices:
    design, forced, free = landscape.design, landscape.inclusion.forced, landscape.inclusion.free
    tangent, barred = landscape.tangent(forced), landscape.inclusion.log_odds < NEVER / 2
    cross = tangent.products + design.gram.times(forced, tangent.coef)
    coef, score, penalty = np.zeros(len(cross)), cross, float(np.abs(cross).max())
    least = 1e-3 * penalty
    for share in tuning.CROWD_STEPS:
        promise = np.where(barred, -1.0, np.where(coef == 0, np.abs(score), np.inf))
        pool = np.sort(largest(promise, min(2 * size + len(forced), len(free) + len(forced))))
        lasso = Lasso(gram=design.gram.among(pool), penalty=penalty)
        lasso.coef, lasso.score = zeros((2, padded(len(pool))))
        lasso.coef[: len(pool)], lasso.score[: len(pool)] = coef[pool], score[pool]
        whole = len(pool) == len(free) + len(forced)
        follow_path(lasso, size if whole else int(share * size), least)
        coef[:], coef[pool] = 0.0, lasso.coef[: len(pool)]
        if whole:
            break
        score = cross - design.gram.times(np.flatnonzero(coef), coef[coef != 0])
        penalty = lasso.penalty
    chosen = np.flatnonzero(coef)
    return chosen[largest(np.abs(coef[chosen]), size)]
