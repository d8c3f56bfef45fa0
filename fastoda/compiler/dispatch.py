"""Choose a function's body by the type of its first argument, when the caller is compiled."""

from collections.abc import Callable
from typing import Any, Protocol, cast

from numba.extending import overload

from .jit import Function, pipeline
from .struct import Struct


class Generic(Protocol):
    """A function with a body for each of several types."""

    def __call__(self, *arguments: Any) -> Any:
        """Run the body for the first argument's type."""

    def register(self, kind: type[Struct]) -> Callable[[Function], Function]:
        """Make the decorated function the body for one type."""


def by_type(generic: Any) -> Generic:
    """Declare a function for kernels, whose bodies `generic.register(SomeStruct)` decorates.

    Unlike a hook it is inlined, and costs a compilation of its callers for each type.
    """

    def register(kind: type[Struct]) -> Callable[[Function], Function]:
        def decorate(body: Function) -> Function:
            own = pipeline.named(body)

            @overload(generic, jit_options=pipeline.OVERLOAD_OPTIONS, strict=False)
            def choose(*arguments: Any) -> Any:
                return own if arguments[0] == kind._numba_type_ else None

            return body

        return decorate

    generic.register = register
    return cast(Generic, generic)
