"""Probit: y is 1 where a latent z ~ N(η, 1) is positive (Albert and Chib, 1993)."""

import math

import numpy as np

from ..compiler import (
    LANES,
    Bound,
    Matrix,
    Struct,
    Vector,
    Vector32,
    convert,
    filled,
    hook,
    load,
    polynomial,
    store,
    where,
)
from ..kernels.model.response import Response
from ..kernels.numerics.elementary import exp, log
from ..kernels.numerics.precise import magnitude
from ..kernels.numerics.random import Random, positive_normal
from ..kernels.numerics.rounded import RUN, widened_total
from .likelihood import LEAST_CURVATURE, Expansion, Likelihood, padded_copy

_MEAN_LATENT = 0.8  # of a half-normal
_FARTHEST = 1e8  # a larger |η| is taken as this in the slowly varying factor of Φ


def _tail_series() -> tuple[float, ...]:
    """Fit Φ(−z) exp(z²/2)/t, to seven digits, as a polynomial in 2t − 1 with t = 4/(4 + z)."""

    def scaled_tail(z: float) -> float:
        if z < 30:
            return 0.5 * math.erfc(z * math.sqrt(0.5)) * math.exp(0.5 * z * z)
        terms = sum(math.prod(range(1, 2 * k, 2)) * (-(z**-2)) ** k for k in range(9))
        return terms / (z * math.sqrt(2 * math.pi))

    nodes = np.polynomial.chebyshev.chebpts1(11)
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


class Trials(Struct):
    """The data, padded with zeros."""

    offset: Vector
    signs: Vector32
    weights: Vector32


@hook
def _expand(
    data: Trials, eta: Vector, parameters: Vector, slope: Vector32, curvature: Vector32
) -> float:
    value = 0.0
    length = eta.shape[0]
    for top in range(0, length, RUN):
        sums = filled(0.0, np.float32, LANES)
        for at in range(top, top + RUN if top + RUN < length else length, LANES):
            signs = load(data.signs, at, LANES)
            weights = load(data.weights, at, LANES)
            z = signs * convert(load(eta, at, LANES) + load(data.offset, at, LANES), np.float32)
            size = magnitude(z)
            exponent = -0.5 * z * z
            t = 4.0 / (4.0 + where(size < _FARTHEST, size, _FARTHEST))
            tail = t * polynomial(2.0 * t - 1.0, _TAIL_SERIES)
            bell = exp(exponent)
            # On the wrong side the factor exp(−z²/2) is kept apart, as it can underflow.
            chance = where(z > 0.0, 1.0 - tail * bell, tail)
            sums += weights * (log(chance) + where(z > 0.0, 0.0, exponent))
            ratio = where(z > 0.0, bell, 1.0) / (math.sqrt(2.0 * math.pi) * chance)
            store(slope, at, weights * signs * ratio)
            store(curvature, at, weights * where(z < -30.0, 1.0, ratio * (ratio + z)))
        value += widened_total(sums)
    return value


class ProbitLikelihood(Likelihood):
    """y is 0 or 1. The latent response is that of rows with no offset or weight."""

    name = "Probit"
    latent = True
    has_scale = False
    expands = True
    row_arguments = ("weights",)
    bounds_outcomes = False

    @staticmethod
    def log_density(y: Matrix, eta: Matrix) -> Matrix:
        """Return log Φ(±η)."""
        from scipy.special import log_ndtr

        return np.asarray(log_ndtr((2 * y - 1) * eta))

    @staticmethod
    def inverse_link(eta: Matrix) -> Matrix:
        """Return the probability of the event."""
        from scipy.special import ndtr

        return np.asarray(ndtr(eta))

    @staticmethod
    def simulate(rng: np.random.Generator, eta: Matrix) -> Matrix:
        """Draw 1 for the event, or else 0."""
        return np.asarray(rng.normal(eta) > 0, np.float64)

    def starting_response(self) -> Vector:
        """Return the latent response's mean at η = 0."""
        return _MEAN_LATENT * (2 * self.y - 1)

    def latent_hook(self, y: Vector) -> Bound:
        """Draw truncated normals."""
        return _draw_latent.bound_to(Sides(signs=2 * y - 1))

    def expand(self, eta: Vector) -> Expansion:
        """Use the inverse Mills ratio."""
        signs = 2 * self.y - 1
        eta = eta + self.offset
        weights = self.weights
        log_chances = self.log_density(self.y, eta)
        ratio = np.exp(-0.5 * eta**2 - log_chances) / np.sqrt(2 * np.pi)
        curvature = (weights * (ratio * (ratio + signs * eta)).clip(max=1.0)).clip(LEAST_CURVATURE)
        return Expansion(float(weights @ log_chances), weights * signs * ratio, curvature)

    def response(self, typical: Expansion) -> Response:
        """Add up log Φ(±η)."""
        rows = len(self.y)
        data = Trials(
            offset=padded_copy(self.offset, rows),
            signs=padded_copy(2 * self.y - 1, rows, np.float32),
            weights=padded_copy(self.weights, rows, np.float32),
        )
        return Response(expand=_expand.bound_to(data), row_work=0.45)
