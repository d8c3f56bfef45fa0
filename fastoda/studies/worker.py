"""A worker process, as the caller sees it.

Each has a pipe of its own, whose far end nothing else holds. So its death, at any moment, is the
end of that pipe, and leaves no lock held and no other worker's message cut. That is not so of
joblib's pool, whose workers share two queues; only its way of starting a process is used.
"""

import os
import signal
import sys
import time
import weakref
from collections import deque
from contextlib import suppress
from multiprocessing.reduction import send_handle
from typing import IO, Any

from joblib.externals.loky.backend import get_context
from joblib.parallel import ParallelBackendBase

from .serving import READY, serve
from .trials import Task

if sys.platform == "win32":
    import msvcrt

_CRASH_SIGNALS = ("SIGABRT", "SIGBUS", "SIGFPE", "SIGILL", "SIGSEGV", "SIGSYS", "SIGTRAP")
_EXIT_SECONDS = 5.0


class Worker:
    """A process that runs trials in the order in which it is sent them."""

    def __init__(self) -> None:
        context = get_context("loky")
        self.connection, far_end = context.Pipe()
        far_lifeline, self._lifeline = context.Pipe(duplex=False)  # never written, only closed
        self._surroundings = _surroundings()
        self.tasks: deque[Task] = deque()  # sent, and not yet finished
        self.ready = False  # whether it has loaded the present study
        self.reused = False
        self._ready_since = 0.0
        self._finished = 0
        _alive.add(self)
        with far_end, far_lifeline:
            self.process = context.Process(
                target=serve,
                args=(far_end, far_lifeline),
                daemon=True,
                env=dict.fromkeys(ParallelBackendBase.MAX_NUM_THREADS_VARS, "1"),
            )
            self.process.start()

    @classmethod
    def idle_or_new(cls) -> "Worker":
        """Return one that an earlier study left, if a new one would be no different."""
        with suppress(IndexError):
            while True:
                worker = _idle.pop()
                if worker._surroundings == _surroundings() and worker.process.is_alive():
                    return worker
                worker.end()
        return cls()

    def load(self, file: IO[bytes]) -> None:
        """Hand over the open file of a study."""
        handle = file.fileno()
        if sys.platform == "win32":
            handle = msvcrt.get_osfhandle(handle)
        try:
            send_handle(self.connection, handle, self.process.pid)
        except (OSError, RuntimeError):
            self.process.terminate()  # if it is not dead already; `receive` will tell

    def send(self, tasks: list[Task], places: dict[str, int]) -> None:
        """Name some trials, in so few bytes that the pipe never makes the caller wait."""
        self.tasks.extend(tasks)
        with suppress(OSError):  # `receive` will tell
            self.connection.send([(places[task.key], task.replicate) for task in tasks])

    def receive(self) -> Any:
        """Return its next message, or None if it has died."""
        try:
            message = self.connection.recv() if self.connection.poll() else None
        except (EOFError, OSError):
            return None
        if isinstance(message, BaseException):
            raise message
        if message == READY:
            self.ready = True
            self._ready_since = time.monotonic()
            self._finished = 0
        else:
            self._finished += 1
        return message

    def trials_in(self, seconds: float) -> int:
        """Guess how many trials it finishes in that time."""
        return int(seconds * self._finished / max(time.monotonic() - self._ready_since, 1e-6))

    def release(self) -> None:
        """Let it drop the study, and wait a while for another."""
        self.send([], {})
        self.ready = False
        self.reused = True
        _idle.append(self)

    def end(self) -> None:
        """Kill it and all that it has started, whatever they are doing."""
        if sys.platform == "win32":
            self.process.terminate()
        elif self.process.is_alive():
            self._kill_group()
            with suppress(ProcessLookupError):  # a worker that is starting has no group yet
                os.kill(self.process.pid, signal.SIGKILL)
        self._close_pipes()
        self.process.join()

    def cause_of_death(self) -> tuple[str, bool]:
        """Say how it ended, and whether that was its own doing."""
        deadline = time.monotonic() + _EXIT_SECONDS
        while self.process.is_alive() and time.monotonic() < deadline:
            time.sleep(0.001)  # its pipe closes a moment before it has an exit code
        code = self.process.exitcode
        self._kill_group()  # what its trial had started
        if code is None:
            return "closed its pipe", True
        if code >= 0:
            return f"exited with code {code}", True
        name = next((each.name for each in signal.Signals if each == -code), f"signal {-code}")
        hint = ", as when memory runs out" * (name == "SIGKILL")
        return f"was ended by {name}{hint}", name in _CRASH_SIGNALS

    def _kill_group(self) -> None:
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)

    def _close_pipes(self) -> None:
        self.connection.close()
        self._lifeline.close()


_alive: "weakref.WeakSet[Worker]" = weakref.WeakSet()
_idle: list[Worker] = []


def _surroundings() -> tuple[Any, ...]:
    return os.getcwd(), [*sys.path], dict(os.environ)


def _disown() -> None:
    """Keep a fork of the caller from using its workers, or from keeping them alive."""
    for worker in [*_alive]:
        worker._close_pipes()
    _idle.clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_disown)
