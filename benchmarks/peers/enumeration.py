"""Time to enumerate 2²⁰ models under the g-prior, beside BAS.

python -m benchmarks.peers.enumeration
"""

import sys
import timeit

import numpy as np

import fastoda

from ..tracked.problems import sparse_regression
from .external import installed, run_peer

if __name__ == "__main__":
    X, y, _ = sparse_regression(200, 20, 5, correlation=0.5)
    options = {"slab": fastoda.GPrior(), "inclusion": 0.5, "method": "exact", "threads": 1}
    pip = fastoda.fit_linear(X, y, **options).pip
    seconds = np.median(timeit.repeat(lambda: fastoda.fit_linear(X, y, **options), number=1))
    print(f"fastoda: {seconds:.3f} s")
    if installed("BAS", sys.executable):
        times, pips = run_peer("BAS-exact", sys.executable, X, y, 0.5, [(2**20, 1)])
        print(f"BAS: {times[0]:.1f} s. PIPs differ by at most {np.abs(pips - pip).max():.1g}.")
