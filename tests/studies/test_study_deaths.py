"""Who is blamed when Dask's workers die, with stand-ins. test_study_workers.py kills real ones."""

import itertools
import math
from contextlib import contextmanager
from types import SimpleNamespace

import dask
import pytest
from distributed import Client, KilledWorker, Worker, get_worker

from fastoda import run_study
from fastoda.studies import cluster, revival
from tests.processes import wait_until

pytestmark = pytest.mark.slow  # each compiles, or starts processes

TRIES = []
IN_THIS_PROCESS = {
    "processes": False,
    "protocol": "tcp",
    "host": "127.0.0.1",
    "dashboard_address": None,
    "silence_logs": 50,
}


def trial(rng, n):
    return {"value": n}


def accused(wrapped, plugin):
    """Fail as Dask says when a worker dies: every trial once, trial 2 twice and trial 4 always."""
    experiment, n = get_worker().plugins[plugin].parcel.open(), wrapped.task.setting["n"]
    TRIES.append(n)
    if TRIES.count(n) <= {2: 2, 4: 99}.get(n, 1):
        raise KilledWorker("trial", SimpleNamespace(address="nowhere"), 3)
    return experiment.run(wrapped.task)


def test_dask_clears_the_trials_that_survive_on_their_own(monkeypatch):
    TRIES.clear()
    monkeypatch.setattr(cluster, "_run_from_plugin", accused)
    with (
        Client(n_workers=2, **IN_THIS_PROCESS) as client,
        pytest.warns(UserWarning, match="1 of 6 trials failed"),
    ):
        table = run_study(trial, {"n": range(6)}, client=client)
    assert list(table["value"].dropna()) == [0, 1, 2, 3, 5]


def load_on_a_dying_worker_first(plugin):
    TRIES.append(plugin)
    if len(TRIES) == 1:
        raise KilledWorker("load", SimpleNamespace(address="nowhere"), 0)


def test_one_death_in_loading_does_not_end_a_study_on_dask(monkeypatch):
    TRIES.clear()
    monkeypatch.setattr(cluster, "_load", load_on_a_dying_worker_first)
    with Client(n_workers=1, **IN_THIS_PROCESS) as client:
        table = run_study(trial, {"n": range(3)}, client=client)
    assert (list(table["value"]), len(TRIES)) == ([0, 1, 2], 2)


@pytest.fixture
def without_workers(monkeypatch):
    """Give a client whose one worker has gone, and whose next few will fail to start."""
    monkeypatch.setattr(revival, "_WATCH_SECONDS", 0.02)

    @contextmanager
    def connect(failed_starts, forgets_after):
        starts = itertools.count()

        class Reluctant(Worker):
            async def start_unsafe(self):
                if 0 < next(starts) <= failed_starts:
                    raise OSError("name taken")
                return await super().start_unsafe()

        with (
            dask.config.set({"distributed.deploy.lost-worker-timeout": forgets_after}),
            Client(n_workers=1, worker_class=Reluctant, **IN_THIS_PROCESS) as client,
        ):
            client.sync(client.cluster.workers[0].close)
            yield client

    return connect


@pytest.mark.parametrize("forgets_after", ["1ms", "1h"])
@pytest.mark.parametrize("failed_starts", [0, 3])
def test_a_local_cluster_is_restored_though_replacements_fail(
    without_workers, failed_starts, forgets_after
):
    with without_workers(failed_starts, forgets_after) as client:
        table = run_study(trial, {"n": range(3)}, client=client)
    assert list(table["value"]) == [0, 1, 2]


@pytest.mark.parametrize("waits_for", ["trials", "a worker"])
def test_a_local_cluster_that_cannot_be_restored_is_an_error(
    without_workers, waits_for, monkeypatch
):
    with without_workers(math.inf, "1ms") as client:
        if waits_for == "a worker":  # as if it had gone just after it was counted
            monkeypatch.setattr(client, "nthreads", lambda: {"gone": 1})
        with pytest.raises(RuntimeError, match="new ones failed to start 40 times"):
            run_study(trial, {"n": range(3)}, client=client)


def test_a_local_cluster_gets_back_one_of_its_two_workers(monkeypatch):
    monkeypatch.setattr(revival, "_WATCH_SECONDS", 0.02)
    with Client(n_workers=2, **IN_THIS_PROCESS) as client:
        client.sync(client.cluster.workers[0].close)
        wait_until(lambda: len(client.nthreads()) == 1)
        with revival.kept_alive(client.cluster, cancel=pytest.fail):
            wait_until(lambda: len(client.nthreads()) == 2)
