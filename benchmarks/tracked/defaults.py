"""The default call on each kind of problem, simulated.

python -m benchmarks.tracked.defaults [KIND ...]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import fastoda

from .problems import autoregressive, expression, spectra


def effects(rows, predictors, count, size, correlation=0.0):
    """Return X, a linear predictor of so many equal effects, and a generator."""
    rng = np.random.default_rng(0)
    X = autoregressive(rows, predictors, correlation, rng)
    return (
        X,
        X[:, rng.choice(predictors, count, replace=False)] @ rng.choice([-size, size], count),
        rng,
    )


def logistic(*shape, level=0.0):
    X, eta, rng = effects(*shape)
    return fastoda.fit_logistic, X, level + eta + rng.logistic(size=len(X)) > 0


def probit(*shape):
    X, eta, rng = effects(*shape)
    return fastoda.fit_probit, X, eta / 1.7 + rng.normal(size=len(X)) > 0


def counts(*shape):
    X, eta, rng = effects(*shape)
    return fastoda.fit_counts, X, rng.negative_binomial(3, 3 / (3 + np.exp(eta / 1.7)))


def median(*shape):
    X, eta, rng = effects(*shape)
    return fastoda.fit_quantile, X, eta + rng.normal(size=len(X))


def split(X, y, _):
    return fastoda.fit_logistic, X, y > np.median(y)


def rare_indicators():
    """Five of them, each with three carriers and no events."""
    function, X, y = logistic(2000, 20, 3, 0.5, level=-2.5)
    rare = np.zeros((2000, 5))
    rare[np.flatnonzero(~y)[:15], np.arange(15) // 3] = 1
    return function, np.hstack([X, rare]), y


def table(formula):
    """Twenty factors of three to twelve levels, and ten numbers."""
    X, eta, rng = effects(3000, 10, 3, 0.3, 0.5)
    columns = {f"x{place}": values for place, values in enumerate(X.T)}
    for place in range(20):
        levels = rng.choice(count := 3 + place // 2, 3000, p=rng.dirichlet(np.full(count, 2.0)))
        columns[f"f{place}"] = pd.Categorical(levels)
        eta += rng.normal(0, 0.4 * (place % 4 == 0), count)[levels]
    X, y = pd.DataFrame(columns), eta + rng.logistic(size=3000) > 0
    return fastoda.fit_logistic, *(
        fastoda.from_formula("y ~ .", X.assign(y=y)) if formula else (X, y)
    )


LIKE = 500, 1000, 8, 0.6, 0.7
QUICK = {
    "wide linear": lambda: (fastoda.fit_linear, *expression()[:2]),
    "wide logistic": lambda: split(*expression()),
    "collinear logistic": lambda: split(*spectra()),
    "logistic": lambda: logistic(*LIKE),
    "probit": lambda: probit(*LIKE),
    "counts": lambda: counts(*LIKE),
    "rare events": lambda: logistic(5000, 60, 5, 0.4, 0.5, level=-5.0),
    "rare indicators": rare_indicators,
    "table by columns": lambda: table(False),
    "table by formula": lambda: table(True),
    "median of 50 effects": lambda: median(2000, 1000, 50, 0.5),
    "tall logistic": lambda: logistic(200_000, 50, 10, 0.05),
}
KINDS = QUICK | {"logistic of 200 effects": lambda: logistic(2000, 1000, 200, 0.5)}


def seconds_to_converge(function, X, y, seed=1):
    """Return NaN if it does not. Compiling is not timed."""
    with warnings.catch_warnings(action="ignore"):
        function(X, y, draws=2, warmup=2, seed=0)
        started = time.process_time()
        fit = function(X, y, threads=1, seed=seed)
    return time.process_time() - started if fit.converged else np.nan


if __name__ == "__main__":
    for kind in sys.argv[1:] or QUICK:
        problem = KINDS[kind]()
        times = [seconds_to_converge(*problem, seed) for seed in range(1, 4)]
        print(f"{kind}, {problem[1].shape}: median {np.median(times):.2f} s", flush=True)
