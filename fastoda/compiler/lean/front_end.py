"""Numba's passes from bytecode to LLVM IR, less all that kernels have no use for."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import BuiltinFunctionType
from typing import Any

from numba.core.compiler_machinery import register_pass
from numba.core.errors import TypingError
from numba.core.interpreter import Interpreter
from numba.core.postproc import PostProcessor
from numba.core.typed_passes import NativeLowering
from numba.core.types.functions import BaseFunction, Function
from numba.core.untyped_passes import TranslateByteCode

from .lowering import KernelLowering


class _Interpreter(Interpreter):
    def post_process(self, peepholes: Any, function: Any) -> Any:
        """Skip the clean-up after `with`, starred arguments and dictionaries."""
        return function


@register_pass(mutates_CFG=True, analysis_only=False)
class _Translation(TranslateByteCode):
    _name = "fastoda_translation"

    def run_pass(self, state: Any) -> bool:
        state.func_ir = _Interpreter(state.func_id).interpret(state.bc)
        state.func_ir.is_kernel = True
        return True


_STAND_INS = {TranslateByteCode: _Translation, NativeLowering: KernelLowering}
_UNUSED_PASSES = {
    "DeadBranchPrune",
    "FindLiterallyCalls",
    "IRLegalization",
    "IRProcessing",
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NoPythonSupportedFeatureValidation",
    "NopythonRewrites",
    "RewriteDynamicRaises",
    "RewriteSemanticConstants",
    "WithLifting",
}


def kernel_passes(passes: list[tuple[Any, str]]) -> list[tuple[Any, str]]:
    """Cut down the passes of Numba's usual pipeline."""
    return [
        (_STAND_INS.get(step, step), purpose)
        for step, purpose in passes
        if step.__name__ not in _UNUSED_PASSES
    ]


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause garbage collection, which Numba's many live objects make slow and fruitless."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _resolve_plainly(resolve: Any, function: Any, context: Any, args: Any) -> Any:
    """Type a call, leaving to last the overloads, which are slow to try and seldom the answer."""
    if templates := [each for each in function.templates if not hasattr(each, "_overload_func")]:
        plain = Function(templates)
        with suppress(TypingError):
            signature = resolve(plain, context, args, {})
            function._impl_keys[signature.args] = plain._impl_keys[signature.args]
            return signature
    return resolve(function, context, args, {})


@contextmanager
def hurried() -> Iterator[None]:
    """Under Numba's compiler lock, skip work that cannot change the result.

    It would type each `a + b` by trying every overload of `+` again, and work out after each pass
    how long the variables live, which matters only to code that frees them.
    """
    resolve, analyse = BaseFunction.get_call_type, PostProcessor.run
    known: dict[Any, Any] = {}

    def remember(function: Any, context: Any, args: Any, keywords: Any) -> Any:
        if keywords or not isinstance(function.typing_key, BuiltinFunctionType | type):
            return resolve(function, context, args, keywords)
        key = (function, *args)
        if key not in known:
            known[key] = _resolve_plainly(resolve, function, context, args)
        return known[key]

    def analyse_others(processor: Any, *arguments: Any, **options: Any) -> None:
        if not hasattr(processor.func_ir, "is_kernel"):
            analyse(processor, *arguments, **options)

    BaseFunction.get_call_type, PostProcessor.run = remember, analyse_others
    try:
        with collector_paused():
            yield
    finally:
        BaseFunction.get_call_type, PostProcessor.run = resolve, analyse
