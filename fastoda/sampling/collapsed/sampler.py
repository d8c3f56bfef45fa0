"""The collapsed sampler for linear and probit regression, and its tuning."""

import numpy as np

from ...compiler import Indices, Vector, zeros
from ...data.problem import Problem
from ...kernels.collapsed.blocks import Blocks
from ...kernels.collapsed.chain import advance_collapsed
from ...kernels.collapsed.tally import GUESTS, Tally
from ...runtime.memory import require_memory
from ..checkpoint import State, take_state
from ..options import DEFAULT_TOL, Settings
from ..record import Keep, make_room
from ..regression import RegressionSampler
from ..sampler import Estimate
from .blocks import RESIDENT_PIP, Scouting
from .chains import (
    NO_BLOCKS,
    NO_MODEL,
    chain_state,
    model_of,
    new_chain,
    reseat,
    restore_chain,
    widen,
)
from .control_variates import Moments, blend_block_estimates, resident_sums
from .working_set import Seating, choose_residents

_ALL_RESIDENT = 160  # with no more free predictors than this, there are no guests
_LEAST_RESIDENTS, _MOST_RESIDENTS = 64, 1024  # the second gives way to a large model
_UNSETTLING_PIP = 0.1  # finding this outside the working set prolongs warm-up
_LEAST_INVITATIONS = 8  # of each outsider, over all chains, before a run can be trusted
# A run to the default `tol` samples for at least about as long as its set-up takes. That costs
# little, and its errors are smaller and better known.
_LEAST_WORK = 7e6
_CONTROLLED = 96  # leading residents whose PIPs get control variates
_SWAP_RATES = np.array([0.05, 0.15, 0.3, 1.0])
_BLOCK_SHARE = 0.5  # of the work of the other moves, at most
_PROBIT_BLOCK_SHARE = 0.1  # no move on γ cures a slow latent response
_BLOCK_FIELDS = ("positions", "starts", "most_inside", "cumulative", "visits")


class CollapsedSampler(RegressionSampler):
    """Scan, swap and block moves on a working set of predictors."""

    method = "collapsed"
    tunes = True
    first_stage = 32

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        inclusion = problem.inclusion
        prior_size = 0 if inclusion.beta else float(inclusion.chances().sum())
        self._has_guests = len(inclusion.free) > max(_ALL_RESIDENT, 2.5 * prior_size)
        count = (
            max(_LEAST_RESIDENTS, int(2 * prior_size)) if self._has_guests else len(inclusion.free)
        )
        held = count + len(inclusion.forced)
        require_memory(
            8 * held**2 + 24 * self.chains * held * (prior_size + len(inclusion.forced)),
            f"A prior that expects {prior_size + len(inclusion.forced):,.0f} predictors in the "
            "model",
            "Use a sparser inclusion prior.",
        )
        self._interest = np.zeros(problem.predictors)  # a rough PIP, from the stages so far
        self._scouting = Scouting(problem)
        self._unsettled = False
        self._least_work = _LEAST_WORK * min(1.0, DEFAULT_TOL / settings.tol) ** 2
        self._worthwhile_iterations = 0
        self._swap_rate, self._cycle = 1.0 if self._has_guests else 0.3, 4
        self._earlier_work = np.zeros(2)
        self._chains = [
            new_chain(problem, settings.seed_for(0, chain), guests=self._has_guests)
            for chain in range(self.chains)
        ]
        marginal = (
            np.square(problem.cross[: problem.predictors]) * problem.dof / 2 + inclusion.log_odds
        )
        residents = choose_residents(inclusion, marginal, count)
        starts = self.starting_models(residents[: len(residents) - len(inclusion.forced)])
        self._seat(residents, [(start, problem.slab.typical_precision(start)) for start in starts])
        if self._has_guests:
            self.first_stage = 16

    def _seat(self, residents: Indices, models: list[tuple[Indices, Vector]]) -> None:
        problem = self.problem
        self._seating = Seating(
            problem.design._gram, problem.inclusion, problem.base, residents, self._interest
        )
        for chain, model in zip(self._chains, models, strict=True):
            reseat(chain, problem, self._seating, *model)
        rounds = _LEAST_INVITATIONS / (self._seating.least_rate * self.chains)
        self._least_trusted = int(rounds * self._cycle) if self._seating.guests else 0

    def restart(self, keep: Keep) -> None:
        """Give the chains a new record."""
        first = self._seating.first_guest
        self.record = self.new_record(
            keep, GUESTS * first + (self.problem.predictors if self._seating.guests else 1)
        )
        controlled = min(first, _CONTROLLED)
        self._together = zeros((self.chains, controlled, controlled))
        self._exchange = zeros((self.chains, controlled + 1, controlled + 8))
        self._flip_variance = zeros((self.chains, first))
        for chain, trace, together, exchange, flips in zip(
            self._chains,
            self.record.traces,
            self._together,
            self._exchange,
            self._flip_variance,
            strict=True,
        ):
            chain.trace, chain.swap_rate, chain.cycle = trace, self._swap_rate, self._cycle
            chain.tally = Tally(together=together, exchange=exchange, flip_variance=flips)

    def advance(self, chain: int, iterations: int) -> None:
        """Run one chain, and make room if it stops short."""
        state = self._chains[chain]
        if advance_collapsed(state, iterations) < iterations:
            make_room(state.trace, state.needed_width)
            if state.needed_width > len(state.candidates.column):
                widen(state, self.problem, self._seating)

    def checkpoint(self) -> State:
        """Return the tuning and each chain's state."""
        blocks = self._chains[0].blocks
        return {
            "residents": self._seating.residents,
            "interest": self._interest,
            "swap_rate": self._swap_rate,
            "cycle": self._cycle,
            "unsettled": self._unsettled,
            "earlier_work": self._earlier_work,
            "blocks": None if blocks is NO_BLOCKS else take_state(blocks, _BLOCK_FIELDS),
            "scouting": self._scouting.checkpoint(),
            "chains": [self.shared_state(chain) | chain_state(chain) for chain in self._chains],
        }

    def restore(self, state: State, keep: Keep) -> None:
        """Take up a checkpoint."""
        self._interest, self._earlier_work = state["interest"], state["earlier_work"]
        self._swap_rate, self._cycle = state["swap_rate"], state["cycle"]
        self._unsettled = state["unsettled"]
        self._scouting.restore(state["scouting"])
        self._seat(state["residents"], [NO_MODEL] * self.chains)
        self.restart(keep)
        blocks = Blocks(**state["blocks"]) if state["blocks"] else NO_BLOCKS
        for chain, own in zip(self._chains, state["chains"], strict=True):
            restore_chain(chain, self.problem, self._seating, own)
            chain.blocks = blocks

    def work(self) -> float:
        """Count the work done so far."""
        product = 30 + self.problem.design.shape[0] / 4
        return sum(
            chain.scan_work
            + chain.swap_work
            + chain.blocks_work
            + product * chain.working.products
            + 4 * chain.working.lookups
            for chain in self._chains
        )

    def estimate(self, *, warming: bool = False) -> Estimate:
        """Combine the tallies into PIPs."""
        record = self.record
        residents = self._seating.residents
        predictors = self.problem.predictors
        first = self._seating.first_guest
        pip, error = np.zeros((2, predictors))
        if self._seating.guests:  # they are tallied once in each cycle
            factor = record.iterations / -(-record.iterations // self._cycle)
            pip, error = (
                factor * values[GUESTS * first : GUESTS * first + predictors]
                for values in record.mean_and_error(record.batches)
            )
        if first:
            controlled = not warming and self.chains > 1 and record.iterations >= _CONTROLLED
            halves = [self._moments(slice(half, None, 2)) for half in range(2 * controlled)]
            sums = resident_sums(record.batches[:, : record.traces[0].batch + 1], first, halves)
            if not warming:
                blend_block_estimates(sums, record)
            pip[residents], error[residents] = (
                values[: len(residents)] for values in record.mean_and_error(sums)
            )
        np.clip(pip, 0.0, 1.0, out=pip)
        self.problem.inclusion.fix_forced(pip, error)
        doubt = None
        if record.iterations < self._least_trusted:
            doubt = (
                f"it takes {self._least_trusted:,} iterations in each chain to see all "
                f"{predictors:,} predictors often enough"
            )
        return Estimate(record, pip, error, self.r_hat(), doubt)

    def _moments(self, chains: slice = slice(None)) -> Moments:
        pooled = (
            tallies[chains].sum(axis=0)
            for tallies in (self._together, self._exchange, self._flip_variance)
        )
        return Moments(*pooled, count=self.record.iterations * len(self._chains[chains]))

    def adapt(self, estimate: Estimate, expected: float) -> None:
        """Choose the rate of swaps, the residents and the blocks."""
        if len(self._seating.free) < 2:
            return
        record = estimate.record
        work = np.sum([(chain.scan_work, chain.swap_work) for chain in self._chains], axis=0)
        (scans, swaps), self._earlier_work = (work - self._earlier_work) / record.iterations, work
        self._worthwhile_iterations = int(self._least_work / (scans + swaps))
        self._tune_swaps(scans, swaps / self._swap_rate)
        self._interest = 0.3 * self._interest + 0.7 * estimate.pip
        models = [model_of(chain) for chain in self._chains]
        self._scouting.note_slow(self._seating.free, record)
        if self._unsettled or self._scouting.worthwhile((scans + swaps) * record.iterations):
            found = self._scouting.search(
                [model for model, _ in models],
                self._seating,
                self._interest,
                (scans + swaps) * expected,
            )
            self._interest = np.maximum(self._interest, found)
        if self._has_guests:
            self._choose_residents(models, estimate.pip)
        block_share = _PROBIT_BLOCK_SHARE if self.problem.probit else _BLOCK_SHARE
        block_work = block_share * (scans + swaps) / self.chains
        blocks = self._scouting.blocks(
            self._seating,
            self._interest,
            self._blame(estimate),
            block_work,
            self.size,
        )
        for chain in self._chains:
            chain.blocks = blocks

    def _blame(self, estimate: Estimate) -> Vector:
        """Share out the squared error among the predictors that do worse than independent draws."""
        variance = np.square(estimate.pip_mcse)
        independent = estimate.pip * (1 - estimate.pip) / (estimate.record.iterations * self.chains)
        return np.asarray(np.maximum(variance - independent, 0.0) / (variance.sum() + 1e-300))

    def _tune_swaps(self, scan_work: float, swap_work: float) -> None:
        """Take the rate of swaps with the least predicted variance × work."""
        # A short stage misses the rare states of a wide problem, and those are what swaps reach.
        rates = _SWAP_RATES[2:] if self._has_guests else _SWAP_RATES
        variances = self._moments().predicted_variance(rates / self._swap_rate)
        self._swap_rate = float(
            rates[np.argmin(variances * (scan_work * (1 + self._has_guests) + rates * swap_work))]
        )

    def _choose_residents(self, models: list[tuple[Indices, Vector]], pip: Vector) -> None:
        inclusion, interest = self.problem.inclusion, self._scouting.with_leads(self._interest)
        self._unsettled = bool((interest[self._seating.position < 0] > _UNSETTLING_PIP).any())
        self._unsettled |= self._scouting.unfinished
        count = int(np.count_nonzero(interest[inclusion.free] > RESIDENT_PIP))
        # Early stages overrate many predictors, so the working set grows by steps.
        count = min(
            count,
            max(_MOST_RESIDENTS, int(4 * self.size)),
            2 * len(self._seating.residents) + _LEAST_RESIDENTS,
        )
        residents = choose_residents(inclusion, interest, max(count, _LEAST_RESIDENTS))
        # Guests are held still between invitations, so the more they matter the shorter the cycle.
        share = 1 - pip[residents].sum() / max(pip.sum(), 1e-9)
        self._cycle = 2 if share > 0.4 else 4 if share > 0.15 else 8
        if self.problem.probit:  # its latent response moves more slowly than any guest
            self._cycle = 8
        self._seat(residents, models)

    @property
    def least_iterations(self) -> int:
        """Iterations in each chain before a run to `tol` may stop."""
        return max(super().least_iterations, self._least_trusted, self._worthwhile_iterations)

    @property
    def unsettled(self) -> bool:
        """Whether the last stage found an important predictor outside the working set."""
        return self._unsettled

    @property
    def gains_from_warmup(self) -> bool:
        """Whether there is a working set to choose."""
        return self._has_guests
