"""Probit: y is 1 where a latent z ~ N(η, 1) is positive (Albert and Chib, 1993)."""

import math
from typing import Any

import numpy as np

from ..compiler import (
    LANES,
    Bound,
    Matrix,
    Struct,
    Vector,
    filled,
    hook,
    load,
    polynomial,
    product,
    store,
    total,
    where,
)
from ..kernels.informed.state import Response
from ..kernels.numerics.precise import exp, magnitude
from ..kernels.numerics.random import Random, positive_normal
from .likelihood import Expansion, Likelihood, padded_copy

_MEAN_LATENT = 0.8  # of a half-normal
_FARTHEST = 1e8  # a larger |η| is taken as this in the slowly varying factor of Φ


def _tail_series() -> tuple[float, ...]:
    """Fit Φ(−z) exp(z²/2)/t, to twelve digits, as a polynomial in 2t − 1 with t = 4/(4 + z)."""

    def scaled_tail(z: float) -> float:
        if z < 30:
            return 0.5 * math.erfc(z * math.sqrt(0.5)) * math.exp(0.5 * z * z)
        terms = sum(math.prod(range(1, 2 * k, 2)) * (-(z**-2)) ** k for k in range(9))
        return terms / (z * math.sqrt(2 * math.pi))

    nodes = np.polynomial.chebyshev.chebpts1(20)
    values = [scaled_tail(4 / t - 4) / t for t in ((nodes + 1) / 2).tolist()]
    series = np.polynomial.chebyshev.chebfit(nodes, values, len(nodes) - 1)
    return tuple(np.polynomial.chebyshev.cheb2poly(series).tolist())


_TAIL_SERIES = _tail_series()


class Sides(Struct):
    """The side of zero that each latent response is on."""

    signs: Vector


@hook
def _draw_latent(sides: Sides, eta: Vector, noise_sd: float, out: Vector, rng: Random) -> None:
    signs = sides.signs
    for row in range(signs.shape[0]):
        out[row] = signs[row] * positive_normal(rng, signs[row] * eta[row])


@hook
def _expand(sides: Sides, eta: Vector, parameter: float, curvature: float, slope: Vector) -> float:
    squares, value, running = filled(0.0, np.float64, LANES), 0.0, 1.0
    for at in range(0, eta.shape[0], LANES):
        signs = load(sides.signs, at, LANES)
        z = signs * load(eta, at, LANES)
        size, exponent = magnitude(z), -0.5 * z * z
        t = 4.0 / (4.0 + where(size < _FARTHEST, size, _FARTHEST))
        tail, bell = t * polynomial(2.0 * t - 1.0, _TAIL_SERIES), exp(exponent)
        # On the wrong side the factor exp(−z²/2) is kept apart, as it can underflow.
        chance = where(z < 0.0, tail, 1.0 - tail * bell)
        squares += where(z < 0.0, exponent, 0.0)
        store(slope, at, signs * where(z < 0.0, 1.0, bell) / (math.sqrt(2.0 * math.pi) * chance))
        running *= product(chance)
        if running < 1e-150:
            value, running = value + math.log(running), 1.0
    return value + math.log(running) + total(squares)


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

    def response(self, y: Vector) -> Response:
        """Add up log Φ(±η)."""
        sides = Sides(signs=padded_copy(2 * y - 1, len(y)))
        return Response(expand=_expand.bound_to(sides), row_work=3.0)
