"""The calls by address agree with SciPy's own, and an abandoned one does not spoil the exit."""

import subprocess
import sys

import numpy as np
import pytest

from fastoda.runtime import lapack

rng = np.random.default_rng(0)
ROWS, RIGHT = rng.normal(size=(60, 40)), rng.normal(size=(40, 3))
GRAM, SINGULAR = ROWS.T @ ROWS, ROWS[:20].T @ ROWS[:20]
CALLS = {
    "dpotrf": lambda: lapack.dpotrf(GRAM),
    "dpotrf fails": lambda: lapack.dpotrf(GRAM - 30 * np.eye(40))[1:],
    "dtrtri": lambda: [lapack.dtrtri(np.triu(GRAM)), lapack.dtrtri(np.tril(GRAM), lower=True)],
    "dposv": lambda: lapack.dposv(GRAM, RIGHT)[1:] + lapack.dposv(GRAM, RIGHT[:, 0])[1:],
    "dpstrf": lambda: lapack.dpstrf(SINGULAR, 1e-9),
    "eigvalsh": lambda: [lapack.eigvalsh(GRAM)],
    "eigh": lambda: lapack.eigh(GRAM),
    "least_squares": lambda: [lapack.least_squares(GRAM, RIGHT)],
    "log_determinant": lambda: [lapack.log_determinant(GRAM)],
}


@pytest.mark.parametrize("name", CALLS)
def test_a_large_matrix_gets_the_same_answer(name, monkeypatch):
    expected = CALLS[name]()
    monkeypatch.setattr(lapack, "_LARGE", 0)
    for found, wanted in zip(CALLS[name](), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-12, atol=1e-12)


SCRIPT = """
import sys, numpy as np
from fastoda.runtime.watch import OutOfTime, watched
square = np.ones((1500, 1500))
def task():
    for _ in range(100):
        square @ square
try:
    watched(task, lambda: 0, lambda: False)
except OutOfTime:
    print("left")
    sys.exit(7)
"""


@pytest.mark.slow
def test_python_exits_as_asked_with_a_task_inside_blas():
    ended = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=False)
    assert (ended.returncode, ended.stdout.strip(), ended.stderr) == (7, b"left", b"")
