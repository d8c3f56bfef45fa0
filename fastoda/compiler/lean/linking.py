"""Optimise and generate machine code once for each entry kernel, with all that it calls.

Numba does both for every function, and again inside each of its callers, which takes a minute
for a sampler made of small functions. Here an inner function stays as LLVM IR until an entry
kernel links it.
"""

from contextlib import nullcontext
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from .front_end import hurried, kernel_passes


class _InnerLibrary(JITCodeLibrary):
    _finalized: bool

    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        # There is no machine code to attach a Python environment to.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _EntryLibrary(JITCodeLibrary):
    add_llvm_module = _InnerLibrary.add_llvm_module

    def finalize(self) -> None:
        module = self._final_module
        exported = {function.name for function in module.functions if not function.is_declaration}
        waiting, linked = list(self._linking_libraries), set()
        while waiting:
            library = waiting.pop()
            if library not in linked:
                linked.add(library)
                if isinstance(library, _InnerLibrary):
                    module.link_in(library._final_module, preserve=True)
                    waiting += library._linking_libraries
                else:
                    module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.name not in exported:
                function.linkage = "internal"
                if function.name.startswith("_ZN7fastoda") and b"alwaysinline" not in b"".join(
                    function.attributes
                ):
                    function.add_function_attribute("noinline")
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        # Hot loops are vectorised by hand, and the rest are short.
        tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_unrolling = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(module, builder)
        module.verify()
        self._finalize_final_module()


class LinkOnce(Compiler):
    """Numba's usual pipeline, with the libraries above."""

    def define_pipelines(self) -> list[Any]:
        """Leave out the passes for features that kernels do not use."""
        (pipeline,) = super().define_pipelines()
        pipeline.passes[:] = kernel_passes(pipeline.passes)
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        """Compile one function."""
        kind = _InnerLibrary if self.state.flags.no_cpython_wrapper else _EntryLibrary
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with hurried() if kind is _EntryLibrary else nullcontext():
            return super().compile_extra(function)
