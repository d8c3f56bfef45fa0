"""What the ODA and collapsed samplers of a regression have in common."""

import numpy as np

from ..compiler import Indices, Struct, padded
from ..data.problem import Problem
from ..kernels.model.regression import SCALARS, ZELLNER
from .checkpoint import RANDOM, State, take_state
from .options import Settings
from .record import Keep, Record
from .sampler import Sampler, scalar_r_hat

_LEAST_START = 4  # predictors expected in a starting model, however sparse the prior
_MOST_START = 50
_PARAMETERS = (
    "state.response_mean",
    "state.response_squares",
    "state.residual",
    "state.noise_sd",
    "state.intercept",
    "state.inclusion_odds",
    "state.precision",
)


class RegressionSampler(Sampler):
    """Chains on one linear or probit posterior."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings, self.chains = problem, settings, settings.chains
        self.size = len(problem.inclusion.forced) + min(
            float(problem.inclusion.chances().sum()), _MOST_START
        )

    def starting_models(self, among: Indices) -> list[Indices]:
        """Draw each chain's model from these free predictors, of sizes about the prior's."""
        problem = self.problem
        forced = problem.inclusion.forced
        if problem.slab.kind == ZELLNER:
            return self._independent_starts(among)
        return [np.concatenate([forced, extra]) for extra in self._random_subsets(among)]

    def _random_subsets(self, among: Indices) -> list[Indices]:
        rng = self.settings.generator_for(1)
        typical = max(self.size - len(self.problem.inclusion.forced), _LEAST_START)
        most = min(2 * typical, len(among), self.problem.dof // 2)
        sizes = ((np.arange(self.chains) + 0.5) * (most + 1) / self.chains).astype(int)
        return [rng.permutation(among)[:size] for size in sizes]

    def _independent_starts(self, among: Indices) -> list[Indices]:
        """Leave out the collinear predictors of each random subset, which the g-prior forbids."""
        forced, starts = self.problem.inclusion.forced, []
        for extra in self._random_subsets(among):
            model = np.concatenate([forced, extra[: self.problem.dof - len(forced)]])
            gram = self.problem.design._gram.block(model)[:, : len(model)]
            pivots = np.linalg.cholesky(gram + 1e-9 * np.eye(len(model))).diagonal() ** 2
            starts.append(model[(pivots > 1e-3) | (np.arange(len(model)) < len(forced))])
        return starts

    def new_record(self, keep: Keep, batched: int) -> Record:
        """Allocate a stage's record: totals are the coefficients, S and the intercept."""
        totalled = padded(self.problem.predictors) + 2
        return Record(
            self.chains,
            keep,
            batched=batched,
            totalled=totalled,
            scalars=len(SCALARS),
            size=self.size,
        )

    def shared_state(self, chain: Struct) -> State:
        """Return the parts of a chain's state that both samplers have."""
        return take_state(chain, RANDOM + _PARAMETERS + ("state.response",) * self.problem.probit)

    def r_hat(self) -> float:
        """Compare the chains in model size, intercept, σ² and any learned precision."""
        self.size = float(self.record.sizes().mean())
        return scalar_r_hat(self.record, SCALARS)
