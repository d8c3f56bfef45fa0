"""A study's store: a header line, then a line of JSON appended for each finished trial.

A line counts only if it is whole, so a study that is killed while writing loses that line alone.
The header is appended too, so jobs that start a store together need no lock to agree on it: the
first line counts, and each job reads it back.
"""

import json
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.version import __version__
from ..storage.claims import read_json
from ..storage.header import is_readable, new_header
from .appending import Appender
from .trials import Finished

FORMAT = 2
_LONGEST_HEADER = 2**16
_OPENING = b'{"kind":"fastoda study",'


def _line(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def _lacks_header(start: bytes) -> bool:
    """Recognise a file that is empty, or holds only what a full disk left of a header."""
    whole = start.endswith(b"\n") or len(start) == _LONGEST_HEADER or _parsed(start) is not None
    return not whole and _OPENING.startswith(start[: len(_OPENING)])


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None


class Store:
    """An open store. `finished` has the trials that succeeded, by setting and replicate."""

    def __init__(self, path: Path, trial: str, seed: np.random.SeedSequence) -> None:
        self._path = path
        self._file: Appender | None = None  # opened late: a finished store may be read-only
        self.finished: dict[tuple[str, int], Finished] = {}
        entropy = np.array(seed.entropy, object).tolist()
        identity = {"trial": trial, "seed": entropy, "spawn_key": [*map(int, seed.spawn_key)]}
        if not path.exists() or _lacks_header(self._first_line()):
            path.resolve().parent.mkdir(parents=True, exist_ok=True)
            with closing(Appender(path)) as file:
                header = _line(new_header("study", FORMAT) | identity)
                file.begin(header, lambda: _lacks_header(self._first_line()))
        self._read(identity)

    def _first_line(self) -> bytes:
        with open(self._path, "rb") as file:
            return file.readline(_LONGEST_HEADER)

    def _read(self, identity: dict[str, Any]) -> None:
        with open(self._path, "rb") as file:
            self._check_header(file.readline(_LONGEST_HEADER), identity)
            for line in file:
                try:
                    fields = read_json(line, f"A line of {str(self._path)!r}")
                    finished = Finished(
                        json.dumps(fields["setting"], separators=(",", ":")),
                        fields["replicate"],
                        fields["rows"] if "rows" in fields else [fields["result"]],
                        warning=fields.get("warning"),
                        converged=fields["converged"],
                    )
                except InputError:
                    raise
                except (ValueError, KeyError, TypeError):
                    continue  # a second header; or cut off or failed, so the trial runs again
                self.finished.setdefault(finished[:2], finished)

    def _check_header(self, line: bytes, identity: dict[str, Any]) -> None:
        name, remedy = repr(str(self._path)), "Give store= another file name."
        header = _parsed(line)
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
        if len(finished.rows or ()) == 1:  # as in format 1, so that such a store stays one
            fields["result"] = fields.pop("rows")[0]
        line = _line({name: value for name, value in fields.items() if value is not None})
        self.open_for_adding().append(line)

    def open_for_adding(self) -> Appender:
        """Find out that the store cannot be written before any trial is run for it."""
        self._file = self._file or Appender(self._path)
        return self._file

    def close(self) -> None:
        """Put all that was added on disk."""
        if self._file is not None:
            self._file.close()
