"""Nearly collinear columns, in any order, and terms whose columns overlap."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.special import softmax

import fastoda
from fastoda import ConvergenceWarning, GPrior, InputError, Normal, ZellnerSiow, fit_linear
from tests.harness import assert_agree, mostly_slow, quietly
from tests.oracles import all_models
from tests.term_oracles import linear_terms

ROWS = 200
_rng = np.random.default_rng(0)
A, B, NOISE = _rng.normal(size=(3, ROWS))
Y, YEAR = 0.4 * A + 0.15 * B + NOISE, _rng.integers(1990, 2021, ROWS).astype(float)
# Each has the span of the first five powers of A, and a condition number near a million.
SMOOTH = np.linalg.qr(A[:, None] ** np.arange(6)).Q[:, 1:] * ROWS**0.5
SKEWED = {
    count: SMOOTH * np.logspace(0, -6, 5) @ np.linalg.qr(_rng.normal(size=(count, 5))).Q.T + 3
    for count in (5, 12, 250)
}


def bumps(at, count, width):
    return np.exp(-(((at[:, None] - np.linspace(-3, 3, count)) / width) ** 2) / 2)


def beside_b(columns):
    return np.column_stack([columns, B.astype(columns.dtype)])


def grouped(columns, y=Y, fit=fit_linear, form=np.asarray, **options):
    groups = {"g": range(columns.shape[1])}
    return quietly(fit, form(beside_b(columns)), y, groups=groups, inclusion=0.5, **options)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("count", SKEWED)
@pytest.mark.parametrize(
    ("slab", "oracle"), [(Normal(2.0), [(2.0, 1.0)]), (ZellnerSiow(), ZellnerSiow())]
)
def test_a_term_counts_by_its_span(slab, oracle, count, form):
    X, owners = beside_b(SMOOTH), np.array([0] * 5 + [1])
    truth = linear_terms(X, Y, oracle, 0.5, owners)
    fit = grouped(SKEWED[count], form=form, slab=slab)
    np.testing.assert_allclose(fit.pip[-2:], truth["pip"][-2:], 1e-6)
    assert fit.sigma2 == pytest.approx(truth["sigma2"])
    expected = Y.mean() + (X - X.mean(axis=0)) @ truth["coef"]
    np.testing.assert_allclose(fit.predict(beside_b(SKEWED[count])), expected, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"weights": np.arange(ROWS) % 4}, {"always": "g"}])
def test_so_do_its_draws_and_models_and_its_file(options, tmp_path):
    X, plain = beside_b(SKEWED[12]), grouped(SMOOTH, seed=1, draws=5000, **options)
    grouped(SKEWED[12], seed=1, draws=5000, **options).save(tmp_path / "fit.npz")
    fit = fastoda.load(tmp_path / "fit.npz")
    assert fit.bayes_factor(["g", 12]).log == pytest.approx(plain.bayes_factor(["g", 5]).log)
    np.testing.assert_allclose(
        fit.top_models()["probability"], plain.top_models()["probability"], 1e-6
    )
    means = fit.draws("coef").reshape(-1, 13) @ X.T + fit.draws("intercept").reshape(-1, 1)
    others = plain.draws("coef").reshape(-1, 6) @ beside_b(SMOOTH).T
    others += plain.draws("intercept").reshape(-1, 1)
    errors = (means.mean(axis=0) - fit.predict(X)) / means.std(axis=0) * len(means) ** 0.5
    assert np.abs(errors).max() < 6
    np.testing.assert_allclose(means.std(axis=0), others.std(axis=0), 0.1)


@pytest.mark.parametrize(
    "columns",
    [bumps(A, 15, 2), bumps(A, 300, 0.5), bumps(np.linspace(-2, 2, ROWS), 20, 2)],
    ids=["few", "wide", "symmetric"],
)
def test_the_order_of_a_term_changes_nothing(columns):
    order = np.random.default_rng(1).permutation(columns.shape[1])
    one, two = (grouped(each, slab=GPrior()) for each in (columns, columns[:, order]))
    assert one.bayes_factor("g").log == pytest.approx(two.bayes_factor("g").log, abs=1e-5)
    np.testing.assert_array_equal(one.coef[order] != 0, two.coef[:-1] != 0)
    assert one.sigma2 == pytest.approx(two.sigma2)


@pytest.mark.filterwarnings("ignore:Filled")
def test_gaps_beside_such_a_term():
    codes = np.random.default_rng(6).integers(0, 3, (ROWS, 2)).astype(float)
    codes[::9, 0] = np.nan
    one, two = (
        grouped(each, form=lambda X: np.column_stack([X, codes]), missing="mean", seed=1)
        for each in (SKEWED[12], SMOOTH)
    )
    np.testing.assert_allclose(one.pip[-4:], two.pip[-4:], 1e-6)


def test_raw_powers_of_a_year():
    y = Y + ((YEAR - 2005) / 12) ** 3
    raw, centred = (grouped(each[:, None] ** [1, 2, 3], y) for each in (YEAR, YEAR - 2005))
    assert raw.bayes_factor("g").log == pytest.approx(centred.bayes_factor("g").log, abs=1e-5)


@pytest.mark.parametrize(
    ("offset", "rounded", "kept"), [(100, "f4", "f4"), (100, "f4", "f8"), (1e11, "f8", "f8")]
)
def test_rounding_errors_add_no_rank(offset, rounded, kept):
    columns = offset + SMOOTH[:, :3] @ np.random.default_rng(2).normal(size=(3, 8))
    fit = grouped(columns.astype(rounded).astype(kept), always="g")
    assert np.count_nonzero(fit.coef[:-1]) == 3


def test_exact_dependence_drops_the_later_columns():
    fit = grouped(np.column_stack([SMOOTH[:, :2], SMOOTH[:, :2] @ [1, 2], SMOOTH[:, 2]]))
    assert (fit.coef != 0).tolist() == [True, True, False, True, True]


def test_cross_products_give_the_term_the_rank_that_they_resolve():
    columns = SMOOTH[:, :3] * [1, 1e-2, 1e-4] @ np.random.default_rng(3).normal(size=(3, 30))
    X, y = beside_b(columns) - beside_b(columns).mean(axis=0), Y - Y.mean()
    fit = fastoda.fit_sufficient(
        X.T @ X, X.T @ y, y @ y, ROWS, groups={"g": range(30)}, inclusion=0.5
    )
    np.testing.assert_allclose(fit.pip[-2:], grouped(SMOOTH[:, :3]).pip[-2:], 1e-5)


RESPONSES = {
    "logistic": Y > 0,
    "linear": Y,
    "probit": Y > 0,
    "counts": np.rint(np.exp(Y / 2)),
    "quantile": Y,
}


@pytest.mark.parametrize("model", mostly_slow(RESPONSES, {0}))
def test_every_sampler(model):
    options = {"slab": fastoda.StudentT(4)} if model == "linear" else {}

    def on(columns):
        def run(seed):
            function = getattr(fastoda, f"fit_{model}")
            fit = grouped(columns, RESPONSES[model], function, seed=seed, draws=200, **options)
            return {"pip": fit.pip[-2:], "eta": beside_b(columns)[:5] @ fit.coef + fit.intercept}

        return run

    assert_agree(on(SKEWED[12]), on(SMOOTH))


def test_chains_go_on_only_in_the_columns_that_they_ran_in(tmp_path):
    X, options = beside_b(SKEWED[12]), {"method": "collapsed", "seed": 1}
    grouped(SKEWED[12], draws=100, **options).save(tmp_path / "fit.npz")
    fit, longer = fastoda.load(tmp_path / "fit.npz"), grouped(SKEWED[12], draws=200, **options)
    with pytest.raises(InputError, match="100 already"):
        fit.resume(X, Y, draws=50)
    np.testing.assert_array_equal(quietly(fit.resume, X, Y, draws=200).coef, longer.coef)
    del fit._checkpoint["orthonormal"]
    fit._checkpoint["record"]["sums"] = None
    np.testing.assert_array_equal(quietly(fit.resume, X, Y, draws=200).coef, longer.coef)


BUMPS, WAVE = bumps(A, 10, 2), 3 * np.sin(3 * A) + NOISE


def regular_pips(forced):
    """Enumerate under the g-prior, by QR factors of the data, without the singular models."""
    Z, r = BUMPS - BUMPS.mean(axis=0), WAVE - WAVE.mean()
    Z, models, weights = Z / np.linalg.norm(Z, axis=0), all_models(10), []
    for model in (models := models[models[:, forced].all(axis=1)]):
        R, size = np.linalg.qr(np.column_stack([Z[:, model], r]), "r"), model.sum()
        largest = np.square(np.linalg.inv(R[:size, :size])).sum(axis=1).max(initial=1)
        misfit = np.log1p(ROWS * R[-1, -1] ** 2 / (r @ r))
        weight = -size / 2 * np.log1p(ROWS) - (ROWS - 1) / 2 * misfit
        weights.append(weight if largest <= 1e10 else -np.inf)
    return softmax(weights) @ models


@pytest.mark.parametrize("forced", [[], [2, 3, 7]])
@pytest.mark.parametrize("how", ["exact", "exact terms", "collapsed terms"])
def test_a_singular_model_is_so_in_any_order(how, forced):
    truth, options = regular_pips(forced), {"slab": GPrior(), "inclusion": [0.5] * 10 + [0, 0]}
    options |= {"method": how.split()[0], "requires": {10: 11} if "terms" in how else None}
    for order in (np.arange(10), np.random.default_rng(4).permutation(10)):
        X, always = np.column_stack([BUMPS[:, order], B, YEAR]), np.isin([*order, 10, 11], forced)
        fit = quietly(fit_linear, X, WAVE, always=always, seed=1, draws=5000, **options)
        # At the limit a Gram matrix has five digits left.
        assert np.all(np.abs(fit.pip[:10] - truth[order]) < 1e-3 + 6 * fit.pip_mcse[:10])


@pytest.mark.slow
def test_a_run_that_draws_singular_models_says_so():
    with pytest.warns(ConvergenceWarning, match="too nearly collinear for GPrior.*groups="):
        fit = fit_linear(BUMPS, WAVE, slab=GPrior(), inclusion=0.5, method="collapsed", seed=1)
    assert not fit.converged


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0], [0, 2, 1]])
def test_python_follows_the_same_rule(order):
    # In the first order the last pivot is 10⁻⁶, though the first two have only 10⁻¹² left.
    X = (SMOOTH[:, :3] @ [[1, 1, 0], [0, 1e-3, 1], [0, 0, 1e-3]])[:, order]
    with pytest.raises(InputError, match="linearly independent"):
        fit_linear(X, Y, slab=GPrior(), always=[0, 1, 2])
    assert fit_linear(X, Y, slab=GPrior()).bayes_factor([0, 1, 2]) == 0


@pytest.mark.parametrize("others", [0, 250])
def test_overlapping_groups_are_named(others):
    noise = np.random.default_rng(5).normal(size=(ROWS, others))
    X, groups = np.column_stack([A, B, A + 0, YEAR, noise]), {"one": [0, 1], "two": [2, 3]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        with pytest.warns(UserWarning, match="overlap in what their columns span: 'one', 'two'"):
            fit_linear(X, Y + A, groups=groups, slab=ZellnerSiow(), seed=1, draws=200)


@pytest.mark.filterwarnings("error")
def test_rivals_with_one_span_need_no_warning():
    X, groups = np.column_stack([A, B, A + B, A - B]), {"one": [0, 1], "two": [2, 3]}
    fit = fit_linear(X, Y + A, groups=groups, slab=GPrior())
    np.testing.assert_allclose(fit.pip, 0.5)
