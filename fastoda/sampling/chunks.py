"""Run all chains in step, in chunks short enough for Ctrl-C, the clock and the progress bar."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..runtime.watch import paced
from ..runtime.workers import in_parallel
from .deadline import within
from .options import Settings
from .sampler import Sampler

_CHUNK_SECONDS = 0.2
_THREAD_SECONDS = 0.001  # a shorter chunk is not worth waking threads for
_MOST_TURNS, _TURN_SECONDS = 16, 0.004
_PATIENCE = 0.8  # seconds after Ctrl-C, for a chunk to end
_GROWTH = 32  # a short chunk says little about the pace


@contextmanager
def _interrupt_deferred() -> Iterator[Callable[[], float]]:
    """Hold Ctrl-C back so that it finds the chains in step. Yield how much longer it may wait."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield lambda: math.inf
        return
    caught = []
    signal.signal(signal.SIGINT, lambda *event: caught.append((time.perf_counter(), event)))
    # A program's own handler may let the fit go on, so no chunk is abandoned for that.
    patience = _PATIENCE if handler is signal.default_int_handler else math.inf
    try:
        yield lambda: caught[0][0] + patience - time.perf_counter() if caught else math.inf
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            handler(*caught[0][1])


class ChunkRunner:
    """The clock sizes the chunks, which is safe because no result depends on their size."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._locks = [threading.Lock() for _ in range(settings.chains)]
        self._chunk = 0
        self.in_step = True  # as the chains are unless a chunk was abandoned
        self.seconds_left: Callable[[], float] = lambda: math.inf  # before one is
        self._pace = 0.0  # seconds for an iteration of all chains

    def forget_pace(self) -> None:
        """Start again from a short chunk, after tuning has changed what an iteration costs."""
        self._pace *= 4

    def step(self, sampler: Sampler, target: int) -> None:
        """Run one chunk towards `target` iterations in the sampler's record."""
        sampler.advance(0, 0)  # any compiling happens here, where Ctrl-C can stop it
        done = sampler.record.iterations
        seconds = min(_CHUNK_SECONDS, self._settings.seconds_left())
        affordable = int(seconds / self._pace) if self._pace else 1
        chunk = max(1, min(target - done, affordable, _GROWTH * self._chunk))

        threads, chains = self._settings.threads, self._settings.chains
        seconds = chunk * self._pace if threads > 1 else 0.0
        # Chains differ in pace, so threads that share them take turns at each, and end together.
        most = min(_MOST_TURNS, chunk) if threads < chains else 1
        turns = max(min(int(seconds / _TURN_SECONDS), most), 1)
        ends = [done + chunk * turn // turns for turn in range(1, turns + 1)]
        tasks = [(chain, end) for end in ends for chain in range(chains)]

        def run(task: tuple[int, int]) -> None:
            chain, end = task
            trace = sampler.record.traces[chain]
            with self._locks[chain]:
                while trace.iterations < end:
                    sampler.advance(chain, end - trace.iterations)

        def run_all() -> None:
            if seconds > _THREAD_SECONDS:
                in_parallel(run, tasks)
            else:
                list(map(run, paced(tasks)))

        started = time.perf_counter()
        with _interrupt_deferred() as patience:
            self.in_step = not self._settings.watched
            within(self._settings, lambda: min(patience(), self.seconds_left()), run_all)
            self.in_step = True
        self._pace = max(time.perf_counter() - started, 1e-7) / chunk
        self._chunk = max(self._chunk, chunk)
