import numpy as np
import pytest
from scipy import stats

from fastoda.compiler import LANES, Struct, Vector, Vector32, entry, load, store
from fastoda.compiler.jit import WHY_STOCK
from fastoda.kernels.numerics import random
from fastoda.kernels.numerics.elementary import exp, log, log1p, log1p_of_ratio
from fastoda.kernels.output.batch_means import batch_errors

COUNT = 400_000


def stream():
    return random.new_random(np.random.SeedSequence(7))


def test_the_stream_is_numpys():
    @entry
    def fill(rng, out):
        for item in range(len(out)):
            out[item] = random.bits(rng)

    words = np.empty(1000, np.int64)
    fill(stream(), words)
    np.testing.assert_array_equal(
        words.view(np.uint64), np.random.SFC64(np.random.SeedSequence(7)).random_raw(1000)
    )


@entry
def variates(rng, kind, parameter, out):
    for item in range(len(out)):
        if kind == 0:
            out[item] = random.normal(rng)
        elif kind == 1:
            out[item] = random.gamma(rng, parameter)
        elif kind == 2:
            out[item] = random.positive_normal(rng, parameter)
        else:
            out[item] = random.inverse_gaussian_reciprocal(rng, parameter, 3.0)


@pytest.mark.parametrize(
    ("kind", "parameter", "law"),
    [
        (0, 0.0, stats.norm()),
        *[(1, shape, stats.gamma(shape)) for shape in (0.05, 0.5, 1.0, 40.0)],
        *[(2, mean, stats.truncnorm(-mean, np.inf, mean)) for mean in (2.0, 0.0, -0.3, -30.0)],
        (2, -1e9, stats.expon(scale=1e-9)),
        (3, 0.5, stats.recipinvgauss(2 / 3, scale=1 / 3)),
        *[(3, tiny, stats.gamma(0.5, scale=2 / 3)) for tiny in (0.0, 1e-14)],
    ],
)
def test_variates_follow_their_laws(kind, parameter, law):
    values = np.empty(COUNT)
    variates(stream(), kind, parameter, values)
    assert stats.kstest(values, law.cdf).pvalue > 1e-3
    assert abs(np.sum(law.sf(values) < 1e-4) - COUNT * 1e-4) < 5 * np.sqrt(COUNT * 1e-4)


class Buffers(Struct):
    given: Vector32
    exponentials: Vector32
    logarithms: Vector32


def test_vector_exp_and_log_are_accurate():
    @entry
    def apply(buffers):
        for at in range(0, len(buffers.given), LANES):
            store(buffers.exponentials, at, exp(load(buffers.given, at, LANES)))
            store(buffers.logarithms, at, log1p(load(buffers.given, at, LANES)))

    tiny = np.geomspace(1e-30, 0.99, 1600)
    given = np.concatenate(
        [np.linspace(-63, 63, 16_000), tiny, -tiny, np.geomspace(1, 1e30, 1600)]
    ).astype(np.float32)
    buffers = Buffers(given=given, exponentials=given.copy(), logarithms=given.copy())
    apply(buffers)
    wide = given.astype(float)
    np.testing.assert_allclose(buffers.exponentials, np.exp(np.minimum(wide, 64)), rtol=1e-6)
    np.testing.assert_allclose(buffers.logarithms[wide > -1], np.log1p(wide[wide > -1]), rtol=1e-6)


def test_logarithms_of_ratios_are_accurate_by_either_route():
    @entry
    def apply(buffers):
        for at in range(0, len(buffers.given), LANES):
            top, bottom = load(buffers.given, at, LANES), load(buffers.exponentials, at, LANES)
            store(buffers.logarithms, at, log1p_of_ratio(top, bottom))
            store(buffers.exponentials, at, log(bottom))

    rng, tiny = np.random.default_rng(0), np.geomspace(1e-12, 0.5, 1600)
    ratios = np.concatenate([np.linspace(-0.5, 1, 8000), tiny, -tiny, np.geomspace(1, 1e9, 1600)])
    ratios = np.append(ratios, rng.permutation(ratios))  # so that vectors mix small and large
    bottom = (10 ** rng.uniform(-15, 24, len(ratios))).astype(np.float32)
    top = (ratios * bottom).astype(np.float32)
    buffers = Buffers(given=top, exponentials=bottom.copy(), logarithms=top.copy())
    apply(buffers)
    wide = bottom.astype(float)
    np.testing.assert_allclose(buffers.logarithms, np.log1p(top / wide), rtol=1e-6)
    np.testing.assert_allclose(buffers.exponentials, np.log(wide), rtol=1e-6)


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_batch_errors_allow_for_autocorrelation(correlation):
    series = np.random.default_rng(0).normal(size=(4, 24, 4000))
    for batch in range(1, 24):
        series[:, batch] = (
            correlation * series[:, batch - 1] + np.sqrt(1 - correlation**2) * series[:, batch]
        )
    errors = np.empty(4000)
    batch_errors(series, 24, np.empty((96, LANES)), errors)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(series.mean(axis=(0, 1)).std(), rel=0.12)


@pytest.mark.skipif(bool(WHY_STOCK), reason="there it is a plain function, and cannot crash")
def test_python_cannot_call_an_inner_kernel():
    assert entry(lambda rng: random.below(rng, 1))(stream()) == 0
    with pytest.raises(TypeError, match="only kernels can call below"):
        random.below(stream(), 1)


def test_a_struct_refuses_arrays_that_kernels_would_misread():
    class Holder(Struct):
        values: Vector

    for wrong in (np.zeros(4, np.float32), np.zeros(8)[::2], np.zeros((2, 2))):
        with pytest.raises(TypeError, match="C-ordered"):
            Holder(values=wrong)
