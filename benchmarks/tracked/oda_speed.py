"""Iterations a second of the compiled ODA sampler beside NumPy's, and its gain from two threads.

python -m benchmarks.tracked.oda_speed
"""

import time
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import fastoda

from .numpy_oda import NumpyOda
from .problems import ODA_SIZES, oda_problem

ITERATIONS = {"50x15": 3_000_000, "400x64": 1_200_000, "3000x1000": 60_000}


def compiled_rate(design, y, inclusion, iterations, threads=1):
    """Time a whole `fit_linear` call on a prepared design, as NumPy's set-up is left out too."""
    started = time.perf_counter()
    fit = fastoda.fit_linear(
        design, y, inclusion=inclusion, method="oda", seed=1, threads=threads,
        draws=1000, thin=max(1, iterations // 4000), warmup=100,
    )  # fmt: skip
    return fit.iterations / (time.perf_counter() - started)


def numpy_rate(sampler, iterations):
    with threadpool_limits(1):
        started = time.perf_counter()
        sampler.run(iterations, seed=1)
        return iterations / (time.perf_counter() - started)


def rates(size, repeats=5):
    """Return the median rates of NumPy, one thread and two, timed in turn."""
    X, y, inclusion = oda_problem(size)
    design, sampler, iterations = fastoda.Design(X), NumpyOda(X, y, inclusion), ITERATIONS[size]
    with warnings.catch_warnings(action="ignore", category=fastoda.ConvergenceWarning):
        compiled_rate(design, y, inclusion, 1)
        runs = [
            [
                numpy_rate(sampler, 4096),
                *(compiled_rate(design, y, inclusion, iterations, threads) for threads in (1, 2)),
            ]
            for _ in range(repeats)
        ]
    return np.median(runs, axis=0)


if __name__ == "__main__":
    print(f"{'size':>10} {'NumPy/s':>9} {'fastoda/s':>10} {'ratio':>6} {'2 threads':>10}")
    for size in ODA_SIZES:
        plain, one, two = rates(size)
        print(f"{size:>10} {plain:9,.0f} {one:10,.0f} {one / plain:6.1f} {two / one:10.2f}")
