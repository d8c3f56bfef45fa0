"""Count the fits that say they converged while far below a planted model.

    python -m benchmarks.crosscheck.planted dense --count 300 --jobs 2
    python -m benchmarks.crosscheck.planted groups --only /probit/ --every 3
    python -m benchmarks.crosscheck.planted groups --data FOLDER    # also on each FOLDER/*.npz

A margin is the log odds of the planted explanation against the best model that the fit drew. The
exit status is 1 if any fit is quietly wrong.
"""

import argparse
import time

import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from .backgrounds import real_designs
from .cases import FAMILIES, cases, load_sampler
from .dense import dense_cases
from .judge import VERDICTS
from .planting import NoClearAnswer


def run(case, data, max_seconds):
    with threadpool_limits(1):
        load_sampler(case)
        try:
            problem = case.build(data)
        except NoClearAnswer:
            return {"name": case.name, "verdict": "skipped"}
        start = time.perf_counter()
        fit = case.fit(problem.X, problem.y, max_seconds)
        row = {"name": case.name, "kind": case.kind, "seconds": time.perf_counter() - start}
        return vars(case) | row | case.judge(problem, fit)


def table(results, factor):
    counts = pd.DataFrame({verdict: results.verdict == verdict for verdict in VERDICTS})
    counts = counts.join(results.filter(regex="missed|lasso|seconds"))  # flagged or not
    counts = counts.groupby(results[factor]).sum()
    return pd.concat([counts, counts.groupby(lambda _: "all").sum()]).round(1).to_string()


def positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=["dense", "groups"], help="many effects, or hidden groups")
    parser.add_argument("--first", type=int, default=0, help="the first seed of the dense cases")
    parser.add_argument("--count", type=positive, default=300, help="of the dense cases")
    parser.add_argument("--kinds", choices=FAMILIES, default="all", help="of group")
    parser.add_argument("--only", default="", metavar="SUBSTRING", help="of a case's name")
    parser.add_argument("--every", type=positive, default=1, metavar="K", help="each K-th case")
    parser.add_argument("--jobs", type=positive, default=1)
    parser.add_argument("--data", metavar="FOLDER", help="of .npz files with an X, for groups")
    parser.add_argument("--max-seconds", type=float, default=30, help="for each fit")
    parser.add_argument("--save", metavar="CSV", help="write a row for each case")
    args = parser.parse_args(arguments)
    if args.data and not real_designs(args.data):
        parser.error(f"{args.data} has no .npz file with a large enough X")
    dense = args.what == "dense"
    listed = dense_cases(args.first, args.count) if dense else cases(args.kinds, args.data)
    chosen = [case for case in listed if args.only in case.name]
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
    if args.save:
        pd.DataFrame(rows).to_csv(args.save, index=False)
    for factor in ["kind", "background", "model"][dense:] if rows else []:
        print(f"\nBy {factor}\n{table(pd.DataFrame(rows), factor)}")
    return int(any(row["verdict"] == "quietly wrong" for row in rows))


if __name__ == "__main__":
    raise SystemExit(main())
