"""Weigh and draw the effects of a variance component, under a likelihood other than the normal."""

import math

import numpy as np

from ...compiler import LANES, Struct, Vector, Vector32, convert, hook, inline, kernel, load, store
from ...kernels.model.effects import (
    LARGEST_LOG_RATIO,
    Effects,
    gather,
    log_narrowing,
    log_ratio_prior,
    set_pulls,
    set_recorded,
    set_values,
    set_variance,
    spread,
    spread_correction,
)
from ...kernels.model.response import Response
from ...kernels.numerics.linalg import add_scaled, copy, dot
from ...kernels.numerics.random import Random, normal, uniform
from ...kernels.numerics.slice import log_density, slice_step

STEP, TRIED, ACCEPTED = range(3)  # the items of `Response.trajectories`
ANGLE, MOST_LEAPS = 1.5, 24  # of a trajectory; at π/2 the tangent model's draws are independent
RATIO_STEPS = 2
_SHORT_SHARE = 0.1  # of the trajectories, which try any step down to e⁻⁴ of the tuned one
_DIVERGED = 1e3  # in energy


class Latent(Struct):
    """One chain's effects, and the likelihood given them."""

    effects: Effects
    given: Response
    last: int  # the place of h among the parameters
    unit: float  # the effects' variance at h = 1
    prior_power: float
    free_mean: bool  # whether the likelihood ignores the mean of the effects
    ratio_step: float  # about the posterior SD of log h
    trajectories: Vector
    # Work space.
    squares: float  # Σa²
    fit: Vector  # η + Za
    momentum: Vector
    start: Vector


@kernel
def _place(own: Latent, eta: Vector, ratio: float) -> None:
    """Set a and η + Za, from the pulls and u."""
    set_variance(own.effects, ratio * own.unit)
    own.squares = set_values(own.effects, 1.0)
    spread(own.effects.directions, own.effects.values, own.fit)
    add_scaled(own.fit, 1.0, eta, eta.shape[0])


@kernel
def _weigh(
    own: Latent, eta: Vector, parameters: Vector, slope: Vector32, curvature: Vector32
) -> float:
    """Return the log likelihood and the exponent of the effects' prior."""
    _place(own, eta, parameters[own.last])
    value = own.given.expand(own.fit, parameters, slope, curvature)
    return value - 0.5 * own.squares / own.effects.variance


@kernel
def _set_slope_in_effects(effects: Effects, slope: Vector32) -> None:
    for at in range(0, slope.shape[0], LANES):
        store(effects.by_row, at, convert(load(slope, at, LANES), np.float64))
    gather(effects.directions, effects.by_row, effects.sums)
    add_scaled(effects.sums, -1.0 / effects.variance, effects.values, effects.sums.shape[0])


@hook
def expand(
    own: Latent, eta: Vector, parameters: Vector, slope: Vector32, curvature: Vector32
) -> float:
    """Expand in η, with u fixed."""
    effects = own.effects
    set_pulls(effects, eta)
    value = _weigh(own, eta, parameters, slope, curvature)
    _set_slope_in_effects(effects, slope)
    spread_correction(effects)
    for at in range(0, slope.shape[0], LANES):
        lost = load(effects.curvature, at, LANES) * load(effects.by_row, at, LANES)
        store(slope, at, load(slope, at, LANES) - convert(lost, np.float32))
    return value


@hook
def find_effects(own: Latent, eta: Vector, parameters: Vector) -> None:
    """Write the effects for the record."""
    set_variance(own.effects, parameters[own.last] * own.unit)
    set_pulls(own.effects, eta)
    set_values(own.effects, 1.0)
    set_recorded(own.effects)


@kernel
def _leap(own: Latent, slope: Vector32, push: float, angle: float) -> None:
    """Push by what the tangent model leaves of the slope, and then follow that model exactly."""
    effects, cosine, sine = own.effects, math.cos(angle), math.sin(angle)
    _set_slope_in_effects(effects, slope)
    for at in range(0, effects.sums.shape[0], LANES):
        position = load(effects.standardised, at, LANES)
        force = load(effects.sds, at, LANES) * load(effects.sums, at, LANES) + position
        momentum = load(own.momentum, at, LANES) + push * force
        store(effects.standardised, at, cosine * position + sine * momentum)
        store(own.momentum, at, cosine * momentum - sine * position)


@inline
def leaps_for(step: float) -> int:
    """Count the leaps of a trajectory."""
    return int(ANGLE / step + 0.999) if step * MOST_LEAPS > ANGLE else MOST_LEAPS


@inline
def _move_effects(
    own: Latent, eta: Vector, parameters: Vector, slope: Vector32, spare: Vector32, rng: Random
) -> float:
    """Move u by split Hamiltonian dynamics (Shahbaba et al., 2014), and return `_weigh` there."""
    standardised, momentum, length = own.effects.standardised, own.momentum, own.momentum.shape[0]
    tuned, usual, chance = own.trajectories[STEP], uniform(rng) > _SHORT_SHARE, uniform(rng)
    leaps = leaps_for(tuned)
    step = tuned * (0.6 + 0.4 * chance if usual else math.exp(-4.0 * chance))
    step = step if step * leaps < 1.2 * ANGLE else 1.2 * ANGLE / leaps
    copy(own.start, standardised, length)
    for item in range(length):
        momentum[item] = normal(rng) if item < own.effects.directions.count else 0.0
    before = after = _weigh(own, eta, parameters, slope, spare)
    energy = 0.5 * dot(momentum, momentum, length) - before
    for leap in range(leaps):
        _leap(own, slope, step if leap else 0.5 * step, step)
        after = _weigh(own, eta, parameters, slope, spare)
        if not after > before - _DIVERGED - 10.0 * length:
            break
    else:
        _leap(own, slope, 0.5 * step, 0.0)
    accepted = math.log(uniform(rng)) < energy + after - 0.5 * dot(momentum, momentum, length)
    own.trajectories[TRIED] += int(usual)
    own.trajectories[ACCEPTED] += int(usual and accepted)
    if not accepted:
        copy(standardised, own.start, length)
    return after if accepted else before


@kernel
def _ratio_terms(own: Latent, ratio: float) -> float:
    """Return the prior of log h, the constant of the effects' prior, and the Jacobian of u."""
    prior = log_ratio_prior(math.log(ratio), own.prior_power)
    return prior + log_narrowing(own.effects, ratio * own.unit)


@log_density.register(Latent)
def _given_effects(target: Latent, x: float) -> float:
    exponent = 0.5 * target.squares / (target.unit * math.exp(x))
    prior = log_ratio_prior(x, target.prior_power)
    return prior - 0.5 * target.effects.directions.count * x - exponent


@inline
def _redraw_mean(own: Latent, rng: Random) -> None:
    values, count, shift = own.effects.values, own.effects.directions.count, 0.0
    for item in range(count):
        shift -= values[item] / count
    shift += math.sqrt(own.effects.variance / count) * normal(rng)
    for item in range(count):
        values[item] += shift
    own.squares = dot(values, values, count)


@hook
def draw_parameters(
    own: Latent, eta: Vector, parameters: Vector, slope: Vector32, spare: Vector32, rng: Random
) -> None:
    """Draw u; then h given u, and again given a (Yu and Meng, 2011); then the others given a."""
    effects = own.effects
    set_pulls(effects, eta)
    ratio = parameters[own.last]
    value = _move_effects(own, eta, parameters, slope, spare, rng) + _ratio_terms(own, ratio)
    for _ in range(RATIO_STEPS):
        step = own.ratio_step * math.exp(1.5 - 1.5 * uniform(rng)) * normal(rng)
        if abs(math.log(ratio) + step) < LARGEST_LOG_RATIO:
            parameters[own.last] = proposed = ratio * math.exp(step)
            there = _weigh(own, eta, parameters, slope, spare) + _ratio_terms(own, proposed)
            if math.log(uniform(rng)) < there - value:
                ratio, value = proposed, there
    _place(own, eta, ratio)
    if own.given.draw_parameters:
        own.given.draw_parameters(own.fit, parameters, slope, spare, rng)
    if own.free_mean:
        _redraw_mean(own, rng)
    width = 6.0 / math.sqrt(effects.directions.count)
    parameters[own.last] = math.exp(slice_step(own, math.log(ratio), width, rng))
    set_variance(effects, parameters[own.last] * own.unit)
    for at in range(0, effects.sds.shape[0], LANES):
        sds = load(effects.sds, at, LANES)
        distances = load(effects.values, at, LANES) / sds - sds * load(effects.pulls, at, LANES)
        store(effects.standardised, at, distances)
