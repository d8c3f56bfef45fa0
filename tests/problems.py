"""Small problems for the tests."""

import numpy as np


def regression(rows=40, predictors=7, seed=0, correlation=0.5):
    """Correlated columns with unequal means and scales, and three modest effects."""
    rng = np.random.default_rng(seed)
    X = np.sqrt(1 - correlation) * rng.normal(size=(rows, predictors)) + np.sqrt(
        correlation
    ) * rng.normal(size=(rows, 1))
    y = 3 + X[:, :3] @ [0.9, -0.7, 0.4][: min(3, predictors)] + rng.normal(size=rows)
    return X * rng.uniform(0.5, 3, predictors) + rng.normal(size=predictors), y


def genotypes(rows=150, predictors=400, seed=0):
    """int8 markers in runs of strong correlation, with three effects."""
    rng = np.random.default_rng(seed)
    latent = np.repeat(rng.normal(size=(rows, predictors // 4)), 4, axis=1) + 0.4 * rng.normal(
        size=(rows, predictors)
    )
    X = (latent > 0.3).astype(np.int8) + (latent > 1.2)
    return X, X[:, [10, 101, 302]] @ [0.9, -0.8, 0.5] + rng.normal(size=rows)


def spectra(rows=80, predictors=12, noise=1e-3, seed=0):
    """Smooth curves sampled finely, so that neighbouring columns differ by little but noise."""
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1, predictors)
    amounts = rng.normal(size=(rows, 6))
    bands = np.exp(-(((grid - rng.random((6, 1))) / 0.4) ** 2)) * 0.5 ** np.arange(6)[:, None]
    X = amounts @ bands + rng.normal(size=(rows, 1)) + noise * rng.normal(size=(rows, predictors))
    return X, amounts[:, :4] @ [1.0, -1.0, 0.7, 0.5] + 0.5 * rng.normal(size=rows)
