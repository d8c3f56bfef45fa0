"""Would the general sampler's cheap moves beat the collapsed ones on large linear models?

python -m benchmarks.ablation.cheap_moves FOLDER ames concrete tecator

The general sampler is given a normal likelihood with σ fixed at the linear fit's estimate. The two
posteriors are then nearly the same, and the difference favours the general sampler.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import fastoda
from benchmarks.tracked.problems import sparse_regression
from fastoda.compiler import Vector, Vector32, hook
from fastoda.likelihoods.smooth import Rows, SmoothLikelihood
from fastoda.models.regression import requested

from .costs import stated_error, timed

SECONDS, SEEDS = 4, (1, 2)


@hook
def _log_likelihood(
    rows: Rows, eta: Vector, parameters: Vector, slope: Vector32, curvature: Vector32
) -> float:
    value = 0.0
    for row in range(rows.count):
        residual = rows.y[row] - eta[row]
        value -= 0.5 * residual * residual
        slope[row] = residual
        curvature[row] = 1.0
    return value


class UnitNormal(SmoothLikelihood):
    name = "Normal regression with unit noise"
    log_likelihood = _log_likelihood

    @staticmethod
    def log_density(y, eta):
        return -0.5 * ((y - eta) ** 2 + np.log(2 * np.pi))


def fit_general(X, y, **options):
    with requested(fit_general, options, slab=fastoda.Normal(), method="auto") as request:
        data = request.read(X, y)
        return request.fit(data, UnitNormal(data.y, 0.0))


def compare(name, X, y):
    run = {"threads": 1, "max_seconds": SECONDS}
    linear = fastoda.fit_linear(X, y, seed=0, **run)
    y = (y - y.mean()) / np.sqrt(linear.draws("sigma2").mean())

    def cost(function, **options):
        runs = [timed(partial(function, X, y), seed=seed, **run, **options) for seed in SEEDS]
        return np.mean([each.seconds for each in runs]) * stated_error(runs)

    fit_general(X, y, seed=0, draws=2, warmup=2)  # compiles
    ratio = cost(fit_general, _without=["shifted moves"]) / cost(fastoda.fit_linear)
    print(f"{name}, {linear.pip.sum():.0f} in the model: cheap over collapsed {ratio:.2g}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    compare("200 independent effects", *sparse_regression(2000, 1000, 200)[:2])
    for name in sys.argv[2:]:
        with np.load(Path(sys.argv[1]) / f"{name}.npz") as arrays:
            compare(name, arrays["X"], arrays["y"])
