"""Shared by the tests and the docstring examples."""

import gc
import signal

import matplotlib.pyplot as plt
import pytest
from threadpoolctl import threadpool_limits

from fastoda.compiler.ahead import all_kernels
from fastoda.sampling import options
from tests.fits import CASES

plt.switch_backend("agg")


@pytest.fixture(autouse=True, scope="session")
def one_core():
    """Keep each test process to one core, unless a test asks for more."""
    gc.freeze()  # or every collection walks through all that the libraries have loaded
    with threadpool_limits(1), pytest.MonkeyPatch.context() as patch:
        patch.setattr(options, "usable_cores", lambda: 1)
        yield


@pytest.fixture(autouse=True, scope="session")
def compiled(worker_id):
    """Start two processes on different samplers, so that neither waits for the other to compile."""
    for name in {"gw0": ["very wide", "oda"], "gw1": ["quantile", "field", "exact"]}.get(
        worker_id, []
    ):
        CASES[name].fit(draws=2)


@pytest.fixture(autouse=True)
def called_as_declared():
    """Fail a test that calls a kernel with other types than a wheel has it compiled for."""
    before = [len(kernel.dispatcher.signatures) for kernel in all_kernels()]
    yield
    for kernel, known in zip(all_kernels(), before, strict=True):
        declared = getattr(kernel.signature, "args", kernel.signature)
        assert {*kernel.dispatcher.signatures[known:]} <= {declared}, kernel.dispatcher


@pytest.fixture
def two_cores(monkeypatch):
    """Let BLAS and fits take two threads by default."""
    monkeypatch.setattr(options, "usable_cores", lambda: 2)
    with threadpool_limits(2):
        yield


@pytest.fixture(autouse=True)
def close_figures():
    """Keep one test's figures from the next."""
    yield
    plt.close("all")


@pytest.fixture
def ctrl_c():
    """Let SIGINT raise KeyboardInterrupt, as it does not in a job started in the background."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
