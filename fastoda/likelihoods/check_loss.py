"""Quantile regression's working likelihood: the asymmetric Laplace, from the check loss."""

import math
from typing import Any

import numpy as np

from ..compiler import Bound, Matrix, Struct, Vector, hook
from ..priors import Gamma
from .likelihood import Expansion, Likelihood

# No fit comes near a y this many scales out, so its loss is linear in η, and would round η away.
_FAR = 1e6


class Losses(Struct):
    """The data, and τ or its prior."""

    y: Vector  # held within ±_FAR
    quantile: float
    shape: float  # of τ's posterior, or 0 if τ is fixed
    rate: float  # of that, less the loss; or τ itself


@hook
def _log_likelihood(losses: Losses, eta: Vector) -> float:
    loss = 0.0
    for row in range(losses.y.shape[0]):
        misfit = losses.y[row] - eta[row]
        loss += misfit * (losses.quantile - (1.0 if misfit < 0.0 else 0.0))
    if losses.shape > 0.0:
        return -losses.shape * math.log1p(loss / losses.rate)
    return -losses.rate * loss


def residual_density(misfit: Vector, quantile: float, drawn_in: float = 0.0) -> float:
    """Estimate the density of residuals at zero from the nearest, past those that a fit drew in."""
    near = min(
        len(misfit) - 1, int((4 * quantile * (1 - quantile) * len(misfit)) ** 0.7 + drawn_in)
    )
    return (near + 1) / (2 * len(misfit) * float(np.partition(np.abs(misfit), near)[near]) + 1e-300)


class CheckLossLikelihood(Likelihood):
    """Its scale is 1/τ. Its latent variables are weights, so it has a sampler of its own."""

    name = "Quantile regression"
    expands = True

    def __init__(self, quantile: float, noise_rate: float | Gamma = 1.0) -> None:
        self.quantile, self.noise_rate = quantile, noise_rate

    def _loss(self, misfit: Matrix) -> Matrix:
        return np.asarray(misfit * (self.quantile - (misfit < 0)))

    def log_density(self, y: Matrix, eta: Matrix, scale: Any) -> Matrix:
        """Return log(θ(1 − θ)τ) − τ × loss."""
        spread = self.quantile * (1 - self.quantile)
        return np.asarray(np.log(spread / scale) - self._loss(y - eta) / scale)

    def _losses(self, y: Vector) -> Losses:
        near, prior = y.clip(-_FAR, _FAR), self.noise_rate
        losses = Losses(y=near, quantile=self.quantile)
        if isinstance(prior, Gamma):
            losses.shape, losses.rate = (
                prior.shape + len(y),
                prior.rate + self._loss(y - near).sum(),
            )
        else:
            losses.rate = prior
        return losses

    def expand(self, y: Vector, eta: Vector) -> Expansion:
        """Smooth the loss over a few posterior SDs. The curvature is τ × the density at zero."""
        losses, spread = self._losses(y), self.quantile * (1 - self.quantile)
        misfit = losses.y - eta
        loss, rate = float(self._loss(misfit).sum()), losses.rate
        value = -rate * loss
        if losses.shape:
            value, rate = -losses.shape * math.log1p(loss / rate), losses.shape / (rate + loss)
        density = np.clip(residual_density(misfit, self.quantile) / rate, spread / 10, 100 * spread)
        ramp = (misfit * (0.1 * rate * math.sqrt(density * len(y)))).clip(-0.5, 0.5)
        return Expansion(
            value, rate * (ramp + self.quantile - 0.5), np.full(len(y), density * rate**2)
        )

    def step_weights(self, y: Vector, eta: Vector, near: Expansion) -> Vector:
        """Use a parabola that lies above the loss (Hunter and Lange, 2000), so steps are safe."""
        rate = float(np.abs(near.slope).max()) / max(self.quantile, 1 - self.quantile) + 1e-100
        width = 5 / math.sqrt(near.curvature[0] * len(y))
        return np.asarray(0.5 * rate / np.maximum(np.abs(y.clip(-_FAR, _FAR) - eta), width))

    def log_likelihood_hook(self, y: Vector) -> Bound:
        """Add up the loss, with a learned τ integrated out."""
        return _log_likelihood.bound_to(self._losses(y))
