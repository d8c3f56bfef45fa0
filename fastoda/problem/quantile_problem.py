"""A quantile regression's posterior, for unit-length columns and a response of unit scale."""

import numpy as np

from ..base.arguments import positive
from ..base.errors import InputError
from ..base.ranks import Ranked
from ..compiler import Vector
from ..likelihoods.check_loss import LARGEST_NOISE_RATE, CheckLossLikelihood
from ..priors import Gamma
from .design_matrix import DesignMatrix
from .inclusion import Inclusion
from .problem import Problem, check_spread
from .slab import read_slab
from .terms import Terms

_MAD_TO_SD = 1.482602218505602
_NEAR_TIE = 100.0  # median deviations; even the Cauchy's 97.5% point is only 13 out
_ROUNDING = 1e-9  # of the mean deviation; rounding errors also take few different values
_FARTHEST = 1e100  # scales of y; the kernels square residuals


def robust_scale(y: Ranked, quantile: float) -> float:
    """Return the median absolute deviation as an SD, or under heavy ties the mean one.

    Values that nearly tie count as tied, or the priors would shrink to the size of their jitter.
    """
    with np.errstate(over="ignore", invalid="ignore"):  # which `check_spread` reports
        order, median = np.argsort(y.values), y.median()
        ordered, weights = y.values[order], y.weights[order]
        deviations = np.abs(ordered - median)
        typical = Ranked(deviations, weights).median()
        mean = float(np.average(deviations, weights=weights))
        # The values that a conditional quantile is likely to range over.
        places = (quantile + np.array([-0.5, 0.5]) * min(quantile, 1 - quantile)) * (y.count - 1)
        dwarfed = np.abs(y.at(np.rint(places)) - median).max() > _NEAR_TIE * typical
        close = deviations <= typical
        few = 2 * len(np.unique(ordered[close])) <= weights[close].sum()
        rounded = typical < _ROUNDING * mean and few
    scale = mean if dwarfed or rounded or not typical else _MAD_TO_SD * typical
    check_spread(scale)
    return scale


class QuantileProblem(Problem):
    """The data and priors of one quantile. Its `y` is centred and scaled."""

    def __init__(
        self,
        design: DesignMatrix,
        y: Vector,
        quantile: float,
        inclusion: Inclusion,
        slab: object,
        noise_rate: float | Gamma,
        search: str,
        terms: Terms | None = None,
    ) -> None:
        self.given_y = y
        self.quantile = quantile
        weights = design.source.weights
        ranked = Ranked(y, weights)
        self.y_scale = robust_scale(ranked, quantile)
        self.y_centre = ranked.median() if design.intercept else 0.0
        y = np.where(weights > 0, y, self.y_centre)
        farthest = int(np.abs(y).argmax())
        if not abs(y[farthest]) < _FARTHEST * self.y_scale:
            raise InputError(
                f"y is {y[farthest]:.3g} in row {farthest}, which is too far from the rest to "
                "compute with. Correct or remove that row."
            )
        unit = self.slab_unit = 1.0 if design.standardize else self.y_scale
        scaled = (y - self.y_centre) / self.y_scale
        rate = _scaled_rate(noise_rate, unit)
        likelihood = CheckLossLikelihood(scaled, quantile, rate, weights=weights)
        given = read_slab(slab, design, unit)
        super().__init__(design, likelihood, inclusion, given, search, terms)


def _scaled_rate(noise_rate: float | Gamma, unit: float) -> float | Gamma:
    if isinstance(noise_rate, Gamma):
        return Gamma(noise_rate.shape, noise_rate.rate / unit)
    if (rate := positive(noise_rate, "noise_rate")) > LARGEST_NOISE_RATE / unit:
        raise InputError(
            f"noise_rate={rate:g} puts the noise below the rounding error of y. "
            "Rescale y, or give noise_rate a Gamma prior."
        )
    return rate * unit
