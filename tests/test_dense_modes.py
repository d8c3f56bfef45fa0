"""Many effects that hide in each other's variance: a slice of the planted cross-check."""

import numpy as np
import pytest

import fastoda
from benchmarks.crosscheck.planted.__main__ import main
from benchmarks.crosscheck.planted.dense import DenseCase, dense_cases
from benchmarks.crosscheck.planted.models import MODELS
from fastoda.models import background
from fastoda.search import crowd

from .harness import mostly_slow, quietly

SHAPES = dict.fromkeys(MODELS, "n400/p800/k85")
SHAPES |= {"probit": "n900/p1000/k65", "logistic": "n900/p1000/k55"}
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
    monkeypatch.setattr(background, "crowded_modes", None)
    np.testing.assert_array_equal(quietly(part.resume, draws=24).draws("coef"), whole.draws("coef"))


def test_names_identify_cases_and_every_model_has_some():
    listed = list(dense_cases(0, 40))
    assert [DenseCase.named(case.name) for case in listed] == listed
    assert {case.model for case in listed} == set(MODELS)


def test_the_command(capsys):
    small = next(c for c in dense_cases(0, 200) if c.model == "normal" and c.effects < 15)
    assert main(["dense", "--first", str(small.number), "--count", "1"]) == 0
    assert "lasso holds" in capsys.readouterr().out
