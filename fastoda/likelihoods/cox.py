"""Cox's partial likelihood, with Efron's rule for ties, strata and delayed entry."""

from functools import cached_property

import numpy as np

from ..base.errors import InputError
from ..compiler import Bound, Indices, Matrix, Vector, padded, zeros
from ..kernels.model.response import Response
from .likelihood import LEAST_CURVATURE, Coupling, Expansion, Likelihood, padded_copy
from .risk_sets import (
    RiskSets,
    Sums,
    expand_partial,
    multiply_columns,
    risk_sets,
    times_curvature,
    work_space,
)


class CoxCurvature(Coupling):
    """The curvature at one η: each event adds the covariance of a column over its risk set."""

    def __init__(self, sets: RiskSets, eta: Vector) -> None:
        self._sets = sets
        self._eta = eta

    def expanded(self) -> tuple[Sums, float, Matrix]:
        """Return new sums at this η, the log likelihood, and its slope and diagonal curvature."""
        sums, rows = work_space(self._sets), len(self._eta)
        out = zeros((2, padded(rows)), np.float32)
        value = expand_partial.bound_to(sums)(padded_copy(self._eta, rows), np.ones(1), *out)
        return sums, value, out[:, :rows].astype(np.float64)

    @cached_property
    def _sums(self) -> Sums:
        return self.expanded()[0]

    def times(self, columns: Matrix) -> Matrix:
        """Multiply each row by the curvature."""
        count, rows = columns.shape
        given, out = zeros((2, count, padded(rows)))
        given[:, :rows] = columns
        multiply_columns(self._sums, given, out)
        return np.asarray(out[:, :rows])

    def hook(self) -> Bound:
        """Return `times` for one chain."""
        return times_curvature.bound_to(self.expanded()[0])


class CoxLikelihood(Likelihood):
    """y is the time of the event or of censoring. A row is at risk from after its entry until y."""

    name = "Cox regression"
    has_scale = False
    has_level = False
    expands = True
    row_arguments = ("offset", "weights")
    ratio = "hazard_ratio"
    bounds_outcomes = False

    def __init__(
        self,
        y: Vector,
        event: Vector,
        strata: Vector | None = None,
        entry: Vector | None = None,
        offset: Vector | float = 0.0,
        weights: Vector | float = 1.0,
    ) -> None:
        """`event` is 0 or 1, and `strata` are codes."""
        super().__init__(y, offset, weights)
        self.event = event
        self.strata: Indices = np.zeros(len(y), np.int64) if strata is None else strata.astype(int)
        self.entry = entry

    @cached_property
    def _sets(self) -> RiskSets:
        return risk_sets(self.y, self.event, self.strata, self.entry, self.offset, self.weights)

    def check(self, intercept: bool) -> None:
        """Refuse data with no event."""
        if not (self.event * self.weights).any():
            raise InputError(
                "There are no events: every row is censored. Check how event is coded."
            )

    @staticmethod
    def inverse_link(eta: Matrix) -> Matrix:
        """Return the relative hazard."""
        return np.exp(np.minimum(eta, 700.0))

    def outcomes(self) -> Matrix:
        """Return the time and the event."""
        return np.column_stack([self.y, self.event])

    def starting_response(self) -> Vector:
        """Return the martingale residuals with no predictor."""
        slope = self.expand(np.zeros(len(self.y))).slope
        return slope / np.where(self.weights > 0, self.weights, np.inf)

    def expand(self, eta: Vector) -> Expansion:
        """Weight each row by its expected number of events."""
        coupling = CoxCurvature(self._sets, eta)
        _, value, (slope, curvature) = coupling.expanded()
        return Expansion(value, slope, curvature.clip(LEAST_CURVATURE), (), coupling)

    def event_rows(self) -> Indices:
        """List the rows that count as events, by stratum and then by time."""
        rows = np.flatnonzero(self.event * self.weights)
        return np.asarray(rows[np.lexsort((self.y[rows], self.strata[rows]))])

    def log_hazards(self, fits: Matrix) -> Matrix:
        """Return what each of `event_rows` adds to the hazard at η = 0, as (fit, event).

        That is Breslow's estimate, but that tied events leave their risk set by Efron's rule.
        """
        sums, rows, used = work_space(self._sets), len(self.y), self.weights > 0
        expand, out = expand_partial.bound_to(sums), zeros((2, padded(rows)), np.float32)
        slots = np.flatnonzero(self._sets.slot_weights)
        slots = slots[np.lexsort((-slots, self._sets.stratum_ends.searchsorted(slots)))]
        eta, at_risk = zeros(padded(rows)), np.empty((len(fits), len(slots)))
        for fit, own in zip(fits, at_risk, strict=True):
            eta[:rows] = fit
            expand(eta, np.ones(1), *out)
            own[:] = sums.at_risk[slots]
        units = (fits + self.offset)[:, used].max(axis=1, keepdims=True)
        return np.asarray(np.log(self._sets.slot_weights[slots] / at_risk) - units)

    def response(self, typical: Expansion) -> Response:
        """Take running sums over the risk sets."""
        return Response(expand=expand_partial.bound_to(work_space(self._sets)), row_work=4.0)
