"""Groups that explain y only together are found, or the run says that it missed them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import fastoda
from benchmarks.crosscheck.planted.cases import Case as PlantedCase
from fastoda import ConvergenceWarning, Gamma, GPrior, InputError, Normal, StudentT
from fastoda.kernels.collapsed.blocks import Blocks
from fastoda.sampling.collapsed import core
from fastoda.sampling.general import schedule
from fastoda.sampling.mode_search import ModeSearch
from fastoda.sampling.options import Settings
from fastoda.search import nodewise, sketch, tuning
from fastoda.sklearn import SpikeSlabRegressor
from fastoda.sources.source import Source
from tests.fits import Case as FitCase
from tests.fits import answers, assert_same_answers
from tests.harness import assert_matches, mostly_slow, quietly
from tests.oracles import LinearPosterior
from tests.problems import genotypes, regression


def hidden(kind, predictors=400, rows=400, seed=0, ordinary=0.5):
    """Return X, y and the true predictors, of which one has an ordinary effect."""
    rng = np.random.default_rng(seed)
    X, signal = rng.normal(size=(rows, predictors)), rng.normal(size=rows)
    first, *rest, plain = rng.choice(
        predictors, {"pair": 3, "total": 7, "chain": 6}.get(kind, 10), False
    )
    if kind == "pair":
        X[:, first] = X[:, rest[0]] + 0.15 * signal
    elif kind == "total":
        X[:, first] = X[:, rest].sum(axis=1) + 0.3 * signal
    elif kind == "chain":
        links = np.column_stack([0.3 * signal, X[:, rest], np.zeros(rows)])
        X[:, [first, *rest]] = links[:, :-1] + links[:, 1:]
    else:  # an index of the true predictors
        signal = X[:, rest].sum(axis=1)
        X[:, first] = signal + 1.4 * X[:, first]
    true = [*rest, plain] if kind == "index" else [first, *rest, plain]
    return X, 1.1 * signal + ordinary * X[:, plain] + rng.normal(size=rows), sorted(true)


def assert_found(fit, true):
    assert fit.converged
    assert fit.pip[true].min() > 0.9
    assert len(fit.median_model()) < len(true) + 4


MODELS = {
    "normal": fastoda.fit_linear,
    "g": lambda X, y, **run: fastoda.fit_linear(X, y, slab=GPrior(), **run),
    "t": lambda X, y, **run: fastoda.fit_linear(X, y, slab=StudentT(3), **run),
    "learned": lambda X, y, **run: fastoda.fit_linear(X, y, slab=Normal(Gamma(1, 1)), **run),
    "probit": lambda X, y, **run: fastoda.fit_probit(X, y > 0, **run),
    "quantile": lambda X, y, **run: fastoda.fit_quantile(X, y, quantile=0.4, **run),
}


@pytest.mark.parametrize("kind", mostly_slow(["pair", "total", "chain", "index"], [1]))
@pytest.mark.parametrize("model", MODELS)
def test_a_hidden_group_is_found(model, kind):
    # Beside the index's eight effects, the signs of y give one of 0.5 a true PIP of only 0.83.
    ordinary = 1.1 if (model, kind) == ("probit", "index") else 0.5
    X, y, true = hidden(kind, rows=600 if model == "probit" else 400, ordinary=ordinary)
    assert_found(MODELS[model](X, y, tol=0.03, seed=1), true)


@pytest.mark.parametrize("form", ["adjacent shares", "tall shares", "indicators", "factor"])
def test_many_parts_of_a_whole_are_found_though_no_two_are_much_correlated(form):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 300 if form == "tall shares" else 1000))
    true = list(range(50, 64)) if form == "adjacent shares" else list(range(10, 290, 20))
    levels = rng.integers(40 if form == "factor" else 15, size=400)
    if "shares" in form:
        shares = rng.dirichlet([0.5] + [5] * 14, 400)
        X[:, true], signal = shares[:, 1:], shares[:, 0]
    else:
        X[:, true], signal = levels[:, None] == np.arange(1, 15), levels == 0
    if form == "factor":
        X, true = (
            pd.DataFrame(X[:, 500:]).assign(place=pd.Categorical(levels)),
            list(range(500, 539)),
        )
    y = 4 * signal / signal.std() + rng.normal(size=400)
    assert_found(fastoda.fit_linear(X, y, slab=GPrior(), tol=0.03, seed=1), true)


def test_a_factor_is_found_among_thousands_of_rare_columns():
    """Dozens of them exclude each level by chance."""
    case = PlantedCase.named("rare_baseline/sparse/student-t/fixed/n200/p2000/strong/11")
    problem = case.build()
    fit = case.fit(problem.X, problem.y, max_seconds=None)
    assert case.judge(problem, fit)["verdict"] == "right"


def test_two_nearly_confounded_factors_are_found_among_other_columns():
    rng = np.random.default_rng(0)
    X, region, moved = rng.normal(size=(200, 1000)), np.arange(200) % 2, np.arange(200) < 12
    levels = [4 * half + rng.integers(4, size=200) for half in (region, region ^ moved)]
    X[:, 10:710:50] = np.column_stack([each[:, None] == np.arange(1, 8) for each in levels])
    y = 6.0 * (region - (region ^ moved)) + rng.normal(size=200)
    assert_found(fastoda.fit_linear(X, y, seed=1), [160, 210, 260, 310, 510, 560, 610, 660])


def test_effects_that_hide_in_each_others_variance_are_found():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 2000))
    assert_found(
        fastoda.fit_linear(X, X[:, :26].sum(axis=1) + rng.normal(size=200), seed=1), [*range(26)]
    )


@pytest.mark.parametrize(
    ("search", "pairs", "scope"),
    [
        ("auto", 1e10, "by a sketch"),
        ("auto", 2e10, "by a sketch"),
        ("auto", 4e5, "makes likely"),
        ("full", 1e10, "of columns."),
    ],
)
def test_designs_too_wide_for_a_gram_matrix_are_searched(search, pairs, scope, monkeypatch):
    monkeypatch.setattr(tuning, "MOST_EXACT_COLUMNS", 0)
    monkeypatch.setattr(tuning, "MOST_PAIRS", pairs)
    monkeypatch.setattr(sketch, "MOST_ROTATED", 64 if pairs > 1e10 else 4096)
    X, y, true = hidden("total" if pairs > 1e9 else "pair", 1500)
    X[:, true[0]] *= -1
    fit = fastoda.fit_linear(X, y, search=search, seed=1)
    assert_found(fit, true)
    assert scope in fit.searched
    assert fit.searched in " ".join(str(fit).split())


@pytest.mark.parametrize(
    "design",
    [
        lambda X: fastoda.Design(X, cache_bytes=0),
        lambda X: fastoda.Design(scipy.sparse.csc_array(X), weights=np.linspace(0.5, 1.5, len(X))),
        lambda X: fastoda.Design(100 * X + 5, standardize=False),
    ],
)
def test_any_design_is_searched(design):
    X, y, true = hidden("total")
    assert_found(fastoda.fit_linear(design(X), y, always=true[:1], seed=1), true)


def test_a_local_search_says_that_it_is_one_and_can_miss_a_group():
    X, y, true = hidden("total", 3000)
    fit = fastoda.fit_linear(X, y, search="local", seed=1)
    assert fit.searched == "Searched round the chains' models only."
    assert fit.pip[true].min() < 0.1
    with pytest.raises(InputError, match="search must be one of"):
        SpikeSlabRegressor(search="wide").fit(X, y)


def test_the_search_of_a_design_is_made_once_and_needs_no_columns(monkeypatch):
    X, y, true = hidden("total")
    design = fastoda.Design(X)
    design._prepared.gram.whole  # noqa: B018
    monkeypatch.delattr(Source, "dense")
    first = fastoda.fit_linear(design, y, seed=1)
    assert_found(first, true)
    monkeypatch.undo()
    monkeypatch.delattr(nodewise, "_regress_some")
    np.testing.assert_array_equal(
        fastoda.fit_linear(pickle.loads(pickle.dumps(design)), y, seed=1).pip, first.pip
    )


def blind_warm_up(patch):
    """Leave the group for the audit to find."""
    update = ModeSearch.update
    patch.setattr(
        ModeSearch,
        "update",
        lambda self, models, shared, estimate, work: (
            [None] * len(models)
            if estimate.missed is None
            else update(self, models, shared, estimate, work)
        ),
    )


@pytest.mark.parametrize("model", ["normal", "probit", "quantile"])
def test_the_audit_sends_a_run_back_to_warm_up(model, monkeypatch):
    blind_warm_up(monkeypatch)
    X, y, true = hidden("total", rows=600)
    assert_found(MODELS[model](X, y, tol=0.03, seed=1), true)


@pytest.mark.parametrize("model", ["normal", "probit", "quantile"])
def test_a_run_of_fixed_length_names_what_it_missed_and_resumes_to_find_it(model, monkeypatch):
    blind_warm_up(monkeypatch)
    X, y, true = hidden("total", rows=600)
    with pytest.warns(ConvergenceWarning, match="missed") as caught:
        fit = MODELS[model](X, y, draws=400, tol=0.2, seed=1)
    assert not fit.converged
    assert all(f"'x{j}'" in str(caught[0].message) for j in true if fit.pip[j] < 0.5)
    assert_found(fit.resume(tol=0.03), true)


def test_a_run_that_has_no_time_to_go_back_names_what_it_missed(monkeypatch):
    blind_warm_up(monkeypatch)
    audit, audits = ModeSearch.audit, []
    monkeypatch.setattr(ModeSearch, "audit", lambda *a, **k: audits.append(1) or audit(*a, **k))
    monkeypatch.setattr(Settings, "seconds_left", lambda _: -1 if audits else 1)
    X, y, true = hidden("total")
    with pytest.warns(ConvergenceWarning, match="max_seconds") as caught:
        fit = fastoda.fit_linear(X, y, max_seconds=1, seed=1)
    assert all(f"'x{j}'" in str(caught[0].message) for j in true if fit.pip[j] < 0.5)


def test_oda_is_moved_to_the_best_mode():
    X, y, true = hidden("total", 12, rows=2000)
    fit = quietly(fastoda.fit_linear, X, y, inclusion=1e-4, method="oda", draws=500, seed=1)
    assert fit.pip[true].min() > 0.99


@pytest.mark.parametrize("model", ["normal", "probit", "quantile"])
def test_a_run_with_jumps_resumes_exactly(model, tmp_path):
    X, y, _ = hidden("pair", 200, rows=150)
    case, options = (
        FitCase(None, (X, y > 0 if model == "probit" else y), {}),
        {"inclusion": {"normal": 1e-4, "probit": 0.01, "quantile": 1e-8}[model], "seed": 1},
    )
    first = quietly(MODELS[model], X, y, **options, draws=13)
    assert len(first._checkpoint["sampler"]["search"]["modes"]) > 1
    first.save(tmp_path / "fit")
    resumed = quietly(fastoda.load(tmp_path / "fit").resume, *case.data, draws=90)
    assert_same_answers(
        answers(resumed, case), answers(quietly(MODELS[model], X, y, **options, draws=90), case)
    )


@pytest.mark.parametrize("model", ["normal", "g", "probit", "quantile"])
def test_a_predictor_that_was_never_invited_has_an_estimate(model):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 3000))
    y = X[:, 0] + rng.normal(size=100)
    short, long = (  # so long, because PIPs of 10⁻⁵ settle slowly
        quietly(MODELS[model], X, y, inclusion=1e-4, draws=draws, seed=1) for draws in (3, 20_000)
    )
    assert short.pip.min() > 0 < long.pip.min()
    assert np.median(np.abs(np.log(short.pip / long.pip))) < 0.5


def test_a_column_that_the_g_prior_forbids_keeps_a_pip_of_zero():
    X, y = regression(100, 30)
    fit = fastoda.fit_linear(
        np.column_stack([X, X[:, 0] + X[:, 1]]), y, slab=GPrior(), always=[0, 1], seed=1
    )
    assert fit.pip[-1] == 0


def test_a_light_mode_with_many_copies_gets_its_share():
    """Each of its models is e⁻¹⁴ of the other mode's one, but there are 8⁷ of them."""
    X, y, _ = hidden("index", 10, rows=600)
    items, index = np.argsort(-np.abs(X.T @ y))[1:9], np.abs(X.T @ y).argmax()
    X = np.column_stack([X[:, index], X[:, items[7]], X[:, items[:7]]])
    flat = LinearPosterior(X, y, 0.5).log_weights
    gain = flat[0b011111111] - flat[0b100000000]
    log_odds = np.append([-30.0], [(-30 - gain - 7 * np.log(8)) / 8] * 8)
    truth = LinearPosterior(X, y, 1 / (1 + np.exp(-log_odds - np.log(8) * (np.arange(9) > 1)))).pip
    assert 0.3 < truth[0] < 0.7
    copies = np.append([0, 1], np.repeat(np.arange(2, 9), 8))
    fit = fastoda.fit_linear(X[:, copies], y, inclusion=1 / (1 + np.exp(-log_odds[copies])), seed=1)
    assert abs(fit.pip[0] - truth[0]) < 5 * fit.pip_mcse[0] + 1e-4


@pytest.mark.parametrize("model", MODELS)
def test_equal_columns_have_equal_pips_unless_their_priors_differ(model):
    X, y = genotypes()
    X = np.column_stack([X, X[:, 10], 2 - X[:, 10], X[:, 10], 3.5 * X[:, 50]])
    chances = np.where(np.arange(404) == 402, 0.02, 0.01)
    fit = quietly(MODELS[model], X, y, inclusion=chances, draws=200, seed=1)
    assert fit.pip[10] == fit.pip[400] == fit.pip[401] != fit.pip[402]
    assert fit.pip[50] == fit.pip[403]
    np.testing.assert_allclose(fit.coef[[400, 401, 403]], fit.coef[[10, 10, 50]] * [1, -1, 1 / 3.5])


def test_block_moves_are_exact_at_a_near_perfect_fit(monkeypatch):
    """One explanation is past the move's limit on cancellation, and one of like weight is not."""
    rng = np.random.default_rng(0)
    a, b, noise, other = rng.normal(size=(4, 6))
    X = np.column_stack([a + b + 1e-3 * other, a, b])
    y, options = a + b + 1e-4 * noise, {"inclusion": [0.001, 0.02, 0.02], "slab": Normal(1e-8)}
    truth = LinearPosterior(X, y, **options)
    assert 0.1 < truth.pip[1] < 0.9
    whole = {"starts": np.array([0, 3]), "most_inside": np.array([3]), "cumulative": np.ones(1)}
    blocks = Blocks(positions=np.arange(3), visits=3.0, **whole)
    monkeypatch.setattr(core, "build_blocks", lambda *_: blocks)

    def run(seed):
        return {
            "pip": quietly(
                fastoda.fit_linear, X, y, **options, method="collapsed", draws=1000, seed=seed
            ).pip
        }

    assert_matches(run, {"pip": truth.pip})


@pytest.mark.parametrize("method", ["exact", "collapsed"])
@pytest.mark.parametrize("slab", [Normal(1e-20), GPrior(1e18), GPrior()], ids=repr)
def test_model_probabilities_are_probabilities_at_the_edge_of_collinearity(method, slab):
    rng = np.random.default_rng(0)
    for gap in np.geomspace(1e-8, 1e-3, 40):
        X, noise = np.split(rng.normal(size=(30, 6)), [5], axis=1)
        X[:, 1] = X[:, 2:] @ [1, 0.1, 0.01] + gap * noise[:, 0]
        y = noise[:, 0] + 0.01 * rng.normal(size=30)
        fit = quietly(
            fastoda.fit_linear, X, y, slab=slab, inclusion=1 - 1e-9, method=method, draws=30, seed=1
        )
        top = fit.top_models(3)
        values = [fit.model_probability(model) for model in ([], range(5), *top["predictors"])]
        assert all(0 <= value <= 1 + 1e-9 for value in values)
        assert values[2] == pytest.approx(top["probability"][0], abs=0)


@pytest.mark.parametrize("model", ["normal", "g", "probit"])
def test_a_hidden_pair_of_terms_is_found_and_audited(model, monkeypatch):
    """Each term is two columns, and only their differences explain y."""
    rng = np.random.default_rng(0)
    X, change = rng.normal(size=(400, 200)), rng.normal(size=(400, 2))
    X[:, 6:8] = X[:, 2:4] + 0.1 * change
    y = change.sum(axis=1) + rng.normal(size=400)
    groups = {f"t{term}": [2 * term, 2 * term + 1] for term in range(100)}
    fit = MODELS[model](X, y, groups=groups, seed=1)
    assert fit.terms().query("pip > 0.5").index.tolist() == ["t1", "t3"]
    assert fit.searched.startswith("Searched round the chains' models, and for hidden groups")
    monkeypatch.setattr(ModeSearch, "update", lambda self, models, *_: [None] * len(models))
    monkeypatch.setattr(schedule.Rivals, "pairs", lambda *_: (np.empty((0, 2), int), 0.0))
    with pytest.warns(ConvergenceWarning, match="found a mode that the chains have missed"):
        MODELS[model](X, y, groups=groups, draws=100, seed=1)
