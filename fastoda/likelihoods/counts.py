"""Counts with mean exp(offset + η): negative binomial with shape r, or Poisson if r is infinite."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..compiler import (
    LANES,
    Matrix,
    Struct,
    Vector,
    Vector32,
    convert,
    filled,
    hook,
    inline,
    kernel,
    load,
    store,
    total,
)
from ..kernels.model.response import Response
from ..kernels.numerics import elementary, precise
from ..kernels.numerics.random import Random, normal, uniform
from ..priors import Gamma
from .binomial import (
    LEAST_CURVATURE,
    Outcomes,
    binomial_expansion,
    expand_binomial,
    outcomes,
    row_work,
)
from .likelihood import Expansion, Likelihood

_LARGEST_LOG_MEAN = 200.0  # far past any count, and its sums still square
_SHAPES = (1e-8, 1e10)  # a learned r stays within these, past which log Γ loses its digits
_PROFILE_STEPS = 5


class Shape(Struct):
    """What a learned r depends on."""

    data: Outcomes  # with a row's weight for its failures
    counts: Vector  # the distinct ones above zero
    repeats: Vector  # the weight of the rows that have each
    prior_shape: float
    prior_rate: float
    step: float  # in log r, at least


def _poisson_in(dtype: type, exp: Callable[[Any], Any]) -> Callable[..., float]:
    @inline
    def expand(data: Outcomes, eta: Vector, slope: Vector32, curvature: Vector32) -> float:
        value = filled(0.0, np.float64, LANES)
        for at in range(0, eta.shape[0], LANES):
            log_mean = load(eta, at, LANES) + load(data.offset, at, LANES)
            mean = convert(exp(convert(log_mean, dtype)), np.float64) * load(
                data.failures, at, LANES
            )
            counts = load(data.events, at, LANES)
            value += counts * log_mean - mean
            store(slope, at, convert(counts - mean, np.float32))
            store(curvature, at, convert(mean, np.float32))
        return total(value)

    return expand


_in_single, _in_double = (
    _poisson_in(np.float32, elementary.exp),
    _poisson_in(np.float64, precise.exp),
)


@hook
def _expand_poisson(
    data: Outcomes, eta: Vector, parameters: Vector, slope: Vector32, curvature: Vector32
) -> float:
    if not data.single_events.shape[0]:
        return _in_double(data, eta, slope, curvature)
    value = _in_single(data, eta, slope, curvature)
    # Single precision caps a mean, past which the value would rise again.
    return value if abs(value) < 1e20 else -1e300


@hook
def _expand(
    data: Outcomes, eta: Vector, parameters: Vector, slope: Vector32, curvature: Vector32
) -> float:
    """Weigh a count as that many events beside r failures, at odds μ/r."""
    return expand_binomial(data, eta, parameters[0], -math.log(parameters[0]), slope, curvature)


@kernel
def _log_shape_density(own: Shape, eta: Vector, shape: float, work: Vector32) -> float:
    value = own.prior_shape * math.log(shape) - own.prior_rate * shape
    base = math.lgamma(shape)
    for place in range(own.counts.shape[0]):
        value += own.repeats[place] * (math.lgamma(own.counts[place] + shape) - base)
    return value + expand_binomial(own.data, eta, shape, -math.log(shape), work, work)


@hook
def _draw_shape(
    own: Shape, eta: Vector, parameters: Vector, work: Vector32, spare: Vector32, rng: Random
) -> None:
    """Take a random-walk step in log r, of any scale from what the data allow at best up to 2."""
    step, shape = 2.0 * (0.5 * own.step) ** uniform(rng), parameters[0]
    proposed = shape * math.exp(step * normal(rng))
    if _SHAPES[0] < proposed < _SHAPES[1]:
        gain = _log_shape_density(own, eta, proposed, work)
        if math.log(uniform(rng)) < gain - _log_shape_density(own, eta, shape, work):
            parameters[0] = proposed


class CountLikelihood(Likelihood):
    """Its parameter is r: a prior, a number or infinity."""

    name = "Count regression"
    has_scale = False
    expands = True
    parameter_names = ("shape",)

    def __init__(
        self,
        y: Vector,
        shape: float | Gamma,
        offset: Vector | float = 0.0,
        weights: Vector | float = 1.0,
    ) -> None:
        super().__init__(y, offset, weights)
        self.shape, self._events = shape, self.weights * y

    @staticmethod
    def log_density(y: Matrix, eta: Matrix, scale: Any) -> Matrix:
        """Return the log probability at shape `scale`."""
        from scipy.special import betaln, gammaln, log_expit

        if np.isinf(scale).all():
            return np.asarray(y * eta - np.exp(np.minimum(eta, _LARGEST_LOG_MEAN)) - gammaln(y + 1))
        log_odds, ways = eta - np.log(scale), -np.log(y + scale) - betaln(y + 1, scale)
        return np.asarray(ways + y * log_expit(log_odds) + scale * log_expit(-log_odds))

    def starting_response(self) -> Vector:
        """Return the logarithm of the count, less the offset."""
        return np.log(self.y + 0.5) - self.offset

    def rough_eta(self, eta: Vector, near: Expansion) -> Vector:
        """Take logarithms, as the slope would be all in the few largest counts."""
        return self.starting_response()

    def first_guess(self) -> tuple[Vector, Vector]:
        """Weight each logarithm by its precision, with an r of 1 if that is to be learned."""
        shape = 1.0 if isinstance(self.shape, Gamma) else self.shape
        return self.starting_response(), self.weights / (1 / (self.y + 0.5) + 1 / shape)

    def expand(self, eta: Vector) -> Expansion:
        """Take a learned r at its mode."""
        log_mean, shape, value = np.minimum(eta + self.offset, _LARGEST_LOG_MEAN), self.shape, 0.0
        if shape == math.inf:
            mean = self.weights * np.exp(log_mean)
            value = float(self._events @ log_mean - mean.sum())
            return Expansion(value, self._events - mean, mean.clip(LEAST_CURVATURE), (1.0,))
        if isinstance(shape, Gamma):
            shape, value = self._profile(np.exp(log_mean), shape)
        near = binomial_expansion(self._events, shape * self.weights, log_mean - math.log(shape))
        return near._replace(value=near.value + value, parameters=(shape,))

    @cached_property
    def _distinct(self) -> tuple[Vector, Vector]:
        """The counts above zero, and the weight of the rows that have each."""
        counts, places = np.unique(self.y[self.y > 0], return_inverse=True)
        return counts, np.bincount(places, self.weights[self.y > 0]).astype(np.float64)

    def _profile(self, mean: Vector, prior: Gamma) -> tuple[float, float]:
        """Return r at the mode of log r, and the part of the log density that is r's alone."""
        from scipy.special import digamma, gammaln, zeta

        y, weights, (counts, repeats) = self.y, self.weights, self._distinct
        spread = np.square((y - mean) / (y + mean + 1)).mean()
        shape = min(0.25 / (spread + 1e-9), (prior.shape + weights.sum() / 2) / prior.rate, 1e6)
        for _ in range(_PROFILE_STEPS):
            share, sums = (mean - y) / (mean + shape), counts + shape
            slope = repeats @ (digamma(sums) - digamma(shape))
            slope += (weights * (share - np.log1p(mean / shape))).sum()
            bend = repeats @ (zeta(2, sums) - zeta(2, shape))
            bend += (weights * (mean / shape - share) / (mean + shape)).sum()
            first = shape * (slope - prior.rate)
            curvature = max(-first - shape**2 * bend, 1e-9)
            step = float(np.clip((first + prior.shape) / curvature, -2, 2))
            shape = float(np.clip(shape * math.exp(step), 2 * _SHAPES[0], _SHAPES[1] / 2))
            if step * step * curvature < 0.1:
                break
        value = repeats @ (gammaln(counts + shape) - gammaln(shape))
        return shape, float(value + prior.shape * math.log(shape) - prior.rate * shape)

    def response(self, typical: Expansion) -> Response:
        """Add up the log probabilities, and draw a learned r."""
        data = outcomes(self._events, self.weights, self.offset)
        expand = _expand_poisson if self.shape == math.inf else _expand
        response = Response(expand=expand.bound_to(data), row_work=row_work(data))
        if isinstance(prior := self.shape, Gamma):
            own = Shape(
                data=data,
                counts=self._distinct[0],
                repeats=self._distinct[1],
                prior_shape=prior.shape,
                prior_rate=prior.rate,
                step=3 / (self.weights.sum() + prior.shape) ** 0.5,
            )
            response.draw_parameters = _draw_shape.bound_to(own)
        return response
