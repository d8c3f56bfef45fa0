"""Allocate a collapsed chain, and move its model into a new or larger working set."""

import numpy as np

from ...compiler import LANES, Indices, Vector, padded, zeros
from ...kernels.collapsed.blocks import Blocks, new_block_work
from ...kernels.collapsed.candidates import Candidates, new_candidates
from ...kernels.collapsed.chain import CollapsedChain, Rebuilt
from ...kernels.collapsed.working_set import Neighbourhood
from ...kernels.model.columns import Staging
from ...kernels.numerics.random import Random, new_random
from ...problem.problem import Problem
from ...runtime.memory import require_memory
from ...search.jumps import NO_JUMPS
from ..checkpoint import Saved, State, generator_state
from ..options import Settings
from . import tuning
from .working_set import WorkingSetPlan

NO_BLOCKS = Blocks()


def new_neighbourhood(problem: Problem, *, wide: bool) -> Neighbourhood:
    """Allocate one chain's neighbourhood, which stays empty unless the problem is wide."""
    neighbourhood = Neighbourhood(columns=problem.columns, staging=Staging())
    if wide:
        neighbourhood.vector = zeros(len(problem.response))
        neighbourhood.inside = np.zeros(problem.predictors, np.uint8)
        neighbourhood.invited = np.empty(problem.predictors, np.int64)
    return neighbourhood


def new_chain(problem: Problem, settings: Settings, index: int, *, wide: bool) -> CollapsedChain:
    """Allocate a chain, which `set_model` must then give a model."""
    return CollapsedChain(
        model=problem.for_kernels,
        rng=new_random(settings.seed_for(0, index)),
        draw_rng=new_random(settings.seed_for(3, index)),
        state=problem.new_parameters(),
        neighbourhood=new_neighbourhood(problem, wide=wide),
        rebuilt=Rebuilt(rng=Random(), model=np.empty(problem.predictors, np.int64)),
        blocks=NO_BLOCKS,
        jumper=NO_JUMPS,
        block_work=new_block_work(),
    )


def candidates_for(problem: Problem, capacity: int, most_members: int | None = None) -> Candidates:
    """Allocate candidates under a problem's prior."""
    candidates = new_candidates(capacity, most_members, problem.marginal)
    candidates.size_log_odds = problem.inclusion.size_log_odds
    return candidates


def model_of(chain: CollapsedChain) -> tuple[Indices, Vector]:
    """Return the predictors that are in, and their precisions."""
    candidates = chain.candidates
    members = candidates.members[: candidates.size]
    return candidates.column[members], candidates.precision[members]


def set_model(
    chain: CollapsedChain, problem: Problem, plan: WorkingSetPlan, model: Indices, precision: Vector
) -> None:
    """Put a chain in this model and working set, at the start of a cycle."""
    chain.neighbourhood.working_set, chain.neighbourhood.waiting = plan.for_kernels, -1
    chain.phase = chain.rebuilt.iterations_since = 0
    _place(chain, problem, plan, model, precision, 0)


def widen(chain: CollapsedChain, problem: Problem, plan: WorkingSetPlan) -> None:
    """Make room for the neighbourhood that a chain has drawn."""
    _place(chain, problem, plan, *model_of(chain), int(1.2 * chain.needed_width))


def _place(
    chain: CollapsedChain,
    problem: Problem,
    plan: WorkingSetPlan,
    model: Indices,
    precision: Vector,
    width: int,
) -> None:
    candidates = chain.candidates = candidates_holding(problem, plan, model, width)
    candidates.precision[candidates.members[: len(model)]] = precision
    if plan.invited or problem.likelihood.latent:
        chain.neighbourhood.staging = problem.design.source.new_staging(len(candidates.column))
    chain.neighbourhood.size, chain.started = int((plan.position[model] < 0).sum()), False


def candidates_holding(
    problem: Problem, plan: WorkingSetPlan, model: Indices, width: int
) -> Candidates:
    """Allocate a working set's candidates, at least this wide, with these predictors in."""
    first, positions = plan.core_width, plan.position[model]
    outside = np.flatnonzero(positions < 0)
    positions[outside] = first + np.arange(len(outside))
    spare = len(outside) + plan.invited + 5 * plan.invited**0.5 + LANES if plan.invited else 0
    capacity = padded(int(max(first + spare, width, LANES)))
    # Only the rows that members use are ever touched.
    require_memory(
        24 * len(model) * capacity + 8 * first**2,
        f"A model of {len(model):,} predictors",
        "Use a sparser inclusion prior.",
    )
    candidates = candidates_for(problem, capacity)
    candidates.marginal = problem.sampled_marginal
    if problem.slab.form.mixture:  # whose g is a part of these
        candidates.size_log_odds = candidates.size_log_odds[: capacity + 1].copy()
    candidates.width = first + padded(len(outside))
    candidates.column[: len(plan.core)] = plan.core
    candidates.hold(positions)
    candidates.column[positions] = model
    return candidates


def position_state(chain: CollapsedChain, problem: Problem) -> State:
    """Return where a chain was when it last rebuilt its work arrays, and how far it has gone."""
    rebuilt, (model, precision) = chain.rebuilt, model_of(chain)
    if rebuilt.iterations_since:  # which happens only if precisions are fixed
        model = rebuilt.model[: rebuilt.size].copy()
        precision = problem.slab.fixed[model]
    then = rebuilt if rebuilt.iterations_since else chain
    return {
        "generator": generator_state(then.rng),
        "model": model,
        "precisions": precision,
        "phase": then.phase,
        "shared_precision": rebuilt.shared if rebuilt.iterations_since else chain.state.precision,
        "iterations_ahead": rebuilt.iterations_since,
    }


def restore_position(
    chain: CollapsedChain, problem: Problem, plan: WorkingSetPlan, saved: Saved
) -> int:
    """Undo `position_state`, and return how many iterations the chain must repeat."""
    set_model(chain, problem, plan, *saved.model(problem.inclusion))
    chain.rng, chain.phase = saved.generator(), saved.count("phase", 0, chain.cycle - 1)
    return saved.count("iterations_ahead", 0, tuning.PLAIN_CYCLE * problem.conjugate)


def tally_state(chain: CollapsedChain, core: int) -> State:
    """Return a chain's running sums other than its record's, and the stream of its draws."""
    tally, (leading, with_rest) = chain.tally, _tally_places(chain, core)
    return {
        "draw_generator": generator_state(chain.draw_rng),
        "together": np.maximum(tally.together, tally.together.T)[leading],
        "exchange": tally.exchange[with_rest],
        "flip_variance": tally.flip_variance[:core],
        "work": {
            "scans": chain.scan_work,
            "swaps": chain.swap_work,
            "blocks": chain.blocks_work,
            "products": chain.neighbourhood.products,
            "lookups": chain.neighbourhood.lookups,
        },
    }


def restore_tally(chain: CollapsedChain, core: int, saved: Saved) -> None:
    """Undo `tally_state`."""
    tally, (leading, with_rest) = chain.tally, _tally_places(chain, core)
    count, work = leading[0].size, saved.part("work")
    chain.draw_rng = saved.generator("draw_generator")
    tally.together[leading] = saved.array("together", count, count, least=0)
    tally.exchange[with_rest] = saved.array("exchange", count + 1, count + 1, least=0)
    tally.flip_variance[:core] = saved.array("flip_variance", core)
    chain.scan_work, chain.swap_work = work.number("scans", 0), work.number("swaps", 0)
    chain.blocks_work = work.number("blocks", 0)
    chain.neighbourhood.products = work.count("products")
    chain.neighbourhood.lookups = work.count("lookups")


def _tally_places(chain: CollapsedChain, core: int) -> tuple[tuple[Indices, ...], ...]:
    """Index the leading predictors' pairs, without and with the place that stands for the rest."""
    rest = len(chain.tally.together)
    leading = np.arange(min(core, rest))
    with_rest = np.append(leading, rest)
    return (leading[:, None], leading), (with_rest[:, None], with_rest)
