"""What this processor can run, and the baseline that a wheel's kernels are compiled for."""

import platform
from functools import cache

import llvmlite.binding as llvm
from numba.core import config

_X86_64_V3 = "avx avx2 bmi bmi2 crc32 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2"
# As NUMBA_CPU_NAME and NUMBA_CPU_FEATURES. LLVM's generic processor runs wherever its kind does.
BASELINE = (
    ("x86-64-v3", ",".join(f"+{name}" for name in [*_X86_64_V3.split(), "ssse3", "xsave"]))
    if platform.machine().lower() in ("x86_64", "amd64")
    else ("generic", "")
)


def _enabled(features: str) -> set[str]:
    last = {name[1:]: name[0] for name in features.split(",") if name}
    return {name for name, sign in last.items() if sign == "+"}


@cache
def _host_features() -> frozenset[str]:
    """Those that both the processor and the system support."""
    try:
        return frozenset(_enabled(llvm.get_host_cpu_features().flatten()))
    except RuntimeError:
        return frozenset()


def features() -> set[str]:
    """Return the instructions that kernels may use here, after Numba's settings."""
    usable = {name for name in _host_features() if config.ENABLE_AVX or not name.startswith("avx")}
    return usable if config.CPU_FEATURES is None else usable & _enabled(config.CPU_FEATURES)


def runs_baseline() -> bool:
    """Say whether code for the baseline may run here. Naming another processor rules it out."""
    name, needed = BASELINE
    return config.CPU_NAME in (None, name) and _enabled(needed) <= features()
