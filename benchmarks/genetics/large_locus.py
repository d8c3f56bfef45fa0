"""The CPU time of `fine_map` for one large locus, on one thread.

python -m benchmarks.genetics.large_locus PREFIX [--markers 5500] [--people 8000]

The larger study is made of mosaics of the file's people.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import fastoda

from .fine_mapping import from_statistics, timed, wald_statistics, write_panel


def relatives(X, count, rng):
    """New people, each a mosaic of stretches of the given ones."""
    donors = rng.integers(len(X), size=(count, X.shape[1]))
    starts = np.where(rng.random(donors.shape) < 1 / 200, np.arange(X.shape[1]), 0)
    donors = np.take_along_axis(donors, np.maximum.accumulate(starts, axis=1), axis=1)
    return np.take_along_axis(X, donors, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefix", help="of a PLINK file set")
    parser.add_argument("--markers", type=int, default=5500)
    parser.add_argument("--people", type=int, default=8000)
    arguments = parser.parse_args()
    X = np.asarray(fastoda.read_plink(arguments.prefix)[:, : 2 * arguments.markers])
    X = np.where(np.isnan(X), np.nanmean(X, axis=0).round(), X)
    X, rng = X[:, X.var(axis=0) > 0.2][:, : arguments.markers], np.random.default_rng(1)
    studies = {"small": X, "large": relatives(X, arguments.people, rng)}
    effects = X.shape[1] // 4, X.shape[1] // 2
    with tempfile.TemporaryDirectory() as folder:
        panels = {
            size: write_panel(own, Path(folder, f"{size}.bed")) for size, own in studies.items()
        }
        for study, panel in (("small", "small"), ("large", "small"), ("large", "large")):
            calls = studies[study]
            y = 0.7 * calls[:, effects].sum(axis=1) + rng.normal(size=len(calls))
            statistics = wald_statistics(calls, y)
            timed(from_statistics, statistics[:200], panels[panel], 1)  # which loads the kernels
            seconds, sets = timed(from_statistics, statistics, panels[panel], 1)
            found = sum(bool(each & {*effects}) for each in sets)
            print(
                f"{X.shape[1]} markers, study of {len(calls)}, LD from {len(studies[panel])}: "
                f"{seconds:.1f} s, {len(sets)} sets, {found} with an effect"
            )
