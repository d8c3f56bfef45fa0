"""The priors on single parameters: small frozen values that are passed to the fit functions."""

from dataclasses import dataclass

from .base.arguments import positive
from .storage.layouts import stored


def check_positive(prior: object, *fields: str) -> None:
    """Make these fields of a frozen prior floats, or raise InputError."""
    for field in fields:
        value = positive(getattr(prior, field), f"{type(prior).__name__}'s {field}")
        object.__setattr__(prior, field, value)


@stored("a b", prior=True)
@dataclass(frozen=True)
class Beta:
    """A Beta prior on the inclusion probability that all predictors share.

    Parameters
    ----------
    a, b : float
        Positive shapes. The prior expects a share a / (a + b) of the predictors.
    """

    a: float
    b: float

    def __post_init__(self) -> None:
        check_positive(self, "a", "b")


@stored("shape rate", prior=True)
@dataclass(frozen=True)
class Gamma:
    """A Gamma prior on a positive hyperparameter.

    Parameters
    ----------
    shape, rate : float
        Both positive. The mean is shape / rate.
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        check_positive(self, "shape", "rate")
