"""Time to convergence for all pairs of 100 predictors with heredity, on 1,000 rows and one thread.

python -m benchmarks.tracked.interactions
"""

import time

import numpy as np
import pandas as pd

import fastoda


def simulate(seed):
    """Return a table with five main effects and three interactions."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(1000, 100))
    y = 0.3 * x[:, :5].sum(axis=1) + 0.3 * (x[:, [0, 2, 7]] * x[:, [1, 9, 8]]).sum(axis=1)
    return pd.DataFrame(x).add_prefix("x").assign(y=y + rng.normal(size=1000))


def fit_all_pairs(table, seed):
    formula = f"y ~ ({' + '.join(table.columns[:-1])})**2"
    return fastoda.fit_linear(*fastoda.from_formula(formula, table), threads=1, seed=seed)


if __name__ == "__main__":
    for seed in range(4):
        started = time.perf_counter()
        fit = fit_all_pairs(simulate(seed), seed)
        seconds, found = time.perf_counter() - started, fit.terms().query("pip > 0.5").index
        print(f"{seconds:.1f} s, converged: {fit.converged}, found:", *found, flush=True)
