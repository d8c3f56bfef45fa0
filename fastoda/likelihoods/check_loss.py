"""Quantile regression's working likelihood: the asymmetric Laplace, from the check loss."""

import math
from typing import Any

import numpy as np

from ..compiler import (
    LANES,
    Indices,
    Matrix,
    Struct,
    Vector,
    filled,
    hook,
    kernel,
    load,
    store,
    total,
    where,
)
from ..kernels.informed.state import Response
from ..kernels.numerics.precise import magnitude
from ..kernels.numerics.random import Random, gamma
from ..priors import Gamma
from .likelihood import Expansion, Likelihood, padded_copy

LARGEST_NOISE_RATE = 1e14  # y has unit scale, so smaller residuals than this allows are rounding
# A y this many scales out would round η away, so its loss is counted from that at η = 0.
_FAR = 1e6


class Losses(Struct):
    """The data, padded with zeros, and the posterior of a learned τ."""

    y: Vector
    ones: Vector
    quantile: float
    shape: float
    rate: float  # less the loss, as `_loss` counts it


@kernel
def _loss(losses: Losses, eta: Vector, steepness: float, slope: Vector) -> float:
    """Add up the loss, and write its slope, smoothed over 1/steepness."""
    sums, tilt = filled(0.0, np.float64, LANES), losses.quantile - 0.5
    for at in range(0, eta.shape[0], LANES):
        y, ones = load(losses.y, at, LANES), load(losses.ones, at, LANES)
        fit = load(eta, at, LANES) * ones
        misfit, size = y - fit, magnitude(y)
        along = where(y < 0.0, 0.0 - fit, fit)
        far = 0.5 * where(along < size, 0.0 - along, along - 2.0 * size) - tilt * fit
        sums += where(size > _FAR, far, 0.5 * magnitude(misfit) + tilt * misfit)
        ramp = misfit * steepness
        store(slope, at, (where(ramp < -0.5, -0.5, where(ramp > 0.5, 0.5, ramp)) + tilt) * ones)
    return total(sums)


@hook
def _expand(losses: Losses, eta: Vector, rate: float, curvature: float, slope: Vector) -> float:
    # Smooth over about the distance that a move takes a residual.
    loss = _loss(losses, eta, 0.2 * math.sqrt(curvature), slope)
    for at in range(0, eta.shape[0], LANES):
        store(slope, at, rate * load(slope, at, LANES))
    return -rate * loss


@hook
def _draw_rate(losses: Losses, eta: Vector, rate: float, work: Vector, rng: Random) -> float:
    drawn = gamma(rng, losses.shape) / (losses.rate + _loss(losses, eta, 1.0, work))
    return drawn if drawn < LARGEST_NOISE_RATE else LARGEST_NOISE_RATE


def _residual_density(misfit: Vector, quantile: float) -> float:
    """Estimate the density of residuals at zero from the nearest of them."""
    near = min(len(misfit) - 1, int((4 * quantile * (1 - quantile) * len(misfit)) ** 0.7))
    return (near + 1) / (2 * len(misfit) * float(np.partition(np.abs(misfit), near)[near]) + 1e-300)


class CheckLossLikelihood(Likelihood):
    """Its parameter is τ, and its scale in `log_density` is 1/τ."""

    name = "Quantile regression"
    has_scale = False  # that the normal samplers would know
    expands = True
    parameter_name, shared_name = "noise_rate", "rate_squared"

    def __init__(self, quantile: float, noise_rate: float | Gamma = 1.0) -> None:
        self.quantile, self.noise_rate = quantile, noise_rate

    def _loss(self, misfit: Matrix) -> Matrix:
        return np.asarray(misfit * (self.quantile - (misfit < 0)))

    def log_density(self, y: Matrix, eta: Matrix, scale: Any) -> Matrix:
        """Return log(θ(1 − θ)τ) − τ × loss."""
        spread = self.quantile * (1 - self.quantile)
        return np.asarray(np.log(spread / scale) - self._loss(y - eta) / scale)

    def log_likelihoods(self, y: Vector, rows: Indices, eta: Matrix, parameter: float) -> Matrix:
        """Take the parameter as τ."""
        return self.log_density(y[rows].clip(-_FAR, _FAR), eta, 1 / parameter)

    def expand(self, y: Vector, eta: Vector) -> Expansion:
        """Smooth the loss over a few posterior SDs. The curvature is τ × the density at zero."""
        near, rate, spread = (
            y.clip(-_FAR, _FAR),
            self.noise_rate,
            self.quantile * (1 - self.quantile),
        )
        misfit = near - eta
        loss = float(self._loss(misfit).sum())
        if isinstance(rate, Gamma):
            shape, rest = rate.shape + len(y), rate.rate + float(self._loss(y - near).sum())
            value, rate = (
                -shape * math.log1p(loss / rest),
                min(shape / (rest + loss), LARGEST_NOISE_RATE),
            )
        else:
            value = -rate * loss
        density = np.clip(
            _residual_density(misfit, self.quantile) / rate, spread / 10, 100 * spread
        )
        ramp = (misfit * (0.1 * rate * math.sqrt(density * len(y)))).clip(-0.5, 0.5)
        return Expansion(
            value, rate * (ramp + self.quantile - 0.5), np.full(len(y), density * rate**2), rate
        )

    def rough_eta(self, y: Vector, eta: Vector, near: Expansion) -> Vector:
        """Draw in only the outliers. The slope has the residuals' signs, and loses their sizes."""
        misfit = y - eta
        low, high = np.quantile(misfit, [0.5 * self.quantile, 0.5 + 0.5 * self.quantile])
        return np.asarray(eta + misfit.clip(low - 1.5 * (high - low), high + 1.5 * (high - low)))

    def bend_width(self, near: Expansion) -> float:
        """Return about the scale of the residuals."""
        return float(near.curvature[0] ** -0.5)

    def step_weights(self, y: Vector, eta: Vector, near: Expansion) -> Vector:
        """Use a parabola that lies above the loss (Hunter and Lange, 2000), so steps are safe."""
        rate = float(np.abs(near.slope).max()) / max(self.quantile, 1 - self.quantile) + 1e-100
        width = 5 / math.sqrt(near.curvature[0] * len(y))
        return np.asarray(0.5 * rate / np.maximum(np.abs(y.clip(-_FAR, _FAR) - eta), width))

    def starting_response(self, y: Vector) -> Vector:
        """Draw outliers in, as they say no more of a quantile than other values do."""
        return y.clip(*np.quantile(y, [0.5 * self.quantile, 0.5 + 0.5 * self.quantile]))

    def response(self, y: Vector) -> Response:
        """Add up the loss, and draw a learned τ."""
        losses = Losses(
            y=padded_copy(y, len(y)), ones=padded_copy(1.0, len(y)), quantile=self.quantile
        )
        response = Response(expand=_expand.bound_to(losses), curvature_power=2.0, row_work=0.8)
        if isinstance(prior := self.noise_rate, Gamma):
            losses.shape = prior.shape + len(y)
            losses.rate = prior.rate + self._loss(y[np.abs(y) > _FAR]).sum()
            response.draw_parameter = _draw_rate.bound_to(losses)
        return response
