"""Any likelihood but the normal with a variance component, whose effects a chain holds."""

import math
from typing import NamedTuple

import numpy as np

from ...compiler import Matrix, Vector, padded, zeros
from ...kernels.model.response import Response
from ...runtime.watch import check
from ..likelihood import Expansion, Likelihood, Parabola
from . import moves
from .component import Component
from .following import Following
from .mixed import MixedLikelihood, best_ratio, log_ratio_prior, scattered_signs

_MOST_PASSES = 40
_SETTLED = 0.02  # the gain that a pass expects, in log density
_LONGEST_STEP = 2.0  # in any row's η, unless its effect is already larger


class _Normals(NamedTuple):
    """Independent normals that stand in for the effects' posterior."""

    means: Vector
    sds: Vector
    ratio: float


class MixedLatent(MixedLikelihood):
    """The search and the tangent model see the effects through a variational approximation.

    Laplace's method would let them fit each row of a small cluster, and so mislead a profiled
    parameter. Expectations are means of two points, one SD to either side.
    """

    def __init__(self, given: Likelihood, component: Component, unit: float = 1.0) -> None:
        guess = given.first_guess()
        aligned = component.aligned(guess[1] if guess else given.weights)
        super().__init__(given, aligned, given.parameter_names)
        self.unit = unit
        self._signs = scattered_signs(component.count)
        # Where the effects can explain every row, the likelihood stays level as they and any
        # cutpoints grow together. A flat prior on those is then taken in units of √(1 + h).
        self._power = 2.0 + 0.5 * given.stretched * component.dense

    def starting_response(self) -> Vector:
        """Return that of the likelihood given the effects."""
        return self.given.starting_response()

    def first_guess(self) -> tuple[Vector, Vector] | None:
        """Return that of the likelihood given the effects."""
        return self.given.first_guess()

    def rough_eta(self, eta: Vector, near: Expansion) -> Vector:
        """Leave out a background, which could hide every effect."""
        if self.component.dense:
            return self.given.rough_eta(eta, self.given.expand(eta))
        return super().rough_eta(eta, near)

    def expand(self, eta: Vector) -> Expansion:
        """Integrate the effects out, with h at its mode."""
        return self.expand_from(eta, None, 0.0)

    def expand_from(self, eta: Vector, last: Expansion | None, slab_squares: float) -> Expansion:
        """Start the effects from where they last were. The value is their evidence lower bound."""
        normals, given = self._settle(eta, last.start if last else None)
        means, sds, ratio = normals
        variance = ratio * self.unit
        value = given.value + log_ratio_prior(ratio, self._power) + 0.5 * len(means)
        value += np.log(sds / variance**0.5).sum() - 0.5 * (means @ means + sds @ sds) / variance
        following = Following(self.component, given, variance)
        slope = following.slope_in_eta(given.slope, means)
        parameters = *given.parameters[: len(self.given.parameter_names)], ratio
        return Expansion(value, slope, given.curvature, parameters, following, start=normals)

    def _expected(self, fit: Vector, sds: Vector) -> tuple[Expansion, Vector]:
        """Average the expansion, and the weights for a step, round this η + Za."""
        apart = self.component.spread(sds * self._signs)
        fits = fit + apart, fit - apart
        one, other = map(self.given.expand, fits)
        mean = one._replace(
            value=(one.value + other.value) / 2,
            slope=(one.slope + other.slope) / 2,
            curvature=(one.curvature + other.curvature) / 2,
        )
        return mean, np.mean([*map(self.given.step_weights, fits, (one, other))], axis=0)

    def _settle(
        self, eta: Vector, start: _Normals | None, ratio: float | None = None
    ) -> tuple[_Normals, Expansion]:
        """Fit the normals by damped Newton steps, and h unless it is given."""
        component, unit = self.component, self.unit
        means, sds = start[:2] if start else np.zeros((2, component.count))
        for done in range(1, _MOST_PASSES + 1):
            check()
            effects = component.spread(means)
            given, weights = self._expected(eta + effects, sds)
            information = component.information(given.curvature)
            slope = component.gather(given.slope)
            own = ratio or self._best_ratio(information, slope + information * means)
            variance = own * unit
            wanted = (information + 1 / variance) ** -0.5
            slope -= means / variance
            step = slope / (component.information(weights) + 1 / variance)
            change = component.spread(step)
            # The best length is 1, but for a background that is aligned with other weights.
            length = slope @ step / (weights @ change**2 + step @ step / variance + 1e-300)
            gain = 0.5 * length * slope @ step + np.square(sds / wanted - 1).sum()
            if sds.all() and (gain < _SETTLED or done == _MOST_PASSES):
                break
            reach = np.abs(length * change) / np.abs(effects).clip(_LONGEST_STEP)
            means = means + step * length / component.largest(reach).clip(1)
            # A wide normal raises the curvature that it sees, so whole steps would oscillate.
            share = 1 / (1 + 0.25 * component.largest(component.spread(wanted * self._signs) ** 2))
            sds = sds + (wanted - sds) * share.clip(0.3)
        return _Normals(means, sds, own), given

    def _best_ratio(self, information: Vector, pulls: Vector) -> float:
        squares = self.unit * pulls**2
        return best_ratio(self.unit * information, lambda ratio: squares, self._power)

    def parabola(self, fits: Matrix, drawn: Vector | None) -> Parabola:
        """Average the likelihood given the effects, over effects that suit each fit."""
        centre = fits.mean(axis=0)
        (means, sds, ratio), given = self._settle(
            centre, None, None if drawn is None else drawn[-1]
        )
        taken = Following(self.component, given, ratio * self.unit).taken(fits - centre)
        signs = np.array([np.roll(self._signs, place) for place in range(len(fits))])
        effects = np.vstack([means - taken + sds * signs, means - taken - sds * signs])
        inner = self.given.parabola(np.vstack([fits, fits]) + self.component.spread(effects), None)
        own = inner.parameters[: len(self.given.parameter_names)]
        return inner._replace(parameters=np.append(own, ratio))

    def nearest_normal(self, parabola: Parabola) -> Expansion:
        """Let the effects follow η."""
        *own, ratio = parabola.parameters.tolist()
        given = self.given.nearest_normal(parabola._replace(parameters=np.array(own)))
        component = self.component.aligned(parabola.curvature)
        following = Following(component, given, ratio * self.unit, component.gather(parabola.pull))
        slope = following.slope_at_zero()
        return Expansion(0.0, slope, given.curvature, (*own, ratio), following)

    def response(self, typical: Expansion) -> Response:
        """Wrap the hooks of the likelihood given the effects."""
        following = typical.coupling
        assert isinstance(following, Following)
        component, effects = following.component, following.for_kernels()
        effects.standardised[: component.count] = self._signs
        given = self.given.response(following.given)
        shares = following.information / following.precisions
        own = moves.Latent(
            effects=effects,
            given=given,
            last=len(self.parameter_names) - 1,
            unit=self.unit,
            prior_power=self._power,
            free_mean=not (self.has_level or component.dense),
            ratio_step=1 / math.sqrt(0.5 * shares @ shares + 0.3),
            trajectories=zeros(3),
            fit=zeros(padded(component.rows)),
            momentum=zeros(padded(component.count)),
            start=zeros(padded(component.count)),
        )
        return Response(
            expand=moves.expand.bound_to(own),
            draw_parameters=moves.draw_parameters.bound_to(own),
            stretched=given.stretched,
            row_work=given.row_work + 1.0 + 4 * component.work,
            standardised=effects.standardised,
            find_effects=moves.find_effects.bound_to(own),
            effects=effects.recorded,
            trajectories=own.trajectories,
        )

    def standardised(
        self, typical: Expansion, eta: Vector, parameters: Vector, effects: Vector
    ) -> Vector | None:
        """Return the u that gives these effects."""
        assert isinstance(typical.coupling, Following)
        return typical.coupling.standardised(eta, effects, parameters[-1] * self.unit)
