"""Logistic regression: y events in some trials, each with log odds offset + η."""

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
    where,
)
from ..kernels.informed.state import Response
from ..kernels.numerics.precise import exp, log1p, magnitude
from .likelihood import Expansion, Likelihood, padded_copy

LEAST_CURVATURE = 1e-10  # of a row, so that a working response stays finite


class Outcomes(Struct):
    """The data, padded with zeros."""

    events: Vector
    failures: Vector
    offset: Vector


@kernel
def expand_binomial(
    data: Outcomes, eta: Vector, repeats: float, shift: float, slope: Vector
) -> float:
    """Weigh the events and `repeats` times the failures, at log odds offset + η + shift."""
    losses = filled(0.0, np.float64, LANES)
    for at in range(0, eta.shape[0], LANES):
        events, failures = load(data.events, at, LANES), repeats * load(data.failures, at, LANES)
        odds = load(eta, at, LANES) + load(data.offset, at, LANES) + shift
        size = magnitude(odds)
        lesser = exp(0.0 - size)
        # No term is negative, so nothing cancels.
        losses += (events + failures) * log1p(lesser) + size * where(odds < 0.0, events, failures)
        pull = where(odds < 0.0, events - failures * lesser, events * lesser - failures)
        store(slope, at, pull / (1.0 + lesser))
    return -total(losses)


@hook
def _expand(
    data: Outcomes, eta: Vector, parameter: float, curvature: float, slope: Vector
) -> float:
    return expand_binomial(data, eta, 1.0, 0.0, slope)


def binomial_expansion(events: Vector, failures: Vector | float, log_odds: Vector) -> Expansion:
    """Expand the binomial log likelihood, without its coefficients."""
    lesser = np.exp(-np.abs(log_odds))
    likelier, trials = 1 / (1 + lesser), events + failures
    losses = trials * np.log1p(lesser) + np.abs(log_odds) * np.where(log_odds < 0, events, failures)
    pull = np.where(log_odds < 0, events - failures * lesser, events * lesser - failures)
    curvature = (trials * lesser * likelier**2).clip(LEAST_CURVATURE)
    return Expansion(-float(losses.sum()), pull * likelier, curvature)


class LogisticLikelihood(Likelihood):
    """y counts the events. Trials and offsets are one number, or one for each row."""

    name = "Logistic regression"
    has_scale = False
    expands = True

    def __init__(self, trials: Vector | float = 1.0, offset: Vector | float = 0.0) -> None:
        self.trials, self.offset = trials, offset

    def log_density(self, y: Matrix, eta: Matrix, scale: Any) -> Matrix:
        """Return the binomial log probability, with `scale` trials and any offset within η."""
        from scipy.special import betaln, log_expit

        ways = -np.log1p(scale) - betaln(y + 1, scale - y + 1)
        return np.asarray(ways + y * log_expit(eta) + (scale - y) * log_expit(-eta))

    def log_likelihoods(self, y: Vector, rows: Indices, eta: Matrix, parameter: float) -> Matrix:
        """Supply the rows' own trials and offsets."""
        trials, offset = (
            np.broadcast_to(each, len(y))[rows] for each in (self.trials, self.offset)
        )
        return self.log_density(y[rows], eta + offset, trials)

    def starting_response(self, y: Vector) -> Vector:
        """Return the empirical log odds, less the offset."""
        return np.log((y + 0.5) / (self.trials - y + 0.5)) - self.offset

    def first_guess(self, y: Vector) -> tuple[Vector, Vector]:
        """Weight each row's log odds by their precision."""
        return self.starting_response(y), 1 / (1 / (y + 0.5) + 1 / (self.trials - y + 0.5))

    def expand(self, y: Vector, eta: Vector) -> Expansion:
        """Use the binomial variance."""
        return binomial_expansion(y, self.trials - y, eta + self.offset)

    def response(self, y: Vector) -> Response:
        """Add up the log probabilities."""
        events, failures, offset = (
            padded_copy(each, len(y)) for each in (y, self.trials - y, self.offset)
        )
        data = Outcomes(events=events, failures=failures, offset=offset)
        return Response(expand=_expand.bound_to(data), row_work=3.0)
