"""Kill a study's workers at random moments, and compare its table with an undisturbed one.

python -m benchmarks.kills {processes,dask} [KILLS] [MEAN_SECONDS_BETWEEN]
"""

import sys
import threading
import time
from contextlib import ExitStack, suppress

import numpy as np
import psutil
from pandas.testing import assert_frame_equal

import fastoda

GRID = {"size": [10**2, 10**3, 10**4, 10**5, 10**6, 10**7]}


def trial(rng, size):
    time.sleep(0.05 * rng.random())
    return [{"method": name, "data": rng.bytes(size // 2)} for name in "ab"]


def workers():
    """List this process's workers, those that are still starting too."""
    found = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any("popen_loky" in part or "spawn_main" in part for part in child.cmdline()):
                found.append(child)
    return found


class Killer(threading.Thread):
    def __init__(self, kills, mean_seconds, seed):
        super().__init__(daemon=True)
        self.left, self.mean_seconds, self.rng = kills, mean_seconds, np.random.default_rng(seed)
        self.hunting, self.over = threading.Event(), threading.Event()

    def run(self):
        while self.left and not self.over.wait(self.rng.exponential(self.mean_seconds)):
            if self.hunting.is_set() and (alive := workers()):
                with suppress(psutil.Error):
                    alive[self.rng.integers(len(alive))].kill()
                    self.left -= 1


def disturb(where, kills, mean_seconds, replicates=20, seed=1):
    """Run studies until the kills are spent, and return how many it took."""
    expected = fastoda.run_study(trial, GRID, replicates=replicates)
    killer, studies = Killer(kills, mean_seconds, seed), 0
    killer.start()
    try:
        while killer.left:
            killer.hunting.set()
            table = fastoda.run_study(trial, GRID, replicates=replicates, **where)
            killer.hunting.clear()
            assert_frame_equal(table, expected, check_exact=True)
            studies += 1
    finally:
        killer.over.set()
    return studies


if __name__ == "__main__":
    backend, *rest = sys.argv[1:]
    kills = int(rest[0]) if rest else 200
    with ExitStack() as stack:
        where = {"n_jobs": 2}
        if backend == "dask":
            from distributed import Client

            options = {"threads_per_worker": 1, "dashboard_address": None, "silence_logs": 50}
            where = {"client": stack.enter_context(Client(n_workers=2, **options))}
        started = time.perf_counter()
        studies = disturb(where, kills, float(rest[1]) if rest[1:] else 2.0)
        seconds = time.perf_counter() - started
    print(f"{kills} kills in {studies} studies, {seconds:.0f} s. Every table was the same.")
