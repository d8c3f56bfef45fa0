"""Coverage, power and time of 95% credible sets, beside susieR's, on one thread.

python -m benchmarks.genetics.fine_mapping finemap.npz [--panel] [--traits 200]
"""

import argparse
import os
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import fastoda

PANEL, STUDY = 500, 2000


def simulate_trait(X, rng):
    """One to five effects that explain 5 to 40% of the variance (Wang et al., 2020)."""
    effects = rng.choice(X.shape[1], rng.integers(1, 6), replace=False)
    signal, share = X[:, effects] @ rng.normal(size=len(effects)), rng.choice([0.05, 0.1, 0.2, 0.4])
    return signal + rng.normal(size=len(X)) * signal.std() * np.sqrt(1 / share - 1), effects


def relatives(X, count, rng):
    """New people, each a mosaic of stretches of the given ones."""
    donors = rng.integers(len(X), size=(count, X.shape[1]))
    starts = np.where(rng.random(donors.shape) < 1 / 200, np.arange(X.shape[1]), 0)
    donors = np.take_along_axis(donors, np.maximum.accumulate(starts, axis=1), axis=1)
    return np.take_along_axis(X, donors, axis=0)


def run_susie(X, Y, ld):
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {"X": X, "Y": np.transpose(Y), "ld": ld}.items():
            np.savetxt(Path(folder, f"{name}.txt"), [0] if values is None else values)
        script, kind = Path(__file__).with_name("susie.R"), "own" if ld is None else "panel"
        lines = subprocess.run(
            ["Rscript", script, folder, kind, str(len(X))],
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
            check=True,
        ).stdout.splitlines()
    rows = [line.split() for line in lines]
    return [(float(row[0]), [set(map(int, each.split(","))) for each in row[1:]]) for row in rows]


def run_fastoda(X, Y, ld, **options):
    def fit(seed):
        started, run = time.perf_counter(), options | {"seed": seed, "threads": 1}
        with warnings.catch_warnings(action="ignore"):
            if ld is None:
                sets = fastoda.fit_linear(design, Y[seed], **run).credible_sets()
            else:
                sets = fastoda.fit_gwas(Y[seed], ld, len(X), **run).credible_sets()
        return time.perf_counter() - started, [{int(name[1:]) for name in each} for each in sets]

    design = fastoda.Design(X)
    fit(0)  # which compiles
    design = fastoda.Design(X)
    return [fit(seed) for seed in range(len(Y))]


def report(name, results, truths):
    pairs = [(sets, set(truth)) for (_, sets), truth in zip(results, truths, strict=True)]
    hits = [bool(each & truth) for sets, truth in pairs for each in sets]
    found = sum(len(truth & set().union(*sets)) for sets, truth in pairs)
    print(
        f"{name}: {len(hits)} sets, coverage {np.mean(hits):.3f}, power "
        f"{found / sum(map(len, truths)):.3f}, median size "
        f"{np.median([len(each) for sets, _ in pairs for each in sets]):g}, "
        f"{np.mean([seconds for seconds, _ in results]):.3f} s",
        flush=True,
    )


def study(path, traits, panel, seed):
    X, rng, ld = np.load(path)["X"].astype(float), np.random.default_rng(seed), None
    if panel:
        X, others = relatives(X, STUDY, rng), relatives(X, PANEL, rng)
        varies = (X.std(axis=0) > 0) & (others.std(axis=0) > 0)
        X, ld = X[:, varies], np.corrcoef(others[:, varies].T)
    Y, truths = zip(*(simulate_trait(X, rng) for _ in range(traits)), strict=True)
    if panel:
        unit = (X - X.mean(axis=0)) / X.std(axis=0)
        r = np.array([(y - y.mean()) / y.std() for y in Y]) @ unit / len(X)
        Y = r * np.sqrt((len(X) - 2) / (1 - r**2))
    return (X, Y, ld), truths


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("genotypes", help="an .npz file with an X")
    parser.add_argument("--panel", action="store_true", help="use z scores, and LD from others")
    parser.add_argument("--traits", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    data, truths = study(arguments.genotypes, arguments.traits, arguments.panel, arguments.seed)
    report("fastoda", run_fastoda(*data), truths)
    report("fastoda, precision 10", run_fastoda(*data, slab=fastoda.Normal(10)), truths)
    report("susieR", run_susie(*data), truths)
