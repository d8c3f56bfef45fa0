"""A field's posterior, as sufficient statistics for each period that has observations."""

from functools import cached_property
from typing import Any

import numpy as np

from ..base.arguments import flag, listing
from ..base.errors import InputError, warn
from ..compiler import Indices, Matrix, padded, zeros
from ..inputs.design import warn_of_constants
from ..inputs.priors import plain_chances, read_chances
from ..kernels.field import Periods
from ..kernels.model.marginal import Marginal
from ..kernels.model.slab import LARGEST_PRECISION
from ..priors import Beta, Gamma
from ..problem.fingerprint import Fingerprint, digest, probe
from ..problem.inclusion import inclusion_from_chances
from ..problem.names import Names
from ..runtime.lapack import EIGENVALUES, EIGENVECTORS
from ..runtime.memory import require_memory
from ..runtime.watch import expect, paced
from ..slabs.normal import Normal
from .baselines import find_baselines
from .kriging import Kriging, Learned
from .noise_fit import are_proxies, learn_kriging
from .observed.observations import Observations
from .patterns.basis import LARGEST_VALUE, Basis
from .plausibility.check import check_observations
from .units import needs_intercept, settle_units

# The default prior on λ is exponential, with mean this many times the mean square of the patterns.
_DEFAULT_PRECISION = 10.0
_LEAST_PRECISION = 1e-10  # on the same scale
_AUGMENTATION = "the augmentation of each period"
_MARGIN = 1e-6  # of δ over the largest eigenvalue


class FieldProblem:
    """The data and priors of one fit, with response and patterns scaled to about unit length."""

    def __init__(
        self,
        basis: Basis,
        observations: Observations,
        inclusion: Any,
        slab: Normal | None,
        intercept: bool | None,
        noise_variance: float | Learned | None = None,
        station_offsets: bool = False,
        resumed: Fingerprint | None = None,
    ) -> None:
        self._units, observations = settle_units(basis, observations, slab, resumed)
        baselines, observations = find_baselines(basis, observations, station_offsets)
        self.basis = basis
        self.grid = observations.grid
        self.timeline = observations.timeline
        if intercept is None:
            intercept = needs_intercept(basis, observations, baselines)
        self.intercept = intercept = flag(intercept, "intercept")
        if intercept and baselines and baselines.floating:
            raise InputError(
                "With station_offsets=True and no link to the training periods, the periods' "
                "offsets cannot be told from the stations'. Leave out intercept=True."
            )
        self.components = count = basis.patterns.shape[1]
        self.names = names = Names(count, basis._names, argument="basis")
        if isinstance(inclusion, Beta):
            raise InputError(
                "A field takes fixed inclusion probabilities: one number, or one for each "
                "component."
            )
        self.chances = read_chances(inclusion, names)
        self.counts = observations.counts
        self.observed = np.flatnonzero(self.counts)
        self.seen = np.zeros((len(self.counts), -(-self.grid.size // 8)), np.uint8)  # a bit a site
        for bits, seen in zip(self.seen, observations.periods, strict=True):
            bits[:] = np.packbits(np.bincount(seen.sites, minlength=self.grid.size) > 0)
        levelled = np.array([seen.levels.any() for seen in observations.periods], bool)
        dofs = self.counts - intercept * levelled
        self.dof = float(dofs.sum())
        if self.dof < 1:
            raise InputError(
                f"Y has too few observations: some period needs at least {1 + intercept}."
            )
        require_memory(
            64 * len(self.observed) * count * padded(count + 2),
            f"A field of {len(self.observed):,} periods and {count:,} components",
            "Use fewer components.",
        )
        # The intercept takes up any offset in a plain basis, so nothing else may depend on one.
        centred = intercept and basis.mean is None
        self.origin = np.nanmean(basis.patterns, axis=0) if centred else np.zeros(count)
        self._constant = np.nanmin(basis.patterns, axis=0) == np.nanmax(basis.patterns, axis=0)
        largest = max(np.abs(seen.values).max(initial=0) for seen in observations.periods)
        if largest and not 1 / LARGEST_VALUE <= largest <= LARGEST_VALUE:
            raise InputError(
                f"Y is too {'large' if largest > 1 else 'small'} to square. Rescale it."
            )
        kriging = learn_kriging(basis, observations, baselines, noise_variance, intercept)
        self.kriging = kriging
        self._summarise(observations)
        if kriging and kriging.learned.trained is not None:
            self._discount_training(kriging, dofs)
        noise = kriging.learned.noise_variances(kriging.variances) if kriging else None
        check_observations(basis, observations, noise, own_baselines=baselines is not None)
        self.arguments: dict[str, Any] = {
            "inclusion": plain_chances(self.chances),
            "slab": slab,
            "intercept": intercept,
        }
        if self.kriging:
            self.arguments["noise_variance"] = self.kriging.learned.given
        if station_offsets:
            self.arguments["station_offsets"] = True
        self._leave_out_constants()
        self.inclusion = inclusion_from_chances(self.chances, None)
        self._read_slab(slab, names)
        empty = np.flatnonzero(self.counts == 0)
        if empty.size:
            result = "the training climatology"
            if basis.mean is None:
                result = "NaN, as the basis has no climatology"
            warn(
                f"Period {listing(self.timeline.names(empty), 10)} has no observations, so its "
                f"field is {result}."
            )
        if intercept and (blind := self.observed[~levelled[self.observed]]).size:
            warn(
                f"In period {listing(self.timeline.names(blind), 10)} each row of H sums to zero, "
                "so nothing is seen of the period's offset, and it is taken to be zero."
            )

    def _summarise(self, observations: Observations) -> None:
        periods = len(self.observed)
        count = self.components
        self._gram = zeros((periods, count, padded(count)))
        self._cross, self._means = zeros((2, periods, padded(count)))
        self._squares, self.y_means, self._intercept_sd = np.zeros((3, periods))
        self._distinct = np.array(
            [observations.periods[period].distinct_sites for period in self.observed]
        )
        for place, period in paced(enumerate(self.observed.tolist())):
            seen, whitener = observations.periods[period], None
            design, values, weights, levels = seen.design, seen.values, seen.weights, seen.levels
            shares = weights * levels  # in a generalised least-squares estimate of the offset
            if self.kriging:
                values = self.kriging.departures[self.kriging.rows(period)]
                whitener = self.kriging.whitener(period)
                shares = (whitener @ levels) @ whitener
            if self.intercept and levels.any():
                self._intercept_sd[place] = (shares @ levels) ** -0.5
                shares = shares / (shares @ levels)
                self._means[place, :count], self.y_means[place] = shares @ design, shares @ values
                design = design - np.outer(levels, self._means[place, :count])
                values = values - levels * self.y_means[place]
                self._means[place, :count] -= self.origin
            if whitener is None:
                design, values = design * np.sqrt(weights)[:, None], values * np.sqrt(weights)
            else:
                design, values = whitener @ design, whitener @ values
            self._gram[place, :, :count] = design.T @ design
            self._cross[place, :count] = values @ design
            self._squares[place] = values @ values
        if not self._squares.max() > 1e-28 * (self.counts[self.observed] * self.y_means**2).max():
            raise InputError("Y does not vary within any period, so there is nothing to explain.")
        self.y_length = float(self._squares.max()) ** 0.5
        longest = np.sqrt(np.einsum("tjj->tj", self._gram[:, :, :count]).max(axis=0))
        # A component that the seen sites barely touch must not be scaled out of the kernels' range.
        reach = np.nanmax(np.abs(self.basis.patterns - self.origin), axis=0)
        reach = np.where(self._constant, np.nanmax(np.abs(self.basis.patterns), axis=0), reach)
        longest = np.maximum(longest, 1e-4 * reach)
        self.scale = 1 / np.where(longest > 0, longest, 1.0)
        self._gram[:, :, :count] *= np.outer(self.scale, self.scale)
        self._cross[:, :count] *= self.scale
        self._cross /= self.y_length
        self._means[:, :count] *= self.scale
        self._squares /= self.y_length**2

    def _discount_training(self, kriging: Kriging, dofs: Indices) -> None:
        """Count the training periods for as little as leaves σ² where the others put it."""
        count, new = self.components, np.isin(self.observed, kriging.new_periods)
        # In training periods each coefficient has a variance of 1.
        ridge = np.diag(kriging.learned.variance * self.scale**2)
        cross = self._cross[:, :count]
        fitted = np.linalg.solve(self._gram[:, :, :count] + ridge, cross[:, :, None])[:, :, 0]
        residuals = self._squares - np.einsum("tj,tj->t", cross, fitted)
        if (others := dofs[kriging.new_periods].sum()) and residuals[new].sum() > 0:
            self.dof = min(self.dof, others * residuals.sum() / residuals[new].sum())

    def _leave_out_constants(self) -> None:
        """Force out patterns that are the same at all sites, if no observation can detect them."""
        squares = np.einsum("tjj->j", self._gram[:, :, : self.components])
        constant = np.flatnonzero(self._constant & (squares < 1e-12))
        if constant.size:
            self.chances[constant] = 0.0
            warn_of_constants(self.names.of(constant), "the basis", self.intercept)

    def fingerprint(self) -> Fingerprint:
        """Summarise the data, with a column of figures for each period that has any."""
        count = self.components
        mix = probe(count)
        # The unseen sites enter no period's sums, but they do enter the reconstruction.
        everywhere = probe(self.grid.size) @ np.nan_to_num(self.basis.patterns - self.origin)
        of_basis = [np.log(self.y_length) + np.log(self.scale) @ mix, everywhere * self.scale @ mix]
        if self.kriging and self.kriging.baselines:  # which the values have been centred on
            means = self.kriging.baselines.means
            of_basis.append(means @ (1 + probe(len(means))) / self.y_length)
        figures = [
            self._gram[:, :, :count] @ mix @ mix,
            self._cross[:, :count] @ mix,
            self._means[:, :count] @ mix,
            self._squares,
            self.y_means / self.y_length,
            *np.outer(of_basis, np.ones(len(self.observed))),
        ]
        digests = {
            "the shape of the basis": digest(self.basis.patterns.shape),
            "the numbers of observations": digest(self.counts),
        }
        return Fingerprint(digests | self._units, np.array(figures))

    def _read_slab(self, slab: Normal | None, names: Names) -> None:
        mean_square = float(np.nanmean(np.square(self.basis.patterns - self.origin))) or 1.0
        self.least_precision = 0.0
        if slab is None and self.kriging and are_proxies(self.kriging):
            # They say too little of the patterns' size, so it is the training fields'.
            slab = Normal(float(self.chances.mean() or 1.0) / self.kriging.local.pattern_ratio)
        if slab is None:
            # Identical sites, as at a pole, would otherwise draw λ and σ² down to zero.
            self.least_precision = max(
                self.basis._missed_variance / 2 / mean_square, _LEAST_PRECISION
            )
            slab = Normal(Gamma(1, 1 / (_DEFAULT_PRECISION * mean_square)))
        if not isinstance(slab, Normal):
            raise InputError(
                "slab must be Normal(precision) for a field, with fixed values or a Gamma prior, "
                f"not {slab!r}."
            )
        self.hyperprior = slab.precision if isinstance(slab.precision, Gamma) else None
        # The kernel learns λ in this unit, in which it is near 1 whatever the field's units.
        self.precision_unit = mean_square if self.hyperprior else 1.0
        fixed: Any = self.precision_unit
        if not self.hyperprior:
            fixed = names.one_each(slab.precision, "Normal's precision")
        self._precision = np.square(np.minimum(np.sqrt(fixed) * self.scale, LARGEST_PRECISION))

    @cached_property
    def completion(self) -> tuple[Matrix, np.ndarray]:
        """Each period's δ, and whether its unseen sites give it, as they do if theirs is smaller.

        Otherwise the period has rows X_a of its own.
        """
        gram = self._gram[:, :, : self.components]
        expect(EIGENVALUES * len(gram) * self.components**3, _AUGMENTATION)
        diagonal = np.einsum("tjj->tj", gram) + 1e-12
        root = np.sqrt(diagonal)
        largest = np.linalg.eigvalsh(gram / (root[:, :, None] * root[:, None, :]))[:, -1]
        delta = diagonal * (largest[:, None] + _MARGIN)
        whitened = self.basis.patterns / np.sqrt(self.basis._noise_share)[:, None]
        patterns = whitened[self.basis._covered] * self.scale
        whole = patterns.T @ patterns
        lengths = whole.diagonal()
        slack = 1e-10 * np.sqrt(np.outer(lengths, lengths))
        orthogonal = np.all(np.abs(whole - np.diag(lengths)) <= slack)
        own_volumes = np.log(delta + self._precision).sum(axis=1)
        smaller = np.log(lengths + self._precision).sum() <= own_volumes
        by_sites = self._distinct & orthogonal & smaller
        delta[by_sites] = lengths
        return delta, by_sites

    def information_share(self) -> float:
        """Return the typical share of a component's information that an ODA iteration carries."""
        diagonal = np.einsum("tjj->tj", self._gram[:, :, : self.components])
        shares = (diagonal + self._precision) / (self.completion[0] + self._precision)
        return float(np.quantile(shares.min(axis=1), 0.05))

    def for_kernels(self, *, augmented: bool) -> Periods:
        """Describe the problem to compiled code."""
        count = self.components
        width = padded(count)
        periods = Periods(
            count=len(self.observed),
            components=count,
            gram=self._gram.reshape(-1, width),
            cross=self._cross,
            squares=self._squares,
            means=self._means,
            intercept_sd=self._intercept_sd,
            marginal=Marginal(half_dof=self.dof / 2, independent=True),
            log_odds=self.inclusion.log_odds,
            precision=self._precision,
            least_precision=self.least_precision,
            augmented=augmented,
        )
        if self.hyperprior:
            periods.shape = self.hyperprior.shape
            periods.rate = self.hyperprior.rate * self.precision_unit
        if augmented:
            expect(EIGENVECTORS * len(self._gram) * count**3, _AUGMENTATION)
            periods.delta = delta = np.ascontiguousarray(self.completion[0])
            root = np.sqrt(delta + 1e-300)
            # With few sites unseen the remainder is singular, so it has no Cholesky factor.
            scaled = self._gram[:, :, :count] / (root[:, :, None] * root[:, None, :])
            values, vectors = np.linalg.eigh(np.eye(count) - scaled)
            rows = np.sqrt(values.clip(0))[:, :, None] * vectors.mT * root[:, None, :]
            rows = np.where(np.abs(rows) > 1e-20, rows, 0.0)
            periods.extra_rows = zeros((len(delta) * count, width), np.float32)
            periods.extra_rows[:, :count] = rows.reshape(-1, count)
        return periods
