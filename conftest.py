"""Shared by the tests and the docstring examples."""

import signal

import matplotlib.pyplot as plt
import pytest

plt.switch_backend("agg")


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
