"""Shifted moves: the members make up for those that leave or enter, as in the tangent model.

That has a Jacobian of 1, and where the likelihood is close to normal it is as good as a move with
all the coefficients integrated out. It costs a pass over every member's column.
"""

import math

from ...compiler import inline, kernel
from ..numerics.linalg import add_scaled, clear
from .factor import unwhiten
from .fits import weigh_trial
from .proposals import ONE_SIDED_SHARE, USUAL_SHARE, draw_coefficient, log_weight
from .state import Chain


@inline
def may_be_flat(chain: Chain, slot: int) -> bool:
    """Say whether the likelihood may be flat on one side of a slot's direction.

    A rare cell of an interaction is in no one column, but is most of its last one's direction.
    """
    posterior, column = chain.posterior, chain.slots[slot]
    term, starts = posterior.owners[column], posterior.parents.starts
    last = posterior.members.items[posterior.members.starts[term + 1] - 1]
    return posterior.one_sided[column] > 0 or (column == last and starts[term + 1] > starts[term])


@inline
def _slab_share(chain: Chain, slot: int) -> float:
    if may_be_flat(chain, slot):
        return ONE_SIDED_SHARE
    return USUAL_SHARE / (1 + chain.leavers + chain.end - chain.size)


@kernel
def _log_entry(chain: Chain, slot: int, value: float, mean: float, pivot: float) -> float:
    """Return the log of the slab's constant over the density of the proposal."""
    weight = log_weight(chain, slot, value, mean, pivot, _slab_share(chain, slot))
    return weight + 0.5 * chain.precisions[slot] * value * value


@kernel
def propose_shifted(chain: Chain) -> float:
    """Set `trial` for a move that the tangent model has weighed.

    Returns its log ratio but for the prior on models.
    """
    factor, change, log_ratio = chain.factor, chain.momentum, 0.0
    clear(change, chain.end)
    for leaver in range(chain.leavers):
        add_scaled(change, -factor.exit_values[leaver], factor.exits[leaver], chain.size)
        pivot = factor.exit_pivots[leaver]
        value = factor.exit_values[leaver] / math.sqrt(pivot)
        mean = factor.exit_means[leaver] / math.sqrt(pivot)
        log_ratio -= _log_entry(chain, chain.leaving[leaver], value, mean, pivot)
    for slot in range(chain.size, chain.end):
        pivot = factor.pivots[slot]
        mean = factor.whitened[slot] / math.sqrt(pivot)
        value = draw_coefficient(chain, slot, mean, pivot, _slab_share(chain, slot))
        change[slot] = value * math.sqrt(pivot)
        log_ratio += _log_entry(chain, slot, value, mean, pivot)
    unwhiten(factor, change, chain.end, chain.trial)
    for slot in range(chain.size):
        chain.trial[slot] += chain.coef[slot]
    for leaver in range(chain.leavers):
        chain.trial[chain.leaving[leaver]] = 0.0
    chain.work += 100.0 + 0.03 * chain.end * chain.end
    return log_ratio + weigh_trial(chain)
