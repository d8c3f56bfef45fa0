"""Write a file so that it is either whole or as it was."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ..base.errors import InputError
from .drafts import clear_drafts, new_draft

PathLike = str | os.PathLike[str]


def read_path(path: PathLike, argument: str) -> Path:
    """Check the name of a file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{argument} must be the name of a file, not {path!r}.")
    checked = Path(path).expanduser()
    if checked.is_dir():
        raise InputError(f"{argument} must be the name of a file, and {str(path)!r} is a folder.")
    return checked


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a new file that takes the place of `path` once it is safely on disk."""
    path = path.resolve()  # a link keeps pointing at the file
    path.parent.mkdir(parents=True, exist_ok=True)
    clear_drafts(path.parent)
    draft, file = new_draft(path.parent)
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
            if path.exists():
                draft.chmod(path.stat().st_mode)
            if sys.platform == "win32":
                file.close()  # elsewhere it stays open, and so locked, until it has its name
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
