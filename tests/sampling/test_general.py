"""The general sampler under each likelihood, against quadrature and by calibration."""

import math
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp, softmax

import fastoda
from fastoda import Beta, Gamma, Normal, StudentT
from fastoda.compiler import Struct, Vector, Vector32, hook, padded
from fastoda.kernels.model.response import Response
from fastoda.likelihoods.check_loss import CheckLossLikelihood
from fastoda.likelihoods.counts import CountLikelihood
from fastoda.likelihoods.likelihood import padded_copy
from fastoda.likelihoods.logistic import LogisticLikelihood
from fastoda.likelihoods.probit import ProbitLikelihood
from fastoda.sampling.general import tuning
from tests.harness import assert_agree, assert_calibrated, assert_matches, mostly_slow, quietly
from tests.mixes import MIXES, impose_mix
from tests.oracles import all_models, gamma_nodes, grid_posterior, log_model_prior
from tests.problems import regression

X = stats.zscore(regression(24, 2, seed=1, correlation=0.7)[0])
_rng = np.random.default_rng(0)
OFFSET, TRIALS = _rng.normal(0, 0.5, 24), _rng.integers(0, 6, 24)
COUNTS = _rng.negative_binomial(2, 2 / (2 + np.exp(0.5 * X[:, 0] + OFFSET)))
EVENTS = _rng.binomial(TRIALS, expit(0.7 * X[:, 0] + OFFSET))


def learned_shape(eta):
    shapes, weights = gamma_nodes(Gamma(4, 2), 40)
    terms = [stats.nbinom.logpmf(COUNTS, r, r / (r + np.exp(eta))).sum(axis=1) for r in shapes]
    return logsumexp(terms, b=np.array(weights)[:, None], axis=0)


# The fit function, y, its other arguments, and the log likelihood of η.
CASES = {
    "trials": (
        fastoda.fit_logistic, EVENTS, {"trials": TRIALS, "offset": OFFSET},
        lambda eta: stats.binom.logpmf(EVENTS, TRIALS, expit(eta + OFFSET)).sum(axis=1),
    ),
    "separated": (
        fastoda.fit_logistic, X[:, 0] > 0.3, {},
        lambda eta: stats.logistic.logcdf(eta * np.sign(X[:, 0] - 0.3)).sum(axis=1),
    ),
    "separated probit": (
        fastoda.fit_probit, X[:, 0] > 0.3, {},
        lambda eta: stats.norm.logcdf(eta * np.sign(X[:, 0] - 0.3)).sum(axis=1),
    ),
    "one event": (
        fastoda.fit_logistic, np.arange(24) == 3, {},
        lambda eta: stats.logistic.logcdf(eta * np.where(np.arange(24) == 3, 1, -1)).sum(axis=1),
    ),
    "poisson": (
        fastoda.fit_counts, COUNTS, {"offset": OFFSET, "shape": math.inf},
        lambda eta: stats.poisson.logpmf(COUNTS, np.exp(eta + OFFSET)).sum(axis=1),
    ),
    "fixed shape": (
        fastoda.fit_counts, COUNTS, {"shape": 0.7},
        lambda eta: stats.nbinom.logpmf(COUNTS, 0.7, 0.7 / (0.7 + np.exp(eta))).sum(axis=1),
    ),
    "learned shape": (fastoda.fit_counts, COUNTS, {"shape": Gamma(4, 2)}, learned_shape),
}  # fmt: skip


@cache
def quadrature(case):
    centre, reach, points = (-6, 10, 60) if case == "one event" else (0, 4, 40)
    reach, width = (2, 2) if case == "learned shape" else (reach, 7 if "separated" in case else 4)
    points = 24 if case == "learned shape" else points
    slopes = np.linspace(-width, width, 30 if case == "learned shape" else 80)
    return grid_posterior(
        lambda intercept, coef: CASES[case][3](intercept[:, None] + coef @ X.T),
        lambda coef: stats.norm.logpdf(coef).sum(axis=1),
        log_model_prior(all_models(2), 0.4),
        [np.linspace(centre - reach, centre + reach, points), slopes, slopes],
    )


def runner(case):
    function, y, options, _ = CASES[case]

    def run(seed):
        fit = quietly(function, X, y, **options, inclusion=0.4, draws=1500, seed=seed)
        visits = fit.draws("included").mean(axis=(0, 1))
        return {"pip": [fit.pip, visits], "coef": fit.coef, "intercept": fit.intercept}

    return run


@pytest.mark.parametrize(
    ("case", "mix"), mostly_slow([*product(CASES, [None, *MIXES])], [0, 1, 2, 16, 17, 18])
)
def test_matches_numerical_integration(case, mix, monkeypatch):
    impose_mix(monkeypatch, mix)
    assert_matches(runner(case), quadrature(case))


class Quadratic(Struct):
    slope: Vector
    curvature: Vector


@hook
def expand_quadratic(
    own: Quadratic, eta: Vector, parameters: Vector, slope: Vector32, curvature: Vector32
) -> float:
    value = 0.0
    for row in range(eta.shape[0]):
        slope[row], curvature[row] = (
            own.slope[row] - own.curvature[row] * eta[row],
            own.curvature[row],
        )
        value += (own.slope[row] - 0.5 * own.curvature[row] * eta[row]) * eta[row]
    return value


@pytest.mark.slow
@pytest.mark.parametrize("case", ["trials", "poisson"])
def test_the_harness_rejects_the_sampler_without_its_acceptance_step(case, monkeypatch):
    """If the likelihood has no say, the chain keeps the tangent model's posterior instead."""

    def tangent_alone(likelihood, typical):
        eta = quadrature(case)["intercept"] + X @ quadrature(case)["coef"]
        near = likelihood.expand(eta)
        slope, curvature = (
            padded_copy(each, len(eta))
            for each in (near.slope + near.curvature * eta, near.curvature)
        )
        return Response(
            expand=expand_quadratic.bound_to(Quadratic(slope=slope, curvature=curvature))
        )

    for kind in (LogisticLikelihood, CountLikelihood):
        monkeypatch.setattr(kind, "response", tangent_alone)
    with pytest.raises(AssertionError, match="is off"):
        assert_matches(runner(case), quadrature(case))


def compiled(likelihood, eta, parameter=1.0):
    """Return the value, the slope and the curvature, with anything at all in η's padding."""
    slope, curvature = np.ones((2, padded(len(eta))), np.float32)
    padding = np.full(-len(eta) % 16, eta[0])
    response = likelihood.response(likelihood.expand(np.zeros(len(eta))))
    value = response.expand(np.append(eta, padding), np.array([parameter]), slope, curvature)
    assert not slope[len(eta) :].any()
    assert not curvature[len(eta) :].any()
    return value, slope[: len(eta)], curvature[: len(eta)]


BINARY = np.arange(24) % 2.0


@pytest.mark.parametrize(
    ("likelihood", "scale", "rounding"),
    [
        (ProbitLikelihood(BINARY), (), 1e-6),
        (LogisticLikelihood(BINARY), (1.0,), 1e-6),
        (LogisticLikelihood(EVENTS, TRIALS), (TRIALS,), 1e-6),
        (CountLikelihood(COUNTS, 0.3), (0.3,), 1e-6),
        # Large counts need double precision.
        (LogisticLikelihood(1e6 * EVENTS, 1e6 * TRIALS), (1e6 * TRIALS,), 1e-10),
        (CountLikelihood(1e5 * COUNTS, math.inf), (math.inf,), 1e-10),
        (CountLikelihood(1e5 * COUNTS, 0.3), (0.3,), 1e-10),
        (CheckLossLikelihood(X[:, 0], 0.2), (0.2, 1.0), 1e-10),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
@pytest.mark.parametrize("spread", [0.1, 3, 20])
def test_compiled_log_likelihoods_keep_their_digits(likelihood, scale, rounding, spread):
    etas = np.random.default_rng(0).normal(0, spread, (2, 24))
    shape = scale[0] if isinstance(likelihood, CountLikelihood) else 1.0
    (one, *_), (other, slope, curvature) = (compiled(likelihood, eta, shape) for eta in etas)
    expected = likelihood.log_density(likelihood.y, etas, *scale).sum(axis=1)
    error = rounding * np.abs(expected).max() if rounding > 1e-10 else 0
    assert one - other == pytest.approx(expected[0] - expected[1], rel=1e-10, abs=error)
    if not isinstance(likelihood, CheckLossLikelihood):
        near = likelihood.expand(etas[1])
        np.testing.assert_allclose(slope, near.slope, 1e-4, 1e-6)
        np.testing.assert_allclose(curvature, near.curvature, 1e-2, 1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda rows, **more: ProbitLikelihood(BINARY[rows], **more),
        lambda rows, **more: LogisticLikelihood(BINARY[rows], **more),
        lambda rows, **more: CountLikelihood(1.0 * COUNTS[rows], Gamma(2, 1), **more),
        lambda rows, **more: CountLikelihood(1.0 * COUNTS[rows], math.inf, **more),
        lambda rows, **more: CheckLossLikelihood(X[rows, 0], 0.3, 2.0, **more),
    ],
)
def test_a_weight_repeats_a_row_and_an_offset_adds_to_eta(make):
    weights = TRIALS % 3
    rows, etas = np.repeat(np.arange(24), weights), np.random.default_rng(0).normal(size=(2, 24))
    weighted, repeated = make(slice(None), weights=1.0 * weights, offset=OFFSET), make(rows)
    for value in (lambda own, eta: compiled(own, eta)[0], lambda own, eta: own.expand(eta).value):
        one = [value(weighted, eta) for eta in etas]
        other = [value(repeated, (eta + OFFSET)[rows]) for eta in etas]
        assert one[0] - one[1] == pytest.approx(
            other[0] - other[1], abs=0.05 * hasattr(weighted, "shape") + 1e-4
        )


@cache
def weighted_prior(rows=14, count=400_000):
    """Weigh draws from the prior, for a logistic model with more predictors than rows."""
    design, y = regression(rows, 36, correlation=0.6)
    design, events, rng = stats.zscore(design), y > np.median(y), np.random.default_rng(0)
    runs = []
    for _ in range(24):
        included = rng.random((count // 4, 36)) < rng.beta(2, 20, (count // 4, 1))
        coef = included * rng.normal(size=included.shape)
        weights = softmax(stats.logistic.logcdf((coef @ design.T) * (2 * events - 1)).sum(axis=1))
        runs.append(
            {"pip": weights @ included, "coef": weights @ coef, "size": weights @ included.sum(1)}
        )
    return design, events, runs


@pytest.mark.slow
@pytest.mark.parametrize("mix", MIXES)
def test_every_move_keeps_the_posterior_of_a_wide_problem(mix, monkeypatch):
    """Some terms are visited seldom, and some are outside the core."""
    design, events, runs = weighted_prior()
    impose_mix(monkeypatch, mix)
    for name, value in {"EVERY_TIME": 0.3, "LEAST_CORE": 8, "MOST_CORE": 20}.items():
        monkeypatch.setattr(tuning, name, value)

    def run(seed):
        options = {"inclusion": Beta(2, 20), "intercept": False, "draws": 1000, "warmup": 60}
        fit = quietly(fastoda.fit_logistic, design, events, **options, seed=seed)
        return {"pip": fit.pip, "coef": fit.coef, "size": fit.draws("size").mean()}

    assert_agree(run, lambda seed: runs[seed - 24])


def draw_response(model, eta, rng):
    if model == "counts":
        shape = rng.gamma(4, 1 / 2)
        return rng.negative_binomial(shape, shape / (shape + np.exp(eta))), {"shape": shape}
    if model == "poisson":
        return rng.poisson(np.exp(eta)), {}
    return eta + (rng.logistic if model == "logistic" else rng.normal)(size=len(eta)) > 0, {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "predictors", "scale"),
    [
        ("logistic", 40, 1),
        ("logistic", 4, 15),
        ("probit", 40, 5),
        ("poisson", 40, 0.6),
        ("counts", 40, 0.6),
    ],
)
def test_joint_draws_are_calibrated(model, predictors, scale):
    """A wide slab separates most binary data sets. With no intercept the prior is proper."""
    values = stats.zscore(regression(24, predictors, correlation=0.3)[0])
    design = fastoda.Design(values, intercept=False)
    function, options = {
        "logistic": (fastoda.fit_logistic, {}),
        "probit": (fastoda.fit_probit, {}),
        "poisson": (fastoda.fit_counts, {"shape": math.inf}),
        "counts": (fastoda.fit_counts, {"shape": Gamma(4, 2)}),
    }[model]
    heavy = predictors == 4
    slab = StudentT(4, scale) if heavy else Normal(scale**-2)

    def experiment(rng):
        y = np.zeros(1)
        while not np.ptp(1.0 * y):  # choosing by y alone leaves the ranks uniform
            sizes = rng.standard_t(4, predictors) if heavy else rng.normal(size=predictors)
            coef = scale * sizes * (rng.random(predictors) < rng.beta(2, predictors))
            y, true = draw_response(model, values @ coef, rng)
        fit = quietly(
            function, design, y, inclusion=Beta(2, predictors), slab=slab, **options,
            search="local", chains=1, warmup=100, draws=49, thin=25, seed=rng,
        )  # fmt: skip
        drawn, true = fit.draws("coef")[0], true | {"size": np.count_nonzero(coef)}
        return {name: (value, fit.draws(name)) for name, value in true.items()} | {
            "coef": (coef[0], drawn[:, 0]),
            "spread": (np.abs(coef).sum(), np.abs(drawn).sum(axis=1)),
            "fit": (y @ values @ coef, drawn @ (y @ values)),
        }

    assert_calibrated(experiment, replicates=300)
