"""Have a fork wait until no other thread is compiling or loading a kernel.

Numba's tables and LLVM's are not sound in the middle of that, so new locks would not be enough.
"""

from llvmlite.binding import ffi
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.context import CallStack

from ..runtime.forking import hold_across_forks, other_stacks

_COMPILERS = ("numba.core.", "llvmlite.")


def _compiling() -> bool:
    return any(name.startswith(_COMPILERS) for stack in other_stacks() for name in stack)


def _forget_calls() -> None:
    """Drop the functions that the lost thread was typing, and their lock."""
    cpu_target.typing_context.callstack = CallStack()


# A fork takes these from the last to the first, which is the order that compiling takes them in.
hold_across_forks(lambda: ffi.lib._lock._lock, _compiling)
hold_across_forks(lambda: global_compiler_lock._lock, _compiling, _forget_calls)
