"""Time whole studies of Nott–Kohn fits, each in a new process, with the workers' start-up.

python -m benchmarks.study_speed
"""

import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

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
    script = f"from benchmarks.study_speed import run; print(run{arguments!r})"
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        check=True,
    )
    return float(done.stdout)


if __name__ == "__main__":
    in_new_process(1, 1, "joblib", False)  # compilation is not timed
    for workers, backend, stored in [
        (1, "joblib", False),
        (2, "joblib", False),
        (2, "joblib", True),
        (2, "dask", True),
    ]:
        times = [
            statistics.median(in_new_process(trials, workers, backend, stored) for _ in range(3))
            for trials in (1000, 10_000)
        ]
        print(
            f"{workers} × {backend}{', stored' * stored}: 1,000 trials {times[0]:.1f} s, "
            f"10,000 trials {times[1]:.1f} s",
            flush=True,
        )
