import itertools
import pickle
import signal

import numpy as np
import pytest
import scipy.sparse

import fastoda
from fastoda import InputError
from fastoda.results import result
from fastoda.sampling.chunks import ChunkRunner
from fastoda.sampling.collapsed.sampler import CollapsedSampler
from fastoda.sampling.options import Settings
from tests.fits import (
    CASES,
    FIELD,
    MARKERS,
    MODELS,
    TABLE,
    TRAIT,
    X,
    Y,
    answers,
    assert_same_answers,
)
from tests.harness import assert_matches, mostly_slow, quietly
from tests.oracles import LinearPosterior


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(
    "run", mostly_slow([{"warmup": 45, "thin": 3, "chains": 3}, {"chains": 2}], [0]), ids=str
)
def test_resuming_in_steps_equals_one_uninterrupted_run(name, run, tmp_path):
    case = CASES[name]
    first = case.fit(draws=7, **run)
    quietly(first.resume, draws=53).save(tmp_path / "fit.npz")
    resumed = quietly(fastoda.load(tmp_path / "fit.npz").resume, *case.data, draws=130, threads=1)
    whole = case.fit(draws=130, **run)
    assert_same_answers(answers(resumed, case), answers(whole, case))
    assert str(resumed) == str(whole)
    # The first fit is left as it was, and can be resumed again, here after a trip through pickle.
    again = quietly(pickle.loads(pickle.dumps(first)).resume, draws=130)
    np.testing.assert_array_equal(again.pip, whole.pip)
    assert first.draws("size").shape[1] == 7


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("name", ["oda", "markers", *MODELS])
@pytest.mark.parametrize("after", [20, 32, 40, 100, 101, 170])
def test_an_interrupted_run_resumes_to_where_it_was_going(name, after, monkeypatch):
    case, step, steps = CASES[name], ChunkRunner.step, []

    def one_iteration(self, sampler, target):
        step(self, sampler, sampler.record.iterations + 1)
        steps.append(1)

    def interrupting(self, sampler, target):
        one_iteration(self, sampler, target)
        if len(steps) == after:
            signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch, pytest.raises(fastoda.Interrupted) as stop:
        patch.setattr(ChunkRunner, "step", interrupting)
        case.fit(draws=150, warmup=100)
    assert stop.value.fit.iterations == 4 * after
    steps.clear()
    with monkeypatch.context() as patch:
        patch.setattr(ChunkRunner, "step", one_iteration)
        resumed = quietly(pickle.loads(pickle.dumps(stop.value.fit)).resume)
    assert len(steps) == 100 + 150 - after
    assert_same_answers(answers(resumed, case), answers(case.fit(draws=150, warmup=100), case))


@pytest.mark.parametrize("name", ["oda wide", "markers learned", "quantile wide", "field"])
def test_a_run_cut_into_short_calls_ends_where_one_call_does(name, monkeypatch, tmp_path):
    case, ticks = CASES[name], itertools.cycle([1, 1, 1, -1])
    whole = case.fit(draws=300)
    monkeypatch.setattr(Settings, "seconds_left", lambda _: next(ticks))
    fit = case.fit(draws=300, max_seconds=1)
    for _ in range(100):
        if fit.iterations < whole.iterations:
            fit.save(tmp_path / "fit.npz")
            fit = quietly(fastoda.load(tmp_path / "fit.npz").resume, *case.data, max_seconds=1)
    assert_same_answers(answers(fit, case), answers(whole, case))


def test_resuming_runs_only_the_new_iterations(monkeypatch):
    first, step, run = CASES["markers"].fit(draws=100), ChunkRunner.step, []

    def counting(self, sampler, target):
        before = sampler.record.iterations
        step(self, sampler, target)
        run.append(sampler.record.iterations - before)

    monkeypatch.setattr(ChunkRunner, "step", counting)
    quietly(first.resume, draws=130)
    assert sum(run) == 30


@pytest.mark.parametrize("name", ["oda", "markers", *MODELS])
def test_a_tighter_tol_is_reached(name):
    first = CASES[name].fit(tol=0.05)
    tol = float(np.max(first.pip_mcse)) / 2
    second = first.resume(tol=tol)
    assert second.converged
    assert np.max(second.pip_mcse) < tol == second.settings["tol"]
    assert second.iterations > first.iterations
    np.testing.assert_array_equal(second.resume().pip, second.pip)


def test_a_run_to_tol_and_a_fixed_length_continue_each_other():
    thinned = CASES["oda"].fit(tol=0.002)
    kept = thinned.draws("sigma2")
    assert thinned.iterations > 2 * kept.size
    longer = thinned.resume(draws=1501)
    np.testing.assert_array_equal(longer.draws("sigma2")[:, : kept.shape[1]], kept)
    assert longer.draws("sigma2").shape == (4, 1501)
    tighter = longer.resume(tol=0.001)
    assert tighter.converged
    assert tighter.draws("sigma2").shape[1] <= 1502
    with pytest.raises(InputError, match=r"total to reach.*1,501 already"):
        longer.resume(draws=500)


def test_a_resumed_run_that_is_tuned_again_is_exact():
    truth = LinearPosterior(X, Y, 0.4)

    def run(seed):
        short = quietly(
            fastoda.fit_linear, X, Y, inclusion=0.4, method="collapsed", draws=60, seed=seed
        )
        fit = short.resume(tol=0.002)
        return {"pip": fit.pip, "coef": fit.coef}

    assert_matches(run, {"pip": truth.pip, "coef": truth.coef})


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("moment", ["adapt", "restart", "step"])
def test_a_run_stopped_as_it_is_tuned_again_keeps_its_progress(moment, monkeypatch):
    first = CASES["markers"].fit(draws=2000)
    owner, calls = ChunkRunner if moment == "step" else CollapsedSampler, []
    method = getattr(owner, moment)

    def interrupting(*arguments):
        method(*arguments)
        calls.append(1)
        if len(calls) > (moment == "restart"):  # restoring calls restart too
            signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch, pytest.raises(fastoda.Interrupted) as stop:
        patch.setattr(owner, moment, interrupting)
        first.resume(tol=1e-4)
    np.testing.assert_array_equal(stop.value.fit.pip, first.pip)
    assert stop.value.fit.resume(tol=0.02).iterations >= first.iterations


def test_each_of_several_quantiles_resumes_alone():
    short, long = (
        quietly(fastoda.fit_quantile, X, Y, quantile=[0.2, 0.7], draws=draws, seed=1)[1]
        for draws in (20, 50)
    )
    np.testing.assert_array_equal(quietly(short.resume, draws=50).coef, long.coef)


def swapped_within_a_class(matrix):
    """Leave the column's mean, spread and product with a binary response as they were."""
    changed, rows = matrix.copy(), np.flatnonzero(Y > 3)[:2]
    changed[rows, 4] = matrix[rows[::-1], 4]
    return changed


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("oda", (X[1:], Y[1:]), "the shape of X"),
        ("oda", (X, Y + 1e-9), "difference in y"),
        ("oda", (X * [1, 1, 2, 1, 1, 1, 1], Y), "column 'x2' of X"),
        ("oda", (X + np.eye(7)[3], Y), "column 'x3' of X"),
        ("oda", (X[::-1], Y[::-1]), "same order"),
        ("oda", (X,), "Give resume the same data"),
        ("probit oda", (swapped_within_a_class(X), Y > 3), "column 'x4' of X"),
        ("exact", (TABLE.rename(columns={"b": "z"}), Y), "names of the columns"),
        ("quantile", (TABLE.assign(colour=np.roll(TABLE["colour"], 1)), Y), "column 'colour'"),
        ("field", (X, FIELD * [[1], [1.001], [1]]), "Y in period"),
        ("field", (X[:, ::-1], FIELD), "the basis"),
        ("field", (X + np.isnan(FIELD).all(axis=0)[:, None], FIELD), "the basis"),
        ("field", (X, FIELD[:2]), "numbers of observations"),
    ],
)
def test_different_data_are_refused(name, data, message):
    with pytest.raises(InputError, match=message):
        CASES[name].fit(draws=5).resume(*data, draws=10)


@pytest.mark.parametrize("form", [np.float32, scipy.sparse.csc_array, fastoda.Design])
def test_the_same_data_in_another_form_are_accepted(form):
    resumed = quietly(CASES["markers"].fit(draws=5).resume, form(MARKERS), TRAIT, draws=30)
    np.testing.assert_allclose(resumed.pip, CASES["markers"].fit(draws=30).pip, atol=1e-5)


@pytest.mark.parametrize("name", ["exact", "oda", "markers", "quantile", "field"])
@pytest.mark.parametrize("offset", [0, 1e5])
def test_data_that_are_equal_up_to_rounding_are_accepted(name, offset):
    def as_text_keeps_it(values):
        return np.vectorize(lambda value: float(f"{value:.15g}"))(values)

    function, (_, y), options = CASES[name]
    data = (MARKERS if name == "markers" else X) * np.pi + offset, y + offset
    options = {key: value for key, value in options.items() if key != "always"}
    weights = {"weights": np.linspace(0.3, 3, len(y)) ** 0.5} if name == "oda" else {}
    fit = quietly(function, *data, **options, **weights, draws=5, seed=1)
    rounded = {key: as_text_keeps_it(value) for key, value in weights.items()}
    resumed = quietly(fit.resume, *map(as_text_keeps_it, data), **rounded, draws=9)
    assert resumed.draws("size").shape[1] == 9


def test_a_wild_response_does_not_hide_a_change_in_the_rest():
    y = np.append(1e30, Y[1:])
    fit = quietly(fastoda.fit_quantile, X, y, draws=5, seed=1)
    with pytest.raises(InputError, match="difference in y"):
        fit.resume(X, y + 1e-6 * (np.arange(40) == 5))


def test_weights_and_dropped_rows_are_part_of_the_data(tmp_path):
    weights, y = np.arange(40.0), np.append(np.nan, Y[1:])
    options = {"weights": weights, "missing": "drop", "method": "collapsed", "seed": 1}
    with pytest.warns(UserWarning, match="Dropped 1"):
        quietly(fastoda.fit_linear, X, y, draws=5, **options).save(tmp_path / "fit")
        loaded = fastoda.load(tmp_path / "fit")
        whole = quietly(fastoda.fit_linear, X, y, draws=30, **options)
        resumed = quietly(loaded.resume, X, y, weights=weights, draws=30)
        with pytest.raises(InputError, match="difference in weights"):
            loaded.resume(X, y, draws=30)
    np.testing.assert_array_equal(resumed.coef, whole.coef)
    with pytest.raises(InputError, match="Give resume the same data"):
        loaded.resume(draws=30)


def test_a_fit_does_not_keep_large_data_alive():
    data = fastoda.simulate.nott_kohn(result.KEPT_DATA_BYTES // 100, seed=1)
    assert len(pickle.dumps(fastoda.fit_linear(data.X, data.y, seed=1))) < data.y.nbytes
