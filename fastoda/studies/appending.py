"""Append whole lines to a file that other processes may be appending to.

On one machine O_APPEND is enough. NFS imitates it, safely only under a lock, so one is taken
wherever the file system grants it.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

if sys.platform != "win32":
    import fcntl

_SYNC_SECONDS = 1.0  # the system has each line at once; only a power cut can lose this much
_LOCK_SECONDS = 10.0  # a holder that takes longer is suspended, or is not writing a line


class Appender:
    """An open file, created if need be, that never loses a whole line."""

    def __init__(self, path: Path) -> None:
        flags = os.O_RDWR | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0)
        self._descriptor = os.open(path, flags, 0o666)
        self._synced, self._locks = time.monotonic(), True

    def begin(self, line: bytes, is_unbegun: Callable[[], bool]) -> None:
        """Write the first line, in place of any part of one, unless another process just has."""
        with self._turn():
            size = os.fstat(self._descriptor).st_size
            if is_unbegun():
                if size:
                    os.ftruncate(self._descriptor, 0)
                self._write(line)

    def append(self, line: bytes) -> None:
        """Write a line, apart from any that a killed writer left unfinished."""
        with self._turn():
            if size := os.fstat(self._descriptor).st_size:
                os.lseek(self._descriptor, size - 1, os.SEEK_SET)
                if os.read(self._descriptor, 1) != b"\n":
                    line = b"\n" + line
            self._write(line)

    def _write(self, line: bytes) -> None:
        while line:
            line = line[os.write(self._descriptor, line) :]
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._descriptor)
            self._synced = time.monotonic()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        self._locks = self._locks and self._lock()  # a refusal can be slow, so one is enough
        try:
            yield
        finally:
            if sys.platform != "win32" and self._locks:
                fcntl.flock(self._descriptor, fcntl.LOCK_UN)

    def _lock(self) -> bool:
        deadline = time.monotonic() + _LOCK_SECONDS
        while sys.platform != "win32" and time.monotonic() < deadline:
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.001)
            except OSError:
                break
            else:
                return True
        return False

    def close(self) -> None:
        """Put all that was written on disk."""
        try:
            os.fsync(self._descriptor)
        finally:
            os.close(self._descriptor)
