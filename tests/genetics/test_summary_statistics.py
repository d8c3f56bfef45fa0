"""Fits from cross-products and from z scores, against the fit to the same people's data."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress

import fastoda
from fastoda import GPrior, InputError, StudentT, check_ld, fit_gwas, fit_sufficient
from tests.harness import assert_agree, assert_matches, quietly
from tests.oracles import LinearPosterior
from tests.problems import genotypes, regression

pytestmark = pytest.mark.filterwarnings("error:z disagrees")


def products(X, y):
    X, y = X - X.mean(axis=0), y - y.mean()
    return X.T @ X, X.T @ y, y @ y, len(y)


def statistics(X, y):
    lines = [linregress(column, y) for column in X.T]
    return np.array([line.slope / line.stderr for line in lines]), np.corrcoef(X.T), len(y)


def cases():
    X, y = regression()
    twice = np.column_stack([X, -2 * X[:, 0]])
    strong = regression(3000, 8, 1, 0.9)
    return [
        (X, y),
        (twice, y),
        (X[:6], y[:6]),
        strong,
        (strong[0], strong[0][:, 3] + strong[1] / 20),
    ]


@pytest.mark.parametrize("slab", [fastoda.Normal(), GPrior()], ids=str)
@pytest.mark.parametrize("case", range(5))
@pytest.mark.filterwarnings("ignore:z disagrees with ld at")  # effects that cancel look swapped
def test_both_match_the_dense_posterior_by_enumeration(case, slab):
    X, y = cases()[case]
    exact, options = LinearPosterior(X, y, 0.3, slab), {"inclusion": 0.3, "slab": slab}
    fit, scores = fit_sufficient(*products(X, y), **options), fit_gwas(*statistics(X, y), **options)
    for each, unit in ((fit, 1), (scores, y.std() / X.std(axis=0))):
        np.testing.assert_allclose(each.pip, exact.pip, atol=1e-7)
        np.testing.assert_allclose(each.coef * unit, exact.coef, atol=1e-7)
    assert fit.sigma2 == pytest.approx(exact.sigma2)


@pytest.mark.parametrize("method", ["oda", "collapsed"])
def test_the_samplers_match_it_too(method):
    X, y = regression()
    exact = LinearPosterior(X, y, 0.3, standardize=False)
    options = {"inclusion": 0.3, "standardize": False, "method": method, "draws": 500}

    def run(seed):
        fit = quietly(fit_sufficient, *products(X, y), seed=seed, **options)
        return {"pip": fit.pip, "coef": fit.coef, "sigma2": fit.sigma2}

    assert_matches(run, vars(exact))


@pytest.mark.slow
def test_more_markers_than_people_agree_with_their_data():
    X, y = genotypes()
    given, options = statistics(X, y), {"slab": StudentT(4), "draws": 500}
    assert_agree(
        lambda seed: {
            "pip": quietly(fit_gwas, *given, seed=seed, **options).pip[[8, 10, 101, 302]]
        },
        lambda seed: {
            "pip": quietly(fastoda.fit_linear, X, y, seed=seed, **options).pip[[8, 10, 101, 302]]
        },
    )


def panel_study(seed, people=3000, panel=150):
    X = genotypes(people + panel, seed=seed)[0][:, :200]
    y = 0.3 * X[panel:, 101] + np.random.default_rng(seed).normal(size=people)
    return statistics(X[panel:], y)[0], np.corrcoef(X[:panel].T), people


@pytest.mark.parametrize("seed", range(3))
def test_a_singular_panel_gives_the_one_effect(seed):
    fit = fit_gwas(*panel_study(seed), seed=1)
    assert ["x101" in group for group in fit.credible_sets()] == [True]


@pytest.mark.parametrize("seed", range(3))
def test_a_swapped_allele_is_named_under_any_order(seed):
    z, ld, n = panel_study(seed, panel=1000)
    names = [f"rs{each}" for each in range(200)]
    z[102] *= -1
    z, ld = (
        pd.Series(z, names)[:10:-1],
        pd.DataFrame(ld, names, names).sample(frac=1, random_state=1),
    )
    table = check_ld(z, ld, n)
    assert list(table.index) == list(z.index)
    assert table["swap_log_ratio"].idxmax() == "rs102"
    assert table["suspect"]["rs102"]
    assert not table["suspect"].drop(names[100:104]).any()
    with pytest.warns(UserWarning, match="z disagrees with ld at marker 'rs102'"):
        quietly(fit_gwas, z, ld, n, draws=5)


def test_rounded_and_smooth_matrices_are_taken():
    X, y = genotypes()
    z, ld, n = statistics(X, y)
    for rounded in (ld, ld.astype(np.float32), ld.round(4)):
        assert fit_gwas(z.round(3), rounded, n, seed=1).pip[8:12].sum() > 0.9
    decay = 0.6 ** np.abs(np.subtract.outer(range(50), range(50)))
    for smooth in (decay, decay.round(3), np.eye(50)):
        assert not check_ld(6 * smooth[7], smooth, 1000)["suspect"].any()


def test_what_no_data_could_give_is_refused():
    X, y = genotypes()
    (z, ld, n), (XtX, Xty, yty, _) = statistics(X[:, :60], y), products(X[:, :60], y)
    opposed, uneven, names = ld.copy(), ld.copy(), [f"rs{each}" for each in range(60)]
    opposed[0, 1] = opposed[1, 0] = uneven[0, 1] = -0.9
    for arguments, cause in [
        ((z, ld**2, n), "r²"),
        ((z[:12], ld[:12, :12] ** 2, n), "r²"),
        ((z[::4], ld[::4, ::4] ** 2, n), "r²"),
        ((z, np.cov(X[:, :60].T), n), "diagonal"),
        ((z, opposed, n), "positive semi-definite"),
        ((z, uneven, n), "not symmetric"),
        ((z[1:], ld, n), "59 values"),
        ((np.where(np.arange(60) == 3, np.nan, z), ld, n), "'x3'"),
        ((pd.Series(z, ["other", *names[1:]]), pd.DataFrame(ld, names, names), n), "'other'"),
        ((z, ld, 2), "n must be"),
    ]:
        with pytest.raises(InputError, match=cause):
            fit_gwas(*arguments)
    for arguments, cause in [
        ((XtX, Xty, yty / 5, n), "more than all"),
        ((n * opposed, Xty, yty, n), "positive semi-definite"),
        ((XtX, Xty, yty, 20), "rank"),
        ((XtX, Xty, -1, n), "yty must be"),
    ]:
        with pytest.raises(InputError, match=cause):
            fit_sufficient(*arguments)


@pytest.mark.parametrize(("function", "read"), [(fit_sufficient, products), (fit_gwas, statistics)])
def test_they_save_and_resume(function, read, tmp_path):
    given, options = read(*regression()), {"method": "collapsed", "seed": 1}
    short, long = (quietly(function, *given, draws=draws, **options) for draws in (20, 50))
    short.save(tmp_path / "fit.npz")
    loaded = fastoda.load(tmp_path / "fit.npz")
    for resumed in (quietly(short.resume, draws=50), quietly(loaded.resume, *given[:2], draws=50)):
        np.testing.assert_array_equal(resumed.draws("coef"), long.draws("coef"))
    with pytest.raises(InputError, match="not the data of this fit"):
        loaded.resume(*read(*regression(seed=1))[:2])


def test_a_sorted_table_is_not_paired_by_position_with_a_numbered_matrix():
    z, ld, n = statistics(*regression())
    with pytest.raises(InputError, match="numbered in different orders"):
        fit_gwas(pd.Series(z).sort_values(), pd.DataFrame(ld), n)
    with pytest.raises(InputError, match="numbered in different orders"):
        fit_gwas(pd.Series(z), pd.DataFrame(ld).iloc[::-1, ::-1], n)
