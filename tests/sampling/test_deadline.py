"""Stages that outlast `max_seconds` or Ctrl-C. Each is held until the fit has ended without it."""

import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

import fastoda
from fastoda import ConvergenceWarning, InputError
from fastoda.models import regression as request
from fastoda.problem import spectrum
from fastoda.results.linear import LinearFit
from fastoda.runtime import watch
from fastoda.sampling import choice, chunks, deadline, driver, shortcuts
from fastoda.sampling.collapsed.sampler import CollapsedSampler
from fastoda.sampling.options import Settings, read_settings
from fastoda.sources.source import Source
from tests.harness import quietly
from tests.problems import genotypes, regression
from tests.sampling.test_driver import MODELS

X, Y = regression()
LIMIT = {"method": "collapsed", "max_seconds": 100, "seed": 1}


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(deadline, "_LARGE_ITEMS", 0)


@pytest.fixture
def hold(monkeypatch, large):
    """Make a function hang from some call on, with the time up or after a Ctrl-C."""
    left, release = [100.0], threading.Event()
    monkeypatch.setattr(Settings, "seconds_left", lambda _: left[0])
    monkeypatch.setattr(chunks, "_PATIENCE", 0.01)

    def hold(owner, name, when=lambda *_: True, *, ctrl_c=False, to=-100.0):
        real, sent = getattr(owner, name), []

        def held(*arguments, **keywords):
            if not release.is_set() and when(*arguments):
                if not ctrl_c:
                    left[0] = to
                elif not sent:
                    sent.append(signal.raise_signal(signal.SIGINT))
                release.wait()
            return real(*arguments, **keywords)

        monkeypatch.setattr(owner, name, held)

    def let_go():
        release.set()
        left[0] = 100.0
        for thread in watch.lingering():
            thread.join()

    hold.let_go = let_go
    yield hold
    let_go()


# Of LIMIT's 22 s of grace, these leave none for tuning or the audit, and none for a chunk.
PAST_AUDIT, PAST_CHECKS = -13.0, -16.0


@pytest.fixture
def patient(monkeypatch):
    """Give up only a stage that is held, however slow the machine is with the others."""
    real = deadline.within

    def within(settings, left, task):
        late = left() <= 0 and watch.lingering()
        return task() if late else real(settings, left, task)

    monkeypatch.setattr(deadline, "within", within)


@pytest.mark.parametrize("model", MODELS)
def test_watching_changes_no_answer(model, monkeypatch):
    plain = quietly(MODELS[model], seed=1, tol=0.03)
    monkeypatch.setattr(deadline, "_LARGE_ITEMS", 0)
    np.testing.assert_array_equal(quietly(MODELS[model], seed=1, tol=0.03).coef, plain.coef)


def test_a_small_fit_starts_no_task(monkeypatch):
    monkeypatch.setattr(deadline, "watched", None)
    for method in ("exact", "collapsed"):
        fastoda.fit_linear(X, Y, method=method, max_seconds=1000, seed=1)


@pytest.mark.usefixtures("large")
def test_a_task_warns_from_the_callers_line():
    with pytest.warns(UserWarning, match="constant") as caught:
        fastoda.fit_linear(np.column_stack([X, np.ones(len(X))]), Y, seed=1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "stage",
    [
        (request, "read_data"),
        (request, "pose"),
        (CollapsedSampler, "__init__"),
        (CollapsedSampler, "advance", lambda _, chain, iterations: iterations),
    ],
)
def test_a_fit_with_no_draws_in_time_is_refused(stage, hold):
    hold(*stage)
    with pytest.raises(InputError, match=r"cannot start within max_seconds=100.*200 s"):
        fastoda.fit_linear(X, Y, **LIMIT)


def test_a_hopeless_step_is_refused_before_it_begins(hold, monkeypatch):
    monkeypatch.setattr(watch, "_TRIFLING_FLOPS", 0)
    monkeypatch.setattr(watch, "flops_per_second", lambda: 1.0)
    monkeypatch.setattr(spectrum, "_tall_rows", None)
    with pytest.raises(InputError, match=r"needs about [\d,]+ s.*decomposition of the background"):
        fastoda.fit_linear(X, Y, background=True, **LIMIT)


@pytest.mark.usefixtures("patient")
@pytest.mark.parametrize(
    ("stage", "to", "message"),
    [
        ((CollapsedSampler, "adapt"), PAST_AUDIT, "max_seconds=100"),
        ((CollapsedSampler, "audit"), PAST_AUDIT, "no time for its last search"),
        ((choice, "_judge"), PAST_CHECKS, "no time to check"),
        (
            (CollapsedSampler, "advance", lambda own, chain, _: chain and own.search.modes),
            PAST_CHECKS,
            "max_seconds=100",
        ),
    ],
)
def test_a_late_stage_leaves_a_result_that_says_so_and_resumes(
    stage, to, message, hold, monkeypatch
):
    whole = fastoda.fit_linear(X, Y, **LIMIT)
    hold(*stage, to=to)
    if stage[1] == "audit":  # which the run tries once more
        monkeypatch.setattr(driver._Run, "_scrutinise", _late_after_a_hold(driver._Run._scrutinise))
    with pytest.warns(ConvergenceWarning, match=message):
        fit = fastoda.fit_linear(X, Y, **LIMIT)
    assert not fit.converged
    assert np.isfinite(fit.predict_interval(X)).all()
    hold.let_go()
    resumed = fit.resume()
    assert resumed.converged
    np.testing.assert_array_equal(resumed.pip, whole.pip)


def _late_after_a_hold(method):
    def late(*arguments):
        if watch.lingering():
            raise watch.OutOfTime
        return method(*arguments)

    return late


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize(
    ("stage", "has_fit"),
    [
        ((request, "read_data"), False),
        ((CollapsedSampler, "advance", lambda _, chain, iterations: iterations), False),
        ((CollapsedSampler, "adapt"), True),
        ((CollapsedSampler, "audit"), True),
        ((LinearFit, "__init__"), True),
    ],
)
def test_ctrl_c_is_answered_from_any_stage(stage, has_fit, hold):
    hold(*stage, ctrl_c=True)
    with pytest.raises(fastoda.Interrupted) as stop:
        fastoda.fit_linear(X, Y, method="collapsed", seed=1)
    hold.let_go()
    assert isinstance(pickle.loads(pickle.dumps(stop.value)).fit, LinearFit) == has_fit
    if has_fit:
        assert stop.value.fit.converged == (stage[0] is LinearFit)


def test_an_abandoned_task_leaves_a_design_fit_for_use(hold):
    matrix, y = genotypes()
    whole, design = fastoda.fit_linear(matrix, y, **LIMIT), fastoda.Design(matrix)
    hold(Source, "gram")
    with pytest.raises(InputError, match="cannot start"):
        fastoda.fit_linear(design, y, **LIMIT)
    hold.let_go()
    np.testing.assert_array_equal(fastoda.fit_linear(design, y, **LIMIT).pip, whole.pip)


def test_compiling_is_not_counted_while_it_lasts(hold, monkeypatch):
    asked = []

    def compiling():
        asked.append(1)
        if len(asked) == 3:
            hold.let_go()
        return True

    monkeypatch.setattr(deadline, "compiling", compiling)
    hold(request, "pose")
    assert fastoda.fit_linear(X, Y, **LIMIT).converged


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_a_compilation_is_noticed():
    seen = []

    def probe():
        pass

    @numba.extending.overload(probe)
    def _while_compiling():
        with ThreadPoolExecutor(1) as pool:
            seen.append(pool.submit(deadline.compiling).result())
        return lambda: None

    numba.njit(lambda: probe())()
    assert seen == [True] * max(len(seen), 1)
    assert not deadline.compiling()


@pytest.mark.usefixtures("large")
def test_shortcuts_give_the_posterior_but_not_the_verdict(monkeypatch):
    exact = fastoda.fit_linear(X, Y, method="exact")
    monkeypatch.setattr(shortcuts, "_OPERATIONS_PER_SECOND", 0.0)
    design = fastoda.Design(X)
    with pytest.warns(ConvergenceWarning, match="no room for the search"):
        fit = fastoda.fit_linear(design, Y, **LIMIT)
    assert not fit.converged
    assert not design._prepared.gram.has_whole
    assert (np.abs(fit.pip - exact.pip) < 0.05).all()
    assert fit.resume().converged


@pytest.mark.parametrize("groups", [None, {"pair": [0, 1]}])
@pytest.mark.parametrize("counted", [False, True])
def test_a_late_enumeration_is_not_called_exact(groups, counted, hold, monkeypatch):
    if counted:
        monkeypatch.setattr(choice, "TRIFLING_WORK", 0)
        monkeypatch.setattr(choice, "_FASTEST_WORK", 0)
    else:
        monkeypatch.setattr(deadline, "ENUMERATION", -1.0)
        hold(choice, "enumerate_terms" if groups else "enumerate_posterior", to=1.0)
    with pytest.warns(ConvergenceWarning, match="enumeration could not finish"):
        fit = fastoda.fit_linear(X, Y, groups=groups, **LIMIT | {"method": "exact"})
    assert (fit.method, fit.converged) == ("collapsed", False)


@pytest.mark.parametrize(("width", "method"), [(3, "exact"), (300, "collapsed")])
def test_auto_counts_columns(width, method):
    rng = np.random.default_rng(0)
    matrix, y = rng.normal(size=(400, width + 12)), rng.normal(size=400)
    run = {"groups": {"wide": range(width)}, "draws": 2, "warmup": 0, "seed": 1}
    assert quietly(fastoda.fit_linear, matrix, y, **run).method == method


@pytest.mark.parametrize(
    ("chains", "items", "watched"), [(4, 10**5, 0), (8, 10**5, 1), (2000, 9, 1)]
)
def test_many_chains_make_a_fit_large(chains, items, watched):
    settings = read_settings({"chains": chains}, fastoda.fit_linear)
    assert deadline.sized(settings, items).watched == watched
