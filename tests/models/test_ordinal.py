"""What fit_ordinal takes, and what its result gives."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import expit
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import fastoda
from fastoda import InputError, fit_ordinal
from fastoda.inputs.levels import read_levels
from fastoda.sklearn import SpikeSlabOrdinalClassifier
from tests.harness import quietly

_rng = np.random.default_rng(0)
X = _rng.normal(size=(120, 3)) + np.array([50.0, 0.0, 0.0])
CLUSTERS = np.arange(120) // 6
CODES = np.searchsorted([49.0, 50.0, 51.5], X[:, 0] + _rng.logistic(size=120))
WORDS = ["none", "mild", "moderate", "severe"]
TEXT = np.array(WORDS)[CODES]
ORDERED = pd.Series(pd.Categorical(TEXT, WORDS, ordered=True))


def short(X, y, *levels, **options):
    return quietly(fit_ordinal, X, y, *levels, **{"draws": 100, "seed": 1} | options)


@pytest.fixture(scope="module")
def fit():
    return short(X, ORDERED, draws=500)


@pytest.mark.parametrize(
    ("y", "levels"),
    [
        (TEXT, WORDS),
        (ORDERED, None),
        (ORDERED.to_frame(), None),
        (pl.Series(TEXT, dtype=pl.Enum(WORDS)), None),
        (pd.cut(CODES, 4), None),
        (0.1 * CODES + 1e-15 * _rng.random(120) + 1, None),
        (5 - CODES, [5, 4, 3, 2]),
        (pd.Series(CODES, dtype="category"), None),
    ],
)
def test_every_way_to_give_the_order_gives_one_fit(y, levels):
    np.testing.assert_allclose(short(X, y, levels).cutpoints, short(X, CODES).cutpoints, 1e-6)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (TEXT, {}, "does not say how"),
        (pd.Categorical(TEXT), {}, "does not say how"),
        (TEXT, {"levels": WORDS[1:]}, "y has 'none'"),
        (TEXT, {"levels": set(WORDS)}, "from the lowest up"),
        (TEXT, {"levels": 4}, "from the lowest up"),
        (TEXT, {"levels": [*WORDS, "none"]}, "more than once"),
        (np.ones(120), {}, "two levels"),
        (np.where(CODES, CODES, np.inf), {}, "infinite"),
        (np.where(CODES, CODES, np.nan), {}, "missing"),
        (CODES, {"intercept": False}, "cutpoints take the place"),
        (CODES, {"method": "oda"}, "no method='oda'"),
    ],
)
def test_what_cannot_be_fitted_is_refused(y, options, message):
    with pytest.raises(InputError, match=message):
        fit_ordinal(X, y, **options)


def test_an_order_that_is_only_the_alphabets_is_doubted():
    with pytest.warns(UserWarning, match="alphabetical order"):
        short(X, pd.Categorical(TEXT, ordered=True))


def doubts(text, function, *data, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*data, **options)
    return sum(text in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("labels", "doubted"),
    [
        ("About Right/Too Little/Too Much", True),
        ("Marked/None/Some", True),
        ("Marked/none/Some", True),
        ("better/same/worse", True),
        ("H/L/M", True),
        ("III/IV/IX/V", True),
        ("None/Some/Marked", False),
        ("no/yes", False),
        ("mild/moderate/severe", False),
        ("stage 1/stage 2/stage 3", False),
        ("A/B/C/D/F", False),
        ("a. low/b. mid/c. high", False),
        ("Stage I/Stage IIa/Stage IIb/Stage IV", False),
    ],
)
def test_any_words_in_alphabetical_order_are_doubted(labels, doubted):
    labels = labels.split("/")
    y = pd.Series(pd.Categorical(labels, labels, ordered=True))
    assert doubts("alphabetical", read_levels, y) == doubted
    assert not doubts("alphabetical", read_levels, y, labels)


@pytest.mark.parametrize(
    ("values", "doubted"),
    [
        *[([*range(1, top + 1), code], 1) for top in (3, 5) for code in (-1, 7, 8, 9, 98, 99, -9)],
        ([-1, 0, 1, 2], 1),
        ([-1, 1, 2], 1),
        ([1, 2, 3, 4, 7, 8], 1),
        ([-1, 0, 1], 0),
        ([-1, 1], 0),
        ([-2, -1, 0, 1, 2], 0),
        ([-3, -2, -1, 1, 2, 3], 0),
        ([1, 2, 4, 5], 0),
        ([0, 25, 50, 100], 0),
        ([*range(15), 17], 0),
    ],
    ids=str,
)
def test_a_level_that_looks_like_a_code_is_doubted_once(values, doubted):
    y, run = np.resize(values, len(X)), {"draws": 10, "warmup": 10, "seed": 1}
    assert doubts("missing", fit_ordinal, X, y, **run) == doubted
    assert not doubts("may be a code", fit_ordinal, X, y, sorted(values), **run)


def test_a_level_with_no_weight_is_dropped(tmp_path):
    weights = 1.0 * (CODES != 1)
    with pytest.warns(UserWarning, match="level 'mild', which is dropped"):
        fit = short(X, ORDERED, weights=weights, draws=300)
    assert fit.levels == ("none", "moderate", "severe")
    assert len(fit.loo(X, TEXT, weights=weights).rows) == weights.sum()
    with pytest.raises(InputError, match="y has 'mild'"):
        fit.log_score(X, TEXT)
    fit.save(tmp_path / "fit.npz")
    loaded = quietly(fastoda.load(tmp_path / "fit.npz").resume, X, TEXT, weights=weights, draws=400)
    np.testing.assert_array_equal(loaded.cutpoints, quietly(fit.resume, draws=400).cutpoints)


def test_a_formula_gives_the_order_the_offset_and_the_clusters():
    table = pd.DataFrame(X, columns=[*"abc"]).assign(y=TEXT, id=CLUSTERS)
    design, y = fastoda.from_formula(f"ordered(y, levels={WORDS}) ~ a + offset(b) + (1|id)", table)
    fit = short(design, y)
    assert fit.levels == tuple(WORDS)
    direct = fit.predict_proba(table.drop(columns="y"))
    np.testing.assert_allclose(direct.sum(axis=1), 1)


def test_predictions_follow_from_the_draws(fit):
    cutpoints = fit.draws("cutpoints")
    assert cutpoints.shape == (4, 500, 3)
    assert fit.intercept == 0 == np.abs(fit.draws("intercept")).max()
    below = expit(cutpoints[:, :, None] - (fit.draws("coef") @ X.T + 0.3)[..., None])
    drawn = np.diff(below, prepend=0, append=1)
    chances, means = drawn.mean(axis=(0, 1)), drawn @ np.arange(4)
    np.testing.assert_allclose(fit.predict_proba(X, offset=0.3), chances)
    np.testing.assert_allclose(fit.predict(X, offset=0.3), means.mean(axis=(0, 1)))
    np.testing.assert_allclose(fit.predict_draws(X, offset=0.3), means)
    own = np.arange(120), CODES
    np.testing.assert_allclose(fit.log_likelihood(X, TEXT, offset=0.3), np.log(drawn[:, :, *own]))
    assert fit.log_score(X, TEXT, offset=0.3) == pytest.approx(np.log(chances[own]).mean())
    difference = means[..., :9].mean() - means[..., 9:].mean()
    assert fit.contrast(X[:9], X[9:], offset=0.3).mean == pytest.approx(difference)
    ends = [(chances.cumsum(axis=1) < end).sum(axis=1) for end in (0.25, 0.75)]
    np.testing.assert_array_equal(fit.predict_interval(X, 0.5, offset=0.3), ends)
    outcomes = fit.predict_draws(X, outcomes=True, offset=0.3)
    shares = (outcomes[..., None] == np.arange(4)).mean(axis=(0, 1))
    np.testing.assert_allclose(shares, chances, atol=0.05)


def test_numbers_are_predicted_in_their_own_units():
    fit = short(X, 10 - CODES**2, [10, 9, 6, 1])
    np.testing.assert_allclose(fit.predict(X), fit.predict_proba(X) @ fit.levels)
    lower, upper = fit.predict_interval(X, 0.5)
    assert (lower <= upper).all()
    assert {*lower, *upper} <= {*fit.levels}


def test_reports(fit):
    assert "'none' < 'mild' < 'moderate' < 'severe'" in repr(fit)
    assert fit.summary()["odds_ratio_lower"].iloc[0] > 1 < fit.effects()["odds_ratio"].iloc[0]
    assert -8 < fit.loo(X, TEXT).elpd - 120 * fit.log_score(X, TEXT) < -2
    tree = fit.to_arviz(X, TEXT)
    np.testing.assert_array_equal(tree["observed_data"]["y"], CODES)
    np.testing.assert_array_equal(tree["posterior"]["cutpoint_2"], fit.draws("cutpoints")[..., 2])


@pytest.mark.parametrize("given", [{"clusters": CLUSTERS}, {"background": True}])
def test_a_variance_component_predicts_and_resumes_exactly(given, tmp_path):
    whole = short(X, CODES, draws=200, warmup=200, **given)
    short(X, CODES, warmup=200, **given).save(tmp_path / "fit.npz")
    clusters = given.get("clusters")
    resumed = quietly(
        fastoda.load(tmp_path / "fit.npz").resume, X, CODES, clusters=clusters, draws=200
    )
    np.testing.assert_array_equal(resumed.draws("cutpoints"), whole.draws("cutpoints"))
    shares = whole.predict_proba(X, clusters=clusters).mean(axis=0)
    np.testing.assert_allclose(shares, np.bincount(CODES) / 120, atol=0.03)


@pytest.mark.filterwarnings("ignore::fastoda.ConvergenceWarning")
def test_fits_are_pooled(tmp_path):
    fits = [short(X + shift, ORDERED) for shift in (0.0, 0.1)]
    fastoda.pool(fits).save(tmp_path / "pooled.npz")
    pooled = fastoda.load(tmp_path / "pooled.npz")
    assert pooled.levels == tuple(WORDS)
    assert pooled.draws("cutpoints").shape == (8, 100, 3)
    for answer in (
        lambda fit: fit.cutpoints,
        lambda fit: fit.predict_proba(X),
        lambda fit: fit.predict(X),
        lambda fit: fit.contrast(X[:9], X[9:]).mean,
        lambda fit: np.exp(fit.log_score(X, TEXT, pointwise=True)),
    ):
        np.testing.assert_allclose(answer(pooled), np.mean([*map(answer, fits)], axis=0))
    with pytest.raises(InputError, match="differ in levels"):
        fastoda.pool([fits[0], short(X, TEXT, WORDS[::-1])])


@pytest.mark.parametrize("name", ["linear", "logistic", "probit", "counts", "quantile"])
def test_the_other_models_point_here(name):
    with pytest.raises(InputError, match="fit_ordinal"):
        getattr(fastoda, f"fit_{name}")(X, ORDERED)


@pytest.mark.filterwarnings("error")
def test_a_linear_fit_of_a_grade_warns():
    with pytest.warns(UserWarning, match="from 1 to 4.*fit_ordinal"):
        fastoda.fit_linear(X, CODES + 1)
    for y in (CODES > 1, 2 * CODES, CODES + 0.5, np.rint(3 * X[:, 1] + CODES)):
        fastoda.fit_linear(X, y)


def test_the_estimator_sorts_its_classes_and_keeps_their_order(fit):
    model = quietly(SpikeSlabOrdinalClassifier(draws=500, random_state=1).fit, X, ORDERED)
    assert model.levels_.tolist() == WORDS
    assert model.classes_.tolist() == sorted(WORDS)
    np.testing.assert_allclose(model.predict_proba(X), fit.predict_proba(X)[:, [1, 2, 0, 3]])
    model = SpikeSlabOrdinalClassifier(levels=WORDS, random_state=1)
    assert cross_val_score(model, X, TEXT, cv=2, scoring="neg_log_loss").mean() > -np.log(4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Column.* constant")
@parametrize_with_checks(
    [SpikeSlabOrdinalClassifier(random_state=0)],
    expected_failed_checks=lambda _: {
        "check_classifiers_classes": "its text has no order",
        "check_sample_weight_equivalence_on_dense_data": "they agree only to Monte Carlo error",
        "check_sample_weight_equivalence_on_sparse_data": "they agree only to Monte Carlo error",
    },
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)
