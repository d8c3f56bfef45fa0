"""Random draws of the local part."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from ...compiler import Matrix
from ..sites.sphere import distinct_places
from .local import LocalPart, Points

_MOST_FACTORISED = 2500  # sites, past which draws come from random features
_FEATURES = 2048
_JITTER = 1e-10

JointDraws = Callable[[Points, int, np.random.Generator], list[Matrix]]


def joint_draws(local: LocalPart, sites: Points) -> JointDraws:
    """Prepare to draw from N(0, C) at these sites and at some stations, each as (point, draw).

    The sites are factorised once, as only the stations differ between periods.
    """

    def by_features(stations: Points, count: int, rng: np.random.Generator) -> list[Matrix]:
        both = Points(*map(np.concatenate, zip(sites, stations, strict=True)))
        return np.split(_feature_draws(local, both, count, rng), [len(sites.sd)])

    if not 0 < len(sites.sd) <= _MOST_FACTORISED:
        return by_features
    root = np.linalg.cholesky(local.between(sites, sites) + _JITTER * np.eye(len(sites.sd)))

    def exactly(stations: Points, count: int, rng: np.random.Generator) -> list[Matrix]:
        cross = local.between(sites, stations)
        shared = solve_triangular(root, cross, lower=True, check_finite=False).T
        # This is singular where a station is at a site.
        values, vectors = np.linalg.eigh(local.between(stations, stations) - shared @ shared.T)
        normals, own = (rng.standard_normal((len(each), count)) for each in (root, values))
        rest = vectors * np.sqrt(values.clip(0)) @ (vectors.T @ own)
        return [root @ normals, shared @ normals + rest]

    return exactly


def _feature_draws(
    local: LocalPart, points: Points, count: int, rng: np.random.Generator
) -> Matrix:
    place = distinct_places(points.places)[1]
    result = points.own[:, None] * rng.standard_normal((place.max() + 1, count))[place]
    result += points.doubt @ rng.standard_normal((points.doubt.shape[1], count))
    for part, amplitudes in enumerate((points.sd[:, None], points.anomalies)):
        # Random Fourier features. The spectrum of ρ is a t with three degrees of freedom.
        waves = rng.standard_normal((3, _FEATURES)) / np.sqrt(rng.chisquare(3, _FEATURES))
        waves *= np.sqrt([[1], [1], [local.stretches[part]]]) / local.ranges[part]
        phases = rng.uniform(0, 2 * np.pi, _FEATURES)
        mixes = rng.choice([-1.0, 1.0], (amplitudes.shape[1], _FEATURES))
        normals = rng.standard_normal((_FEATURES, count)) * np.sqrt(2 / _FEATURES)
        for top in range(0, len(result), 1024):
            rows = slice(top, top + 1024)
            result[rows] += (
                amplitudes[rows] @ mixes * np.cos(points.places[rows] @ waves + phases)
            ) @ normals
    return np.asarray(result)
