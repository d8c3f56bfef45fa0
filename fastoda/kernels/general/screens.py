"""The rough odds of a cheap birth, from a parabola along each column's line.

Most visits end here, so each line is rounded to a byte for each row, and sixteen are weighed at
once. A death needs the same odds for its reverse, and so rounds its one line in the same way.
"""

import math

import numpy as np

from ...compiler import (
    LANES,
    Lanes,
    array_at,
    convert,
    filled,
    inline,
    kernel,
    load,
    rsqrt,
    store,
    total,
    where,
)
from ..numerics.elementary import LARGEST_EXPONENT, exp
from .moves import EAGERNESS, capped_exp
from .pool import passing_address
from .state import Chain

_ROUNDER = 1.5 * 2**23  # adding this leaves the nearest integer
_FLAT_GAIN = 4.0  # the most that a one-sided log likelihood is expected to add to its parabola
_LEAST_ODDS = 1e-30


@inline
def in_grains(values: Lanes, centre: float, per_grain: float) -> Lanes:
    """Round some of a column's line to whole grains that fit a byte."""
    line = ((values - centre) * per_grain + _ROUNDER) - _ROUNDER
    return where(line < 127.0, where(line > -127.0, line, -127.0), 127.0)


@inline
def _along_rounded_line(chain: Chain, fit: int, column: int) -> tuple[float, float]:
    slope, curvature, tangent = chain.slope[fit], chain.curvature[fit], chain.tuning.tangent
    values = array_at(passing_address(chain, column), np.float32, slope.shape[0])
    centre, grain = tangent.centres[column], tangent.grains[column]
    per_grain = 1.0 / grain
    score = information = filled(0.0, np.float32, LANES)
    for at in range(0, slope.shape[0], LANES):
        line = in_grains(load(values, at, LANES), centre, per_grain)
        score += line * load(slope, at, LANES)
        information += line * line * load(curvature, at, LANES)
    chain.work += 15.0 + 0.1 * slope.shape[0]
    factor = grain * grain * tangent.kept[column]
    return grain * np.float64(total(score)), factor * np.float64(total(information))


@kernel
def screen_term(chain: Chain, fit: int, term: int) -> float:
    """Return a term's rough odds, at a fit without it."""
    posterior, members = chain.posterior, chain.posterior.members
    precision = chain.tuning.tangent.precision[term]
    log_odds = posterior.log_odds[term] + posterior.size_log_odds[chain.count]
    narrowing = 1.0
    for item in range(members.starts[term], members.starts[term + 1]):
        score, information = _along_rounded_line(chain, fit, members.items[item])
        gain, factor = (
            0.5 * score * score / (information + precision),
            1.0 + information / precision,
        )
        if posterior.one_sided[members.items[item]]:
            # Half the slab is on the flat side, and there it gains twice what the parabola does.
            gain, factor = (
                gain + (gain if gain < _FLAT_GAIN else _FLAT_GAIN),
                factor if factor < 4.0 else 4.0,
            )
        if narrowing > 1e15:
            log_odds, narrowing = log_odds - 0.5 * math.log(narrowing), 1.0
        log_odds, narrowing = log_odds + gain, narrowing * factor
    rough = capped_exp(log_odds) / math.sqrt(narrowing)
    return rough if rough > _LEAST_ODDS else _LEAST_ODDS


@kernel
def screen_tile(chain: Chain, tile: int) -> None:
    """Do the same for a tile's plain terms, at the chain's own fit, and write it to `screened`."""
    lines, constants = chain.tuning.tiles.lines[tile], chain.tuning.tiles.constants[tile]
    slope, curvature = chain.slope[chain.now], chain.curvature[chain.now]
    # Four rows at a time have sums of their own, which do not wait for each other.
    a = b = c = d = e = f = g = h = filled(0.0, np.float32, LANES)
    for row in range(0, chain.posterior.columns.rows, 4):
        line = convert(load(lines, row * LANES, LANES), np.float32)
        a, e = a + line * slope[row], e + line * line * curvature[row]
        line = convert(load(lines, (row + 1) * LANES, LANES), np.float32)
        b, f = b + line * slope[row + 1], f + line * line * curvature[row + 1]
        line = convert(load(lines, (row + 2) * LANES, LANES), np.float32)
        c, g = c + line * slope[row + 2], g + line * line * curvature[row + 2]
        line = convert(load(lines, (row + 3) * LANES, LANES), np.float32)
        d, h = d + line * slope[row + 3], h + line * line * curvature[row + 3]
    root_precision = load(constants, LANES, LANES)
    information = ((e + f) + (g + h)) * load(constants, 2 * LANES, LANES)
    sd = rsqrt(information + root_precision * root_precision)
    z = ((a + b) + (c + d)) * sd
    log_odds = load(constants, 0, LANES) + chain.posterior.size_log_odds[chain.count] + 0.5 * z * z
    rough = (
        exp(where(log_odds < LARGEST_EXPONENT, log_odds, LARGEST_EXPONENT)) * root_precision * sd
    )
    rough = where(rough > _LEAST_ODDS, rough, _LEAST_ODDS)
    store(chain.screened, (0, 0), rough)
    store(chain.screened, (1, 0), rough / (1.0 + rough))
    store(chain.screened, (2, 0), where(EAGERNESS * rough < 1.0, EAGERNESS * rough, 1.0))
    chain.work += 60.0 + 0.6 * slope.shape[0]
