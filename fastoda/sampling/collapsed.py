"""The collapsed sampler for linear and probit regression, and its tuning."""

import numpy as np

from ..data.problem import Problem
from ..kernels.blocks import Blocks, new_block_work
from ..kernels.collapsed import CollapsedChain, advance_collapsed
from ..kernels.columns import Staging
from ..kernels.moves import Candidates, new_candidates
from ..kernels.random import new_random
from ..kernels.regression import LARGEST_PRECISION, NEVER, SMALLEST_PRECISION, ZELLNER
from ..kernels.simd import LANES, padded
from ..kernels.struct import Indices, Vector, zeros
from ..kernels.tally import Tally
from ..kernels.working_set import WorkingSet
from ..memory import require_memory
from .control_variates import Moments, resident_sums
from .options import Settings
from .record import Keep, make_room
from .regression import RegressionSampler
from .roster import EVERYONE, T, Seating, choose_residents
from .sampler import Estimate, Sampler
from .scouting import Scouting

_LEAST_INVITATIONS = 8  # of each outsider, over all chains, before a run can be trusted
_SWAP_RATES = (0.03, 0.1, 0.3, 1.0)


class CollapsedSampler(RegressionSampler):
    """Scan and swap moves on a working set of predictors."""

    method = "collapsed"
    advice = "Run for longer, or accept a larger tol."

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        inclusion, matrix = problem.inclusion, problem.design._matrix
        self._everyone = len(inclusion.free) <= EVERYONE
        self._interest = np.zeros(problem.predictors)
        self._marginal = np.square(problem.cross[: problem.predictors]) * problem.dof / 2 + inclusion.log_odds
        self._unsettled = False
        self._swap_rate = 1.0
        self._stages = 0
        self._far = np.zeros(problem.predictors)
        self._scouting = Scouting(problem)
        self._spent = 0.0, 0.0
        self._chains = [
            CollapsedChain(
                model=problem.for_kernels,
                rng=new_random(settings.seed_for(0, chain)),
                state=problem.new_parameters(),
                working=WorkingSet(columns=problem.for_kernels.columns, vector=zeros(padded(matrix.rows))),
                cycle=T["stay"],
                blocks=Blocks(),
                block_work=new_block_work(),
            )
            for chain in range(self.chains)
        ]
        residents = choose_residents(inclusion, self._marginal, EVERYONE if self._everyone else T["first"])
        self._seat(residents)
        slab = problem.slab
        for chain, start in zip(self._chains, self.starting_models(residents[: len(residents) - len(inclusion.forced)]), strict=True):
            precision = np.clip(slab.precision[start] * slab.typical, SMALLEST_PRECISION, LARGEST_PRECISION)
            self._place(chain, start, precision * (slab.kind != ZELLNER))
        if not self._everyone:
            self.first_stage = T["fs"]

    def _seat(self, residents: Indices) -> None:
        problem = self.problem
        self._seating = Seating(problem.design._gram, problem.inclusion, problem.base, residents, self._interest)
        self._position = np.full(problem.predictors, -1)
        self._position[residents] = np.arange(len(residents))
        self._least_trusted = int(_LEAST_INVITATIONS * T["stay"] / self._seating.least_rate / self.chains)
        self.least_iterations = max(Sampler.least_iterations, self._least_trusted)

    def _place(self, chain: CollapsedChain, model: Indices, precision: Vector, width: int = 0) -> None:
        """Give a chain new candidates, from the present roster, that hold this model."""
        problem, seating, working = self.problem, self._seating, chain.working
        first, positions = seating.roster.first_guest, self._position[model]
        guests = np.flatnonzero(positions < 0)
        positions[guests] = first + np.arange(len(guests))
        spare = len(guests) + seating.guests + 5 * seating.guests**0.5 + LANES if seating.guests else 0
        capacity = padded(int(max(first + spare, 1.2 * width, LANES)))
        require_memory(
            self.chains * 24 * (len(model) + 1) * capacity + 8 * first**2,
            f"A model of {len(model):,} predictors",
            "Use a sparser inclusion prior, or fewer chains.",
        )
        candidates = self._new_candidates(capacity)
        candidates.width, candidates.size = first + padded(len(guests)), len(model)
        candidates.column[: len(seating.residents)] = seating.residents
        candidates.members[: len(model)] = positions
        candidates.column[positions], candidates.precision[positions] = model, precision
        candidates.slot[positions], candidates.sign[positions] = np.arange(len(model)), 1.0
        matrix = problem.design._matrix
        if not matrix.sparse and matrix.stored.strides[0] != matrix.stored.itemsize:
            stored = np.empty(capacity * matrix.rows * matrix.stored.itemsize, np.uint8)
            working.staging = Staging(held=np.full(capacity, -1), stored=stored)
        else:
            working.staging = Staging()
        if not width:
            working.roster, working.waiting, chain.phase = seating.roster, -1, 0
            if seating.guests and not hasattr(working, "inside"):
                working.inside, working.invited = np.zeros(problem.predictors, np.uint8), np.empty(problem.predictors, np.int64)
        working.guests = len(guests)
        chain.candidates, chain.started = candidates, False

    def _new_candidates(self, capacity: int) -> Candidates:
        problem, candidates = self.problem, new_candidates(capacity)
        candidates.size_log_odds, candidates.half_dof = problem.inclusion.size_log_odds, problem.dof / 2
        candidates.zellner = problem.slab.kind == ZELLNER
        candidates.drift_limit = 1e5 if candidates.zellner else 1e6
        return candidates

    @staticmethod
    def _model_of(chain: CollapsedChain) -> tuple[Indices, Vector]:
        candidates = chain.candidates
        members = candidates.members[: candidates.size]
        return candidates.column[members], candidates.precision[members]

    def models(self) -> list[Indices]:
        """Return each chain's present model."""
        return [self._model_of(chain)[0] for chain in self._chains]

    def restart(self, keep: Keep) -> None:
        """Give the chains a new record."""
        first = self._seating.roster.first_guest
        self.record = self.new_record(keep, 3 * first + (self.problem.predictors if self._seating.guests else 0) + 1)
        core = min(first, T["core"])
        for chain, trace in zip(self._chains, self.record.traces, strict=True):
            chain.trace, chain.swap_rate = trace, self._swap_rate
            chain.tally = Tally(together=zeros((core, core)), exchange=zeros((core + 1, core + 1)), flip_variance=zeros(first))

    def advance(self, chain: int, iterations: int) -> None:
        """Run one chain, and make room if it stops short."""
        state = self._chains[chain]
        if advance_collapsed(state, iterations) < iterations:
            make_room(state.trace, state.needed_width)
            if state.needed_width > len(state.candidates.column):
                self._place(state, *self._model_of(state), state.needed_width)

    def work(self) -> float:
        """Count the work done so far."""
        rows = self.problem.design.shape[0]
        return sum(
            chain.scan_work + chain.swap_work + chain.blocks_work + chain.working.products * (20 + rows / 6) + 2 * chain.working.lookups
            for chain in self._chains
        )

    def estimate(self) -> Estimate:
        """Combine the tallies into PIPs."""
        record, residents, predictors = self.record, self._seating.residents, self.problem.predictors
        first, count = self._seating.roster.first_guest, record.iterations * self.chains
        batches = record.batches[:, : record.traces[0].batch + 1]
        moments = Moments([chain.tally for chain in self._chains], count) if first else None
        pip, error = np.zeros((2, predictors))
        if self._seating.guests:
            pip, error = (values[3 * first : 3 * first + predictors] for values in record.mean_and_error(record.batches))
            per_round = record.iterations / -(-record.iterations // T["stay"])
            pip, error = pip * per_round, error * per_round
        trusted = moments is not None and count >= 4 * moments.size and T.get("cv", True)
        sums = resident_sums(batches, first, moments if trusted else None)
        pip[residents], error[residents] = (values[: len(residents)] for values in record.mean_and_error(sums))
        np.clip(pip, 0.0, 1.0, out=pip)
        self.problem.inclusion.fix_forced(pip, error)
        doubt = None
        if record.iterations < self._least_trusted and self._seating.guests:
            doubt = f"it takes {self._least_trusted:,} iterations in each chain to look at all {predictors:,} predictors often enough"
        return Estimate(record, pip, error, self.r_hat(), doubt, moments)

    def adapt(self, estimate: Estimate, expected: float) -> Sampler:
        """Choose the rate of swaps and the residents."""
        if estimate.extra is not None:
            self._tune_swaps(estimate.extra)
        problem, inclusion = self.problem, self.problem.inclusion
        moves = sum(chain.scan_work + chain.swap_work for chain in self._chains)
        per_iteration = (moves - self._spent[0]) / (self.chains * estimate.record.iterations)
        self._spent = moves, 0.0
        self._interest = 0.3 * self._interest + 0.7 * estimate.pip
        models = [self._model_of(chain) for chain in self._chains]
        free = self._seating.residents[: len(self._seating.residents) - len(inclusion.forced)]
        if len(free) > 2 and (self._stages < T["screens"] or self._unsettled or self._scouting.work < T["sshare"] * per_iteration * estimate.record.iterations * self.chains):
            if self._everyone:
                addresses, self._rows = problem.design._gram.addresses(self._seating.residents)
            else:
                addresses = self._seating.roster.row_addresses
            anchors = free
            if problem.design._gram.keeps_whole:
                anchors = inclusion.free[np.argsort(-self._interest[inclusion.free], kind="stable")]
            budget = T["pshare"] * per_iteration * expected * self.chains
            paired = max(64, int(budget / (problem.predictors * (3 + 0.3 * self.size) + 500)))
            near, far = self._scouting.search(models[self._stages % self.chains][0], anchors, addresses, 1.5 * T["thr"], paired)
            self._interest = np.maximum(self._interest, 0.5 * near)
            self._far = np.maximum(0.8 * self._far, np.minimum(far, 1.5 * T["thr"]) * (far > T["far"]))
        self._stages += 1
        trace = estimate.record.traces[0]
        if trace.batch_length > T["tau"] and trace.batch:
            means = estimate.record.batches[:, : trace.batch, : len(free)] / trace.batch_length
            self._scouting.note_slow(free, means.reshape(-1, len(free)), trace.batch_length)
        if not self._everyone:
            interest = np.maximum(self._interest, self._far)
            for link, weight, _ in self._scouting.best_links():
                interest[list(link)] = np.maximum(interest[list(link)], max(0.2 * weight, 2 * T["thr"]))
            self._unsettled = bool((interest[self._position < 0] > 0.1).any())
            count = int(np.count_nonzero(interest[inclusion.free] > T["thr"]))
            count = max(T["first"], min(count, max(T["most"], int(4 * self.size)), 2 * len(self._seating.residents) + 64))
            self._seat(choose_residents(inclusion, interest, count))
            for chain, model in zip(self._chains, models, strict=True):
                self._place(chain, *model)
            free = self._seating.residents[: len(self._seating.residents) - len(inclusion.forced)]
        blocks, heaviness = self._scouting.blocks(self._position, self._seating.roster.block, self._interest[free])
        if heaviness:
            blocks.visits = min(T["share"] * per_iteration / (2000 + 5 * self.size**2), T["heavy"] * heaviness)
        for chain in self._chains:
            chain.blocks = blocks
        return self

    def _tune_swaps(self, moments: Moments) -> None:
        swaps = sum(chain.swap_work for chain in self._chains)
        self._swap_rate = T["swap"] if T["swap"] is not None else 1.0

    @property
    def unsettled(self) -> bool:
        """Whether the last stage found an important predictor outside the working set."""
        return self._unsettled

    @property
    def gains_from_warmup(self) -> bool:
        """Whether there is a working set to choose."""
        return not self._everyone
