"""The sampler for quantile regression, and its choice of residents."""

import numpy as np

from ..data.quantile_problem import QuantileProblem
from ..kernels.laplace_scan import LaplaceScan, Outsiders
from ..kernels.moves import new_candidates
from ..kernels.quantile import SCALARS, QuantileChain, advance_quantile
from ..kernels.random import new_random
from ..kernels.simd import LANES, padded
from ..kernels.struct import Indices, Vector, zeros
from ..kernels.weighted import Weighted
from .options import Settings
from .record import Keep, Record, make_room
from .sampler import Estimate, Sampler, scalar_r_hat

_ALL_RESIDENT = 32
_MOST_RESIDENTS = 128
_RESIDENT_BYTES = 2**28
_LEADING_PIP = 0.1
_RIVAL_CORRELATION = 0.5
_MOST_START = 2000  # predictors in a starting model


class QuantileSampler(Sampler):
    """Collapsed moves on the leading predictors and their rivals, and Gibbs updates of the rest."""

    method = "collapsed"
    advice = (
        "Run for longer, or accept a larger tol. With p > n and a flat prior on inclusion, chains "
        "can stay in a sparse and a dense mode; a sparse prior, such as the default, avoids that."
    )
    tunes = True
    first_stage = 32

    def __init__(self, problem: QuantileProblem, quantile: float, settings: Settings) -> None:
        self.problem, self.chains = problem, settings.chains
        inclusion, matrix = problem.inclusion, problem.design._matrix
        self._usable = np.sort(np.concatenate([inclusion.forced, inclusion.free]))
        self._columns = matrix.for_kernels()
        self._most = int(np.clip(_RESIDENT_BYTES // (16 * matrix.rows), LANES, _MOST_RESIDENTS)) // LANES * LANES
        self._all_resident = len(self._usable) <= min(_ALL_RESIDENT, self._most)
        self._swap_rate, self._cycle = 0.3, 1
        model, length = problem.for_kernels(quantile), len(problem.response)
        self._chains = [
            QuantileChain(
                model=model,
                rng=new_random(settings.seed_for(0, chain)),
                residual=zeros(length),
                drawn_columns=np.empty(len(self._usable), np.int64),
                drawn_values=np.empty(len(self._usable)),
                **problem.starting_values(quantile),
            )
            for chain in range(self.chains)
        ]
        starts = self._starting_coefficients(np.random.Generator(np.random.SFC64(settings.seed_for(1))))
        self.size = float(np.count_nonzero(starts) / self.chains)
        self._seat(self._usable if self._all_resident else self._usable[:0], starts)

    def _starting_coefficients(self, rng: np.random.Generator) -> list[Vector]:
        """Draw models from the prior, so that a dense mode is not missed, with small coefficients."""
        inclusion, (rows, predictors) = self.problem.inclusion, self.problem.design.shape
        starts = []
        for _ in range(self.chains):
            chances = inclusion.chances()
            if inclusion.beta:
                chances[:] = min(rng.beta(inclusion.beta.a, inclusion.beta.b), _MOST_START / max(len(chances), 1))
            model = np.concatenate([inclusion.forced, inclusion.free[rng.random(len(chances)) < chances]])
            coef = np.zeros(predictors)
            coef[model] = rng.standard_normal(len(model)) * (rows / (len(model) + 1)) ** 0.5 / 2
            starts.append(coef)
        return starts

    def _seat(self, residents: Indices, coefficients: list[Vector]) -> None:
        """Split the predictors into residents and outsiders, and give each chain its coefficients."""
        problem, matrix = self.problem, self.problem.design._matrix
        length, width = len(problem.response), padded(len(residents))
        self._residents, self._outside = residents, np.setdiff1d(self._usable, residents, assume_unique=True)
        by_row = zeros((length, width))
        by_row[: matrix.rows, : len(residents)] = matrix.dense(residents)
        by_column = zeros((width, length))
        by_column[:] = by_row.T
        outsiders = self._describe_outsiders()
        for chain, coef in zip(self._chains, coefficients, strict=True):
            candidates, members = new_candidates(max(width, LANES)), np.flatnonzero(coef[residents])
            candidates.width, candidates.size_log_odds = width, np.zeros(width + 1)
            candidates.column[: len(residents)] = residents
            candidates.hold(members)
            chain.residents, chain.candidates, chain.coef = len(residents), candidates, zeros(width)
            chain.coef[: len(members)] = coef[residents[members]]
            weights, response, product = zeros((3, length))
            chain.data = Weighted(
                by_column=by_column,
                by_row=by_row,
                intercept=problem.design.intercept,
                weights=weights,
                response=response,
                means=zeros(width),
                product=product,
            )
            chain.scan = self._new_scan(outsiders, coef[self._outside])

    def _describe_outsiders(self) -> Outsiders:
        problem, count = self.problem, len(self._outside)
        prior_odds, rate = zeros((2, padded(count)), np.float32)
        log_odds = problem.inclusion.log_odds[self._outside]
        prior_odds[:count] = np.where(log_odds > 1e20, 1e30, np.exp(log_odds.clip(-60, 60)))
        rate[:], rate[:count] = 1.0, problem.slab_rate[self._outside].clip(1e-15, 1e15)
        outsiders = Outsiders(count=count, columns=self._outside, prior_odds=prior_odds, rate=rate, data=self._columns)
        if count:
            outsiders.cached = problem.single_precision_columns
        return outsiders

    def _new_scan(self, outsiders: Outsiders, coef: Vector) -> LaplaceScan:
        matrix, length, members = self.problem.design._matrix, len(self.problem.response), np.flatnonzero(coef)
        scan = LaplaceScan(outsiders=outsiders, size=len(members), members=np.resize(members, len(coef)), fit=zeros(length))
        if len(coef):
            scan.coef, scan.wide, scan.lanes = zeros(padded(len(coef))), zeros(length), zeros((5, LANES), np.float32)
            scan.weights, scan.pull = zeros((2, length), np.float32)
            scan.read = zeros((LANES, length), np.float32)
            scan.coef[: len(coef)] = coef
            for part in np.array_split(members, 1 + len(members) * length // 2**20):
                # Rounded as the scan rounds them, so that dropping one later removes it exactly.
                scan.fit[: matrix.rows] += matrix.dense(self._outside[part]).astype(np.float32) @ coef[part]
        return scan

    def _coefficients(self, chain: QuantileChain) -> Vector:
        coef, candidates = np.zeros(self.problem.design.shape[1]), chain.candidates
        coef[self._residents[candidates.members[: candidates.size]]] = chain.coef[: candidates.size]
        if self._outside.size:
            coef[self._outside] = chain.scan.coef[: len(self._outside)]
        return coef

    def restart(self, keep: Keep) -> None:
        """Give the chains a new record."""
        length = padded(len(self._residents)) + len(self._outside) + 1
        self.record = Record(self.chains, keep, batched=length, totalled=length, scalars=len(SCALARS), size=self.size)
        for chain, trace in zip(self._chains, self.record.traces, strict=True):
            chain.trace, chain.swap_rate, chain.cycle = trace, self._swap_rate, self._cycle

    def advance(self, chain: int, iterations: int) -> None:
        """Run one chain, and make room if it stops short."""
        state = self._chains[chain]
        if advance_quantile(state, iterations) < iterations:
            make_room(state.trace, 2 * len(self._usable))

    def work(self) -> float:
        """Count the work done so far."""
        return sum(chain.work for chain in self._chains)

    def _by_column(self, values: Vector) -> Vector:
        result, first, iterations = np.zeros(self.problem.design.shape[1]), padded(len(self._residents)), self.record.iterations
        result[self._residents] = values[: len(self._residents)]
        result[self._outside] = values[first : first + len(self._outside)] * (iterations / -(-iterations // self._cycle))
        return result

    def estimate(self, *, warming: bool = False) -> Estimate:
        """Average the conditional probabilities. `extra` is the mean coefficients and intercept."""
        record = self.record
        pip, error = map(self._by_column, record.mean_and_error(record.batches))
        self.problem.inclusion.fix_forced(pip, error)
        totals = record.mean_totals()
        self.size = float(record.sizes().mean())
        return Estimate(record, pip.clip(0, 1), error, scalar_r_hat(record, SCALARS), extra=(self._by_column(totals), totals[-1]))

    def adapt(self, estimate: Estimate, expected: float) -> Sampler:
        """Make residents of the leading predictors and of those that could stand in for them."""
        if self._all_resident:
            return self
        matrix, pip = self.problem.design._matrix, estimate.pip
        leaders = self._usable[np.argsort(-pip[self._usable], kind="stable")[: self._most // 2]]
        leaders = leaders[: max(1, np.count_nonzero(pip[leaders] > _LEADING_PIP))]
        closeness = np.zeros(matrix.predictors)
        for part in np.array_split(leaders, min(len(leaders), 1 + len(leaders) * matrix.predictors // 2**23)):
            correlation = np.abs(matrix.gram_rows(part))
            rivalry = (correlation > _RIVAL_CORRELATION) * correlation**8 * pip[part, None]
            closeness = np.maximum(closeness, rivalry.max(axis=0))
        closeness[leaders] = 0.0
        interest = (pip + closeness)[self._usable]
        wanted = len(leaders) + np.count_nonzero((closeness[self._usable] > 0) & (interest > _LEADING_PIP / 10))
        residents = self._usable[np.argsort(-interest, kind="stable")[: min(padded(wanted), self._most)]]
        self._swap_rate = 1.0 if wanted > len(leaders) else 0.1
        # Scan the outsiders less often when they cost far more than the residents.
        ratio = len(self._usable) / (16 * len(residents) * (4 + pip[residents].sum()))
        self._cycle = 2 ** int(np.clip(np.log2(ratio), 0, 3))
        self._seat(residents, [self._coefficients(chain) for chain in self._chains])
        return self

    @property
    def gains_from_warmup(self) -> bool:
        """Whether there are residents to choose."""
        return not self._all_resident
