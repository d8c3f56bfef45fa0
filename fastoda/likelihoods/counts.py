"""Counts with mean exp(offset + η): negative binomial with shape r, or Poisson if r is infinite."""

import math
from typing import Any

import numpy as np

from ..compiler import (
    LANES,
    Indices,
    Matrix,
    Struct,
    Vector,
    filled,
    hook,
    kernel,
    load,
    store,
    total,
)
from ..kernels.informed.state import Response
from ..kernels.numerics.precise import exp
from ..kernels.numerics.random import Random, normal, uniform
from ..priors import Gamma
from .likelihood import Expansion, Likelihood, padded_copy
from .logistic import LEAST_CURVATURE, Outcomes, binomial_expansion, expand_binomial

_LARGEST_LOG_MEAN = 200.0  # far past any count, and its sums still square
_SHAPES = (1e-8, 1e10)  # a learned r stays within these, past which log Γ loses its digits
_PROFILE_STEPS = 5


class Shape(Struct):
    """What a learned r depends on."""

    data: Outcomes  # with one failure in each row
    counts: Vector  # the distinct ones above zero
    repeats: Vector  # how many rows have each
    prior_shape: float
    prior_rate: float
    step: float  # in log r, at least


@hook
def _expand_poisson(
    data: Outcomes, eta: Vector, shape: float, curvature: float, slope: Vector
) -> float:
    value = filled(0.0, np.float64, LANES)
    for at in range(0, eta.shape[0], LANES):
        log_mean, counts = (
            load(eta, at, LANES) + load(data.offset, at, LANES),
            load(data.events, at, LANES),
        )
        mean = exp(log_mean) * load(data.failures, at, LANES)
        value += counts * log_mean - mean
        store(slope, at, counts - mean)
    return total(value)


@hook
def _expand(data: Outcomes, eta: Vector, shape: float, curvature: float, slope: Vector) -> float:
    """Weigh a count as that many events beside r failures, at odds μ/r."""
    return expand_binomial(data, eta, shape, -math.log(shape), slope)


@kernel
def _log_shape_density(own: Shape, eta: Vector, shape: float, work: Vector) -> float:
    value = own.prior_shape * math.log(shape) - own.prior_rate * shape
    base = math.lgamma(shape)
    for place in range(own.counts.shape[0]):
        value += own.repeats[place] * (math.lgamma(own.counts[place] + shape) - base)
    return value + expand_binomial(own.data, eta, shape, -math.log(shape), work)


@hook
def _draw_shape(own: Shape, eta: Vector, shape: float, work: Vector, rng: Random) -> float:
    """Take a random-walk step in log r, of any scale from what the data allow at best up to 2."""
    step = 2.0 * (0.5 * own.step) ** uniform(rng)
    proposed = shape * math.exp(step * normal(rng))
    if not _SHAPES[0] < proposed < _SHAPES[1]:
        return shape
    gain = _log_shape_density(own, eta, proposed, work) - _log_shape_density(own, eta, shape, work)
    return proposed if math.log(uniform(rng)) < gain else shape


class CountLikelihood(Likelihood):
    """Its parameter is r: a prior, a number or infinity."""

    name = "Count regression"
    has_scale = False
    expands = True
    parameter_name = "shape"

    def __init__(self, shape: float | Gamma, offset: Vector | float = 0.0) -> None:
        self.shape, self.offset = shape, offset
        self._distinct: tuple[Vector, Vector, Vector] | None = None

    def log_density(self, y: Matrix, eta: Matrix, scale: Any) -> Matrix:
        """Return the log probability at shape `scale`, with any offset within η."""
        from scipy.special import betaln, gammaln, log_expit

        if self.shape == math.inf:
            return np.asarray(y * eta - np.exp(np.minimum(eta, _LARGEST_LOG_MEAN)) - gammaln(y + 1))
        log_odds, ways = eta - np.log(scale), -np.log(y + scale) - betaln(y + 1, scale)
        return np.asarray(ways + y * log_expit(log_odds) + scale * log_expit(-log_odds))

    def log_likelihoods(self, y: Vector, rows: Indices, eta: Matrix, parameter: float) -> Matrix:
        """Supply the rows' own offsets."""
        shape = parameter if isinstance(self.shape, Gamma) else self.shape
        return self.log_density(y[rows], eta + np.broadcast_to(self.offset, len(y))[rows], shape)

    def starting_response(self, y: Vector) -> Vector:
        """Return the logarithm of the count, less the offset."""
        return np.log(y + 0.5) - self.offset

    def rough_eta(self, y: Vector, eta: Vector, near: Expansion) -> Vector:
        """Take logarithms, as the slope would be all in the few largest counts."""
        return self.starting_response(y)

    def first_guess(self, y: Vector) -> tuple[Vector, Vector]:
        """Weight each logarithm by its precision, with an r of 1 if that is to be learned."""
        shape = 1.0 if isinstance(self.shape, Gamma) else self.shape
        return self.starting_response(y), 1 / (1 / (y + 0.5) + 1 / shape)

    def expand(self, y: Vector, eta: Vector) -> Expansion:
        """Take a learned r at its mode."""
        log_mean, shape, value = np.minimum(eta + self.offset, _LARGEST_LOG_MEAN), self.shape, 0.0
        if shape == math.inf:
            mean = np.exp(log_mean)
            return Expansion(float(y @ log_mean - mean.sum()), y - mean, mean.clip(LEAST_CURVATURE))
        if isinstance(shape, Gamma):
            shape, value = self._profile(y, np.exp(log_mean), shape)
        near = binomial_expansion(y, shape, log_mean - math.log(shape))
        return near._replace(value=near.value + value, parameter=shape)

    def _counts(self, y: Vector) -> tuple[Vector, Vector]:
        """Return the distinct counts above zero, and how many rows have each."""
        if self._distinct is None or self._distinct[0] is not y:
            counts, repeats = np.unique(y[y > 0], return_counts=True)
            self._distinct = y, counts, repeats.astype(np.float64)
        return self._distinct[1:]

    def _profile(self, y: Vector, mean: Vector, prior: Gamma) -> tuple[float, float]:
        """Return r at the mode of log r, and the part of the log density that is r's alone."""
        from scipy.special import digamma, gammaln, zeta

        counts, repeats = self._counts(y)
        spread = np.square((y - mean) / (y + mean + 1)).mean()
        shape = min(0.25 / (spread + 1e-9), (prior.shape + len(y) / 2) / prior.rate, 1e6)
        for _ in range(_PROFILE_STEPS):
            share, sums = (mean - y) / (mean + shape), counts + shape
            slope = (
                repeats @ (digamma(sums) - digamma(shape)) + (share - np.log1p(mean / shape)).sum()
            )
            bend = repeats @ (zeta(2, sums) - zeta(2, shape))
            bend += ((mean / shape - share) / (mean + shape)).sum()
            first = shape * (slope - prior.rate)
            curvature = max(-first - shape**2 * bend, 1e-9)
            step = float(np.clip((first + prior.shape) / curvature, -2, 2))
            shape = float(np.clip(shape * math.exp(step), 2 * _SHAPES[0], _SHAPES[1] / 2))
            if step * step * curvature < 0.1:
                break
        value = repeats @ (gammaln(counts + shape) - gammaln(shape))
        return shape, float(value + prior.shape * math.log(shape) - prior.rate * shape)

    def response(self, y: Vector) -> Response:
        """Add up the log probabilities, and draw a learned r."""
        events, failures, offset = (padded_copy(each, len(y)) for each in (y, 1.0, self.offset))
        data = Outcomes(events=events, failures=failures, offset=offset)
        expand = _expand_poisson if self.shape == math.inf else _expand
        response = Response(expand=expand.bound_to(data), row_work=3.0)
        if isinstance(prior := self.shape, Gamma):
            counts, repeats = self._counts(y)
            own = Shape(
                data=data, counts=counts, repeats=repeats, step=3 / (len(y) + prior.shape) ** 0.5
            )
            own.prior_shape, own.prior_rate = prior.shape, prior.rate
            response.draw_parameter = _draw_shape.bound_to(own)
        return response
