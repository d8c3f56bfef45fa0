"""What a slab must say of itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from numpy.typing import ArrayLike

from ..compiler import Bound, zeros
from ..kernels.model.g_mixture import TABLE_WIDTH, Mixture
from ..storage.layouts import stored


@stored("scale tail inverse_gamma robust")
class MixingLaw(NamedTuple):
    """A prior on g, as `kernels.model.g_mixture.Mixture` describes it."""

    scale: float
    tail: float = 0.5
    inverse_gamma: bool = False
    robust: bool = False

    def for_kernels(self, dof: float, most: int = 0) -> Mixture:
        """Describe it for one chain, with a table for models of up to `most` predictors."""
        return Mixture(**self._asdict(), half_dof=dof / 2, table=zeros((2 * most + 2, TABLE_WIDTH)))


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
    # Given the shared factor, a factor on every λ and a model's size: the change in the log prior
    # density of the precisions' logarithms.
    log_widening: Callable[[float, float, int], float] | None = None
    shared_name: str = "precision"  # what draws call that factor
    rescaled: bool = False  # whether the latent response has only a changing share of σ²
    # A slab that is not independent across predictors has covariance σ²g(XᵀX)⁻¹ in place of σ²/λ_j.
    # That is a flat slab on a response times `shrinkage`, with `unexplained` added to S.
    independent: bool = True
    shrinkage: float = 1.0  # √(g/(1 + g))
    unexplained: float = 0.0  # 1/(1 + g)
    mixture: MixingLaw | None = None  # if g is learned; those two are then as for g = ∞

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
