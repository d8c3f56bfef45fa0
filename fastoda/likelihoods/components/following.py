"""The tangent model in which a component's effects follow η, and make up for what they can."""

from typing import Any

import numpy as np

from ...compiler import Bound, Matrix, Vector, hook, padded, zeros
from ...kernels.model.effects import Curvature, Effects, multiply_curvature
from ..likelihood import Coupling, Expansion, padded_copy
from .component import Component

_FARTHEST = 8.0  # SDs from its mean, for an effect that another tangent model left


@hook
def _times(own: Curvature, column: Vector, out: Vector) -> None:
    multiply_curvature(own, column, out)


class Following(Coupling):
    """A change x in η moves the effects by −Kx, for K = diag(W + 1/v)⁻¹ Zᵀ diag(w̄).

    Its curvature is that of the likelihood along x − ZKx, plus the prior's along Kx. That is never
    negative, and is the curvature with the effects integrated out if the component is aligned.
    """

    def __init__(
        self, component: Component, given: Expansion, variance: float, pull: Vector | None = None
    ) -> None:
        """`given` holds given the effects. Its `pull`, Zᵀ(slope + w̄η), says where they lie."""
        self.component = component
        self.given = given
        self.variance = variance
        self.information = component.information(given.curvature)
        self.precisions = self.information + 1 / variance
        self.pull = np.zeros(component.count) if pull is None else pull

    def taken(self, change: Any) -> Any:
        """Return Kx."""
        return self.component.gather(self.given.curvature * change) / self.precisions

    def slope_in_eta(self, slope: Any, effects: Any) -> Any:
        """Turn a slope given these effects into one with the effects following."""
        in_effects = self.component.gather(slope) - effects / self.variance
        return slope - self.given.curvature * self.component.spread(in_effects / self.precisions)

    def times(self, columns: Matrix) -> Matrix:
        """Multiply each row by the curvature."""
        taken = self.taken(columns)
        slope = self.given.times(columns - self.component.spread(taken))
        return np.asarray(self.slope_in_eta(slope, taken))

    def slope_at_zero(self) -> Vector:
        """Return the slope at η = 0, if `given` is an expansion there."""
        means = self.pull / self.precisions
        slope = self.given.slope - self.given.times(self.component.spread(means)[None])[0]
        return np.asarray(self.slope_in_eta(slope, means))

    def standardised(self, eta: Vector, recorded: Vector, variance: float) -> Vector:
        """Return the u of some effects, at this η and prior variance."""
        roots = np.sqrt(self.information + 1 / variance)
        pulls = self.pull - self.component.gather(self.given.curvature * eta)
        distances = self.component.coordinates(recorded) * roots - pulls / roots
        return np.asarray(distances.clip(-_FARTHEST, _FARTHEST))

    def for_kernels(self) -> Effects:
        """Give one chain the tangent model of the effects, and work space."""
        component = self.component
        rows, count = component.rows, component.count
        effects = Effects(
            directions=component.for_kernels(),
            curvature=padded_copy(self.given.curvature, rows),
            information=padded_copy(self.information, count),
            pull=padded_copy(self.pull, count),
            recorded=zeros(padded(component.recorded)),
            by_row=zeros(padded(rows)),
        )
        for name in ("sds", "pulls", "standardised", "values", "sums"):
            setattr(effects, name, zeros(padded(count)))
        return effects

    def hook(self) -> Bound:
        """Return `times` for one chain."""
        effects = self.for_kernels()
        effects.variance = self.variance
        effects.sds[: len(self.precisions)] = self.precisions**-0.5
        inner = self.given.coupling
        return _times.bound_to(Curvature(effects=effects, inner=inner.hook() if inner else None))
