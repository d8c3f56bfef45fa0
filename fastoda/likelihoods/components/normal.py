"""The normal likelihood with a variance component, whose effects integrate out in closed form."""

import math

import numpy as np

from ...compiler import (
    LANES,
    Matrix,
    Struct,
    Vector,
    Vector32,
    convert,
    filled,
    hook,
    kernel,
    load,
    store,
    total,
)
from ...kernels.model.effects import (
    Effects,
    log_narrowing,
    set_pulls,
    set_recorded,
    set_values,
    set_variance,
    spread,
)
from ...kernels.model.effects import log_ratio_prior as compiled_prior
from ...kernels.model.response import Response
from ...kernels.numerics.random import Random, gamma, normal
from ...kernels.numerics.slice import log_density, slice_step
from ..likelihood import Expansion, Likelihood, Parabola, padded_copy
from .component import Component
from .following import Following
from .mixed import MixedLikelihood, best_ratio, log_ratio_prior

_SLICE_WIDTH = 3.0  # in log h
_TINY = 1e-300


class Marginal(Struct):
    """One chain's data. The effects' curvature is the weights, and their variance h."""

    effects: Effects
    y: Vector
    observations: int
    # The conditional of log h given β, with σ² integrated out.
    shape: float
    unexplained: float  # the squares that no h could take up, and the slab's


@kernel
def _misfit_squares(own: Marginal, eta: Vector, values: Vector) -> float:
    """Leave y − η − Z × values in `by_row`, and return its weighted squares."""
    effects, squares = own.effects, filled(0.0, np.float64, LANES)
    spread(effects.directions, values, effects.by_row)
    for at in range(0, eta.shape[0], LANES):
        misfit = load(own.y, at, LANES) - load(eta, at, LANES) - load(effects.by_row, at, LANES)
        store(effects.by_row, at, misfit)
        squares += misfit * misfit * load(effects.curvature, at, LANES)
    return total(squares)


@hook
def _expand(
    own: Marginal, eta: Vector, parameters: Vector, slope: Vector32, curvature: Vector32
) -> float:
    effects, precision = own.effects, 1.0 / parameters[0]
    set_variance(effects, parameters[1])
    set_pulls(effects, eta)
    squares = set_values(effects, 0.0) / parameters[1]
    squares += _misfit_squares(own, eta, effects.values)
    for at in range(0, eta.shape[0], LANES):
        weights = precision * load(effects.curvature, at, LANES)
        store(slope, at, convert(weights * load(effects.by_row, at, LANES), np.float32))
        store(curvature, at, convert(weights, np.float32))
    return float(-0.5 * precision * squares)


@kernel
def _all_squares(own: Marginal, ratio: float) -> float:
    """Add what this h leaves of the least-squares effects, which are in `sums`."""
    effects, squares = own.effects, filled(0.0, np.float64, LANES)
    for at in range(0, effects.sums.shape[0], LANES):
        explained = load(effects.sums, at, LANES) * load(effects.pulls, at, LANES)
        squares += explained / (1.0 + ratio * load(effects.information, at, LANES))
    return total(squares) + own.unexplained + _TINY


@log_density.register(Marginal)
def _log_density(target: Marginal, x: float) -> float:
    ratio = math.exp(x)
    value = compiled_prior(x, 2.0) + log_narrowing(target.effects, ratio)
    return value - target.shape * math.log(_all_squares(target, ratio))


@hook
def _draw(
    own: Marginal, eta: Vector, parameters: Vector, size: int, slab_squares: float, rng: Random
) -> None:
    """Draw h, then σ², then the effects, each with the later ones integrated out."""
    effects = own.effects
    set_pulls(effects, eta)
    for item in range(effects.sums.shape[0]):
        effects.sums[item] = effects.pulls[item] / (effects.information[item] + _TINY)
    own.shape = 0.5 * (own.observations + size)
    own.unexplained = _misfit_squares(own, eta, effects.sums) + slab_squares
    ratio = math.exp(slice_step(own, math.log(parameters[1]), _SLICE_WIDTH, rng))
    parameters[0] = 0.5 * _all_squares(own, ratio) / gamma(rng, own.shape)
    parameters[1] = ratio
    for item in range(effects.directions.count):
        effects.standardised[item] = normal(rng)


@hook
def _find_effects(own: Marginal, eta: Vector, parameters: Vector) -> None:
    set_variance(own.effects, parameters[1])
    set_pulls(own.effects, eta)
    set_values(own.effects, math.sqrt(parameters[0]))
    set_recorded(own.effects)


class MixedNormal(MixedLikelihood):
    """Its parameters are σ² and h."""

    def __init__(self, given: Likelihood, component: Component, y: Vector, weights: Vector) -> None:
        """Take y in the sampler's units. The component is aligned with the weights."""
        super().__init__(given, component, ("sigma2",))
        self.y = np.where(weights > 0, y, 0.0)
        self.weights = weights
        self._observations = int(np.count_nonzero(weights))
        self._information = component.information(weights)

    def first_guess(self) -> tuple[Vector, Vector]:
        """Start from least squares, which a unit σ² would shrink to nothing."""
        return self.y, self.weights

    def expand(self, eta: Vector) -> Expansion:
        """Take σ² and h at their modes."""
        return self.expand_from(eta, None, 0.0)

    def expand_from(self, eta: Vector, last: Expansion | None, slab_squares: float) -> Expansion:
        """Let the slab's squares count towards σ²."""
        component, information, weights = self.component, self._information, self.weights
        misfit = self.y - eta
        pulls = component.gather(weights * misfit)
        fitted = pulls / (information + _TINY)
        rest = weights @ np.square(misfit - component.spread(fitted)) + slab_squares + _TINY

        def variance_at(ratio: float) -> float:
            return float(rest + fitted @ (pulls / (1 + ratio * information))) / self._observations

        ratio = best_ratio(information, lambda ratio: pulls**2 / variance_at(ratio))
        variance = variance_at(ratio)
        value = log_ratio_prior(ratio) - 0.5 * np.log1p(ratio * information).sum()
        value += 0.5 * (slab_squares / variance - self._observations * math.log(variance))
        given = self._given_effects(variance)
        slope = given.curvature * (misfit - component.spread(pulls / (information + 1 / ratio)))
        following = Following(component, given, ratio * variance)
        return Expansion(value, slope, given.curvature, (variance, ratio), following, variance)

    def _given_effects(self, variance: float) -> Expansion:
        """Expand the likelihood given the effects, at zero."""
        curvature = (self.weights / variance).clip(_TINY)
        return Expansion(0.0, curvature * self.y, curvature)

    def rough_eta(self, eta: Vector, near: Expansion) -> Vector:
        """Leave out a background, which could hide every effect."""
        return self.y if self.component.dense else super().rough_eta(eta, near)

    def parabola(self, fits: Matrix, drawn: Vector | None) -> Parabola:
        """Take σ² and h from the chains, since nothing else depends on where they are."""
        if drawn is None:
            drawn = np.exp(np.log([self.expand(fit).parameters for fit in fits]).mean(axis=0))
        given = self._given_effects(drawn[0])
        return Parabola(given.curvature, given.slope, drawn)

    def nearest_normal(self, parabola: Parabola) -> Expansion:
        """Integrate the effects out."""
        variance, ratio = parabola.parameters.tolist()
        given = self._given_effects(variance)
        pull = self.component.gather(given.slope)
        following = Following(self.component, given, ratio * variance, pull)
        slope = following.slope_at_zero()
        return Expansion(0.0, slope, given.curvature, (variance, ratio), following, variance)

    def response(self, typical: Expansion) -> Response:
        """Weigh y exactly. The effects are drawn only for the record."""
        pull = self.component.gather(self.weights * self.y)
        effects = Following(self.component, self._given_effects(1.0), 1.0, pull).for_kernels()
        y = padded_copy(self.y, len(self.y))
        own = Marginal(effects=effects, y=y, observations=self._observations)
        return Response(
            expand=_expand.bound_to(own),
            draw_scale=_draw.bound_to(own),
            row_work=0.6 + 2 * self.component.work,
            standardised=effects.standardised,
            find_effects=_find_effects.bound_to(own),
            effects=effects.recorded,
        )
