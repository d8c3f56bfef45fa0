"""Choose between the lean pipeline and Numba's stock one.

The lean one must find each private name that it overrides, with the arguments that it expects.
Under a Numba that it was not tested with, it must also run `probe.py` rightly and compile every
kernel, in a process of its own in case it crashes. That verdict is kept on disk, and in a wheel.
"""

import hashlib
import inspect
import os
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from operator import attrgetter

import llvmlite
import numba
from numba.core import config

from .sources import PACKAGE, part_digest
from .waiting import compilations

VARIABLE = "FASTODA_PIPELINE"
_TESTED = ("0.68.",)
_PROBE_SECONDS = 600
# It leaves out the package's own __init__, whose imports a wheel's build lacks.
_PROBE = """
import sys, types
sys.path[:] = {path!r}
sys.modules[{root!r}] = types.ModuleType({root!r})
sys.modules[{root!r}].__path__ = [{package!r}]
from {root}.compiler import ahead, probe
probe.run()
[*ahead.compile_all()]
"""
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


def _run_probe() -> bool:
    root = __name__.partition(".")[0]
    code = _PROBE.format(path=[*map(str, sys.path)], root=root, package=str(PACKAGE))
    with compilations.under_way():
        done = subprocess.run(
            [sys.executable, "-B", "-c", code],
            env=os.environ | {VARIABLE: "lean"},
            capture_output=True,
            timeout=_PROBE_SECONDS,
        )
    return done.returncode == 0


def _passes_probe() -> bool:
    from . import cache_files

    tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    build = hashlib.sha256(repr(tools).encode()).hexdigest()
    with suppress(OSError, ValueError, subprocess.TimeoutExpired):
        key = cache_files.Key("self_check", build, part_digest("compiler").hex())
        for folder in (cache_files.SHIPPED, *cache_files.folders(PACKAGE)):
            if verdict := cache_files.read(folder, key):
                return bool(verdict[0])
        passed = _run_probe()
        if writable := cache_files.first_writable(PACKAGE):
            cache_files.write(writable, key, bytes([passed]))
        return passed
    return False


def is_tested() -> bool:
    """Say whether this Numba is one that the whole test suite has run with."""
    return bool(numba.__version__.startswith(_TESTED))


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
