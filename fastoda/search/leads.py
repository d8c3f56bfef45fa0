"""Look over all predictors from one model: which groups to try, and who else might matter."""

import math
from typing import NamedTuple

import numpy as np

from ..compiler import LANES, Indices, Matrix, Matrix32, Vector, Vector32
from ..kernels.model.inclusion import NEVER
from . import tuning
from .landscape import Landscape, Tangent
from .nodewise import Nodewise, RegressionSet

_JITTER = 1e-9  # lets a model of collinear columns be solved


class Leads(NamedTuple):
    """What to search among."""

    groups: list[list[int]]
    predictors: Indices
    striking: list[int]  # a group that hides more from the model's residual than chance could


def largest(values: Vector | Vector32, count: int) -> Indices:
    """List the places of the largest values, in no order."""
    if count >= len(values):
        return np.arange(len(values))
    return np.argpartition(values, -count)[-count:]


def inverse_of(landscape: Landscape, gram: Matrix, model: Indices, tangent: Tangent) -> Matrix:
    """Return A⁻¹, given a model's Gram matrix."""
    ridge = landscape.precision[model] * (tangent.variance or 1.0) + _JITTER
    return np.asarray(np.linalg.inv(gram + np.diag(ridge)), np.float64)


def residual_variance(landscape: Landscape, tangent: Tangent, explained: Vector) -> Vector:
    """Return σ² for fits that explain so much."""
    if tangent.variance is not None:
        return np.full(len(explained), tangent.variance)
    residual = np.maximum(landscape.squares - explained, _JITTER * landscape.squares)
    return residual / (2 * landscape.marginal.half_dof)


def _fits(landscape: Landscape, model: Indices, tangent: Tangent) -> tuple[Matrix, Vector, Indices]:
    """Fit the model, the smallest model, and the model less each of its leading members.

    Returns their coefficients as LANES columns, their σ², and the members' places, leaders first.
    """
    gram = landscape.design.gram.among(model)[:, : len(model)]
    inverse, cross = (
        inverse_of(landscape, gram, model, tangent),
        tangent.products[model] + gram @ tangent.coef,
    )
    coef, forced = inverse @ cross, landscape.inclusion.log_odds[model] > -NEVER / 2
    leaders = np.argsort(np.where(forced, 1.0, -(coef**2) / inverse.diagonal()), kind="stable")
    leaders = leaders[: len(model) - np.count_nonzero(forced)]
    fits, left_out = np.repeat(coef[:, None], LANES, axis=1), leaders[: LANES - 2]
    fits[:, 1] = 0.0
    if forced.any():
        own = inverse_of(landscape, gram[forced][:, forced], model[forced], tangent)
        fits[forced, 1] = own @ cross[forced]
    fits[:, 2 : 2 + len(left_out)] -= inverse[:, left_out] * (coef / inverse.diagonal())[left_out]
    return fits, residual_variance(landscape, tangent, cross @ fits), leaders


def find_leads(landscape: Landscape, nodewise: Nodewise | None, model: Indices) -> Leads:
    """Score every predictor, from the members' Gram rows alone."""
    inclusion, count = landscape.inclusion, landscape.design.shape[1]
    tangent, few = landscape.tangent(model), len(inclusion.free) <= tuning.ALL_IN_POOL
    fits, variances, leaders = _fits(landscape, model, tangent)
    units = (variances**-0.5).astype(np.float32)
    changes = ((tangent.coef[:, None] - fits) * units).astype(np.float32)
    products: Matrix32 = np.outer(tangent.products.astype(np.float32), units)
    closeness, chosen = np.zeros(count, np.float32), [inclusion.free] * few
    for some, wide in landscape.design.gram.batches(model):
        rows = wide.astype(np.float32)
        products += rows.T @ changes[some]
        if not few:
            np.maximum(closeness, np.square(rows, out=rows).max(axis=0), out=closeness)
            pooling = leaders[: tuning.MOST_POOLING] - some.start
            chosen += [
                largest(rows[each], tuning.POOLED_BY_MEMBER + 1)
                for each in pooling
                if 0 <= each < len(rows)
            ]
    if not few:
        prior = 2 * inclusion.log_odds.clip(-1e6, 0).astype(np.float32)
        chosen.append(
            largest(products[:, 0] ** 2 / (1.05 - closeness) + prior, tuning.POOLED_BY_RESIDUAL)
        )
        chosen.append(largest(products[:, 1] ** 2 + prior, tuning.POOLED_BY_RESPONSE))
    groups: list[list[int]] = []
    striking: list[int] = []
    most = 2 * math.log(count) + tuning.STRIKING
    if nodewise is not None:
        ridge = np.median(landscape.precision[inclusion.free[:64]]) * (tangent.variance or 1.0)
        for regressions in nodewise.sets:
            own, other = regressions.hidden(products, float(ridge) + 1e-6)
            other[model] = 0.0
            if own.max() > most and not few:
                most, striking = float(own.max()), regressions.group(int(own.argmax()))
            groups += _best_groups(landscape, regressions, [own, other])
        groups += nodewise.factors[: tuning.MOST_GROUPS]
        groups = [
            [each for each in group if inclusion.log_odds[each] > NEVER / 2] for group in groups
        ]
    return Leads(
        groups,
        np.concatenate([*chosen, *groups]).astype(np.int64),
        [each for each in striking if inclusion.log_odds[each] > NEVER / 2],
    )


def _best_groups(
    landscape: Landscape, regressions: RegressionSet, scores: list[Vector32]
) -> list[list[int]]:
    """Take the columns that hide most, but not those that a better one has as a regressor."""
    log_odds, taken = landscape.inclusion.log_odds, set()
    groups: list[list[int]] = []
    least = max(2 * math.log(len(log_odds)) - tuning.HIDDEN_SLACK, tuning.LEAST_HIDDEN)
    for hidden in scores:
        above, room = np.flatnonzero(hidden > least), tuning.MOST_GROUPS
        above = above[largest(hidden[above], 16 * room)]
        for column in above[np.argsort(-hidden[above], kind="stable")].tolist():
            if room and column not in taken and log_odds[column] > NEVER / 2:
                groups.append(regressions.group(column))
                taken.update(groups[-1])
                room -= 1
    return groups
