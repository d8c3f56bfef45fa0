"""Equal columns share one PIP, whose stated error is that of their mean."""

import numpy as np
import pytest

import fastoda
from tests.harness import assert_matches, mostly_slow, quietly
from tests.problems import regression
from tests.sampling.test_wide import small_working_set

SOURCES, SIGNS = [0, 0, 0, 0, 0, 0, 3, 3, 9], [1, -1, 1, 1, -1, 1, 1, 1, -1]


def with_copies():
    X, y = regression(50, 11, correlation=0.6)
    return np.column_stack([X, X[:, SOURCES] * SIGNS]), y


@pytest.mark.parametrize("slab", [fastoda.Normal(), fastoda.GPrior()])
@pytest.mark.parametrize("wide", [False, True])
def test_pooled_pips_are_exact(wide, slab, monkeypatch):
    prior = {"inclusion": 0.15, "slab": slab}
    exact = fastoda.fit_linear(*with_copies(), **prior, method="exact", draws=1).pip
    if wide:
        small_working_set(monkeypatch)

    def run(seed, **changed):
        options = prior | {"method": "collapsed", "draws": 400, "seed": seed} | changed
        return {"pip": quietly(fastoda.fit_linear, *with_copies(), **options).pip}

    assert_matches(run, {"pip": exact})
    with pytest.raises(AssertionError, match="pip is off"):
        assert_matches(lambda seed: run(seed, inclusion=0.18), {"pip": exact})


@pytest.mark.parametrize(
    ("model", "wide"),
    mostly_slow([("linear", False), ("linear", True), ("logistic", False)], quick=[0, 1]),
)
@pytest.mark.slow
def test_the_errors_of_copies_match_their_spread_over_seeds(model, wide, monkeypatch):
    (X, y), copies = with_copies(), [0, 3, 9]
    if wide:
        small_working_set(monkeypatch)
    function, y = getattr(fastoda, f"fit_{model}"), y if model == "linear" else y > np.median(y)
    options = {"inclusion": 0.15, "method": "collapsed", "draws": 1000}
    fits = [quietly(function, X, y, **options, seed=seed) for seed in range(80)]
    spread = np.var([fit.pip[copies] for fit in fits], axis=0, ddof=1).sum()
    stated = np.mean([np.square(fit.pip_mcse[copies]).sum() for fit in fits])
    assert 1 / 1.5 < np.sqrt(spread / stated) < 1.5


def test_columns_with_unequal_priors_are_not_pooled():
    inclusion = np.append(np.full(19, 0.15), 0.5)
    fit = fastoda.fit_linear(*with_copies(), inclusion=inclusion, method="collapsed", seed=1)
    assert fit.pip[0] == fit.pip[11]
    assert fit.pip[19] > 2 * fit.pip[9]
