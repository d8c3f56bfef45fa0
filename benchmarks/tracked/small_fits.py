"""Time a small default fit with its score, as a simulation study repeats them.

python -m benchmarks.tracked.small_fits [FOLDER]

With a folder that holds another copy of the package, the two are timed by turns.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import fastoda
from fastoda import simulate


def _sparse(rows, predictors):
    return lambda seed: simulate.sparse_response(
        simulate.autoregressive(rows, predictors, seed=seed), 3, seed=seed
    )


CASES = {
    "Nott–Kohn, 50 × 15": lambda seed: simulate.nott_kohn(seed=seed),
    "autoregressive, 50 × 15": _sparse(50, 15),
    "autoregressive, 100 × 10": _sparse(100, 10),
    "autoregressive, 30 × 18": _sparse(30, 18),
}


def milliseconds(case, in_study=False, fits=60):
    """Return the median CPU time of a fit and its score, on data that are already simulated."""
    sets = enumerate([CASES[case](seed) for seed in range(fits)])

    def trial(rng=None):
        seed, data = next(sets)
        started = time.process_time()
        simulate.score(fastoda.fit_linear(data.X, data.y, seed=seed), data)
        return {"seconds": time.process_time() - started}

    if in_study:
        seconds = fastoda.run_study(trial, replicates=fits, n_jobs=1)["seconds"]
    else:
        seconds = [trial()["seconds"] for _ in range(fits)]
    return 1000 * float(np.median(seconds))


def _in_new_process(folder):
    """Return the times by case, as a plain call and in a study."""
    script = (
        "from tracked.small_fits import CASES, milliseconds\n"
        "print([[milliseconds(case, study) for study in (False, True)] for case in CASES])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"PYTHONPATH": str(Path(folder).resolve())},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout)


if __name__ == "__main__":
    folders = [Path(fastoda.__file__).parents[1], *sys.argv[1:2]]
    # The machine's speed drifts, so ratios come from within rounds.
    times = np.array([[_in_new_process(folder) for folder in folders] for _ in range(5)])
    own, ratios = np.median(times[:, 0], axis=0), np.median(times[:, 0] / times[:, -1], axis=0)
    for case, (plain, study), ratio in zip(CASES, own, ratios, strict=True):
        beside = f"; {ratio[0]:.2f} and {ratio[1]:.2f} of the other's" * (len(folders) > 1)
        print(f"{case}: {plain:.1f} ms, and {study:.1f} ms in a study{beside}")
