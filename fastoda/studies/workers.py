"""Hand trials to joblib or Dask, and yield each as it finishes."""

import itertools
import mmap
import pickle
import tempfile
import threading
import uuid
from collections.abc import Generator
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from .trials import Experiment, Finished, Task

Stream = Generator[Finished, None, None]

_ALIGNMENT = 64
_MOST_DEATHS = 5  # of workers on a trial of their own, unless more trials than that have finished
_LEAST_IN_FLIGHT, _IN_FLIGHT_PER_THREAD = 256, 8


def run_here(experiment: Experiment, tasks: list[Task]) -> Stream:
    """Run the trials in this process."""
    yield from map(experiment.run, tasks)


def _serialise(experiment: Experiment) -> list[memoryview]:
    """Return a pickle, then the memory of its arrays, uncopied."""
    import cloudpickle

    buffers: list[pickle.PickleBuffer] = []
    try:
        head = cloudpickle.dumps(experiment, protocol=5, buffer_callback=buffers.append)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"The trial, or something that it uses, cannot be sent to workers: {error}. Create "
            "that inside the trial, or pass n_jobs=1."
        ) from None
    return [memoryview(head), *(buffer.raw() for buffer in buffers)]


def run_on_joblib(experiment: Experiment, tasks: list[Task], jobs: int, *, at_once: bool) -> Stream:
    """Run the trials in other processes, which map the experiment's arrays from one file.

    Quick trials travel in batches unless each is wanted `at_once`.
    """
    from joblib import Parallel, delayed, parallel_config
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    with tempfile.TemporaryDirectory(prefix="fastoda-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, uuid.uuid4().hex)
        _write_parts(path, _serialise(experiment))
        left, alone, deaths = {task[:2]: task for task in tasks}, False, 0
        while left:
            # After a death one trial runs alone, so in time a fatal one is found and passed over.
            chosen = list(itertools.islice(left.values(), 1 if alone else None))
            with parallel_config("loky", inner_max_num_threads=1):
                parallel = Parallel(
                    jobs,
                    return_as="generator_unordered",
                    batch_size=1 if at_once or deaths else "auto",
                    pre_dispatch="4*n_jobs",
                )
            try:
                for finished in parallel(delayed(_run_from_file)(str(path), t) for t in chosen):
                    del left[finished[:2]]
                    yield finished
                alone = False
            except TerminatedWorkerError as error:
                if alone:
                    deaths += 1
                    if deaths > max(_MOST_DEATHS, len(tasks) - len(left) - deaths):
                        raise  # the workers themselves are at fault
                    yield Finished.failure(left.pop(chosen[0][:2]), error)
                alone = not alone


def _write_parts(path: Path, parts: list[memoryview]) -> None:
    with open(path, "wb") as file:
        pickle.dump([len(part) for part in parts], file)
        for part in parts:
            file.write(bytes(-file.tell() % _ALIGNMENT))
            file.write(part)


@lru_cache(maxsize=1)
def _read_experiment(path: str) -> Experiment:
    with open(path, "rb") as file:
        lengths, position, parts = pickle.load(file), file.tell(), []
        memory = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    for length in lengths:
        position += -position % _ALIGNMENT
        parts.append(memory[position : position + length])
        position += length
    experiment: Experiment = pickle.loads(parts[0], buffers=parts[1:])
    return experiment


def _run_from_file(path: str, task: Task) -> Finished:
    return _read_experiment(path).run(task)


class _Parcel:
    """An experiment on its way to Dask's workers, opened by the first trial to need it."""

    def __init__(self, parts: list[memoryview]) -> None:
        self._parts = [bytearray(part) for part in parts]
        self._experiment: Experiment | None = None

    def open(self) -> Experiment:
        with _opening:
            if self._experiment is None:
                self._experiment = pickle.loads(self._parts[0], buffers=self._parts[1:])
            return self._experiment


_opening = threading.Lock()


def run_on_dask(experiment: Experiment, tasks: list[Task], client: Any) -> Stream:
    """Run the trials on a cluster, with a bounded number in the scheduler at a time."""
    from distributed import WorkerPlugin, as_completed

    # Unlike scattered data, a plugin reaches workers that join later or replace dead ones.
    class Delivery(WorkerPlugin):
        def __init__(self, parcel: _Parcel) -> None:
            self.parcel = parcel

    name, waiting = f"fastoda-{uuid.uuid4().hex}", iter(enumerate(tasks))
    running: dict[Any, Task] = {}
    arrivals = as_completed(with_results=True, raise_errors=False, loop=client.loop)
    client.register_plugin(Delivery(_Parcel(_serialise(experiment))), name=name)
    try:
        room = 0
        while True:
            if len(running) <= room // 2:
                threads = sum(client.nthreads().values())
                room = max(_LEAST_IN_FLIGHT, _IN_FLIGHT_PER_THREAD * threads)
                if more := dict(itertools.islice(waiting, max(room - len(running), 0))):
                    futures = client.map(
                        _run_from_plugin,
                        [_Opaque(task) for task in more.values()],
                        key=[f"{name}-{number}" for number in more],
                        plugin=name,
                    )
                    running.update(zip(futures, more.values(), strict=True))
                    arrivals.update(futures)
            if not running:
                return
            for future, result in arrivals.next_batch():
                task = running.pop(future)
                if isinstance(result, BaseException):  # cancelled, as when the cluster has gone
                    raise result
                # Dask gives up on a trial that kills several workers in turn.
                yield result if isinstance(result, Finished) else Finished.failure(task, result[1])
                future.release()
    finally:
        arrivals.clear()
        if client.status == "running":
            client.cancel(list(running))
            client.unregister_worker_plugin(name)


class _Opaque:
    """Keeps Dask from taking a task's tuples and text for parts of its graph."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _run_from_plugin(wrapped: _Opaque, plugin: str) -> Finished:
    from distributed import get_worker

    parcel: _Parcel = get_worker().plugins[plugin].parcel
    return parcel.open().run(wrapped.task)
