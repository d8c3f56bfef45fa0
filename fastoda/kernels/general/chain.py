"""One iteration."""

from ...compiler import entry, inline, kernel
from ..collapsed.mode_pairs import count_attempts
from ..numerics.random import below, uniform
from ..output.trace import end_iteration, has_room
from .cheap import renew
from .coefficients import hamiltonian, redraw, stretch
from .draws import record
from .factor import complete_factor
from .fits import evaluate, set_precisions, sum_columns
from .moves import try_jump, try_swaps
from .scans import scan
from .state import CHEAP, EFFORT, HAMILTONIAN, REDRAW, SHIFTED, WORK, Chain


@kernel
def _clear_history(chain: Chain) -> None:
    """Make the work arrays what the chain's state alone gives, so that a run resumes exactly."""
    factor, normal = chain.factor, chain.posterior.normal
    if chain.posterior.slab.drawn or chain.posterior.has_scale:
        set_precisions(chain, 0, chain.size)
    factor.built = factor.untouched = factor.untouched if normal or chain.tuning.coupled else 0
    if normal or chain.tuning.coupled:
        complete_factor(chain)
    if not (normal or chain.summed):
        sum_columns(chain, chain.coef, chain.size, chain.eta[chain.now])
        evaluate(chain, chain.now)
        chain.summed = True


@inline
def _draw_parameters(chain: Chain) -> None:
    likelihood, now = chain.likelihood, chain.now
    if likelihood.draw_parameters:
        likelihood.draw_parameters(
            chain.eta[now], chain.parameters, chain.slope[now], chain.curvature[now], chain.rng
        )
        chain.work += (likelihood.draw_calls + 2.0) * likelihood.row_work * chain.eta.shape[1]
        evaluate(chain, now)


@inline
def _draw_scale(chain: Chain) -> None:
    """Draw σ² where that voids nothing which the end of the iteration would not build again."""
    likelihood, size, squares = chain.likelihood, 0, 0.0
    if likelihood.draw_scale and chain.step % chain.tuning.precision_period == 0:
        for slot in range(chain.size):
            size += int(chain.precisions[slot] > 0.0)
            squares += chain.parameters[0] * chain.precisions[slot] * chain.coef[slot] ** 2
        likelihood.draw_scale(chain.eta[chain.now], chain.parameters, size, squares, chain.rng)
        chain.work += 2.0 * likelihood.row_work * chain.eta.shape[1]
        chain.factor.built = chain.factor.untouched = 0
        chain.summed = False


@kernel
def _switch_terms(chain: Chain, kind: int, turn: int) -> None:
    before = chain.work
    scan(chain, kind, turn)
    try_swaps(chain, kind, turn)
    chain.counts[WORK, kind] += chain.work - before
    chain.counts[EFFORT, kind] += chain.work - before


@inline
def _move_coefficients(chain: Chain) -> None:
    count = 0
    for slot in range(chain.size):
        if chain.tuning.renews and chain.posterior.one_sided[chain.slots[slot]]:
            chain.leaving[count] = slot
            count += 1
    for _ in range(count):  # at random, as the order of the slots says something of the state
        renew(chain, chain.leaving[below(chain.rng, count)])
    if uniform(chain.rng) < chain.tuning.redraw_share:
        redraw(chain)
    else:
        if chain.tuning.stretches:
            stretch(chain)
        hamiltonian(chain)


@entry
def advance_general(chain: Chain, iterations: int) -> int:
    """Run up to `iterations`, and return how many ran before the trace needed more room."""
    tuning, work = chain.tuning, chain.work
    set_precisions(chain, 0, chain.size)
    _clear_history(chain)
    chain.work = work
    for done in range(iterations):
        if not has_room(chain.trace, chain.slots.shape[0]):
            return done
        if not chain.posterior.normal:
            _draw_parameters(chain)
        _switch_terms(chain, CHEAP, chain.step)
        if chain.step % tuning.shifted_period == 0:
            _switch_terms(chain, SHIFTED, chain.step // tuning.shifted_period)
        for _ in range(count_attempts(chain.jumper, chain.rng)):
            try_jump(chain)
        started = chain.work
        if tuning.coupled:
            complete_factor(chain)
        before = chain.work
        if chain.size and not chain.posterior.normal:
            _move_coefficients(chain)
        joint = chain.work - before
        _draw_scale(chain)
        record(chain, 1.0)
        _clear_history(chain)
        chain.counts[WORK, HAMILTONIAN] += joint
        chain.counts[WORK, REDRAW] += chain.work - started - joint
        chain.step += 1
        end_iteration(chain.trace)
    return iterations
