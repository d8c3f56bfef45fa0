"""A child that is forked while another thread holds a lock can still fit."""

import faulthandler
import multiprocessing
import os
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from llvmlite.binding import ffi
from numba.core.compiler_lock import global_compiler_lock
from threadpoolctl import threadpool_info, threadpool_limits
from tqdm import tqdm

import fastoda
from fastoda.problem.names import Names
from fastoda.runtime import extras, forking, threads, workers
from fastoda.sources.gram_cache import GramCache
from fastoda.studies import parcel

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
    pytest.mark.filterwarnings("ignore::fastoda.ConvergenceWarning"),
]


def assert_child_finishes(work):
    def guarded():
        faulthandler.dump_traceback_later(60, exit=True, file=sys.__stderr__)
        work()

    child = multiprocessing.get_context("fork").Process(target=guarded)
    child.start()
    child.join(90)
    child.kill()
    assert child.exitcode == 0


@contextmanager
def elsewhere(work):
    """Run `work(pause)` in another thread, which stays in `pause` until the block ends."""
    paused, over = threading.Event(), threading.Event()
    thread = threading.Thread(target=work, args=[lambda: (paused.set(), over.wait())])
    thread.start()
    try:
        assert paused.wait(60)
        yield over
    finally:
        over.set()
        thread.join()


def held(lock):
    def hold(pause):
        with lock:
            pause()

    return elsewhere(hold)


@pytest.fixture(scope="module")
def shared():
    """A design, a way to fit it, and the answer."""
    X, y = fastoda.datasets.load_diabetes(quadratic=True)
    design = fastoda.Design(X)

    def fit():
        return fastoda.fit_linear(design, y, seed=1, threads=2, draws=20, progress=True).pip

    return fit, fit()


@pytest.mark.parametrize(
    "find",
    [
        pytest.param(lambda: threads._lock, id="BLAS"),
        pytest.param(lambda: parcel._opening, id="parcel"),
        pytest.param(tqdm.get_lock, id="tqdm"),
        pytest.param(lambda: global_compiler_lock, id="Numba"),
        pytest.param(lambda: ffi.lib._lock, id="LLVM"),
    ],
)
def test_a_held_lock_is_free_in_the_child(find, shared):
    fit, pip = shared

    def work():
        with find():
            pass
        np.testing.assert_array_equal(fit(), pip)

    with held(find()):
        assert_child_finishes(work)
    with find():  # and the parent has it back
        pass


def test_a_gram_matrix_under_way_is_computed_again():
    class Source:
        predictors, rows, compact, staged_bytes = 1, 1, False, 0

    cache = GramCache(source := Source(), 2**20)

    def compute(pause):
        source.gram = pause
        return cache.whole

    def work():
        source.gram = lambda: "whole"
        assert cache.whole == "whole"

    with elsewhere(compute):
        assert_child_finishes(work)


def test_a_cached_property_under_way_does_not_stop_other_objects():
    def compute(pause):
        names = Names(1)
        names.of = lambda positions: pause()
        return names.array

    with elsewhere(compute):
        assert_child_finishes(lambda: Names(2).array)


def test_the_child_gets_its_blas_threads_back():
    def limits():
        return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

    with threadpool_limits(2, "blas"):
        before = limits()

        def work():
            assert (limits(), threads._holders) == (before, [])

        with held(threads.single_threaded_blas()):
            assert_child_finishes(work)


def test_a_fork_inside_a_fit_keeps_its_own_holds_and_not_the_pool():
    def work():
        assert len(threads._holders) == 1
        assert workers.in_parallel(abs, [-1, -2, -3]) == [1, 2, 3]
        lock.release()

    with threads.single_threaded_blas(), workers.team(2), (lock := forking.new_lock()):
        workers.in_parallel(abs, range(4))
        assert_child_finishes(work)


@contextmanager
def released_once_waited_for(over, monkeypatch, owner):
    """End the other thread's pause only after a fork has looked and found it at work."""
    looks = owner.other_stacks

    def look():
        stacks = [*looks()]
        over.set()
        return stacks

    with monkeypatch.context() as patch:
        patch.setattr(owner, "other_stacks", look)
        yield


def test_a_fork_waits_for_an_import(tmp_path, monkeypatch):
    (tmp_path / "late.py").write_text("import sys, time\nsys.pause()\ntime.sleep(0.1)\nwhole = 1")
    monkeypatch.syspath_prepend(tmp_path)

    def load(pause):
        monkeypatch.setattr(sys, "pause", pause, raising=False)
        extras.require("late", "A test")

    with elsewhere(load) as over, released_once_waited_for(over, monkeypatch, forking):
        assert_child_finishes(lambda: extras.require("late", "A test").whole)
    del sys.modules["late"]


def test_a_fork_waits_for_a_compilation(monkeypatch):
    import numba
    from numba.extending import overload

    def marker():
        pass

    function = numba.njit(lambda: marker() + 1)

    def compile_it(pause):
        overload(marker)(lambda: pause() and (lambda: 1))
        function()

    def work():
        assert function.signatures
        assert function() == numba.njit(lambda: 2)()

    waiting = fastoda.compiler.forking
    with elsewhere(compile_it) as over, released_once_waited_for(over, monkeypatch, waiting):
        assert_child_finishes(work)
