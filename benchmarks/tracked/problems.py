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


def fingerprints(rows=600, predictors=1500, seed=0):
    """Return sparse binary X, a third of whose columns repeat others, y and a prior."""
    rng, distinct = np.random.default_rng(seed), 2 * predictors // 3
    X = rng.random((rows, distinct)) < np.exp(rng.uniform(np.log(0.005), np.log(0.2), distinct))
    X[rng.integers(rows, size=distinct), np.arange(distinct)] = True
    shares = rng.permutation(np.arange(1, distinct + 1) ** -0.8)
    copied = rng.choice(distinct, predictors - distinct, p=shares / shares.sum())
    X = rng.permutation(np.column_stack([X, X[:, copied]]), axis=1).astype(float)
    true = X[:, rng.choice(predictors, 15, replace=False)]
    coef = rng.uniform(0.1, 0.35, 15) * rng.choice([-1, 1], 15) / true.std(axis=0)
    return X, true @ coef + rng.standard_normal(rows), 10 / predictors


def spectra(rows=200, predictors=120, seed=0):
    """Return finely sampled smooth curves, which are almost collinear, y and a prior."""
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1, predictors)
    bands = np.exp(-(((grid - rng.random((14, 1))) / rng.uniform(0.05, 0.3, (14, 1))) ** 2))
    amounts = rng.standard_normal((rows, 14))
    X = amounts * 0.55 ** np.arange(14) @ bands + rng.standard_normal((rows, 1))
    y = amounts[:, :8] @ rng.standard_normal(8) + 0.4 * rng.standard_normal(rows)
    return X + 1e-4 * rng.standard_normal(X.shape), y, 0.05


def expression(rows=100, predictors=2000, seed=0):
    """Return columns that share a few factors, as genes do, y and a prior."""
    rng = np.random.default_rng(seed)
    loadings = rng.standard_normal((10, predictors)) * (rng.random((10, predictors)) < 0.3)
    X = rng.standard_normal((rows, 10)) @ loadings + rng.standard_normal((rows, predictors))
    y = X[:, :6] @ rng.uniform(0.2, 0.6, 6) + rng.standard_normal(rows)
    return X, y, 5 / predictors


def markers(rows=600, predictors=3000, seed=0):
    """Return int8 genotypes in strong linkage, y with many weak effects, and a prior."""
    rng = np.random.default_rng(seed)
    X = autoregressive(rows, predictors, 0.98, rng, np.int8)
    y = X[:, rng.choice(predictors, 20)] @ rng.normal(0, 0.2, 20) + rng.standard_normal(rows)
    return X, y, 10 / predictors


def products(rows=800, seed=1):
    """Return amounts, their logs and all products of two, which fit a curved y in many ways."""
    rng = np.random.default_rng(seed)
    mixed = rng.standard_normal((rows, 7)) @ (np.eye(7) + 0.25 * rng.standard_normal((7, 7)))
    z = np.exp(0.35 * mixed.T) + 0.3
    y = 3 * np.tanh(z[0] / z[1] - 1) + np.sqrt(z[2]) * np.sin(2 * z[3]) + 2 / (z[0] + z[4])
    terms, (left, right) = np.vstack([z, np.log(z[:5])]).T, np.triu_indices(12, 1)
    X = np.hstack([terms, terms[:, left] * terms[:, right]])
    return X, y + np.abs(z[5] - 1.3) + 0.3 * rng.standard_normal(rows), 0.05


KINDS = {kind.__name__: kind for kind in (fingerprints, spectra, products, expression, markers)}


def stored_problem(folder, item):
    """Given NAME or NAME=PRIOR, return the name, the arrays of NAME.npz and any prior."""
    name, _, prior = item.partition("=")
    with np.load(folder / f"{name}.npz") as file:
        return name, dict(file), float(prior) if prior else None
