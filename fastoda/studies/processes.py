"""Run trials in joblib's processes, and yield each as it finishes."""

import tempfile
import uuid
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from joblib import Parallel, cpu_count, delayed, effective_n_jobs, parallel_config
from joblib.externals.loky.process_executor import ProcessPoolExecutor, TerminatedWorkerError
from joblib.parallel import ParallelBackendBase

from ..runtime.allowance import count_jobs
from .parcel import CANNOT_START, read_experiment, write_experiment
from .trials import TRIES_ALONE, Experiment, Finished, Stream, Task, run_here


def run_on_joblib(
    experiment: Experiment, tasks: list[Task], n_jobs: int, *, at_once: bool
) -> Stream:
    """Run the trials in other processes, which map the experiment's arrays from one file.

    Quick trials travel in batches unless each is wanted `at_once`.
    """
    with parallel_config("loky"):
        childless = effective_n_jobs(2) == 1  # as a daemon must be; joblib warns of it
    if childless:
        yield from run_here(experiment, tasks)
        return
    jobs = n_jobs if n_jobs > 0 else min(count_jobs(n_jobs), cpu_count())
    with tempfile.TemporaryDirectory(prefix="fastoda-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, uuid.uuid4().hex)
        write_experiment(path, experiment)
        left, fatal = {task[:2]: task for task in tasks}, False
        with closing(_LoneWorker(str(path))) as lone:
            while left:
                # joblib would run one job in this process. And on a rerun, fatal trials come
                # together, so the pool is spared the one that follows.
                if jobs > 1 and not fatal:
                    with suppress(TerminatedWorkerError):
                        for finished in _run_in_pool(str(path), [*left.values()], jobs, at_once):
                            del left[finished[:2]]
                            yield finished
                    at_once = True  # a death loses whole batches
                if left:
                    # The pool cannot say which trial killed it, so the oldest runs alone.
                    finished, fatal = lone.run(left.pop(next(iter(left))))
                    yield finished


def _run_in_pool(path: str, tasks: list[Task], jobs: int, at_once: bool) -> Stream:
    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(
            jobs,
            return_as="generator_unordered",
            batch_size=1 if at_once else "auto",
            pre_dispatch="4*n_jobs",
        )
    yield from parallel(delayed(_run_from_file)(path, task) for task in tasks)


class _LoneWorker:
    """A process that is given one trial at a time, so that its death has one suspect."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._executor: Any = None

    def run(self, task: Task) -> tuple[Finished, bool]:
        """Say how a trial went, and whether it killed its worker at every try."""
        for _ in range(TRIES_ALONE):
            if self._executor is None:
                self._start()
            try:
                return self._executor.submit(_run_from_file, self._path, task).result(), False
            except TerminatedWorkerError as error:
                failure = Finished.failure(task, error)
                self.close()
        return failure, True

    def _start(self) -> None:
        """Load the experiment before any trial, so that none is blamed for a death in loading."""
        one_thread = dict.fromkeys(ParallelBackendBase.MAX_NUM_THREADS_VARS, "1")
        for _ in range(TRIES_ALONE):
            self._executor = ProcessPoolExecutor(1, env=one_thread)
            try:
                self._executor.submit(_load, self._path).result()
                return
            except TerminatedWorkerError as error:
                cause = error
                self.close()
        raise TerminatedWorkerError(CANNOT_START) from cause

    def close(self) -> None:
        """End the process, whatever it is doing."""
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None


def _load(path: str) -> None:
    read_experiment(path)


def _run_from_file(path: str, task: Task) -> Finished:
    return read_experiment(path).run(task)
