"""Allocate a collapsed chain, and move its model into a new or larger working set."""

import numpy as np

from ...compiler import LANES, Indices, Vector, padded, zeros
from ...data.problem import Problem
from ...kernels.collapsed.blocks import Blocks, new_block_work
from ...kernels.collapsed.candidates import Candidates, new_candidates
from ...kernels.collapsed.chain import CollapsedChain
from ...kernels.collapsed.working_set import WorkingSet
from ...kernels.model.columns import Staging
from ...kernels.model.regression import ZELLNER
from ...kernels.numerics.random import new_random
from ...runtime.memory import require_memory
from ..checkpoint import State, put_state, take_state
from .working_set import Seating

NO_BLOCKS = Blocks()
NO_MODEL = np.empty(0, np.int64), np.empty(0)
_CARRIED = (
    *("phase", "started", "scan_work", "swap_work", "blocks_work"),
    *("working.guests", "working.products", "working.lookups"),
    *("tally.together", "tally.exchange", "tally.flip_variance"),
    *(
        f"candidates.{name}"
        for names in (
            ("width", "column", "cross", "precision", "base"),
            ("size", "members", "slot", "sign"),
            ("score", "pivot", "residual", "drift", "inflow"),
        )
        for name in names
    ),
)


def new_chain(problem: Problem, seed: np.random.SeedSequence, *, guests: bool) -> CollapsedChain:
    """Allocate a chain, which `reseat` must then give a model."""
    working = WorkingSet(columns=problem.for_kernels.columns, staging=Staging())
    if guests:
        working.vector = zeros(len(problem.response))
        working.inside = np.zeros(problem.predictors, np.uint8)
        working.invited = np.empty(problem.predictors, np.int64)
    return CollapsedChain(
        model=problem.for_kernels,
        rng=new_random(seed),
        state=problem.new_parameters(),
        working=working,
        blocks=NO_BLOCKS,
        block_work=new_block_work(),
    )


def candidates_for(problem: Problem, capacity: int, most_members: int | None = None) -> Candidates:
    """Allocate candidates under a problem's prior."""
    candidates = new_candidates(capacity, most_members)
    candidates.size_log_odds, candidates.half_dof = problem.inclusion.size_log_odds, problem.dof / 2
    candidates.zellner = problem.slab.kind == ZELLNER
    return candidates


def model_of(chain: CollapsedChain) -> tuple[Indices, Vector]:
    """Return the predictors that are in, and their precisions."""
    candidates = chain.candidates
    members = candidates.members[: candidates.size]
    return candidates.column[members], candidates.precision[members]


def reseat(
    chain: CollapsedChain, problem: Problem, seating: Seating, model: Indices, precision: Vector
) -> None:
    """Put a chain under a new roster, in this model."""
    chain.working.roster, chain.working.waiting, chain.phase = seating.roster, -1, 0
    _place(chain, problem, seating, model, precision, 0)


def widen(chain: CollapsedChain, problem: Problem, seating: Seating) -> None:
    """Make room for the guests that a chain is waiting to seat."""
    _place(chain, problem, seating, *model_of(chain), int(1.2 * chain.needed_width))


def chain_state(chain: CollapsedChain) -> State:
    """Return what a chain carries from one iteration to the next."""
    candidates = chain.candidates
    size, width = candidates.size, candidates.width
    return take_state(chain, _CARRIED) | {
        "candidates.rows": candidates.rows[:size, :width].copy(),
        "candidates.inverse": candidates.inverse[:size, :size].copy(),
    }


def restore_chain(chain: CollapsedChain, problem: Problem, seating: Seating, state: State) -> None:
    """Give a seated chain with an empty record the state that it had."""
    _place(chain, problem, seating, *NO_MODEL, len(state["candidates.column"]))
    put_state(chain, state)


def _place(
    chain: CollapsedChain,
    problem: Problem,
    seating: Seating,
    model: Indices,
    precision: Vector,
    width: int,
) -> None:
    first, positions = seating.first_guest, seating.position[model]
    guests = np.flatnonzero(positions < 0)
    positions[guests] = first + np.arange(len(guests))
    spare = len(guests) + seating.guests + 5 * seating.guests**0.5 + LANES if seating.guests else 0
    capacity = padded(int(max(first + spare, width, LANES)))
    # Only the rows that members use are ever touched.
    require_memory(
        24 * len(model) * capacity + 8 * first**2,
        f"A model of {len(model):,} predictors",
        "Use a sparser inclusion prior.",
    )
    candidates = candidates_for(problem, capacity)
    candidates.width = first + padded(len(guests))
    candidates.column[: len(seating.residents)] = seating.residents
    candidates.hold(positions)
    candidates.column[positions], candidates.precision[positions] = model, precision
    matrix = problem.design._matrix
    if matrix.strided and (seating.guests or problem.probit):
        stored = np.empty(capacity * matrix.rows * matrix.stored.itemsize, np.uint8)
        chain.working.staging = Staging(held=np.full(capacity, -1), stored=stored)
    chain.working.guests, chain.candidates, chain.started = len(guests), candidates, False
