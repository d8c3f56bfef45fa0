"""A study's store: a header line, then a line of JSON appended for each finished trial.

A line counts only if it is whole, so a study that is killed while writing loses that line alone.
Appending needs no locks, which network file systems often lack.
"""

import json
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.version import __version__
from ..storage.atomic import replacing
from ..storage.header import is_readable, new_header
from .trials import Finished

FORMAT = 1
_SYNC_SECONDS = 1.0  # the system has each line at once; only a power cut can lose this much
_LONGEST_HEADER = 2**16


def _line(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields, separators=(",", ":"), allow_nan=False).encode() + b"\n"


class Store:
    """An open store. `finished` has the trials that succeeded, by setting and replicate."""

    def __init__(self, path: Path, trial: str, seed: np.random.SeedSequence) -> None:
        self._path, self._synced = path, time.monotonic()
        self._descriptor: int | None = None  # opened late: a finished store may be read-only
        self.finished: dict[tuple[str, int], Finished] = {}
        self._ends_mid_line = False
        entropy = np.array(seed.entropy, object).tolist()
        identity = {"trial": trial, "seed": entropy, "spawn_key": [*map(int, seed.spawn_key)]}
        if path.exists() and path.stat().st_size:
            self._read(identity)
        else:
            with replacing(path) as file:
                file.write(_line(new_header("study", FORMAT) | identity))

    def _read(self, identity: dict[str, Any]) -> None:
        with open(self._path, "rb") as file:
            line = file.readline(_LONGEST_HEADER)
            self._check_header(line, identity)
            for line in file:
                try:
                    fields = json.loads(line)
                    finished = Finished(
                        json.dumps(fields["setting"], separators=(",", ":")),
                        fields["replicate"],
                        fields["result"],
                        warning=fields.get("warning"),
                        converged=fields["converged"],
                    )
                except (ValueError, KeyError, TypeError):
                    continue  # cut off, or a failure: either way the trial runs again
                self.finished.setdefault(finished[:2], finished)
        self._ends_mid_line = not line.endswith(b"\n")

    def _check_header(self, line: bytes, identity: dict[str, Any]) -> None:
        name, remedy = repr(str(self._path)), "Give store= another file name."
        try:
            header = json.loads(line)
        except ValueError:
            header = None
        if not is_readable(header, "study", FORMAT, name):
            raise InputError(f"{name} exists and is not the store of a fastoda study. {remedy}")
        for field, value in identity.items():
            if header.get(field) != value:
                what = "the seed's spawn_key" if field == "spawn_key" else field
                raise InputError(
                    f"{name} was made with {what} {header.get(field)!r}, not {value!r}. Use the "
                    f"same again to continue that study, or for a new one: {remedy.lower()}"
                )

    def add(self, finished: Finished) -> None:
        """Append a trial."""
        fields = finished._asdict()
        fields = {"setting": json.loads(fields.pop("key")), **fields, "version": __version__}
        line = _line({name: value for name, value in fields.items() if value is not None})
        self.open_for_adding()
        assert self._descriptor is not None
        unwritten, self._ends_mid_line = b"\n" * self._ends_mid_line + line, False
        while unwritten:
            unwritten = unwritten[os.write(self._descriptor, unwritten) :]
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._descriptor)
            self._synced = time.monotonic()

    def open_for_adding(self) -> None:
        """Find out that the store cannot be written before any trial is run for it."""
        if self._descriptor is None:
            flags = os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0)
            self._descriptor = os.open(self._path, flags)

    def close(self) -> None:
        """Put all that was added on disk."""
        if self._descriptor is not None:
            os.fsync(self._descriptor)
            os.close(self._descriptor)
