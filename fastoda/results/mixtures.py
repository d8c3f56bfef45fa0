"""Quantiles and densities of equal mixtures of normals, a mixture to a row."""

import numpy as np

from ..compiler import Matrix, Vector

_MOST_STEPS = 100


def normal_mixture_quantile(means: Matrix, sds: Matrix, probability: float) -> Vector:
    """Solve by Newton's method, bisecting when a step leaves the bracket."""
    from scipy.special import ndtr, ndtri

    own = means + sds * ndtri(probability)
    low, high, value = own.min(axis=1), own.max(axis=1), own.mean(axis=1)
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


def log_mean_exp(log_values: Matrix) -> Vector:
    """Average each row's values, given and returned as logarithms."""
    top = log_values.max(axis=1)
    return np.asarray(top + np.log(np.exp(log_values - top[:, None]).mean(axis=1)))
