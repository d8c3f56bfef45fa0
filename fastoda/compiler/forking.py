"""Have a fork wait until no other thread is compiling or loading a kernel.

Numba's tables and LLVM's are not sound in the middle of that, so new locks would not be enough.
"""

import sys
from operator import attrgetter
from typing import Any

from ..runtime.forking import hold_across_forks, other_stacks

_COMPILERS = ("numba.core.", "llvmlite.")


def _compiling() -> bool:
    return any(name.startswith(_COMPILERS) for stack in other_stacks() for name in stack)


def _private(module: str, path: str) -> Any:
    """Find a private object, or return None in a version that lacks it."""
    try:
        return attrgetter(path)(sys.modules[module])
    except (AttributeError, KeyError):
        return None


def _forget_calls() -> None:
    """Drop the functions that the lost thread was typing, and their lock."""
    context = _private("numba.core.registry", "cpu_target.typing_context")
    if hasattr(context, "callstack"):
        context.callstack = type(context.callstack)()


# A fork takes these from the last to the first, which is the order that compiling takes them in.
hold_across_forks(lambda: _private("llvmlite.binding.ffi", "lib._lock._lock"), _compiling)
hold_across_forks(
    lambda: _private("numba.core.compiler_lock", "global_compiler_lock._lock"),
    _compiling,
    _forget_calls,
)
