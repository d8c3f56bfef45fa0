"""Kernels that are compiled ahead: in a wheel, or by `fastoda compile`."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from fastoda.__main__ import main
from fastoda.compiler.processor import BASELINE, runs_baseline
from tests.processes import ROOT

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not runs_baseline(), reason="this processor is older than the baseline"),
]


@pytest.fixture
def shipped(site):
    name, features = BASELINE
    site.run(NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES=features, NUMBA_CACHE_DIR=str(site.root / "b"))
    (site.root / "b" / "fastoda").rename(site.package / "compiler" / "shipped-kernels")
    return site


def test_they_serve_this_processor_and_another_numpy_from_any_folder(shipped, tmp_path_factory):
    assert shipped.run(first="import numba, numpy; numpy.__version__ += '1'") == (11, False)
    shipped.root = shutil.copytree(shipped.root, tmp_path_factory.mktemp("moved") / "site")
    assert shipped.run(NUMBA_CACHE_DIR=str(shipped.root / "empty")) == (11, False)


LACKS_FMA = """
import llvmlite.binding as llvm
real = llvm.get_host_cpu_features
llvm.get_host_cpu_features = lambda: type(real())(real(), fma=False)
"""
x86 = pytest.mark.skipif(not BASELINE[1], reason="the baseline has no features to lack")


@pytest.mark.parametrize(
    "change",
    [
        pytest.param({"first": LACKS_FMA}, marks=x86),
        pytest.param({"NUMBA_CPU_FEATURES": BASELINE[1] + ",-avx2"}, marks=x86),
        pytest.param({"NUMBA_ENABLE_AVX": "0"}, marks=x86),
        pytest.param({"NUMBA_CPU_NAME": "nehalem"}, marks=x86),
        {"NUMBA_BOUNDSCHECK": "1"},
        {"first": "import numba; numba.__version__ += '1'"},
        {"first": "import numba, llvmlite; llvmlite.__version__ += '1'"},
    ],
    ids=lambda change: str(change)[:40],
)
def test_they_are_passed_over_where_they_do_not_fit(shipped, change):
    assert shipped.run(**change) == (11, True)


def test_an_edit_voids_them(shipped):
    shipped.edit("fastoda/kernels/value.py", "1", "2")
    assert shipped.run() == (12, True)


def test_kernels_for_this_very_processor_come_first(shipped):
    native = "from fastoda.compiler.lean.cache import KernelCache as K; K.takes_shipped = False"
    assert shipped.run(first=native) == (11, True)
    assert "__pycache__" in shipped.start(NUMBA_DEBUG_CACHE="1").stdout


EVERY_FIT = """
import sys
sys.path.insert(1, sys.argv[1])
import fastoda
from fastoda.compiler import compilations
from tests.fits import CASES, answers
for case in CASES.values():
    answers(case.fit(draws=20), case)
print(fastoda.__file__.startswith(sys.argv[2]), compilations.seconds)
"""


def build(folder, broken=False):
    """Build a wheel from a copy of the project, and unpack it."""
    source, site = folder / "source", folder / "site"
    for name in ("fastoda", "building"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    if broken:
        (source / "fastoda" / "kernels" / "broken.py").write_text("raise SystemError")
    command = [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, source]
    subprocess.run(command, check=True, env=environment(folder, OMP_NUM_THREADS="1"))
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    return site


def environment(folder, **more):
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "PYTHONPATH"))}
    return kept | {"NUMBA_CACHE_DIR": str(folder / "cache")} | more


def test_no_fit_compiles_after_installing_a_wheel(tmp_path):
    site = build(tmp_path)
    command = [sys.executable, "-c", EVERY_FIT, ROOT, site]
    printed = subprocess.check_output(command, cwd=site, env=environment(tmp_path), text=True)
    assert printed == "True 0.0\n"
    assert not [*site.rglob("__pycache__/fastoda/*")]


def test_a_build_that_cannot_compile_still_gives_a_wheel(tmp_path):
    site = build(tmp_path, broken=True)
    assert (site / "fastoda" / "__init__.py").exists()
    assert not [*site.rglob("*.kernel")]


def test_no_fit_compiles_after_the_command(tmp_path):
    run = {"cwd": ROOT, "env": environment(tmp_path), "text": True}
    said = subprocess.check_output([sys.executable, "-m", "fastoda", "compile", "--jobs=2"], **run)
    assert f"{len([*tmp_path.rglob('*.kernel')])} kernels are ready in {tmp_path}" in said
    command = [sys.executable, "-c", EVERY_FIT, ROOT, ROOT]
    assert subprocess.check_output(command, **run) == "True 0.0\n"


@pytest.mark.parametrize("arguments", [[], ["fit"], ["compile", "--jobs", "0"]])
def test_a_wrong_command_gets_the_usage(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert "usage: fastoda" in capsys.readouterr().err
