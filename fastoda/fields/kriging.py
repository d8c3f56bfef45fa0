"""The covariance of each period's observations under a local part, and whitening by it."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.limits import LENGTH
from ..compiler import Indices, Matrix, Vector
from ..problem.fingerprint import probe
from ..runtime.lapack import dtrtri
from ..runtime.memory import require_memory
from ..storage.layouts import stored
from .baselines import Baselines
from .observed.observations import Observations
from .observed.stations import Stations
from .patterns.basis import Basis
from .patterns.local import LocalPart, Points

LEAST_NOISE = 1e-7  # of σ², so that two observations at one place have a covariance to invert
_MOST_KNOTS = 300
_KEPT_ITEMS = 2**25  # of whitening matrices


@stored("data indices starts width")
class SparseRows(NamedTuple):
    """A sparse matrix as a file holds it."""

    data: Vector
    indices: Indices
    starts: Indices
    width: int

    def _check_loaded(self) -> None:
        LENGTH.check(self.width, "A stored sparse matrix")

    def matrix(self) -> Any:
        """Return it for SciPy, whose routines trust the indices."""
        from scipy.sparse import csr_array

        matrix = csr_array(self[:3], (len(self.starts) - 1, self.width))
        matrix.check_format()
        return matrix


def _sparse_rows(matrix: Any) -> SparseRows:
    return SparseRows(matrix.data, matrix.indices, matrix.indptr, matrix.shape[1])


@stored("mean sd by_value noise doubt")
class Offsets(NamedTuple):
    """What the observations add to the prior of their records' baselines."""

    mean: Vector  # by record
    sd: Vector
    by_value: Vector  # the mean again for each observation, given all the other periods
    noise: Vector  # the variance of its error that `doubt` leaves out
    doubt: Matrix  # by station: more rows for the root of the shift's covariance


@stored("given noise variance shifts doubt offsets trained")
class Learned(NamedTuple):
    """What the observations say of the model before sampling, which a resumed run must share."""

    given: float | None  # the argument `noise_variance`
    noise: Vector  # variances: of a value with no error of its own, and what one with an error adds
    variance: float  # the σ² that those are set against
    # The shift of the climatology, in terms of `Kriging.shapes`; without one, these are empty.
    shifts: Matrix  # by period: its mean given all the other periods
    doubt: Matrix  # a root of its covariance
    offsets: Offsets | None = None
    # Periods that the basis was trained on, if Y has others too. The patterns fit them too well,
    # and they have no shift, so only the others say how large those are.
    trained: Indices | None = None

    def noise_variances(self, own: Vector) -> Vector:
        """Return the variances of observations whose own are known or NaN."""
        return np.where(np.isnan(own), self.noise[0], own + self.noise[1])


@stored("basis learned starts values variances _levels baselines _weights _places _operator")
class Kriging:
    """All periods' observations in turn, less the training climatology."""

    def __init__(
        self,
        basis: Basis,
        observations: Observations,
        baselines: Baselines | None,
        noise_variance: float | None,
    ) -> None:
        assert observations.network is not None
        assert basis._local is not None
        (weights, places), operator, self.variances = observations.network
        scales, levels = observations.joined("scales"), observations.joined("levels")
        if noise_variance is not None:  # which is in the units of y
            self.variances = np.where(scales == 1, self.variances, noise_variance / scales**2)
        self.basis, self._places, self.baselines = basis, places, baselines
        self._weights, self._operator = _sparse_rows(weights), _sparse_rows(operator)
        self.values = observations.joined("values")
        self._levels = None if (levels == 1).all() else levels
        self.starts = np.append(0, observations.counts.cumsum())
        self.learned = Learned(None, np.zeros(2), basis._local.variance, *np.zeros((2, 0, 0)))
        scores = basis._history and basis._history.scores_in(observations.timeline)
        if scores is not None:
            known, seen = ~np.isnan(scores[:, 0]), observations.counts > 0
            if (seen & known).any() and (seen & ~known).any():
                self.learned = self.learned._replace(trained=np.flatnonzero(known))
        most = int(np.diff(self.starts).max())
        require_memory(
            32 * most**2, f"A local part for {most:,} observations in one period", "Use fewer."
        )

    @cached_property
    def shapes(self) -> Matrix:
        """Sites × the shapes of a shift: the patterns, then the local covariances with `knots`."""
        basis = self.basis
        assert basis._local is not None
        near = basis._local.between(basis._local.sites, basis._local.sites.take(self.knots()))
        return np.column_stack([basis.patterns, near])

    def knots(self) -> Indices:
        """List the sites at which a shift is free."""
        covered = np.flatnonzero(self.basis._covered)
        return covered[np.argsort(probe(len(covered)), kind="stable")[:_MOST_KNOTS]]

    def shifts(self, weights: Any, periods: Indices) -> Matrix:
        """Return the shift as periods × these sparse sums of sites."""
        if not self.learned.shifts.size:
            return np.zeros((len(periods), weights.shape[0]))
        if len(periods) < weights.shape[0]:
            return np.asarray((weights @ (self.shapes @ self.learned.shifts[periods].T)).T)
        return np.asarray(self.learned.shifts[periods] @ (weights @ self.shapes).T)

    @cached_property
    def local(self) -> LocalPart:
        """The basis's local part, with the doubt about any shift."""
        local, learned = self.basis._local, self.learned
        assert local is not None
        if not learned.doubt.size:
            return local
        doubt = self.shapes @ (learned.doubt / learned.variance**0.5)
        return local._replace(sites=local.sites._replace(doubt=doubt))

    def points_of(self, stations: Stations) -> Points:
        """Describe stations to the local part."""
        assert stations.places is not None
        return self.local.sites.interpolated(stations.weights, stations.places)

    @cached_property
    def stations(self) -> Stations:
        """Those of all periods."""
        return Stations(self._weights.matrix(), self._places)

    @cached_property
    def points(self) -> Points:
        """The same, as the local part sees them."""
        points, offsets = self.points_of(self.stations), self.learned.offsets
        if offsets is None:
            return points
        return points._replace(doubt=points.doubt + offsets.doubt / self.learned.variance**0.5)

    @cached_property
    def operator(self) -> Any:
        """Observations × stations."""
        return self._operator.matrix()

    @cached_property
    def _patterns(self) -> Matrix:
        return np.asarray(self.stations.weights @ self.basis.patterns)

    @cached_property
    def _picked(self) -> Indices | None:
        """Each observation's station, if it has just one."""
        data, indices, starts, _ = self._operator
        return indices if (np.diff(starts) == 1).all() and (data == 1).all() else None

    @cached_property
    def _whiteners(self) -> dict[int, Matrix]:
        return {}

    def rows(self, period: int) -> slice:
        """Return where a period's observations are."""
        return slice(self.starts[period], self.starts[period + 1])

    @property
    def new_periods(self) -> Indices:
        """Those that have observations and are not `learned.trained`."""
        observed, trained = np.flatnonzero(np.diff(self.starts)), self.learned.trained
        return observed if trained is None else np.setdiff1d(observed, trained)

    def levels(self, rows: slice) -> Vector:
        """Return what these observations would read of a field that is 1 everywhere."""
        return np.ones(len(self.values[rows])) if self._levels is None else self._levels[rows]

    def observed(self, rows: slice, by_station: NDArray[Any]) -> NDArray[Any]:
        """Apply some observations' operator to a row for each station."""
        if self._picked is None:
            return np.asarray(self.operator[rows] @ by_station)
        return by_station[self._picked[rows]]

    def design(self, rows: slice) -> Matrix:
        """Return the patterns as these observations see them."""
        return self.observed(rows, self._patterns)

    @cached_property
    def departures(self) -> Vector:
        """All values, less the shift and their records' offsets too."""
        values, shifts = self.values.copy(), self.learned.shifts
        if self.learned.offsets:
            values -= self.learned.offsets.by_value
        if shifts.size:
            shapes = self.stations.weights @ self.shapes
            for period, shift in enumerate(shifts):
                values[self.rows(period)] -= self.observed(self.rows(period), shapes) @ shift
        return values

    def covariance(self, rows: slice) -> Matrix:
        """Return C among these observations, without their noise."""
        if self._picked is None:
            return self.local.of_sums(self.operator[rows], self.points)
        points = self.points.take(self._picked[rows])
        return self.local.between(points, points)

    def offset_noise(self, rows: slice) -> Vector | float:
        """Return what the doubt about their baselines adds to these observations' noise."""
        return self.learned.offsets.noise[rows] if self.learned.offsets else 0.0

    def noise_ratios(self, rows: slice) -> Vector:
        """Return these observations' noise variances, over σ²."""
        variances = self.learned.noise_variances(self.variances[rows]) + self.offset_noise(rows)
        return variances / self.learned.variance + LEAST_NOISE

    def whitener(self, period: int) -> Matrix:
        """Return the lower triangular W for which WᵀW inverts a period's covariance, over σ²."""
        if period in self._whiteners:
            return self._whiteners[period]
        rows = self.rows(period)
        matrix = self.covariance(rows)
        matrix += np.diag(self.noise_ratios(rows) + 1e-12 * matrix.diagonal())
        whitener: Matrix = dtrtri(np.linalg.cholesky(matrix), lower=True)
        if np.square(np.diff(self.starts)).sum() <= _KEPT_ITEMS:
            self._whiteners[period] = whitener
        return whitener

    def could_have(self, learned: Learned) -> bool:
        """Say whether what was learned has the shape of these observations."""
        shape = (len(self.starts) - 1, self.basis.patterns.shape[1] + len(self.knots()))
        sizes = learned.offsets and (len(learned.offsets.noise), len(learned.offsets.doubt))
        own = self.baselines and (len(self.values), len(self.baselines.records))
        return learned.shifts.shape in ((0, 0), shape) and sizes == own

    def adopt(self, learned: Learned) -> None:
        """Take up other noise variances, or another shift."""
        self.learned = learned
        for name in ("local", "points", "departures", "_whiteners"):
            vars(self).pop(name, None)
