"""A reconstruction with a local part, which adds the kriged residual of each period's terms."""

from collections.abc import Iterator

import numpy as np

from ...compiler import Indices, Matrix, Vector
from ...sampling.sampler import Estimate
from ...storage.layouts import stored
from ..observed.stations import Stations
from ..patterns.local_draws import joint_draws
from ..problem import FieldProblem
from .reconstruction import RECONSTRUCTION_ATTRIBUTES, MissedDraws, Reconstruction, Targets

_BLOCK_ITEMS = 2**24  # of covariances between stations and targets
_MOST_TARGETS = 1024  # at a time, so that one period's stay in cache


@stored(f"{RECONSTRUCTION_ATTRIBUTES} kriging")
class LocalReconstruction(Reconstruction):
    """Its targets are the field itself, with no measurement noise."""

    def __init__(
        self,
        problem: FieldProblem,
        estimate: Estimate,
        sigma2_draws: Matrix,
        seed: np.random.SeedSequence,
    ) -> None:
        super().__init__(problem, estimate, sigma2_draws, seed)
        assert problem.kriging is not None
        self.kriging = problem.kriging
        self._noise_draws, self._noise_variance = sigma2_draws, self.sigma2

    @property
    def _climate_noise(self) -> float:
        return self.basis._missed_variance

    def at(self, stations: Stations) -> Targets:
        """Make each station a target."""
        targets, kriging = super().at(stations), self.kriging
        if stations.places is None:
            return targets
        return targets._replace(
            noise=0 * targets.noise + kriging.local.variances(kriging.points_of(stations))
        )

    def average(self, weights: Vector) -> Targets:
        """Make one target of a weighted average of sites."""
        target, local = super().average(weights), self.kriging.local
        return target._replace(noise=local.of_sums(target.stations.weights, local.sites)[0])

    def _covariances(self, targets: Targets, periods: Indices) -> Iterator[tuple[slice, Matrix]]:
        """Yield C as stations × some targets, with zeros for the stations of other periods."""
        kriging, local, count = self.kriging, self.kriging.local, len(targets.noise)
        wanted = np.repeat(np.isin(np.arange(len(self._place)), periods), np.diff(kriging.starts))
        used = np.unique(kriging.operator[wanted].indices)
        points, total = kriging.points.take(used), len(kriging.points.sd)
        for start in range(
            0, count if len(used) else 0, step := min(_BLOCK_ITEMS // total + 1, _MOST_TARGETS)
        ):
            some = targets.stations.take(np.arange(start, min(start + step, count)))
            if some.places is None:
                block = local.of_sums(some.weights, local.sites, points).T
            else:
                block = local.between(points, kriging.points_of(some))
            if len(used) < total:
                block, own = np.zeros((total, block.shape[1])), block
                block[used] = own
            yield slice(start, start + step), block

    def _whitened(self, period: int) -> Matrix:
        """Return a period's patterns, the column of its offset and its values, whitened."""
        rows = self.kriging.rows(period)
        values = self.kriging.departures[rows]
        return self.kriging.whitener(period) @ np.column_stack(
            [self.kriging.design(rows), self.kriging.levels(rows), values]
        )

    def _conditioned(self, period: int, covariances: Matrix) -> tuple[Matrix, Vector]:
        """Return what kriging makes of the terms' columns and of y, and the variance it removes."""
        seen = self.kriging.observed(self.kriging.rows(period), covariances)
        white = seen.T @ self.kriging.whitener(period).T
        return white @ self._whitened(period), np.einsum("ij,ij->i", white, white)

    def in_period(self, targets: Targets, period: int) -> Targets:
        """Return the targets given a period's observations."""
        if self._place[period] < 0:
            return targets
        loadings, noise = targets.loadings.copy(), targets.noise.copy()
        climatology = (
            targets.climatology
            + self.kriging.shifts(targets.stations.weights, np.array([period]))[0]
        )
        for some, covariances in self._covariances(targets, np.array([period])):
            kriged, explained = self._conditioned(period, covariances)
            loadings[some] -= kriged[:, :-1]
            climatology[some] += kriged[:, -1]
            noise[some] = (noise[some] - explained).clip(0)
        return targets._replace(loadings=loadings, climatology=climatology, noise=noise)

    def mean(self, targets: Targets, periods: Indices) -> Matrix:
        """Return periods × targets."""
        from scipy.sparse import csr_array

        kriging, result = self.kriging, super().mean(targets, periods)
        observed = np.unique(periods[self._place[periods] >= 0])
        solved = np.zeros(len(kriging.values))
        for period in observed:
            misfit = self._whitened(period) @ np.append(-self.terms[period], 1.0)
            solved[kriging.rows(period)] = misfit @ kriging.whitener(period)
        weights = (
            csr_array((solved, np.arange(len(solved)), kriging.starts))[periods] @ kriging.operator
        )
        for some, covariances in self._covariances(targets, observed):
            result[:, some] += weights @ covariances
        result += kriging.shifts(targets.stations.weights, periods)
        return result

    def sd(self, targets: Targets, periods: Indices) -> Matrix:
        """Return periods × targets."""
        result = np.tile(targets.climate_sd, (len(periods), 1))
        for some, covariances in self._covariances(targets, periods):
            own = targets.take(some)
            for row in np.flatnonzero(self._place[periods] >= 0):
                kriged, explained = self._conditioned(periods[row], covariances)
                given = own._replace(
                    loadings=own.loadings - kriged[:, :-1], noise=(own.noise - explained).clip(0)
                )
                result[row, some] = super().sd(given, periods[row : row + 1])[0]
        return result

    def _missed_draws(self, sites: Indices) -> MissedDraws:
        """Draw from the prior, and take away what kriging makes of that draw's own observations."""
        kriging, local, count = self.kriging, self.kriging.local, self._draws.count
        inside = self.basis._covered[sites]
        here = local.sites.take(sites[inside])
        prior = joint_draws(local, here)

        def draw(period: int, rng: np.random.Generator) -> Matrix:
            result = np.full((len(sites), count), np.nan)
            if inside.any():
                rows, whitener = kriging.rows(period), kriging.whitener(period)
                used = np.unique(kriging.operator[rows].indices)
                operator, there = kriging.operator[rows][:, used], kriging.points.take(used)
                drawn, at_stations = prior(there, count, rng)
                seen = operator @ at_stations
                noise = rng.standard_normal(seen.shape)
                seen += np.sqrt(kriging.noise_ratios(rows))[:, None] * noise
                gains = whitener @ local.of_sums(operator, there, here)
                result[inside] = drawn - gains.T @ (whitener @ seen)
            return result.T.reshape(*self._draws.shape, len(sites))

        return draw
