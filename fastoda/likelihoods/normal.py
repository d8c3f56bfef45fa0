"""The linear model: y ~ N(η, σ²)."""

import numpy as np

from ..compiler import Matrix, Vector
from .likelihood import Likelihood

_MOST_STEPS = 100


class NormalLikelihood(Likelihood):
    """Its scale is σ."""

    name = "Linear regression"
    continuous = True
    row_arguments = ("weights",)

    @staticmethod
    def log_density(y: Matrix, eta: Matrix, sigma2: Matrix) -> Matrix:
        """Return the normal log density."""
        sd = np.sqrt(sigma2)
        return np.asarray(-0.5 * ((y - eta) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi)))

    @staticmethod
    def simulate(rng: np.random.Generator, eta: Matrix, sigma2: Matrix) -> Matrix:
        """Add noise."""
        return np.asarray(rng.normal(eta, np.sqrt(sigma2)))

    @classmethod
    def interval(cls, eta: Matrix, tail: float, **parameters: Matrix) -> Matrix:
        """Return the interval for a new observation."""
        sds = np.sqrt(parameters["sigma2"])
        return np.array([side * normal_mixture_quantile(side * eta, sds, tail) for side in (1, -1)])


def normal_mixture_quantile(means: Matrix, sds: Matrix, probability: float) -> Vector:
    """Solve for each row's mixture of normals by Newton's method, kept to a shrinking bracket."""
    from scipy.special import ndtr, ndtri

    own = means + sds * ndtri(probability)
    low, high = own.min(axis=1), own.max(axis=1)
    value = own.mean(axis=1)
    for _ in range(_MOST_STEPS):
        z = (value[:, None] - means) / sds
        excess = ndtr(z).mean(axis=1) - probability
        if np.all(np.abs(excess) < 1e-5 * min(probability, 1 - probability)):
            break
        low, high = np.where(excess < 0, value, low), np.where(excess < 0, high, value)
        density = (np.exp(-0.5 * z * z) / sds).mean(axis=1) / np.sqrt(2 * np.pi)
        step = value - excess / np.maximum(density, 1e-300)
        value = np.where((step >= low) & (step <= high), step, (low + high) / 2)
    return np.asarray(value)
