"""A slab, a likelihood and a source that the package has never heard of, each through its one
interface, against exact answers."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import fastoda
from fastoda.compiler import Bytes, Struct, Vector, hook
from fastoda.kernels.model.columns import Staging
from fastoda.kernels.numerics.random import Random, positive_normal, uniform
from fastoda.likelihoods.normal import NormalLikelihood
from fastoda.models.regression import requested
from fastoda.slabs.slab import ConditionalNormal, Slab
from fastoda.sources.source import Source
from fastoda.storage.layouts import stored
from tests.harness import assert_matches, quietly
from tests.oracles import all_models, mixed_linear_posterior
from tests.problems import genotypes, regression


class Narrow(Struct):
    precision: float


@hook
def either_width(narrow: Narrow, rng: Random) -> float:
    return narrow.precision if uniform(rng) < 0.5 else 1.0


@hook
def width_given(narrow: Narrow, half_square: float, rng: Random) -> float:
    odds = math.sqrt(narrow.precision) * math.exp(half_square * (1.0 - narrow.precision))
    return narrow.precision if uniform(rng) * (1.0 + odds) < odds else 1.0


@stored("precision", prior=True)
@dataclass(frozen=True)
class TwoWidths(Slab):
    """An equal mixture of N(0, σ²) and N(0, σ²/precision)."""

    precision: float

    def _conditional(self, observations):
        narrow = Narrow(precision=self.precision)
        return ConditionalNormal(
            draw_local_prior=either_width.bound_to(narrow), draw_local=width_given.bound_to(narrow)
        )


@pytest.mark.parametrize("method", ["oda", "collapsed"])
def test_a_new_slab_is_sampled_exactly_saved_and_resumed(method, tmp_path):
    X, y = regression(25, 3, seed=3)
    precisions = np.array(list(product([1.0, 30.0], repeat=3)))
    options = {"inclusion": 0.4, "slab": TwoWidths(30.0), "method": method}

    def run(seed):
        fit = quietly(fastoda.fit_linear, X, y, **options, draws=2000, seed=seed)
        return {"pip": fit.pip, "coef": fit.coef}

    assert_matches(run, mixed_linear_posterior(X, y, 0.4, precisions, np.ones(8)))
    quietly(fastoda.fit_linear, X, y, **options, draws=9, seed=0).save(tmp_path / "fit")
    resumed = quietly(fastoda.load(tmp_path / "fit").resume, X, y, draws=2000)
    assert resumed.settings["slab"] == TwoWidths(30.0)
    np.testing.assert_array_equal(resumed.pip, run(0)["pip"])


class Censored(Struct):
    values: Vector
    ceiling: float


@hook
def uncensor(data: Censored, eta: Vector, noise_sd: float, out: Vector, rng: Random) -> None:
    for row in range(data.values.shape[0]):
        out[row] = data.values[row]
        if out[row] == data.ceiling:
            out[row] += noise_sd * positive_normal(rng, (eta[row] - data.ceiling) / noise_sd)


class Tobit(NormalLikelihood):
    """Values at the largest y are only known to be at least that."""

    name, latent = "Tobit", True

    def latent_hook(self, y):
        return uncensor.bound_to(Censored(values=y, ceiling=y.max()))


def tobit_posterior(x, y):
    """Integrate over the intercept, the coefficient and log σ on a grid."""
    axes = np.linspace(0, 7, 70), np.linspace(-3, 4, 70), np.geomspace(0.3, 6, 50)
    log_weights, points = [], []
    for (inside,) in all_models(1):
        grid = np.meshgrid(axes[0], axes[1] if inside else [0.0], axes[2])
        intercept, coef, sd = (each.reshape(-1, 1) for each in grid)
        law = stats.norm(intercept + coef * stats.zscore(x), sd)
        log_weight = np.where(y < y.max(), law.logpdf(y), law.logsf(y)).sum(axis=1)
        slab = stats.norm.logpdf(coef, 0, sd)[:, 0] + np.log(np.diff(axes[1])[0])
        log_weights.append(log_weight + inside * slab)
        points.append(np.column_stack([np.full(len(sd), inside), coef / x.std(), sd**2]))
    means = softmax(np.concatenate(log_weights)) @ np.concatenate(points)
    return dict(zip(["pip", "coef", "sigma2"], means, strict=True))


@pytest.mark.parametrize("method", ["oda", "collapsed"])
def test_a_new_likelihood_is_sampled_exactly(method):
    X, y = regression(25, 1, seed=2)
    y = np.minimum(y, np.quantile(y, 0.7))

    def run(seed):
        options = {"inclusion": 0.5, "draws": 2000, "seed": seed}
        with requested(run, options, slab=fastoda.Normal(), method=method) as request:
            data = request.read(X, y)
            fit = quietly(request.fit, data, Tobit(data.y), fastoda.LinearFit)
        return {"pip": fit.pip, "coef": fit.coef, "sigma2": fit.sigma2}

    assert_matches(run, tobit_posterior(X[:, 0], y))


class Bits:
    """A binary matrix with eight rows to a byte."""

    ndim, dtype = 2, np.dtype(np.uint8)

    def __init__(self, matrix):
        self.shape, self.packed = matrix.shape, np.packbits(matrix.T, 1, "little")
        self.nbytes = self.packed.nbytes

    def __getitem__(self, index):
        rows, columns = index
        return np.unpackbits(self.packed[columns], 1, self.shape[0], "little").T[rows]


class PackedColumns(Struct):
    packed: Bytes
    rows: int
    stride: int


@hook
def read_bits(bits: PackedColumns, column: int, out: Vector) -> None:
    for row in range(bits.rows):
        out[row] = bits.packed[column * bits.stride + row // 8] >> (row % 8) & 1


@hook
def multiply_bits(
    bits: PackedColumns, column: int, centre: float, vector: Vector, staging: Staging, place: int
) -> float:
    result = 0.0
    for row in range(bits.rows):
        result += (bits.packed[column * bits.stride + row // 8] >> (row % 8) & 1) * vector[row]
    return result


class BitSource(Source):
    @staticmethod
    def accepts(stored):
        return isinstance(stored, Bits)

    def hooks(self):
        packed = np.ascontiguousarray(self.stored.packed)
        bits = PackedColumns(packed=packed.ravel(), rows=self.rows, stride=packed.shape[1])
        return read_bits.bound_to(bits), multiply_bits.bound_to(bits)


@pytest.mark.parametrize("model", [fastoda.fit_linear, fastoda.fit_probit, fastoda.fit_quantile])
def test_a_new_source_gives_the_chain_that_an_array_does(model):
    X, y = genotypes()
    X, y = X > 0, y > 0.5 if model is fastoda.fit_probit else y
    one, other = (
        quietly(model, fastoda.Design(each, cache_bytes=0), y, draws=12, warmup=0, seed=1)
        for each in (Bits(X), X)
    )
    np.testing.assert_allclose(one.pip, other.pip, atol=1e-4)
