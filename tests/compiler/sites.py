"""A copy of the compiler with a few kernels, to run in processes of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import fastoda

ENTRY = """
from fastoda.compiler import entry
from {} import VALUE
OWN = 10
@entry
def answer():
    return VALUE + OWN
"""
CALL = """
import sys
sys.stderr.isatty = lambda: {terminal}
{first}
from {module} import answer
from fastoda.compiler import compilations
{then}
print(answer(), sum(answer.stats.cache_misses.values()), compilations.seconds > 0)
"""
# Root ignores permissions. Without these two capabilities it is held to them like any user.
UNPRIVILEGED = ["setpriv", "--bounding-set=-dac_override,-dac_read_search", "--inh-caps=-all"]


class Outcome(NamedTuple):
    value: int
    compiled: bool


class Site:
    """The compiler, with a kernel in `kernels`, one in another sub-package and one outside."""

    def __init__(self, root):
        self.root, self.package, self.prefix = root, root / "fastoda", []
        shutil.copytree(
            Path(fastoda.__file__).parent / "compiler",
            self.package / "compiler",
            ignore=shutil.ignore_patterns("__pycache__", "shipped-kernels"),
        )
        for folder in (
            "",
            "kernels",
            "extra",
            "other",
            "runtime",
            "likelihoods",
            "slabs",
            "sources",
        ):
            (self.package / folder).mkdir(exist_ok=True)
            (self.package / folder / "__init__.py").touch()
        for name in ("allowance.py", "cgroups.py", "forking.py"):
            shutil.copy(Path(fastoda.__file__).parent / "runtime" / name, self.package / "runtime")
        for part in ("kernels", "extra"):
            (self.package / part / "value.py").write_text("VALUE = 1\n")
            (self.package / part / "probe.py").write_text(ENTRY.format(".value"))
        (root / "outside.py").write_text(ENTRY.format("fastoda.kernels.value"))

    def python(self, code, **variables):
        environment = {
            k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "FASTODA_"))
        }
        environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(self.root / "home"))
        return subprocess.run(
            [*self.prefix, sys.executable, "-B", "-c", code],
            cwd=self.root,
            env=environment | variables,
            capture_output=True,
            text=True,
        )

    def start(self, module="fastoda.kernels.probe", first="", then="", terminal=False, **variables):
        code = CALL.format(module=module, first=first, then=then, terminal=terminal)
        return self.python(code, **variables)

    def run(self, *arguments, **options):
        done = self.start(*arguments, **options)
        assert (done.returncode, done.stderr) == (0, "")
        value, misses, _ = done.stdout.split()
        return Outcome(int(value), misses != "0")

    def files(self, pattern="*.kernel"):
        return sorted(self.root.rglob(pattern))

    def edit(self, *change):
        assert self.python(editing(*change)).returncode == 0

    def freeze(self, folder):
        for path in [folder, *folder.rglob("*")]:
            path.chmod(0o555 if path.is_dir() else 0o444)
        if os.geteuid() == 0:
            if not shutil.which("setpriv"):
                pytest.skip("cannot give up root's right to write")
            self.prefix = UNPRIVILEGED
        if "PermissionError" not in self.python(f"open({str(folder / 'new')!r}, 'w')").stderr:
            pytest.skip("cannot make a folder read-only")


def editing(file, old, new):
    return (
        f"import pathlib; file = pathlib.Path({file!r}); "
        f"file.write_text(file.read_text().replace({old!r}, {new!r}, 1))"
    )
