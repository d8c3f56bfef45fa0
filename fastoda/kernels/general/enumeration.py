"""Visit a list of models of terms, under the normal likelihood."""

from ...compiler import Indices, Vector, entry, inline
from ..model.inclusion import NEVER
from .draws import add_means, record
from .factor import build_row, complete_factor, is_regular, log_fit, log_volume, starts_term
from .fits import set_precisions
from .state import Chain

WEIGH, AVERAGE, DRAW = range(3)


@inline
def _hold(chain: Chain, free: Indices, code: int, forced: int) -> bool:
    """Put the terms of a code after the forced slots, keeping the rows that are right already."""
    members, factor, size = chain.posterior.members, chain.factor, forced
    chain.count = chain.posterior.inclusion.forced
    for bit in range(free.shape[0] - 1, -1, -1):
        if code >> bit & 1:
            chain.count += 1
            for item in range(members.starts[free[bit]], members.starts[free[bit] + 1]):
                if size < factor.built and chain.slots[size] != members.items[item]:
                    factor.built = size
                chain.slots[size], chain.slot_of[members.items[item]] = members.items[item], size
                size += 1
    chain.size = chain.end = size
    set_precisions(chain, factor.built, size)
    for slot in range(factor.built, size):
        build_row(chain, slot, 0)
    factor.built = size
    return size == 0 or is_regular(chain, size)


@entry
def visit_models(chain: Chain, free: Indices, codes: Indices, weights: Vector, task: int) -> None:
    """WEIGH these models, AVERAGE them by `weights`, or DRAW from each. Bit i is term `free[i]`."""
    posterior, forced = chain.posterior, chain.size
    set_precisions(chain, 0, forced)
    complete_factor(chain)
    for place in range(codes.shape[0]):
        possible = _hold(chain, free, codes[place], forced)
        if task == WEIGH:
            weights[place] = log_fit(chain, chain.size, 0) if possible else NEVER
            for slot in range(forced, chain.size):
                weights[place] += log_volume(chain, slot, chain.factor.pivots[slot])
                if starts_term(chain, slot):
                    weights[place] += posterior.log_odds[posterior.owners[chain.slots[slot]]]
            for fewer in range(posterior.inclusion.forced, chain.count):
                weights[place] += posterior.size_log_odds[fewer]
        elif task == AVERAGE:
            add_means(chain, weights[place])
        else:
            chain.trace.next_draw = chain.trace.iterations
            record(chain, 0.0)
    chain.size = chain.end = chain.factor.built = forced
