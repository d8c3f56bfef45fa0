"""Keep each entry kernel's machine code on disk, under a key of all that it depends on."""

import hashlib
import pickle
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, sigutils, types
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps

from .. import cache_files
from ..cache_files import SHIPPED, Key
from ..options import SWITCHES
from ..processor import BASELINE, runs_baseline
from ..sources import PACKAGE, Sources
from ..waiting import compilations
from .front_end import collector_paused

_TOOLS = (
    sys.implementation.cache_tag,
    getattr(sys, "abiflags", ""),
    sys.flags.optimize,
    numba.__version__,
    llvmlite.__version__,
    np.__version__.partition(".")[0],  # kernels reach NumPy only through its stable C interface
)
_settings_seen: set[tuple[Any, ...]] = set()


def _settings() -> tuple[Any, ...] | None:
    """Numba's settings that shape code, or None if this process holds kernels made under others."""
    config.reload_config()  # as compiling is about to
    settings = (int(config.OPT), *(bool(getattr(config, name)) for name in SWITCHES))
    _settings_seen.add(settings)
    return settings if len(_settings_seen) == 1 else None


def _layout(kind: Any) -> Any:
    """Spell a type out, since a struct may be declared in a file that the digest leaves out."""
    if isinstance(kind, types.BaseTuple):
        parts = list(kind)
    elif isinstance(kind, types.Callable):
        parts = getattr(kind, "arguments", [])
    else:
        fields = getattr(kind, "fields", {})
        return str(kind), [(name, _layout(field[0])) for name, field in fields.items()]
    return str(kind), [*map(_layout, parts)]


def _hash(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


class KernelCache:
    """Stands in for Numba's cache of one dispatcher.

    Processes that share it take turns, so one compiles and the others load its work.
    """

    cache_path = None
    takes_shipped = True

    def __init__(self, dispatcher: Any) -> None:
        self._function, self._compile = dispatcher.py_func, dispatcher.compile
        self._sources = Sources(self._function)
        self._turn = ExitStack()
        self._destination: tuple[Path, Key] | None = None

    def compile(self, signature: Any) -> Any:
        """Stand in for the dispatcher's method, to end the turn however compiling ends."""
        with global_compiler_lock, self._turn:
            return self._compile(signature)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored kernel, or None once it is this process's turn to compile it."""
        with collector_paused():
            context.refresh()
        self._destination = None
        triple, *processor = context.codegen().magic_tuple()
        if key := self._key(signature, (triple, *processor)):
            beside = PACKAGE if self._sources.in_package else self._sources.file.parent
            for folder in cache_files.folders(beside):
                if loaded := self._load(folder, key, context):
                    return loaded
                # Looking no further lets an empty NUMBA_CACHE_DIR hide the other caches.
                if cache_files.writable(folder):
                    self._destination = folder, key
                    break
        if self.takes_shipped and runs_baseline():
            key = self._key(signature, (triple, *BASELINE))
            if key and (loaded := self._load(SHIPPED, key, context)):
                return loaded
        self._turn.enter_context(compilations.under_way())
        if self._destination is None:
            return None
        self._turn.enter_context(cache_files.turn(*self._destination))
        return self._load(*self._destination, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store what was just compiled, unless it holds addresses in this process."""
        portable = not compiled.library.has_dynamic_globals
        if self._destination is not None and portable and self._sources.match_bytecode():
            cache_files.write(*self._destination, dumps(compiled._reduce()))

    def _key(self, signature: Any, processor: tuple[str, ...]) -> Key | None:
        function, sources, settings = self._function, self._sources.digest(), _settings()
        if sources is None or settings is None:
            return None
        arguments, result = sigutils.normalize_signature(signature)
        # Functions from one factory differ only in what they capture.
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        build = _hash(
            function.__module__,
            function.__qualname__,
            None if self._sources.in_package else self._sources.file,
            dumps(captured) if captured else None,
            arguments,
            result,
            processor,
            settings,
            _TOOLS,
        )
        version = _hash(sources, function.__code__.co_firstlineno, *map(_layout, arguments))
        return Key(function.__name__.strip("<>"), build, version)

    @staticmethod
    def _load(folder: Path, key: Key, context: Any) -> Any:
        payload = cache_files.read(folder, key)
        if payload is not None:
            # Unpickling can fail in any way, and compiling mends them all.
            with suppress(Exception), collector_paused():
                return CompileResult._rebuild(context, *pickle.loads(payload))
        return None
