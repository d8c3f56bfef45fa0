"""Open a file as text, whatever its name says of how it is compressed."""

import bz2
import codecs
import gzip
import importlib
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from ...base.arguments import listing
from ...base.errors import InputError

_LAYERS = 3  # a download may compress a .gz again, or put it in a .zip
_BGZIP_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_OTHER_KINDS = {
    b"PAR1": "a Parquet file. Save it as text, with pandas.read_parquet and to_csv",
    b"\xd0\xcf\x11\xe0": "a workbook. Save the sheet as text",
    b"\x6c\x1b": "a file of PLINK's genotypes, which read_plink opens",
}


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Yield the file's text. Damage that shows while it is read raises InputError."""
    with ExitStack() as stack:
        stream: Any = stack.enter_context(open(path, "rb"))
        try:
            _check_bgzip(stream, path.name)
            for _ in range(_LAYERS):
                if (inner := _unpacked(stream, path.name)) is None:
                    break
                stream = stack.enter_context(io.BufferedReader(inner))
            encoding = _encoding(stream.peek(512)[:512], path.name)
            yield stack.enter_context(io.TextIOWrapper(stream, encoding, errors="replace"))
        except Exception as error:
            if not _is_damage(error):
                raise
            raise InputError(
                f"{path.name} is cut off or damaged ({error}). Copy it again."
            ) from None


def _is_damage(error: Exception) -> bool:
    if isinstance(error, OSError):
        return error.errno is None  # a decompressor's, and not the system's
    kinds = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
    return isinstance(error, kinds) or type(error).__name__ == "ZstdError"


def _check_bgzip(file: Any, name: str) -> None:
    """Look for the closing block: a file that stops between two blocks is still valid gzip."""
    start = file.peek(16)
    if start[:4] == _BGZIP_END[:4] and start[12:14] == b"BC" and file.seekable():
        file.seek(max(0, file.seek(0, io.SEEK_END) - len(_BGZIP_END)))
        if file.read() != _BGZIP_END:
            raise InputError(f"{name} is cut off: it lacks bgzip's last block. Copy it again.")
        file.seek(0)


def _unpacked(stream: Any, name: str) -> Any:
    """Return what a compressed stream holds, or None if it is not compressed."""
    start = stream.peek(8)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stream, mode="rb")
    if start.startswith(b"BZh"):
        return bz2.BZ2File(stream)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(stream)
    if start.startswith(b"PK\x03\x04"):
        return _zip_member(stream, name)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return _zstandard(stream, name)
    return None


def _zip_member(stream: Any, name: str) -> Any:
    archive = zipfile.ZipFile(stream)
    if "xl/workbook.xml" in archive.namelist():
        raise InputError(f"{name} is a workbook. Save the sheet as text.")
    members = [
        each
        for each in archive.namelist()
        if not each.endswith("/") and not Path(each).name.lower().startswith((".", "readme"))
    ]
    if len(members) != 1:
        raise InputError(
            f"{name} should hold one table, and holds {listing(members) or 'none'}. Unpack it."
        )
    try:
        return archive.open(members[0])
    except RuntimeError as error:  # a password, or a method that Python lacks
        raise InputError(f"{name} cannot be opened ({error}). Unpack it first.") from None


def _zstandard(stream: Any, name: str) -> Any:
    for module in "compression.zstd", "backports.zstd":
        with suppress(ImportError):
            return importlib.import_module(module).ZstdFile(stream)
    with suppress(ImportError):
        return importlib.import_module("pyarrow").CompressedInputStream(stream, "zstd")
    raise InputError(
        f"{name} is compressed by Zstandard. Unpack it with zstd -d, or install backports.zstd."
    )


def _encoding(start: bytes, name: str) -> str:
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for magic, kind in _OTHER_KINDS.items():
        if start.startswith(magic):
            raise InputError(f"{name} is {kind}.")
    if b"\0" in start:
        raise InputError(f"{name} is not a table in text. Unpack it, or save it as UTF-8 text.")
    return "utf-8-sig"
