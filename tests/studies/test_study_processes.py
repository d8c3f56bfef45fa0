"""Real workers on this machine, which die at awkward moments or outlive their caller."""

import ctypes
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import psutil
import pytest
from pandas.testing import assert_frame_equal

from benchmarks.kills import disturb
from fastoda import run_study
from fastoda.studies import worker
from tests.processes import ROOT, wait_until

pytestmark = [pytest.mark.xdist_group("workers"), pytest.mark.slow]


def tries(folder, n):
    """Count this try of a trial."""
    with open(Path(folder, str(n)), "a") as file:
        file.write(".")
        return file.tell()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def dies_sending(rng, n, folder, forks):
    if n == 3 and folder and tries(folder, n) == 1:
        if forks and not os.fork():  # a child that would hold the pipe open
            time.sleep(600)
        send = Connection._send

        def send_half(self, buffer):
            send(self, buffer[: len(buffer) // 2] if len(buffer) > 10**5 else buffer)
            if len(buffer) > 10**5:
                os.kill(os.getpid(), signal.SIGKILL)

        Connection._send = send_half
    return {"values": rng.bytes(4 * 10**6)}


@pytest.mark.parametrize("forks", [False, True])
def test_a_worker_is_killed_halfway_through_a_large_result(forks, tmp_path):
    grid = {"n": range(8)}
    table = run_study(dies_sending, grid, shared={"folder": tmp_path, "forks": forks}, n_jobs=2)
    assert (tmp_path / "3").read_text() == ".."
    assert_frame_equal(table, run_study(dies_sending, grid, shared={"folder": None, "forks": 0}))


def test_a_fatal_trial_follows_one_that_made_its_worker_grow(tmp_path):
    def trial(rng, n, X):
        if tries(tmp_path, n) == 1 or n == 1:
            time.sleep(1.5 * n)
            os._exit(1)
        time.sleep(1.2)
        return {"value": X.sum()}

    with pytest.warns(UserWarning, match="1 of 2 trials failed"):
        table = run_study(trial, {"n": [0, 1]}, shared={"X": np.ones(42 * 10**6)}, n_jobs=2)
    assert table["value"][0] == 42 * 10**6
    assert "exited with code 1" in table["trial_error"][1]


def process_ids():
    def trial(rng):
        time.sleep(0.05)
        return {"process": os.getpid()}

    return set(run_study(trial, replicates=4, n_jobs=2)["process"])


def test_a_fatal_trial_follows_workers_that_have_idled_away():
    processes = [*map(psutil.Process, process_ids())]
    wait_until(lambda: all(map(has_ended, processes)))
    with pytest.warns(UserWarning, match="(?s)1 of 1 trials failed.*each of 2 tries.*SIGSEGV"):
        run_study(lambda rng: ctypes.string_at(0), n_jobs=2)


def test_workers_serve_the_next_study_unless_they_would_differ(tmp_path, monkeypatch):
    def where(rng):
        return {"process": os.getpid(), "folder": os.getcwd()}

    (first,) = run_study(where, n_jobs=2)["process"]
    assert run_study(where, n_jobs=2)["process"][0] == first
    os.kill(first, signal.SIGKILL)
    assert run_study(where, n_jobs=2)["process"][0] != first
    monkeypatch.chdir(tmp_path)
    assert run_study(where, n_jobs=2)["folder"][0] == str(tmp_path)


def test_a_fork_does_not_take_the_callers_workers():
    process_ids()
    if not (child := os.fork()):
        os._exit(len(worker._idle))
    assert worker._idle
    assert os.waitpid(child, 0)[1] == 0


def test_a_trial_that_is_killed_beside_others_runs_alone(tmp_path):
    def trial(rng, n):
        if n == 0 and len([*tmp_path.glob("done*")]) < 7:
            tries(tmp_path, n)
            os.kill(os.getpid(), signal.SIGKILL)
        if n == 1:  # so that it is running during the first two tries
            wait_until(lambda: (tmp_path / "0").exists() and (tmp_path / "0").read_text() == "..")
            time.sleep(3)
        (tmp_path / f"done{n}").touch()
        return {}

    assert run_study(trial, {"n": range(8)}, n_jobs=2)["trial_error"].isna().all()
    assert (tmp_path / "0").read_text() == ".."


def test_a_trial_that_is_always_killed_is_recorded():
    with pytest.warns(UserWarning, match="(?s)1 of 3 trials failed.*SIGKILL, as when memory"):
        table = run_study(
            lambda rng, n: {"v": n or os.kill(os.getpid(), signal.SIGKILL)},
            {"n": range(3)},
            n_jobs=2,
        )
    assert list(table["v"].dropna()) == [1, 2]


def test_a_trial_may_start_processes():
    def trial(rng):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            return {"value": pool.apply(abs, [-2])}

    assert run_study(trial, n_jobs=2)["value"][0] == 2


def test_programs_that_a_dead_worker_started_end(tmp_path):
    def trial(rng):
        if tries(tmp_path, 0) == 1:
            (tmp_path / "pid").write_text(str(subprocess.Popen(["sleep", "600"]).pid))
            os._exit(1)
        return {}

    run_study(trial, n_jobs=2)
    with suppress(psutil.NoSuchProcess):
        program = psutil.Process(int((tmp_path / "pid").read_text()))
        wait_until(lambda: has_ended(program))


class CannotLoad:
    def __reduce__(self):
        return int, ("many",)


def test_an_error_in_loading_is_raised_in_the_caller():
    with pytest.raises(ValueError, match="many"):
        run_study(lambda rng, data: {}, shared={"data": CannotLoad()}, n_jobs=2)


def test_kills_at_random_moments_change_nothing():
    assert disturb({"n_jobs": 2}, kills=6, mean_seconds=3, replicates=10) > 0


STUCK_STUDY = """
import ctypes, pathlib, signal, subprocess, sys, numpy, fastoda
signal.signal(signal.SIGINT, signal.default_int_handler)
def trial(rng, n, big, folder):
    subprocess.Popen(["sleep", "600"])
    pathlib.Path(folder, f"began {n}").touch()
    ctypes.PyDLL(None).sleep(600)  # with the GIL
fastoda.run_study(
    trial, {"n": range(2)}, shared={"big": numpy.ones(10**6), "folder": sys.argv[1]}, n_jobs=2
)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a worker needs the GIL to end")
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL, signal.SIGINT])
def test_nothing_outlives_the_caller(ending, tmp_path):
    temporary = tmp_path / "temporary"
    temporary.mkdir()
    caller = subprocess.Popen(
        [sys.executable, "-c", STUCK_STUDY, tmp_path],
        cwd=ROOT,
        env=os.environ | {"TMPDIR": str(temporary)},
        stderr=subprocess.DEVNULL,
    )
    wait_until(lambda: len([*tmp_path.glob("began *")]) == 2)
    started = psutil.Process(caller.pid).children(recursive=True)
    assert sum(each.name() == "sleep" for each in started) == 2
    caller.send_signal(ending)
    caller.wait(120)
    wait_until(lambda: all(map(has_ended, started)))
    assert not [*temporary.iterdir()]
