"""Codes for a missing value, y among the predictors, and near ties: named, and only when true."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import fastoda
from fastoda.inputs.checks.sentinels import find_codes
from fastoda.sklearn import SpikeSlabRegressor
from tests.harness import quietly

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

_rng = np.random.default_rng(0)
X = _rng.normal(size=(200, 4))
Y = X[:, 0] + _rng.normal(size=200)
GENOTYPES = _rng.binomial(2, _rng.uniform(0.1, 0.5, 30), (400, 30)).astype(np.int8)
CODES = [
    9.96921e36,
    1e20,
    -1e30,
    -3.4028235e38,
    -9.99e8,
    -32768,
    65535,
    -9999,
    9999,
    -999.9,
    -99.9,
    99,
]


def short(function, *data, **options):
    return quietly(function, *data, draws=5, seed=1, **options)


def with_code(values, code, place):
    changed = values.copy()
    changed[place] = code
    return changed


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("form", [np.asarray, np.float32, scipy.sparse.csr_array])
def test_a_code_is_named_with_its_column_and_row(code, form):
    coded = form(with_code(X, code, (3, 2)))
    message = r"Column 'x2' of X has .* in row 3, which looks like a code"
    with pytest.warns(UserWarning, match=f"{message}.*missing='drop'"):
        fastoda.Design(coded)
    fit = fastoda.fit_linear(X, Y, draws=5)
    with pytest.warns(UserWarning, match=message):
        fit.predict(coded)
    with pytest.warns(UserWarning, match="y has .* in row 7 and 1 more"):
        fastoda.fit_linear(X, with_code(Y, code, [7, 9]), draws=5)


def test_every_way_in_warns():
    coded, y = with_code(X, -9999, (3, 0)), with_code(Y, -9999, 3)
    fit = fastoda.fit_linear(X, Y, draws=5)
    for call in (
        lambda: short(fastoda.fit_probit, coded, Y > 0),
        lambda: short(fastoda.fit_quantile, X, y, quantile=[0.2, 0.5]),
        lambda: SpikeSlabRegressor().fit(coded, Y),
        lambda: fit.predict(coded[3]),
        lambda: fit.predict_interval(coded),
        lambda: fit.log_score(X, y),
    ):
        with pytest.warns(UserWarning, match="-9999") as caught:
            call()
        assert len(caught) == 1
    fastoda.fit_linear(coded, y, weights=np.arange(200) != 3, draws=5)  # that row is left out


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*range(1, 8)] * 9 + [98, 99, 99], [99, 98]),
        ([*range(1, 6)] * 9 + [9] * 4, [9]),
        ([*np.geomspace(1e3, 1e6, 50), -999], [-999]),
        ([*np.linspace(-30, 40, 50), -99.9, 1e20], [-99.9, 1e20]),
        ([*np.linspace(270, 300, 50), -9725.85, -9725.85], [-9725.85]),
        ([*np.linspace(0, 1, 20)] + [-9999] * 80, [-9999]),
        ([*range(18, 100)], []),
        ([*range(-999, 1000, 9)], []),
        ([0] * 50 + [255] * 50, []),
        ([0] * 50 + [*np.linspace(100, 101, 60)], []),
        ([*np.geomspace(1, 1e14, 50)], []),
    ],
)
def test_codes_are_told_from_data(values, codes):
    assert [code.value for code in find_codes(np.array(values, float))] == codes


@pytest.mark.parametrize("code", [-127, -9, -1, 3, 5, 9])
def test_a_code_for_an_uncalled_genotype_is_named(code):
    uncalled = np.random.default_rng(1).random(GENOTYPES.shape) < 0.02
    with pytest.warns(UserWarning, match=f"'x0' of X has {code} in row {uncalled[:, 0].argmax()} "):
        fastoda.Design(
            np.column_stack([np.where(uncalled, code, GENOTYPES), np.arange(400.0) ** 0.5])
        )


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, size: rng.standard_cauchy(size),
        lambda rng, size: rng.lognormal(0, 4, size),
        lambda rng, size: rng.zipf(1.8, size),
        lambda rng, size: np.rint(rng.standard_t(1.5, size)),
        lambda rng, size: rng.poisson(rng.gamma(0.1, 20, size)),
        lambda rng, size: rng.lognormal(3, 1, size).round(1) * (rng.random(size) < 0.1),
        lambda rng, size: rng.poisson(0.4, size),
        lambda rng, size: rng.binomial(3, 0.3, size),
        lambda rng, size: rng.choice(4, size, p=[0.5, 0.3, 0.12, 0.08]),
        lambda rng, size: 1 - rng.binomial(2, 0.2, size),
        lambda rng, size: rng.integers(-1, 3, size),
    ],
)
def test_heavy_tails_many_zeros_and_short_scales_draw_no_warning(draw):
    rng = np.random.default_rng(0)
    for size in [(150, 8), (150, 3000), (2000, 40)]:
        values = draw(rng, size)
        fastoda.Design(values)
        assert not any(find_codes(column.astype(float)) for column in values.T[:8])


@pytest.mark.parametrize(
    "copy",
    [
        lambda y: y,
        lambda y: 32 - 1.8 * y,
        lambda y: (1e3 * y + 5e4).astype(np.float32),
        lambda y: (2.54 * y).round(1),
        np.exp,
    ],
)
@pytest.mark.parametrize("function", [fastoda.fit_linear, fastoda.fit_quantile])
def test_y_among_the_predictors_is_named(function, copy):
    with pytest.warns(UserWarning, match="'again' of X is y itself"):
        short(function, pd.DataFrame(X).assign(again=copy(Y)), Y)


def test_a_binary_y_among_the_predictors_is_named():
    answers = np.where(Y > 0, "high", "low")
    with pytest.warns(UserWarning, match="'answer' of X is y itself"):
        short(fastoda.fit_probit, pd.DataFrame(X).assign(answer=answers), Y > 0)


@pytest.mark.parametrize("noise", [1e-2, 1e-5, 1e-9])
def test_a_very_good_predictor_is_not_taken_for_y(noise):
    assert fastoda.fit_linear(X, X[:, 1] + noise * Y, draws=5).pip[1] == 1


@pytest.mark.parametrize("quantile", [0.5, 0.9])
@pytest.mark.parametrize("jitter", ["rounding", 1e-5, 1e-3])
@pytest.mark.filterwarnings("ignore:At the 0.9 quantile")
def test_near_ties_give_the_fit_of_exact_ties(jitter, quantile):
    rng = np.random.default_rng(0)
    wet = rng.random(200) < 0.2 + 0.5 * (X[:, 0] > 0.3)
    rain, (a, b) = (
        wet * np.exp(1 + 0.5 * X[:, 0] + 0.3 * rng.normal(size=200)),
        rng.random((2, 200)),
    )
    near = rain + 10 * a + b - 10 * a - b if jitter == "rounding" else rain + jitter * a
    exact, fit = (
        fastoda.fit_quantile(X, y, quantile=quantile, tol=0.02, seed=1) for y in (rain, near)
    )
    assert fit.pip[0] > 0.99 or quantile == 0.5  # most medians are zero
    np.testing.assert_allclose(
        fit.pip, exact.pip, atol=5 * np.hypot(fit.pip_mcse, exact.pip_mcse).max() + 1e-3
    )
    assert fit.coef[0] == pytest.approx(exact.coef[0], abs=0.3 * exact.draws("coef")[..., 0].std())


def test_wild_outliers_do_not_widen_the_prior_as_ties_do():
    y = Y + 1e7 * np.sign(X[:, 3]) * (np.arange(200) < 20)
    with warnings.catch_warnings(action="ignore"):
        assert fastoda.fit_quantile(X, y, noise_rate=2.0, seed=1).pip[0] > 0.99
