"""The calibrated τ of quantile regression."""

import numpy as np
import pytest
from scipy import stats

import fastoda
from benchmarks.quantile_study import ERRORS, coverage
from tests.harness import quietly


def data(law, rows=4000):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 8))
    return X, 5 * (X[:, :3] @ [3.0, -1.0, 0.5] + law.rvs(rows, random_state=rng))


@pytest.mark.parametrize("quantile", [0.05, 0.5, 0.9])
@pytest.mark.parametrize("law", [stats.norm(), stats.expon()], ids=["normal", "skewed"])
def test_the_rate_is_the_density_over_the_spread(law, quantile):
    fit = quietly(
        fastoda.fit_quantile,
        *data(law),
        quantile=quantile,
        noise_rate="calibrated",
        draws=2,
        warmup=2,
    )
    expected = law.pdf(law.ppf(quantile)) / 5 / (quantile * (1 - quantile))
    assert np.ptp(fit.draws("noise_rate")) == 0
    # Some 100 spacings give the density to 10%, and this is three times that.
    assert fit.draws("noise_rate").mean() == pytest.approx(expected, rel=0.3)


@pytest.mark.filterwarnings("error")
def test_only_an_overconfident_learned_rate_warns():
    X, y = data(stats.norm(), 1000)
    with pytest.warns(UserWarning, match="0.95 quantile.*noise_rate='calibrated'"):
        fastoda.fit_quantile(X, y, quantile=0.95, tol=0.05, seed=1)
    for options in (
        {},
        {"quantile": 0.95, "noise_rate": 5.0},
        {"quantile": 0.95, "noise_rate": "calibrated"},
    ):
        fastoda.fit_quantile(X, y, **options, tol=0.05, seed=1)


def test_ties_at_the_quantile_are_named():
    X, y = data(stats.norm(), 300)
    with pytest.raises(fastoda.InputError, match=r"tied at the 0\.2 quantile"):
        fastoda.fit_quantile(X, np.maximum(y, 0), quantile=0.2, noise_rate="calibrated")


def test_a_calibrated_fit_resumes_exactly(tmp_path):
    X, y = data(stats.norm(), 100)
    options = {"quantile": 0.8, "noise_rate": "calibrated", "seed": 1}
    quietly(fastoda.fit_quantile, X, y, **options, draws=9).save(tmp_path / "fit")
    resumed = quietly(fastoda.load(tmp_path / "fit").resume, X, y, draws=50)
    np.testing.assert_array_equal(
        resumed.pip, quietly(fastoda.fit_quantile, X, y, **options, draws=50).pip
    )


@pytest.mark.slow
@pytest.mark.parametrize("errors", [name for name in ERRORS if name != "changing spread"])
def test_intervals_cover_in_the_tail(errors):
    covered, _, false = coverage(errors, 0.95, "calibrated", 60)
    assert covered > 0.9 - 3 * np.sqrt(0.09 / 180)
    assert false < 0.3
