"""The sampler for quantile regression, and its tuning."""

import numpy as np

from ..compiler import LANES, Indices, Vector, padded, zeros
from ..data.quantile_problem import QuantileProblem
from ..kernels.collapsed.candidates import new_candidates
from ..kernels.model.columns import Staging
from ..kernels.numerics.random import new_random
from ..kernels.quantile.chain import SCALARS, QuantileChain, advance_quantile
from ..kernels.quantile.check_loss import LANE_ROWS, CheckLossState
from ..kernels.quantile.weighted import Weighted
from .checkpoint import RANDOM, State, put_state, take_state
from .options import Settings
from .record import Keep, Record, make_room
from .sampler import Estimate, Sampler, scalar_r_hat

_ALL_RESIDENT = 32
_MOST_RESIDENTS = 128
_RESIDENT_BYTES = 2**28
_LEADING_PIP = 0.1
_RIVAL_CORRELATION = 0.5
_MOST_START = 2000  # predictors in a starting model
_TWO_MODES = (
    " With p > n and a flat prior on inclusion, chains can stay in a sparse and a dense mode; a "
    "sparse prior, such as the default, avoids that."
)
_CARRIED = (
    *(*RANDOM, "work", "state.coef", "state.size", "state.intercept"),
    *("state.residual", "state.noise_rate", "state.rate_squared"),
)


class QuantileSampler(Sampler):
    """One-at-a-time moves on all predictors, and collapsed moves on the leaders and rivals."""

    method = "collapsed"
    tunes = True
    first_stage = 32

    def __init__(self, problem: QuantileProblem, quantile: float, settings: Settings) -> None:
        self.problem, self.chains = problem, settings.chains
        inclusion, rows = problem.inclusion, problem.design.shape[0]
        self.advice += _TWO_MODES * bool(len(inclusion.free) > rows < 4 * inclusion.chances().sum())
        self._usable = np.sort(np.concatenate([inclusion.forced, inclusion.free]))
        self._most = (
            int(np.clip(_RESIDENT_BYTES // (16 * rows), LANES, _MOST_RESIDENTS)) // LANES * LANES
        )
        self._all_resident = len(self._usable) <= min(_ALL_RESIDENT, self._most)
        self._swap_rate, self._cycle, self._joint_updates = 0.3, 1, 1
        self._model = problem.for_kernels(quantile)
        rng = settings.generator_for(1)
        self._chains = [
            QuantileChain(
                hyperpriors=problem.hyperpriors(),
                rng=new_random(settings.seed_for(0, chain)),
                state=self._starting_state(quantile, rng),
                members=np.empty(padded(self._model.predictors) + 1, np.int64),
                values=np.empty(padded(self._model.predictors) + 1),
            )
            for chain in range(self.chains)
        ]
        self.size = float(np.mean([chain.state.size for chain in self._chains]))
        self._seat(self._usable if self._all_resident else self._usable[:0])

    def _starting_state(self, quantile: float, rng: np.random.Generator) -> CheckLossState:
        """Draw a model from the prior, lest a dense mode be missed, with small coefficients."""
        problem = self.problem
        inclusion = self.problem.inclusion
        matrix = self.problem.design._matrix
        chances = inclusion.chances()
        if inclusion.beta:
            chances[:] = min(
                rng.beta(inclusion.beta.a, inclusion.beta.b), _MOST_START / max(len(chances), 1)
            )
        model = np.concatenate(
            [inclusion.forced, inclusion.free[rng.random(len(chances)) < chances]]
        )
        residual, column, pull = zeros((3, len(problem.response)))
        state = CheckLossState(
            model=self._model,
            coef=zeros(padded(matrix.predictors)),
            size=len(model),
            residual=residual,
            column=column,
            pull=pull,
            pull32=zeros(len(pull), np.float32),
            lanes=zeros((LANE_ROWS, LANES), np.float32),
            staging=Staging(held=np.full(1, -1), stored=np.empty(8 * matrix.rows, np.uint8)),
            **problem.starting_values(quantile),
        )
        state.coef[model] = (
            rng.standard_normal(len(model)) * (matrix.rows / (len(model) + 1)) ** 0.5 / 2
        )
        residual[: matrix.rows] = problem.response[: matrix.rows] - state.intercept
        for part in np.array_split(model, 1 + len(model) * matrix.rows // 2**20):
            residual[: matrix.rows] -= matrix.dense(part) @ state.coef[part]
        return state

    def _seat(self, residents: Indices) -> None:
        matrix = self.problem.design._matrix
        length = len(self.problem.response)
        width = padded(len(residents))
        self._residents = residents
        by_row, by_column = zeros((length, width)), zeros((width, length))
        by_row[: matrix.rows, : len(residents)] = matrix.dense(residents)
        by_column[:] = by_row.T
        for chain in self._chains:
            candidates = new_candidates(max(width, LANES))
            candidates.width, candidates.size_log_odds = width, np.zeros(width + 1)
            candidates.column[: len(residents)] = residents
            weights, response, product = zeros((3, length))
            chain.residents, chain.candidates = len(residents), candidates
            chain.data = Weighted(
                by_column=by_column,
                by_row=by_row,
                intercept=self.problem.design.intercept,
                weights=weights,
                response=response,
                means=zeros(width),
                product=product,
            )

    def restart(self, keep: Keep) -> None:
        """Give the chains a new record."""
        width = padded(self._model.predictors)
        totalled = width + len(self._residents) + 1
        self.record = Record(
            self.chains,
            keep,
            batched=width,
            totalled=totalled,
            scalars=len(SCALARS),
            size=self.size,
        )
        for chain, trace in zip(self._chains, self.record.traces, strict=True):
            chain.trace, chain.swap_rate = trace, self._swap_rate
            chain.cycle, chain.joint_updates = self._cycle, self._joint_updates

    def advance(self, chain: int, iterations: int) -> None:
        """Run one chain, and make room if it stops short."""
        state = self._chains[chain]
        if advance_quantile(state, iterations) < iterations:
            make_room(state.trace, 2 * self._model.predictors)

    def checkpoint(self) -> State:
        """Return the tuning and each chain's state."""
        return {
            "residents": self._residents,
            "swap_rate": self._swap_rate,
            "cycle": self._cycle,
            "joint_updates": self._joint_updates,
            "density": self._model.density,
            "chains": [take_state(chain, _CARRIED) for chain in self._chains],
        }

    def restore(self, state: State, keep: Keep) -> None:
        """Take up a checkpoint."""
        self._swap_rate, self._cycle = state["swap_rate"], state["cycle"]
        self._joint_updates, self._model.density = state["joint_updates"], state["density"]
        self._seat(state["residents"])
        self.restart(keep)
        for chain, own in zip(self._chains, state["chains"], strict=True):
            put_state(chain, own)

    def work(self) -> float:
        """Count the work done so far."""
        return sum(chain.work for chain in self._chains)

    def estimate(self, *, warming: bool = False) -> Estimate:
        """Average the scans' estimates. `extra` is the mean coefficients and intercept."""
        record, predictors = self.record, self._model.predictors
        pip, error = (values[:predictors] for values in record.mean_and_error(record.batches))
        self.problem.inclusion.fix_forced(pip, error)
        totals = record.mean_totals()
        joint = (
            totals[padded(predictors) :]
            * record.iterations
            / (-(-record.iterations // self._cycle) * self._joint_updates)
        )
        totals[self._residents] = joint[: len(self._residents)]
        self.size = float(record.sizes().mean())
        return Estimate(
            record,
            pip.clip(0, 1),
            error,
            scalar_r_hat(record, SCALARS),
            extra=(totals[:predictors], joint[-1]),
        )

    def adapt(self, estimate: Estimate, expected: float) -> None:
        """Fit the proposals to the residuals, and choose the residents."""
        self._tune_density()
        if self._all_resident:
            return
        residents, rivalry = self._choose_residents(estimate.pip)
        self._seat(residents)
        self._swap_rate = 1.0 if rivalry > 0.05 else 0.1
        # Joint updates get about as much work as the scans when rivals matter, and less otherwise.
        ratio = (
            len(residents)
            * (8 + estimate.pip[residents].sum())
            * 2
            / (len(self._usable) + 40 * self.size)
        )
        ratio /= np.clip(rivalry, 0.15, 1.0)
        self._cycle = 2 ** int(np.clip(np.log2(ratio) + 0.5, 0, 3))
        self._joint_updates = int(np.clip(1 / ratio, 1, 50))

    def _tune_density(self) -> None:
        """Estimate the residuals' density at zero, over τ, from the nearest of them."""
        rows, quantile = self.problem.design.shape[0], self._model.quantile
        spread = quantile * (1 - quantile)  # what the asymmetric Laplace itself has
        near = min(rows - 1, int((4 * spread * rows) ** 0.7 + self.size))
        reach = np.median(
            [
                np.partition(np.abs(chain.state.residual[:rows]), near)[near]
                * chain.state.noise_rate
                for chain in self._chains
            ]
        )
        self._model.density = float(
            np.clip((near + 1) / (2 * rows * reach + 1e-300), spread / 10, 100 * spread)
        )

    def _choose_residents(self, pip: Vector) -> tuple[Indices, float]:
        """Take the leaders and those who could stand in for them, and say how much those matter."""
        matrix, usable = self.problem.design._matrix, self._usable
        leaders = usable[np.argsort(-pip[usable], kind="stable")[: self._most // 2]]
        leaders = leaders[: max(1, np.count_nonzero(pip[leaders] > _LEADING_PIP))]
        closeness = np.zeros(matrix.predictors)
        for part in np.array_split(
            leaders, min(len(leaders), 1 + len(leaders) * matrix.predictors // 2**23)
        ):
            correlation = np.abs(matrix.gram_rows(part))
            correlation[np.arange(len(part)), part] = 0.0
            rivalry = (correlation > _RIVAL_CORRELATION) * correlation**8 * pip[part, None]
            closeness = np.maximum(closeness, rivalry.max(axis=0))
        interest = (pip + closeness)[usable]
        wanted = np.count_nonzero(
            (pip[usable] > _LEADING_PIP) | (closeness[usable] > _LEADING_PIP / 10)
        )
        residents = usable[
            np.argsort(-interest, kind="stable")[: min(padded(max(int(wanted), 1)), self._most)]
        ]
        return residents, float(closeness[residents].sum())

    @property
    def gains_from_warmup(self) -> bool:
        """Whether there are residents to choose."""
        return not self._all_resident
