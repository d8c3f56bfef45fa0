"""The asv benchmarks: time, peak memory, accuracy per second, and cold and warm starts."""

import os
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np

import fastoda

from .convergence import Problem
from .defaults import QUICK, seconds_to_converge
from .interactions import fit_all_pairs, simulate
from .oda_speed import rates
from .problems import KINDS, ODA_SIZES, sparse_field, sparse_regression
from .small_fits import CASES, milliseconds
from .study_speed import in_new_process


def short(fit, *args, **options):
    """Run for a length that need not converge, on one thread."""
    with warnings.catch_warnings(action="ignore", category=fastoda.ConvergenceWarning):
        return fit(*args, **{"draws": 2, "warmup": 2, "seed": 1, "threads": 1} | options)


def seconds_of(function):
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


class Oda:
    params, param_names = ODA_SIZES, ["size"]

    def track_ratio_to_numpy(self, size):
        plain, one, _ = rates(size, repeats=1)
        return one / plain

    track_ratio_to_numpy.unit = "ratio"


class Diabetes:
    params, param_names = ["oda", "collapsed"], ["method"]

    def setup(self, method):
        self.data = fastoda.datasets.load_diabetes(quadratic=True)
        short(fastoda.fit_linear, *self.data, method=method)

    def fit(self, method, seed=1):
        return fastoda.fit_linear(*self.data, method=method, seed=seed, threads=1)

    def time_to_tolerance(self, method):
        self.fit(method)

    def peakmem_to_tolerance(self, method):
        self.fit(method)

    def track_accuracy_per_second(self, method):
        seconds, pips = seconds_of(lambda: [self.fit(method, seed).pip for seed in range(8)])
        return 8 / (seconds * np.var(pips, axis=0, ddof=1).sum())

    track_accuracy_per_second.unit = "1/(squared PIP error × s)"


class Kinds:
    """Designs that are hard in different ways, under the g-prior."""

    params, param_names, timeout = list(KINDS), ["kind"], 300

    def setup(self, kind):
        self.problem = Problem(*KINDS[kind]())

    def time_to_tolerance(self, kind):
        self.problem.timed()

    def track_cost(self, kind):
        return self.problem.cost()[0]

    def track_cost_of_a_time_limit(self, kind):
        return self.problem.cost_of_time_limit()[0]

    def track_gain_from_two_threads(self, kind):
        return self.problem.gain_from_two_threads()

    track_cost.unit = "squared PIP error × s"
    track_cost_of_a_time_limit.unit = track_gain_from_two_threads.unit = "ratio"


class Enumeration:
    params, param_names = [15, 20, 25], ["predictors"]

    def setup(self, predictors):
        self.X, self.y, _ = sparse_regression(200, predictors, 5)
        fastoda.fit_linear(self.X[:, :3], self.y)

    def time_exact(self, predictors):
        fastoda.fit_linear(self.X, self.y, method="exact", seed=1)


class Wide:
    params, param_names = [10_000, 100_000], ["predictors"]

    def setup(self, predictors):
        self.X, self.y, _ = sparse_regression(1000, predictors, 20, correlation=0.7)
        short(fastoda.fit_linear, self.X[:, :300], self.y)

    def time_2000_iterations(self, predictors):
        short(fastoda.fit_linear, self.X, self.y, draws=400, warmup=100)

    def peakmem_2000_iterations(self, predictors):
        self.time_2000_iterations(predictors)


class OtherModels:
    params, param_names = (
        ["probit", "student t", "g-prior", "quantile", "logistic", "counts"],
        ["model"],
    )

    def setup(self, model):
        X, y, _ = sparse_regression(100, 2000, 5, correlation=0.5)
        self.function, self.data, self.options = {
            "probit": (fastoda.fit_probit, (X, y > 0), {}),
            "student t": (fastoda.fit_linear, (X, y), {"slab": fastoda.StudentT(1)}),
            "g-prior": (fastoda.fit_linear, (X, y), {"slab": fastoda.GPrior()}),
            "logistic": (fastoda.fit_logistic, (X, y > 0), {}),
            "counts": (fastoda.fit_counts, (X, np.rint(np.exp(y / y.std()))), {}),
            "quantile": (fastoda.fit_quantile, (X, y), {}),
        }[model]
        short(self.function, *self.data, **self.options)

    def time_to_tolerance(self, model):
        self.function(*self.data, **self.options, tol=0.02, seed=1, threads=1)


class Defaults:
    """CPU seconds for the default call to converge."""

    params, param_names, unit = [*QUICK], ["kind"], "seconds"

    def track_seconds(self, kind):
        return seconds_to_converge(*QUICK[kind]())


class Field:
    """The time of an iteration should follow the periods, and not the sites."""

    params, param_names = [[100, 400], [1000, 10_000]], ["periods", "sites"]

    def setup(self, periods, sites):
        self.basis, self.Y = sparse_field(periods, sites)
        short(fastoda.fit_field, self.basis, self.Y[:2])

    def track_iteration_time(self, periods, sites):
        one, other = (
            seconds_of(
                lambda draws=draws: short(
                    fastoda.fit_field, self.basis, self.Y, chains=1, draws=draws
                )
            )[0]
            for draws in (20, 220)
        )
        return 1e3 * (other - one) / 200

    track_iteration_time.unit = "ms"


class LargeField:
    def setup(self):
        self.basis, self.Y = sparse_field(1000, 10_000)
        short(fastoda.fit_field, self.basis, self.Y[:2])

    def time_to_tolerance(self):
        fit = fastoda.fit_field(self.basis, self.Y, tol=0.02, seed=1)
        return fit.mean, fit.sd

    def peakmem_to_tolerance(self):
        self.time_to_tolerance()


class AllPairs:
    def setup(self):
        self.table = simulate(0)
        fit_all_pairs(self.table.iloc[:, -10:], 0)

    def time_to_tolerance(self):
        fit_all_pairs(self.table, 0)


class SmallFits:
    params, param_names, unit = [list(CASES), [False, True]], ["case", "in_study"], "CPU ms"

    def track_fit_and_score(self, case, in_study):
        return milliseconds(case, in_study)


class Study:
    params, param_names, unit = [1, 2], ["workers"], "seconds"

    def track_1000_nott_kohn_fits(self, workers):
        in_new_process(1, 1, "joblib", False)
        return in_new_process(1000, workers, "joblib", False)


class Start:
    """Seconds from a new process's start to its first small fit."""

    params, param_names = ["oda", "collapsed", "exact"], ["method"]
    unit = "seconds"

    def first_fit(self, method, **variables):
        script = (
            "import numpy as np, fastoda; X = np.random.default_rng(0).normal(size=(50, 11));"
            f"fastoda.fit_linear(X[:, 1:], X[:, 0], method='{method}', seed=1)"
        )
        return seconds_of(
            lambda: subprocess.run(
                [sys.executable, "-c", script], env=os.environ | variables, check=True
            )
        )[0]

    def track_cold(self, method):
        with tempfile.TemporaryDirectory() as folder:
            return self.first_fit(method, NUMBA_CACHE_DIR=folder)

    def track_warm(self, method):
        return min(self.first_fit(method) for _ in range(3))
