"""Probit: y is 1 where a latent z ~ N(η, 1) is positive (Albert and Chib, 1993)."""

from typing import Any

import numpy as np

from ..compiler import Bound, Matrix, Struct, Vector, hook
from ..kernels.numerics.random import Random, positive_normal
from .likelihood import Likelihood

_MEAN_LATENT = 0.8  # of a half-normal


class Sides(Struct):
    """The side of zero that each latent response is on."""

    signs: Vector


@hook
def _draw_latent(sides: Sides, eta: Vector, noise_sd: float, out: Vector, rng: Random) -> None:
    signs = sides.signs
    for row in range(signs.shape[0]):
        out[row] = signs[row] * positive_normal(rng, signs[row] * eta[row])


class ProbitLikelihood(Likelihood):
    """y is 0 or 1."""

    name = "Probit"
    latent = True
    has_scale = False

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
