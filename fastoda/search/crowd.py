"""A large model to prune from, for many effects that each hide in the others' variance.

Adding the best predictor one at a time goes astray there, long before the lasso does.
"""

import numpy as np

from ..compiler import Indices, padded, zeros
from ..kernels.model.inclusion import NEVER
from ..kernels.search.lasso import Lasso, follow_path
from . import tuning
from .landscape import Landscape
from .leads import largest

_MOST_ITEMS = 2**25  # in the model's dense columns


def crowded_model(landscape: Landscape) -> Indices:
    """Return the forced predictors, and as many of the lasso's as the rows can bear."""
    design, forced, free = landscape.design, landscape.inclusion.forced, landscape.inclusion.free
    rows = design.observations - len(forced)
    if tuning.CROWD_SHARE * rows < 1:
        return forced
    affordable = np.clip((rows * len(free)) ** (1 / 3), *tuning.CROWD_SIZES)
    size = int(min(tuning.CROWD_SHARE * rows, affordable, _MOST_ITEMS / rows + 1))
    if len(free) <= size and landscape.marginal.independent:
        return np.union1d(forced, free)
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
    return np.union1d(forced, chosen[largest(np.abs(coef[chosen]), size)])
