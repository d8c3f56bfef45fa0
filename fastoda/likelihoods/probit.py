"""Probit: y is 1 where a latent z ~ N(η, 1) is positive (Albert and Chib, 1993)."""

import math
from typing import Any

import numpy as np

from ..compiler import Bound, Matrix, Struct, Vector, hook
from ..kernels.numerics.random import Random, positive_normal
from .likelihood import Expansion, Likelihood

_MEAN_LATENT = 0.8  # of a half-normal
_FAR_TAIL = -35.0  # beyond this Φ underflows, and two terms of its series are good to 10⁻⁵


class Sides(Struct):
    """The side of zero that each latent response is on."""

    signs: Vector


@hook
def _draw_latent(sides: Sides, eta: Vector, noise_sd: float, out: Vector, rng: Random) -> None:
    signs = sides.signs
    for row in range(signs.shape[0]):
        out[row] = signs[row] * positive_normal(rng, signs[row] * eta[row])


@hook
def _log_likelihood(sides: Sides, eta: Vector) -> float:
    value = 0.0
    for row in range(sides.signs.shape[0]):
        z = sides.signs[row] * eta[row]
        if z > _FAR_TAIL:
            value += math.log(0.5 * math.erfc(-z * math.sqrt(0.5)))
        else:
            value += math.log((1.0 - 1.0 / (z * z)) / (-z * math.sqrt(2.0 * math.pi))) - 0.5 * z * z
    return value


class ProbitLikelihood(Likelihood):
    """y is 0 or 1."""

    name = "Probit"
    latent = True
    has_scale = False
    expands = True

    def log_density(self, y: Matrix, eta: Matrix, scale: Any = None) -> Matrix:
        """Return log Φ(±η)."""
        from scipy.special import log_ndtr

        return np.asarray(log_ndtr((2 * y - 1) * eta))

    def starting_response(self, y: Vector) -> Vector:
        """Return the latent response's mean at η = 0."""
        return _MEAN_LATENT * (2 * y - 1)

    def latent_hook(self, y: Vector) -> Bound:
        """Draw truncated normals."""
        return _draw_latent.bound_to(Sides(signs=2 * y - 1))

    def expand(self, y: Vector, eta: Vector) -> Expansion:
        """Use the inverse Mills ratio."""
        signs, log_chances = 2 * y - 1, self.log_density(y, eta)
        ratio = np.exp(-0.5 * eta**2 - log_chances) / np.sqrt(2 * np.pi)
        curvature = (ratio * (ratio + signs * eta)).clip(1e-10, 1.0)
        return Expansion(float(log_chances.sum()), signs * ratio, curvature)

    def log_likelihood_hook(self, y: Vector) -> Bound:
        """Add up log Φ(±η)."""
        return _log_likelihood.bound_to(Sides(signs=2 * y - 1))
