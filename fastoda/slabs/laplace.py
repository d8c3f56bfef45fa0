"""The Laplace slab of the Bayesian lasso."""

from dataclasses import dataclass

from ..priors import Gamma, check_positive
from ..storage.layouts import stored
from .slab import Slab


@stored("rate_squared", prior=True)
@dataclass(frozen=True)
class Laplace(Slab):
    """A Laplace slab for quantile regression: an included coefficient has density η/2 exp(−η|β|).

    Parameters
    ----------
    rate_squared : float or Gamma, default Gamma(1, 1)
        η², or its prior.
    """

    rate_squared: float | Gamma = Gamma(1, 1)

    def __post_init__(self) -> None:
        if not isinstance(self.rate_squared, Gamma):
            check_positive(self, "rate_squared")

    def _conditional(self, observations: int) -> None:
        """Quantile regression weighs this slab's density itself, and no other model takes it."""
