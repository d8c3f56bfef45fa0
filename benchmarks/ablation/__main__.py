"""Switch off each move and stage in turn, and report the cost and the missed modes.

python -m benchmarks.ablation costs FOLDER wheat wheat=0.008 tecator=0.05/g-prior musk/logistic
python -m benchmarks.ablation modes --every 4 --dense 24
python -m benchmarks.ablation small --count 2000
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.crosscheck.planted.cases import cases
from benchmarks.crosscheck.planted.dense import dense_cases
from fastoda.base.mechanisms import MECHANISMS

from .costs import RealSet, confirm, screen
from .modes import missed_modes
from .small import FAMILIES, harms


def report_costs(args):
    sets = [RealSet(args.folder, name) for name in args.sets]
    screened = screen(sets, args.only, args.seeds, args.max_seconds, args.jobs)
    if args.save:
        screened.to_csv(args.save, index=False)
    table = screened.groupby("mechanism").agg(
        sets=("set", "size"),
        geometric_mean=("ratio", lambda ratios: np.exp(np.log(ratios).mean())),
        missed_on_any=("missed", "sum"),
    )
    if args.fresh_seeds:
        best = confirm(screened, args.folder, args.fresh_seeds, args.max_seconds, args.jobs)
        table = table.join(best.set_index("mechanism").drop(columns="seeds"))
    print("Cost without each mechanism, over that with it. Runs that quietly missed are counted.")
    print(table.reindex(args.only).round(2).to_string(na_rep="-"))


def report_modes(args):
    listed = [*cases()[:: args.every], *dense_cases(0, args.dense)]
    rows = missed_modes(listed, args.only, args.max_seconds, args.jobs)
    if args.save:
        rows.to_csv(args.save, index=False)
    print("Cases that were tried, and missed, without each mechanism.")
    counts = rows.assign(tried=1).groupby("mechanism", sort=False)[["tried", "missed", "quietly"]]
    print(counts.sum().to_string())


def report_small(args):
    seeds = range(args.first, args.first + args.count)
    rows = harms(args.family, seeds, args.only, args.max_seconds, args.jobs)
    if args.save:
        rows.to_csv(args.save, index=False)
    print("Problems that are quietly wrong, or flagged, only without each safeguard.")
    print(rows.groupby(["mechanism", "harm"]).seed.agg(["size", list]).to_string())


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    costs = commands.add_parser("costs", help="on real data")
    costs.add_argument("folder", type=Path, help="of .npz files with an X and a y")
    costs.add_argument("sets", nargs="+", metavar="FILE[=PRIOR][/MODEL]")
    costs.add_argument("--seeds", type=int, default=2, help="on every set")
    costs.add_argument("--fresh-seeds", type=int, default=8, help="on each mechanism's best set")
    costs.set_defaults(report=report_costs, max_seconds=20)
    modes = commands.add_parser("modes", help="on the cross-check's planted cases")
    modes.add_argument("--every", type=int, default=1, metavar="K", help="each K-th hidden group")
    modes.add_argument("--dense", type=int, default=48, help="cases of many effects")
    modes.set_defaults(report=report_modes, max_seconds=1)
    small = commands.add_parser("small", help="on the cross-check's small problems")
    small.add_argument("--family", choices=FAMILIES, default="generated")
    small.add_argument("--first", type=int, default=0, help="the first seed")
    small.add_argument("--count", type=int, default=2000)
    small.set_defaults(report=report_small, max_seconds=2)
    for command in costs, modes, small:
        command.add_argument("--only", nargs="+", choices=MECHANISMS, default=list(MECHANISMS))
        limit = command.get_default("max_seconds")
        command.add_argument("--max-seconds", type=float, default=limit, help="for each fit")
        command.add_argument("--jobs", type=int, default=1)
        command.add_argument("--save", metavar="CSV", help="write every comparison")
    args = parser.parse_args(arguments)
    args.report(args)


if __name__ == "__main__":
    main()
