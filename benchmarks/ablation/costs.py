"""What each mechanism gains on real data.

Every mechanism is first screened on every set with a few seeds. The set where it seems to gain most
is then run with fresh seeds, since the largest of many noisy ratios would flatter it.
"""

import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from benchmarks.crosscheck.planted.dense import BINARY
from benchmarks.crosscheck.planted.models import MODELS

from .mechanisms import mechanisms_of

PATIENCE = 4  # times the seconds of the whole sampler, after which a run without a part is stopped
LARGE_GAP = 0.05  # in a PIP, beyond five stated errors, that counts as a missed mode


@dataclass(frozen=True)
class RealSet:
    """`name` is FILE[=PRIOR][/MODEL], with a model of the cross-check's: "wheat=0.01/g-prior"."""

    folder: Path
    name: str

    @property
    def model(self):
        return self.name.partition("/")[2] or "normal"

    def fitter(self):
        """Return a function of the seed and other options. A binary model splits y in half."""
        file, _, prior = self.name.partition("/")[0].partition("=")
        with np.load(self.folder / f"{file}.npz") as arrays:
            X, y = arrays["X"], arrays["y"]
        if self.model in BINARY and len(np.unique(y)) > 2:
            y = y > np.median(y)
        model = MODELS[self.model]
        fixed = {"inclusion": float(prior)} if prior else {}
        return lambda **options: model.fit(X, y, threads=1, **model.arguments, **fixed, **options)


class Run(NamedTuple):
    seconds: float
    pip: np.ndarray
    error: np.ndarray
    converged: bool


def timed(fit, **options):
    started = time.process_time()
    result = fit(**options)
    return Run(time.process_time() - started, result.pip, result.pip_mcse, result.converged)


def stated_error(runs):
    return np.mean([run.error @ run.error for run in runs])


def cost(runs, reference, correction):
    """Seconds × squared error: the stated one, or that against the reference if it is larger."""
    measured = np.mean([np.square(run.pip - reference).sum() for run in runs]) + correction
    return np.mean([run.seconds for run in runs]) * max(stated_error(runs), measured)


def quiet_misses(runs, reference):
    gaps = [np.abs(run.pip - reference) - 5 * run.error for run in runs if run.converged]
    return sum(gap.max() > LARGE_GAP for gap in gaps)


def compare(real, mechanisms, seeds, max_seconds):
    """Return a row for each mechanism that makes any difference to this set's first run."""
    whole, without = [], {name: [] for name in mechanisms}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        fit = real.fitter()
        fit(seed=0, draws=20, warmup=20)  # loads the kernels
        for seed in seeds:  # by turns, so that a slow spell of the machine falls on all alike
            whole.append(timed(fit, seed=seed, max_seconds=max_seconds))
            limit = min(max_seconds, 1 + PATIENCE * whole[-1].seconds)
            for name in list(without):
                run = timed(fit, seed=seed, max_seconds=limit, _without=[name])
                without[name].append(run)
                if len(mechanisms) > 1 and np.array_equal(without[name][0].pip, whole[0].pip):
                    del without[name]
    reference = np.mean([run.pip for run in whole], axis=0)
    # The reference's own error flatters the runs that it is the mean of, and harms the others.
    noise = stated_error(whole) / len(whole)
    return [
        {
            "mechanism": name,
            "set": real.name,
            "seeds": len(seeds),
            "ratio": cost(runs, reference, -noise) / cost(whole, reference, noise),
            "missed": quiet_misses(runs, reference),
            "missed with it": quiet_misses(whole, reference),
        }
        for name, runs in without.items()
    ]


def _in_parallel(comparisons, jobs):
    results = Parallel(jobs, batch_size=1)(delayed(compare)(*each) for each in comparisons)
    return pd.DataFrame([row for rows in results for row in rows])


def screen(sets, chosen, seeds, max_seconds, jobs):
    comparisons = []
    for real in sets:
        if names := [name for name in mechanisms_of(real.model) if name in chosen]:
            comparisons.append((real, names, range(1, seeds + 1), max_seconds))
    return _in_parallel(comparisons, jobs)


def confirm(screened, folder, seeds, max_seconds, jobs):
    best = screened.loc[screened.groupby("mechanism").ratio.idxmax()]
    comparisons = [
        (RealSet(folder, row.set), [row.mechanism], range(101, seeds + 101), max_seconds)
        for row in best.itertuples()
    ]
    return _in_parallel(comparisons, jobs)
