"""Save a fit as one .npz file, and load it."""

import json
import os
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.errors import InputError
from ..base.limits import HEADER_BYTES
from ..runtime.memory import refusing_exhaustion
from .atomic import PathLike, read_path, replacing
from .claims import NONSENSE, REMEDY, check_members, read_array, read_json, require_room
from .header import is_readable, new_header
from .layouts import LAYOUTS
from .migrations import upgrade
from .values import Codec

FORMAT = 6
_HEADER = "header"
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError),
    *(tokenize.TokenError, SyntaxError),  # from NumPy's reading of an array's header
)
_PARSED_BYTES = 8  # of memory, for a byte of JSON


class _Writer(Codec):
    """Lists each array and each object of ours once, however many others refer to it."""

    def __init__(self, storable: Callable[[Any], Any]) -> None:
        super().__init__(LAYOUTS)
        self._storable = storable
        self.arrays: dict[str, NDArray[Any]] = {}
        self.objects: list[Any] = []
        self._seen: dict[int, tuple[Any, Any]] = {}  # holds the value, so its id is not reused

    def put_array(self, array: NDArray[Any]) -> str:
        name = f"array{len(self.arrays)}"
        self.arrays[name] = array
        return name

    def encode(self, value: Any) -> Any:
        if id(value) not in self._seen:
            stored = self._storable(value)
            ours = type(stored) in self._names
            encoded = super().encode(stored)
            if ours:
                self.objects.append(encoded)
                encoded = {"type": "object", "number": len(self.objects) - 1}
            elif not isinstance(value, np.ndarray):
                return encoded
            self._seen[id(value)] = value, encoded
        return self._seen[id(value)][1]


class _Reader(Codec):
    def __init__(self, arrays: Mapping[str, NDArray[Any]], number: int) -> None:
        super().__init__(LAYOUTS)
        self._arrays, self._format = arrays, number
        self.objects: list[Any] = []

    def get_array(self, text: str) -> NDArray[Any]:
        return self._arrays[text]

    def build(self, objects: list[Any]) -> Any:
        """Return the last object, the fit. Each refers only to those before it."""
        for encoded in objects:
            self.objects.append(self.decode(encoded))
        return self.objects[-1]

    def decode(self, encoded: Any) -> Any:
        if isinstance(encoded, dict) and encoded["type"] == "object":
            return self.objects[encoded["number"]]
        return super().decode(encoded)

    def rebuild(self, name: str, fields: dict[str, Any]) -> Any:
        return super().rebuild(name, upgrade(name, fields, self._format))


def write_archive(fit: Any, path: PathLike, storable: Callable[[Any], Any]) -> None:
    """Write a fit. Whatever goes wrong, an earlier file of that name is left as it was.

    `storable` gives what is stored in place of each part, which is usually the part itself.
    """
    target, writer = read_path(path, "path"), _Writer(storable)
    writer.encode(fit)
    _Reader(writer.arrays, FORMAT).build(writer.objects)  # never write what cannot be read
    header = new_header("fit", FORMAT) | {"objects": writer.objects}
    text = np.frombuffer(json.dumps(header, allow_nan=False).encode(), np.uint8)
    # np.savez_compressed has no quick level, and draws gain little from a slow one.
    with (
        replacing(target) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, array in {_HEADER: text, **writer.arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_archive(path: PathLike) -> Any:
    """Return the object that a file of any format holds, or raise InputError."""
    source = read_path(path, "path")
    name = repr(str(source))
    with open(source, "rb") as file:
        start = file.read(64)
        if start.startswith(b'{"kind":"fastoda study"'):
            raise InputError(f"{name} is the store of a study. Open it with run_study(store=...).")
        if not b"PK\x03\x04".startswith(start[:4]):
            raise InputError(f"{name} is not a fit that fastoda saved: it is not an .npz file.")
        try:
            with refusing_exhaustion(name, REMEDY), zipfile.ZipFile(file) as archive:
                check_members(archive, os.fstat(file.fileno()).st_size, name)
                return _read(archive, name)
        except InputError:
            raise
        except (*_DAMAGE, *NONSENSE) as error:
            raise InputError(
                f"{name} is cut off or damaged ({type(error).__name__}: {error}). Copy it again "
                "from where it came, or save the fit again."
            ) from None


def _member(archive: zipfile.ZipFile, entry: str, name: str) -> NDArray[Any]:
    with archive.open(entry) as member:
        array = read_array(member, archive.getinfo(entry).file_size, name)
        member.read()  # the checksum is tested at the end of a member
    return array


def _read(archive: zipfile.ZipFile, name: str) -> Any:
    try:
        entry = archive.getinfo(f"{_HEADER}.npy")
        HEADER_BYTES.check(entry.file_size, name)
        require_room(_PARSED_BYTES * entry.file_size, f"The header of {name}")
        header = read_json(_member(archive, entry.filename, name).tobytes(), name)
    except (KeyError, TypeError, json.JSONDecodeError, UnicodeDecodeError):
        header = None
    if not is_readable(header, "fit", FORMAT, name):
        raise InputError(f"{name} is not a fit that fastoda saved: it has no fastoda header.")
    reader = _Reader(
        {each.removesuffix(".npy"): _member(archive, each, name) for each in archive.namelist()},
        header["format"],
    )
    return reader.build(header["objects"])
