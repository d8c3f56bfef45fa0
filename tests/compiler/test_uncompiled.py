"""With NUMBA_DISABLE_JIT=1 the same kernels run as Python, and give the same answers."""

import math
import pickle
import re

import numpy as np
import pytest

from fastoda import compiler
from fastoda.compiler import Struct, Vector, Vector32, plain
from fastoda.kernels.numerics import random
from tests.fits import CASES
from tests.processes import ROOT, python

# Few enough steps that rounding seldom tips a decision, after which two chains part for good.
RUN = {"draws": 4, "warmup": 4, "chains": 2}
SCRIPT = """
import pickle, sys
from tests.compiler.test_uncompiled import CASES, summary, variates
found = {name: summary(name) for name in CASES} | {"variates": variates()}
assert not hasattr(sys.modules["fastoda.kernels.field"].advance_field, "overloads")
with open(sys.argv[1], "wb") as file:
    pickle.dump(found, file)
"""


def summary(name):
    fit = CASES[name].fit(**RUN)
    parts = {part: getattr(fit, part) for part in ("pip", "pip_mcse", "coef", "intercept")}
    return {part: np.asarray(value, float) for part, value in parts.items()}


@compiler.entry
def draw(rng, words, values):
    for item in range(len(words)):
        words[item] = random.bits(rng)
        values[item] = random.normal(rng) + random.gamma(rng, 0.3)


def variates():
    words, values = np.empty(5000, np.int64), np.empty(5000)
    draw(random.new_random(np.random.SeedSequence(7)), words, values)
    return words, values


@pytest.fixture(scope="module")
def uncompiled(tmp_path_factory):
    file = tmp_path_factory.mktemp("uncompiled") / "found.pickle"
    python("-W", "error::RuntimeWarning", "-c", SCRIPT, str(file), NUMBA_DISABLE_JIT="1")
    return pickle.loads(file.read_bytes())


@pytest.mark.slow
@pytest.mark.xdist_group("uncompiled")
@pytest.mark.parametrize("name", CASES)
def test_short_fits_agree(uncompiled, name):
    for part, values in summary(name).items():
        np.testing.assert_allclose(uncompiled[name][part], values, 1e-4, 1e-4, err_msg=part)


@pytest.mark.slow
@pytest.mark.xdist_group("uncompiled")
def test_the_random_stream_is_the_same(uncompiled):
    words, values = variates()
    np.testing.assert_array_equal(uncompiled["variates"][0], words)
    np.testing.assert_allclose(uncompiled["variates"][1], values, atol=1e-12)


class Numbers(Struct):
    zero: float
    count: int
    flag: bool
    narrow: Vector32
    unbound: Vector


def edge_cases(numbers, large):
    nothing, zero = 0, numbers.zero
    numbers.count, numbers.flag = 2.7, 5
    return (
        (1.0 / zero, zero / zero, 1 / nothing, large // nothing, large % nothing, 1.0 % zero),
        (math.log(zero), math.log(-1.0), math.log1p(-1.0), math.sqrt(-1.0), math.exp(1e3)),
        (1e300 ** (zero + 2), zero**-1.0, (zero - 2) ** 0.5, math.lgamma(zero), math.floor(-2.5)),
        (large + large, large * 3, large << 5, -large >> 3, int(zero - 2.7)),
        (len(numbers.narrow) / len(numbers.unbound), 1 / numbers.unbound.shape[0]),
        (numbers.narrow[0] * 0.1, numbers.count, numbers.flag),
    )


@pytest.mark.filterwarnings("error")
def test_numbers_behave_as_in_compiled_code():
    compiled, twin = (
        each.entry(edge_cases)(Numbers(narrow=np.full(1, 0.1, np.float32)), 2**62 + 1)
        for each in (compiler, plain)
    )
    assert repr(twin) == repr(compiled)


@pytest.mark.parametrize(
    "access",
    [
        lambda rows: rows[-1],
        lambda rows: rows[0, -1],
        lambda rows: rows[1][-1],
        lambda rows: rows[1:][-1],
        lambda rows: rows.__setitem__((-1, 0), 1.0),
        lambda rows: plain.load(rows, (0, 9), 8),
        lambda rows: plain.load(rows, (-1, 0), 8),
        lambda rows: plain.load(rows[0], -16, 8),
        lambda rows: plain.store(rows[0], 15, plain.filled(0.0, np.float64, 8)),
        lambda rows: plain.array_at(rows.ctypes.data, np.float64, 4)[4],
        lambda rows: plain.array_at(rows.ctypes.data, np.float64, 4)[-1],
    ],
)
def test_an_access_out_of_range_raises(access):
    with pytest.raises(IndexError):
        plain.entry(access)(np.zeros((2, 16)))


def test_vectors_are_values_of_one_type():
    @plain.entry
    def double(values):
        before = after = plain.load(values, 0, 2)
        after += before
        plain.store(values, 0, 1.0 * after)
        plain.store(values, 2, before)

    values = np.array([1, 2, 0, 0], np.float32)
    double(values)
    assert values.tolist() == [2, 4, 1, 2]
    with pytest.raises(TypeError, match="differ"):
        plain.filled(1, np.float32, 2) + plain.filled(1, np.float64, 2)


def test_only_the_compiler_imports_numba():
    importers = {
        path.relative_to(ROOT).parts[1]
        for path in (ROOT / "fastoda").rglob("*.py")
        if re.search(rb"^\s*(from|import) (numba|llvmlite)\b", path.read_bytes(), re.MULTILINE)
    }
    assert importers == {"compiler"}
