"""Functions that a kernel calls by address, so that one compiled sampler serves any of them.

A struct declares one as a field of type `Callable[[...], ...]`. Python fills the field with
`function.bound_to(struct)`, for a function marked `@hook` whose first argument is that struct and
whose others are the field's. An empty field is false, and must not be called.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_type_hints

import numpy as np
from numba.core import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from .arrays import WORD
from .jit import pipeline

NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean}


def numba_type(hint: Any) -> Any:
    """Return Numba's type for a number, an array alias, a struct or None."""
    if hint in (None, type(None)):
        return types.void
    if hasattr(hint, "__metadata__"):
        return hint.__metadata__[0]
    return NUMBERS.get(hint) or hint._numba_type_


class HookType(types.Callable):
    """Numba's type for such a field. Its value is the field's address."""

    def __init__(self, arguments: tuple[Any, ...], result: Any) -> None:
        self.arguments, self.result = arguments, result
        super().__init__(f"hook({', '.join(map(str, arguments))}) -> {result}")

    def get_call_type(self, context: Any, args: Any, keywords: Any) -> Any:
        """Accept only arguments that convert to those declared."""
        if keywords or len(args) != len(self.arguments):
            return None
        if not all(map(context.can_convert, args, self.arguments)):
            return None
        return self.result(*self.arguments).replace(recvr=self)

    def get_call_signatures(self) -> Any:
        """List the one signature, for Numba's messages."""
        return [self.result(*self.arguments)], False

    def get_impl_key(self, signature: Any) -> Any:
        """Send every call to `_call`."""
        return HookType


register_model(HookType)(models.OpaqueModel)


def _word(builder: Any, field: Any, place: int) -> Any:
    return builder.load(builder.gep(builder.bitcast(field, WORD.as_pointer()), [WORD(place)]))


@lower_builtin(HookType, HookType, types.VarArg(types.Any))
def _call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind, convention = signature.args[0], context.call_conv
    kinds = (types.voidptr, *kind.arguments)
    pointer = convention.get_function_type(kind.result, kinds).as_pointer()
    function = builder.inttoptr(_word(builder, args[0], 0), pointer)
    own = builder.inttoptr(_word(builder, args[0], 1), context.get_value_type(types.voidptr))
    status, result = convention.call_function(
        builder, function, kind.result, kinds, [own, *args[1:]]
    )
    if context.enable_boundscheck:  # nothing else in a kernel raises
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
    return result


@infer_global(bool)
class _IsBound(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        return types.boolean(*args) if len(args) == 1 and isinstance(args[0], HookType) else None


@lower_builtin(bool, HookType)
def _is_bound(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.icmp_signed("!=", _word(builder, args[0], 0), WORD(0))


def _is_of_type(value: Any, kind: Any) -> bool:
    if isinstance(kind, types.Array):
        layout = isinstance(value, np.ndarray) and value.flags.c_contiguous
        return layout and (value.dtype.name, value.ndim) == (kind.dtype.name, kind.ndim)
    return kind in NUMBERS.values() or getattr(value, "_numba_type_", None) == kind


class Hook:
    """A function that is compiled, or loaded from the cache, when it is first put in a field."""

    def __init__(self, function: Callable[..., Any], dispatcher: Any) -> None:
        self.function, self.dispatcher = function, dispatcher
        hints = get_type_hints(function, include_extras=True)
        result = numba_type(hints.pop("return"))
        self._own, *arguments = map(numba_type, hints.values())
        self.kind = HookType(tuple(arguments), result)
        self.signature = result(self._own, *arguments)

    @cached_property
    def _entry_point(self) -> Any:
        return self.dispatcher.compile(self.signature)

    @cached_property
    def address(self) -> int:
        """Where the machine code starts."""
        self.dispatcher.compile(self.signature)
        compiled = self.dispatcher.overloads[self.signature.args]
        return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))

    def call(self, own: Any, arguments: tuple[Any, ...]) -> Any:
        """Run that same code from Python. It trusts its arguments, so they are checked here."""
        if len(arguments) != len(self.kind.arguments) or not all(
            map(_is_of_type, arguments, self.kind.arguments)
        ):
            raise TypeError(f"{self.function.__name__} is a {self.kind}")
        return self._entry_point(own, *arguments)

    def bound_to(self, own: Any) -> "Bound":
        """Fix the first argument."""
        if getattr(own, "_numba_type_", None) != self._own:
            raise TypeError(f"{self.function.__name__} needs a {self._own}, not {own!r}")
        return Bound(self, own)


@dataclass(frozen=True)
class Bound:
    """What a struct's callable field holds."""

    hook: Hook
    own: Any

    def __call__(self, *arguments: Any) -> Any:
        """Call it from Python."""
        return self.hook.call(self.own, arguments)


hooks: list[Hook] = []  # so far


def hook(function: Callable[..., Any]) -> Hook:
    """Mark a top-level function, with all its types annotated, as one to call by address."""
    hooks.append(Hook(function, pipeline.outer(function)))
    return hooks[-1]
