"""Fit a very wide problem in one process, and report its time and peak memory.

python -m benchmarks.scale 100000 float64
python -m benchmarks.scale 1000000 int8
"""

import resource
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

import fastoda

from .problems import sparse_regression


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
    fastoda.fit_linear(X[:, :300], y, tol=0.1, seed=1)  # compilation is not timed
    product = min(product_seconds(X, y) for _ in range(3))
    started = time.perf_counter()
    fit = fastoda.fit_linear(
        X, y, tol=0.02, seed=1, threads=int(sys.argv[3]) if len(sys.argv) > 3 else 1
    )
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(
        f"p={predictors:,} {dtype}: converged={fit.converged} in {seconds:.1f} s = "
        f"{seconds / product:.0f} products, "
        f"{fit.iterations:,} iterations at {1e3 * seconds / fit.iterations:.2f} ms; "
        f"{np.sum(fit.pip[true] > 0.5)} of 20 effects found; "
        f"peak memory X + {(peak - X.nbytes) / 1e9:.2f} GB"
    )
