"""Turn each period's coefficients into the field, or into any average of it."""

from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.arguments import derive_seed
from ...base.errors import InputError, warn
from ...compiler import Indices, Matrix, Vector
from ...likelihoods.normal import normal_mixture_quantile
from ...results.draws import Draws
from ...runtime.memory import require_memory
from ...sampling.sampler import Estimate
from ...storage.layouts import stored
from ..observed.stations import Stations, at_sites
from ..patterns.basis import Basis
from ..patterns.gaps import FEW_PERIODS
from ..problem import FieldProblem

# An interval takes its shape from as many draws as keep values × draws within this,
_SHAPE_ITEMS = 4 * 10**6
_LEAST_SHAPE_DRAWS = 100  # or is normal if that is fewer than this.
_BLOCK_ITEMS = 2**19
_NOTABLE_WEIGHT = 0.1  # of a region, on sites with few training periods

# Draws what a period's terms leave of the field, over σ, as (chain, draw, site).
MissedDraws = Callable[[int, np.random.Generator], Matrix]


class Targets(NamedTuple):
    """Linear functions of the field, one to a row: sites, or averages of them."""

    loadings: Matrix  # on a period's terms: its coefficients, then its intercept
    climatology: Vector
    noise: Vector  # the variance that the patterns miss, over σ²
    climate_sd: Vector  # what is known without observations
    stations: Stations  # the weights that make them of sites; an average has no places

    def take(self, rows: Any) -> "Targets":
        """Keep some."""
        loadings, climatology, noise, climate_sd = (part[rows] for part in self[:4])
        return Targets(loadings, climatology, noise, climate_sd, self.stations.take(rows))


RECONSTRUCTION_ATTRIBUTES = (
    "basis terms sigma2 _seed _place _y_means _covariance _scale _origin _noise_draws "
    "_noise_variance _draws"
)


@stored(RECONSTRUCTION_ATTRIBUTES)
class Reconstruction:
    """The posterior of every period's terms, in the user's units."""

    def __init__(
        self,
        problem: FieldProblem,
        estimate: Estimate,
        sigma2_draws: Matrix,
        seed: np.random.SeedSequence,
    ) -> None:
        self.basis, self._seed, moments = problem.basis, seed, estimate.extra
        scale = problem.y_length * np.append(problem.scale, 1.0)
        self._place = np.full(len(problem.counts), -1)  # among the periods with observations
        self._place[problem.observed] = np.arange(len(problem.observed))
        self._y_means = problem.y_means
        self.terms = np.full(
            (len(self._place), len(scale)), np.nan if self.basis.mean is None else 0.0
        )
        self.terms[problem.observed] = moments.mean * scale
        self.terms[problem.observed, -1] += problem.y_means
        self._covariance = moments.covariance()  # in the user's units it could overflow
        self._scale, self._origin = scale, problem.origin
        self.sigma2: float = (
            moments.residual * problem.y_length**2 / (problem.dof - 2)
            if problem.dof > 2
            else float("inf")
        )
        # With few sites seen the patterns absorb some of what they miss, and σ² is too small.
        self._noise_draws = np.maximum(sigma2_draws, self.basis._missed_variance)
        self._noise_variance = self.sigma2 + float(np.mean(self._noise_draws - sigma2_draws))
        self._draws = Draws(estimate.record, np.tile(scale, len(problem.observed)))

    def intercepts(self, terms: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return β₀ from terms, whose own intercept is for patterns measured from an origin."""
        return np.asarray(terms[..., -1] - terms[..., :-1] @ self._origin)

    def sites(self) -> Targets:
        """Make each site a target."""
        return self.at(at_sites(self.basis, np.arange(self.basis._grid.size)))

    def at(self, stations: Stations) -> Targets:
        """Make each station a target."""
        basis, weights = self.basis, stations.weights
        zero = weights @ np.where(basis._covered, 0.0, np.nan)
        return Targets(
            np.column_stack([weights @ basis.patterns - self._origin, 1.0 + zero]),
            zero if basis.mean is None else weights @ basis.mean,
            zero + weights @ basis._missed_share,
            zero + (np.nan if basis._sd is None else np.abs(weights @ basis._sd)),
            stations,
        )

    def average(self, weights: Vector) -> Targets:
        """Make one target of a weighted average of the sites that the basis covers."""
        from scipy.sparse import csr_array

        basis, covered = self.basis, self.basis._covered
        weights = weights[covered]
        if not np.isfinite(weights).all() or weights.min() < -1e-6 * weights.max():
            raise InputError("weights must be finite and not negative.")
        if not weights.sum() > 0:
            raise InputError("The region has no site of the basis with a positive weight.")
        _warn_of_short_training(basis, weights)
        weights = weights / weights.sum()
        whole = np.zeros((1, len(covered)))
        whole[0, covered] = weights
        target = self.at(Stations(csr_array(whole), None))
        loadings = target.loadings[0]
        # What the patterns miss is correlated between sites, so it does not average away.
        missed = weights if basis._leftovers is None else basis._leftovers[:, covered] @ weights
        noise = missed @ missed
        climate_sd = (
            np.nan
            if basis.mean is None
            else np.sqrt(loadings[:-1] @ loadings[:-1] + self._climate_noise * noise)
        )
        return target._replace(noise=np.array([noise]), climate_sd=np.array([climate_sd]))

    @property
    def _climate_noise(self) -> float:
        """The mean variance that the patterns miss in a period with no observations."""
        return self._noise_variance

    def in_period(self, targets: Targets, period: int) -> Targets:
        """Return the targets given a period's observations, as far as those add to its terms."""
        return targets

    def mean(self, targets: Targets, periods: Indices) -> Matrix:
        """Return periods × targets."""
        result = self.terms[periods] @ targets.loadings.T
        result += targets.climatology
        return result

    def sd(self, targets: Targets, periods: Indices) -> Matrix:
        """Return periods × targets."""
        result = np.empty((len(periods), len(targets.noise)))
        loadings = targets.loadings * self._scale
        for row, place in zip(result, self._place[periods], strict=True):
            if place < 0:
                row[:] = targets.climate_sd
            else:
                fitted = np.einsum("ij,ij->i", loadings @ self._covariance[place], loadings)
                row[:] = np.sqrt(np.maximum(fitted, 0.0) + self._noise_variance * targets.noise)
        return result

    def interval(self, targets: Targets, periods: Indices, level: float) -> tuple[Matrix, Matrix]:
        """Return the mean plus the SD times standardised quantiles, as periods × targets."""
        moments = self.mean(targets, periods), self.sd(targets, periods)
        return self._as_bounds(targets, periods, level, *moments)

    def describe(self, targets: Targets, periods: Indices, level: float) -> tuple[Matrix, ...]:
        """Return the mean, the SD and the interval, finding the first two only once."""
        mean, sd = self.mean(targets, periods), self.sd(targets, periods)
        return mean, sd, *self._as_bounds(targets, periods, level, mean.copy(), sd.copy())

    def _as_bounds(
        self, targets: Targets, periods: Indices, level: float, lower: Matrix, upper: Matrix
    ) -> tuple[Matrix, Matrix]:
        """Overwrite the means in `lower`, and the SDs in `upper`, with the bounds."""
        from scipy.special import ndtri

        tail = (1 - level) / 2
        wanted = _SHAPE_ITEMS // max(lower.size, 1)
        for period, mean, sd in zip(periods, lower, upper, strict=True):
            bounds = (
                mean + np.outer([ndtri(tail), -ndtri(tail)], sd)
                if np.isfinite(self.sigma2)
                else np.full((2, len(sd)), np.nan)
            )
            if wanted >= _LEAST_SHAPE_DRAWS and self._place[period] >= 0:
                self._shape_from_draws(
                    self.in_period(targets, period),
                    period,
                    self._draws.evenly_spaced(wanted),
                    tail,
                    mean,
                    sd,
                    bounds,
                )
            mean[:], sd[:] = bounds
        return lower, upper

    def _shape_from_draws(
        self,
        targets: Targets,
        period: int,
        draws: Indices,
        tail: float,
        mean: Vector,
        sd: Vector,
        out: Matrix,
    ) -> None:
        terms = self.term_draws(np.array([period])).reshape(self._draws.count, -1)[draws]
        variances = self._noise_draws.ravel()[draws]
        usable = np.flatnonzero(sd > 0)
        for rows in np.array_split(usable, 1 + len(usable) * len(draws) // _BLOCK_ITEMS):
            means = targets.loadings[rows] @ terms.T
            centre = means.mean(axis=1)
            sds = np.sqrt(np.outer(targets.noise[rows] + 1e-12, variances))
            # Sums over all iterations give the centre and spread better than these few draws.
            spread = np.sqrt(means.var(axis=1) + targets.noise[rows] * variances.mean())
            stretch = (
                sd[rows] / spread
                if len(draws) < self._draws.count and np.isfinite(self.sigma2)
                else 1.0
            )
            for bound, side in zip(out, (1, -1), strict=True):
                bound[rows] = mean[rows] + stretch * (
                    side * normal_mixture_quantile(side * means, sds, tail) - centre
                )

    def term_draws(self, periods: Indices) -> NDArray[np.float64]:
        """Return (chain, draw, period, term), with NaN for a period without observations."""
        terms, places = self.terms.shape[1], self._place[periods]
        columns = (np.maximum(places, 0)[:, None] * terms + np.arange(terms)).ravel()
        result = np.asarray(
            self._draws.dense(columns, remedy="Pick some with periods="), np.float64
        )
        result = result.reshape(*self._draws.shape, len(periods), terms)
        result[..., -1] += self._y_means[places]
        result[:, :, places < 0] = np.nan
        return result

    def field_draws(self, periods: Indices, sites: Indices) -> NDArray[np.float64]:
        """Return (chain, draw, period, site). The same request always gives the same noise."""
        require_memory(
            3 * 8 * self._draws.count * len(periods) * len(sites),
            f"{self._draws.count:,} draws of {len(periods):,} periods × {len(sites):,} sites",
            "Pick some with periods= or sites=.",
        )
        return self._field_draws(periods, sites)

    def members(self, periods: Indices, count: int) -> NDArray[np.float64]:
        """Return (member, period, site), from kept draws that are spread over all chains."""
        sites = np.arange(self.basis._grid.size)
        require_memory(
            8 * count * len(periods) * len(sites),
            f"An ensemble of {count:,} members of {len(periods):,} periods × {len(sites):,} sites",
            "Ask for fewer members=, or pick some periods=.",
        )
        chosen, few = np.arange(count) * self._draws.count // count, copy(self)
        few._draws, few._noise_draws = self._draws.take(chosen), self._noise_draws.ravel()[chosen]
        result = few._field_draws(periods, sites)[0]
        for place in np.flatnonzero((self._place[periods] < 0) & (self.basis.mean is not None)):
            result[:, place] = self._climate_draws(count, self._generator(periods[place]))
        return np.asarray(result)

    def _generator(self, period: int) -> np.random.Generator:
        return np.random.default_rng(derive_seed(self._seed, int(period)))

    def _field_draws(self, periods: Indices, sites: Indices) -> NDArray[np.float64]:
        targets, missed = self.at(at_sites(self.basis, sites)), self._missed_draws(sites)
        result = np.empty((*self._draws.shape, len(periods), len(sites)))
        for place, period in enumerate(periods):
            if self._place[period] < 0:
                result[:, :, place] = np.nan
                continue
            own, noise = self.in_period(targets, period), missed(period, self._generator(period))
            fitted = self.term_draws(np.array([period]))[:, :, 0] @ own.loadings.T
            result[:, :, place] = (
                own.climatology + fitted + np.sqrt(self._noise_draws)[..., None] * noise
            )
        return result

    def _missed_draws(self, sites: Indices) -> MissedDraws:
        """Prepare to draw at these sites, in any period that has observations."""
        if self.basis._leftovers is None:
            return lambda _, rng: rng.standard_normal((*self._draws.shape, len(sites)))
        leftovers = self.basis._leftovers[:, sites]
        return lambda _, rng: rng.standard_normal((*self._draws.shape, len(leftovers))) @ leftovers

    def _climate_draws(self, count: int, rng: np.random.Generator) -> Matrix:
        """Draw whole fields that have the training mean and SD, as (draw, site)."""
        basis, root = self.basis, self.basis.patterns.T
        if basis._leftovers is not None:
            root = np.vstack([root, np.sqrt(basis._missed_variance) * basis._leftovers])
        assert basis.mean is not None
        assert basis._sd is not None
        spread = np.linalg.norm(root, axis=0)
        drawn = rng.standard_normal((count, len(root))) @ (root / np.where(spread > 0, spread, 1.0))
        return np.asarray(basis.mean + drawn * basis._sd)


def _warn_of_short_training(basis: Basis, weights: Vector) -> None:
    """Warn if a region leans on sites whose climatology and variance are barely known."""
    if basis._period_counts is None:
        return
    counts = basis._period_counts[basis._covered]
    short = (counts <= FEW_PERIODS) & (weights > 0)
    if (share := weights[short].sum() / weights.sum()) >= _NOTABLE_WEIGHT:
        warn(
            f"{share:.0%} of this region's weight is on sites with {counts[short].max()} or fewer "
            "training periods. The error in their climatology is the same in every period, and its "
            "size is poorly known, so the intervals may be too narrow in all periods at once. "
            "Leave those sites out of the region, or train on more periods there."
        )
