"""Run trials in other processes on this machine, and yield each as it finishes."""

import multiprocessing
import tempfile
from collections import deque
from contextlib import closing
from multiprocessing.connection import wait
from typing import IO

from joblib import cpu_count
from joblib.externals.loky.process_executor import TerminatedWorkerError

from ..base.errors import warn
from ..runtime.allowance import count_jobs
from .blame import CRASHES, KILLS, Blame
from .parcel import CANNOT_START, write_study
from .trials import Experiment, Finished, Stream, Task, run_here
from .worker import Worker

_AHEAD_SECONDS = 0.05  # of quick trials that a worker is sent, so that it never waits for the next
_MOST_AHEAD = 64
_CHECK_SECONDS = 1.0  # between looks for a dead worker whose pipe something else holds open
# Kills of starting workers, in a row, that end a study: before any has loaded it, and after.
_KILLS_AT_FIRST, _KILLS_LATER = 20, 200


def run_in_processes(experiment: Experiment, tasks: list[Task], n_jobs: int) -> Stream:
    """Run the trials in workers, which map the experiment's arrays from one file."""
    if multiprocessing.current_process().daemon:
        warn("A daemon process cannot start workers, so n_jobs is taken as 1.")
        yield from run_here(experiment, tasks)
        return
    jobs = n_jobs if n_jobs > 0 else min(count_jobs(n_jobs), cpu_count())
    settings = {task.key: task.setting for task in tasks}
    # The file has no name, so the system removes it however the study ends.
    with tempfile.TemporaryFile(prefix="fastoda-") as file:
        write_study(file, experiment, [*settings.items()])
        with closing(_Pool(file, [*settings], tasks, jobs)) as pool:
            yield from pool.run()


class _Pool:
    def __init__(self, file: IO[bytes], keys: list[str], tasks: list[Task], jobs: int) -> None:
        self._file = file
        self._places = {key: place for place, key in enumerate(keys)}
        self._jobs = jobs
        self._workers: list[Worker] = []
        self._waiting = deque(tasks)
        self._waiting_alone: deque[Task] = deque()  # that may need all the machine's memory
        self._left = len(tasks)
        self._blame = Blame()
        self._failed_starts = 0.0  # in a row, as a share of those that end the study
        self._last_failure = ""
        self._has_loaded = False

    def run(self) -> Stream:
        while self._left:
            self._start_workers()
            self._hand_out()
            heard = wait([worker.connection for worker in self._workers], _CHECK_SECONDS)
            for worker in [*self._workers]:
                if worker.connection in heard or not (heard or worker.process.is_alive()):
                    yield from self._attend(worker)

    def close(self) -> None:
        for worker in self._workers:
            if worker.ready and not self._left:
                worker.release()
            else:
                worker.end()

    def _start_workers(self) -> None:
        if self._failed_starts >= 1:
            if not self._workers:
                raise TerminatedWorkerError(f"{CANNOT_START} The last {self._last_failure}.")
            return
        known = len(self._workers)
        wanted = max(min(self._jobs, self._left - len(self._waiting_alone)), 1)
        try:
            for _ in range(wanted - known):
                self._workers.append(Worker.idle_or_new())
        except BrokenPipeError:
            self._note_failed_start("died as it was started", crashed=False)
        for worker in self._workers[known:]:
            worker.load(self._file)

    def _hand_out(self) -> None:
        ready = [worker for worker in self._workers if worker.ready]
        for worker in ready:
            # Fewer towards the end, so that no trial waits behind a slow one while a worker idles.
            share = len(self._waiting) // (4 * self._jobs)
            ahead = max(min(worker.trials_in(_AHEAD_SECONDS), share, _MOST_AHEAD), 1)
            if self._waiting and len(worker.tasks) <= ahead // 2:
                count = ahead - len(worker.tasks)
                worker.send([self._waiting.popleft() for _ in range(count)], self._places)
        if ready and self._waiting_alone and self._left == len(self._waiting_alone):
            ready[0].send([self._waiting_alone.popleft()], self._places)

    def _attend(self, worker: Worker) -> Stream:
        message = worker.receive()
        if message is None:
            yield from self._bury(worker)
            return
        self._failed_starts = 0.0
        self._has_loaded = True
        if isinstance(message, Finished):
            self._blame.acquit(worker.tasks.popleft())
            self._left -= 1
            yield message

    def _bury(self, worker: Worker) -> Stream:
        """Put back a dead worker's trials, unless the one that it was running is to blame."""
        cause, crashed = worker.cause_of_death()
        worker.end()
        self._workers.remove(worker)
        if not (worker.ready or worker.reused):
            self._note_failed_start(cause, crashed)
        if not worker.tasks:
            return
        task = worker.tasks.popleft()
        self._waiting.extendleft(reversed(worker.tasks))
        convicted = self._blame.convicts(task, CRASHES if crashed else KILLS)
        deaths = self._blame.deaths[task[:2]]
        if convicted:
            self._left -= 1
            reason = f"Its worker died on each of {deaths} tries. The last {cause}."
            yield Finished.failure(task, TerminatedWorkerError(reason))
        elif crashed or deaths == 1:
            self._waiting.append(task)  # last, so that one spell of bad luck does not hit it twice
        else:
            self._waiting_alone.append(task)

    def _note_failed_start(self, cause: str, crashed: bool) -> None:
        kills = _KILLS_LATER if self._has_loaded else _KILLS_AT_FIRST
        self._failed_starts += 1 / (CRASHES if crashed else kills)
        self._last_failure = cause
