"""Judge the library on small generated problems. The exit status is 1 if any fails.

python -m benchmarks.crosscheck.small --first 0 --count 300 --only probit --shrink
"""

import argparse
import itertools
from functools import partial

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from .judge import judge
from .models import MODELS
from .recipes import SERIES, draw_recipe, series_of
from .report import by_model, by_problem, describe
from .shrink import shrink


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=300, help="how many problems to judge")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--only", nargs="+", choices=MODELS, default=MODELS, help="skip the others")
    parser.add_argument("--max-seconds", type=float, help="for each fit; by default no limit")
    parser.add_argument("--shrink", action="store_true", help="simplify each failure")
    parser.add_argument("--cache", metavar="FOLDER", help="keep the oracle's answers here")
    parser.add_argument("--save", metavar="CSV", help="write a row for each problem")
    options = parser.parse_args(arguments)

    if all(MODELS[name].series != series_of(options.first) for name in options.only):
        parser.error(f"those models' seeds start at {SERIES * MODELS[options.only[0]].series}")
    drawn = map(draw_recipe, itertools.count(options.first))
    recipes = itertools.islice((r for r in drawn if r.model in options.only), options.count)
    run, verdicts = Parallel(options.jobs, return_as="generator"), []
    with threadpool_limits(1):
        one = delayed(partial(judge, cache=options.cache, max_seconds=options.max_seconds))
        for verdict in run(map(one, recipes)):
            verdicts.append(verdict)
            if verdict.failures:
                print(describe(verdict), flush=True)
                if options.shrink:
                    print("  shrinks to", describe(shrink(verdict, options.cache)), flush=True)
    if options.save:
        by_problem(verdicts).to_csv(options.save, index=False)
    print(by_model(verdicts).round(3).to_string())
    return int(any(verdict.failures for verdict in verdicts))


if __name__ == "__main__":
    raise SystemExit(main())
