"""Cox regression beside ten-fold cv.glmnet: CPU seconds on one thread, and held-out concordance.

    python -m benchmarks.peers.cox --data FOLDER sorlie dlbcl

Each NAME picks FOLDER/NAME.npz, which has X, time and event. Both run with all their defaults.
glmnet refuses a time of 0, so it is given the times' ranks, which have the same partial likelihood.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import fastoda
from fastoda.results.survival.concordance import harrell

from .external import ONE_THREAD, installed
from .glmnet import own_runs

# It prints the seconds, and then the linear predictor of each row that was held out.
SCRIPT = """
suppressMessages({{library(glmnet); library(survival)}})
A <- matrix(readBin("{file}", "double", {items}), {rows})
held <- A[, 1] > 0; y <- Surv(rank(A[, 2]), A[, 3]); X <- A[, -(1:3)]
set.seed({seed})
seconds <- sum(system.time(fit <- cv.glmnet(X[!held, ], y[!held], family = "cox"))[1:2])
cat(seconds, if (any(held)) predict(fit, X[held, ], s = "lambda.min"))
"""


def run_glmnet(X, y, held, seed):
    with tempfile.TemporaryDirectory() as folder:
        table = np.vstack([held, y["time"], y["event"], X.T]).astype(float)
        table.tofile(file := Path(folder, "data.bin"))
        script = SCRIPT.format(file=file, items=table.size, rows=len(y), seed=seed)
        run = {"env": os.environ | ONE_THREAD, "capture_output": True, "check": True}
        seconds, *risk = map(float, subprocess.run(["Rscript", "-e", script], **run).stdout.split())
    return seconds, np.array(risk)


def concordance(risk, y):
    ones = np.ones(len(y))
    return harrell(risk, y["time"], y["event"] * ones, ones, None, ones)


def folds(event, count):
    """Deal the events, and then the censored rows, in a random order."""
    order = np.lexsort((np.random.default_rng(0).random(len(event)), event))
    return [np.isin(np.arange(len(event)), order[fold::count]) for fold in range(count)]


def report_times(X, y, args, has_glmnet):
    fits, seconds = own_runs(fastoda.fit_survival, X, y, args.seeds, args.max_seconds)
    variance = np.var([fit.pip for fit in fits], axis=0, ddof=len(fits) > 1).sum()
    print(
        f"  fastoda: {np.median(seconds):.2f} s ({min(seconds):.2f} to {max(seconds):.2f}), "
        f"{sum(fit.converged for fit in fits)} of {len(fits)} converged, "
        f"cost {variance * np.mean(seconds):.2g}",
        flush=True,
    )
    if has_glmnet:
        theirs = [run_glmnet(X, y, np.zeros(len(y)), seed)[0] for seed in (1, 2, 3)]
        print(f"  cv.glmnet: {np.median(theirs):.2f} s", flush=True)


def report_concordance(X, y, args, has_glmnet):
    scores = {"fastoda": []} | ({"cv.glmnet": []} if has_glmnet else {})
    for seed, held in enumerate(folds(y["event"], args.folds)):
        run = {"threads": 1, "seed": seed, "max_seconds": args.max_seconds}
        fit = fastoda.fit_survival(X[~held], y[~held], **run)
        scores["fastoda"].append(fit.concordance(X[held], y[held]))
        if has_glmnet:
            scores["cv.glmnet"].append(concordance(run_glmnet(X, y, held, seed)[1], y[held]))
    for name, values in scores.items():
        error = np.std(values, ddof=1) / np.sqrt(len(values))
        print(f"  {name}: held-out concordance {np.mean(values):.3f} ± {error:.3f}", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sets", nargs="+", metavar="NAME")
    parser.add_argument("--data", type=Path, required=True, help="a folder of data sets")
    parser.add_argument("--seeds", type=int, default=8, help="0 skips the timing")
    parser.add_argument("--folds", type=int, default=5, help="0 skips the concordance")
    parser.add_argument("--max-seconds", type=float, default=300, help="for each fit")
    args = parser.parse_intermixed_args()
    has_glmnet = installed("glmnet", sys.executable)
    for name in args.sets:
        with np.load(args.data / f"{name}.npz") as arrays:
            X = arrays["X"]
            y = np.rec.fromarrays([arrays["event"] > 0, arrays["time"]], names="event,time")
        print(f"{name}, {X.shape[0]:,} × {X.shape[1]:,}", flush=True)
        if args.seeds:
            report_times(X, y, args, has_glmnet)
        if args.folds:
            report_concordance(X, y, args, has_glmnet)


if __name__ == "__main__":
    main()
