"""Draw the gaps between an ordinal model's cutpoints given η, or find the best ones.

A row between cutpoints a and b has log P = log σ(b − η) + log σ(η − a) + log(1 − exp(a − b)). So
the curvature in the cutpoints is tridiagonal, and all but one pass over the rows is O(levels).
"""

import math

import numpy as np

from ..compiler import (
    LANES,
    Indices,
    Lanes,
    Struct,
    Vector,
    Vector32,
    entry,
    filled,
    hook,
    inline,
    kernel,
    load,
    total,
    where,
)
from ..kernels.numerics.elementary import decay, log
from ..kernels.numerics.random import Random, normal, uniform
from ..kernels.numerics.rounded import RUN, widened_total

FAR = 1e30  # stands for the infinite cutpoints at the two ends
HALF_RUN = RUN // 2  # rows whose factors, of up to 4 each, cannot overflow a lane
_ANGLE = 1.6  # of a trajectory; at π/2 a normal's draws are independent
_SHORT_SHARE = 0.15  # of the trajectories, which try any step down to e⁻⁴ of the usual one
_LARGEST_LOG_GAP = 60.0
_LEAST_CURVATURE = 1e-9  # of a cutpoint, for each unit of its rows' weight
_MOST_STEPS, _SETTLED = 50, 1e-3  # Newton steps, and the gain after which one more is enough


class Ladder(Struct):
    """The rows in order of level, with each level padded to whole vectors, and work space."""

    places: Indices  # of each row in that order
    starts: Indices  # of each level, and the end
    weights: Vector32  # in that order
    weighted: bool
    offset: Vector
    totals: Vector  # of each level's weights
    anchor: Vector  # the cutpoints' weights in the mean that is held at zero
    # The shape of a trajectory: typical gaps, and the factor of the cutpoints' curvature there.
    typical: Vector
    roots: Vector
    links: Vector
    leaps: int
    share: float  # of the iterations, which have a trajectory
    # Work space. But for the first and the last two, it has an item for each cutpoint.
    eta: Vector32
    cutpoints: Vector
    slope: Vector  # of the terms that hold η
    curvature: Vector
    momentum: Vector
    solved: Vector
    gaps: Vector
    gradient: Vector  # in the gaps


@inline
def tails(below: Lanes, above: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """For η − a and b − η, return σ(−each), and a loss and a factor.

    The log of σ(η − a) σ(b − η) is minus the sum of the loss and the factor's logarithm.
    """
    lower, upper = decay(below), decay(above)
    factor = (1.0 + lower) * (1.0 + upper)
    inverse = 1.0 / factor
    under = where(below > 0.0, lower, 1.0) * (1.0 + upper) * inverse
    over = where(above > 0.0, upper, 1.0) * (1.0 + lower) * inverse
    loss = where(below > 0.0, 0.0, 0.0 - below) + where(above > 0.0, 0.0, 0.0 - above)
    return under, over, loss, factor


@kernel
def place_cutpoints(gaps: Vector, anchor: Vector, totals: Vector, cutpoints: Vector) -> float:
    """Write the cutpoints, and return the terms of the log likelihood that hold only gaps."""
    value = mean = cutpoints[0] = 0.0
    for place in range(1, anchor.shape[0]):
        cutpoints[place] = cutpoints[place - 1] + gaps[place - 1]
        mean += anchor[place] * cutpoints[place]
        value += totals[place] * math.log(-math.expm1(-gaps[place - 1]))
    for place in range(anchor.shape[0]):
        cutpoints[place] -= mean
    return value


@kernel
def _gather(own: Ladder, eta: Vector) -> None:
    for row in range(own.places.shape[0]):
        own.eta[own.places[row]] = eta[row] + own.offset[row]


@kernel
def _weigh(own: Ladder) -> float:
    """Return the log likelihood at `gaps`, and set its slopes and curvatures."""
    count = own.anchor.shape[0]
    value = place_cutpoints(own.gaps, own.anchor, own.totals, own.cutpoints)
    for place in range(count):
        own.slope[place] = own.curvature[place] = 0.0
    for level in range(count + 1):
        lower = own.cutpoints[level - 1] if level else -FAR
        upper = own.cutpoints[level] if level < count else FAR
        end = own.starts[level + 1]
        for top in range(own.starts[level], end, HALF_RUN):
            losses = down = up = lower_bend = upper_bend = filled(0.0, np.float32, LANES)
            factors = filled(1.0, np.float32, LANES)
            for at in range(top, top + HALF_RUN if top + HALF_RUN < end else end, LANES):
                fit, weights = load(own.eta, at, LANES), load(own.weights, at, LANES)
                under, over, loss, factor = tails(fit - lower, upper - fit)
                if own.weighted:
                    loss = loss + log(factor)
                else:
                    factors = factors * where(weights > 0.0, factor, 1.0)
                losses = losses + weights * loss
                down = down + weights * under
                up = up + weights * over
                lower_bend = lower_bend + weights * under * (1.0 - under)
                upper_bend = upper_bend + weights * over * (1.0 - over)
            value -= widened_total(losses + log(factors))
            if level:
                own.slope[level - 1] -= np.float64(total(down))
                own.curvature[level - 1] += np.float64(total(lower_bend))
            if level < count:
                own.slope[level] += np.float64(total(up))
                own.curvature[level] += np.float64(total(upper_bend))
    whole = later = share = 0.0
    for place in range(count):
        whole += own.slope[place]
    for place in range(count - 1, 0, -1):
        later += own.slope[place]
        share += own.anchor[place]
        gap = own.gaps[place - 1]
        widening = own.totals[place] / math.expm1(gap) if gap < 700.0 else 0.0
        own.gradient[place - 1] = later - share * whole + widening
    return value


@entry
def factorise(own: Ladder) -> None:
    """Set the bidiagonal Cholesky factor of the curvature in the cutpoints, at `gaps`."""
    carried, count = 0.0, own.anchor.shape[0]
    for place in range(count):
        least = _LEAST_CURVATURE * (own.totals[place] + own.totals[place + 1])
        rest = carried + least + (own.curvature[place] if own.curvature[place] > 0.0 else 0.0)
        tie = 0.0
        if place + 1 < count:
            gap = own.gaps[place]
            tie = own.totals[place + 1] * math.exp(-gap) / math.expm1(-gap) ** 2
        own.roots[place] = math.sqrt(rest + tie)
        own.links[place] = tie / own.roots[place]
        carried = rest * tie / (rest + tie)


@kernel
def _solve_lower(own: Ladder, values: Vector) -> None:
    carried = 0.0
    for place in range(values.shape[0]):
        values[place] = (values[place] + carried) / own.roots[place]
        carried = own.links[place] * values[place]


@kernel
def _solve_upper(own: Ladder, values: Vector) -> None:
    later = 0.0
    for place in range(values.shape[0] - 1, -1, -1):
        values[place] = later = (values[place] + own.links[place] * later) / own.roots[place]


@kernel
def _push(own: Ladder, step: float) -> float:
    """Push the momentum by the gradient in the log gaps, and return its energy."""
    count, earlier, energy = own.anchor.shape[0], 0.0, 0.0
    for place in range(count):
        force = 0.0
        if place + 1 < count:
            force = (own.gaps[place] * own.gradient[place] + 1.0) / own.typical[place]
        own.solved[place] = earlier - force
        earlier = force
    _solve_lower(own, own.solved)
    for place in range(count):
        own.momentum[place] += step * own.solved[place]
        energy += 0.5 * own.momentum[place] ** 2
    return energy


@hook
def draw_gaps(
    own: Ladder, eta: Vector, parameters: Vector, work: Vector32, spare: Vector32, rng: Random
) -> None:
    """Follow a leapfrog trajectory in the logarithms of the gaps."""
    if uniform(rng) > own.share:
        return
    count = own.anchor.shape[0]
    usual, spread = uniform(rng) > _SHORT_SHARE, uniform(rng)
    step = _ANGLE / own.leaps * (0.6 + 0.6 * spread if usual else math.exp(-4.0 * spread))
    log_ratio = 0.0
    for place in range(count):
        own.momentum[place] = normal(rng)
        log_ratio += 0.5 * own.momentum[place] ** 2
    for place in range(count - 1):
        own.gaps[place] = parameters[place]
    _gather(own, eta)
    before = after = _weigh(own)
    for leap in range(own.leaps):
        _push(own, step if leap else 0.5 * step)
        for place in range(count):
            own.solved[place] = own.momentum[place]
        _solve_upper(own, own.solved)
        for place in range(count - 1):
            change = step * (own.solved[place + 1] - own.solved[place]) / own.typical[place]
            log_gap = math.log(own.gaps[place]) + change
            if not abs(log_gap) < _LARGEST_LOG_GAP:
                return
            own.gaps[place] = math.exp(log_gap)
            log_ratio += change  # the Jacobian of a flat prior
        after = _weigh(own)
    energy = _push(own, 0.5 * step)
    if math.log(uniform(rng)) < log_ratio + after - before - energy:
        for place in range(count - 1):
            parameters[place] = own.gaps[place]


@kernel
def _newton_step(own: Ladder) -> float:
    """Leave in `solved` the step of the gaps that keeps the anchor, and return twice its gain."""
    count, earlier, across, along = own.anchor.shape[0], 0.0, 0.0, 0.0
    factorise(own)
    for place in range(count):
        force = own.gradient[place] if place + 1 < count else 0.0
        own.solved[place] = earlier - force
        own.momentum[place] = own.anchor[place]
        earlier = force
    _solve_lower(own, own.solved)
    _solve_lower(own, own.momentum)
    for place in range(count):
        across += own.momentum[place] * own.solved[place]
        along += own.momentum[place] ** 2
    gain = 0.0
    for place in range(count):
        own.solved[place] -= across / along * own.momentum[place]
        gain += own.solved[place] ** 2
    _solve_upper(own, own.solved)
    for place in range(count - 1):
        own.solved[place] = own.solved[place + 1] - own.solved[place]
    return gain


@entry
def find_gaps(own: Ladder, eta: Vector) -> None:
    """Move `gaps` to where the likelihood is greatest, by damped Newton steps."""
    count = own.anchor.shape[0] - 1
    _gather(own, eta)
    value = _weigh(own)
    for _ in range(_MOST_STEPS):
        gain, length = _newton_step(own), 1.0
        for place in range(count):
            gap = own.typical[place] = own.gaps[place]
            room = 0.8 * gap if own.solved[place] < 0.0 else 2.0 * gap + 1.0
            if length * abs(own.solved[place]) > room:
                length = room / abs(own.solved[place])
        while True:
            for place in range(count):
                own.gaps[place] = own.typical[place] + length * own.solved[place]
            if not length * gain > _SETTLED:
                return
            reached = _weigh(own)
            if reached > value - 1e-6 * abs(value):  # which is its rounding
                break
            length *= 0.5
        value = reached
