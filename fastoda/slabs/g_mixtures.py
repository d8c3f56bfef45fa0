"""Mixtures of Zellner's g-prior."""

from dataclasses import dataclass

from ..base.arguments import flag
from ..base.errors import InputError
from ..priors import check_positive
from ..storage.layouts import stored
from .slab import ConditionalNormal, MixingLaw, Slab


def _mixed(law: MixingLaw, observations: int) -> ConditionalNormal:
    return ConditionalNormal(independent=False, typical_shared=1 / observations, mixture=law)


@stored("scale", prior=True)
@dataclass(frozen=True)
class ZellnerSiow(Slab):
    """The g-prior with 1/g ~ Gamma(½, n × scale²/2): a multivariate Cauchy on the coefficients.

    Parameters
    ----------
    scale : float, default 1.0
        As in BAS. JASP's default is 0.354.
    """

    scale: float = 1.0

    def __post_init__(self) -> None:
        check_positive(self, "scale")
        if not 1e-4 <= self.scale <= 1e4:
            raise InputError(f"ZellnerSiow's scale must be from 1e-4 to 1e4, not {self.scale:g}.")

    def _conditional(self, observations: int) -> ConditionalNormal:
        return _mixed(MixingLaw(observations * self.scale**2 / 2, inverse_gamma=True), observations)


@stored("a per_row", prior=True)
@dataclass(frozen=True)
class HyperG(Slab):
    """The g-prior with p(g) ∝ (1 + g)^(−a/2) (Liang, Paulo, Molina, Clyde and Berger, 2008).

    Parameters
    ----------
    a : float, default 3.0
        Above 2, and usually at most 4.
    per_row : bool, default False
        Put g/n in the place of g, which is the hyper-g/n prior.
    """

    a: float = 3.0
    per_row: bool = False

    def __post_init__(self) -> None:
        check_positive(self, "a")
        object.__setattr__(self, "per_row", flag(self.per_row, "HyperG's per_row"))
        if not 2 < self.a <= 1e4:
            raise InputError(f"HyperG's a must be above 2 and at most 1e4, not {self.a:g}.")

    def _conditional(self, observations: int) -> ConditionalNormal:
        return _mixed(MixingLaw(observations if self.per_row else 1, self.a / 2 - 1), observations)


@stored("", prior=True)
@dataclass(frozen=True)
class RobustG(Slab):
    """The g-prior with p(g) ∝ (1 + g)^(−3/2) for 1 + g > (1 + n)/(k + 1), in a model of k columns.

    It is the robust prior of Bayarri, Berger, Forte and García-Donato (2012).
    """

    def _conditional(self, observations: int) -> ConditionalNormal:
        return _mixed(MixingLaw(observations + 1, 0.5, robust=True), observations)
