"""Time whole studies of Nott–Kohn fits, each in a new process, with the workers' start-up.

python -m benchmarks.tracked.study_speed
"""

import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import fastoda


def trial(rng):
    data = fastoda.simulate.nott_kohn(seed=rng)
    return fastoda.simulate.score(fastoda.fit_linear(data.X, data.y, seed=rng), data)


def run(trials, workers, backend, stored):
    """Return the seconds that `run_study` takes. A Dask cluster is already running by then."""
    with ExitStack() as stack:
        where = {"n_jobs": workers}
        if backend == "dask":
            from distributed import Client

            options = {"threads_per_worker": 1, "dashboard_address": None}
            where = {"client": stack.enter_context(Client(n_workers=workers, **options))}
        store = Path(stack.enter_context(tempfile.TemporaryDirectory()), "store")
        started = time.perf_counter()
        table = fastoda.run_study(
            trial, replicates=trials, store=store if stored else None, **where
        )
        seconds = time.perf_counter() - started
    assert table["trial_error"].isna().all()
    return seconds


def in_new_process(*arguments):
    script = f"from tracked.study_speed import run; print(run{arguments!r})"
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[1],  # not the checkout, whose fastoda would hide the installed
        capture_output=True,
        check=True,
    )
    return float(done.stdout)


if __name__ == "__main__":
    in_new_process(1, 1, "joblib", False)  # compilation is not timed
    places = [(1, "joblib", False), (2, "joblib", False), (2, "joblib", True), (2, "dask", True)]
    # The machine's speed drifts, so each round has every case, and ratios come from within rounds.
    seconds = np.array(
        [
            [[in_new_process(trials, *place) for place in places] for trials in (1000, 10_000)]
            for _ in range(3)
        ]
    )
    for (workers, backend, stored), times in zip(places, seconds.transpose(2, 1, 0), strict=True):
        few, many = np.median(times, axis=1)
        print(f"{workers} × {backend}{', stored' * stored}: {few:.1f} s and {many:.1f} s")
    for trials, gains in zip((1000, 10_000), (seconds[..., 0] / seconds[..., 1]).T, strict=True):
        print(f"Two workers over one, for {trials:,} trials, in each round: {gains.round(2)}")
