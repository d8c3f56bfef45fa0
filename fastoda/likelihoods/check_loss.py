"""Quantile regression's working likelihood: the asymmetric Laplace, from the check loss."""

from typing import Any

import numpy as np

from ..compiler import Matrix
from .likelihood import Likelihood


class CheckLossLikelihood(Likelihood):
    """Its scale is 1/τ. Its latent variables are weights, so it has a sampler of its own."""

    name = "Quantile regression"

    def __init__(self, quantile: float) -> None:
        self.quantile = quantile

    def log_density(self, y: Matrix, eta: Matrix, scale: Any) -> Matrix:
        """Return log(θ(1 − θ)τ) − τ × loss."""
        misfit = y - eta
        loss = misfit * (self.quantile - (misfit < 0))
        return np.asarray(np.log(self.quantile * (1 - self.quantile) / scale) - loss / scale)
