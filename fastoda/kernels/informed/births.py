"""The scan: offer each candidate a birth or a death, and estimate its PIP.

The tangent model gives each predictor that is out odds õ, and so a chance õ/(1 + õ). A proposal
has true odds R for its one coefficient. The estimate is that chance plus a correction in R − õ,
which makes it unbiased however poor õ is.
"""

import math

from ...compiler import LANES, Vector, inline, kernel, store, where
from ..collapsed.candidates import update_work
from ..collapsed.flips import flip
from ..collapsed.moves import capped_exp, flip_odds
from ..model.inclusion import NEVER
from ..numerics.random import Random, uniform
from .lines import draw_value, log_entry, set_direction, shear
from .state import (
    Fitted,
    evaluate,
    gradient,
    member_gradient,
    refresh_if_needed,
    score_range,
    set_fit,
    set_step,
)

_BIRTH_RATE = 2.5  # births are proposed this many times as often as the tangent model would accept
# A death costs a pass over the model's columns, so a member whose log odds of being in seem to be
# above this is offered one only at this rate.
_FIRM, _FIRM_RATE = 8.0, 1 / 16


@inline
def offered(odds: float) -> float:
    """Return the chance that a birth with these rough odds is proposed."""
    return _BIRTH_RATE * odds if _BIRTH_RATE * odds < 1.0 else 1.0


@kernel
def decide_flip(
    rng: Random, birth: bool, rough: float, log_odds: float, death_rate: float
) -> tuple[bool, float]:
    """Accept or reject a proposal that has these rough and true odds, and estimate the PIP."""
    if math.isnan(log_odds):  # the likelihood overflowed at the proposal
        log_odds = NEVER if birth else -NEVER
    odds, rate = math.exp(log_odds if log_odds < 600.0 else 600.0), offered(rough)
    chance, error = rough / (1.0 + rough), (odds - rough) / (odds + rough + 1e-300)
    if birth:
        return uniform(rng) * rate < odds * death_rate, chance + error * chance / (rate + 1e-300)
    return uniform(rng) * odds * death_rate < rate, 1.0 - (1.0 - chance) * (
        1.0 - error
    ) / death_rate


@inline
def _score_without(fitted: Fitted, side: int, position: int) -> float:
    """Return c_j for a member whose coefficient has been sheared to zero."""
    candidates, score = fitted.candidates, gradient(fitted, side, position)
    for slot in range(candidates.size):
        score -= candidates.direction[slot] * member_gradient(
            fitted, side, candidates.members[slot]
        )
    return score


@kernel
def _try_flip(fitted: Fitted, rng: Random, position: int) -> tuple[bool, float]:
    """Attempt a birth or a death. Say whether it was accepted, and estimate the PIP."""
    candidates, coef, other = fitted.candidates, fitted.coef, 1 - fitted.now
    column, birth, intercept = (
        candidates.column[position],
        candidates.sign[position] < 0.0,
        fitted.intercept,
    )
    for slot in range(candidates.size):
        fitted.before[slot] = coef[candidates.column[candidates.members[slot]]]
    pivot, score = set_direction(fitted, position), candidates.score[position]
    value = draw_value(fitted, rng, score, pivot) if birth else coef[column]
    prior = candidates.base[position] + candidates.size_log_odds[candidates.size - int(not birth)]
    firm = prior + 0.5 * (value * value * pivot / fitted.variance - math.log(pivot)) > _FIRM
    death_rate = _FIRM_RATE if firm else 1.0
    if firm and not birth and uniform(rng) > death_rate:
        return False, 1.0
    gain = shear(fitted, position, value if birth else 0.0)
    set_fit(fitted, other, column if birth else -1)
    gain += evaluate(fitted, other)
    if not birth:
        gain, score = -gain, _score_without(fitted, other, position)
    rough = capped_exp(prior + 0.5 * score * score / (pivot * fitted.variance)) / math.sqrt(pivot)
    log_odds = prior + gain + log_entry(fitted, value, score, pivot)
    accepted, estimate = decide_flip(rng, birth, rough, log_odds, death_rate)
    if accepted:
        flip(candidates, fitted, position)
        fitted.now, fitted.work = other, fitted.work + update_work(candidates)
        return True, estimate
    coef[column], fitted.intercept = 0.0, intercept
    for slot in range(candidates.size):
        coef[candidates.column[candidates.members[slot]]] = fitted.before[slot]
    return False, estimate


@kernel
def scan_births(fitted: Fitted, rng: Random, estimates: Vector) -> None:
    """Offer each free candidate its flip in turn, and write its estimate by position."""
    candidates = fitted.candidates
    threshold, survival = uniform(rng), 1.0  # one uniform decides how many are passed over
    set_step(fitted, fitted.now)
    for at in range(0, fitted.active, LANES):
        stale = True
        for position in range(at, at + LANES):
            if stale:
                score_range(fitted, fitted.now, at, at + LANES)
                odds = flip_odds(candidates, at)
                store(candidates.chance, 0, where(odds < 1e30, odds, 1e30))
                stale = False
            rough = float(candidates.chance[position - at])
            if candidates.sign[position] < 0.0:
                estimates[position], survival = (
                    rough / (1.0 + rough),
                    survival * (1.0 - offered(rough)),
                )
                if survival > threshold:
                    continue
                threshold, survival = uniform(rng), 1.0
            elif candidates.base[position] > -NEVER / 2:
                continue
            stale, estimates[position] = _try_flip(fitted, rng, position)
            if stale:
                refresh_if_needed(fitted)
                set_step(fitted, fitted.now)
