"""Counts with mean exp(offset + η): negative binomial with shape r, or Poisson if r is infinite."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..base.errors import InputError, warn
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
    load,
    store,
    total,
)
from ..kernels.model.response import Response
from ..kernels.numerics import elementary, precise
from ..priors import Gamma
from .binomial import (
    LARGEST_COUNT,
    Outcomes,
    binomial_expansion,
    check_counts,
    expand_binomial,
    outcomes,
    row_work,
)
from .likelihood import LEAST_CURVATURE, Expansion, Likelihood
from .parameters import LIMITS, random_walk

_LARGEST_LOG_MEAN = 200.0  # far past any count, and its sums still square
_LARGEST_PREDICTED_LOG_MEAN = 700.0
_PROFILE_STEPS = 5
_INTERVAL_DRAWS = 1000  # each step of the search for an end weighs them all
_FEW_COUNTS = 2  # above zero; with no more, r near zero lets the intercept reach to about 1/r


class Shape(Struct):
    """What a learned r depends on."""

    data: Outcomes  # with a row's weight for its failures
    counts: Vector  # the distinct ones above zero
    repeats: Vector  # the weight of the rows that have each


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


_in_single = _poisson_in(np.float32, elementary.exp)
_in_double = _poisson_in(np.float64, precise.exp)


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


@hook
def _log_likelihood(
    own: Shape, eta: Vector, parameters: Vector, slope: Vector32, curvature: Vector32
) -> float:
    """Add the terms that are r's alone."""
    shape = parameters[0]
    value = expand_binomial(own.data, eta, shape, -math.log(shape), slope, curvature)
    base = math.lgamma(shape)
    for place in range(own.counts.shape[0]):
        value += own.repeats[place] * (math.lgamma(own.counts[place] + shape) - base)
    return value


class CountLikelihood(Likelihood):
    """Its parameter is r: a prior, a number or infinity."""

    name = "Count regression"
    has_scale = False
    expands = True
    parameter_names = ("shape",)
    row_arguments = ("offset", "weights")
    ratio = "rate_ratio"

    def __init__(
        self,
        y: Vector,
        shape: float | Gamma,
        offset: Vector | float = 0.0,
        weights: Vector | float = 1.0,
    ) -> None:
        if not np.all(weights):  # a row without weight may hold anything
            y, offset = (np.where(weights, each, 0.0) for each in (y, offset))
        super().__init__(y, offset, weights)
        self.shape = self.arguments["shape"] = shape
        self._events = self.weights * y

    @staticmethod
    def check_values(y: Vector, **by_row: Vector) -> None:
        """Refuse what is not a count."""
        check_counts(y, "y")

    def check(self, intercept: bool) -> None:
        """Refuse a y of zeros too, and warn if it is so nearly that as to leave the level open."""
        super().check(intercept)
        above_zero = np.count_nonzero(self.y)
        if not above_zero:
            raise InputError(
                "y is all zeros, so there is no rate to explain. Check that it is the right column."
            )
        few = self.weights[self.y > 0].sum() <= _FEW_COUNTS and above_zero <= _FEW_COUNTS
        if few and intercept and isinstance(self.shape, Gamma):
            rows = np.count_nonzero(self.weights)
            warn(
                f"y is above zero in only {above_zero} of {rows:,} rows. So few cannot tell "
                "a low rate from a vast one with a shape near zero, and the intercept and "
                "predictions may be far off. Fix shape=, such as at math.inf for the Poisson."
            )

    @staticmethod
    def log_density(y: Matrix, eta: Matrix, shape: Vector | float) -> Matrix:
        """Return the log probability."""
        from scipy.special import betaln, gammaln, log_expit

        if np.isinf(shape).all():
            return np.asarray(y * eta - np.exp(np.minimum(eta, _LARGEST_LOG_MEAN)) - gammaln(y + 1))
        log_odds = eta - np.log(shape)
        ways = -np.log(y + shape) - betaln(y + 1, shape)
        return np.asarray(ways + y * log_expit(log_odds) + shape * log_expit(-log_odds))

    @staticmethod
    def inverse_link(eta: Matrix) -> Matrix:
        """Return the mean count."""
        return np.exp(np.minimum(eta, _LARGEST_PREDICTED_LOG_MEAN))

    @classmethod
    def simulate(cls, rng: np.random.Generator, eta: Matrix, shape: Vector) -> Matrix:
        """Draw Poisson counts, whose means have gamma noise unless r is infinite."""
        means = cls.inverse_link(eta)
        if not np.isinf(shape).all():
            means = means * (rng.gamma(shape, size=eta.shape) / shape)
        # NumPy refuses vast means, beside which the Poisson's own noise is nothing.
        counts = rng.poisson(np.minimum(means, LARGEST_COUNT))
        return np.where(means < LARGEST_COUNT, counts, means)

    @classmethod
    def interval(cls, eta: Matrix, tail: float, **parameters: Any) -> Matrix:
        """Return the interval for a new count, whose ends are whole numbers."""
        some = slice(None, None, math.ceil(eta.shape[1] / _INTERVAL_DRAWS))
        means = cls.inverse_link(eta[:, some])
        shapes = parameters["shape"][some]
        return np.array([_mixture_quantile(means, shapes, each) for each in (tail, 1 - tail)])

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
        log_mean = np.minimum(eta + self.offset, _LARGEST_LOG_MEAN)
        shape = self.shape
        value = 0.0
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

        y = self.y
        weights = self.weights
        counts, repeats = self._distinct
        spread = np.average(np.square((y - mean) / (y + mean + 1)), weights=weights)
        shape = min(0.25 / (spread + 1e-9), (prior.shape + weights.sum() / 2) / prior.rate, 1e6)
        for _ in range(_PROFILE_STEPS):
            share = (mean - y) / (mean + shape)
            sums = counts + shape
            slope = repeats @ (digamma(sums) - digamma(shape))
            slope += (weights * (share - np.log1p(mean / shape))).sum()
            bend = repeats @ (zeta(2, sums) - zeta(2, shape))
            bend += (weights * (mean / shape - share) / (mean + shape)).sum()
            first = shape * (slope - prior.rate)
            curvature = max(-first - shape**2 * bend, 1e-9)
            step = float(np.clip((first + prior.shape) / curvature, -2, 2))
            shape = float(np.clip(shape * math.exp(step), 2 * LIMITS[0], LIMITS[1] / 2))
            if step * step * curvature < 0.1:
                break
        value = repeats @ (gammaln(counts + shape) - gammaln(shape))
        return shape, float(value + prior.shape * math.log(shape) - prior.rate * shape)

    def response(self, typical: Expansion) -> Response:
        """Add up the log probabilities, and draw a learned r."""
        data = outcomes(self._events, self.weights, self.offset)
        expand = _expand_poisson if self.shape == math.inf else _expand
        response = Response(expand=expand.bound_to(data), row_work=row_work(data))
        if isinstance(self.shape, Gamma):
            counts, repeats = self._distinct
            whole = _log_likelihood.bound_to(Shape(data=data, counts=counts, repeats=repeats))
            response.draw_parameters = random_walk(whole, [self.shape], self.weights)
        return response


def _mixture_quantile(means: Matrix, shapes: Vector, chance: float) -> Vector:
    """Return for each row the least count that a mixture over draws is at most with this chance."""
    from scipy.special import betainc, gammaincc

    below = np.full(len(means), -1.0)
    above = np.minimum(np.ceil(means.max(axis=1) / (1 - chance)), LARGEST_COUNT)
    while (open_rows := np.flatnonzero(above - below > 1)).size:
        # Halving on a log scale comes down sooner from Markov's bound.
        low = below[open_rows]
        high = above[open_rows]
        own = means[open_rows]
        middle = np.floor(np.sqrt((low + 2) * (high + 2)) - 2).clip(low + 1, high - 1)
        if np.isinf(shapes[0]):
            at_most = gammaincc(middle[:, None] + 1, own)
        else:
            at_most = betainc(shapes, middle[:, None] + 1, shapes / (shapes + own))
        enough = at_most.mean(axis=1) >= chance
        above[open_rows[enough]] = middle[enough]
        below[open_rows[~enough]] = middle[~enough]
    return np.asarray(above)
