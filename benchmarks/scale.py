"""Fit a very wide problem in one process, and report its time and peak memory.

python -m benchmarks.scale 100000 float64
python -m benchmarks.scale 1000000 int8
python -m benchmarks.scale 100000 float64 1 logistic
"""

import resource
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

import fastoda

from .tracked.problems import sparse_regression


def product_seconds(X, y):
    """Time Xᵀy on one thread, converting compact types a block at a time."""
    with threadpool_limits(1):
        started = time.perf_counter()
        for start in range(0, X.shape[1], step := X.shape[1] if X.dtype == float else 1000):
            y @ X[:, start : start + step]
        return time.perf_counter() - started


if __name__ == "__main__":
    predictors, dtype = int(sys.argv[1]), np.dtype(sys.argv[2])
    X, y, true = sparse_regression(1000, predictors, 20, correlation=0.7, dtype=dtype)
    product, function = min(product_seconds(X, y) for _ in range(3)), fastoda.fit_linear
    if sys.argv[4:] == ["logistic"]:
        y, function = y > np.median(y), fastoda.fit_logistic
    # Compilation is not timed. The second fit is wide enough for the search to sketch it.
    function(X[:, :300], y, tol=0.1, seed=1)
    function(X[:100, :13_000], y[:100], tol=0.5, seed=1)
    started = time.perf_counter()
    fit = function(X, y, tol=0.02, seed=1, threads=int(sys.argv[3]) if len(sys.argv) > 3 else 1)
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(
        f"p={predictors:,} {dtype}: converged={fit.converged} in {seconds:.1f} s = "
        f"{seconds / product:.0f} products, "
        f"{fit.iterations:,} iterations at {1e3 * seconds / fit.iterations:.2f} ms; "
        f"{np.sum(fit.pip[true] > 0.5)} of 20 effects found; "
        f"peak memory X + {(peak - X.nbytes) / 1e9:.2f} GB"
    )
