"""What all the samplers of a regression have in common."""

from abc import abstractmethod
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from ..base.mechanisms import uses
from ..compiler import Indices, Vector, padded, zeros
from ..kernels.model.regression import SCALARS, Parameters
from ..kernels.model.slab import LARGEST_PRECISION, SMALLEST_PRECISION
from ..problem.copies import Copies
from ..problem.problem import Problem
from ..search import tuning
from ..search.landscape import ExpandedLandscape, Landscape, NormalLandscape
from .checkpoint import Saved, State
from .mode_search import ModeSearch
from .options import Settings
from .record import Contents, Keep, Record
from .sampler import Estimate, Sampler, scalar_r_hat

_LEAST_START = 4  # predictors expected in a starting model, however sparse the prior
_MOST_START = 50  # a larger start would only take long to empty


def regression_contents(problem: Problem, batched: dict[str, slice | Indices]) -> Contents:
    """Describe a record whose totals are the coefficients, S and the intercept."""
    count = problem.predictors
    totalled = {"coef": slice(0, count), "residual": slice(-2, -1), "intercept": slice(-1, None)}
    if not problem.likelihood.reference:
        return Contents(batched, totalled, SCALARS, count)
    totalled["background_share"] = slice(-3, -2)
    return Contents(batched, totalled, (*SCALARS, "background_ratio"), count)


def landscape_of(problem: Problem, shared: float, *, faint: bool = False) -> Landscape:
    """Return the weights of models at this value of the slab's shared factor.

    A normal stands in for a drawn slab: a wide one, or for `faint` effects one as high at zero.
    """
    slab, precision = problem.slab.form, problem.slab.fixed
    if slab.draw_local or slab.draw_shared:
        local = (
            slab.local_at_zero or slab.typical_local
            if faint
            else tuning.WIDE_SLAB * slab.typical_local
        )
        precision = (local * shared * precision).clip(SMALLEST_PRECISION, LARGEST_PRECISION)
    landscape: Landscape
    if problem.likelihood.expands:
        landscape = ExpandedLandscape(
            problem.design, problem.inclusion, precision, problem.likelihood
        )
    else:
        landscape = NormalLandscape(problem.at_g(1 / shared), precision)
        landscape.exact &= not slab.mixture
    landscape.terms = problem.terms if problem.grouped else None
    return landscape


class RegressionSampler(Sampler):
    """Chains on the posterior of one `Problem`, with a search for modes in warm-up and after."""

    jumps = True  # whether it moves between the modes that are found

    def __init__(self, problem: Problem, settings: Settings) -> None:
        settings.require_chains(problem.predictors)
        self.problem, self.settings, self.chains = problem, settings, settings.chains
        self.size = len(problem.inclusion.forced) + min(
            float(problem.inclusion.chances().sum()), _MOST_START
        )
        self.tol, self.forced = settings.tol, problem.inclusion.forced
        self.search = ModeSearch(
            partial(landscape_of, problem), problem.search, problem.slab.form.typical_shared
        )

    @abstractmethod
    def models(self) -> list[Indices]:
        """List each chain's predictors."""

    @abstractmethod
    def shared_precision(self) -> float:
        """Return the chains' mean of the slab's shared factor."""

    @abstractmethod
    def move_chain(self, chain: int, model: Indices) -> None:
        """Put a chain in another model, in warm-up."""

    def search_modes(self, estimate: Estimate, stage_work: float) -> None:
        """Search, and move the chains that are far below the best mode."""
        targets = self.search.update(self.models(), self.shared_precision(), estimate, stage_work)
        for chain, model in enumerate(targets):
            if model is not None:
                self.move_chain(chain, model)

    def audit(self, estimate: Estimate) -> Estimate:
        """Search again from where the chains are."""
        if not uses("audit"):
            return estimate
        return self.search.audit(
            estimate, self.models(), self.shared_precision(), self.tol, jumps=self.jumps
        )

    def complete(self, estimate: Estimate) -> Estimate:
        """Fill in the predictors that were never invited or proposed."""
        return self.search.fill_unseen(estimate, self.models()[0])

    @property
    def unsettled(self) -> bool:
        """Whether the last search moved a chain."""
        return self.search.moved

    @property
    def news(self) -> str:
        """The predictors for whose sake it did."""
        return self.search.news

    def move_latent(self, parameters: Parameters, model: Indices) -> None:
        """Put any latent response at its mean in a model, or it would draw the chain back."""
        if isinstance(landscape := self.search.landscape, ExpandedLandscape):
            peak = landscape.peak(model)
            latent = peak.eta + peak.near.slope
            parameters.response_mean = latent.mean() * self.problem.design.intercept
            parameters.response[: len(latent)] = latent - parameters.response_mean

    def starting_models(self, among: Indices) -> list[Indices]:
        """Draw each chain's model from these free predictors, of sizes about the prior's."""
        problem = self.problem
        forced = problem.inclusion.forced
        if not problem.slab.form.independent:
            return self._independent_starts(among)
        return [np.concatenate([forced, extra]) for extra in self._random_subsets(among)]

    def _random_subsets(self, among: Indices) -> list[Indices]:
        rng = self.settings.generator_for(1)
        typical = max(self.size - len(self.problem.inclusion.forced), _LEAST_START)
        most = min(2 * typical, len(among), self.problem.dof // 2)
        sizes = ((np.arange(self.chains) + 0.5) * (most + 1) / self.chains).astype(int)
        return [rng.permutation(among)[:size] for size in sizes]

    def _independent_starts(self, among: Indices) -> list[Indices]:
        """Leave out the collinear predictors of each random subset, which the slab forbids."""
        forced, starts = self.problem.inclusion.forced, []
        for extra in self._random_subsets(among):
            model = np.concatenate([forced, extra[: self.problem.dof - len(forced)]])
            gram = self.problem.design.gram.block(model)[:, : len(model)]
            pivots = np.linalg.cholesky(gram + 1e-9 * np.eye(len(model))).diagonal() ** 2
            starts.append(model[(pivots > 1e-3) | (np.arange(len(model)) < len(forced))])
        return starts

    def new_record(self, keep: Keep, batched: dict[str, slice | Indices]) -> Record:
        """Allocate a stage's record."""
        return Record(self.chains, keep, regression_contents(self.problem, batched), self.size)

    def pooled_estimate(
        self, pip: Vector, error: Vector, sums: NDArray[np.float64], doubt: str | None
    ) -> Estimate:
        """Give copies their set's mean and its error, from their `sums` in each batch.

        Most of a copy's own error is chance in which of them was in, and that cancels.
        """
        copies = self.copies
        if copies.columns.size:
            sizes = np.bincount(copies.sets)
            means = zeros((*sums.shape[:2], padded(len(sizes))))
            means[..., : len(sizes)] = np.add.reduceat(sums, sizes.cumsum() - sizes, 2) / sizes
            pip[copies.columns], error[copies.columns] = (
                values[copies.sets] for values in self.record.mean_and_error(means)
            )
        np.clip(pip, 0.0, 1.0, out=pip)
        self.problem.inclusion.fix_forced(pip, error)
        return Estimate(self.record, pip, error, self.r_hat(), doubt)

    @cached_property
    def copies(self) -> Copies:
        """The predictors that the posterior cannot tell apart."""
        return self.problem.copies()

    def parameter_state(self, parameters: Parameters) -> State:
        """Return the parameters that an iteration does not draw afresh before it reads them."""
        state: State = {"shared_precision": parameters.precision}
        if self.problem.likelihood.latent:
            state["latent"] = parameters.response[: self.problem.design.shape[0]]
            state["latent_mean"] = parameters.response_mean
        if self.problem.likelihood.reference:
            state["background_ratio"] = parameters.noise.background_ratio
            state["noise_share"] = parameters.noise.share
            state["taken_squares"] = parameters.noise.squares
        return state

    def restore_parameters(self, parameters: Parameters, saved: Saved) -> None:
        """Undo `parameter_state`."""
        parameters.precision, rows = (
            saved.positive("shared_precision"),
            self.problem.design.shape[0],
        )
        if self.problem.likelihood.latent:
            parameters.response[:rows] = saved.array("latent", rows, least=-1e100, most=1e100)
            saved.require(parameters.response.any(), "latent")
            parameters.response_mean = saved.number("latent_mean", -1e100, 1e100)
        if self.problem.likelihood.reference:
            parameters.noise.background_ratio = saved.number("background_ratio", 1e-14, 1e14)
            parameters.noise.share = saved.number("noise_share", 1e-30, 1e30)
            parameters.noise.squares = saved.number("taken_squares", 0)

    def r_hat(self) -> float:
        """Compare the chains in model size, intercept, σ² and any learned precision."""
        self.size = float(self.record.sizes().mean())
        return scalar_r_hat(self.record)
