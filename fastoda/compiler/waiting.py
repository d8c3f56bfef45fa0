"""Tell a terminal why a first call is slow, and time it."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

_NOTICE = (
    "fastoda: compiling kernels for this machine, on first use only. The command `fastoda compile` "
    "does them all at once."
)


class _Compilations:
    def __init__(self) -> None:
        self.seconds = 0.0
        self.announced = False
        self.notice = _NOTICE

    @contextmanager
    def under_way(self) -> Iterator[None]:
        if not self.announced and sys.stderr is not None and sys.stderr.isatty():
            print(self.notice, file=sys.stderr)
        self.announced = True
        started = time.perf_counter()
        try:
            yield
        finally:
            self.seconds += time.perf_counter() - started


compilations = _Compilations()
