"""Run trials on a Dask cluster, and yield each as it finishes.

Dask gives up on every task that was on a dying worker a few times, be it running or only waiting
there. Those are suspects: at the end each runs again with a worker to itself.
"""

import itertools
import time
import uuid
from collections import deque
from collections.abc import Generator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, NamedTuple

from distributed import KilledWorker, as_completed, get_worker

from .blame import CRASHES, KILLS, Blame
from .delivery import delivered
from .parcel import CANNOT_START, Parcel
from .revival import kept_alive
from .trials import Experiment, Finished, Stream, Task

_LEAST_IN_FLIGHT, _IN_FLIGHT_PER_THREAD = 256, 8
_POLL_SECONDS, _FETCH_SECONDS = 0.2, 60
_MOST_TRIES = 10  # of a suspect or of loading, on workers that closed in good order


class _Opaque:
    """Keeps Dask from taking a task's tuples and text for parts of its graph."""

    def __init__(self, task: Task) -> None:
        self.task = task


class _Suspect(NamedTuple):
    task: Task
    charge: BaseException
    closures: int = 0  # of workers that it had to itself, in good order


def run_on_dask(experiment: Experiment, tasks: list[Task], client: Any) -> Stream:
    """Run the trials on the client's cluster."""
    run = _Run(client)
    with delivered(experiment, client, run.name), kept_alive(client.cluster, run.cancel):
        try:
            if client.nthreads():  # a cluster that grows on demand should see all trials at once
                run.require_worker()
            suspects = yield from run.together(tasks)
            yield from run.apart(suspects)
        finally:
            if client.status == "running":
                run.cancel()


class _Run:
    def __init__(self, client: Any) -> None:
        self.client, self.name = client, f"fastoda-{uuid.uuid4().hex}"
        self.running: dict[Any, Task] = {}  # by future
        self._keys = (f"{self.name}-{number}" for number in itertools.count())
        self._loading: list[Any] = []  # the future that `require_worker` waits for
        self._has_run = False  # whether any trial has finished, which shows that workers can load

    def cancel(self) -> None:
        """Cancel all that is in the scheduler. Any thread may call it."""
        self.client.cancel([*self.running.copy(), *self._loading])

    def require_worker(self) -> None:
        """Wait until a worker has loaded the experiment, and raise if that is what kills them."""
        deaths = 0
        for _ in range(_MOST_TRIES):
            error = self._try_loading()
            if not isinstance(error, KilledWorker):
                return
            # That worker may have been on its way out already.
            deaths += not self._was_closed(error.last_worker.address)
            if deaths >= CRASHES and not self._has_run:
                break
        raise RuntimeError(CANNOT_START) from error

    def _try_loading(self) -> BaseException | None:
        future = self.client.submit(_load, self.name, key=next(self._keys))
        self._loading = [future]
        try:
            error: BaseException | None = future.exception()
        finally:
            self._loading = []
            future.release()
        if isinstance(error, CancelledError):
            raise error
        return error

    def together(self, tasks: list[Task]) -> Generator[Finished, None, list[_Suspect]]:
        """Run trials with a bounded number in the scheduler at a time, and return the suspects."""
        waiting, suspects, room = iter(tasks), list[_Suspect](), 0
        # Not `with_results`, which waits for ever if a result is lost and its rerun then fails.
        arrivals = as_completed(loop=self.client.loop)
        try:
            while True:
                if len(self.running) <= room // 2:
                    threads = sum(self.client.nthreads().values())
                    room = max(_LEAST_IN_FLIGHT, _IN_FLIGHT_PER_THREAD * threads)
                    if more := [*itertools.islice(waiting, max(room - len(self.running), 0))]:
                        arrivals.update(self._submit(more))
                if not self.running:
                    return suspects
                futures = arrivals.next_batch()
                for future, outcome in zip(futures, self._outcomes(futures), strict=True):
                    task = self._forget(future)
                    if isinstance(outcome, KilledWorker):
                        suspects.append(_Suspect(task, outcome))
                    else:
                        self._has_run = True
                        yield _finished(task, outcome)
        finally:
            arrivals.clear()

    def apart(self, suspects: list[_Suspect]) -> Stream:
        """Run each suspect tied to a worker of its own, and watch whether that one survives."""
        waiting, tied = deque(suspects), dict[str, tuple[Any, _Suspect]]()
        blame = Blame()
        if waiting:
            self.require_worker()
        while waiting or tied:
            alive = self.client.nthreads()
            for address, (future, suspect) in list(tied.items()):
                if address not in alive:
                    outcome: Finished | BaseException = suspect.charge
                elif not future.done():
                    continue
                else:
                    # A result lost with its worker never comes: no other may run the task.
                    outcome = _outcome(future, _FETCH_SECONDS)
                    if isinstance(outcome, TimeoutError) and future.status != "error":
                        continue
                del tied[address]
                self._forget(future)
                if isinstance(outcome, KilledWorker):
                    if self._was_closed(address):
                        suspect = suspect._replace(closures=suspect.closures + 1)
                        given_up = suspect.closures >= _MOST_TRIES
                    else:  # Dask does not say whether it crashed or was killed
                        given_up = blame.convicts(suspect.task, KILLS)
                    if not given_up:
                        waiting.append(suspect)
                        continue
                else:
                    blame.acquit(suspect.task)
                yield _finished(suspect.task, outcome)
            for address in self.client.nthreads():
                if waiting and address not in tied:
                    suspect = waiting.popleft()
                    tied[address] = self._submit([suspect.task], workers=[address])[0], suspect
            if tied:
                # Not `distributed.wait`, which runs on the default client, whichever that is.
                time.sleep(_POLL_SECONDS)
            elif waiting:
                self.require_worker()

    def _was_closed(self, address: str) -> bool:
        """Say whether a worker left in good order, as when a cluster shrinks."""
        events = [event for _, event in self.client.get_events(address) if isinstance(event, dict)]
        return any(
            each.get("action") == "closing-worker" or each.get("expected") for each in events
        )

    def _submit(self, tasks: list[Task], **placement: Any) -> Any:
        futures = self.client.map(
            _run_from_plugin,
            [*map(_Opaque, tasks)],
            key=[next(self._keys) for _ in tasks],
            plugin=self.name,
            **placement,
        )
        self.running.update(zip(futures, tasks, strict=True))
        return futures

    def _forget(self, future: Any) -> Task:
        future.release()
        return self.running.pop(future)

    def _outcomes(self, futures: list[Any]) -> list[Finished | BaseException]:
        with suppress(Exception):
            return list(self.client.gather(futures))  # in one journey, if none has failed
        return [*map(_outcome, futures)]


def _outcome(future: Any, timeout: float | None = None) -> Finished | BaseException:
    try:
        result: Finished = future.result(timeout)
    except Exception as error:
        timed_out = timeout is not None and isinstance(error, TimeoutError)
        if isinstance(error, CancelledError) or not (timed_out or future.status == "error"):
            raise  # no fault of the trial's, as when the cluster has gone
        return error
    return result


def _finished(task: Task, outcome: Finished | BaseException) -> Finished:
    return outcome if isinstance(outcome, Finished) else Finished.failure(task, outcome)


def _load(plugin: str) -> None:
    get_worker().plugins[plugin].parcel.open()


def _run_from_plugin(wrapped: _Opaque, plugin: str) -> Finished:
    parcel: Parcel = get_worker().plugins[plugin].parcel
    return parcel.open().run(wrapped.task)
