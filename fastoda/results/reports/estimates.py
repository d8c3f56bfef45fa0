"""The small results that reports return."""

from dataclasses import dataclass

import numpy as np

from ...compiler import Indices, Vector


@dataclass(frozen=True)
class Contrast:
    """A difference between two mean predictions.

    Attributes
    ----------
    mean : float
        Its posterior mean.
    lower, upper : float
        The ends of its equal-tailed interval.
    """

    mean: float
    lower: float
    upper: float

    def __getitem__(self, name: str) -> float:
        return float(vars(self)[name])

    def __repr__(self) -> str:
        return f"Contrast(mean={self.mean:.4g}, lower={self.lower:.4g}, upper={self.upper:.4g})"


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """How well each row is predicted from all the others.

    Attributes
    ----------
    elpd : float
        The sum of `pointwise`; higher is better.
    se : float
        Its standard error over samples of rows. That of a difference between two fits is smaller,
        and comes from the differences of their `pointwise`.
    pointwise : ndarray
        The log predictive density or probability of each row that the fit used.
    pareto_k : ndarray
        For each of those. Above 0.7, or less with few draws, its `pointwise` is unreliable.
    rows : ndarray of int
        Their positions among the rows that were given.
    """

    elpd: float
    se: float
    pointwise: Vector
    pareto_k: Vector
    rows: Indices

    def __getitem__(self, name: str) -> float | Vector | Indices:
        return vars(self)[name]

    def __repr__(self) -> str:
        return (
            f"LeaveOneOut(elpd={self.elpd:.2f}, se={self.se:.2f}, {len(self.rows):,} rows, "
            f"largest pareto_k {np.max(self.pareto_k):.2f})"
        )
