"""Zellner's g-prior."""

from dataclasses import dataclass

from ..priors import check_positive
from ..storage.layouts import stored
from .slab import ConditionalNormal, Slab


@stored("g", prior=True)
@dataclass(frozen=True)
class GPrior(Slab):
    """Zellner's g-prior: the included coefficients are N(0, gσ²(XᵀX)⁻¹).

    Parameters
    ----------
    g : float, optional
        The default is the number of observations.
    """

    g: float | None = None

    def __post_init__(self) -> None:
        if self.g is not None:
            check_positive(self, "g")

    def _conditional(self, observations: int) -> ConditionalNormal:
        g = self.g or observations
        return ConditionalNormal(
            independent=False, shrinkage=(g / (1 + g)) ** 0.5, unexplained=1 / (1 + g)
        )
