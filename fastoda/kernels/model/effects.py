"""The effects a of a variance component, which adds Za to η.

In the tangent model they are independent given η, each with precision W + 1/v and mean
(P − Zᵀ(w̄η))/(W + 1/v). A chain holds their distances u from those means, in SDs. That is a change
of variables, and so is exact however poor the tangent model is.
"""

import math
from collections.abc import Callable

import numpy as np

from ...compiler import (
    LANES,
    Indices32,
    Matrix32,
    Struct,
    Vector,
    convert,
    filled,
    inline,
    kernel,
    load,
    store,
    total,
)
from ..numerics.elementary import log64
from ..numerics.linalg import clear, copy

LARGEST_LOG_RATIO = 30.0  # of h, beyond which its prior has 10⁻¹³ of its mass


class Directions(Struct):
    """Z, in one of two forms."""

    count: int
    clusters: Indices32  # by row, padded with zeros
    basis: Matrix32  # a padded row for each direction


class Effects(Struct):
    """One chain's tangent model of the effects, and its work space. Padding is zero."""

    directions: Directions
    curvature: Vector  # w̄, by row
    information: Vector  # W, the diagonal of Zᵀ diag(w̄) Z
    pull: Vector  # P
    variance: float  # the v at which the next holds
    sds: Vector
    pulls: Vector  # P − Zᵀ(w̄η)
    standardised: Vector  # u
    values: Vector  # a
    recorded: Vector  # a of clusters, and Za of a basis, which is the same in any basis
    sums: Vector  # by direction
    by_row: Vector


@kernel
def gather(directions: Directions, values: Vector, out: Vector) -> None:
    """Out = Zᵀ × values."""
    basis, clusters = directions.basis, directions.clusters
    clear(out, out.shape[0])
    for direction in range(basis.shape[0]):
        sums = filled(0.0, np.float64, LANES)
        for at in range(0, values.shape[0], LANES):
            own = convert(load(basis, (direction, at), LANES), np.float64)
            sums += own * load(values, at, LANES)
        out[direction] = total(sums)
    # Neighbours are often of one cluster, so each would wait for the last. Far rows do not.
    quarter = clusters.shape[0] // 4
    for row in range(quarter):
        out[clusters[row]] += values[row]
        out[clusters[row + quarter]] += values[row + quarter]
        out[clusters[row + 2 * quarter]] += values[row + 2 * quarter]
        out[clusters[row + 3 * quarter]] += values[row + 3 * quarter]


@kernel
def spread(directions: Directions, values: Vector, out: Vector) -> None:
    """Out = Z × values."""
    basis, clusters = directions.basis, directions.clusters
    for row in range(clusters.shape[0]):
        out[row] = values[clusters[row]]
    if basis.shape[0]:
        clear(out, out.shape[0])
    for direction in range(basis.shape[0]):
        value = values[direction]
        for at in range(0, out.shape[0], LANES):
            own = convert(load(basis, (direction, at), LANES), np.float64)
            store(out, at, load(out, at, LANES) + value * own)


@kernel
def _gather_weighted(effects: Effects, values: Vector, out: Vector) -> None:
    for at in range(0, values.shape[0], LANES):
        store(effects.by_row, at, load(effects.curvature, at, LANES) * load(values, at, LANES))
    gather(effects.directions, effects.by_row, out)


@kernel
def set_pulls(effects: Effects, eta: Vector) -> None:
    """Find what the tangent model says of the effects, given η."""
    pulls = effects.pulls
    _gather_weighted(effects, eta, pulls)
    for at in range(0, pulls.shape[0], LANES):
        store(pulls, at, load(effects.pull, at, LANES) - load(pulls, at, LANES))


@kernel
def set_variance(effects: Effects, variance: float) -> None:
    """Give the effects this prior variance."""
    if variance != effects.variance:
        effects.variance = variance
        for item in range(effects.sds.shape[0]):
            effects.sds[item] = math.sqrt(variance / (1.0 + variance * effects.information[item]))


@kernel
def set_values(effects: Effects, scale: float) -> float:
    """Set a from the pulls and from u times a scale, and return Σa²."""
    squares = filled(0.0, np.float64, LANES)
    for at in range(0, effects.sds.shape[0], LANES):
        sds = load(effects.sds, at, LANES)
        distances = scale * load(effects.standardised, at, LANES)
        values = sds * (sds * load(effects.pulls, at, LANES) + distances)
        store(effects.values, at, values)
        squares += values * values
    return total(squares)


@inline
def set_recorded(effects: Effects) -> None:
    """Put a in the form that is recorded."""
    if effects.directions.basis.shape[0]:
        spread(effects.directions, effects.values, effects.recorded)
    else:
        copy(effects.recorded, effects.values, effects.values.shape[0])


@kernel
def log_narrowing(effects: Effects, variance: float) -> float:
    """Return the log of the product of the SDs, over that of the prior's."""
    sums = filled(0.0, np.float64, LANES)
    for at in range(0, effects.sds.shape[0], LANES):
        sums += log64(1.0 + variance * load(effects.information, at, LANES))
    return -0.5 * total(sums)


@inline
def log_ratio_prior(log_ratio: float, power: float) -> float:
    """Return the log density of log h. With a power of 2, h/(1 + h) is uniform."""
    if abs(log_ratio) > LARGEST_LOG_RATIO:
        return -math.inf
    return log_ratio - power * math.log1p(math.exp(log_ratio))


@kernel
def spread_correction(effects: Effects) -> None:
    """Turn `sums`, the slope in a, into Z(slope/(W + 1/v)) in `by_row`.

    That times w̄ is what the slope in η loses, as the effects follow η.
    """
    for at in range(0, effects.sds.shape[0], LANES):
        sds = load(effects.sds, at, LANES)
        store(effects.sums, at, load(effects.sums, at, LANES) * sds * sds)
    spread(effects.directions, effects.sums, effects.by_row)


class Curvature(Struct):
    """The tangent model's curvature in η, when the effects follow η. Their variance is fixed."""

    effects: Effects
    inner: Callable[[Vector, Vector], None]  # the curvature given the effects; or empty, for w̄


@kernel
def multiply_curvature(own: Curvature, column: Vector, out: Vector) -> None:
    """Out = that curvature × column."""
    effects, by_row = own.effects, own.effects.by_row
    _gather_weighted(effects, column, effects.sums)
    spread_correction(effects)
    copy(effects.values, effects.sums, effects.sums.shape[0])
    for at in range(0, out.shape[0], LANES):
        left = load(column, at, LANES) - load(by_row, at, LANES)
        store(by_row, at, left)
        store(out, at, left * load(effects.curvature, at, LANES))
    if own.inner:
        own.inner(by_row, out)
    gather(effects.directions, out, effects.sums)
    for item in range(effects.sums.shape[0]):
        effects.sums[item] -= effects.values[item] / effects.variance
    spread_correction(effects)
    for at in range(0, out.shape[0], LANES):
        lost = load(effects.curvature, at, LANES) * load(by_row, at, LANES)
        store(out, at, load(out, at, LANES) - lost)
