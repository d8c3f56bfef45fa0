"""Count the fits that say they converged while missing a planted group of predictors.

    python -m benchmarks.trust --jobs 2
    python -m benchmarks.trust --kinds all --data FOLDER    # also on the X of each FOLDER/*.npz
    python -m benchmarks.trust --only /probit/ --every 3

A margin is the log odds of the planted explanation against the best model that the fit drew.
"""

import argparse
import time

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from .backgrounds import real_designs
from .cases import FAMILIES, cases
from .judge import CLEAR_MARGIN, VERDICTS, judge
from .planting import NoClearAnswer

_loaded = set()


def load_sampler(case):
    """Keep compiling, and reading the cache, out of a case's seconds."""
    if (case.model, case.prior) not in _loaded:
        _loaded.add((case.model, case.prior))
        X = np.random.default_rng(0).standard_normal((case.n, case.p))
        case.fit(X, 1.0 * (X[:, 0] > X[:, 1] + 1), draws=10, warmup=10)


def run(case, data, max_seconds):
    with threadpool_limits(1):
        load_sampler(case)
        try:
            problem = case.build(data)
        except NoClearAnswer:
            return {"name": case.name, "verdict": "skipped"}
        start = time.perf_counter()
        fit = case.fit(problem.X, problem.y, max_seconds)
        seconds = time.perf_counter() - start
        verdict, margin = judge(problem.posterior, problem.group, problem.ordinary, fit)
    return vars(case) | dict(name=case.name, verdict=verdict, margin=margin, seconds=seconds)


def table(results, factor):
    counts = pd.DataFrame({verdict: results.verdict == verdict for verdict in VERDICTS})
    counts["missed"] = results.margin > CLEAR_MARGIN  # flagged or not
    counts["seconds"] = results.seconds
    counts = counts.groupby(results[factor]).sum()
    return pd.concat([counts, counts.groupby(lambda _: "all").sum()]).round(1).to_string()


def positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--kinds", choices=FAMILIES, default="tuning")
    parser.add_argument("--only", default="", metavar="SUBSTRING", help="of a case's name")
    parser.add_argument("--every", type=positive, default=1, metavar="K", help="each K-th case")
    parser.add_argument("--jobs", type=positive, default=1)
    parser.add_argument("--data", metavar="FOLDER", help="of .npz files with an X")
    parser.add_argument("--max-seconds", type=float, default=30, help="for each fit")
    args = parser.parse_args()
    if args.data and not real_designs(args.data):
        parser.error(f"{args.data} has no .npz file with a large enough X")
    chosen = [case for case in cases(args.kinds, args.data) if args.only in case.name]
    if not chosen:
        parser.error(f"no case's name contains {args.only!r}")

    tasks = (delayed(run)(case, args.data, args.max_seconds) for case in chosen[:: args.every])
    rows = []
    for row in Parallel(args.jobs, return_as="generator", batch_size=1)(tasks):
        if row["verdict"] == "skipped":
            print(f"{'skipped':14}{row['name']} has no clear answer", flush=True)
            continue
        rows.append(row)
        if row["verdict"] != "right":
            line = "{verdict:14}{name:76} margin {margin:6.1f} {seconds:5.1f} s"
            print(line.format(**row), flush=True)
    for factor in ["kind", "background", "model"] if rows else []:
        print(f"\nBy {factor}\n{table(pd.DataFrame(rows), factor)}")


if __name__ == "__main__":
    main()
