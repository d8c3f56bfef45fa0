"""The priors that `fine_map` chooses, and its doubts about the study's own LD."""

import numpy as np
import pandas as pd
import pytest

import fastoda
from tests.genetics.test_panels import panel_of, people, wald

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def mapped(calls, z, n, folder, attrs=(), **options):
    panel = panel_of(calls, folder / "panel.bed")
    table = pd.DataFrame({"id": panel.markers.index, "effect_allele": "A", "z": z, "n": n})
    table = table.assign(chromosome="1", position=np.arange(1, len(z) + 1), other_allele="G")
    table.attrs.update(attrs)
    return fastoda.fine_map(table, panel, "1", **options)


def sets_of(result):
    return [sorted(own) for _, own in result.sets.groupby("set")["id"]]


@pytest.mark.parametrize("n", [5_000, 300_000, 1_500_000])
def test_a_lone_significant_marker_has_a_set_at_any_size(n, tmp_path):
    rng = np.random.default_rng(1)
    z = np.where(np.arange(1000) == 500, 5.5, rng.normal(size=1000))
    assert sets_of(mapped(rng.binomial(2, 0.3, (400, 1000)), z, n, tmp_path)) == [["x500"]]


def test_a_few_markers_are_not_all_taken_for_effects(tmp_path):
    rng = np.random.default_rng(2)
    calls = people(2000, 3, rng)[:, [0, 1, 1, 1, 1, 2]]
    result = mapped(calls, wald(calls, calls[:, 1] + rng.normal(size=2000)), 2000, tmp_path)
    assert result.markers["pip"].sum() < 1.2
    assert sets_of(result) == [["x1", "x2", "x3", "x4"]]


def test_a_set_never_chooses_among_exact_copies():
    rng = np.random.default_rng(3)
    X = rng.normal(size=(200, 2))[:, [0, 0, 0, 0, 1]]
    fit = fastoda.fit_linear(X, X[:, 0] + rng.normal(size=200), inclusion=0.7, seed=1)
    assert [sorted(each) for each in fit.credible_sets(0.9)] == [["x0", "x1", "x2", "x3"]]


def test_a_set_that_an_adjustment_could_make_is_doubted(tmp_path):
    calls = people(3000, 2, np.random.default_rng(4), 0.995)
    r = np.corrcoef(calls.T)[0, 1]
    z = [30, 30 * r - 7 * np.sqrt(1 - r**2)]
    with pytest.warns(UserWarning, match="holds only if.*panel_size=2700"):
        assert len(sets_of(mapped(calls, z, 3000, tmp_path, statistic="score"))) == 2


def test_large_logistic_wald_statistics_are_doubted(tmp_path):
    calls = people(1000, 20, rng := np.random.default_rng(5))
    z = wald(calls, calls[:, 9] + rng.normal(size=1000))
    with pytest.warns(UserWarning, match="logistic model's Wald"):
        mapped(calls, z, 1000, tmp_path, {"layout": "plink2", "statistic": "score"})
