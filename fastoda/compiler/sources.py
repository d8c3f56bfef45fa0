"""A digest of the source that a kernel was imported from, or none if that cannot be known.

The files on disk can be upgraded while a process runs. Reading them all would slow the import, so
it only notes their sizes and times, and a digest is given while those still hold.
"""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from importlib.machinery import SourceFileLoader
from importlib.util import cache_from_source
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

PACKAGE = Path(__file__).parents[1]
_SHARED = ("compiler", "kernels")

Stamps = dict[str, tuple[int, ...]]


def _stamps(path: str) -> Stamps:
    """Note each module at or under a path, by marks that any rewriting changes."""
    found: Stamps = {}
    try:
        if path.endswith(".py"):
            status = os.stat(path)
            return {path: (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)}
        for name in os.listdir(path):
            if name != "__pycache__" and name.removesuffix(".py").isidentifier():
                found |= _stamps(os.path.join(path, name))
    except OSError:  # not a folder, or in an archive
        pass
    return found


# Which parts hold kernels is not known until they are imported, and by then it is too late.
_AT_IMPORT = {
    path.name: _stamps(str(path))
    for path in (PACKAGE.iterdir() if PACKAGE.is_dir() else ())
    if path.name.removesuffix(".py").isidentifier() and path.name != "__pycache__"
}


@cache
def _contents(part: str) -> bytes:
    digest = hashlib.sha256()
    for path in sorted(_AT_IMPORT[part]):
        text = Path(path).read_bytes()
        digest.update(f"{path.removeprefix(str(PACKAGE))}:{len(text)}:".encode() + text)
    return digest.digest()


def part_digest(part: str) -> bytes:
    """Hash a sub-package or a top-level module."""
    if _AT_IMPORT.get(part):
        contents = _contents(part)
        if _stamps(str(PACKAGE / part)) == _AT_IMPORT[part]:
            return contents
    raise ValueError(f"{part} is not as it was imported")


@cache
def _bytecode_is_current(part: str) -> bool:
    """Python reuses a .pyc after an edit that keeps the file's size and second."""
    for path, (*_, changed) in _AT_IMPORT[part].items():
        bytecode, loader = Path(cache_from_source(path)), SourceFileLoader(part, path)
        older = bytecode.exists() and bytecode.stat().st_mtime_ns <= changed
        if older and loader.get_code(part) != loader.source_to_code(loader.get_data(path), path):
            return False
    return True


def _running_module(namespace: dict[str, Any]) -> CodeType | None:
    frame: FrameType | None = sys._getframe()
    while frame and not (frame.f_globals is namespace and frame.f_code.co_name == "<module>"):
        frame = frame.f_back
    return frame.f_code if frame else None


class Sources:
    """The compiler, the shared kernels, and a function's own sub-package or outside file.

    Make it as the function is defined.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.file = Path(function.__code__.co_filename).absolute()
        self.in_package = self.file.is_relative_to(PACKAGE)
        own = self.file.relative_to(PACKAGE).parts[:1] if self.in_package else ()
        self._parts = sorted({*_SHARED, *own})
        self._module = None if self.in_package else _running_module(function.__globals__)

    def digest(self) -> str | None:
        """Return None if the files are missing, or may differ from what this process runs."""
        try:
            digests = [*map(part_digest, self._parts)]
            if not self.in_package:
                digests.append(self._file_digest())
        except (OSError, SyntaxError, ValueError):
            return None
        return hashlib.sha256(b"".join(digests)).hexdigest()

    def match_bytecode(self) -> bool:
        """Say whether Python ran these sources. It can be slow, so ask only before storing."""
        try:
            return all(map(_bytecode_is_current, self._parts))
        except (EOFError, OSError, SyntaxError, ValueError):
            return False

    def _file_digest(self) -> bytes:
        # Python may have read this file long before it imported fastoda.
        text = self.file.read_bytes()
        if compile(text, self.file, "exec", dont_inherit=True) != self._module:
            raise ValueError(f"{self.file} is not as it was imported")
        return hashlib.sha256(text).digest()
