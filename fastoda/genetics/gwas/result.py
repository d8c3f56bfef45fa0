"""The result of `fit_gwas`."""

import math
from typing import Any, Self

import numpy as np

from ...base.errors import InputError, warn
from ...inputs.new_rows import NewRows
from ...problem.gaps import Filling
from ...problem.problem import Problem
from ...results.fit import FIT_ATTRIBUTES
from ...results.linear import LinearFit
from ...results.result import Call
from ...sampling.driver import Outcome
from ...sampling.options import Resumption
from ...sources.sparse import is_sparse
from ...storage.layouts import stored
from ..genotypes import Genotypes
from .statistics import Regression, Statistics

_LEAST_JUDGED = 20  # values, among which standardised ones would have a negative one


@stored(f"{FIT_ATTRIBUTES} sigma2 background_share _background panel_size noise_inflation suspects")
class GwasFit(LinearFit):
    """The result of `fit_gwas`: a `LinearFit` for a trait of unit variance.

    Its coefficients are per allele if `ld` was Genotypes, and otherwise per SD of each marker.

    Attributes
    ----------
    panel_size : float
        The number of people taken to be behind the LD, given or estimated; infinite if it was taken
        for the study's own.
    noise_inflation : float
        The factor by which a panel's errors raised the variance against which a further signal was
        judged, so that its z had to be larger by the root of this. 1 if nothing was discounted.
    suspects : list of str
        The markers that `check_ld` suspects.
    """

    def __init__(
        self, problem: Problem, outcome: Outcome, call: Call, given: Statistics, rows: Regression
    ) -> None:
        super().__init__(problem, outcome, call)
        self.panel_size = rows.panel_size
        self.noise_inflation = rows.noise_inflation
        self.suspects = given.suspects
        if (means := given.ld.means) is not None:  # so that the panel's mean score is zero
            self._filling = Filling(np.nan, means)
            self.intercept -= float(means @ self.coef)
            self._draws.scalars["intercept"] -= self._draws.row_sums(means)

    @classmethod
    def from_linear(cls, fit: LinearFit) -> Self:
        """Return a fit from before format 6, which did not record what it made of a panel."""
        new = cls.__new__(cls)
        vars(new).update(vars(fit), panel_size=math.nan, noise_inflation=math.nan, suspects=[])
        return new

    def _details(self) -> str:
        if not self.noise_inflation > 1:
            return super()._details()
        return (
            f"{super()._details()}; inflated {self.noise_inflation:.2f} times for a panel of "
            f"{self.panel_size:,.0f}"
        )

    def _resumption(self) -> Resumption:
        return super()._resumption()._replace(own_ld_only=math.isnan(self.panel_size))

    def _read_columns(self, X: Any) -> NewRows:
        remedy = "Give fit_gwas the panel's Genotypes as ld, for a score by allele."
        if self._names.loci is None and isinstance(X, Genotypes):
            raise InputError(
                "This fit is for standardised markers, and does not know which allele each z "
                f"counted. {remedy}"
            )
        new = super()._read_columns(X)
        if self._names.loci is None and math.prod(new.values.shape) >= _LEAST_JUDGED:
            some = new.values[:1000, :1000]
            if (some.data if is_sparse(some) else np.asarray(some)).min(initial=0) >= 0:
                warn(
                    "X looks like counts of alleles, but this fit's coefficients are for "
                    f"standardised markers. Standardise X. Or: {remedy}"
                )
        return new
