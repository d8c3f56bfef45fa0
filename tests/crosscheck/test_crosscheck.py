"""The cross-check of small problems: a slice of it, its oracle, and faults that it must catch."""

import inspect
import subprocess
import sys
from itertools import count, islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import fastoda
from benchmarks.crosscheck.small import oracle
from benchmarks.crosscheck.small.__main__ import main
from benchmarks.crosscheck.small.inputs import make_call
from benchmarks.crosscheck.small.invariances import make_twin
from benchmarks.crosscheck.small.judge import judge
from benchmarks.crosscheck.small.models import EXEMPT, MODELS
from benchmarks.crosscheck.small.problems import Problem, build, stream
from benchmarks.crosscheck.small.recipes import SERIES, Recipe, draw_recipe
from benchmarks.crosscheck.small.report import describe, totals
from benchmarks.crosscheck.small.shrink import shrink
from benchmarks.crosscheck.small.slabs import Slab
from tests.harness import mostly_slow

QUICK, SLOW = 25, 100  # problems for each model
LATER = [name for name, model in MODELS.items() if model.series]
FIRST = [name for name in MODELS if name not in LATER]


def recipes(model, start, stop):
    seeds = count(SERIES * MODELS[model].series)
    return islice((r for r in map(draw_recipe, seeds) if r.model == model), start, stop)


def twin_of(recipe):
    return make_twin(build(recipe), recipe.twin, stream(recipe, "twin"))


def assert_sound(verdicts):
    assert not (failed := [describe(v) for v in verdicts if v.failures]), "\n".join(failed)
    # Or a library that never converged, or an oracle that never knew, would pass.
    assert np.mean([v.converged is True and v.oracle == "known" for v in verdicts]) >= 0.8


@pytest.mark.parametrize("model", mostly_slow(FIRST, [0]))
def test_a_slice(model):
    assert_sound([judge(recipe) for recipe in recipes(model, 0, QUICK)])


@pytest.mark.slow
@pytest.mark.parametrize("model", FIRST)
def test_a_larger_slice_and_its_stated_errors(model):
    verdicts = [judge(recipe) for recipe in recipes(model, QUICK, QUICK + SLOW)]
    assert_sound(verdicts)
    # Some 150 correlated scores give the spread to about 0.08, so this is 0.8 to 1.25 and noise.
    assert 0.6 < totals(verdicts)["z spread"] < 1.5


def test_a_few_survival_problems():
    assert_sound([judge(recipe) for recipe in recipes("survival", 0, 4)])


@pytest.mark.slow
@pytest.mark.parametrize("model", LATER)
def test_a_slice_of_the_second_series(model):
    assert_sound([judge(recipe) for recipe in recipes(model, 0, 20)])


# The generator


def test_later_models_leave_the_first_seeds_alone():
    recipe = draw_recipe(401680)
    assert (recipe.model, recipe.arguments["standardize"]) == ("sufficient", False)
    assert {draw_recipe(SERIES + seed).model for seed in range(400)} == {*LATER}


def test_the_command_refuses_seeds_that_never_draw_its_models(capsys):
    with pytest.raises(SystemExit):
        main(["--first", str(SERIES), "--only", "gwas"])
    assert "start at 0" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_every_argument_is_exercised_or_exempt():
    passed = {}
    for name, model in MODELS.items():
        for recipe in recipes(name, 0, 100 if name in FIRST else 30):
            data, keywords, _ = make_call(twin_of(recipe), 0)
            call = inspect.signature(getattr(fastoda, model.function)).bind(*data, **keywords)
            passed.setdefault(model.function, set()).update(call.arguments)
    functions = {name for name in fastoda.__all__ if name.startswith("fit_")}
    taken = {name: {*inspect.signature(getattr(fastoda, name)).parameters} for name in functions}
    for name in functions - EXEMPT.keys():
        wanted = {each for each in taken[name] if not EXEMPT.keys() & {each, (name, each)}}
        assert wanted == passed.get(name), name
    pairs = {(name, each) for name in functions for each in taken[name]}
    assert EXEMPT.keys() <= functions.union(pairs, *taken.values())


def test_a_recipe_can_be_pasted_back():
    for recipe in map(draw_recipe, [*range(40), *range(SERIES, SERIES + 40)]):
        first, again = build(recipe), build(eval(repr(recipe), {"Recipe": Recipe}))
        assert np.array_equal(first.X, again.X) and np.array_equal(first.y, again.y)


def test_the_command_saves_its_results_and_reuses_the_oracle(tmp_path, monkeypatch, capsys):
    command = ["--count", "3", "--only", "gwas", "--cache", str(tmp_path / "cache"), "--save"]
    main([*command, str(tmp_path / "first.csv")])
    monkeypatch.setattr(oracle, "solve", None)
    main([*command, str(tmp_path / "again.csv")])
    first, again = (pd.read_csv(tmp_path / name) for name in ("first.csv", "again.csv"))
    assert len(first) == 3 and first["gap"].equals(again["gap"])
    assert "z spread" in capsys.readouterr().out


# The oracle


def test_the_oracle_does_not_import_the_library():
    modules = "import sys, benchmarks.crosscheck.small.oracle, benchmarks.crosscheck.small.problems"
    code = f"{modules}; sys.exit('fastoda' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])


X = np.array([-1.3, -0.9, -0.4, -0.1, 0.2, 0.3, 0.8, 1.1, 1.9])
REAL = np.array([-0.8, 0.6, -1.1, 0.1, -0.3, 1.4, 0.2, 0.5, 1.7])
BINARY, COUNTS = (REAL > 0.15).astype(int), np.array([0, 2, 0, 1, 1, 5, 1, 3, 4])
WEIGHTS, KINSHIP = np.linspace(0.5, 2.5, 9), 0.7 ** np.abs(np.subtract.outer(range(9), range(9)))
LOGS = np.exp(np.linspace(-5, 6, 45))[:, None, None, None]  # a positive parameter's values


def pip_on_a_grid(x, log_likelihood, slab, log_prior=0.0):
    """Sum over any parameter × the intercept × the coefficient, with a prior of ½."""
    edges = np.sinh(np.linspace(-7, 7, 282)) / 2  # far out, for a Cauchy slab
    slopes = (edges[1:] + edges[:-1]) / 2
    eta = np.linspace(-5, 5, 101)[:, None, None] + slopes[:, None] * (x - x.mean()) / x.std()
    with np.errstate(all="ignore"):
        density = np.nan_to_num(np.exp(log_likelihood(eta).sum(-1, keepdims=True) + log_prior))
    inside, outside = (density * np.diff(slab(edges[:, None]), axis=-2)).sum(), density[..., 140, 0]
    return inside / (inside + outside.sum())


def gamma_prior(shape, rate):
    return stats.gamma.logpdf(LOGS, shape, scale=1 / rate) + np.log(LOGS)


def check_loss_density(eta, rate):
    scaled = REAL / stats.median_abs_deviation(REAL, scale="normal")
    return stats.laplace_asymmetric.logpdf(scaled, (0.3 / 0.7) ** 0.5, eta, 1 / rate / 0.21**0.5)


def laplace_with_learned_rate(slopes):
    rates = stats.gamma.ppf((np.arange(400) + 0.5) / 400, 1) ** 0.5
    return stats.laplace.cdf(slopes * rates).mean(-1, keepdims=True)


def normal_density(eta):
    return stats.norm.logpdf(REAL, eta, LOGS / WEIGHTS**0.5)


def binomial_density(eta):
    return stats.binom.logpmf(COUNTS, 6, special.expit(eta + REAL / 2))


def count_density(eta, shape):
    return stats.nbinom.logpmf(COUNTS, shape, shape / (shape + np.exp(eta)))


def probit_density(eta):
    return stats.bernoulli.logpmf(BINARY, stats.norm.cdf(eta))


WEIGHTED_SD = np.cov(X, aweights=WEIGHTS, ddof=0) ** 0.5 / X.std()
# The model, y and arguments; then the same as SciPy has it: density, slab and any further prior.
TINY = [
    (
        ("linear", REAL, {"weights": WEIGHTS, "slab": ("StudentT", 3.0, 0.5)}),
        (normal_density, lambda b: stats.t.cdf(b * WEIGHTED_SD / 0.5 / LOGS, 3)),
    ),
    (("probit", BINARY, {}), (probit_density, stats.norm.cdf)),
    (
        ("probit", BINARY, {"slab": ("Normal", ("Gamma", 2.0, 0.5))}),
        (probit_density, stats.t(4, scale=0.5).cdf),
    ),
    (
        ("logistic", COUNTS, {"trials": 6, "offset": REAL / 2, "slab": ("StudentT", 1.0, 1.0)}),
        (binomial_density, stats.cauchy.cdf),
    ),
    (
        ("poisson", COUNTS, {"offset": REAL / 3, "slab": ("Normal", 4.0)}),
        (lambda eta: stats.poisson.logpmf(COUNTS, np.exp(eta + REAL / 3)), stats.norm(0, 0.5).cdf),
    ),
    (
        ("negative binomial", COUNTS, {}),
        (lambda eta: count_density(eta, LOGS), stats.norm.cdf, gamma_prior(2, 0.1)),
    ),
    (
        ("quantile", REAL, {"quantile": 0.3}),
        (lambda eta: check_loss_density(eta, LOGS), laplace_with_learned_rate, gamma_prior(1, 1)),
    ),
]


def oracle_pip(model, y, arguments, x=X):
    problem = Problem(MODELS[model], x[:, None], y, {"x": [0]}, {"inclusion": 0.5, **arguments})
    truth = oracle.solve(problem)
    assert truth.status == "known"
    return truth.pip[0]


@pytest.mark.parametrize(("problem", "by_scipy"), TINY, ids=[case[0][0] for case in TINY])
def test_the_oracle_agrees_with_a_grid(problem, by_scipy):
    assert oracle_pip(*problem) == pytest.approx(pip_on_a_grid(X, *by_scipy), abs=0.005)


def test_the_oracle_is_right_where_the_likelihood_is_flat_on_one_side():
    x, y = (np.arange(2000) < 3) / 1.0, (np.arange(2000) >= 1800).astype(int)
    levels, slopes = np.linspace(-3, -1.5, 301)[:, None], np.sinh(np.linspace(-12, 12, 2402)) / 100
    rest = 200 * special.log_expit(levels) + 1797 * special.log_expit(-levels)

    def total(slopes):
        return np.exp(rest + 650 + 3 * special.log_expit(-levels - slopes / x.std())).sum(0)

    inside = total((slopes[1:] + slopes[:-1]) / 2) @ np.diff(stats.cauchy.cdf(slopes))
    found = oracle_pip("logistic", y, {"slab": ("StudentT", 1.0, 1.0)}, x)
    assert found == pytest.approx(inside / (inside + total(0)[0]), abs=0.005)


@pytest.mark.parametrize(
    ("arguments", "density", "least"),
    [
        ({"slab": ("ZellnerSiow", 0.5)}, stats.invgamma(0.5, scale=9 * 0.25 / 2).pdf, 0),
        ({"slab": ("HyperG", 4.0)}, lambda g: (1 + g) ** -2, 0),
        ({"slab": ("HyperG", 3.0, True)}, lambda g: (1 + g / 9) ** -1.5 / 18, 0),
        ({"slab": ("RobustG",)}, lambda g: 5**0.5 / 2 * (1 + g) ** -1.5, 4),
    ],
)
def test_the_oracle_integrates_over_g(arguments, density, least):
    left = 1 - np.corrcoef(X, REAL)[0, 1] ** 2
    factor = integrate.quad(
        lambda g: density(g) * (1 + g) ** 3.5 / (1 + g * left) ** 4, least, np.inf
    )
    assert oracle_pip("linear", REAL, arguments) == pytest.approx(1 / (1 + 1 / factor[0]), abs=1e-6)


def test_the_oracle_integrates_over_a_background():
    centring, z = np.eye(9) - 1 / 9, stats.zscore(X)
    kinship, y = centring @ KINSHIP @ centring, centring @ REAL

    def density(share, slab):
        V = np.eye(9) + share / (1 - share) * kinship / kinship.diagonal().mean() + slab
        return np.linalg.det(V) ** -0.5 * (y @ np.linalg.solve(V, y)) ** -4

    inside, outside = (integrate.quad(density, 0, 1, (slab,))[0] for slab in (np.outer(z, z), 0))
    found = oracle_pip("background", REAL, {"background": KINSHIP})
    assert found == pytest.approx(inside / (inside + outside), abs=1e-6)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_a_laplace_term_is_a_normal_with_an_exponential_variance(size):
    def density(variance):
        return stats.norm.pdf(0.6, 0, variance**0.5) ** size * stats.expon.pdf(variance, scale=2)

    found = Slab(laplace=True).log_term(size * 0.36, size)
    assert np.exp(found) == pytest.approx(integrate.quad(density, 0, np.inf)[0])


@pytest.mark.slow
@pytest.mark.parametrize("models", [FIRST, LATER], ids=["first", "later"])
def test_the_oracle_states_its_errors_honestly(models):
    scores = []
    for recipe in [recipe for model in models for recipe in recipes(model, 0, 8)]:
        first, second = (oracle.solve(build(recipe), effort) for effort in (1, 2))
        if first.status == second.status == "known":
            errors = np.hypot(first.error, second.error)
            scores += list(((first.pip - second.pip) / errors)[errors > 1e-4])
    assert len(scores) > 60 and 0.65 < np.std(scores) < 1.4


# Planted faults


def with_arguments(**changes):
    return lambda fit, *data, **keywords: fit(*data, **{**keywords, **changes})


def with_terms(change):
    def faulty(fit, *data, **keywords):
        result = fit(*data, **keywords)
        terms = change(result.terms())
        result.terms = lambda: terms
        return result

    return faulty


def forgets_the_last_rows(fit, X, y, **keywords):
    return fit(X[:-8], y[:-8], **keywords)


def doubles_the_coefficients(fit, *data, **keywords):
    result = fit(*data, **keywords)
    result.coef = 2 * result.coef
    return result


def forgets_the_effects(fit, *data, **keywords):
    result = fit(*data, **keywords)
    effects = 0 * result.cluster_effects()
    result.cluster_effects = lambda: effects
    return result


def doubles_the_clusters_sd(fit, *data, **keywords):
    result = fit(*data, **keywords)
    draws = result.draws
    result.draws = lambda name: draws(name) * (1 + (name == "cluster_sd"))
    return result


def takes_the_kinship_from_x(fit, X, y, **keywords):
    columns = (X - X.mean(axis=0)) / X.std(axis=0)
    return fit(X, y, **keywords | {"background": columns @ columns.T})


def refuses(fit, *data, **keywords):
    raise fastoda.InputError("No.")


def plant(monkeypatch, model, fault):
    name = MODELS[model].function
    fit = getattr(fastoda, name)
    monkeypatch.setattr(fastoda, name, lambda *data, **keywords: fault(fit, *data, **keywords))


def judge_plain_problems(model, arguments, cache, number=6):
    columns = {0: "normal", 1: "indicator", 2: "correlated"}
    return [judge(Recipe(seed, model, 60, columns, arguments), cache) for seed in range(number)]


@pytest.mark.parametrize(
    ("model", "arguments", "fault", "kind"),
    mostly_slow(
        [
            ("probit", {}, with_arguments(slab=fastoda.Normal(2.0)), "wrong"),
            ("poisson", {"offset": "exposures"}, with_arguments(offset=None), "wrong"),
            ("linear", {"weights": "uneven"}, with_arguments(weights=None), "wrong"),
            ("logistic", {"inclusion": 0.5}, with_arguments(inclusion=0.58), "wrong"),
            ("negative binomial", {"shape": 0.7}, with_arguments(shape=1.4), "wrong"),
            ("quantile", {"quantile": 0.25}, with_arguments(quantile=0.75), "wrong"),
            ("background", {"background": "families"}, takes_the_kinship_from_x, "wrong"),
            ("gwas", {"requires": "one"}, with_arguments(requires=None), "wrong"),
            ("linear", {}, forgets_the_last_rows, "twin"),
            ("linear", {}, doubles_the_coefficients, "predictor"),
            ("linear", {}, with_terms(lambda terms: terms.assign(pip=np.nan)), "nan"),
            ("sufficient", {}, refuses, "exception"),
            ("logistic", {"standardize": "continuous"}, with_arguments(standardize=False), "wrong"),
            ("weighted probit", {"weights": "whole"}, with_arguments(weights=None), "wrong"),
            ("survival", {"event": "most", "entry": "late"}, with_arguments(entry=None), "wrong"),
            ("survival", {"event": "all", "strata": "three"}, with_arguments(strata=None), "wrong"),
            ("ordinal", {"offset": "exposures"}, with_arguments(offset=None), "wrong"),
            ("mixed poisson", {"background": "clans"}, with_arguments(background=True), "wrong"),
            ("mixed logistic", {"clusters": "four runs"}, forgets_the_effects, "effects"),
            ("mixed linear", {"clusters": "eight"}, doubles_the_clusters_sd, "share"),
        ],
        [2, 7, 8, 9, 10, 11],
    ),
)
def test_a_planted_fault_is_caught(monkeypatch, tmp_path, model, arguments, fault, kind):
    assert_sound(judge_plain_problems(model, arguments, tmp_path))
    plant(monkeypatch, model, fault)
    assert any(kind in v.failures for v in judge_plain_problems(model, arguments, tmp_path))


@pytest.mark.parametrize("model", mostly_slow(["linear", "logistic", "poisson", "quantile"], [0]))
def test_an_interaction_that_depends_on_its_origin_is_caught(monkeypatch, tmp_path, model):
    def verdicts():
        shape = {"formula": "x * b", "form": "pandas", "twin": "shift variables"}
        columns = {0: "normal", 1: "normal"}
        return [judge(Recipe(seed, model, 60, columns, **shape), tmp_path) for seed in range(4)]

    assert_sound(verdicts())
    monkeypatch.setattr("fastoda.problem.terms.take_out_ancestors", lambda *given: None)
    assert any("twin" in verdict.failures for verdict in verdicts())


@pytest.mark.slow
def test_understated_errors_show_in_the_spread(monkeypatch, tmp_path):
    def spreads():
        found = totals(judge_plain_problems("probit", {}, tmp_path, 30))
        return found["z spread"], found["twin spread"]

    assert max(spreads()) < 1.5
    plant(monkeypatch, "probit", with_terms(lambda t: t.assign(pip_mcse=t["pip_mcse"] / 2.5)))
    assert min(spreads()) > 1.5


def test_a_failure_shrinks_to_its_cause(monkeypatch):
    plant(monkeypatch, "linear", with_arguments(weights=None))
    arguments = {"weights": "uneven", "slab": ("HyperG",), "always": "one", "inclusion": 0.2}
    columns = dict(enumerate(["heavy", "factor", "far", "rare", "correlated"]))
    large = Recipe(1, "linear", 150, columns, arguments, level=3.0, form="sparse")
    small = shrink(judge(large))
    assert small.failures and small.recipe.arguments == {"weights": "uneven"}
    assert len(small.recipe.columns) == 1 and small.recipe.rows <= 40
