"""Coverage, power and time of 95% credible sets with the study's own LD, beside susieR's.

python -m benchmarks.genetics.fine_mapping finemap.npz [--traits 200]
"""

import argparse
import os
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import to_bed

import fastoda


def simulate_trait(X, rng):
    """One to five effects that explain 5 to 40% of the variance (Wang et al., 2020)."""
    effects = rng.choice(X.shape[1], rng.integers(1, 6), replace=False)
    signal, share = X[:, effects] @ rng.normal(size=len(effects)), rng.choice([0.05, 0.1, 0.2, 0.4])
    return signal + rng.normal(size=len(X)) * signal.std() * np.sqrt(1 / share - 1), effects


def run_susie(kind, records):
    """Return the seconds and the sets of each fit. susie.R has the layout of the records."""
    with tempfile.NamedTemporaryFile() as file:
        for record in records:
            np.concatenate([np.ravel(part) for part in record], dtype=float).tofile(file)
        file.flush()
        lines = subprocess.run(
            ["Rscript", Path(__file__).with_name("susie.R"), file.name, kind],
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
            check=True,
        ).stdout.splitlines()
    rows = [line.split() for line in lines]
    return [(float(row[0]), [set(map(int, each.split(","))) for each in row[1:]]) for row in rows]


def timed(find_sets, *arguments, **options):
    started = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        sets = find_sets(*arguments, **options)
    return time.process_time() - started, [{int(name[1:]) for name in each} for each in sets]


def from_the_data(design, y, seed):
    return fastoda.fit_linear(design, y, seed=seed, threads=1).credible_sets()


def from_statistics(statistics, panel, seed):
    found = fastoda.fine_map(statistics, panel, "1", seed=seed).sets
    return [own for _, own in found.groupby("set")["id"]]


def write_panel(calls, path):
    count = calls.shape[1]
    markers = {"sid": [f"x{j}" for j in range(count)], "bp_position": np.arange(1, count + 1)}
    same = {"chromosome": ["1"] * count, "allele_1": ["A"] * count, "allele_2": ["G"] * count}
    to_bed(path, calls.astype(np.int8), markers | same)
    return fastoda.read_plink(path)


def wald_statistics(X, y):
    r = (y - y.mean()) @ (X - X.mean(axis=0)) / (len(y) * y.std() * X.std(axis=0))
    table = pd.DataFrame({"z": r * np.sqrt((len(y) - 2) / (1 - r**2)), "n": len(y)})
    return table.assign(id="x" + table.index.astype(str), effect_allele="A", other_allele="G")


def report(name, results, truths):
    pairs = [(sets, set(truth)) for (_, sets), truth in zip(results, truths, strict=True)]
    hits = [bool(each & truth) for sets, truth in pairs for each in sets]
    found = sum(len(truth & set().union(*sets)) for sets, truth in pairs)
    print(
        f"{name}: {len(hits)} sets, {hits.count(False)} false, coverage {np.mean(hits):.3f}, power "
        f"{found / sum(map(len, truths)):.3f}, median size "
        f"{np.median([len(each) for sets, _ in pairs for each in sets]):g}, "
        f"{np.mean([seconds for seconds, _ in results]):.3f} s",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("genotypes", help="an .npz file with an X, whose columns may be centred")
    parser.add_argument("--traits", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    X, rng = np.load(arguments.genotypes)["X"], np.random.default_rng(arguments.seed)
    X = np.rint(X - X.min(axis=0))
    Y, truths = zip(*(simulate_trait(X, rng) for _ in range(arguments.traits)), strict=True)
    with tempfile.TemporaryDirectory() as folder:
        panel, design = write_panel(X, Path(folder, "study.bed")), fastoda.Design(X)
        timed(from_statistics, wald_statistics(X, Y[0]), panel, 0)  # which loads the kernels
        traits = [*enumerate(Y)]
        results = [timed(from_statistics, wald_statistics(X, y), panel, k) for k, y in traits]
    report("fine_map", results, truths)
    report("fit_linear", [timed(from_the_data, design, y, k) for k, y in traits], truths)
    report("susieR", run_susie("own", [([X.shape[1], len(X), len(Y), len(X)], X.T, Y)]), truths)
