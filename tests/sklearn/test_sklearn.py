import numpy as np
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

import fastoda
from fastoda import Beta, Gamma, InputError, Laplace, Normal, StudentT
from fastoda.sklearn import (
    SpikeSlabClassifier,
    SpikeSlabCountRegressor,
    SpikeSlabLogisticClassifier,
    SpikeSlabQuantileRegressor,
    SpikeSlabRegressor,
)
from tests.fits import TABLE, Y
from tests.harness import quietly

X, PROGRESSION = fastoda.datasets.load_diabetes()
MODELS = {
    SpikeSlabRegressor: (fastoda.fit_linear, PROGRESSION),
    SpikeSlabQuantileRegressor: (fastoda.fit_quantile, PROGRESSION),
    SpikeSlabClassifier: (fastoda.fit_probit, np.where(PROGRESSION > 140, "worse", "better")),
    SpikeSlabLogisticClassifier: (fastoda.fit_logistic, PROGRESSION > 140),
    SpikeSlabCountRegressor: (fastoda.fit_counts, PROGRESSION),
}


class RoundingCounts(SpikeSlabCountRegressor):
    """scikit-learn's checks have no way to ask for whole numbers."""

    def _read(self, X, y, **checks):
        X, y = super()._read(X, y, **checks)
        return X, np.rint(np.abs(y))


CHECKED = {kind: kind for kind in MODELS} | {SpikeSlabCountRegressor: RoundingCounts}


@pytest.mark.filterwarnings("ignore:Column.* constant")
@parametrize_with_checks([SpikeSlabRegressor(random_state=0)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Column.* constant")
@parametrize_with_checks(
    [kind(random_state=0) for kind in CHECKED.values() if kind is not SpikeSlabRegressor],
    expected_failed_checks=lambda estimator: {
        f"check_sample_weight_equivalence_on_{kind}_data": "they agree only to Monte Carlo error"
        for kind in ("dense", "sparse")
    },
)
def test_scikit_learns_own_checks_of_the_other_estimators(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", MODELS)
def test_an_estimator_is_its_fit_function(kind):
    function, y = MODELS[kind]
    options = {"inclusion": 0.3, "always": ["age"], "tol": 0.02}
    estimator = kind(**options, n_jobs=-1, random_state=1).fit(X, y)
    fit = function(X, y, **options, seed=1)
    np.testing.assert_array_equal([estimator.coef_, estimator.pip_], [fit.coef, fit.pip])
    assert list(estimator.result_.names) == list(X)
    binary = issubclass(kind, SpikeSlabClassifier)
    predicted = estimator.predict_proba(X)[:, 1] if binary else estimator.predict(X)
    np.testing.assert_allclose(predicted, fit.predict(X))
    check_dataframe_column_names_consistency(kind.__name__, CHECKED[kind](random_state=0))


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("seed", [np.random.RandomState, np.random.default_rng])
def test_cross_validation_and_feature_selection(kind, seed):
    estimator, y = kind(tol=0.03, random_state=seed(1)), MODELS[kind][1]
    least = 0.7 if kind is SpikeSlabClassifier else 0.4  # accuracy, or R²
    assert cross_val_score(estimator, X, y, cv=3).mean() > least
    select = SelectFromModel(estimator, threshold=0.5, importance_getter="pip_").fit(X, y)
    assert {"bmi", "s5"} <= set(select.get_feature_names_out()) <= set(X) - {"age"}
    eliminate = RFE(estimator, n_features_to_select=5, step=5, importance_getter="pip_").fit(X, y)
    assert {"bmi", "s5"} <= set(eliminate.get_feature_names_out())


@pytest.mark.parametrize(
    ("n_jobs", "threads"), [(None, 1), (5, 5), (-1, 3), (np.int64(-2), 2), (-3.0, 1), (-99, 1)]
)
def test_negative_n_jobs_count_back_from_the_usable_cores(n_jobs, threads, monkeypatch):
    def spy(*data, **options):
        asked.append(options["threads"])
        return fastoda.fit_linear(*data, **options)

    asked = []
    monkeypatch.setattr("fastoda.runtime.allowance.usable_cores", lambda: 3)
    monkeypatch.setattr(SpikeSlabRegressor, "_function", spy)
    assert SpikeSlabRegressor(n_jobs=n_jobs, random_state=1).fit(X, PROGRESSION).n_jobs is n_jobs
    assert asked == [threads]


@pytest.mark.parametrize("n_jobs", [0, 1.5, "all", True, np.nan])
def test_a_bad_n_jobs_is_named(n_jobs):
    with pytest.raises(fastoda.InputError, match="n_jobs must be"):
        SpikeSlabRegressor(n_jobs=n_jobs).fit(X, PROGRESSION)


def test_pipelines_and_searches_over_priors():
    code = make_column_transformer(
        (OneHotEncoder(drop="first"), ["colour"]), remainder="passthrough"
    )
    slabs = [fastoda.Normal(1e6), fastoda.Normal(1.0)]
    search = GridSearchCV(
        make_pipeline(code, SpikeSlabRegressor()), {"spikeslabregressor__slab": slabs}
    )
    assert search.fit(TABLE, Y).best_index_ == 1
    np.testing.assert_allclose(search.predict(TABLE), fastoda.fit_linear(TABLE, Y).predict(TABLE))
    select = SelectFromModel(SpikeSlabRegressor(), threshold=0.9, importance_getter="pip_")
    assert make_pipeline(select, LinearRegression()).fit(X, PROGRESSION)[-1].n_features_in_ == 4


@pytest.mark.filterwarnings("ignore:Dropped", "ignore:Filled", "ignore:50 of the rows")
@pytest.mark.parametrize("missing", ["drop", "mean"])
@pytest.mark.parametrize("kind", MODELS)
def test_gaps_are_treated_as_by_the_fit_function(kind, missing):
    function, y = MODELS[kind]
    y = np.where(np.arange(len(X)) == 5, None, y)
    holed = X.assign(bmi=X["bmi"].mask(X.index % 9 == 0))
    run = {"missing": missing, "draws": 20, "chains": 1}
    model = quietly(kind(random_state=1, **run).fit, holed, y)
    np.testing.assert_allclose(model.coef_, quietly(function, holed, y, seed=1, **run).coef)
    assert get_tags(model).input_tags.allow_nan
    assert not get_tags(kind()).input_tags.allow_nan
    predict = getattr(model, "predict_proba", model.predict)
    filled = holed.fillna(holed.drop(index=5).mean())
    np.testing.assert_allclose(predict(holed), predict(filled))


def test_a_gap_that_is_filled_only_in_prediction_is_warned_of():
    model = SpikeSlabRegressor(missing="drop").fit(X, PROGRESSION)
    with pytest.warns(UserWarning, match="2 of the rows to predict have missing values"):
        model.predict(X[:2].assign(bmi=np.nan))


def test_the_fields_of_priors_are_nested_parameters():
    model = SpikeSlabRegressor()
    assert model.get_params()["slab__precision"] == 1.0
    assert model.set_params(slab__precision=4).slab == Normal(4.0)
    assert SpikeSlabRegressor().get_params()["slab__precision"] == 1.0
    model.set_params(slab__precision__rate=3, slab__precision=Gamma(2, 1))
    assert clone(model).slab == Normal(Gamma(2, 3))
    assert model.get_params()["slab__precision__shape"] == 2
    model.set_params(slab__df=7, slab=StudentT(3), inclusion=Beta(1, 1), inclusion__b=9)
    assert (model.slab, model.inclusion) == (StudentT(7), Beta(1, 9))
    quantile = SpikeSlabQuantileRegressor().set_params(slab__rate_squared__rate=2)
    assert quantile.slab == Laplace(Gamma(1, 2))
    assert SpikeSlabCountRegressor().set_params(shape__rate=1).shape == Gamma(2, 1)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"slab__df": 3}, "It has 'precision'"),
        ({"slab__precision__rate": 3}, "Set slab__precision to a prior first"),
        ({"inclusion__a": 3}, "Set inclusion to a prior first"),
        ({"slab__precision": -1}, "positive"),
        ({"spike__a": 1}, "Invalid parameter 'spike'"),
    ],
)
def test_a_wrong_nested_parameter_is_named(params, message):
    with pytest.raises(InputError, match=message):
        SpikeSlabRegressor().set_params(**params)


def test_a_search_reaches_the_slab():
    grid = {"spikeslabregressor__slab__precision": [1.0, 1e6]}
    search = GridSearchCV(make_pipeline(SpikeSlabRegressor()), grid, cv=2).fit(X, PROGRESSION)
    assert search.best_estimator_[0].result_.settings["slab"] == Normal(1.0)
    assert search.cv_results_["mean_test_score"][1] < 0.05
