"""Five-fold squared error over that of ridge regression, which is tuned by leave-one-out.

python -m benchmarks.genetics.ridge FOLDER [NAME ...]
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import fastoda

SETS = ["protein", "diabetes64", "growth", "tecator", "concrete", "tgfb", "wheat", "riboflavin"]


def errors(X, y):
    folds, predictions, converged = (
        np.random.default_rng(1).permutation(len(y)) % 5,
        np.empty((3, len(y))),
        0,
    )
    for held in folds == np.arange(5)[:, None]:
        ridge = make_pipeline(StandardScaler(), RidgeCV(np.geomspace(1e-6, 1e6, 49)))
        with warnings.catch_warnings(action="ignore"):
            fits = [
                fastoda.fit_linear(
                    X[~held], y[~held], background=each, tol=0.02, max_seconds=20, seed=1, threads=1
                )
                for each in (False, True)
            ]
        converged += fits[1].converged
        predictions[:, held] = [
            fit.predict(X[held]) for fit in (*fits, ridge.fit(X[~held], y[~held]))
        ]
    return ((predictions - y) ** 2).mean(axis=1) / y.var(), converged


if __name__ == "__main__":
    ratios = []
    for name in sys.argv[2:] or SETS:
        data, started = np.load(Path(sys.argv[1], f"{name}.npz")), time.perf_counter()
        (default, background, ridge), converged = errors(data["X"].astype(float), data["y"])
        ratios.append([default / ridge, background / ridge])
        print(
            f"{name}: default {default:.3f}, background {background:.3f} ({converged} of 5 "
            f"converged), ridge {ridge:.3f}; {time.perf_counter() - started:.0f} s",
            flush=True,
        )
    print("geometric means over ridge's:", np.exp(np.log(ratios).mean(axis=0)).round(3))
