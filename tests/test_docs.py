"""The manual's snippets and links, and the examples, as a reader would meet them."""

import re
import runpy
import sys
from pathlib import Path

import dask_jobqueue
import pytest
from dask_jobqueue.slurm import SLURMJob
from distributed import LocalCluster

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Each example's arguments for a short run, and something that it must print.
EXAMPLES = {
    "diabetes": ([], r"Converged \(oda"),
    "genetics": (["figure.png"], r"rs400 +1 +401000 +A +G"),
    "large_p": (["figure.png", "2"], r"10000 +0.10"),
    "lasso": (["figure.png", "1"], r"100 +50 +0.2 +0.5 +fastoda"),
    "nott_kohn": (["10"], r"g = n +\d\.\d\d +0\.\d\d +2\.40"),
    "sea_surface": (["figure.png"], "Converged"),
}

pytestmark = pytest.mark.xdist_group("workers")  # so that few of them start workers at a time


def snippets(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(), re.DOTALL | re.MULTILINE)


class StandInForSlurm(LocalCluster):
    """Checks the arguments by writing a real job script, and then works in this process."""

    def __init__(self, **job):
        assert "#SBATCH" in SLURMJob("unused", "unused", **job).job_script()
        super().__init__(n_workers=1, processes=False, protocol="inproc", dashboard_address=None)

    def scale(self, n=1, jobs=None):
        return super().scale(n)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
@pytest.mark.filterwarnings("ignore::FutureWarning:arviz", "ignore:::arviz")
def test_a_pages_snippets_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dask_jobqueue, "SLURMCluster", StandInForSlurm)
    namespace = {"__name__": "__main__"}
    for language, code in snippets(page):
        if re.match(r"# \S+\.py\n", code):  # for that file, where test_recipe.py puts it
            assert page.stem == "architecture"
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            assert "table" not in namespace or namespace["table"]["trial_error"].isna().all()
        else:  # the two commands that install: one runs an example, and the other these tests
            assert page.stem == "README"
            assert re.search(r"python (examples/diabetes.py|-m pytest)$", code)


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.stem)
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    arguments, printed = EXAMPLES[script.stem]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, *arguments])
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(printed, capsys.readouterr().out)
    assert (tmp_path / "figure.png").exists() == ("figure.png" in arguments)


def test_every_link_leads_somewhere_and_every_page_is_linked():
    linked = set()
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
            path = (page.parent / target).resolve(strict=True)
            linked.add(path)
            if anchor:
                assert f"# {anchor.replace('-', ' ')}\n" in path.read_text().lower()
    assert linked >= {*PAGES[1:], *(ROOT / "docs" / "images").iterdir()}
