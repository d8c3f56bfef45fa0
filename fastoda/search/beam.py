"""Forward selection that keeps many models of each size, for a regression on few observations.

There a true predictor may fit no better than the best of many false ones, until others are in.
"""

import numpy as np

from ..compiler import Indices
from ..runtime.watch import check
from . import tuning
from .landscape import LinearLandscape
from .leads import largest


def beam_models(landscape: LinearLandscape) -> list[Indices]:
    """Return the most probable model that was reached, or none if plain climbs will do."""
    design, forced, free = landscape.design, landscape.inclusion.forced, landscape.inclusion.free
    rows = design.observations - len(forced)
    depth = min(int(tuning.CROWD_SHARE * rows), tuning.BEAM_DEPTH)
    if depth < 2 or rows > tuning.MOST_BEAM_ROWS or len(free) <= tuning.WHOLE_SHARE * rows:
        return []
    pooled = int(min(tuning.BEAM_POOL, (tuning.BEAM_WORK / design.shape[0]) ** 0.5))
    columns = np.append(forced, free[largest(np.abs(landscape.cross[free]), pooled)])
    system = landscape.system(columns, forced)
    gram = system.gram[:, : len(columns)] + np.diag(landscape.precision[columns])
    cross, squares, fixed = system.cross, system.squares, len(forced)
    if fixed:
        solved = np.linalg.solve(gram[:fixed, :fixed], np.c_[gram[:fixed], cross[:fixed]])
        squares -= float(cross[:fixed] @ solved[:, -1])
        cross = (cross - gram[:, :fixed] @ solved[:, -1])[fixed:]
        gram = (gram - gram[:, :fixed] @ solved[:, :-1])[fixed:, fixed:]
    columns = columns[fixed:]
    base = landscape.base(columns, 1.0)

    # Each model has its rows of the Cholesky factor, and what they leave of everything else.
    models, factors = np.empty((1, 0), np.int64), np.empty((1, 0, len(columns)))
    cross, left = cross[None], gram.diagonal()[None].copy()
    unexplained, weights = np.array([squares]), np.zeros(1)
    best, best_weight = models[0], 0.0
    for size in range(min(depth, len(columns))):
        check()
        left = left.clip(1e-12)
        kept = (1 - cross**2 / left / unexplained[:, None]).clip(1e-12)
        gains = base - 0.5 * np.log(left) - landscape.marginal.half_dof * np.log(kept)
        scores = weights[:, None] + gains + landscape.inclusion.size_log_odds[fixed + size]
        np.put_along_axis(scores, models, -np.inf, axis=1)
        ranked = largest(scores.ravel(), min(4 * tuning.BEAM_WIDTH, scores.size - models.size))
        parent, added = np.divmod(ranked[np.argsort(-scores.ravel()[ranked])], len(columns))
        grown = np.sort(np.c_[models[parent], added], axis=1)
        distinct = np.sort(np.unique(grown, axis=0, return_index=True)[1])[: tuning.BEAM_WIDTH]
        parent, added, models = parent[distinct], added[distinct], grown[distinct]
        root, own = np.sqrt(left[parent, added])[:, None], factors[parent, :, added]
        factors = factors[parent]
        row = (gram[added] - (own[:, None] @ factors)[:, 0]) / root
        factors = np.concatenate([factors, row[:, None]], axis=1)
        cross = cross[parent] - row * cross[parent, added][:, None] / root
        left, weights = left[parent] - row**2, scores[parent, added]
        unexplained = unexplained[parent] * kept[parent, added]
        if weights[0] > best_weight:
            best, best_weight = models[0], weights[0]
    return [np.union1d(forced, columns[best])]
