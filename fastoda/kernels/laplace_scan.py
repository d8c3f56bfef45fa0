"""One-at-a-time Gibbs updates under a Laplace slab, for the predictors outside the residents.

The slab is integrated out exactly, so a predictor that stays out costs two products and no
random numbers. Those products are in single precision, which is ample for log odds.
"""

import math

import numpy as np

from .columns import Columns, load_column
from .elementary import erfcx
from .jit import inline, kernel
from .random import Random, positive_normal, uniform
from .simd import LANES, convert, filled, load, rsqrt, store, total, where
from .struct import Indices, Matrix32, Struct, Vector, Vector32

_ROOT_HALF = math.sqrt(0.5)
_HALF_ROOT_HALF_PI = 0.5 * math.sqrt(0.5 * math.pi)


class Outsiders(Struct):
    """The predictors to scan, shared by all chains. Arrays are by place in the scan, padded."""

    count: int
    columns: Indices
    prior_odds: Vector32  # 10³⁰ where forced in
    rate: Vector32  # the slab's rate, over η
    data: Columns
    cached: Matrix32  # every column, by its number; or empty if they must be read each time


class LaplaceScan(Struct):
    """One chain's part of the model among them."""

    outsiders: Outsiders
    coef: Vector  # by place
    size: int
    members: Indices  # places, as of the last scan
    fit: Vector  # the sum of their columns times their coefficients
    # Set before each scan.
    weights: Vector32
    pull: Vector32  # weights × the working residual
    # Work space.
    wide: Vector
    read: Matrix32  # the present LANES columns, when they are not cached
    lanes: Matrix32


_CURVATURE, _SLOPE, _CHANCE, _UPPER, _MEAN = range(5)


@inline
def _multiply(scan: LaplaceScan, column: Vector32, lane: int, coef: float) -> None:
    curvature = slope = filled(0.0, np.float32, LANES)
    for at in range(0, column.shape[0], LANES):
        values = load(column, at, LANES)
        curvature += values * (values * load(scan.weights, at, LANES))
        slope += values * load(scan.pull, at, LANES)
    scan.lanes[_CURVATURE, lane] = own = total(curvature)
    scan.lanes[_SLOPE, lane] = total(slope) + own * coef


@inline
def _weigh(scan: LaplaceScan, start: int, eta: float, size_odds: float, size_odds_if_in: float) -> None:
    """Set each lane's chance of being in, of being positive if so, and its conditional mean."""
    lanes, outsiders = scan.lanes, scan.outsiders
    slope, rate = load(lanes, (_SLOPE, 0), LANES), load(outsiders.rate, start, LANES) * eta
    root = rsqrt(load(lanes, (_CURVATURE, 0), LANES) + 1e-30)
    upper, lower = erfcx((rate - slope) * root * _ROOT_HALF), erfcx((rate + slope) * root * _ROOT_HALF)
    both = upper + lower
    outside = convert(load(scan.coef, start, LANES), np.float32) == 0.0
    prior = load(outsiders.prior_odds, start, LANES) * where(outside, filled(size_odds, np.float32, LANES), size_odds_if_in)
    odds = (_HALF_ROOT_HALF_PI * (rate * root) * both) * prior
    odds = where(odds < 1e30, odds, 1e30)
    chance, share = where(load(outsiders.prior_odds, start, LANES) < 1e29, odds / (1.0 + odds), 1.0), upper / both
    store(lanes, (_CHANCE, 0), chance)
    store(lanes, (_UPPER, 0), share)
    store(lanes, (_MEAN, 0), chance * ((slope + rate * (1.0 - 2.0 * share)) * root) * root)


@kernel
def _draw(scan: LaplaceScan, rng: Random, lane: int, rate: float) -> float:
    """Draw an included coefficient, from a mixture of two truncated normals."""
    side = 1.0 if uniform(rng) < scan.lanes[_UPPER, lane] else -1.0
    sd = 1.0 / math.sqrt(scan.lanes[_CURVATURE, lane] + 1e-30)
    return side * sd * positive_normal(rng, (side * scan.lanes[_SLOPE, lane] - rate) * sd)


@inline
def _shift(scan: LaplaceScan, column: Vector32, change: float) -> None:
    for at in range(0, column.shape[0], LANES):
        values = load(column, at, LANES)
        store(scan.fit, at, load(scan.fit, at, LANES) + change * convert(values, np.float64))
        store(scan.pull, at, load(scan.pull, at, LANES) - change * values * load(scan.weights, at, LANES))


@inline
def _read(scan: LaplaceScan, start: int, count: int) -> None:
    outsiders = scan.outsiders
    for lane in range(count):
        load_column(outsiders.data, outsiders.columns[start + lane], scan.wide)
        for at in range(0, scan.wide.shape[0], LANES):
            store(scan.read, (lane, at), convert(load(scan.wide, at, LANES), np.float32))


@kernel
def scan_outsiders(
    scan: LaplaceScan, rng: Random, eta: float, size_log_odds: Vector, others: int, pip_sums: Vector, coef_sums: Vector
) -> None:
    """Update each outsider in turn, adding its conditional PIP and mean to sums by place.

    `others` predictors are in the model besides these.
    """
    outsiders, coef, lanes = scan.outsiders, scan.coef, scan.lanes
    cached, size, listed = outsiders.cached.shape[0] > 0, scan.size + others, 0
    source = outsiders.cached if cached else scan.read
    odds, odds_if_in = math.exp(size_log_odds[size]), math.exp(size_log_odds[size - (size > 0)])
    threshold, survival = uniform(rng), 1.0  # one uniform decides how many stay out
    for start in range(0, outsiders.count, LANES):
        count, lane = LANES if start + LANES < outsiders.count else outsiders.count - start, 0
        if not cached:
            _read(scan, start, count)
        while lane < count:
            first = lane
            for later in range(first, count):
                _multiply(scan, source[outsiders.columns[start + later] if cached else later], later, coef[start + later])
            _weigh(scan, start, eta, odds, odds_if_in)
            while lane < count:
                place, chance = start + lane, float(lanes[_CHANCE, lane])
                pip_sums[place] += chance
                coef_sums[place] += lanes[_MEAN, lane]
                before = coef[place]
                lane += 1
                if before == 0.0:
                    survival *= 1.0 - chance
                    if survival > threshold:
                        continue
                    threshold, survival = uniform(rng), 1.0
                inside = before == 0.0 or uniform(rng) < chance
                coef[place] = _draw(scan, rng, lane - 1, eta * outsiders.rate[place]) if inside else 0.0
                _shift(scan, source[outsiders.columns[place] if cached else lane - 1], coef[place] - before)
                if inside:
                    scan.members[listed] = place
                    listed += 1
                if inside == (before == 0.0):
                    size += 1 if inside else -1
                    odds, odds_if_in = math.exp(size_log_odds[size]), math.exp(size_log_odds[size - (size > 0)])
                break
    scan.size = listed
