"""Weigh the addition of each other predictor to one model."""

import numpy as np

from ..compiler import Indices, Vector
from ..kernels.model.inclusion import NEVER
from ..kernels.search.climb import weigh_additions
from .landscape import Landscape
from .leads import inverse_of, residual_variance

_MOST_ITEMS = 2**25  # of Gram rows, held at once
_COLLINEAR = 1e-6  # well above what the jitter in A⁻¹ leaves of a collinear column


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


def log_volume(landscape: Landscape, model: Indices) -> float:
    """Estimate the log of the mass round a mode over its own, as if additions were independent."""
    others = np.setdiff1d(landscape.inclusion.free, model)
    return float(-np.log1p(-addition_chances(landscape, model, others).clip(max=0.5)).sum())
