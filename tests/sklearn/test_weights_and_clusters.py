import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.model_selection import GroupKFold, cross_val_score

import fastoda
from fastoda import InputError
from fastoda.sklearn import (
    SpikeSlabClassifier,
    SpikeSlabCountRegressor,
    SpikeSlabLogisticClassifier,
    SpikeSlabQuantileRegressor,
    SpikeSlabRegressor,
)

pytestmark = pytest.mark.filterwarnings("ignore::fastoda.ConvergenceWarning")

RNG = np.random.default_rng(0)
X, WEIGHTS = RNG.normal(size=(80, 2)), RNG.integers(3, size=80)
GROUPS = np.array([*"abcdefgh"]).repeat(10)
Y = X[:, 0] + np.linspace(-2, 2, 8).repeat(10) + RNG.normal(size=80)
MODELS = {
    SpikeSlabRegressor: (fastoda.fit_linear, Y),
    SpikeSlabQuantileRegressor: (fastoda.fit_quantile, Y),
    SpikeSlabClassifier: (fastoda.fit_probit, 1.0 * (Y > 0)),
    SpikeSlabLogisticClassifier: (fastoda.fit_logistic, 1.0 * (Y > 0)),
    SpikeSlabCountRegressor: (fastoda.fit_counts, np.exp(Y / 2).round()),
}


@pytest.mark.filterwarnings("ignore:Dropped 1 of 80")
@pytest.mark.parametrize("kind", MODELS)
def test_weights_and_clusters_follow_the_rows_that_have_a_y(kind):
    function, y = MODELS[kind]
    gappy, weighted = np.append(np.nan, y[1:]), kind is not SpikeSlabRegressor
    model = kind(missing="drop", draws=50, random_state=1)
    model.fit(X, gappy, *[WEIGHTS] * weighted, clusters=GROUPS.tolist())
    weights = WEIGHTS[1:] if weighted else None
    fit = function(X[1:], y[1:], weights=weights, clusters=GROUPS[1:], draws=50, seed=1)
    assert np.array_equal(model.coef_, fit.coef)
    binary = hasattr(model, "classes_")
    predicted = (model.predict_proba if binary else model.predict)(X, clusters=GROUPS)
    assert np.allclose(predicted[:, 1] if binary else predicted, fit.predict(X, clusters=GROUPS))
    assert model.score(X, gappy, clusters=GROUPS) > model.score(X, gappy)


@pytest.mark.parametrize("kind", MODELS)
def test_a_background_is_a_parameter(kind):
    model = kind(background=True, draws=20, random_state=1).fit(X, MODELS[kind][1])
    assert model.result_.background_share > 0


@pytest.mark.parametrize("container", [np.array, lambda y: pd.Series(y, dtype="category")])
def test_the_classes_are_those_with_weight(container):
    y = container(np.where(WEIGHTS, np.where(Y > 0, "yes", "no"), "unsure"))
    model = SpikeSlabClassifier(draws=20, random_state=1).fit(X, y, WEIGHTS)
    assert model.classes_.tolist() == ["no", "yes"]
    with pytest.raises(InputError, match="1 class"):
        model.fit(X, y, y == "no")


def test_clusters_are_routed_in_cross_validation():
    with config_context(enable_metadata_routing=True):
        model = SpikeSlabRegressor(draws=20, random_state=1)
        model.set_fit_request(clusters="groups").set_score_request(clusters=False)
        assert len(cross_val_score(model, X, Y, cv=GroupKFold(2), params={"groups": GROUPS})) == 2
