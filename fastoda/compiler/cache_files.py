"""The cache's folders: one file for each key, which is either whole and right or ignored."""

import hashlib
import os
import tempfile
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from numba.core import config
from numba.misc.appdirs import AppDirs

SHIPPED = Path(__file__).with_name("shipped-kernels")  # filled by the build of a wheel
VERSIONS_KEPT = 4  # of each build, since several installations may share a folder
MOST_BYTES = 256 * 2**20  # in a folder
_LONGEST_WAIT = 180  # seconds, for another process to compile a kernel
_ABANDONED = 3600  # seconds, after which no process is using a draft or a lock
_CHECK_BYTES = hashlib.sha256().digest_size


class Key(NamedTuple):
    """Names a file. Those that differ only in `sources` are versions of one build."""

    function: str
    build: str
    sources: str

    @property
    def name(self) -> str:
        """The file's name."""
        return f"{self.function[:40]}-{self.build[:16]}-{self.sources[:16]}.kernel"

    def check(self, payload: bytes) -> bytes:
        """Bind the contents to the whole key."""
        return hashlib.sha256("-".join(self).encode() + payload).digest()


def folders(beside: Path) -> Iterator[Path]:
    """List the places for a cache, best first."""
    if config.CACHE_DIR:
        yield Path(config.CACHE_DIR, "fastoda")
    yield beside / "__pycache__" / "fastoda"
    user = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, "fastoda")
    if user.is_absolute():  # else there is no home
        yield user


def writable(folder: Path) -> bool:
    """Make the folder and try it, since permission bits do not tell."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def first_writable(beside: Path) -> Path | None:
    """Return the best place that can take a new file."""
    return next(filter(writable, folders(beside)), None)


def _log(action: str, path: Path) -> None:
    if config.DEBUG_CACHE:
        print(f"[cache] data {action} {str(path)!r}")


def read(folder: Path, key: Key) -> bytes | None:
    """Return what was written under this key, if it is there and undamaged."""
    try:
        contents = (folder / key.name).read_bytes()
    except OSError:
        return None
    check, payload = contents[:_CHECK_BYTES], contents[_CHECK_BYTES:]
    if check != key.check(payload):
        return None
    _log("loaded from", folder / key.name)
    return payload


def write(folder: Path, key: Key, payload: bytes) -> None:
    """Store a file if the disk allows. There is no sync: the check finds what a crash has lost."""
    draft = folder / f"{uuid.uuid4().hex}.draft"
    with suppress(OSError):
        _prune(folder, key, len(payload))  # first, as it may free the room
    with suppress(OSError):
        try:
            draft.write_bytes(key.check(payload) + payload)
            os.replace(draft, folder / key.name)
            _log("saved to", folder / key.name)
        finally:
            draft.unlink(missing_ok=True)


def _prune(folder: Path, coming: Key, size: int) -> None:
    """Make way for one file, by removing the oldest and what dead processes left."""
    found = []
    for path in folder.iterdir():
        with suppress(OSError):  # another process may be pruning too
            found.append((path.stat(), path))
    versions = Counter([coming.name.rpartition("-")[0]])
    for status, path in sorted(found, key=lambda pair: -pair[0].st_mtime_ns):
        if path.suffix == ".kernel" and path.name != coming.name:
            build = path.name.rpartition("-")[0]
            versions[build] += 1
            size += status.st_size if versions[build] <= VERSIONS_KEPT else 0
            unwanted = versions[build] > VERSIONS_KEPT or size > MOST_BYTES
        else:
            age = time.time() - status.st_mtime
            unwanted = path.suffix in (".draft", ".lock") and age > _ABANDONED
        if unwanted:
            with suppress(OSError):
                path.unlink()


@contextmanager
def turn(folder: Path, key: Key) -> Iterator[None]:
    """Wait for any other process that is compiling the same thing."""
    from filelock import FileLock

    with ExitStack() as held:
        # Without locks, or past the timeout, compiling twice is only a waste.
        with suppress(OSError, NotImplementedError):
            path = (folder / key.name).with_suffix(".lock")
            held.enter_context(FileLock(path, timeout=_LONGEST_WAIT))
        yield
