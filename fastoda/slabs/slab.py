"""What a slab must say of itself."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..compiler import Bound


@dataclass(frozen=True)
class ConditionalNormal:
    """Given its own parameters, a slab is N(0, σ²/λ_j), with λ_j = precision × local × shared.

    The local factor is one predictor's, and the shared one is common to all. A factor without
    hooks is 1. `kernels.model.slab.SlabModel` says what each hook is given and returns.
    """

    precision: ArrayLike = 1.0  # one value, or one for each predictor
    typical_local: float = 1.0  # where chains start, such as the prior mean
    typical_shared: float = 1.0
    local_at_zero: float | None = None  # for a normal as high at zero, if not the typical one
    draw_local_prior: Bound | None = None
    draw_local: Bound | None = None
    draw_shared: Bound | None = None
    rescaled: bool = False  # whether the latent response has only a changing share of σ²
    # A slab that is not independent across predictors has covariance σ²g(XᵀX)⁻¹ in place of σ²/λ_j.
    # That is a flat slab on a response times `shrinkage`, with `unexplained` added to S.
    independent: bool = True
    shrinkage: float = 1.0  # √(g/(1 + g))
    unexplained: float = 0.0  # 1/(1 + g)

    def __post_init__(self) -> None:
        if (self.draw_local is None) != (self.draw_local_prior is None):
            raise TypeError("a local factor needs both draw_local and draw_local_prior")

    @property
    def drawn(self) -> bool:
        """Whether λ_j changes from one iteration to the next."""
        return self.draw_local is not None or self.draw_shared is not None or self.rescaled


class Slab(ABC):
    """The base of all slabs. Each is a frozen dataclass that users pass as `slab=`."""

    @abstractmethod
    def _conditional(self, observations: int) -> ConditionalNormal:
        """Describe the slab for data of this many rows."""
