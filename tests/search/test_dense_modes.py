"""Many effects that hide in each other's variance: a slice of the planted cross-check."""

import warnings
from itertools import groupby

import numpy as np
import pytest

import fastoda
from benchmarks.crosscheck.planted.__main__ import main
from benchmarks.crosscheck.planted.dense import DenseCase, dense_cases
from benchmarks.crosscheck.planted.models import MODELS
from fastoda.inputs.design import CheckedDesign
from fastoda.likelihoods.normal import NormalLikelihood
from fastoda.models import background
from fastoda.models.regression import pose
from fastoda.sampling.regression import landscape_of
from fastoda.search import crowd
from fastoda.search.additions import log_volume
from tests.harness import mostly_slow, quietly

SHAPES = dict.fromkeys(MODELS, "n400/p800/k85")
SHAPES |= dict.fromkeys(["probit", "probit-terms"], "n900/p1000/k65") | {
    "logistic": "n900/p1000/k55"
}
SHAPES |= dict.fromkeys(["poisson", "counts"], "n400/p800/k60")
SHORT = {"draws": 24, "warmup": 48, "chains": 2, "max_seconds": None}


def judged(model, design="independent", shape=None, **run):
    case = DenseCase.named(f"dense/{design}/{model}/{shape or SHAPES[model]}/equal/0")
    problem = case.build()
    return case.judge(problem, case.fit(problem.X, problem.y, **run))


@pytest.mark.parametrize("model", mostly_slow(MODELS, [0, 4, 5]))
def test_every_model_finds_them(model):
    result = judged(model, **SHORT)
    assert not result["missed"] and result["found"] > 0.85


@pytest.mark.parametrize("design", mostly_slow(["independent", "sparse"], [0]))
def test_the_default_call_converges_there(design):
    assert judged("normal", design, max_seconds=None)["verdict"] == "right"


def test_the_check_catches_a_search_that_stops_short(monkeypatch):
    monkeypatch.setattr(crowd, "_ranked", lambda path, *_: path.leaders(0))
    result = judged("normal", shape="n600/p1200/k140", max_seconds=None)
    assert result["verdict"] == "quietly wrong" and result["missed where it holds"]


@pytest.fixture(scope="module")
def hidden_by_a_background():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 400))
    return X, X[:, :130] @ rng.choice([-0.5, 0.5], 130) + rng.normal(size=600)


@pytest.mark.parametrize("kinship", [True, np.kron(np.eye(120), np.ones((5, 5)))])
def test_a_background_does_not_hide_them(hidden_by_a_background, kinship):
    fit = quietly(fastoda.fit_linear, *hidden_by_a_background, background=kinship, seed=1, **SHORT)
    assert fit.pip[:130].min() > 0.9


def test_a_background_resumes_at_its_own_reference(hidden_by_a_background, monkeypatch):
    options = SHORT | {"background": True, "seed": 1}
    whole = quietly(fastoda.fit_linear, *hidden_by_a_background, **options)
    part = quietly(fastoda.fit_linear, *hidden_by_a_background, **options | {"draws": 9})
    monkeypatch.setattr(background, "crowded_modes", lambda *_: [])
    np.testing.assert_array_equal(quietly(part.resume, draws=24).draws("coef"), whole.draws("coef"))


@pytest.mark.slow
def test_a_contest_between_effects_and_a_background_is_never_settled_quietly():
    """As the noise grows, the background takes over. On the way, both explanations have mass."""
    rng = np.random.default_rng(0)
    X, noise = rng.normal(size=(330, 130)), rng.normal(size=330)
    signal, seen = X[:, :60] @ rng.choice([-1, 1], 60), []
    for sd in np.arange(1.2, 2.01, 0.05):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = fastoda.fit_linear(X, signal + sd * noise, background=True, seed=1, draws=100)
        contested = any("small background" in str(each.message) for each in caught)
        assert not (contested and fit.converged)
        seen.append("both" if contested else "dense" if fit.pip.sum() > 30 else "sparse")
    assert [name for name, _ in groupby(seen)] == ["dense", "both", "sparse"]


def test_the_mass_round_a_dense_mode_is_about_what_enumeration_gives():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 24))
    y = X[:, :8].sum(axis=1) + rng.normal(size=60)
    arguments = {"slab": fastoda.Normal(1.0), "method": "exact", "inclusion": 0.4, "always": None}
    problem = pose(NormalLikelihood(y), CheckedDesign(X), arguments)[0]
    top = fastoda.fit_linear(X, y, **arguments).top_models(1).iloc[0]
    mode = np.array([int(name[1:]) for name in top["predictors"]])
    volume = log_volume(landscape_of(problem, 1.0), mode)
    assert volume == pytest.approx(-np.log(top["probability"]), rel=0.25)


def test_names_identify_cases_and_every_model_has_some():
    listed = list(dense_cases(0, 40))
    assert [DenseCase.named(case.name) for case in listed] == listed
    assert {case.model for case in listed} == set(MODELS)


def test_the_command(capsys):
    small = next(c for c in dense_cases(0, 2000) if c.model == "normal" and c.effects < 15)
    assert main(["dense", "--first", str(small.number), "--count", "1"]) == 0
    assert "lasso holds" in capsys.readouterr().out


def bent_counts():
    """Counts that only huge, opposed coefficients on a year and its square can fit."""
    rng = np.random.default_rng(0)
    year = rng.uniform(1990, 2020, 40)
    y = rng.poisson(np.exp(3 + 0.25 * (1 - ((year - 2005) / 9) ** 2)))
    return np.column_stack([year, year**2, rng.normal(size=40)]), y


def test_a_mode_with_a_far_wider_slab_is_drawn_or_named():
    X, y = bent_counts()
    options = {"shape": np.inf, "slab": fastoda.Normal(fastoda.Gamma(1, 0.2)), "inclusion": 0.5}
    fit = fastoda.fit_counts(X, 2 * y, **options, seed=1)
    assert fit.coef[1] == pytest.approx(-0.25 / 81, rel=0.3)
    untuned = quietly(fastoda.fit_counts, X, 2 * y, **options, warmup=0, draws=4, seed=1)
    assert "'x0', 'x1' fit y much better" in " ".join(str(untuned).split())
