"""Build with setuptools, and put kernels for a baseline processor in the wheel.

If they cannot be compiled, the wheel goes without, and they are compiled on first use. So they are
for an editable install, or with FASTODA_SHIP_KERNELS=0.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403
from setuptools.command.build_py import build_py

_HERE = Path(__file__).parent
_COMPILING_NEEDS = ("filelock", "numba", "threadpoolctl")
_LONGEST_SECONDS = 900


def _wanted() -> bool:
    return os.environ.get("FASTODA_SHIP_KERNELS") != "0"


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:  # type: ignore[no-redef]
    """Add what compiling needs, in the versions that the package runs with."""
    project = tomllib.loads((_HERE.parent / "pyproject.toml").read_text("utf-8"))["project"]
    needs = [each for each in project["dependencies"] if each.startswith(_COMPILING_NEEDS)]
    return [*build_meta.get_requires_for_build_wheel(config_settings), *needs * _wanted()]


class BuildWithKernels(build_py):
    """Copies the source, and then compiles that copy."""

    def run(self) -> None:
        """Build."""
        if self.editable_mode:
            super().run()
            return
        package = Path(self.build_lib, "fastoda").absolute()
        shutil.rmtree(package, ignore_errors=True)  # with the kernels of an earlier build
        super().run()
        if _wanted():
            try:
                _ship_kernels(package)
            except (OSError, subprocess.SubprocessError) as error:
                self.warn(f"kernels will be compiled on first use, as that failed here: {error}")


def _ship_kernels(package: Path) -> None:
    plain = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("NUMBA_", "FASTODA_"))
    }
    with tempfile.TemporaryDirectory() as cache:
        subprocess.run(
            [sys.executable, "-B", _HERE / "compile_baseline.py", package],
            cwd=cache,
            env=plain | {"NUMBA_CACHE_DIR": cache},
            check=True,
            timeout=_LONGEST_SECONDS,
        )
        shipped = package / "compiler" / "shipped-kernels"
        shipped.mkdir()
        for file in Path(cache, "fastoda").glob("*.kernel"):
            shutil.copy(file, shipped)
