"""Each mechanism can be switched off, which changes the run and not the posterior."""

import re
from pathlib import Path

import numpy as np
import pytest

import fastoda
from benchmarks.ablation.__main__ import main
from fastoda.base.mechanisms import MECHANISMS, uses
from tests.harness import assert_matches, quietly
from tests.oracles import LinearPosterior
from tests.problems import regression

ROOT = Path(__file__).parents[2]


def fit(seed=1, **options):
    X, y = regression(30, 10, correlation=0.7)
    run = {"method": "collapsed", "draws": 500, "seed": seed}
    return quietly(fastoda.fit_linear, X, y, inclusion=0.3, **run, **options)


def test_the_bare_sampler_is_exact():
    truth = LinearPosterior(*regression(30, 10, correlation=0.7), inclusion=0.3)
    assert_matches(lambda seed: {"pip": fit(seed, _without=MECHANISMS).pip}, {"pip": truth.pip})


def test_a_switch_lasts_for_one_fit():
    whole = fit().pip
    assert not np.array_equal(fit(_without=["swaps"]).pip, whole)
    assert uses("swaps")
    np.testing.assert_array_equal(fit().pip, whole)


def test_an_unknown_mechanism_is_refused():
    with pytest.raises(ValueError, match="no mechanism called 'swops'"):
        fit(_without=["swops"])


def test_each_has_a_switch_in_the_source_and_a_row_in_the_manual():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "fastoda").rglob("*.py"))
    assert set(re.findall(r'uses\("([a-z ]+)"\)', source)) == set(MECHANISMS)
    rows = re.findall(r"^\| `([a-z ]+)` \|", (ROOT / "docs/ablation.md").read_text("utf-8"), re.M)
    assert sorted(rows) == sorted(MECHANISMS)


def test_the_benchmark_reports_a_ratio(tmp_path, capsys):
    X, y = regression(60, 30, correlation=0.7)
    np.savez(tmp_path / "own.npz", X=X, y=y)
    main(["costs", str(tmp_path), "own=0.2", "--only", "swaps", "--fresh-seeds", "2"])
    assert re.search(r"swaps +1 .* own=0.2 +\d", capsys.readouterr().out)
