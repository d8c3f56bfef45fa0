"""Tasks shared among a fit's threads, and the set-up that is cut into them."""

import threading

import numpy as np
import pytest

import fastoda
from fastoda.inputs.design import CheckedDesign
from fastoda.runtime.workers import in_parallel, team
from fastoda.search import nodewise
from fastoda.sources import dense, gram_cache, source
from tests.harness import quietly
from tests.problems import regression
from tests.sampling.test_focus import force_focus


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_results_keep_their_order_and_tasks_may_have_tasks(threads):
    with team(threads):
        found = in_parallel(lambda n: sum(in_parallel(abs, range(-n, 0))), range(40))
        assert in_parallel(abs, []) == []
    assert found == [n * (n + 1) // 2 for n in range(40)]


@pytest.mark.parametrize("in_caller", [False, True])
def test_an_error_in_any_thread_reaches_the_caller(in_caller):
    caller, together = threading.current_thread(), threading.Barrier(2)

    def task(_):
        together.wait(60)
        if (threading.current_thread() is caller) == in_caller:
            np.ones(1) / 0

    with team(2), np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        in_parallel(task, range(2))


def test_no_thread_outlives_a_fit():
    before = threading.active_count()
    quietly(fastoda.fit_linear, *regression(60, 600), draws=3000, threads=3, seed=1)
    assert threading.active_count() <= before


@pytest.mark.parametrize(("rows", "discrete"), [(30, False), (130, False), (130, True)])
def test_the_gram_matrix_is_whole_when_made_in_bands(rows, discrete, monkeypatch):
    monkeypatch.setattr(source, "_LEAST_PACKED", 0)
    X = regression(rows, 601)[0]
    X = np.sign(X - X[0]) if discrete else X
    with team(2):
        gram = nodewise._single_precision_gram(CheckedDesign(X, cache_bytes=0))
    np.testing.assert_allclose(gram[:601, :601], np.corrcoef(X.T), atol=1e-5)
    assert not gram[601:].any()
    assert not gram[:, 601:].any()


def test_threads_change_neither_the_set_up_nor_the_tuning_of_a_focus(monkeypatch):
    force_focus(monkeypatch)
    monkeypatch.setattr(gram_cache, "_CHEAP_WHOLE", 0)
    monkeypatch.setattr(dense, "_TASK_ITEMS", 0)
    X, y = regression(40, 4500, correlation=0.9)
    one, three = (
        quietly(fastoda.fit_linear, X, y, draws=50, warmup=100, threads=threads, seed=1)
        for threads in (1, 3)
    )
    assert one._checkpoint["sampler"]["focus"]["predictors"].size
    np.testing.assert_array_equal(one.pip, three.pip)
