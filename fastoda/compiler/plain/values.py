"""Python's values as an uncompiled kernel sees them.

Every number is a NumPy scalar, so integers wrap at 64 bits, a float32 times a constant is a
float64, and division by zero gives infinity, all as in compiled code.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..hooks import Bound, HookType
from ..struct import Struct
from .memory import CheckedArray
from .numbers import TWINS


class StructView:
    """A struct for the length of one call from Python, in which only its numbers can change."""

    def __init__(self, struct: Struct) -> None:
        self.__dict__["_struct"] = struct

    def __getattr__(self, name: str) -> Any:
        struct = self._struct
        if name not in struct._layout:
            raise AttributeError(f"{type(struct).__name__} has no field {name}")
        word, kind = struct._layout[name]
        if kind is float:
            return np.float64(struct._floats[word])
        if kind is int:
            return np.int64(struct._words[word])
        if kind is bool:
            return bool(struct._words[word])
        value: Any
        if isinstance(kind, tuple) and name not in vars(struct):
            value = np.empty((0,) * kind[1], kind[0])
        else:
            value = getattr(struct, name)
        value = _hook_call(value) if isinstance(kind, HookType) and value else to_kernel(value)
        self.__dict__[name] = value
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        if self._struct._layout[name][1] not in (int, float, bool):
            raise TypeError(f"a kernel cannot rebind {name}")
        setattr(self._struct, name, value)


def _declared(kind: Any, value: Any) -> Any:
    return np.dtype(str(kind)).type(value) if str(kind) in ("int64", "float64") else value


def _hook_call(bound: Bound) -> Callable[..., Any]:
    kind, body, own = bound.hook.kind, to_kernel(bound.hook.function), StructView(bound.own)

    def call(*arguments: Any) -> Any:
        converted = [_declared(*pair) for pair in zip(kind.arguments, arguments, strict=True)]
        return _declared(kind.result, body(own, *converted))

    return call


def to_kernel(value: Any) -> Any:
    """Convert an argument, a constant or a global."""
    if type(value) is float:
        return np.float64(value)
    if type(value) is int:
        return np.int64(value) if value < 2**63 else np.uint64(value)
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(to_kernel, value))
    if isinstance(value, np.ndarray):
        return value.view(CheckedArray)
    if isinstance(value, Struct):
        return StructView(value)
    if callable(value) and hasattr(value, "kernel_body"):
        return value.kernel_body()
    return TWINS.get(id(value), value)


def to_python(value: Any) -> Any:
    """Convert a result."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(to_python, value))
    if isinstance(value, CheckedArray):
        return np.asarray(value)
    return value.item() if isinstance(value, np.generic) else value
