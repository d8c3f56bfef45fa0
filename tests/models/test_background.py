"""The background, against enumeration with quadrature."""

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import Gamma, InputError, Normal, fit_linear
from fastoda.likelihoods.background import BackgroundLikelihood
from fastoda.problem import background
from fastoda.sampling.collapsed import tuning
from tests.harness import assert_matches, mostly_slow, quietly
from tests.oracles import background_posterior, gamma_nodes
from tests.problems import regression

FAMILIES = np.kron(np.eye(9), np.ones((3, 3)))[
    np.ix_(*[np.random.default_rng(0).permutation(27)] * 2)
]
WEIGHTS = np.random.default_rng(0).uniform(0.3, 2, 24)


def checked(rows=24, count=5, kinship=None, weights=None, prior=None, inclusion=0.3):
    X, y = regression(27, count, seed=3)
    y += FAMILIES @ np.random.default_rng(1).normal(size=27) / 2
    (X, new), y = (X[:rows], X[24:]), y[:rows]
    precisions = list(zip(*gamma_nodes(prior, 16), strict=True)) if prior else [(1.0, 1.0)]
    truth = background_posterior(X, y, inclusion, new, kinship, weights, precisions)
    options = {
        "background": True if kinship is None else kinship[:rows, :rows],
        "weights": weights,
        "slab": Normal(prior or 1.0),
        "inclusion": inclusion,
    }

    def run(seed):
        fit = quietly(fit_linear, X, y, draws=1500, seed=seed, **options)
        said = {
            "pip": fit.pip,
            "coef": fit.coef,
            "sigma2": fit.sigma2,
            "share": fit.background_share,
        }
        if kinship is not None:
            return said | {"predict": fit.predict(new, kinship=kinship[rows:, :rows])}
        drawn = fit._predictor(fit._predictive_draws()).eta(new, slice(None))
        return said | {"predict": fit.predict(new), "predict squares": (drawn**2).mean(axis=1)}

    assert_matches(run, truth)


CASES = [
    {},
    {"kinship": FAMILIES},
    {"rows": 9, "count": 8},
    {"weights": WEIGHTS, "inclusion": fastoda.Beta(1, 2)},
    {"kinship": FAMILIES + np.eye(27), "weights": WEIGHTS},
    {"prior": Gamma(3, 2), "count": 4},
]


@pytest.mark.parametrize("case", mostly_slow(CASES, {0, 1}))
def test_it_matches_enumeration_with_quadrature(case):
    checked(**case)


@pytest.mark.slow
@pytest.mark.parametrize("reference", [0.05, 8.0])
def test_the_reference_and_the_working_set_change_nothing(reference, monkeypatch):
    monkeypatch.setattr(background, "_reference", lambda *_: reference)
    monkeypatch.setattr(tuning, "ALL_IN_CORE", 2)
    checked()


@pytest.mark.slow
def test_a_sampler_that_forgets_some_directions_is_rejected(monkeypatch):
    def forgetful(y, values, reference, spare):
        return BackgroundLikelihood(y, values, reference, spare - 4)

    monkeypatch.setattr(background, "BackgroundLikelihood", forgetful)
    with pytest.raises(AssertionError, match="is off by"):
        checked()


def test_a_kinship_is_matched_by_label_and_follows_dropped_rows():
    X, y = regression(27, 4)
    labels, options = [f"s{row}" for row in range(27)], {"draws": 30, "seed": 1}
    plain = quietly(fit_linear, X[2:], y[2:], background=FAMILIES[2:, 2:] + np.eye(25), **options)
    kinship = (
        pd.DataFrame(FAMILIES + np.eye(27), labels, labels)
        .iloc[::-1]
        .sample(frac=1, axis=1, random_state=1)
    )
    y[:2] = np.nan
    with pytest.warns(UserWarning, match="Dropped 2"):
        fit = quietly(
            fit_linear, pd.DataFrame(X, labels), y, background=kinship, missing="drop", **options
        )
    np.testing.assert_allclose(
        fit.predict(X[2:]), plain.predict(X[2:], kinship=plain.settings["background"])
    )
    with pytest.warns(UserWarning, match="background is left out"):
        fit.predict(X[:2])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"background": "yes"}, "True, False or"),
        ({"background": np.eye(26)}, "27 rows"),
        ({"background": np.triu(FAMILIES)}, "not symmetric"),
        ({"background": 1 - FAMILIES}, "not distances"),
        ({"background": np.ones((27, 27))}, "same for every row"),
        ({"background": FAMILIES * np.nan}, "NaN"),
        ({"background": True, "slab": fastoda.GPrior()}, "does not go with"),
        ({"background": True, "method": "exact"}, "no method='exact'"),
    ],
)
def test_what_is_no_background_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        fit_linear(*regression(27, 4), **options)


def test_a_labelled_kinship_is_matched_in_prediction_and_to_a_labelled_y(tmp_path):
    (X, y), names = regression(27, 4), [f"s{row}" for row in range(27)]
    table, kinship = pd.DataFrame(X, names), pd.DataFrame(FAMILIES, names, names).iloc[::-1, ::-1]
    options = {"background": kinship, "draws": 50, "seed": 1}
    fit = quietly(fit_linear, table[:24], y[:24], **options)
    fit.save(tmp_path / "fit.npz")
    expected = fit.predict(table[24:], kinship=FAMILIES[24:, :24])
    for each in (fit, fastoda.load(tmp_path / "fit.npz")):
        np.testing.assert_allclose(each.predict(table[24:], kinship=kinship), expected)
    with pytest.raises(InputError, match="kinship needs one entry for each of"):
        fit.predict(table[24:], kinship=kinship.drop(columns="s3"))
    other = quietly(fit_linear, X[:24], pd.Series(y[:24], names[:24]), **options)
    np.testing.assert_allclose(other.pip, fit.pip)
    with pytest.warns(UserWarning, match="kinship is matched by position"):
        other.predict(X[24:], kinship=kinship.iloc[:3, 3:])


@pytest.mark.filterwarnings("error:kinship is matched by position")
@pytest.mark.parametrize("missing", ["raise", "drop", "mean"])
def test_row_labels_outlast_a_search_for_gaps_and_resuming(missing):
    X, y = regression(27, 4)
    names = [f"s{row}" for row in range(27)]
    table = pd.DataFrame(X, names)
    kinship = pd.DataFrame(FAMILIES, names, names).iloc[::-1, ::-1]
    options = {"background": kinship, "missing": missing, "draws": 20, "seed": 1}
    fit = quietly(fit_linear, table[:24], y[:24], **options)
    for each in (fit, quietly(fit.resume, draws=30)):
        expected = each.predict(table[24:], kinship=FAMILIES[24:, :24])
        np.testing.assert_allclose(each.predict(table[24:], kinship=kinship), expected)
