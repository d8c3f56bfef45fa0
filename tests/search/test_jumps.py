"""The jump between modes is exact, and gives explanations of like weight their true shares."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq, minimize
from scipy.special import log_ndtr, logsumexp, softmax

import fastoda
from fastoda import Beta, Gamma, GPrior, Laplace, Normal, StudentT
from fastoda.sampling.mode_search import ModeSearch
from fastoda.search import jumps, tuning
from fastoda.search.modes import Mode
from tests.harness import RESOLUTION, assert_agree, assert_matches, mostly_slow, quietly
from tests.oracles import LinearPosterior, all_models
from tests.problems import regression


def impose_modes(patch, *models):
    """Jump between these at every chance, with loose rivals, so that an error in the move shows."""

    def update(self, chains, *_):
        self.modes = [Mode(each := np.array(model, np.int64), 0.0, each) for model in models]
        self._pairs, self._rate = jumps.choose_pairs(self.landscape, self.modes), 8.0
        return [None] * len(chains)

    patch.setattr(ModeSearch, "update", update)
    patch.setattr(ModeSearch, "tune_rate", lambda *_: None)
    patch.setattr(tuning, "RIVAL", 0.3)
    patch.setattr(tuning, "RIVAL_DECAY", 2.0)


def summary(function, X, y, **options):
    def run(seed):
        fit = quietly(function, X, y, **options, draws=1500, warmup=40, chains=2, seed=seed)
        return {"pip": fit.pip, "coef": fit.coef}

    return run


MODES = [0, 1], [], [2, 3, 4], [0, 5, 6]


@pytest.mark.parametrize(
    "options",
    [
        {"inclusion": Beta(2, 3), "slab": Normal(np.geomspace(0.3, 5, 7))},
        {"inclusion": np.linspace(0.2, 0.6, 7), "slab": GPrior()},
    ],
    ids=["normal", "g"],
)
def test_linear_jumps_are_exact(options, monkeypatch):
    X, y = regression(20, correlation=0.6)
    truth = LinearPosterior(X, y, **options)
    impose_modes(monkeypatch, *MODES)
    run = summary(fastoda.fit_linear, X, y, **options, method="collapsed")
    assert_matches(run, {"pip": truth.pip, "coef": truth.coef})


def test_the_harness_rejects_a_jump_that_forgets_the_prior_on_size(monkeypatch):
    X, y = regression(20, correlation=0.6)
    impose_modes(monkeypatch, *MODES)
    right = jumps.Jumps
    monkeypatch.setattr(jumps, "Jumps", lambda **own: right(**own | {"size_log_odds": np.zeros(8)}))
    with pytest.raises(AssertionError, match="pip is off"):
        assert_matches(
            summary(fastoda.fit_linear, X, y, inclusion=Beta(2, 3), method="collapsed"),
            {"pip": LinearPosterior(X, y, Beta(2, 3)).pip},
        )


@pytest.mark.parametrize(
    ("function", "options"),
    mostly_slow(
        [
            (fastoda.fit_linear, {"slab": StudentT(3)}),
            (fastoda.fit_probit, {"slab": StudentT(3)}),
            (fastoda.fit_probit, {"slab": Normal(Gamma(2, 2)), "intercept": False}),
            (fastoda.fit_quantile, {"quantile": 0.3}),
            (fastoda.fit_quantile, {"noise_rate": 1.5, "intercept": False}),
        ],
        [],
    ),
)
def test_jumps_leave_other_posteriors_as_they_are(function, options, monkeypatch):
    X, y = regression(20, correlation=0.6)
    y = y > np.median(y) if function is fastoda.fit_probit else y - 3
    run = summary(function, X, y, inclusion=Beta(2, 3), **options)

    def jumping(seed):
        with monkeypatch.context() as patch:
            impose_modes(patch, *MODES)
            return run(seed)

    assert_agree(jumping, run)


@cache
def rival_explanations(count, rows=300):
    """A pair of near copies, a total with its parts, and a plain column, each for one signal."""
    rng = np.random.default_rng(count)
    signal, (a, b, c, d, noise) = rng.normal(size=rows), rng.normal(size=(5, rows))
    columns = [a + 0.1 * signal, a - 0.1 * signal, b + c + 0.2 * signal, b, c, signal + 0.5 * d]
    X = np.column_stack([*columns[: 5 + (count > 2)], *rng.normal(size=(2, rows))])
    y, modes = 1.2 * signal + noise, [[0, 1], [2, 3, 4], [5]][:count]
    # Priors that make the modes alike in weight, and any two of them together unlikely.
    flat, log_odds = LinearPosterior(X, y, 0.5, Normal(0.01)), np.full(X.shape[1], -3.0)
    weights = [
        flat.log_weights[flat.models @ 2 ** np.arange(X.shape[1]) == sum(2**j for j in mode)][0]
        for mode in modes
    ]
    for place, (mode, weight) in enumerate(zip(modes, weights, strict=True)):
        log_odds[mode] = (min(weights) - weight - 25 + 0.4 * place) / len(mode)
    return X, y, 1 / (1 + np.exp(-log_odds)), modes


def among_unrelated(X, y, chances, count):
    """Add columns orthogonal to X and y, which under fixed priors change nothing for X."""
    basis = np.linalg.qr(np.column_stack([np.ones(len(y)), X, y])).Q
    others = np.random.default_rng(0).normal(size=(len(y), count))
    return np.column_stack([X, others - basis @ (basis.T @ others)]), np.append(
        chances, [5 / count] * count
    )


@pytest.mark.parametrize("others", mostly_slow([0, 1500], [0]))
@pytest.mark.parametrize("count", [2, 3])
def test_modes_of_like_weight_get_their_shares_within_the_stated_errors(count, others):
    X, y, chances, modes = rival_explanations(count)
    truth = LinearPosterior(X, y, chances, Normal(0.01)).pip
    assert all(0.15 < truth[mode[0]] < 0.7 for mode in modes)
    if others:
        X, chances = among_unrelated(X, y, chances, others)
    design, scores = fastoda.Design(X), []

    def run(seed):
        fit = fastoda.fit_linear(
            design, y, inclusion=chances, slab=Normal(0.01), method="collapsed", seed=seed
        )
        scores.append((fit.pip[0] - truth[0]) / np.hypot(fit.pip_mcse[0], RESOLUTION))
        return {"pip": fit.pip[: len(truth)]}

    assert_matches(run, {"pip": truth})
    assert np.sqrt(np.mean(np.square(scores))) < 1.6


def log_evidence(log_joint, size, rng, count=40_000):
    """Integrate over an intercept and `size` coefficients, by importance sampling."""
    best = minimize(
        lambda values: -log_joint(values[None])[0], np.zeros(size + 1), method="Powell"
    ).x
    centre, spread = best, 0.05 * np.eye(size + 1)
    for _ in range(5):
        law = stats.multivariate_t(centre, 1.5 * spread, df=6, seed=rng)
        points = law.rvs(count).reshape(count, -1)
        log_weights = log_joint(points) - law.logpdf(points)
        shares = softmax(log_weights / 1.5)
        centre, spread = shares @ points, np.atleast_2d(np.cov(points.T, aweights=shares))
    return logsumexp(log_weights) - np.log(count)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["probit", "quantile"])
def test_a_pair_as_likely_in_as_out_gets_its_share_under_other_likelihoods(model):
    rng = np.random.default_rng(1)
    shared, signal, noise = rng.normal(size=(3, 350))
    X = stats.zscore(np.column_stack([shared + 0.15 * signal, shared - 0.15 * signal]))
    y, evidence = 0.8 * signal + noise, []
    scaled = (y - np.median(y)) / stats.median_abs_deviation(y, scale="normal")
    for inside in all_models(2):

        def log_joint(values, inside=inside):
            eta, coef = values[:, :1] + values[:, 1:] @ X[:, inside].T, values[:, 1:]
            if model == "probit":
                return log_ndtr(np.sign(y) * eta).sum(axis=1) + stats.norm.logpdf(coef).sum(axis=1)
            loss = 0.5 * np.abs(scaled - eta).sum(axis=1)
            return -(1 + len(y)) * np.log(1 + loss) + stats.laplace.logpdf(coef).sum(axis=1)

        evidence.append(log_evidence(log_joint, inside.sum(), rng))

    def pip(log_odds):
        return softmax(evidence + log_odds * all_models(2).sum(axis=1)) @ all_models(2)

    log_odds = brentq(lambda value: pip(value)[0] - 0.4, -60, 0)
    assert log_odds < -9  # so that single moves cannot cross
    options = {"inclusion": 1 / (1 + np.exp(-log_odds))}

    def run(seed):
        if model == "probit":
            return {"pip": fastoda.fit_probit(X, y > 0, **options, seed=seed).pip}
        return {"pip": fastoda.fit_quantile(X, y, **options, slab=Laplace(1.0), seed=seed).pip}

    assert_matches(run, {"pip": pip(log_odds)})
