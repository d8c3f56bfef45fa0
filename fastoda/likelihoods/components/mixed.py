"""What every likelihood with a variance component has in common."""

import math
from collections.abc import Callable

import numpy as np

from ...compiler import Vector
from ..likelihood import Expansion, Likelihood
from .component import Component

RATIO = "variance_ratio"  # what a record calls h
_LOG_RATIOS = (-20.0, 25.0)  # between which a mode is looked for


class MixedLikelihood(Likelihood):
    """Another likelihood, at η + Za for a ~ N(0, σ²hI). Its last parameter is h."""

    expands = True
    unit = 1.0  # the effects' variance at h = 1, but for any σ²

    def __init__(self, given: Likelihood, component: Component, own: tuple[str, ...]) -> None:
        """`own` names the parameters other than h."""
        super().__init__(given.y, given.offset, given.weights)
        self._given = given
        self.component = component
        self.effects = component.recorded
        self.parameter_names = (*own, RATIO)
        for name in ("name", "has_scale", "has_level", "arguments"):
            setattr(self, name, getattr(given, name))

    @property
    def given(self) -> Likelihood:
        """The likelihood given the effects."""
        return self._given

    def hidden_eta(self, eta: Vector, near: Expansion) -> tuple[Vector, int]:
        """Give each row its cluster's effect. At their mode, the effects are v × Zᵀ slope."""
        if self.component.dense:
            return super().hidden_eta(eta, near)
        effects = self.component.gather(near.slope)
        return self.component.spread(effects), self.component.count


def log_ratio_prior(ratio: float, power: float = 2.0) -> float:
    """Return the log density of log h."""
    return math.log(ratio) - power * math.log1p(ratio)


def best_ratio(
    information: Vector, squared_pulls: Callable[[float], Vector], power: float = 2.0
) -> float:
    """Return h at a mode of log h, for effects of variance h with normal likelihoods."""
    from scipy.optimize import brentq

    def slope(log_ratio: float) -> float:
        ratio = math.exp(log_ratio)
        shrunk = 1 / (1 + ratio * information)
        excess = ratio * float(shrunk @ (squared_pulls(ratio) * shrunk - information))
        return 0.5 * excess + 1 - power * ratio / (1 + ratio)

    low, high = _LOG_RATIOS
    if not slope(low) > 0:
        return math.exp(low)
    return math.exp(brentq(slope, low, high, xtol=1e-3) if slope(high) < 0 else high)


def scattered_signs(count: int) -> Vector:
    """Return ±1 in a fixed order that follows no pattern of rows."""
    return np.where(np.random.default_rng(0).random(count) < 0.5, -1.0, 1.0)
