"""The linear model: y ~ N(η, σ²)."""

from typing import Any

import numpy as np

from ..compiler import Matrix
from .likelihood import Likelihood


class NormalLikelihood(Likelihood):
    """Its scale is σ."""

    name = "Linear regression"

    @staticmethod
    def log_density(y: Matrix, eta: Matrix, scale: Any) -> Matrix:
        """Return the normal log density."""
        return np.asarray(-0.5 * ((y - eta) / scale) ** 2 - np.log(scale * np.sqrt(2 * np.pi)))
