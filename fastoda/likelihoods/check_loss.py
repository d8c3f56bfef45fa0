"""Quantile regression's working likelihood: the asymmetric Laplace, from the check loss."""

import math

import numpy as np

from ..base.ranks import Ranked
from ..compiler import (
    LANES,
    Matrix,
    Struct,
    Vector,
    Vector32,
    convert,
    filled,
    hook,
    kernel,
    load,
    store,
    total,
    where,
)
from ..kernels.model.response import Response
from ..kernels.numerics.precise import magnitude
from ..kernels.numerics.random import Random, gamma
from ..priors import Gamma
from .likelihood import Expansion, Likelihood, padded_copy

LARGEST_NOISE_RATE = 1e14  # y has unit scale, so smaller residuals than this allows are rounding
# A y this many scales out would round η away, so its loss is counted from that at η = 0.
_FAR = 1e6


class Losses(Struct):
    """The data, padded with zeros, and the posterior of a learned τ."""

    y: Vector  # less any offset
    weights: Vector
    quantile: float
    has_far: bool  # whether any y is that far out
    curvature: Vector32  # where τ is 1
    steepness: float  # likewise: of the ramp that smooths the slope
    shape: float
    rate: float  # less the loss, as `_loss` counts it


@kernel
def _loss(losses: Losses, eta: Vector, rate: float, slope: Vector32, curvature: Vector32) -> float:
    """Add up the loss, and expand the likelihood at this τ."""
    sums = filled(0.0, np.float64, LANES)
    tilt = losses.quantile - 0.5
    steepness = rate * losses.steepness
    for at in range(0, eta.shape[0], LANES):
        y = load(losses.y, at, LANES)
        weights = load(losses.weights, at, LANES)
        fit = load(eta, at, LANES)
        misfit = y - fit
        loss = 0.5 * magnitude(misfit) + tilt * misfit
        if losses.has_far:
            along = where(y < 0.0, 0.0 - fit, fit)
            size = magnitude(y)
            far = 0.5 * where(along < size, 0.0 - along, along - 2.0 * size) - tilt * fit
            loss = where(size > _FAR, far, loss)
        sums += weights * loss
        ramp = convert(misfit * steepness, np.float32)
        ramp = where(ramp > -0.5, where(ramp < 0.5, ramp, 0.5), -0.5)
        store(slope, at, (ramp + tilt) * rate * convert(weights, np.float32))
        store(curvature, at, load(losses.curvature, at, LANES) * (rate * rate))
    return total(sums)


@hook
def _expand(
    losses: Losses, eta: Vector, parameters: Vector, slope: Vector32, curvature: Vector32
) -> float:
    return float(-parameters[0] * _loss(losses, eta, parameters[0], slope, curvature))


@hook
def _draw_rate(
    losses: Losses, eta: Vector, parameters: Vector, work: Vector32, spare: Vector32, rng: Random
) -> None:
    drawn = gamma(rng, losses.shape) / (losses.rate + _loss(losses, eta, 1.0, work, spare))
    parameters[0] = drawn if drawn < LARGEST_NOISE_RATE else LARGEST_NOISE_RATE


def _check_loss(misfit: Matrix, quantile: float) -> Matrix:
    return np.asarray(misfit * (quantile - (misfit < 0)))


def _residual_density(misfit: Vector, weights: Vector, quantile: float) -> float:
    """Estimate the density of residuals at zero from the nearest of them."""
    sizes = Ranked(np.abs(misfit), weights)
    near = min(sizes.count - 1, (4 * quantile * (1 - quantile) * sizes.count) ** 0.7 // 1)
    return float((near + 1) / (2 * sizes.count * float(sizes.at(near)) + 1e-300))


class CheckLossLikelihood(Likelihood):
    """Its parameter is τ."""

    name = "Quantile regression"
    has_scale = False  # that the normal samplers would know
    expands = True
    bounds_outcomes = False
    continuous = True
    row_arguments = ("weights",)
    parameter_names = ("noise_rate",)

    def __init__(
        self,
        y: Vector,
        quantile: float,
        noise_rate: float | Gamma = 1.0,
        offset: Vector | float = 0.0,
        weights: Vector | float = 1.0,
    ) -> None:
        super().__init__(y, offset, weights)
        self.quantile = quantile
        self.noise_rate = noise_rate
        self._shifted = y - offset
        self._near = self._shifted.clip(-_FAR, _FAR)
        self._far_loss = self._loss(self._shifted - self._near)

    def _loss(self, misfit: Vector) -> float:
        return float((self.weights * _check_loss(misfit, self.quantile)).sum())

    @staticmethod
    def log_density(y: Matrix, eta: Matrix, quantile: float, noise_rate: Vector) -> Matrix:
        """Return log(θ(1 − θ)τ) − τ × loss, for the quantile θ and the rate τ."""
        height = quantile * (1 - quantile) * noise_rate
        return np.asarray(np.log(height) - noise_rate * _check_loss(y - eta, quantile))

    @staticmethod
    def simulate(
        rng: np.random.Generator, eta: Matrix, quantile: float, noise_rate: Vector
    ) -> Matrix:
        """Draw from the asymmetric Laplace, which is a difference of two exponentials."""
        above, below = rng.standard_exponential((2, *eta.shape))
        return np.asarray(eta + (above / quantile - below / (1 - quantile)) / noise_rate)

    def expand(self, eta: Vector) -> Expansion:
        """Smooth the loss over a few posterior SDs. The curvature is τ × the density at zero."""
        misfit = self._near - eta
        rate = self.noise_rate
        rows = float(self.weights.sum())
        loss = self._loss(misfit)
        spread = self.quantile * (1 - self.quantile)
        if isinstance(rate, Gamma):
            shape = rate.shape + rows
            rest = rate.rate + self._far_loss
            value = -shape * math.log1p(loss / rest)
            rate = min(shape / (rest + loss), LARGEST_NOISE_RATE)
        else:
            value = -rate * loss
        density = _residual_density(misfit, self.weights, self.quantile) / rate
        density = float(np.clip(density, spread / 10, 100 * spread))
        ramp = (misfit * (0.1 * rate * math.sqrt(density * rows))).clip(-0.5, 0.5)
        slope = rate * self.weights * (ramp + self.quantile - 0.5)
        return Expansion(value, slope, density * rate**2 * self.weights.clip(1e-10), (rate,))

    def rough_eta(self, eta: Vector, near: Expansion) -> Vector:
        """Draw in only the outliers. The slope has the residuals' signs, and loses their sizes."""
        misfit = self._shifted - eta
        low, high = self._bulk(misfit)
        return np.asarray(eta + misfit.clip(low - 1.5 * (high - low), high + 1.5 * (high - low)))

    def step_weights(self, eta: Vector, near: Expansion) -> Vector:
        """Use a parabola that lies above the loss (Hunter and Lange, 2000), so steps are safe."""
        distance = np.maximum(np.abs(self._near - eta), 5 / math.sqrt(near.curvature.sum()))
        return np.asarray(0.5 * near.parameters[0] * self.weights / distance)

    def starting_response(self) -> Vector:
        """Draw outliers in, as they say no more of a quantile than other values do."""
        return np.asarray(self._shifted.clip(*self._bulk(self._shifted)))

    def _bulk(self, values: Vector) -> tuple[float, float]:
        """Return the quantiles that are halfway from the fitted one to either end."""
        ranked = Ranked(values, self.weights)
        return ranked.quantile(0.5 * self.quantile), ranked.quantile(0.5 + 0.5 * self.quantile)

    def response(self, typical: Expansion) -> Response:
        """Add up the loss, and draw a learned τ."""
        rows = len(self.y)
        far = np.abs(self._shifted) > _FAR
        curvature = typical.curvature / typical.parameters[0] ** 2
        losses = Losses(
            y=padded_copy(self._shifted, rows),
            weights=padded_copy(self.weights, rows),
            quantile=self.quantile,
            has_far=far.any(),
            curvature=padded_copy(curvature.clip(max=1e6), rows, np.float32),
            # Smooth over about the distance that a move takes a residual.
            steepness=0.15 * math.sqrt(curvature.sum()),
        )
        response = Response(expand=_expand.bound_to(losses), row_work=0.2)
        if isinstance(prior := self.noise_rate, Gamma):
            losses.shape = prior.shape + self.weights.sum()
            losses.rate = prior.rate + self._loss(self._shifted * far)
            response.draw_parameters = _draw_rate.bound_to(losses)
        return response
