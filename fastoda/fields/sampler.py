"""The sampler for a field."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiler import Matrix, padded, zeros
from ..kernels.collapsed.candidates import new_candidates
from ..kernels.field import SCALARS, FieldChain, advance_field
from ..kernels.numerics.random import new_random
from ..kernels.oda.augmented import new_completed
from ..sampling.checkpoint import Saved, State, generator_state
from ..sampling.options import Settings
from ..sampling.record import Contents, Keep, Record, make_room
from ..sampling.sampler import MOST_KEPT, Estimate, Sampler, scalar_r_hat
from ..storage.packed import pack
from .problem import FieldProblem

# Tuning.
_KEPT_ITEMS = 2**22  # coefficients in all the draws that a run to `tol` keeps
_LEAST_KEPT = 64  # draws in each chain, below which intervals lose their shape
_LEAST_ODA_SHARE = 0.85  # of the information, above which ODA reaches `tol` sooner
_SWAP_RATE = 0.1  # patterns are nearly orthogonal, so few have rivals
_FIRST_STEP, _LONGEST_STEP = 0.5, 3.0  # in log λ; a longer one leaves even a diffuse posterior
_MOMENT_ITEMS = 2**18  # past this, products of terms cost enough to add up every other iteration


class FieldMoments(NamedTuple):
    """The posterior means and covariances of each period's terms, and the mean of ΣS_t."""

    mean: Matrix
    sums: list[NDArray[np.float64]]  # of products, from each chain
    residual: float

    def covariance(self) -> NDArray[np.float64]:
        """Return (period, term, term)."""
        periods, terms = self.mean.shape
        lower = np.tril(
            reduce(np.add, self.sums).reshape(periods, terms + 1, -1)[:, :, : terms + 1]
        )
        lower /= lower[:, -1:, -1:]
        first, second = lower[:, -1, :-1], lower[:, :-1, :-1]
        return np.asarray(
            second + np.tril(second, -1).transpose(0, 2, 1) - first[:, :, None] * first[:, None, :]
        )


class FieldSampler(Sampler):
    """ODA or collapsed moves in each period."""

    def __init__(self, problem: FieldProblem, method: str, settings: Settings) -> None:
        if method == "auto":
            method = "oda" if problem.information_share() > _LEAST_ODA_SHARE else "collapsed"
        settings.require_chains(len(problem.observed) * problem.components)
        self.problem, self.method, self.chains = problem, method, settings.chains
        if method == "oda":
            self.advice += " ODA mixes slowly when few sites are seen; try method='collapsed'."
        self._periods = problem.for_kernels(augmented=method == "oda")
        self.size = len(problem.observed) * (problem.chances.sum() + 1)
        self.most_kept = 2 * int(
            np.clip(_KEPT_ITEMS / (self.chains * self.size), _LEAST_KEPT, MOST_KEPT) // 2
        )
        self._iterations = 0
        self.tunes = problem.hyperprior is not None
        self.first_stage, self._unsettled = 32, False
        self._chains = [self._new_chain(settings, chain) for chain in range(self.chains)]

    def _new_chain(self, settings: Settings, index: int) -> FieldChain:
        problem = self.problem
        rng = settings.generator_for(1, index)
        periods = len(problem.observed)
        count = problem.components
        width = padded(problem.components)
        candidates = new_candidates(width)
        candidates.width, candidates.size_log_odds = width, np.zeros(count + 1)
        candidates.column[:] = np.arange(width)
        (normals, noise) = zeros((2, width), np.float32)
        (mean, deviation) = zeros((2, padded(count + 2)))
        return FieldChain(
            periods=self._periods,
            rng=new_random(settings.seed_for(0, index)),
            included=(rng.random((periods, count)) < problem.chances).astype(np.uint8).ravel(),
            coef=zeros(width),
            noise_sd=(self._periods.squares.sum() / problem.dof) ** 0.5 * rng.uniform(0.2, 1),
            precision=problem.least_precision + np.exp(rng.normal()) if problem.hyperprior else 1.0,
            step=_FIRST_STEP if problem.hyperprior else 0.0,
            swap_rate=_SWAP_RATE,
            candidates=candidates,
            completed=new_completed(count),
            moment_spacing=1 if periods * count**2 < _MOMENT_ITEMS else 2,
            normals=normals,
            noise=noise,
            mean=mean,
            deviation=deviation,
            drawn_columns=np.empty(periods * (count + 1), np.int64),
            drawn_values=np.empty(periods * (count + 1)),
        )

    def restart(self, keep: Keep) -> None:
        """Give the chains a new record."""
        periods, count = len(self.problem.observed), self.problem.components
        places = np.arange(periods)[:, None] * padded(count) + np.arange(count)
        terms = periods * (count + 1)
        totalled = {"terms": slice(0, terms), "residual": slice(-1, None)}
        contents = Contents({"chance": places.ravel()}, totalled, SCALARS, terms)
        self.record = Record(self.chains, keep, contents, self.size)
        for chain, trace in zip(self._chains, self.record.traces, strict=True):
            chain.trace = trace
            chain.moments = zeros((periods * (count + 2), -(-(count + 2) // 8) * 8))

    def advance(self, chain: int, iterations: int) -> None:
        """Run one chain, and make room if it stops short."""
        state = self._chains[chain]
        done = advance_field(state, iterations)
        if chain == 0:
            self._iterations += done
        if done < iterations:
            make_room(state.trace, len(state.drawn_values))

    def checkpoint(self) -> State:
        """Return each chain's state."""
        count = self.problem.components
        chains = [
            {
                "generator": generator_state(chain.rng),
                "included": chain.included.reshape(-1, count) > 0,
                "noise_sd": chain.noise_sd,
                "precision": chain.precision,
                "step": chain.step,
                "moments": pack(chain.moments[:, : count + 2]),
            }
            for chain in self._chains
        ]
        return {"iterations": self._iterations, "chains": chains}

    def restore(self, saved: Saved, keep: Keep) -> None:
        """Take up a checkpoint."""
        periods, count = len(self.problem.observed), self.problem.components
        self._iterations = saved.count("iterations")
        self.restart(keep)
        for chain, own in zip(self._chains, saved.parts("chains", self.chains), strict=True):
            chain.rng, chain.step = own.generator(), own.number("step", 0, _LONGEST_STEP)
            chain.included[:] = own.array("included", periods, count).ravel() > 0
            chain.noise_sd = own.positive("noise_sd", 1e100)
            chain.precision = own.positive("precision")
            chain.moments[:, : count + 2] = own.array("moments", len(chain.moments), count + 2)

    def work(self) -> float:
        """Count the work done so far."""
        count = self.problem.components
        each = 300 + count**2 * (1.5 if self.method == "oda" else 2 + 0.06 * count)
        return self._iterations * self.chains * len(self.problem.observed) * each

    def estimate(self, *, warming: bool = False) -> Estimate:
        """Average the conditional probabilities by period. `extra` is `FieldMoments`."""
        record, problem = self.record, self.problem
        periods, count = len(problem.observed), problem.components
        pip, error = (
            values.reshape(periods, -1)[:, :count]
            for values in record.mean_and_error(record.batches)
        )
        problem.inclusion.fix_forced(pip, error)
        totals = record.mean_totals()
        mean = totals[: periods * (count + 1)].reshape(periods, count + 1)
        self.size = float(record.sizes().mean())
        moments = FieldMoments(mean, [chain.moments for chain in self._chains], float(totals[-1]))
        return Estimate(record, pip, error, scalar_r_hat(record), extra=moments)

    def adapt(self, estimate: Estimate, expected: float) -> None:
        """Size the steps of a learned λ by how often they were taken."""
        logs = np.log(estimate.record.named_scalars()["precision"])
        if self.tunes and logs.shape[1] > 8:
            later = logs[:, logs.shape[1] // 2 - 1 :]
            stayed = np.mean(np.diff(later) == 0) ** (1 / estimate.record.traces[0].thin)
            # For a normal target, a step of s SDs is taken with probability (2/π) arctan(2/s).
            factor = 2.4 * np.tan(np.pi / 2 * np.clip(1 - stayed, 0.05, 0.9)) / 2
            self._unsettled = not 0.4 < factor < 2.5
            for chain in self._chains:
                chain.step = min(chain.step * factor, _LONGEST_STEP)

    @property
    def unsettled(self) -> bool:
        """Whether the steps of λ were far from the right size."""
        return self._unsettled
