"""The choice between the lean pipeline and Numba's stock one."""

import pytest

from fastoda.compiler.self_check import is_tested

pytestmark = pytest.mark.slow

SAY = "from fastoda.compiler.jit import WHY_STOCK; print(WHY_STOCK)"
NEWER = "import numba; numba.__version__ = '0.999.0'"


def test_each_pipeline_passes_the_probe(site):
    for pipeline in ("lean", "stock"):
        done = site.python(
            "from fastoda.compiler.probe import run; run()", FASTODA_PIPELINE=pipeline
        )
        assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("del numba.core.typed_passes.BaseNativeLowering", "does not load"),
        (
            "L = numba.core.lowering.Lower; L.init = lambda self, old=L.init: old(self)",
            "other arguments",
        ),
        ("del numba.core.codegen.JITCodeLibrary", "no codegen.JITCodeLibrary"),
    ],
)
def test_changed_internals_choose_the_stock_pipeline(site, change, reason):
    done = site.start(first=f"import numba; {change}", then=SAY)
    assert reason in done.stdout, done.stderr
    assert done.stdout.endswith("11 1 True\n")


@pytest.mark.skipif(not is_tested(), reason="the verdict on this Numba is not known")
def test_an_untested_numba_is_probed_once(site):
    assert site.python(f"{NEWER}; {SAY}").stdout == "None\n"
    assert site.python(f"{NEWER}; import subprocess; del subprocess.run; {SAY}").stdout == "None\n"


@pytest.mark.parametrize(
    "fault",
    [('"<" if step.constant > 0 else ">"', '"<"'), ("self.loc = ", "import os; os.abort(); _ = ")],
)
def test_a_lean_pipeline_that_is_wrong_or_crashes_is_not_used(site, fault):
    site.edit("fastoda/compiler/lean/lowering.py", *fault)
    done = site.start(first=NEWER, then=SAY)
    assert done.stdout == "the lean pipeline fails its check with Numba 0.999.0\n11 1 True\n"


def test_a_lean_pipeline_that_fails_on_one_real_kernel_is_not_used(site):
    refusal = "assert function.__name__ != 'answer'; kind = _Inner"
    site.edit("fastoda/compiler/lean/linking.py", "kind = _Inner", refusal)
    assert site.run(first=NEWER) == (11, True)


def test_the_stock_cache_follows_every_source_and_announces_a_wait(site):
    stock = {"FASTODA_PIPELINE": "stock"}
    assert "compiling" in site.start(terminal=True, **stock).stderr
    assert site.run(**stock) == (11, False)
    site.edit("fastoda/kernels/value.py", "1", "2")
    assert site.run(**stock) == (12, True)


def test_an_unknown_pipeline_is_named(site):
    assert "must be 'lean' or 'stock'" in site.python(SAY, FASTODA_PIPELINE="quick").stderr
