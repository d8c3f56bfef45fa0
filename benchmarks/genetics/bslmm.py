"""Prediction, and the variance of PIPs over seeds after equal time, beside GEMMA's BSLMM.

python -m benchmarks.genetics.bslmm PREFIX [--seeds 3] [--steps 100000]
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

import fastoda


def run_gemma(prefix, G, y, seed, steps):
    """Return its seconds, its PIPs, and each marker's mean effect."""
    with tempfile.TemporaryDirectory() as folder:
        for ending in ("bed", "bim"):
            Path(folder, f"set.{ending}").symlink_to(Path(f"{prefix}.{ending}").absolute())
        table = G.samples[["fid", "iid"]].assign(father=0, mother=0, sex=0, y=y)
        table.to_csv(Path(folder, "set.fam"), sep=" ", header=False, index=False, na_rep="NA")
        started = time.perf_counter()
        subprocess.run(
            f"gemma -bfile set -bslmm 1 -w {steps // 10} -s {steps} -seed {seed} -o fit".split(),
            cwd=folder,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            check=True,
        )
        seconds = time.perf_counter() - started
        found = pd.read_csv(Path(folder, "output", "fit.param.txt"), sep="\t", index_col="rs")
    return seconds, found["gamma"], found["alpha"] + found["beta"] * found["gamma"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefix")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--steps", type=int, default=100_000)
    arguments = parser.parse_args()
    G = fastoda.read_plink(arguments.prefix, keep_unplaced=True)
    trait = G.samples["phenotype"].to_numpy()
    held = ~np.isnan(trait) & (np.random.default_rng(1).random(len(G)) < 0.2)
    y, pips, errors = np.where(held, np.nan, trait), ([], []), ([], [])
    warnings.simplefilter("ignore")
    fastoda.fit_linear(G[:, :200], y, missing="mean", background=True, draws=2)  # which compiles
    for seed in range(1, 1 + arguments.seeds):
        seconds, pip, effects = run_gemma(arguments.prefix, G, y, seed, arguments.steps)
        X, started = G[:, effects.index], time.perf_counter()  # the markers that it keeps
        fit = fastoda.fit_linear(
            X,
            y,
            missing="mean",
            background=True,
            tol=1e-4,
            max_seconds=seconds - 1,
            seed=seed,
            threads=1,
        )
        centred = np.nan_to_num(X[held] - np.nanmean(X[~np.isnan(y)], axis=0))
        predictions = np.nanmean(y) + centred @ effects.to_numpy(), fit.predict(X[held])
        for side, own in enumerate((pip.to_numpy(), fit.pip)):
            pips[side].append(own)
            errors[side].append(np.mean((predictions[side] - trait[held]) ** 2) / trait[held].var())
        print(
            f"seed {seed}: GEMMA {seconds:.0f} s, fastoda {time.perf_counter() - started:.0f} s",
            flush=True,
        )
    for side, name in enumerate(("GEMMA", "fastoda")):
        print(
            f"{name}: error {np.mean(errors[side]):.4f}, variance of PIPs "
            f"{np.var(pips[side], axis=0, ddof=1).sum():.3g}, size {np.sum(pips[side][0]):.1f}"
        )
