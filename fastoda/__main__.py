"""The `fastoda` command."""

import argparse
import sys
import time
from collections.abc import Sequence

from .base.version import __version__
from .compiler.ahead import WHY_STOCK, all_kernels, cache_folder, compile_all
from .mapping import command as mapping
from .runtime.progress import Progress


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command that the arguments name."""
    parser = argparse.ArgumentParser("fastoda", description="Bayesian variable selection.")
    parser.add_argument("--version", action="version", version=f"fastoda {__version__}")
    commands = parser.add_subparsers(required=True, metavar="command")
    purpose = "compile every kernel for this machine, so that no fit waits"
    compiling = commands.add_parser("compile", help=purpose, description=purpose)
    compiling.add_argument("--jobs", type=_count, help="processes; by default one for each core")
    compiling.set_defaults(run=_compile)
    purpose = "find the credible sets of each locus, from summary statistics and a panel"
    fine_mapping = commands.add_parser("fine-map", help=purpose, description=purpose)
    mapping.add_arguments(fine_mapping)
    fine_mapping.set_defaults(run=mapping.run)
    given = parser.parse_args(arguments)
    try:
        given.run(given)
    except KeyboardInterrupt:
        sys.exit(130)


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)


def _compile(given: argparse.Namespace) -> None:
    if not all_kernels():
        sys.exit("fastoda: NUMBA_DISABLE_JIT is set, so there is nothing to compile.")
    if WHY_STOCK:
        print(f"Using Numba's stock pipeline, which takes minutes: {WHY_STOCK}.", flush=True)
    elif cache_folder() is None:
        sys.exit("fastoda: no folder for the cache can be written. Set NUMBA_CACHE_DIR to one.")
    started, bar, done, total = time.perf_counter(), Progress(None), 0, len(all_kernels())
    try:
        bar.show("compiling", 0, total, "")
        for count in compile_all(given.jobs):
            done += count
            bar.show("compiling", done, total, f"{done} of {total} kernels")
    finally:
        bar.close(done)
    where = "Numba's cache" if WHY_STOCK else cache_folder()
    print(f"{total} kernels are ready in {where}, after {time.perf_counter() - started:.0f} s.")


if __name__ == "__main__":
    main()
