"""Compilation and its cache, each in a process of its own."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import fastoda

KERNEL = """
import sys
import numpy as np
from fastoda.kernels.output.batch_means import batch_errors
sys.stderr.isatty = lambda: {terminal}
batch_errors(np.ones((2, 2, 16)), 2, np.empty((4, 16)), np.empty(16))
print("heavy imports:", sorted({{"pandas", "arviz_stats", "tqdm", "xarray"}} & set(sys.modules)))
"""


@pytest.fixture
def package(tmp_path):
    return shutil.copytree(
        Path(fastoda.__file__).parent,
        tmp_path / "fastoda",
        ignore=shutil.ignore_patterns("__pycache__"),
    )


def run(package, terminal=True, **variables):
    environment = {
        name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"
    } | variables
    command = [sys.executable, "-c", KERNEL.format(terminal=terminal)]
    return subprocess.run(
        command, cwd=package.parent, env=environment, capture_output=True, text=True, check=True
    )


def test_compiling_is_announced_once_and_redone_when_any_kernel_changes(package):
    assert "compiling" in run(package).stderr
    warm = run(package)
    assert (warm.stderr, warm.stdout) == ("", "heavy imports: []\n")
    with open(package / "compiler" / "simd.py", "a") as file:
        file.write("\n")
    assert "compiling" in run(package).stderr


def test_no_writable_cache_folder_is_needed(package):
    # Files where the folders should be refuse even an administrator.
    blocker = package / "kernels" / "output" / "__pycache__"
    blocker.touch()
    assert run(package, terminal=False, HOME=str(blocker), XDG_CACHE_HOME=str(blocker)).stderr == ""


def test_processes_that_start_together_compile_once(package):
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda _: run(package, NUMBA_DEBUG_CACHE="1"), range(2)))
    assert sorted("data saved" in each.stdout for each in runs) == [False, True]
