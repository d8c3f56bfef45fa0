"""Survival, ordered levels and clusters, from the response to its score."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import fastoda
from fastoda import InputError
from fastoda.simulate import autoregressive, score, sparse_response
from fastoda.sklearn import SpikeSlabRegressor

pytestmark = pytest.mark.filterwarnings("ignore::fastoda.ConvergenceWarning")

LONG, X = autoregressive(40_000, 3, 0.3, seed=1), autoregressive(400, 6, 0.3, seed=1)
RUN = {"draws": 100, "chains": 2, "seed": 1}


@pytest.mark.parametrize("censoring", [0, 0.3, 0.95])
def test_times_have_their_hazard_and_their_censoring(censoring):
    data = sparse_response(LONG, 2, noise="survival", censoring=censoring, baseline=-2, seed=1)
    assert 1 - data.y["event"].mean() == pytest.approx(censoring, abs=0.01)
    misfit = data.y["event"] - data.y["time"] * np.exp(data.intercept + LONG @ data.coef)
    assert np.abs([misfit.sum(), *misfit @ LONG]).max() < 5 * data.y["event"].sum() ** 0.5


def test_levels_follow_their_cutpoints():
    data = sparse_response(LONG + 3, 2, noise="ordinal", levels=5, seed=1)
    assert np.bincount(data.y.astype(int)) / len(LONG) == pytest.approx([0.2] * 5, abs=0.01)
    raised = sparse_response(LONG + 3, 2, noise="ordinal", levels=5, baseline=1, seed=1)
    chances = expit(raised.cutpoints - (raised.X @ raised.coef)[:, None] - raised.intercept)
    assert (raised.y[:, None] <= range(4)).mean(axis=0) == pytest.approx(chances.mean(0), abs=0.01)
    assert raised.y.mean() > data.y.mean()


def test_clusters_share_an_effect():
    data = sparse_response(LONG, 2, clusters=2000, cluster_sd=2, seed=1)
    left = pd.Series(data.y - LONG @ data.coef).groupby(data.clusters)
    assert [left.mean().std(), left.var().mean()] == pytest.approx([2, 1], rel=0.05)
    labels = np.repeat([*"abcd"], 100)
    data = sparse_response(X, 2, clusters=labels, test=50, seed=1)
    assert [*data.clusters, *data.clusters_test] == labels.tolist()


@pytest.mark.parametrize(
    ("noise", "function", "measure"),
    [
        ("survival", fastoda.fit_survival, "test_concordance"),
        ("ordinal", fastoda.fit_ordinal, "test_error"),
    ],
)
def test_a_fit_scores_about_as_the_truth_does(noise, function, measure):
    data = sparse_response(X, 2, snr=2, noise=noise, test=100, seed=1)
    scores, best = score(function(data.X, data.y, **RUN), data), score(data.coef, data)
    assert (scores["power"], scores["fdp"]) == (1, 0)
    assert scores[measure] == pytest.approx(best[measure], rel=0.05)
    assert abs(score(np.zeros(6), data)[measure] - best[measure]) > 0.2
    assert np.isnan(score(data.included, data)[measure])


def test_a_classifier_of_levels_predicts_their_mean():
    data = sparse_response(X, 2, noise="ordinal", test=100, seed=1)
    model = LogisticRegression().fit(data.X, data.y)
    error = np.mean((model.predict_proba(data.X_test) @ range(4) - data.y_test) ** 2)
    assert score(model, data)["test_error"] == pytest.approx(error)


def test_a_fit_with_clusters_is_told_those_of_the_test_rows():
    data = sparse_response(X, 2, clusters=20, cluster_sd=3, test=100, seed=1)
    model = SpikeSlabRegressor(draws=100, random_state=1).fit(
        data.X, data.y, clusters=data.clusters
    )
    assert score(model, data)["test_error"] == score(model.result_, data)["test_error"] < 1.5
    assert score(fastoda.fit_linear(data.X, data.y), data)["test_error"] > 4


@pytest.mark.parametrize(
    ("formula", "named"),
    [
        ("t ~ x + offset(x)", "offset"),
        ("Surv(t, e) ~ x", "Surv"),
        ("Surv(t, t + 1, e) ~ x", "Surv"),
        ("t ~ x + (1 | e)", "clusters="),
    ],
)
def test_a_formulas_values_by_row_are_refused_by_name(formula, named):
    table = pd.DataFrame({"x": X[:, 0], "t": np.exp(X[:, 1]), "e": X[:, 2] > 0})
    with pytest.raises(InputError, match=named):
        sparse_response(fastoda.from_formula(formula, table)[0], 1)


@pytest.mark.parametrize(
    "wrong",
    [
        {"censoring": 1, "noise": "survival"},
        {"levels": 1, "noise": "ordinal"},
        {"clusters": 1},
        {"clusters": [1, 2]},
        {"clusters": [None] + [1] * 399},
        {"cluster_sd": -1, "clusters": 5},
    ],
)
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        sparse_response(X, 2, **wrong)
