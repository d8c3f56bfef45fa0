"""Terms of unequal size with heredity, and their Bayes factors."""

from functools import cache
from itertools import product

import numpy as np
import pytest

import fastoda
from fastoda import Beta, Gamma, GPrior, InputError, Normal, StudentT, ZellnerSiow, fit_linear
from fastoda.problem import term_prior
from fastoda.sampling.general import sampler, tuning
from tests.harness import assert_agree, assert_matches, mostly_slow, quietly
from tests.mixes import MIXES, impose_mix
from tests.oracles import gamma_nodes
from tests.problems import regression
from tests.term_oracles import linear_terms, models_of_terms, terms_by_prior_draws, under_g

X, Y = regression(30, 8, seed=2, correlation=0.6)
OWNERS, PARENTS = np.array([0, 1, 1, 2, 2, 2, 3, 4]), {2: [0, 1], 3: [2]}
TERMS = {"groups": {"b": [1, 2], "c": [3, 4, 5]}, "requires": {"c": ["x0", "b"], "x6": "c"}}
PRIOR = Beta(2, 1)
LEARNED = list(zip(*gamma_nodes(Gamma(3, 2), 30), strict=True))
SLABS = [
    (Normal(2.0), [(2.0, 1.0)]),
    (ZellnerSiow(), ZellnerSiow()),
    (GPrior(10), GPrior(10)),
    (fastoda.RobustG(), fastoda.RobustG()),
    (Normal(Gamma(3, 2)), LEARNED),
]


def sampled(slab, oracle, inclusion=PRIOR):
    truth = linear_terms(X, Y, oracle, inclusion, OWNERS, PARENTS)

    def run(seed):
        options = {"slab": slab, "inclusion": inclusion, "method": "collapsed", "draws": 1000}
        fit = quietly(fit_linear, X, Y, seed=seed, **TERMS, **options)
        return {name: getattr(fit, name) for name in truth}

    assert_matches(run, truth)


@pytest.mark.parametrize("inclusion", [PRIOR, np.array([0.2, 0.5, 0.7, 0.4, 0.6])])
@pytest.mark.parametrize(("slab", "oracle"), SLABS[:4])
def test_enumeration(slab, oracle, inclusion):
    fit = fit_linear(X, Y, slab=slab, inclusion=inclusion, **TERMS)
    assert fit.method == "exact"
    for name, value in linear_terms(X, Y, oracle, inclusion, OWNERS, PARENTS).items():
        np.testing.assert_allclose(getattr(fit, name), value, 1e-6)
    models, prior = models_of_terms(OWNERS, PARENTS, inclusion)
    table, chance = fit.terms(), prior @ models
    np.testing.assert_allclose(table["prior"], chance)
    odds = table["pip"] / (1 - table["pip"])
    np.testing.assert_allclose(table["bayes_factor"], odds * (1 - chance) / chance)


@pytest.mark.parametrize(("slab", "oracle"), mostly_slow(SLABS, {0, 1}))
def test_sampling(slab, oracle):
    sampled(slab, oracle)


def test_rare_visits_and_rare_draws_of_the_precision(monkeypatch):
    monkeypatch.setattr(tuning, "ALL_EVERY_TIME", 0)
    monkeypatch.setattr(tuning, "EVERY_TIME", 1.0)
    monkeypatch.setattr(tuning, "SLOTS_PER_PRECISION_DRAW", 1)
    sampled(*SLABS[4])


@pytest.mark.slow
def test_a_local_factor_for_each_term():
    owners, (nodes, mass) = np.array([0, 0, 0, 1]), gamma_nodes(Gamma(2, 2), 30)
    grid = [(nodes[[*pair]], mass[[*pair]].prod()) for pair in product(range(30), repeat=2)]
    options = {"slab": StudentT(4), "inclusion": 0.5, "groups": {"a": [0, 1, 2]}, "draws": 1000}

    def run(seed):
        fit = quietly(fit_linear, X[:12, :4], Y[:12], seed=seed, **options)
        return {"pip": fit.pip, "coef": fit.coef}

    assert_matches(run, linear_terms(X[:12, :4], Y[:12], grid, 0.5, owners))


def test_a_sampler_that_ignores_the_shape_of_a_term_is_rejected(monkeypatch):
    def shapeless(*arguments, original=sampler.TermPosterior):
        model = original(*arguments)
        model.for_kernels.log_constants[:] = 0.0
        return model

    monkeypatch.setattr(sampler, "TermPosterior", shapeless)
    with pytest.raises(AssertionError, match="is off by"):
        sampled(*SLABS[0])


LIKELIHOODS = {
    "probit": (np.median(Y[:12]) < Y[:12], {"slab": Normal(1.0)}),
    "logistic": (np.median(Y[:12]) < Y[:12], {"slab": Normal(1.0)}),
    "counts": (np.rint(np.exp(Y[:12] / 2 - 1.5)), {"slab": Normal(1.0), "shape": np.inf}),
    "quantile": (Y[:12], {"slab": fastoda.Laplace(1.0), "noise_rate": 1.0}),
}


@pytest.mark.parametrize(("model", "mix"), mostly_slow([*product(LIKELIHOODS, MIXES)], {3, 4}))
@pytest.mark.slow
def test_every_likelihood(model, mix, monkeypatch):
    impose_mix(monkeypatch, mix)
    (y, options), fit_model = LIKELIHOODS[model], getattr(fastoda, f"fit_{model}")

    def run(seed):
        fit = quietly(
            fit_model, X[:12], y, inclusion=PRIOR, draws=1000, seed=seed, **TERMS, **options
        )
        return {"pip": fit.pip, "coef": fit.coef}

    def weighed(seed):
        rng = np.random.default_rng(seed)
        return terms_by_prior_draws(X[:12], y, model, PRIOR, OWNERS, PARENTS, rng)

    assert_agree(run, weighed)


@cache
def enumerated():
    return fit_linear(X, Y, slab=ZellnerSiow(), inclusion=PRIOR, **TERMS)


def test_a_bayes_factor_in_closed_form():
    Z, r = X - X.mean(axis=0), Y - Y.mean()
    one, other = (under_g(Z[:, :size], r, ZellnerSiow())[0] for size in (6, 1))
    factor = enumerated().bayes_factor(["x0", "b", "c"], "x0")
    assert (factor.log, factor.mcse, factor.bound) == (pytest.approx(one - other), 0, None)
    with pytest.raises(InputError, match="requires"):
        enumerated().bayes_factor("c")


def test_a_bayes_factor_from_visits():
    options = {"inclusion": PRIOR, "seed": 1, **TERMS}
    exact = fit_linear(X, Y, slab=Normal(2.0), **options).bayes_factor(["x0", "b"], "x0")
    # So sharp a prior is all but that fixed precision, and yet has no closed form.
    fit = fit_linear(X, Y, slab=Normal(Gamma(2e4, 1e4)), draws=5000, **options)
    factor = fit.bayes_factor(["x0", "b"], "x0")
    assert abs(factor - exact) < 5 * factor.mcse < exact


@pytest.mark.parametrize("method", ["exact", "collapsed"])
def test_a_pip_of_one_gives_a_bound(method):
    table = fit_linear(
        X, Y + 40 * X[:, 0], method=method, seed=1, **TERMS, slab=GPrior(1e6)
    ).terms()
    assert table.loc["x0", "bound"] == "lower"
    assert 100 < table.loc["x0", "bayes_factor"] < np.inf


@pytest.mark.parametrize("inclusion", [PRIOR, 0.3])
def test_a_prior_with_too_many_sets_of_parents_is_estimated(inclusion, monkeypatch):
    monkeypatch.setattr(term_prior, "_MOST_ENUMERATED_ITEMS", 1)
    terms = fit_linear(X, Y, inclusion=inclusion, **TERMS)._terms
    models, prior = models_of_terms(OWNERS, PARENTS, inclusion)
    chance, error = term_prior.prior_chances(terms)
    assert np.all(np.abs(chance - prior @ models) <= 6 * error + 1e-12)
    assert 0 < error.max() < 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": {"a": [0, 1], "b": [1, 2]}}, "overlap in .*x1"),
        ({"groups": {"a": ["x0", "x99"]}}, "x99"),
        ({"groups": {"a": []}}, "no predictors"),
        ({"groups": {"x3": [0, 1]}}, "Rename"),
        ({"groups": 3}, "must be a dict"),
        ({"requires": {"x0": "x1", "x1": "x2", "x2": "x0"}}, "circle"),
        ({"requires": {"x0": "x0"}}, "circle"),
        ({"requires": {"x0": "nothing"}}, "nothing"),
        ({"requires": {"nothing": "x0"}}, "nothing"),
        (TERMS | {"method": "oda"}, "oda"),
    ],
)
def test_bad_terms_are_named(options, message):
    with pytest.raises(InputError, match=message):
        fit_linear(X, Y, **options)


def test_a_term_that_is_always_in_brings_its_ancestors():
    table = fit_linear(X, Y, always="c", **TERMS).terms()
    assert (table["pip"] == 1).tolist() == [True, True, True, False, False]


@pytest.mark.slow
def test_a_spline_basis_for_each_of_many_predictors():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (200, 300))
    y = np.sin(3 * x[:, 7]) + 2 * x[:, 200] ** 2 + 0.5 * rng.normal(size=200)
    groups = {f"f{each}": range(4 * each, 4 * each + 4) for each in range(300)}
    fit = fit_linear((x[..., None] ** [1, 2, 3, 4]).reshape(200, -1), y, groups=groups, seed=1)
    assert fit.converged
    assert fit.terms().query("pip > 0.5").index.tolist() == ["f7", "f200"]


def test_groups_may_be_named_by_numbers():
    table = fit_linear(X, Y, groups={0: [2, 3], 1: [4, 5]}, requires={1: 0}, inclusion=0.5).terms()
    np.testing.assert_allclose(table.loc[["0", "1"], "prior"], [2 / 3, 1 / 3])


@pytest.mark.filterwarnings("ignore:.*(left out|is constant)")
def test_a_term_that_requires_a_constant_is_named():
    with pytest.warns(UserWarning, match="'x0' requires a constant"):
        fit_linear(np.column_stack([X, np.ones(30)]), Y, requires={"x0": "x8"})
