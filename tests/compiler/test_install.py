"""Compilation and its cache, each in a process of its own, on a copy of the package."""

import os
import py_compile
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import fastoda
from tests.compiler.sites import editing

pytestmark = pytest.mark.slow  # each compiles, or starts processes

slow = pytest.mark.slow
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits and permissions")


def test_a_real_kernel_needs_no_heavy_import():
    code = """
import sys
import numpy as np
from fastoda.kernels.output.batch_means import batch_errors
batch_errors(np.ones((2, 2, 16)), 2, np.empty((4, 16)), np.empty(16))
print(sorted({"pandas", "arviz_stats", "tqdm", "xarray"} & set(sys.modules)))
"""
    root = Path(fastoda.__file__).parents[1]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True) == "[]\n"


@slow
def test_compiling_is_announced_and_timed_only_once(site):
    cold, warm = site.start(terminal=True), site.start(terminal=True)
    assert "compiling" in cold.stderr
    assert (cold.stdout, warm.stdout, warm.stderr) == ("11 1 True\n", "11 0 False\n", "")


@slow
def test_processes_that_start_together_compile_once(site):
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda _: site.run(), range(2)))
    assert sorted(runs) == [(11, False), (11, True)]


def test_no_writable_cache_folder_is_needed(site):
    # Files where the folders should be refuse even an administrator.
    (site.package / "__pycache__").touch()
    (site.root / "home").touch()
    assert site.run() == (11, True)
    assert not site.files()


@slow
def test_a_digest_covers_the_shared_code_and_the_functions_own(site):
    def digests():
        done = site.python(
            "import outside, fastoda.extra.probe as extra, fastoda.kernels.probe as shared\n"
            "for each in shared, extra, outside: print(each.answer._cache._sources.digest())"
        )
        assert "None" not in done.stdout
        return done.stdout.split()

    before = digests()
    for files, expected in [
        (["fastoda/other/__init__.py", "fastoda/__init__.py", "near.py"], [False, False, False]),
        (["fastoda/extra/value.py"], [False, True, False]),
        (["outside.py"], [False, False, True]),
        (["fastoda/kernels/new.py"], [True, True, True]),
        (["fastoda/compiler/simd.py"], [True, True, True]),
    ]:
        for name in files:
            with open(site.root / name, "a") as file:
                file.write("\n")
        after = digests()
        assert [one != other for one, other in zip(before, after, strict=True)] == expected, files
        before = after


UPGRADES = [
    ("fastoda.kernels.probe", ("fastoda/kernels/value.py", "1", "2")),
    pytest.param("fastoda.extra.probe", ("fastoda/extra/value.py", "1", "2"), marks=slow),
    pytest.param("outside", ("outside.py", "10", "11"), marks=slow),
]


@pytest.mark.parametrize(("module", "change"), UPGRADES)
def test_an_upgrade_under_a_running_process_does_not_store_old_code(site, module, change):
    assert site.run(module, then=editing(*change)) == (11, True)
    assert site.run(module) == (12, True)
    assert site.run(module) == (12, False)


@slow
@pytest.mark.parametrize(("module", "change"), UPGRADES)
def test_a_module_imported_after_an_upgrade_is_not_taken_for_the_old(site, module, change):
    file, old, new = change
    assert site.run(module) == (11, True)
    assert site.run(module, first=f"import fastoda.compiler; {editing(*change)}") == (12, True)
    site.edit(file, new, old)
    assert site.run(module) == (11, False)


@slow
def test_a_file_that_changes_while_it_is_imported_is_not_cached(site):
    file = site.root / "outside.py"
    file.write_text(
        f"{editing('outside.py', 'OWN = 10' + chr(10), 'OWN = 11' + chr(10))}\n" + file.read_text()
    )
    assert [site.run("outside").value for _ in range(2)] == [11, 12]


@slow
def test_code_from_stale_bytecode_is_not_stored(site):
    file = site.package / "kernels" / "value.py"
    bytecode = py_compile.compile(file, invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
    before = file.stat()
    file.write_text("VALUE = 2\n")
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert site.run() == (11, True)
    os.remove(bytecode)
    assert site.run() == (12, True)


@slow
def test_a_struct_declared_elsewhere_can_change_its_layout(site):
    (site.package / "other" / "pair.py").write_text(
        "from ..compiler import Struct\n"
        "class Inner(Struct):\n    a: int; b: int\n"
        "class Outer(Struct):\n    inner: Inner\n"
    )
    (site.package / "extra" / "reader.py").write_text(
        "from ..compiler import entry\n@entry\ndef read(outer):\n    return outer.inner.a\n"
    )
    code = (
        "from fastoda.other.pair import *; from fastoda.extra.reader import read\n"
        "print(read(Outer(inner=Inner(a=1, b=2))))"
    )
    assert site.python(code).stdout == "1\n"
    site.edit("fastoda/other/pair.py", "a: int; b: int", "b: int; a: int")
    assert site.python(code).stdout == "1\n"


@slow
def test_signatures_and_closures_are_kept_apart(site):
    (site.root / "made.py").write_text(
        "from fastoda.compiler import entry\n"
        "def adder(step):\n    return entry(lambda x: x + step)\n"
        "one, two = adder(1), adder(2)\n"
    )
    code = "from made import *; print(one(1), one(0.5), two(1), len(two.stats.cache_hits))"
    assert [site.python(code).stdout for _ in range(2)] == ["2 1.5 3 0\n", "2 1.5 3 1\n"]


@slow
@posix
@pytest.mark.parametrize("killed", [False, True])
def test_a_failed_write_leaves_nothing_that_misleads(site, killed):
    site.run()
    site.edit("fastoda/kernels/value.py", "1", "2")
    # The system cuts the write short, with an error or a fatal signal.
    limit = (
        "import resource, signal; resource.setrlimit(resource.RLIMIT_CORE, (0, 0)); "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)); "
        f"signal.signal(signal.SIGXFSZ, signal.{'SIG_DFL' if killed else 'SIG_IGN'})"
    )
    assert site.start(then=limit).returncode == (-signal.SIGXFSZ if killed else 0)
    assert (len(site.files()), len(site.files("*.draft"))) == (1, killed)
    assert [site.run(), site.run()] == [(12, True), (12, False)]


@slow
def test_a_damaged_file_is_repaired(site):
    site.run()
    (file,) = site.files()
    file.write_bytes(file.read_bytes()[:-100])
    assert [site.run(), site.run()] == [(11, True), (11, False)]


@slow
@posix
@pytest.mark.parametrize("chosen", [False, True])
def test_a_warm_cache_that_is_read_only_is_used(site, chosen):
    variables = {"NUMBA_CACHE_DIR": str(site.root / "chosen")} if chosen else {}
    site.run(**variables)
    site.freeze(site.root)
    assert site.run(**variables) == (11, False)


@slow
@posix
def test_what_a_read_only_cache_lacks_goes_to_the_users_folder(site):
    site.run()
    site.files()[0].write_bytes(b"")
    site.freeze(site.package)
    assert [site.run(), site.run()] == [(11, True), (11, False)]
    assert len(site.files("home/**/*.kernel")) == 1


@slow
def test_an_empty_chosen_folder_is_a_cold_start(site):
    chosen = {"NUMBA_CACHE_DIR": str(site.root / "chosen")}
    assert [site.run(**each).compiled for each in ({}, chosen, chosen)] == [True, True, False]


@slow
def test_builds_live_side_by_side(site):
    builds = [{}, {"NUMBA_BOUNDSCHECK": "1"}, {"NUMBA_CPU_NAME": "generic"}]
    builds += [{"NUMBA_CPU_FEATURES": ""}, {"NUMBA_OPT": "1"}]
    assert [site.run(**build) for build in builds] == [(11, True)] * 5
    assert [site.run(**build) for build in builds] == [(11, False)] * 5


@slow
def test_a_setting_made_after_the_import_is_not_mistaken(site):
    site.run(then="import os; os.environ['NUMBA_BOUNDSCHECK'] = '1'")
    assert [site.run(NUMBA_BOUNDSCHECK="1").compiled, site.run().compiled] == [False, True]
