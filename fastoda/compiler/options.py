"""Numba's options for every kernel, in either pipeline."""

OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # Fused multiply-add only: the other fast-math flags assume away infinities.
    "fastmath": {"contract"},
    # Kernels never allocate, and atomic reference counts would make threads contend.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
# Settings that shape code, beside the level of optimisation.
SWITCHES = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "EXTEND_VARIABLE_LIFETIMES", "JIT_COVERAGE")
