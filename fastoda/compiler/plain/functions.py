"""Run a kernel's own bytecode, so that debuggers and coverage see it, on converted values."""

import builtins
from collections.abc import Callable
from functools import cache, wraps
from types import CellType, FunctionType
from typing import Any

import numpy as np

from ..hooks import Hook
from ..struct import Struct
from .values import to_kernel, to_python


class _Globals(dict[str, Any]):
    """A module's names, each converted and frozen when a kernel first uses it."""

    def __init__(self, module: dict[str, Any]) -> None:
        super().__init__({name: module[name] for name in module if name.startswith("__")})
        self._module = module

    def __missing__(self, name: str) -> Any:
        value = self._module[name] if name in self._module else vars(builtins)[name]
        return self.setdefault(name, to_kernel(value))


def _converted(function: Any) -> Callable[..., Any]:
    code = function.__code__
    return FunctionType(
        code.replace(co_consts=to_kernel(code.co_consts)),
        _Globals(function.__globals__),
        argdefs=to_kernel(function.__defaults__),
        closure=tuple(
            CellType(to_kernel(cell.cell_contents)) for cell in function.__closure__ or ()
        ),
    )


def entry(function: Any) -> Any:
    """Mark a kernel. Python calls the wrapper, and other kernels go straight to the body."""
    body = cache(lambda: _converted(function))

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        keywords = {name: to_kernel(value) for name, value in keywords.items()}
        with np.errstate(all="ignore"):
            return to_python(body()(*to_kernel(arguments), **keywords))

    vars(call).update(py_func=function, kernel_body=body)
    return call


kernel = inline = entry


def by_type(generic: Any) -> Any:
    """Declare a function whose body is chosen, at each call, by its first argument's type."""
    bodies: dict[type[Struct], Any] = {}

    def choose(first: Any, *others: Any) -> Any:
        kind = type(first._struct)
        if kind not in bodies:
            raise TypeError(f"{generic.__name__} has no body for {kind.__name__}")
        return bodies[kind].kernel_body()(first, *others)

    def register(kind: type[Struct]) -> Callable[[Any], Any]:
        def decorate(body: Any) -> Any:
            bodies[kind] = entry(body)
            return body

        return decorate

    vars(generic).update(register=register, kernel_body=lambda: choose)
    return generic


class _PlainHook(Hook):
    address = 0  # kernels find it through the struct's Python side

    def call(self, own: Any, arguments: tuple[Any, ...]) -> Any:
        return self.dispatcher(own, *arguments)


def hook(function: Callable[..., Any]) -> Hook:
    """Mark a function as one that a struct's callable field can hold."""
    return _PlainHook(entry(function), entry(function))
