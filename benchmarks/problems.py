"""Simulated problems shared by the benchmarks."""

import numpy as np

from fastoda.simulate import nott_kohn


def autoregressive(rows, predictors, correlation, rng, dtype=np.float64):
    """Like `simulate.autoregressive`, but in row order, and as int8 genotypes in little memory."""
    X = np.empty((rows, predictors), dtype)
    for top in range(0, rows, step := max(1, 2**22 // predictors)):
        block = rng.standard_normal((min(step, rows - top), predictors))
        if correlation:
            from scipy.signal import lfilter

            block[:, 1:] *= np.sqrt(1 - correlation**2)
            block = lfilter([1.0], [1.0, -correlation], block, axis=1)
        genotypes = np.issubdtype(dtype, np.integer)
        X[top : top + step] = (block > -0.4).astype(dtype) + (block > 0.9) if genotypes else block
    return X


def sparse_regression(
    rows, predictors, effects, *, correlation=0.0, dtype=np.float64, df=None, seed=0
):
    """Return X, y and the true predictors, whose effects are 0.3 to 1 noise SDs in size."""
    rng = np.random.default_rng(seed)
    X = autoregressive(rows, predictors, correlation, rng, dtype)
    true = np.sort(rng.choice(predictors, effects, replace=False))
    coef = rng.uniform(0.3, 1.0, effects) * rng.choice([-1, 1], effects)
    noise = rng.standard_normal(rows) if df is None else rng.standard_t(df, rows)
    return X, X[:, true] @ coef + noise, true


def oda_problem(size):
    """Return X, y and the inclusion probability for one of ODA_SIZES."""
    if size == "50x15":
        data = nott_kohn(seed=0)
        return data.X, data.y, 0.5
    rows, predictors, effects = {"400x64": (400, 64, 10), "3000x1000": (3000, 1000, 20)}[size]
    return *sparse_regression(rows, predictors, effects)[:2], effects / predictors


ODA_SIZES = ["50x15", "400x64", "3000x1000"]


def sparse_field(periods, sites, components=50, seen=100):
    """Return an orthogonal basis with a falling spectrum, and a field with NaN where unseen."""
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((sites, components)))[0]
    basis *= sites**0.5 / np.arange(1, components + 1) ** 0.7
    Y = np.full((periods, sites), np.nan)
    for row in Y:
        where = rng.choice(sites, seen, replace=False)
        coef = rng.standard_normal(components) * (rng.random(components) < 0.5)
        row[where] = basis[where] @ coef + 0.5 * rng.standard_normal(seen)
    return basis, Y
