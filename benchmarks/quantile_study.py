"""What quantile regression recovers under contamination, and how well its intervals cover.

python -m benchmarks.quantile_study
"""

import warnings

import numpy as np
from scipy import stats

import fastoda

from .tracked.problems import autoregressive

EFFECTS = {3: 1.0, 14: -0.8, 25: 0.6, 36: -0.6, 47: 0.5}
ERRORS = {
    "normal": stats.norm(),
    "t(3)": stats.t(3),
    "skewed": stats.gamma(2, scale=0.7),
    "changing spread": stats.norm(),
}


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


def _cover(errors, quantile, noise_rate, rng):
    X, law = autoregressive(400, 20, 0.5, rng), ERRORS[errors]
    X[:, 0], true = rng.uniform(-1, 1, 400), np.array([2.0, -1.5, 1.0])
    signal, spread = X[:, [3, 10, 17]] @ true, 1 + 0.8 * (errors == "changing spread") * X[:, 0]
    y = signal + spread * law.rvs(400, random_state=rng)
    with warnings.catch_warnings(action="ignore"):
        fit = fastoda.fit_quantile(
            X, y, quantile=quantile, noise_rate=noise_rate, tol=0.03, seed=rng, threads=1
        )
    low, high = np.quantile(fit.draws("coef", [3, 10, 17]), [0.05, 0.95], axis=(0, 1))
    (lower, upper), truth = fit.predict_interval(X, 0.9), signal + spread * law.ppf(quantile)
    # Where the spread changes, it gives the first predictor an effect on all but the median.
    nulls = np.delete(fit.pip, [3, 10, 17] + [0] * (errors == "changing spread"))
    return (
        np.mean((low <= true) & (true <= high)),
        np.mean((lower <= truth) & (truth <= upper)),
        np.sum(nulls > 0.5),
    )


def coverage(errors, quantile, noise_rate, count):
    """Return how often 90% intervals hold effects and fitted quantiles, and the nulls chosen."""
    rng = np.random.default_rng(1)
    return np.mean([_cover(errors, quantile, noise_rate, rng) for _ in range(count)], axis=0)


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    for share in (0.0, 0.05, 0.15):
        linear, median = np.mean([recovery(share, rng) for _ in range(50)], axis=0)
        print(
            f"{share:.0%} outliers: true and false predictors, linear {linear}, median {median}",
            flush=True,
        )
    for errors in ERRORS:
        for quantile in (0.05, 0.5, 0.95):
            results = [
                "{:.0%} {:.0%} {:.2f}".format(*coverage(errors, quantile, rate, 100))
                for rate in ("calibrated", fastoda.Gamma(1, 1))
            ]
            print(
                f"{errors}, {quantile}: calibrated {results[0]}, learned {results[1]}", flush=True
            )
