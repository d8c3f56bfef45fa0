"""The files that a save writes first, and the clearing of those whose writers were killed.

A writer holds a lock on its draft, which the system frees when it dies. Some shared disks keep
locks to one machine, so a draft's name says where it was made, and others are judged by their age.
"""

import hashlib
import os
import re
import socket
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

if sys.platform != "win32":
    import fcntl

_NAME = re.compile(r"\.[0-9a-f]{32}\.part")
_STALE_SECONDS = 24 * 3600
_MANY_FILES = 1000
_crowded: set[Path] = set()  # folders that would be slow to search at every save


def _machine() -> str:
    return hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]


def new_draft(folder: Path) -> tuple[Path, BinaryIO]:
    """Create and open a draft, which is safe from `clear_drafts` until it is closed."""
    while True:
        path = folder / f".{_machine()}{uuid.uuid4().hex[8:]}.part"
        file = open(path, "xb")  # noqa: SIM115 (the caller closes it)
        if sys.platform != "win32":
            with suppress(OSError):  # a disk without locks
                fcntl.flock(file, fcntl.LOCK_EX)
        if path.exists():  # or another save cleared it just before the lock
            return path, file
        file.close()


def clear_drafts(folder: Path) -> None:
    """Remove those that no one is writing."""
    if folder in _crowded:
        return
    with suppress(OSError):
        names = os.listdir(folder)
        if len(names) > _MANY_FILES:
            _crowded.add(folder)
        for name in filter(_NAME.fullmatch, names):
            with suppress(OSError):  # it is in use, or is another user's
                _clear(folder / name)


def _clear(draft: Path) -> None:
    if time.time() - draft.stat().st_mtime > _STALE_SECONDS:
        draft.unlink()
    elif sys.platform != "win32" and draft.name.startswith(f".{_machine()}"):
        with open(draft, "r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            draft.unlink()
