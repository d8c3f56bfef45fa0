"""The prior on which predictors are in, checked and put in the form that samplers use."""

from collections.abc import Mapping
from dataclasses import dataclass, is_dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import Indices, Vector
from ..inputs.containers.foreign import is_pandas, is_xarray
from ..inputs.containers.labelled import as_row
from ..inputs.containers.numbers import numeric_array
from ..kernels.model.inclusion import NEVER, BetaPrior
from ..priors import Beta
from ..storage.layouts import stored
from .design_matrix import DesignMatrix
from .names import Names, Predictors

_EXPECTED_SIZE = 5


@stored("log_odds size_log_odds forced free beta")
@dataclass(frozen=True)
class Inclusion:
    """log P(γ) is, up to a constant, Σ log_odds[j in] + Σ size_log_odds[:k]."""

    log_odds: Vector  # ±NEVER for predictors that are forced out or in
    size_log_odds: Vector  # of adding one to a model of k predictors, forced ones included
    forced: Indices
    free: Indices
    beta: Beta | None

    def chances(self) -> Vector:
        """Return each free predictor's prior probability."""
        if self.beta is not None:
            return np.full(len(self.free), self.beta.a / (self.beta.a + self.beta.b))
        return 1 / (1 + np.exp(-self.log_odds[self.free]))

    def all_chances(self) -> Vector:
        """Return the prior probabilities of the forced and the excluded too."""
        chances = np.zeros(len(self.log_odds))
        chances[self.forced], chances[self.free] = 1.0, self.chances()
        return chances

    def for_kernels(self) -> BetaPrior:
        """Describe any Beta prior to compiled code."""
        a, b = (self.beta.a, self.beta.b) if self.beta else (0.0, 0.0)
        return BetaPrior(a=a, b=b, forced=len(self.forced), free=len(self.free))

    def size_prior(self) -> Vector:
        """Return the prior probability of each model size, from 0 to p."""
        from scipy.stats import betabinom

        forced, free = len(self.forced), len(self.free)
        if self.beta is not None:
            shares = betabinom.pmf(np.arange(free + 1), free, self.beta.a, self.beta.b)
        else:
            shares = size_distribution(self.chances())
        return np.pad(shares, (forced, len(self.log_odds) - forced - free))

    def fix_forced(self, pip: Vector, error: Vector) -> None:
        """Give predictors that are forced in or out their exact PIPs."""
        pip[..., self.log_odds == NEVER], pip[..., self.forced] = 0.0, 1.0
        error[..., np.abs(self.log_odds) == -NEVER] = 0.0


def size_distribution(chances: Vector) -> Vector:
    """Return the distribution of how many of these independent events happen."""
    from scipy.signal import convolve

    if len(chances) > 64:
        halves = map(size_distribution, np.array_split(chances, 2))
        return np.asarray(convolve(*halves).clip(0))
    return reduce(np.convolve, np.column_stack([1 - chances, chances]), np.ones(1))


def in_column_order(values: Any, names: Names) -> Any:
    """Reorder a Series, DataArray or dict that is labelled with the predictors' names."""
    if is_xarray(values) and values.ndim == 1 and (row := as_row(values)) is not None:
        values = row.iloc[0]
    if isinstance(values, Mapping) or (is_pandas(values, "Series") and names.given is not None):
        labelled = {str(name): value for name, value in values.items()}
        if len(labelled) == len(values) and labelled.keys() >= set(names.array):
            return [labelled[name] for name in names.array]
        if isinstance(values, Mapping):
            absent = [name for name in names.array if name not in labelled]
            raise InputError(f"A dict must have every predictor, and this lacks {listing(absent)}.")
    return values


def per_predictor(values: Any, names: Names, argument: str) -> Vector:
    """Return one number for each predictor, from one in all or one each."""
    array = numeric_array(in_column_order(values, names), argument).astype(np.float64)
    if array.ndim and array.shape != (names.count,):
        raise InputError(
            f"{argument} must be one number or one for each of the {names.count} predictors, "
            f"but its shape is {array.shape}."
        )
    return np.full(names.count, array)


def read_chances(inclusion: Any, names: Names) -> Vector:
    """Check fixed inclusion probabilities, and return one for each predictor."""
    if isinstance(inclusion, str) or is_dataclass(inclusion):
        raise InputError(
            "inclusion must be a probability, one for each predictor, or Beta(a, b), not "
            f"{inclusion!r}."
        )
    chances = per_predictor(inclusion, names, "inclusion")
    impossible = np.flatnonzero(~((chances >= 0) & (chances <= 1)))
    if impossible.size:
        raise InputError(
            f"inclusion must be a probability between 0 and 1, but it is {chances[impossible[0]]} "
            f"for {names[impossible[0]]!r}."
        )
    return chances


def plain_chances(chances: Vector) -> float | Vector:
    """Return one number if all are equal, and otherwise a copy."""
    return float(chances[0]) if (chances == chances[0]).all() else chances.copy()


def inclusion_from_chances(chances: Vector, beta: Beta | None) -> Inclusion:
    """Build the prior. Under `beta`, the chances are ½ for the predictors that are free."""
    free, forced = np.flatnonzero((chances > 0) & (chances < 1)), np.flatnonzero(chances == 1)
    log_odds = np.where(chances == 1, -NEVER, NEVER)
    log_odds[free] = np.log(chances[free] / (1 - chances[free]))
    size_log_odds = np.zeros(len(chances) + 1)
    if beta:
        size = np.arange(len(free))
        size_log_odds[len(forced) + size] = np.log(
            (beta.a + size) / (beta.b + (len(free) - 1 - size))
        )
    return Inclusion(log_odds, size_log_odds, forced, free, beta)


def default_inclusion(count: int) -> Beta:
    """Return the prior that expects a few of so many predictors."""
    return Beta(1, max(1, count / _EXPECTED_SIZE - 1))


def read_inclusion(
    inclusion: ArrayLike | Beta | None, always: Predictors | None, design: DesignMatrix
) -> tuple[Inclusion, dict[str, Any]]:
    """Check these arguments, and return the prior and their plain form, for a result to keep.

    Constant columns are forced out.
    """
    names, constant = design.names, design.source.length == 0
    if inclusion is None:
        inclusion = default_inclusion(names.count - int(constant.sum()))
    beta = inclusion if isinstance(inclusion, Beta) else None
    chances = np.full(names.count, 0.5) if beta else read_chances(inclusion, names)
    kept = names.positions(always, "always")
    kept = np.append(kept, np.setdiff1d(names.covariates, kept)) if names.loci else kept
    arguments = {"inclusion": beta or plain_chances(chances), "always": tuple(names.of(kept))}
    if not chances[kept].all():
        raise InputError(
            f"always has {listing(names.of(kept[chances[kept] == 0]))}, whose inclusion "
            "probability is 0. Remove it from one of them."
        )
    chances[kept] = 1.0
    chances[constant] = 0.0
    return inclusion_from_chances(chances, beta), arguments
