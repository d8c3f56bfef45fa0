"""Reading clusters, and predicting for known and new ones."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import fastoda
from fastoda import InputError
from fastoda.sampling import record
from tests.harness import quietly

_rng = np.random.default_rng(0)
CODES = _rng.integers(30, size=300)
NAMES = np.array([f"p{code}" for code in CODES])
TABLE = pd.DataFrame({"a": _rng.normal(size=300), "b": _rng.normal(size=30)[CODES]})
EFFECTS = 2 * _rng.normal(size=30)
Y = TABLE.a.to_numpy() + EFFECTS[CODES] + 0.5 * _rng.normal(size=300)
EVENTS = _rng.random(300) < expit(Y)
RUN = {"seed": 1, "draws": 200, "chains": 2}


@pytest.fixture(scope="module")
def fit():
    return fastoda.fit_linear(TABLE, Y, clusters=NAMES, seed=1)


@pytest.mark.parametrize(
    "labels",
    [
        CODES,
        CODES + 2**60,
        1.0 * CODES,
        NAMES.tolist(),
        NAMES.astype(bytes),
        NAMES[:, None],
        pd.Series(NAMES, dtype="category"),
        pd.Series(CODES, dtype="Int64"),
        pd.DataFrame({"id": NAMES}),
        [(code // 5, code % 5) for code in CODES],
        np.datetime64("2020-01-01") + CODES,
    ],
)
def test_labels_of_any_kind_give_one_fit(labels, tmp_path):
    own, plain = (
        quietly(fastoda.fit_linear, TABLE, Y, clusters=each, **RUN) for each in (labels, NAMES)
    )
    own.save(tmp_path / "fit.npz")
    predicted = fastoda.load(tmp_path / "fit.npz").predict(TABLE, clusters=labels)
    np.testing.assert_array_equal(predicted, plain.predict(TABLE, clusters=NAMES))


def test_a_formula_gives_the_clusters_and_finds_them_in_new_rows(fit):
    table = TABLE.assign(y=Y, patient=NAMES)
    own = fastoda.fit_linear(*fastoda.from_formula("y ~ a + b + (1 | patient)", table), seed=1)
    np.testing.assert_allclose(own.predict(table), fit.predict(TABLE, clusters=NAMES), atol=0.05)
    np.testing.assert_allclose(
        own.predict(table.drop(columns="patient")), fit.predict(TABLE), atol=0.1
    )


def test_rows_with_no_cluster_are_refused_or_dropped():
    labels = pd.Series(NAMES).mask(CODES == 3)
    with pytest.raises(InputError, match="clusters is missing"):
        fastoda.fit_linear(TABLE, Y, clusters=labels)
    with pytest.warns(UserWarning, match="'clusters' lacks"):
        dropped = quietly(fastoda.fit_linear, TABLE, Y, clusters=labels, missing="drop", **RUN)
    kept = CODES != 3
    plain = quietly(fastoda.fit_linear, TABLE[kept], Y[kept], clusters=NAMES[kept], **RUN)
    pd.testing.assert_frame_equal(dropped.cluster_effects(), plain.cluster_effects())


@pytest.mark.parametrize(
    ("y", "clusters", "message"),
    [
        (Y, "patient", "not a name"),
        (Y, NAMES[:-1], "one value for each"),
        (Y, np.ones(300), "one label for all rows"),
        (Y, np.column_stack([CODES, CODES]), "2 columns"),
        (EFFECTS[CODES], CODES, "y is the same in all the rows of each cluster"),
    ],
)
def test_clusters_that_cannot_be_are_refused(y, clusters, message):
    with pytest.raises(InputError, match=message):
        fastoda.fit_linear(TABLE, y, clusters=clusters)


def test_clusters_that_say_little_draw_a_warning():
    with pytest.warns(UserWarning, match="cluster of its own"):
        quietly(fastoda.fit_linear, TABLE, Y, clusters=np.arange(300), **RUN)
    with pytest.warns(UserWarning, match="no upper bound"):
        quietly(fastoda.fit_logistic, TABLE, EFFECTS[CODES] > 0, clusters=CODES, **RUN)


@pytest.mark.parametrize(("label", "message"), [(f"{NAMES[0]} ", "has both"), ("NA", "a gap")])
def test_dirty_labels_draw_a_warning(label, message):
    with pytest.warns(UserWarning, match=message):
        quietly(fastoda.fit_linear, TABLE, Y, clusters=[*NAMES[:-2], label, label], **RUN)


@pytest.mark.parametrize("options", [{}, {"always": "b"}, {"groups": {"both": ["a", "b"]}}])
@pytest.mark.parametrize("sd", [5, 100])
def test_an_effect_that_the_clusters_take_from_a_narrow_slab_draws_a_warning(sd, options):
    y = sd * (2 * TABLE.b + EFFECTS[CODES] / 2) + Y - EFFECTS[CODES]
    with pytest.warns(UserWarning, match="too narrow for the effect of 'b'"):
        fastoda.fit_linear(TABLE, y, clusters=CODES, seed=1, **options)
    with warnings.catch_warnings(action="error"):
        heavy = fastoda.StudentT(1)
        fit = fastoda.fit_linear(TABLE, y, clusters=CODES, slab=heavy, seed=1, **options)
        fastoda.fit_linear(TABLE, y - 2 * sd * TABLE.b, clusters=CODES, seed=1, **options)
    assert fit.coef[1] == pytest.approx(2 * sd, rel=0.25)


def test_effects_that_only_together_explain_the_clusters_are_found():
    rng, labels = np.random.default_rng(4), np.arange(150) % 30
    X = rng.normal(size=(30, 2000))[labels]
    y = 5 * X[:, :4].sum(axis=1) + 0.3 * rng.normal(size=30)[labels] + rng.normal(size=150)
    assert fastoda.fit_linear(X, y, clusters=labels, seed=1).pip[:4].min() > 0.99


def test_known_clusters_have_their_effects_and_new_ones_their_spread(fit):
    effects = fit.cluster_effects()
    gained = fit.predict(TABLE, clusters=NAMES) - fit.predict(TABLE)
    np.testing.assert_allclose(gained, effects.loc[NAMES, "mean"], atol=1e-9)
    np.testing.assert_allclose(fit.predict(TABLE[:2], clusters=["new", 7]), fit.predict(TABLE[:2]))
    known, new = (
        np.diff(fit.predict_interval(TABLE, clusters=each), axis=0) for each in (NAMES, None)
    )
    assert np.median(known) == pytest.approx(3.92 * np.sqrt(1.1 * fit.sigma2), rel=0.05)
    assert np.median(new) == pytest.approx(3.92 * np.hypot(fit.cluster_sd, 0.5), rel=0.1)


def test_rows_of_one_new_cluster_share_its_effect(fit):
    drawn = fit.predict_draws(TABLE.iloc[[0, 0, 0]], clusters=["u", "u", "v"]).reshape(-1, 3)
    np.testing.assert_array_equal(drawn[:, 0], drawn[:, 1])
    assert abs(np.corrcoef(drawn[:, 0], drawn[:, 2])[0, 1]) < 0.25


def test_a_probability_for_a_new_cluster_averages_over_its_effect():
    fit = fastoda.fit_logistic(TABLE, EVENTS, clusters=NAMES, seed=1)
    eta = fit.draws("intercept")[..., None] + fit.draws("coef") @ TABLE[:5].to_numpy().T
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    chances = expit(eta[..., None] + fit.draws("cluster_sd")[..., None, None] * nodes)
    expected = (chances @ weights / weights.sum()).mean(axis=(0, 1))
    np.testing.assert_allclose(fit.predict(TABLE[:5]), expected, atol=0.01)


def test_another_spelling_of_a_known_cluster_draws_a_warning(fit):
    with pytest.warns(UserWarning, match="another spelling"):
        fit.predict(TABLE[:1], clusters=[NAMES[0].upper()])


def test_only_a_fit_with_clusters_takes_them():
    plain = fastoda.fit_linear(TABLE, Y, seed=1)
    assert plain.cluster_sd == 0
    for call in (plain.cluster_effects, lambda: plain.predict(TABLE, clusters=NAMES)):
        with pytest.raises(InputError, match="no clusters"):
            call()


def test_leaving_out_a_row_agrees_with_refitting(fit):
    left_out = quietly(lambda: fit.loo(TABLE, Y, clusters=NAMES))
    for row in (0, 1, 2):
        rest = np.arange(300) != row
        refit = fastoda.fit_linear(TABLE[rest], Y[rest], clusters=NAMES[rest], seed=1)
        score = refit.log_score(TABLE[~rest], Y[~rest], clusters=NAMES[~rest])
        assert left_out.pointwise[row] == pytest.approx(score, abs=0.1)
    with pytest.raises(InputError, match="difference in clusters"):
        fit.loo(TABLE, Y)


@pytest.mark.parametrize("stride", [1, 8])
def test_a_saved_fit_resumes_exactly(stride, tmp_path, monkeypatch):
    monkeypatch.setattr(record, "_EFFECT_ITEMS", 64 // stride)
    options = {"clusters": NAMES, "seed": 1, "chains": 2}
    whole = quietly(fastoda.fit_logistic, TABLE, EVENTS, draws=150, **options)
    quietly(fastoda.fit_logistic, TABLE, EVENTS, draws=37, **options).save(tmp_path / "fit.npz")
    loaded = fastoda.load(tmp_path / "fit.npz")
    resumed = quietly(loaded.resume, TABLE, EVENTS, clusters=NAMES, draws=150)
    pd.testing.assert_frame_equal(
        resumed.cluster_effects(), whole.cluster_effects(), check_exact=True
    )
    assert resumed.predict_draws(TABLE, clusters=NAMES).shape == (2, -(-150 // stride), 300)
    with pytest.raises(InputError, match="difference in clusters"):
        loaded.resume(TABLE, EVENTS, clusters=NAMES[::-1])


def test_thinned_effects_stay_with_their_draws(monkeypatch):
    """A cluster's level is well known, but its parts are not, so a mismatch would show."""
    monkeypatch.setattr(record, "_EFFECT_ITEMS", 64)
    fit = fastoda.fit_linear(TABLE, Y, clusters=NAMES, seed=1, tol=0.0005)
    assert fit.iterations > 2 * fit.draws("size").size
    assert fit.predict_draws(TABLE, clusters=NAMES).std(axis=(0, 1)).mean() < 0.2


def test_new_rows_get_the_background_that_their_kinship_implies():
    """With a kinship of whole families, that is the clusters' model but for the scale of h."""
    kinship, seen = 1.0 * (CODES[:, None] == CODES), CODES < 25
    data, run = (TABLE[seen], EVENTS[seen]), {"seed": 1, "draws": 2000}
    related = fastoda.fit_logistic(*data, background=kinship[seen][:, seen], **run)
    clustered = fastoda.fit_logistic(*data, clusters=CODES[seen], **run)
    np.testing.assert_allclose(
        related.predict(TABLE, kinship=kinship[:, seen]),
        clustered.predict(TABLE, clusters=CODES),
        atol=0.03,
    )
    with pytest.warns(UserWarning, match="Pass kinship="):
        related.predict(TABLE[~seen])


@pytest.mark.parametrize("intercept", [True, False])
def test_the_fitted_rows_own_kinship_gives_their_own_background(intercept):
    kinship, weights = 1.0 * (CODES[:, None] == CODES), 1 + np.arange(300) % 2
    options = {"background": kinship, "weights": weights, "intercept": intercept}
    fit = quietly(fastoda.fit_logistic, TABLE, Y > -1, **options, **RUN)
    np.testing.assert_allclose(fit.predict(TABLE, kinship=kinship), fit.predict(TABLE), atol=1e-4)


def test_wide_columns_predict_as_their_kinship_does():
    X = np.random.default_rng(1).normal(size=(90, 120))
    y = X.sum(axis=1) / 6 + np.random.default_rng(2).logistic(size=90) > 0
    scaled = (X - X[:70].mean(axis=0)) / X[:70].std(axis=0)
    kinship, run = scaled @ scaled[:70].T, {"inclusion": 1e-6, "seed": 1, "draws": 1000}
    columns = quietly(fastoda.fit_logistic, X[:70], y[:70], background=True, **run)
    related = quietly(fastoda.fit_logistic, X[:70], y[:70], background=kinship[:70], **run)
    expected = related.predict(X[70:], kinship=kinship[70:])
    np.testing.assert_allclose(columns.predict(X[70:]), expected, atol=0.04)
