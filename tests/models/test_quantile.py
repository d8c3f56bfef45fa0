from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import fastoda
from fastoda import Beta, Gamma, Laplace
from tests.harness import assert_agree, assert_calibrated, assert_matches, mostly_slow, quietly
from tests.oracles import all_models, gamma_nodes, grid_posterior, log_model_prior
from tests.problems import genotypes, regression
from tests.sampling.test_wide import small_working_set

pytestmark = pytest.mark.filterwarnings("ignore:.*times the calibrated one")

X, Y = regression(25, 2, seed=5, correlation=0.7)
X, Y = (X - X.mean(axis=0)) / X.std(axis=0), 1.3 * (Y - Y.mean())
SETTINGS = {
    "learned": {"inclusion": Beta(1, 2), "slab": Laplace(Gamma(2, 1)), "noise_rate": Gamma(2, 3)},
    "fixed": {"inclusion": 0.4, "slab": Laplace(4.0), "noise_rate": 1.5},
    "lasso": {"inclusion": 1, "slab": Laplace(Gamma(2, 1)), "noise_rate": 1.5},
}


@cache
def quadrature(quantile, setting):
    inclusion, slab, noise = SETTINGS[setting].values()

    def log_likelihood(intercept, coef):
        misfit = Y - intercept[:, None] - coef @ X.T
        loss = (misfit * (quantile - (misfit < 0))).sum(axis=1)
        return (
            -(noise.shape + len(Y)) * np.log(noise.rate + loss)
            if isinstance(noise, Gamma)
            else -noise * loss
        )

    def log_slab(coef):
        squares, weights = (
            gamma_nodes(slab.rate_squared, 60)
            if isinstance(slab.rate_squared, Gamma)
            else ([slab.rate_squared], [1.0])
        )
        sizes, back = np.unique(np.abs(coef).sum(axis=1), return_inverse=True)
        return logsumexp(
            coef.shape[1] * np.log(np.sqrt(squares) / 2) - np.outer(sizes, np.sqrt(squares)),
            b=weights,
            axis=1,
        )[back]

    axes = [np.linspace(-3, 3, 76) + np.quantile(Y, quantile), *[np.linspace(-3.98, 3.98, 200)] * 2]
    return grid_posterior(log_likelihood, log_slab, log_model_prior(all_models(2), inclusion), axes)


@pytest.mark.parametrize(
    ("quantile", "setting"),
    mostly_slow([(0.5, "learned"), (0.9, "learned"), (0.25, "fixed"), (0.5, "lasso")], [1]),
)
def test_matches_numerical_integration(quantile, setting):
    def run(seed):
        fit = quietly(
            fastoda.fit_quantile,
            X,
            Y,
            quantile=quantile,
            **SETTINGS[setting],
            standardize=False,
            draws=4000,
            seed=seed,
        )
        return {
            "pip": [fit.pip, fit.draws("included").mean(axis=(0, 1))],
            "coef": fit.coef,
            "intercept": fit.intercept,
        }

    assert_matches(run, quadrature(quantile, setting))


def textbook_sampler(
    seed, shape_if_out, iterations=1200, quantile=0.25, noise_rate=1.5, rate_squared=4.0
):
    """The one-at-a-time Gibbs sampler, with S_j ~ Gamma(shape_if_out, η²/2) when β_j = 0."""
    rng, spread = np.random.default_rng(seed), quantile * (1 - quantile)
    intercept, coef, pip = np.quantile(Y, quantile), np.zeros(2), np.zeros(2)
    for _ in range(iterations):
        latent = 1 / rng.wald(
            1 / (spread * np.abs(Y - intercept - X @ coef) + 1e-6), noise_rate / (2 * spread)
        )
        weights = noise_rate * spread / (2 * latent)
        target = Y - (1 - 2 * quantile) / spread * latent
        intercept = rng.normal(
            np.average(target - X @ coef, weights=weights), weights.sum() ** -0.5
        )
        for j in range(2):
            slab = (
                1 / rng.wald(rate_squared**0.5 / abs(coef[j]), rate_squared)
                if coef[j]
                else rng.gamma(shape_if_out, 2 / rate_squared)
            )
            coef[j], variance = 0, 1 / (weights @ X[:, j] ** 2 + 1 / slab)
            score = (weights * X[:, j]) @ (target - intercept - X @ coef)
            chance = expit(
                np.log(0.4 / 0.6) + 0.5 * np.log(variance / slab) + variance * score**2 / 2
            )
            coef[j] = rng.normal(variance * score, variance**0.5) * (rng.random() < chance)
            pip[j] += chance / iterations
    return {"pip": pip}


@pytest.mark.slow
def test_the_harness_rejects_the_gamma_half_update_and_accepts_the_right_one():
    assert_matches(lambda seed: textbook_sampler(seed, 1.0), quadrature(0.25, "fixed"))
    with pytest.raises(AssertionError, match="pip is off"):
        assert_matches(lambda seed: textbook_sampler(seed, 0.5), quadrature(0.25, "fixed"))


@pytest.mark.slow
@pytest.mark.parametrize(("quantile", "predictors"), [(0.5, 4), (0.85, 40)])
def test_joint_draws_are_calibrated(quantile, predictors):
    design = regression(30, predictors, correlation=0.3)[0]
    design = (design - design.mean(axis=0)) / design.std(axis=0)

    def experiment(rng):
        inclusion = rng.beta(2, predictors)
        noise_rate = rng.gamma(5, 1 / 2)
        rate_squared = rng.gamma(4, 1)
        coef = rng.laplace(0, rate_squared**-0.5, predictors) * (rng.random(predictors) < inclusion)
        noise = (
            rng.exponential(size=30) / quantile - rng.exponential(size=30) / (1 - quantile)
        ) / noise_rate
        fit = quietly(
            fastoda.fit_quantile, design, 2 + design @ coef + noise, quantile=quantile,
            inclusion=Beta(2, predictors), slab=Laplace(Gamma(4, 1)), noise_rate=Gamma(5, 2),
            standardize=False, chains=1, warmup=100, draws=49, thin=15, seed=rng,
        )  # fmt: skip
        true = {
            "intercept": 2,
            "inclusion": inclusion,
            "noise_rate": noise_rate,
            "rate_squared": rate_squared,
            "size": np.count_nonzero(coef),
        }
        drawn = fit.draws("coef")[0]
        return {name: (value, fit.draws(name)) for name, value in true.items()} | {
            "coef": (coef[0], drawn[:, 0]),
            "spread": (np.abs(coef).sum(), np.abs(drawn).sum(axis=1)),
        }

    assert_calibrated(experiment)


@pytest.mark.slow
def test_a_small_core_gives_the_same_posterior_as_all():
    design, y = regression(30, 30, correlation=0.3)

    def run(small):
        def one(seed):
            with pytest.MonkeyPatch.context() as patch:
                if small:
                    small_working_set(patch)
                fit = quietly(
                    fastoda.fit_quantile, design, y, quantile=0.3, always=[20], draws=600, seed=seed
                )
            return {"pip": fit.pip, "coef": fit.coef, "intercept": fit.intercept}

        return one

    assert_agree(run(True), run(False))


def test_chains_cross_between_near_duplicates():
    design, y = genotypes()
    design[:, 200] = design[:, 10]
    fit = fastoda.fit_quantile(design, y + 3 * design[:, 10], seed=1)
    assert abs(fit.pip[10] - fit.pip[200]) < 6 * np.hypot(*fit.pip_mcse[[10, 200]])
    assert 0.4 < fit.pip[10] < 0.7


@pytest.mark.parametrize("quantile", [0.01, 0.5, 0.99])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("response", ["ties", "mostly zero", "perfect", "outliers"])
@pytest.mark.slow
def test_awkward_responses_give_finite_results(response, intercept, quantile):
    design, y = genotypes()
    design = design[:, :48]
    y = {
        "ties": np.round(y),
        "mostly zero": np.where(y > 2, y, 0),
        "perfect": 2.0 * design[:, 10],
        "outliers": y + 1e6 * (np.arange(len(y)) % 25 == 0),
    }[response]
    fit = quietly(
        fastoda.fit_quantile, design, y, quantile=quantile, intercept=intercept, draws=300, seed=1
    )
    for values in (
        fit.pip,
        fit.pip_mcse,
        fit.coef,
        fit.draws("coef"),
        fit.draws("noise_rate"),
        fit.predict_interval(design),
    ):
        assert np.isfinite(values).all()
    assert np.isfinite(fit.log_score(design, y))


def test_the_units_of_y_change_no_pip():
    design, y = regression()
    fit, scaled = (fastoda.fit_quantile(design, response, seed=1) for response in (y, 2.0**20 * y))
    np.testing.assert_array_equal(scaled.pip, fit.pip)
    np.testing.assert_allclose(scaled.predict(design), 2.0**20 * fit.predict(design))
    np.testing.assert_allclose(scaled.draws("noise_rate"), fit.draws("noise_rate") / 2.0**20)


def test_several_quantiles_equal_separate_calls_and_predict_their_share():
    design, y = regression(600)
    fits = fastoda.fit_quantile(design, y, quantile=[0.1, 0.75], seed=1)
    assert [fit.quantile for fit in fits] == [0.1, 0.75]
    np.testing.assert_array_equal(
        fits[1].coef, fastoda.fit_quantile(design, y, quantile=0.75, seed=1).coef
    )
    for fit in fits:
        assert np.mean(y < fit.predict(design)) == pytest.approx(fit.quantile, abs=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"quantile": 0},
        {"quantile": [0.5, 1]},
        {"quantile": []},
        {"noise_rate": -1},
        {"noise_rate": "calibrate"},
        {"slab": "Laplace"},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(fastoda.InputError, match=next(iter(options))):
        fastoda.fit_quantile(X, Y, **options)


@pytest.mark.parametrize(
    ("slab", "law"), [(fastoda.Normal(4.0), stats.norm(0, 0.5)), (fastoda.StudentT(3), stats.t(3))]
)
def test_other_slabs_match_numerical_integration(slab, law):
    x, y = stats.zscore(X[:20, 0]), Y[:20] - np.median(Y[:20])
    intercept, coef = np.linspace(-5, 5, 801)[:, None], np.linspace(-6, 6, 961)

    def likelihood(coef):
        misfit = y[:, None, None] - intercept - x[:, None, None] * coef
        return np.exp(-(misfit * (0.3 - (misfit < 0))).sum(axis=0)).sum(axis=0)

    weights = likelihood(coef) * law.pdf(coef) * (coef[1] - coef[0])
    total = weights.sum() + likelihood(np.zeros(1))[0]
    options = {"quantile": 0.3, "noise_rate": 1.0, "inclusion": 0.5, "standardize": False}

    def run(seed):
        fit = quietly(
            fastoda.fit_quantile, x[:, None], y, slab=slab, **options, draws=1000, seed=seed
        )
        return {"pip": fit.pip[0], "coef": fit.coef[0]}

    assert_matches(run, {"pip": weights.sum() / total, "coef": weights @ coef / total})


def test_a_g_prior_is_refused_as_it_is_for_any_other_likelihood():
    with pytest.raises(fastoda.InputError, match="GPrior is for the linear model only"):
        fastoda.fit_quantile(X, Y, slab=fastoda.GPrior())
