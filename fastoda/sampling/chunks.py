"""Run all chains in step, in chunks short enough for Ctrl-C, the clock and the progress bar."""

import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from ..runtime.threads import single_threaded_blas
from .options import Settings
from .sampler import Sampler

_CHUNK_SECONDS = 0.2
_THREAD_SECONDS = 0.002  # a shorter chunk is not worth waking threads for
_GROWTH = 32  # a short chunk says little about the pace


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends, so that it always finds the chains in step."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    caught = []
    signal.signal(signal.SIGINT, lambda *event: caught.append(event))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if caught:
        handler(*caught[0])


class ChunkRunner:
    """The clock sizes the chunks, which is safe because no result depends on their size."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._pool: ThreadPoolExecutor | None = None
        self._chunk = 0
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

        def run(chain: int) -> None:
            trace = sampler.record.traces[chain]
            while trace.iterations < done + chunk:
                sampler.advance(chain, done + chunk - trace.iterations)

        def run_in_thread(chain: int) -> None:
            with single_threaded_blas():  # the caller's limit may hold for its own thread alone
                run(chain)

        started, chains = time.perf_counter(), range(self._settings.chains)
        with _interrupt_deferred():
            if self._settings.threads > 1 and chunk * self._pace > _THREAD_SECONDS:
                self._pool = self._pool or ThreadPoolExecutor(self._settings.threads, "fastoda")
                list(self._pool.map(run_in_thread, chains))
            else:
                list(map(run, chains))
        self._pace = max(time.perf_counter() - started, 1e-7) / chunk
        self._chunk = max(self._chunk, chunk)

    def close(self) -> None:
        """Release the threads."""
        if self._pool is not None:
            self._pool.shutdown()
