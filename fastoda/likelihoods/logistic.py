"""Logistic regression: y events in some trials, each with log odds offset + η."""

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import (
    LANES,
    Matrix,
    Struct,
    Vector,
    Vector32,
    convert,
    filled,
    hook,
    load,
    store,
    where,
)
from ..kernels.model.response import Response
from ..kernels.numerics.elementary import decay, log
from ..kernels.numerics.rounded import RUN, widened_total
from .binomial import (
    Outcomes,
    binomial_expansion,
    check_counts,
    expand_binomial,
    outcomes,
    row_work,
)
from .likelihood import Expansion, Likelihood, padded_copy


class SingleTrials(Struct):
    """The data, padded with zeros."""

    offset: Vector  # or empty
    signs: Vector32  # 1 for an event, and −1 for a failure


@hook
def _expand_single_trials(
    data: SingleTrials, eta: Vector, parameters: Vector, slope: Vector32, curvature: Vector32
) -> float:
    """Multiply the rows' chances, which spares a logarithm for each."""
    value = 0.0
    length = eta.shape[0]
    for top in range(0, length, RUN):
        losses = filled(0.0, np.float32, LANES)
        factors = filled(1.0, np.float32, LANES)
        stop = top + RUN if top + RUN < length else length
        for at in range(top, stop, LANES):  # two short loops overlap better than one long one
            fit = load(eta, at, LANES)
            if data.offset.shape[0]:
                fit += load(data.offset, at, LANES)
            odds = convert(fit, np.float32) * load(data.signs, at, LANES)
            store(slope, at, odds)
            store(curvature, at, decay(odds))
        for at in range(top, stop, LANES):
            odds = load(slope, at, LANES)
            lesser = load(curvature, at, LANES)
            likelier = load(data.signs, at, LANES) / (1.0 + lesser)
            factors = factors * (1.0 + lesser)
            losses -= where(odds > 0.0, 0.0, odds)
            store(slope, at, where(odds > 0.0, lesser * likelier, likelier))
            store(curvature, at, lesser * likelier * likelier)
        value -= widened_total(losses + log(factors))
    return value


@hook
def _expand(
    data: Outcomes, eta: Vector, parameters: Vector, slope: Vector32, curvature: Vector32
) -> float:
    return expand_binomial(data, eta, 1.0, 0.0, slope, curvature)


class LogisticLikelihood(Likelihood):
    """y counts the events. Trials, offsets and weights are one number, or one for each row."""

    name = "Logistic regression"
    has_scale = False
    expands = True
    row_arguments = ("trials", "offset", "weights")
    ratio = "odds_ratio"
    bounds_outcomes = False

    def __init__(
        self,
        y: Vector,
        trials: Vector | float = 1.0,
        offset: Vector | float = 0.0,
        weights: Vector | float = 1.0,
    ) -> None:
        if not np.all(weights):  # a row without weight may hold anything
            y, trials, offset = (np.where(weights, each, 0.0) for each in (y, trials, offset))
        super().__init__(y, offset, weights)
        self.trials = np.full(len(y), trials)
        self._events = self.weights * y
        self._failures = self.weights * (trials - y)

    @staticmethod
    def check_values(y: Vector, **by_row: Vector) -> None:
        """Refuse numbers of events and of trials that do not go together."""
        trials = by_row["trials"]
        check_counts(trials, "trials")
        check_counts(y, "y")
        if (rows := np.flatnonzero(y > trials)).size:
            raise InputError(
                f"y has more events than trials in row {listing(rows)}: {y[rows[0]]:g} of "
                f"{trials[rows[0]]:g}. Pass trials=, which counts events and failures together."
            )

    def check(self, intercept: bool) -> None:
        """Refuse a y of one class, too."""
        self.check_values(self.y, trials=self.trials)
        if not self.y.any() or (self.y == self.trials).all():
            raise InputError(
                f"y has only one class: {'every' if self.y.any() else 'no'} trial is an event. "
                "Logistic regression needs both events and failures."
            )

    @staticmethod
    def log_density(y: Matrix, eta: Matrix, trials: Matrix) -> Matrix:
        """Return the binomial log probability."""
        from scipy.special import betaln, log_expit

        ways = -np.log1p(trials) - betaln(y + 1, trials - y + 1)
        return np.asarray(ways + y * log_expit(eta) + (trials - y) * log_expit(-eta))

    @staticmethod
    def inverse_link(eta: Matrix) -> Matrix:
        """Return the probability of the event, in one trial."""
        from scipy.special import expit

        return np.asarray(expit(eta))

    @classmethod
    def simulate(cls, rng: np.random.Generator, eta: Matrix, trials: Matrix) -> Matrix:
        """Draw numbers of events."""
        check_counts(trials.ravel(), "trials")
        return np.asarray(
            rng.binomial(trials.round().astype(np.int64), cls.inverse_link(eta)), float
        )

    def starting_response(self) -> Vector:
        """Return the empirical log odds, less the offset."""
        return np.log((self._events + 0.5) / (self._failures + 0.5)) - self.offset

    def first_guess(self) -> tuple[Vector, Vector]:
        """Weight each row's log odds by their precision."""
        return self.starting_response(), 1 / (1 / (self._events + 0.5) + 1 / (self._failures + 0.5))

    def expand(self, eta: Vector) -> Expansion:
        """Use the binomial variance."""
        return binomial_expansion(self._events, self._failures, eta + self.offset)

    def response(self, typical: Expansion) -> Response:
        """Add up the log probabilities."""
        signs = self._events - self._failures
        rows = len(self.y)
        if (np.abs(signs) == 1).all() and (self._events + self._failures == 1).all():
            trials = SingleTrials(signs=padded_copy(signs, rows, np.float32))
            if np.any(self.offset):
                trials.offset = padded_copy(self.offset, rows)
            return Response(expand=_expand_single_trials.bound_to(trials), row_work=0.25)
        data = outcomes(self._events, self._failures, self.offset)
        return Response(expand=_expand.bound_to(data), row_work=row_work(data))
