"""Time fits to convergence, and measure the cost of a time limit and the gain from two threads.

    python -m benchmarks.tracked.convergence    # on each kind of simulated design
    python -m benchmarks.tracked.convergence --data FOLDER tecator=0.05 concrete=0.05

Each NAME=PRIOR picks FOLDER/NAME.npz, which holds X and y, and its inclusion probability. The slab
is the g-prior, unless --normal is given.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np

import fastoda

from .problems import KINDS, stored_problem

THREADED_SECONDS = 4.0  # of a fit on one thread, that is timed again on two


class Problem:
    """A data set and its prior, fitted on one thread unless told otherwise."""

    def __init__(self, X, y, inclusion, slab=None):
        self.X, self.y = X, y
        slab = slab or fastoda.GPrior()
        self.options = {"inclusion": inclusion, "slab": slab, "threads": 1, "seed": 0}
        self.timed()  # compilation is not timed

    def timed(self, **options):
        with warnings.catch_warnings(action="ignore", category=fastoda.ConvergenceWarning):
            started = time.perf_counter()
            fit = fastoda.fit_linear(self.X, self.y, **self.options | options)
            return time.perf_counter() - started, fit

    def cost(self, seeds=8, **options):
        """Return the variance of the PIPs over seeds × the mean seconds, and each fit's seconds."""
        seconds, fits = zip(*(self.timed(seed=i, **options) for i in range(seeds)), strict=True)
        return np.mean(seconds) * np.var([fit.pip for fit in fits], axis=0, ddof=1).sum(), seconds

    def cost_of_time_limit(self, seeds=8):
        """Return the cost of runs given the default's mean time, over its cost; and its seconds."""
        cost, seconds = self.cost(seeds)
        return self.cost(seeds, tol=1e-6, max_seconds=np.mean(seconds))[0] / cost, seconds

    def gain_from_two_threads(self):
        """Return the median over three seeds."""
        seconds, fit = self.timed()
        tol = fit.pip_mcse.max() * (seconds / THREADED_SECONDS) ** 0.5
        pairs = [[self.timed(tol=tol, seed=i, threads=n)[0] for n in (1, 2)] for i in range(3)]
        return np.median([one / two for one, two in pairs])


def data_sets(options):
    if options.data is None:
        for name in options.sets or KINDS:
            yield name, KINDS[name]()
        return
    for item in options.sets:
        name, arrays, prior = stored_problem(options.data, item)
        yield name, (arrays["X"], arrays["y"], prior)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sets", nargs="*", metavar="NAME=PRIOR")
    parser.add_argument("--data", type=Path, help="a folder of data sets")
    parser.add_argument("--normal", action="store_true", help="use the normal slab")
    parser.add_argument("--seeds", type=int, default=8)
    options = parser.parse_intermixed_args()
    for name, data in data_sets(options):
        problem = Problem(*data, fastoda.Normal(1.0) if options.normal else None)
        ratio, seconds = problem.cost_of_time_limit(options.seeds)
        print(
            f"{name}: {np.median(seconds):.2f} s ({min(seconds):.2f} to {max(seconds):.2f}); "
            f"a time limit costs {ratio:.2f} times as much; "
            f"two threads are {problem.gain_from_two_threads():.2f} times as fast",
            flush=True,
        )


if __name__ == "__main__":
    main()
