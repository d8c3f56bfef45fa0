"""CPU seconds for the default call to converge on one thread, beside ten-fold cv.glmnet's.

    python -m benchmarks.peers.glmnet --data FOLDER linear:wheat logistic:gravier median:tgfb

Each MODEL:NAME picks FOLDER/NAME.npz. A y of many values is split at its median for a binary model.
glmnet fits another model, so this compares only how long their users wait.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import fastoda

from ..tracked.problems import stored_problem
from .external import ONE_THREAD, installed

MODELS = {
    "linear": (fastoda.fit_linear, "gaussian"),
    "logistic": (fastoda.fit_logistic, "binomial"),
    "probit": (fastoda.fit_probit, "binomial"),
    "median": (fastoda.fit_quantile, "gaussian"),
}
SCRIPT = """
suppressMessages(library(glmnet))
A <- matrix(readBin("{file}", "double", {items}), {rows})
seconds <- function(seed) {{
  set.seed(seed)
  sum(system.time(cv.glmnet(A[, -1], A[, 1], family = "{family}"))[1:2])
}}
cat(median(sapply(1:3, seconds)))
"""


def glmnet_seconds(X, y, family):
    with tempfile.TemporaryDirectory() as folder:
        np.vstack([y, X.T]).astype(float).tofile(file := Path(folder, "data.bin"))
        script = SCRIPT.format(file=file, items=X.size + len(y), rows=len(y), family=family)
        run = {"env": os.environ | ONE_THREAD, "capture_output": True, "check": True}
        return float(subprocess.run(["Rscript", "-e", script], **run).stdout)


def own_runs(function, X, y, seeds, limit):
    """Return the fits and their seconds. Compiling is not timed."""
    runs = []
    with warnings.catch_warnings(action="ignore"):
        function(X, y, draws=2, warmup=2, seed=0)
        for seed in range(1, seeds + 1):
            started = time.process_time()
            fit = function(X, y, threads=1, seed=seed, max_seconds=limit)
            runs.append((fit, time.process_time() - started))
    return zip(*runs, strict=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sets", nargs="+", metavar="MODEL:NAME")
    parser.add_argument("--data", type=Path, required=True, help="a folder of data sets")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--max-seconds", type=float, default=120, help="for each fit")
    args = parser.parse_intermixed_args()
    has_glmnet = installed("glmnet", sys.executable)
    print("set, n × p, median seconds (range), converged, cost, cv.glmnet's seconds")
    for item in args.sets:
        model, _, name = item.partition(":")
        (function, family), arrays = MODELS[model], stored_problem(args.data, name)[1]
        X, y = arrays["X"][:, arrays["X"].std(axis=0) > 0], arrays["y"]
        if family == "binomial" and len(set(y)) > 2:
            y = y > np.median(y)
        fits, seconds = own_runs(function, X, y, args.seeds, args.max_seconds)
        variance = np.var([fit.pip for fit in fits], axis=0, ddof=len(fits) > 1).sum()
        print(
            f"{item}, {X.shape[0]:,} × {X.shape[1]:,}, {np.median(seconds):.2f} "
            f"({min(seconds):.2f} to {max(seconds):.2f}), "
            f"{sum(fit.converged for fit in fits)} of {len(fits)}, "
            f"{variance * np.mean(seconds):.2g}, "
            + (f"{glmnet_seconds(X, y, family):.2f}" if has_glmnet else "not installed"),
            flush=True,
        )


if __name__ == "__main__":
    main()
