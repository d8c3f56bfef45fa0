"""What quantile regression recovers under contamination, and how well its intervals cover.

python -m benchmarks.quantile_study
"""

import numpy as np
from scipy import stats

import fastoda

from .problems import autoregressive

EFFECTS = {3: 1.0, 14: -0.8, 25: 0.6, 36: -0.6, 47: 0.5}
ERRORS = {"normal": stats.norm(), "t(3)": stats.t(3), "changing spread": stats.norm()}


def design(rng):
    X = autoregressive(200, 50, 0.5, rng)
    return X, X[:, list(EFFECTS)] @ list(EFFECTS.values())


def recovery(share, rng):
    """Count the true and false predictors chosen, when this share of errors is 20 times larger."""
    X, signal = design(rng)
    y = signal + rng.standard_normal(200) * np.where(rng.random(200) < share, 20, 1)
    chosen = [
        fit(X, y, tol=0.03, seed=rng).pip > 0.5
        for fit in (fastoda.fit_linear, fastoda.fit_quantile)
    ]
    return [[model[list(EFFECTS)].sum(), np.delete(model, list(EFFECTS)).sum()] for model in chosen]


def coverage(errors, quantile, rng):
    """Return how often 90% intervals hold the true effects, and the true conditional quantiles."""
    X, signal = design(rng)
    law, slope = ERRORS[errors], 0.8 * (errors == "changing spread")
    X[:, 0] = rng.uniform(-1, 1, 200)
    spread = 1 + slope * X[:, 0]
    fit = fastoda.fit_quantile(
        X, signal + spread * law.rvs(200, random_state=rng), quantile=quantile, tol=0.03, seed=rng
    )
    low, high = np.quantile(fit.draws("coef", list(EFFECTS)), [0.05, 0.95], axis=(0, 1))
    (lower, upper) = fit.predict_interval(X, 0.9)
    truth = signal + spread * law.ppf(quantile)
    true = list(EFFECTS.values())
    return np.mean((low <= true) & (true <= high)), np.mean((lower <= truth) & (truth <= upper))


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    for share in (0.0, 0.05, 0.15):
        linear, median = np.mean([recovery(share, rng) for _ in range(50)], axis=0)
        print(
            f"{share:.0%} outliers: true and false predictors, linear {linear}, median {median}",
            flush=True,
        )
    for errors in ERRORS:
        for quantile in (0.5, 0.75, 0.95):
            effects, fitted = np.mean([coverage(errors, quantile, rng) for _ in range(50)], axis=0)
            print(
                f"{errors}, {quantile}: effects {effects:.0%}, conditional quantile {fitted:.0%}",
                flush=True,
            )
