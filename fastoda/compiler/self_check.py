"""Choose between the lean pipeline and Numba's stock one.

The lean one must find each private name that it overrides, with the arguments that it expects.
Under a Numba that it was not tested with, it must also run `probe.py` rightly, in a process of its
own in case it crashes. That verdict is kept on disk.
"""

import hashlib
import inspect
import os
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from operator import attrgetter
from typing import Any

import llvmlite
import numba
from numba.core import config

from .sources import PACKAGE, part_digest

VARIABLE = "FASTODA_PIPELINE"
_TESTED = ("0.68.",)
_PROBE_SECONDS = 300
# By module under numba.core. A signature is given where the lean pipeline overrides or calls it.
_INTERNALS = {
    "codegen": [
        "JITCodeLibrary.add_llvm_module(self ll_module)",
        "JITCodeLibrary.enable_object_caching(self)",
        "JITCodeLibrary.finalize(self)",
        "JITCodeLibrary._finalize_final_module(self)",
        "JITCodeLibrary._get_module_for_linking(self)",
        "JITCPUCodegen.magic_tuple(self)",
    ],
    "compiler": [
        "Compiler.compile_extra(self func)",
        "Compiler.define_pipelines(self)",
        "CompileResult._rebuild",
        "CompileResult._reduce(self)",
    ],
    "dispatcher": [
        "Dispatcher.get_call_template(self args kws)",
        "Dispatcher._compile_for_args",
        "Dispatcher._insert",
    ],
    "caching": [
        "Cache.load_overload(self sig target_context)",
        "Cache.save_overload(self sig data)",
    ],
    "interpreter": ["Interpreter.post_process(self peepholes func_ir)"],
    "lowering": [
        "Lower.fold_call_args(self fnty signature pos_args vararg kw_args)",
        "Lower.getvar(self name)",
        "Lower.init(self)",
        "Lower.loadvar(self name)",
        "Lower.lower_assign(self ty inst)",
        "Lower.lower_binop(self resty expr op)",
        "Lower.lower_expr(self resty expr)",
        "Lower.lower_function_body(self)",
        "Lower.setup_function(self fndesc)",
        "Lower.storevar(self value name argidx)",
        "Lower._cast_var(self var ty)",
        "Lower._lower_call_normal(self fnty expr signature)",
    ],
    "postproc": ["PostProcessor.run"],
    "types.functions": ["BaseFunction.get_call_type(self context args kws)"],
}


def _surprise() -> str | None:
    """Name an internal that is not as expected."""
    for module, members in _INTERNALS.items():
        for member in members:
            path, _, expected = member.removesuffix(")").partition("(")
            try:
                found = attrgetter(path)(import_module(f"numba.core.{module}"))
                if expected and [*inspect.signature(found).parameters] != expected.split():
                    return f"Numba's {path} takes other arguments"
            except (AttributeError, ImportError, TypeError, ValueError):
                return f"Numba has no {module}.{path}"
    try:
        import_module(".lean", __package__)
    except Exception as error:  # whatever a changed Numba makes of our subclasses
        return f"the lean pipeline does not load: {error!r}"
    return None


def _verdict_file() -> tuple[Any, Any]:
    from . import cache_files

    tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    digests = hashlib.sha256(repr(tools).encode()).hexdigest(), part_digest("compiler").hex()
    return cache_files.first_writable(PACKAGE), cache_files.Key("self_check", *digests)


def _keep_verdict(passed: bool) -> None:
    from . import cache_files

    with suppress(OSError, ValueError):
        folder, key = _verdict_file()
        if folder:
            cache_files.write(folder, key, bytes([passed]))


def _passes_probe() -> bool:
    from . import cache_files

    with suppress(OSError, ValueError):
        folder, key = _verdict_file()
        if folder and (verdict := cache_files.read(folder, key)):
            return bool(verdict[0])
    code = f"import sys; sys.path[:] = {sys.path!r}; from {__package__}.probe import run; run()"
    try:
        done = subprocess.run(
            [sys.executable, "-c", code],
            env=os.environ | {VARIABLE: "lean"},
            capture_output=True,
            timeout=_PROBE_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    _keep_verdict(done.returncode == 0)
    return done.returncode == 0


def is_tested() -> bool:
    """Say whether this Numba is one that the whole test suite has run with."""
    return bool(numba.__version__.startswith(_TESTED))


def note_failure(error: Exception) -> None:
    """Have later processes use the stock pipeline, if an untested Numba fails on a kernel."""
    if not is_tested():
        _keep_verdict(False)
        error.add_note(
            f"fastoda has not been tested with Numba {numba.__version__}. Run this again, with "
            f"{VARIABLE}=stock if need be, to use Numba's stock pipeline."
        )


def reason_for_stock() -> str | None:
    """Say why the stock pipeline is to be used, or return None for the lean one."""
    asked = os.environ.get(VARIABLE, "")
    if asked not in ("", "lean", "stock"):
        raise ValueError(f"{VARIABLE} must be 'lean' or 'stock', not {asked!r}.")
    if asked:
        return f"{VARIABLE} asks for it" if asked == "stock" else None
    if surprise := _surprise():
        return surprise
    if is_tested() or config.DISABLE_JIT or _passes_probe():
        return None
    return f"the lean pipeline fails its check with Numba {numba.__version__}"
