"""Save a fit as one .npz file, and load it."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.errors import InputError
from ..results.gram_source import GramSource
from ..results.result import Result
from ..runtime.threads import single_threaded_blas
from .atomic import PathLike, read_path, replacing
from .header import is_readable, new_header
from .layouts import LAYOUTS
from .values import Codec

FORMAT = 1
_HEADER = "header"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError)


class _Writer(Codec):
    """Lists each array and each object of ours once, however many others refer to it."""

    def __init__(self, fit: Any) -> None:
        super().__init__(LAYOUTS)
        self._fit = fit
        self.arrays: dict[str, NDArray[Any]] = {}
        self.objects: list[Any] = []
        self._seen: dict[int, tuple[Any, Any]] = {}  # holds the value, so its id is not reused

    def put_array(self, array: NDArray[Any]) -> str:
        name = f"array{len(self.arrays)}"
        self.arrays[name] = array
        return name

    def encode(self, value: Any) -> Any:
        ours = isinstance(value, GramSource) or type(value) in self._names
        if not (ours or isinstance(value, np.ndarray)):
            return super().encode(value)
        if id(value) not in self._seen:
            stored = value
            if isinstance(value, GramSource):
                stored = value.without_data(self._fit._predictors_seen())
            encoded = super().encode(stored)
            if ours:
                self.objects.append(encoded)
                encoded = {"type": "object", "number": len(self.objects) - 1}
            self._seen[id(value)] = value, encoded
        return self._seen[id(value)][1]


class _Reader(Codec):
    def __init__(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        super().__init__(LAYOUTS)
        self._arrays = arrays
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


def save(fit: Result, path: PathLike) -> None:
    """Write a fit. Whatever goes wrong, an earlier file of that name is left as it was."""
    target, writer = read_path(path, "path"), _Writer(fit)
    with single_threaded_blas():
        writer.encode(fit)
    _Reader(writer.arrays).build(writer.objects)  # never write what cannot be read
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


def load(path: PathLike) -> Any:
    """Open a fit that `save` wrote, in this or any earlier version. No pickle is read.

    Parameters
    ----------
    path : path

    Returns
    -------
    LinearFit, ProbitFit, QuantileFit or FieldFit

    Raises
    ------
    InputError
        If the file is cut off or damaged, is not a fit, or comes from a newer fastoda.
    FileNotFoundError
        If there is no such file.
    """
    source = read_path(path, "path")
    name = repr(str(source))
    with open(source, "rb") as file:
        start = file.read(64)
        if start.startswith(b'{"kind":"fastoda study"'):
            raise InputError(f"{name} is the store of a study. Open it with run_study(store=...).")
        if not b"PK\x03\x04".startswith(start[:4]):
            raise InputError(f"{name} is not a fit that fastoda saved: it is not an .npz file.")
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, name)
        except InputError:
            raise
        except (*_DAMAGE, ValueError, LookupError, TypeError) as error:
            raise InputError(
                f"{name} is cut off or damaged ({type(error).__name__}: {error}). Copy it again "
                "from where it came, or save the fit again."
            ) from None


def _member(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        member.read()  # the checksum is tested at the end of a member
    return np.asarray(array)


def _read(archive: zipfile.ZipFile, name: str) -> Any:
    try:
        header = json.loads(_member(archive, f"{_HEADER}.npy").tobytes())
    except (KeyError, ValueError):
        header = None
    if not is_readable(header, "fit", FORMAT, name):
        raise InputError(f"{name} is not a fit that fastoda saved: it has no fastoda header.")
    reader = _Reader(
        {each.removesuffix(".npy"): _member(archive, each) for each in archive.namelist()}
    )
    return reader.build(header["objects"])
