import inspect
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import fastoda
from fastoda.sampling import budget, chunks, options
from fastoda.sampling.oda import OdaSampler
from tests.harness import quietly
from tests.problems import genotypes, regression

X, Y = regression()
FIELD = np.where(np.random.default_rng(0).random((3, 40)) < 0.6, Y, np.nan)
MODELS = {
    "oda": lambda **run: fastoda.fit_linear(X, Y, method="oda", **run),
    "wide": lambda **run: fastoda.fit_linear(*genotypes(), **run),
    "probit": lambda **run: fastoda.fit_probit(X, Y > 3, **run),
    "quantile": lambda **run: fastoda.fit_quantile(X, Y, **run),
    "field": lambda **run: fastoda.fit_field(X, FIELD, **run),
}


@pytest.mark.parametrize("model", MODELS)
def test_one_seed_gives_one_result_whatever_the_threads_and_chunks(model, monkeypatch):
    one = MODELS[model](seed=3, threads=1, tol=0.02)
    monkeypatch.setattr(chunks, "_CHUNK_SECONDS", 0.001)
    monkeypatch.setattr(chunks, "_THREAD_SECONDS", 0.0)
    other = MODELS[model](seed=3, threads=3, tol=0.02)
    assert one.converged
    assert one.pip_mcse.max() < 0.02
    np.testing.assert_array_equal(one.pip, other.pip)
    np.testing.assert_array_equal(one.draws("coef"), other.draws("coef"))
    assert not np.array_equal(one.pip, MODELS[model](seed=4, tol=0.02).pip)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("chains", "draws", "warmup", "thin"), [(3, 7, 45, 5), (1, 1, 0, 1)])
def test_a_fixed_length_is_kept_to_and_reported_as_short(model, chains, draws, warmup, thin):
    with pytest.warns(fastoda.ConvergenceWarning, match="not converged.*longer") as caught:
        fit = MODELS[model](chains=chains, draws=draws, warmup=warmup, thin=thin, seed=1)
    assert caught[0].filename == __file__
    assert fit.draws("size").shape[:2] == (chains, draws)
    assert fit.iterations == chains * (warmup + draws * thin)
    assert not fit.converged
    assert "NOT CONVERGED" in str(fit)
    assert " ".join(str(fit).lower().split()).count("not converged") == 1


@pytest.mark.parametrize("model", MODELS)
def test_fits_can_be_pickled(model):
    fit = MODELS[model](seed=1, tol=0.05)
    copy = pickle.loads(pickle.dumps(fit))
    assert str(copy) == str(fit)
    np.testing.assert_array_equal(copy.draws("coef"), fit.draws("coef"))


def test_kinds_of_seed_and_global_state():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    sequence, run = np.random.SeedSequence(5), MODELS["oda"]
    assert run(seed=sequence).coef[0] == run(seed=sequence).coef[0] == run(seed=5).coef[0]
    assert len({run(seed=child).coef[0] for child in sequence.spawn(2)}) == 2
    rng = np.random.default_rng(1)
    assert (
        run(seed=np.random.default_rng(1)).coef[0] == run(seed=rng).coef[0] != run(seed=rng).coef[0]
    )
    assert run().coef[0] != run().coef[0]
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_a_run_to_tol_keeps_a_bounded_evenly_thinned_set():
    fit = MODELS["oda"](tol=0.001, warmup=10, seed=1)
    kept, length = fit.draws("sigma2").shape[1], fit.iterations // 4 - 10
    thin = 2 ** int(np.ceil(np.log2(length / 1000)))
    assert 500 <= kept <= 1000 < length
    fixed = quietly(MODELS["oda"], draws=kept, thin=thin, warmup=10, seed=1)
    np.testing.assert_array_equal(fit.draws("coef"), fixed.draws("coef"))


def test_the_cap_ends_a_hopeless_run(monkeypatch):
    monkeypatch.setattr(budget, "_WORK_CAP", 1e6)
    with pytest.warns(fastoda.ConvergenceWarning, match="cap"):
        assert not MODELS["oda"](tol=1e-6, seed=1).converged


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("max_seconds", [0.5, 6, 25])
def test_max_seconds_returns_what_there_is(model, max_seconds, monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(
        options.Settings, "seconds_left", lambda self: self.max_seconds - next(ticks)
    )
    with pytest.warns(fastoda.ConvergenceWarning, match="max_seconds"):
        fit = MODELS[model](tol=1e-6, max_seconds=max_seconds, seed=1)
    assert np.isfinite(fit.pip).all()
    assert fit.draws("size").size


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("after", [10, 5000])
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_raises_interrupted_with_the_draws_so_far(threads, after, monkeypatch):
    advance, handler = OdaSampler.advance, signal.getsignal(signal.SIGINT)

    def interrupting(self, chain, iterations):
        advance(self, chain, iterations)
        if chain == 1 and self.record.traces[1].iterations > after:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(OdaSampler, "advance", interrupting)
    with pytest.raises(KeyboardInterrupt) as stop:
        MODELS["oda"](draws=10**6, warmup=100, threads=threads, seed=1)
    assert isinstance(stop.value, fastoda.Interrupted)
    assert after < stop.value.fit.draws("coef").shape[1] < 10**6
    assert np.isfinite(stop.value.fit.predict_interval(X[:2])).all()
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_in_set_up_has_no_fit(monkeypatch):
    monkeypatch.setattr(OdaSampler, "__init__", lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(fastoda.Interrupted) as stop:
        MODELS["oda"]()
    assert stop.value.fit is None


def test_progress_is_silent_in_logs_unless_asked_for(capsys):
    MODELS["oda"](seed=1)
    assert capsys.readouterr() == ("", "")
    MODELS["oda"](seed=1, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.usefixtures("two_cores")
def test_concurrent_fits_share_a_design_and_restore_blas():
    matrix, y = genotypes()
    before, design = threadpool_info(), fastoda.Design(matrix, cache_bytes=8 * 400 * 100)
    with ThreadPoolExecutor(3) as pool:
        fits = list(
            pool.map(lambda _: quietly(fastoda.fit_linear, design, y, draws=200, seed=1), range(3))
        )
    np.testing.assert_allclose(fits[0].pip, fits[2].pip, atol=1e-6)
    assert threadpool_info() == before
    assert pickle.loads(pickle.dumps(design)).shape == design.shape


@pytest.mark.parametrize(
    "function", [fastoda.fit_linear, fastoda.fit_probit, fastoda.fit_quantile, fastoda.fit_field]
)
def test_run_arguments_are_visible_to_help(function):
    for name in options.RunOptions.__annotations__:
        assert name in inspect.signature(function).parameters
        assert f"\n{name} : " in function.__doc__
    with pytest.raises(TypeError, match="Did you mean 'chains'"):
        function(X, Y, chain=2)


def test_a_long_run_stopped_early_still_has_errors(monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(
        options.Settings, "seconds_left", lambda self: self.max_seconds - next(ticks)
    )
    fit = quietly(
        fastoda.fit_linear, X, Y, method="collapsed", draws=10**7, warmup=40, max_seconds=9, seed=1
    )
    assert fit.pip_mcse.max() < 0.05


def test_a_time_limit_is_spent_on_sampling(monkeypatch):
    """The clock here is the counted work, so that the test does not depend on the machine."""
    step, spent = chunks.ChunkRunner.step, [0.0]

    def counted(self, sampler, target):
        step(self, sampler, min(target, sampler.record.iterations + 50))
        spent[0] = sampler.work() / 1e9

    monkeypatch.setattr(chunks.ChunkRunner, "step", counted)
    monkeypatch.setattr(options.Settings, "seconds_left", lambda self: self.max_seconds - spent[0])
    fit = quietly(fastoda.fit_linear, *genotypes(), tol=1e-6, max_seconds=0.1, seed=1)
    assert 4 * fit._checkpoint["record"]["iterations"] > 0.85 * fit.iterations
