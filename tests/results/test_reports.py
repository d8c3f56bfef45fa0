"""Effects, selections, contrasts and draws by row."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import fastoda
from fastoda import InputError, Normal
from fastoda.results.reports.discoveries import discoveries
from tests.fits import ANSWER, CASES, TABLE, X, Y
from tests.harness import quietly

RUN = {"seed": 1, "threads": 1, "draws": 300}
COUNTS = np.rint(np.exp(Y / 2))
OFFSET = np.linspace(-1, 1, len(Y))
TRIALS = 2.0 + np.arange(len(Y)) % 4
EVENTS = np.minimum(np.rint(COUNTS / 3), TRIALS)
WEIGHTS = np.linspace(0.3, 3, len(Y))


def eta_of(fit, offset=0.0):
    return fit.draws("coef") @ X.T + fit.draws("intercept")[..., None] + offset


def test_effects_are_those_of_the_draws_that_have_the_predictor():
    fit = quietly(fastoda.fit_logistic, X, Y > 3, **RUN | {"draws": 1000})
    table = fit.effects(0.8)
    assert [*table] == [
        "pip",
        "mean",
        "lower",
        "upper",
        "odds_ratio",
        "odds_ratio_lower",
        "odds_ratio_upper",
    ]
    for name, row in table.iterrows():
        drawn = fit.draws("coef", name)[fit.draws("included", name)]
        np.testing.assert_allclose([row["lower"], row["upper"]], np.quantile(drawn, [0.1, 0.9]))
    np.testing.assert_allclose(table["odds_ratio_upper"], np.exp(table["upper"]))


def test_an_enumerated_effect_is_exact_however_rare_its_model():
    rare = fastoda.fit_linear(X[:, 5:6], Y, inclusion=1e-7, **RUN).effects().iloc[0]
    forced = fastoda.fit_linear(X[:, 5:6], Y, always=0, **RUN)
    assert rare["mean"] == pytest.approx(forced.coef[0])
    assert np.isnan(rare[["lower", "upper"]].to_numpy(float)).all()
    columns = ["mean", "lower", "upper"]
    np.testing.assert_allclose(forced.effects()[columns], forced.summary()[columns])


def test_a_predictor_in_few_draws_has_no_interval():
    fit = CASES["markers"].fit()
    table, visits = fit.effects(), fit.draws("included").sum(axis=(0, 1))
    assert (table["lower"].isna() == (visits < 100)).all()
    assert (table["mean"].isna() == (visits < 10)).all()


@pytest.mark.parametrize(
    ("pip", "lineages", "fdr", "expected"),
    [
        ([0.7, 0.99, 0.1, 0.9], {}, 0.06, [1, 3]),
        ([0.7, 0.99, 0.1, 0.9], {}, 0.15, [1, 3, 0]),
        ([0.95, 0.2], {}, 0.05, [0]),
        ([0.5, 0.4], {}, 0.1, []),
        ([1.0, 0.5, 0.5], {}, 0.3, [0]),  # either copy alone would fit
        ([1.0, 0.5, 0.5], {}, 0.34, [0, 1, 2]),
        ([0.81, 0.8, 1.0], {0: [1], 1: []}, 0.1, [2]),  # the child alone would fit
        ([0.81, 0.8, 1.0], {0: [1], 1: []}, 0.2, [2, 1, 0]),
        ([1.0, 1.0, 0.0], {}, 0.5, [0, 1]),
    ],
)
def test_discoveries(pip, lineages, fdr, expected):
    assert discoveries(np.array(pip), np.arange(len(pip)), lineages, fdr).tolist() == expected


def test_forced_terms_do_not_dilute_the_rate():
    fit = fastoda.fit_linear(X, Y, always=[0, 1, 2], **RUN)
    assert fit.pip[3:].max() < 0.8 < np.sort(fit.pip)[-4:].mean()
    assert fit.select(0.2) == []
    assert fastoda.fit_linear(X[:, :2], Y, always=[0, 1], **RUN).select(0.5) == []


def test_select_names_terms():
    assert CASES["terms exact"].fit().select(0.2) == ["pair", "a"]
    with pytest.raises(InputError, match="fdr"):
        CASES["exact"].fit().select(5)


def test_a_contrast_is_computed_in_each_draw():
    fit = quietly(fastoda.fit_logistic, X, Y > 3, offset=OFFSET, **RUN)
    high, low = X + np.eye(X.shape[1])[0], X
    found = fit.contrast(high, low, 0.9, offset=OFFSET)
    eta = eta_of(fit, OFFSET)
    drawn = (special.expit(eta + fit.draws("coef", 0)) - special.expit(eta)).mean(axis=2)
    expected = [drawn.mean(), *np.quantile(drawn, [0.05, 0.95])]
    np.testing.assert_allclose([found.mean, found["lower"], found.upper], expected, atol=1e-7)
    with pytest.warns(UserWarning, match="taken as 0"):
        fit.contrast(high, low)


def test_a_linear_contrast_is_a_difference_of_predictions():
    for name in ("exact", "background", "quantile"):
        fit, table = CASES[name].fit(draws=200), CASES[name].data[0]
        expected = fit.predict(table[:7]).mean() - fit.predict(table[7:]).mean()
        assert fit.contrast(table[:7], table[7:]).mean == pytest.approx(expected)
    with pytest.raises(InputError, match="no rows"):
        fit.contrast(TABLE, TABLE[:0])


def laplace(fit):
    rate = fit.draws("noise_rate")[..., None]
    kappa = np.sqrt(0.3 / 0.7)
    return stats.laplace_asymmetric(kappa, eta_of(fit), 1 / (rate * np.sqrt(0.3 * 0.7)))


def negative_binomial(fit):
    shape = fit.draws("shape")[..., None].astype(float)
    return stats.nbinom(shape, shape / (shape + np.exp(eta_of(fit, OFFSET))))


# The function, y, the values by row, other arguments, and the law of y in each draw.
LAWS = {
    "linear": (
        fastoda.fit_linear, Y, {"weights": WEIGHTS}, {},
        lambda fit: stats.norm(eta_of(fit), np.sqrt(fit.draws("sigma2")[..., None] / WEIGHTS)),
    ),
    "logistic": (
        fastoda.fit_logistic, EVENTS, {"trials": TRIALS, "offset": OFFSET}, {},
        lambda fit: stats.binom(TRIALS, special.expit(eta_of(fit, OFFSET))),
    ),
    "probit": (
        fastoda.fit_probit, 1.0 * (Y > 3), {}, {},
        lambda fit: stats.bernoulli(special.ndtr(eta_of(fit))),
    ),
    "counts": (fastoda.fit_counts, COUNTS, {"offset": OFFSET}, {}, negative_binomial),
    "poisson": (
        fastoda.fit_counts, COUNTS, {}, {"shape": np.inf},
        lambda fit: stats.poisson(np.exp(eta_of(fit))),
    ),
    "quantile": (fastoda.fit_quantile, Y, {}, {"quantile": 0.3}, laplace),
}  # fmt: skip


@pytest.mark.parametrize("name", LAWS)
def test_draws_by_row_follow_the_law_in_each_draw(name):
    function, y, by_row, options, law_of = LAWS[name]
    fit = quietly(function, X, y, **by_row, **options, **RUN)
    law = law_of(fit)
    expected = law.logpmf(y) if hasattr(law.dist, "pmf") else law.logpdf(y)
    np.testing.assert_allclose(fit.log_likelihood(X, y, **by_row), expected, 1e-4, 1e-4)

    means = fit.predict_draws(X, **by_row)
    error = means.std(axis=(0, 1)) / np.sqrt(means[..., 0].size / 10)  # of autocorrelated draws
    offset = {"offset": OFFSET} if "offset" in by_row else {}
    assert (np.abs(means.mean(axis=(0, 1)) - fit.predict(X, **offset)) < 5 * error).all()

    def strain(outcomes):
        """Compare the randomised ranks, which are independent and uniform."""
        below = law.pmf(outcomes) if hasattr(law.dist, "pmf") else 0.0
        ranks = law.cdf(outcomes) - below * np.random.default_rng(0).random(outcomes.shape)
        return stats.kstest(ranks.ravel(), "uniform").statistic * np.sqrt(ranks.size)

    outcomes = fit.predict_draws(X, outcomes=True, **by_row)
    assert strain(outcomes) < 2.2 < strain(np.rint(means))  # passed with probability 0.9999
    assert (outcomes == fit.predict_draws(X, outcomes=True, **by_row)).all()
    assert (outcomes != fit.predict_draws(X, outcomes=True, seed=2, **by_row)).any()


def test_intervals_of_binary_fits_are_still_for_probabilities():
    lower, upper = quietly(fastoda.fit_probit, TABLE, ANSWER, **RUN).predict_interval(TABLE)
    assert ((lower > 0) & (upper < 1)).all()


def test_weights_are_a_design_s_own_or_missed():
    design = fastoda.Design(X, weights=WEIGHTS)
    fit = fastoda.fit_linear(design, Y, **RUN)
    expected = fit.log_likelihood(X, Y, weights=WEIGHTS)
    np.testing.assert_allclose(fit.log_likelihood(design, Y), expected)
    with pytest.warns(UserWarning, match="given weights"):
        fit.log_likelihood(X, Y)
    with pytest.raises(InputError, match="no trials"):
        fit.predict_draws(X, trials=2)


def test_draws_say_that_they_leave_a_kinship_out():
    with pytest.warns(UserWarning, match="kinship"):
        CASES["kinship"].fit(draws=50).predict_draws(TABLE)


def test_a_vast_array_of_draws_is_refused(monkeypatch):
    fit = fastoda.fit_linear(X, Y, seed=1)
    monkeypatch.setattr("fastoda.runtime.memory.usable_bytes", lambda: 10**8)
    with pytest.raises(InputError, match="some of the rows"):
        fit.predict_draws(np.tile(X, (1000, 1)))


def test_new_rows_may_carry_their_offset_and_trials(monkeypatch):
    by_row = {"offset": OFFSET, "trials": TRIALS}
    fit = quietly(fastoda.fit_logistic, X, EVENTS, **by_row, **RUN)
    expected = fit.predict(X, offset=OFFSET), fit.log_score(X, EVENTS, **by_row)
    at_zero, read = fit.predict(X, offset=0), fit._read_columns
    monkeypatch.setattr(fit, "_read_columns", lambda X: replace(read(X), by_row=by_row))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        np.testing.assert_array_equal(fit.predict(X), expected[0])
        assert fit.log_score(X, EVENTS) == expected[1]
        np.testing.assert_array_equal(fit.predict(X, offset=0), at_zero)


def from_the_prior(name, rng):
    """Return a fit, its X, its true coefficients and the inverse link. Three columns are forced."""
    design = rng.normal(size=(30, 8)) + 0.5 * rng.normal(size=(30, 1))
    coef = 0.5 * rng.normal(size=8) * ((rng.random(8) < 0.4) | (np.arange(8) < 3))
    eta = design @ coef
    function, y, link, options = {
        "linear": (fastoda.fit_linear, eta + rng.normal(size=30), np.asarray, {}),
        "logistic": (
            fastoda.fit_logistic, rng.binomial(4, special.expit(eta)), special.expit, {"trials": 4},
        ),
        "counts": (fastoda.fit_counts, rng.poisson(np.exp(eta)), np.exp, {"shape": np.inf}),
    }[name]  # fmt: skip
    priors = {"slab": Normal(4.0), "inclusion": 0.4, "always": [0, 1, 2], "standardize": False}
    run = {"seed": rng, "threads": 1, "chains": 2, "draws": 500}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = function(design, y, intercept=False, **priors, **options, **run)
    return fit, design, coef, link


def standard_errors(excesses):
    return np.mean(excesses) / stats.sem(excesses)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["linear", "logistic", "counts"])
def test_reports_are_calibrated_under_the_prior(name):
    rng, level, fdr, records = np.random.default_rng(0), 0.8, 0.1, []
    for _ in range(400):
        fit, design, coef, link = from_the_prior(name, rng)
        table = fit.effects(level)
        judged = (coef != 0) & table["lower"].notna().to_numpy() & (np.arange(8) >= 3)
        record = {"judged": judged.sum()}
        averaged = fit._draws.intervals(np.arange(8), level)  # over all models
        given_in = table[["lower", "upper"]].to_numpy().T
        for key, (lower, upper) in (("effects", given_in), ("averaged", averaged)):
            record[key] = ((lower <= coef) & (coef <= upper))[judged].sum()

        chosen = np.flatnonzero(np.isin(fit.names, fit.select(fdr)))
        diluted = discoveries(fit.pip, np.arange(8), {}, fdr)
        for key, own in (("select", chosen), ("diluted", diluted[diluted >= 3])):
            record[key] = (coef[own] == 0).sum() / max(len(own), 1)
        record["expected"] = (1 - fit.pip[chosen]).sum() / max(len(chosen), 1)

        new = design + 0.2 * np.eye(8)[[0, 3]].sum(axis=0)
        truth = np.mean(link(new @ coef) - link(design @ coef))
        found = fit.contrast(new, design, level)
        record["contrast"] = found.lower <= truth <= found.upper
        one, other = (fit.predict_draws(each).mean(axis=2) for each in (new, design))
        lower, upper = np.quantile(one - other[::-1], [0.1, 0.9])
        record["unpaired"] = lower <= truth <= upper
        records.append(record)
    runs = pd.DataFrame(records).astype(float)
    strains = {
        key: standard_errors(runs[key] - level * runs["judged"]) for key in ("effects", "averaged")
    }
    strains |= {key: standard_errors(runs[key] - level) for key in ("contrast", "unpaired")}
    strains |= {key: standard_errors(runs[key] - runs["expected"]) for key in ("select", "diluted")}
    print(runs.mean().round(3).to_dict(), pd.Series(strains).round(1).to_dict())
    assert runs["expected"].max() <= fdr
    assert max(abs(strains[key]) for key in ("effects", "contrast", "select")) < 4
    assert min(abs(strains[key]) for key in ("averaged", "unpaired", "diluted")) > 4
