"""The sampler for quantile regression, and its tuning."""

from functools import partial

import numpy as np

from ..compiler import LANES, Indices, Vector, padded, uncompiled, zeros
from ..data.quantile_problem import QuantileProblem
from ..kernels.collapsed.candidates import new_candidates
from ..kernels.model.slab import LARGEST_PRECISION, SMALLEST_PRECISION
from ..kernels.numerics.random import new_random
from ..kernels.quantile.chain import (
    LARGEST_NOISE_RATE,
    SCALARS,
    QuantileChain,
    advance_quantile,
    scan_work,
)
from ..kernels.quantile.check_loss import LANE_ROWS, CheckLossState
from ..kernels.quantile.weighted import Weighted
from ..likelihoods.check_loss import residual_density
from ..search.jumps import NO_JUMPS
from ..search.landscape import ExpandedLandscape
from ..search.tuning import WIDE_SLAB
from .checkpoint import Saved, State, generator_state
from .mode_search import ModeSearch
from .options import Settings
from .record import Contents, Keep, Record, make_room
from .sampler import Estimate, scalar_r_hat
from .searching import SearchingSampler

# Tuning.
_BIRTH_RATE = 2.0  # births are proposed this many times as often as the approximation would accept
_BIRTH_WIDTH = 0.65  # proposals are logistic, for heavier tails; this is their scale in SDs
_WALK_STEP = 2.4  # in SDs, the best for a random walk in one dimension
_ALL_IN_CORE = 32  # up to this many predictors, choosing a core would save nothing
_MOST_CORE = 128  # a joint update costs n × this for each member
_CORE_BYTES = 2**28  # for the core's dense columns, which bounds it when n is large
_LEADING_PIP = 0.1  # predictors above this are in the core, with their rivals
_RIVAL_CORRELATION = 0.5  # below this, single births and deaths pass between two predictors
_SWAP_RATES = (0.1, 0.3, 1.0)  # with few rivals, before they are known, and with many
_MUCH_RIVALRY = 0.05  # about the summed PIP that rivals could take over
_MOST_JOINT_UPDATES = 50  # in an iteration, so that the scans keep their turn
_MOST_START = 2000  # predictors in a starting model, which each cost a pass over a column
_TWO_MODES = (
    " With p > n and a flat prior on inclusion, chains can stay in a sparse and a dense mode; a "
    "sparse prior, such as the default, avoids that."
)


def _landscape(problem: QuantileProblem, quantile: float, rate_squared: float) -> ExpandedLandscape:
    precision = WIDE_SLAB * rate_squared / 2 * problem.slab_rate**2  # the slab's variance is 2/η²
    return ExpandedLandscape(
        problem.design,
        problem.inclusion,
        precision.clip(SMALLEST_PRECISION, LARGEST_PRECISION),
        problem.likelihood(quantile),
        problem.response[: len(problem.y)],
    )


class QuantileSampler(SearchingSampler):
    """One-at-a-time moves on all predictors, and collapsed moves on the leaders and rivals."""

    method = "collapsed"
    tunes = True
    first_stage = 32

    def __init__(self, problem: QuantileProblem, quantile: float, settings: Settings) -> None:
        self.problem, self.chains = problem, settings.chains
        inclusion, rows = problem.inclusion, problem.design.shape[0]
        self.advice += _TWO_MODES * bool(len(inclusion.free) > rows < 4 * inclusion.chances().sum())
        self._usable = np.sort(np.concatenate([inclusion.forced, inclusion.free]))
        self._most = int(np.clip(_CORE_BYTES // (16 * rows), LANES, _MOST_CORE)) // LANES * LANES
        self._all_in_core = len(self._usable) <= min(_ALL_IN_CORE, self._most)
        self._swap_rate, self._cycle, self._joint_updates = _SWAP_RATES[1], 1, 1
        self._model = model = problem.for_kernels(quantile)
        model.birth_rate, model.birth_width, model.walk_step = _BIRTH_RATE, _BIRTH_WIDTH, _WALK_STEP
        rng = settings.generator_for(1)
        self._chains = [
            QuantileChain(
                hyperpriors=problem.hyperpriors(),
                rng=new_random(settings.seed_for(0, chain)),
                state=self._starting_state(quantile, rng),
                jumper=NO_JUMPS,
                members=np.empty(padded(self._model.predictors) + 1, np.int64),
                values=np.empty(padded(self._model.predictors) + 1),
            )
            for chain in range(self.chains)
        ]
        self.size = float(np.mean([chain.state.size for chain in self._chains]))
        self.tol = settings.tol
        self.search = ModeSearch(
            partial(_landscape, problem, quantile), problem.search, self.shared_precision()
        )
        self._set_core(self._usable if self._all_in_core else self._usable[:0])

    def _starting_state(self, quantile: float, rng: np.random.Generator) -> CheckLossState:
        """Draw a model from the prior, lest a dense mode be missed, with small coefficients."""
        problem = self.problem
        inclusion = self.problem.inclusion
        source = self.problem.design.source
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
            coef=zeros(padded(source.predictors)),
            size=len(model),
            residual=residual,
            column=column,
            pull=pull,
            pull32=zeros(len(pull), np.float32),
            lanes=zeros((LANE_ROWS, LANES), np.float32),
            staging=source.new_staging(1),
            **problem.starting_values(quantile),
        )
        state.coef[model] = (
            rng.standard_normal(len(model)) * (source.rows / (len(model) + 1)) ** 0.5 / 2
        )
        residual[: source.rows] = problem.response[: source.rows] - state.intercept
        for part in np.array_split(model, 1 + len(model) * source.rows // 2**20):
            residual[: source.rows] -= source.dense(part) @ state.coef[part]
        return state

    def _set_core(self, core: Indices) -> None:
        source = self.problem.design.source
        length = len(self.problem.response)
        width = padded(len(core))
        self._core = core
        by_row, by_column = zeros((length, width)), zeros((width, length))
        by_row[: source.rows, : len(core)] = source.dense(core)
        by_column[:] = by_row.T
        for chain in self._chains:
            candidates = new_candidates(max(width, LANES))
            candidates.width, candidates.size_log_odds = width, np.zeros(width + 1)
            candidates.column[: len(core)] = core
            weights, response, product = zeros((3, length))
            chain.core_size, chain.candidates = len(core), candidates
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
        count, width = self._model.predictors, padded(self._model.predictors)
        totalled = {
            "coef": slice(0, count),
            "core_coef": slice(width, width + len(self._core)),
            "intercept": slice(-1, None),
        }
        contents = Contents({"chance": slice(0, count)}, totalled, SCALARS, count)
        self.record = Record(self.chains, keep, contents, self.size)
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
            "core": self._core,
            "swap_rate": self._swap_rate,
            "cycle": self._cycle,
            "joint_updates": self._joint_updates,
            "density": self._model.density,
            "search": self.search.checkpoint(),
            "chains": [self._chain_state(chain) for chain in self._chains],
        }

    def _chain_state(self, chain: QuantileChain) -> State:
        state = chain.state
        return {
            "generator": generator_state(chain.rng),
            "model": np.flatnonzero(state.coef),
            "coefficients": state.coef[state.coef != 0],
            "intercept": state.intercept,
            "residuals": state.residual[: self.problem.design.shape[0]],
            "noise_rate": state.noise_rate,
            "rate_squared": state.rate_squared,
            "work": chain.work,
        }

    def restore(self, saved: Saved, keep: Keep) -> None:
        """Take up a checkpoint."""
        inclusion, rows = self.problem.inclusion, self.problem.design.shape[0]
        self._swap_rate, self._cycle = saved.positive("swap_rate", 1), saved.count("cycle", 1)
        self._joint_updates = saved.count("joint_updates", 1, _MOST_JOINT_UPDATES)
        self._model.density = saved.positive("density")
        self._set_core(saved.predictors("core", inclusion))
        self.search.restore(saved)
        self._give_jumps()
        self.restart(keep)
        for chain, own in zip(self._chains, saved.parts("chains", self.chains), strict=True):
            state, model = chain.state, own.predictors("model", inclusion, model=True)
            state.coef[:], state.size = 0.0, len(model)
            state.coef[model] = own.array("coefficients", len(model), least=-1e110, most=1e110)
            own.require(state.coef[model].all(), "coefficients")
            state.residual[:rows] = own.array("residuals", rows, least=-1e110, most=1e110)
            state.intercept = own.number("intercept", -1e110, 1e110)
            state.noise_rate = own.positive("noise_rate", LARGEST_NOISE_RATE)
            state.rate_squared = own.positive("rate_squared")
            chain.rng, chain.work = own.generator(), own.number("work", 0)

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
        totals[self._core] = joint[: len(self._core)]
        self.size = float(record.sizes().mean())
        return Estimate(
            record,
            pip.clip(0, 1),
            error,
            scalar_r_hat(record),
            extra=(totals[:predictors], joint[-1]),
        )

    def adapt(self, estimate: Estimate, expected: float) -> None:
        """Fit the proposals to the residuals, search for modes, and choose the core."""
        self._tune_density()
        each = uncompiled(scan_work)(self._model, self.size)
        self.search_modes(estimate, each * estimate.record.iterations * self.chains)
        self.search.tune_rate(each)
        self._give_jumps()
        if self._all_in_core:
            return
        pip = estimate.pip.copy()
        if self.search.moved:
            pip[self.search.modes[0].predictors] = 1.0
        core, rivalry = self._choose_core(pip)
        self._set_core(core)
        self._swap_rate = _SWAP_RATES[2 if rivalry > _MUCH_RIVALRY else 0]
        # Joint updates get about as much work as the scans when rivals matter, and less otherwise.
        ratio = (
            len(core) * (8 + estimate.pip[core].sum()) * 2 / (len(self._usable) + 40 * self.size)
        )
        ratio /= np.clip(rivalry, 0.15, 1.0)
        self._cycle = 2 ** int(np.clip(np.log2(ratio) + 0.5, 0, 3))
        self._joint_updates = int(np.clip(1 / ratio, 1, _MOST_JOINT_UPDATES))

    def models(self) -> list[Indices]:
        """List each chain's predictors."""
        return [np.flatnonzero(chain.state.coef) for chain in self._chains]

    def shared_precision(self) -> float:
        """Return the chains' mean of η²."""
        return float(np.mean([chain.state.rate_squared for chain in self._chains]))

    def move_chain(self, chain: int, model: Indices) -> None:
        """Put a chain at the best coefficients of another model."""
        state, landscape = self._chains[chain].state, self.search.landscape
        assert isinstance(landscape, ExpandedLandscape)
        peak = landscape.peak(model)
        state.coef[:], state.size, state.intercept = 0.0, len(model), peak.intercept
        state.coef[model] = np.where(peak.coef == 0, 1e-10, peak.coef)  # zero means out
        state.residual[: len(peak.eta)] = landscape.y - peak.eta

    def _give_jumps(self) -> None:
        for chain, jumper in zip(self._chains, self.search.jumpers(self.chains), strict=True):
            chain.jumper = jumper

    def _tune_density(self) -> None:
        """Estimate the residuals' density at zero, over τ, from the nearest of them."""
        rows, quantile = self.problem.design.shape[0], self._model.quantile
        spread = quantile * (1 - quantile)  # what the asymmetric Laplace itself has
        ratios = [
            residual_density(chain.state.residual[:rows], quantile, self.size)
            / chain.state.noise_rate
            for chain in self._chains
        ]
        self._model.density = float(np.clip(np.median(ratios), spread / 10, 100 * spread))

    def _choose_core(self, pip: Vector) -> tuple[Indices, float]:
        """Take the leaders and those who could stand in for them, and say how much those matter."""
        source, usable = self.problem.design.source, self._usable
        leaders = usable[np.argsort(-pip[usable], kind="stable")[: self._most // 2]]
        leaders = leaders[: max(1, np.count_nonzero(pip[leaders] > _LEADING_PIP))]
        closeness = np.zeros(source.predictors)
        for part in np.array_split(
            leaders, min(len(leaders), 1 + len(leaders) * source.predictors // 2**23)
        ):
            correlation = np.abs(source.gram_rows(part))
            correlation[np.arange(len(part)), part] = 0.0
            rivalry = (correlation > _RIVAL_CORRELATION) * correlation**8 * pip[part, None]
            closeness = np.maximum(closeness, rivalry.max(axis=0))
        interest = (pip + closeness)[usable]
        wanted = np.count_nonzero(
            (pip[usable] > _LEADING_PIP) | (closeness[usable] > _LEADING_PIP / 10)
        )
        core = usable[
            np.argsort(-interest, kind="stable")[: min(padded(max(int(wanted), 1)), self._most)]
        ]
        return core, float(closeness[core].sum())

    @property
    def gains_from_warmup(self) -> bool:
        """Whether there is a core to choose."""
        return not self._all_in_core
