"""Jobs that write one store together."""

import errno
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from fastoda import InputError, run_study
from fastoda.studies import appending

fcntl = pytest.importorskip("fcntl")


def draw(rng, part):
    return {"value": rng.random()}


def rows(store):
    return [line for line in map(json.loads, store.read_text().splitlines()) if "result" in line]


@pytest.mark.parametrize("locks", [True, False])
@pytest.mark.parametrize("empty", [True, False])
@pytest.mark.parametrize("seeds", [(1, 1, 1), (1, 2, 3)])
def test_jobs_that_start_a_store_together(seeds, empty, locks, tmp_path, monkeypatch):
    store, barrier, waited = tmp_path / "store", threading.Barrier(3, timeout=60), threading.local()
    if empty:
        store.touch()

    def together(function):
        def first_call_waits(*arguments):
            if not vars(waited).setdefault("done", False):
                waited.done = True
                barrier.wait()
            return function(*arguments)

        return first_call_waits

    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    def job(part):
        try:
            return run_study(draw, {"part": [part]}, replicates=5, seed=seeds[part], store=store)
        except InputError as error:
            assert "made with seed" in str(error)

    # Every job finds the store empty before any writes to it.
    with monkeypatch.context() as patch, ThreadPoolExecutor(3) as pool:
        patch.setattr(fcntl, "flock", together(fcntl.flock) if locks else refuse)
        if not locks:
            patch.setattr(appending.os, "write", together(appending.os.write))
        tables = [table for table in pool.map(job, range(3)) if table is not None]
    seed = json.loads(store.read_text().splitlines()[0])["seed"]
    parts = [part for part in range(3) if seeds[part] == seed]
    assert [table["part"][0] for table in tables] == parts
    assert len(rows(store)) == 5 * len(parts)
    before = store.read_bytes()
    again = run_study(draw, {"part": parts}, replicates=5, seed=seed, store=store)
    assert list(again["value"]) == [value for table in tables for value in table["value"]]
    assert store.read_bytes() == before
    assert list(tmp_path.iterdir()) == [store]


def test_a_line_that_a_killed_job_left_costs_a_running_job_nothing(tmp_path):
    store, calls = tmp_path / "store", []

    def trial(rng):
        calls.append(rng)
        with open(store, "ab") as file:
            file.write(b'{"setting":{"pa')
        return {}

    for _ in range(2):
        run_study(trial, replicates=3, store=store)
    assert len(calls) == 3


def test_a_lock_that_is_never_released_does_not_stop_a_study(tmp_path, monkeypatch):
    monkeypatch.setattr(appending, "_LOCK_SECONDS", 0.01)
    with open(tmp_path / "store", "wb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        run_study(draw, {"part": [1, 2]}, store=tmp_path / "store")
    assert len(rows(tmp_path / "store")) == 2
