"""Bayes factors for terms and between models, with bounds where a run cannot resolve them."""

import math
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from ..base.errors import InputError
from ..compiler import Matrix, Vector
from .draws import Draws
from .evidence import Model

if TYPE_CHECKING:
    import pandas as pd

Bound = Literal["lower", "upper"] | None

_UNSEEN = 3.0  # over the iterations: the most probability that a run may well never have met
_ROUNDING = 1e-12  # of an exact PIP near 1
_NEAR = 0.05  # a PIP further than this from 0 and 1 has an error, however large, and no bound
_BATCHES = 8  # in each chain


class BayesFactor(float):
    """A ratio of marginal likelihoods.

    Attributes
    ----------
    log : float
        Its natural logarithm, which stays finite where it overflows.
    mcse : float
        Its Monte Carlo standard error; 0 if it has a closed form.
    bound : {"lower", "upper"} or None
        Whether it is only such a bound, because one of the models was never drawn.
    """

    log: float
    mcse: float
    bound: Bound

    def __new__(cls, log: float, relative_error: float = 0.0, bound: Bound = None) -> Self:
        """Make the number, with its attributes."""
        value = super().__new__(cls, math.exp(log) if log < 709 else math.inf)
        value.log, value.mcse, value.bound = log, relative_error and value * relative_error, bound
        return value

    def __reduce__(self) -> tuple[type, tuple[float, float, Bound]]:
        return BayesFactor, (self.log, self.mcse and self.mcse / (self or 1), self.bound)

    def __repr__(self) -> str:
        side = {"lower": "above ", "upper": "below ", None: ""}[self.bound]
        return f"BayesFactor({side}{self:.4g}{f' ± {self.mcse:.2g}' * (self.mcse > 0)})"


def by_visits(draws: Draws, models: list[Model], log_prior_ratio: float, lag: float) -> BayesFactor:
    """Compare how often two models were drawn. `lag` is about the draws' autocorrelation time."""
    seen = np.array(
        [[model == each for each in models] for model in draws.models(np.arange(draws.count))]
    )
    counts = seen.sum(axis=0)
    if not counts.any():
        raise InputError(
            "Neither model is among the draws, and this likelihood or slab has no closed form. Fit "
            "again with only their predictors, or with more draws."
        )
    if not counts.all():
        log_ratio = np.subtract(*np.log(np.where(counts, counts, _UNSEEN * lag)))
        return BayesFactor(
            float(log_ratio) - log_prior_ratio, math.nan, "lower" if counts[0] else "upper"
        )
    parts = np.array_split(seen @ ([1, -1] / counts), min(draws.shape[0] * _BATCHES, draws.count))
    spread = math.sqrt(sum(part.sum() ** 2 for part in parts) * len(parts) / (len(parts) - 1))
    error = max(spread, math.sqrt((1 / counts).sum())) * (models[0] != models[1])
    return BayesFactor(math.log(counts[0] / counts[1]) - log_prior_ratio, error)


def inclusion_table(
    names: np.ndarray, prior: Matrix, pip: Vector, error: Vector, iterations: float
) -> "pd.DataFrame":
    """Tabulate terms, given their prior probabilities and the errors of those.

    `iterations` is infinite for an enumeration.
    """
    import pandas as pd

    (chance, chance_error), high = prior, pip > 0.5
    near = np.where(high, 1 - pip, pip)
    least = np.maximum(_UNSEEN / iterations, np.where(high, _ROUNDING, 1e-300))
    fixed = (chance == 0) | (chance == 1)
    unresolved = (near < np.maximum(least, np.minimum(2 * error, _NEAR))) & ~fixed
    near = np.where(unresolved, np.minimum(near + least + 2 * error, 0.5), near)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        factor = (near / (1 - near)) ** np.where(high, -1, 1) * (1 - chance) / chance
        spread = factor * np.hypot(
            error / (near * (1 - near)), chance_error / (chance * (1 - chance))
        )
    table = {
        "prior": chance,
        "pip": pip,
        "pip_mcse": error,
        "bayes_factor": np.where(fixed, np.nan, factor),
        "bayes_factor_mcse": np.where(fixed | unresolved, np.nan, spread),
        "bound": np.where(unresolved, np.where(high, "lower", "upper"), ""),
    }
    return pd.DataFrame(table, index=pd.Index(names, name="term"))
