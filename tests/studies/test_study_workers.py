"""Studies on joblib's processes and on a real local Dask cluster, some of which get killed."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info

import fastoda
from fastoda import run_study, simulate
from tests.processes import wait_until

pytestmark = [pytest.mark.xdist_group("workers"), pytest.mark.slow]


@pytest.fixture(scope="module")
def client():
    # Two threads in each worker, so that trials also overlap within a process.
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),  # restarts can be slow
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        Client(cluster) as connected,
    ):
        yield connected


@pytest.fixture(params=["joblib", "dask"])
def workers(request):
    if request.param == "joblib":
        return {"n_jobs": 2}
    return {"client": request.getfixturevalue("client")}


def fit_and_score(rng, model, slab, design):
    if model == "broken":
        raise ValueError("on purpose")
    data = (
        simulate.sparse_response(design, 3, snr=2, seed=rng)
        if model == "wide"
        else simulate.nott_kohn(seed=rng)
    )
    fit = fastoda.fit_linear(data.X, data.y, slab=slab, draws=100, seed=rng)
    rows = [{"method": "fastoda", "pip": fit.pip, **simulate.score(fit, data)}]
    return rows + [{"method": "truth", **simulate.score(data.coef, data)}] * (model == "small")


@pytest.mark.usefixtures("two_cores")
def test_every_backend_gives_the_same_table(workers):
    grid = {"model": ["small", "wide", "broken"], "slab": [fastoda.Normal(), fastoda.StudentT(4)]}
    # So wide that each worker's cache of Gram rows fills in an order of its own.
    X = simulate.autoregressive(61, 2501, seed=1)
    with pytest.warns(UserWarning, match="failed|did not converge"):
        serial, parallel = (
            run_study(
                fit_and_score, grid, replicates=4, shared={"design": fastoda.Design(X)}, **where
            )
            for where in ({}, workers)
        )
    assert_frame_equal(serial, parallel, check_exact=True)
    for one, other in zip(serial["pip"], parallel["pip"], strict=True):
        np.testing.assert_array_equal(one, other)
    assert serial["trial_error"].notna().sum() == 8


class CountsArrivals:
    """Leaves a line in a file each time that a process unpickles it."""

    def __init__(self, path):
        self.path, self.array = path, np.arange(10.0**5)

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.path, "a") as file:
            file.write(f"{os.getpid()}\n")


@pytest.mark.parametrize("by_closure", [False, True])
def test_shared_data_reach_each_worker_once_and_trials_get_one_thread(
    workers, by_closure, tmp_path
):
    data = CountsArrivals(tmp_path / "arrivals")

    def trial(rng, data=data if by_closure else None):
        blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
        return {"process": os.getpid(), "last": data.array[-1], "blas": max(blas)}

    table = run_study(trial, replicates=40, shared={} if by_closure else {"data": data}, **workers)
    arrivals = [*map(int, data.path.read_text().split())]
    assert len(arrivals) == len(set(arrivals))
    assert set(table["process"]) <= set(arrivals)  # a worker that starts late may get no trial
    assert os.getpid() not in set(table["process"])
    assert (table["last"] == 99_999).all()
    assert (table["blas"] == 1).all()


def logged(rng, n, log, pause=0.0, fatal_run=None):
    with open(log, "a") as file:
        file.write(f"{n}\n")
    if n == fatal_run and Path(log).read_text().split().count(str(n)) == 1:
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(pause)
    return {"value": rng.random()}


def stored_trials(store):
    lines = store.read_text().split("\n")[1:-1] if store.exists() else []
    return [json.loads(line)["setting"]["n"] for line in lines]


def test_a_killed_worker_loses_no_trial_and_repeats_no_row(workers, tmp_path):
    grid, store = {"n": range(60)}, tmp_path / "store"
    shared = {"log": tmp_path / "log", "pause": 0.01, "fatal_run": 30}
    table = run_study(logged, grid, shared=shared, store=store, **workers)
    assert (tmp_path / "log").read_text().split().count("30") == 2
    assert_frame_equal(table, run_study(logged, grid, shared={"log": os.devnull}))
    assert sorted(stored_trials(store)) == list(range(60))


def test_a_trial_that_always_kills_its_worker_is_recorded_and_the_rest_go_on():
    def trial(rng, n):
        return {"value": sys.exit(1) if n == 3 else n or os._exit(1)}

    with pytest.warns(UserWarning, match="2 of 6 trials failed"):
        table = run_study(trial, {"n": range(6)}, n_jobs=2)
    assert list(table["value"].dropna()) == [1, 2, 4, 5]
    assert "TerminatedWorker" in table["trial_error"][0]


def test_a_study_with_only_fatal_trials_left_can_be_rerun_and_extended(tmp_path):
    def trial(rng, n):
        return {"value": n or os._exit(1)}

    for grid, replicates, failed in [([0], 1, "1 of 1"), ([0, 1], 2, "2 of 4")]:
        with pytest.warns(UserWarning, match=f"{failed} trials failed"):
            table = run_study(
                trial, {"n": grid}, replicates=replicates, n_jobs=2, store=tmp_path / "store"
            )
    assert list(table["trial_error"].isna()) == [False, False, True, True]


def test_dask_blames_only_the_fatal_trials(client):
    def trial(rng, n):
        time.sleep(0.05 if n in (0, 5) else 0.3)  # so that the others are caught running
        return {"value": os._exit(1) if n in (0, 5) else n}

    with pytest.warns(UserWarning, match="2 of 12 trials failed"):
        table = run_study(trial, {"n": range(12)}, client=client)
    assert list(table["value"].dropna()) == [n for n in range(12) if n not in (0, 5)]
    assert table["trial_error"].dropna().str.startswith("KilledWorker").all()
    client.wait_for_workers(2)


def test_a_local_cluster_that_drops_its_last_worker_is_restored():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    impatient = {"deploy.lost-worker-timeout": "1ms", "scheduler.allowed-failures": 0}
    with (
        dask.config.set({f"distributed.{name}": value for name, value in impatient.items()}),
        Client(n_workers=1, threads_per_worker=2, set_as_default=False, **options) as client,
        pytest.warns(UserWarning, match="1 of 3 trials failed"),
    ):
        table = run_study(lambda rng, n: {"v": n or os._exit(1)}, {"n": range(3)}, client=client)
    assert list(table["v"].dropna()) == [1, 2]


class KillsOnArrival:
    def __reduce__(self):
        return os._exit, (1,)


def test_workers_that_cannot_start_are_an_error(workers):
    with pytest.raises(RuntimeError, match="Workers die before they run any trial"):
        run_study(lambda rng, data: {}, shared={"data": KillsOnArrival()}, **workers)


def test_all_cores_are_one_other_process_when_there_is_one_core(monkeypatch):
    def trial(rng, n):
        return {"process": os.getpid() if n or os.getpid() == caller else os._exit(1)}

    caller = os.getpid()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with pytest.warns(UserWarning, match="1 of 9 trials failed"):
        table = run_study(trial, {"n": range(9)}, n_jobs=-1)
    (worker,) = set(table["process"].dropna())
    assert worker != caller


def own_study(n_jobs):
    return run_study(lambda rng: {"process": os.getpid()}, n_jobs=n_jobs)["process"][0], os.getpid()


def test_a_daemon_runs_its_trials_itself():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        trial, caller = pool.apply(own_study, [-99])
    assert trial == caller


KILLED_STUDY = """
import sys, fastoda
from tests.studies.test_study_workers import logged
store, log, where = sys.argv[1:]
if where.startswith("tcp"):
    from distributed import Client
    workers = {"client": Client(where)}
else:
    workers = {"n_jobs": int(where)}
fastoda.run_study(
    logged, {"n": range(200)}, shared={"log": log, "pause": 0.1}, store=store, **workers
)
"""


@pytest.mark.parametrize(("where", "at_once"), [("1", 1), ("2", 2), ("dask", 4)])
def test_a_killed_study_loses_no_finished_trial(where, at_once, tmp_path, request):
    store, log = tmp_path / "store", tmp_path / "log"
    address = request.getfixturevalue("client").scheduler.address if where == "dask" else where
    study = subprocess.Popen(
        [sys.executable, "-c", KILLED_STUDY, store, log, address],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        start_new_session=True,
    )
    while len(stored_trials(store)) < 10 and study.poll() is None:
        time.sleep(0.01)
    begun = len(log.read_text().split())
    os.killpg(study.pid, signal.SIGKILL)
    assert study.wait() == -signal.SIGKILL
    kept = stored_trials(store)
    assert len(kept) >= begun - 2 * at_once  # those running, and those on their way back

    again, grid = tmp_path / "again", {"n": range(200)}
    table = run_study(logged, grid, shared={"log": again}, store=store)
    assert sorted([*kept, *map(int, again.read_text().split())]) == list(range(200))
    assert_frame_equal(table, run_study(logged, grid, shared={"log": os.devnull}))
    if where == "dask":  # the cluster lives on, without the killed study's data
        client = request.getfixturevalue("client")

        def copies(dask_worker):
            return sum(name.startswith("fastoda") for name in dask_worker.plugins)

        wait_until(lambda: not any(client.run(copies).values()))


def test_more_trials_than_dask_is_given_at_a_time(client):
    def trial(rng):
        return {"value": rng.random()}

    assert_frame_equal(
        run_study(trial, replicates=600, client=client), run_study(trial, replicates=600)
    )


def test_a_trial_that_cannot_be_sent_is_refused(workers):
    with pytest.raises(fastoda.InputError, match=r"cannot be sent to workers.*lock"):
        run_study(lambda rng, lock: {}, shared={"lock": threading.Lock()}, **workers)
