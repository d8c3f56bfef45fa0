"""The result of a field reconstruction."""

import textwrap
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arguments import fraction, one_of
from ..errors import InputError
from ..fields.problem import FieldProblem
from ..kernels.field import SCALARS
from ..sampling.driver import Outcome
from .reconstruction import Reconstruction
from .summary import verdict

if TYPE_CHECKING:
    import pandas as pd


class RegionalAverage(NamedTuple):
    """The posterior of a weighted average of sites, with a value for each period.

    Attributes
    ----------
    mean, sd, lower, upper : ndarray, Series or DataArray, shape (periods,)
    """

    mean: Any
    sd: Any
    lower: Any
    upper: Any


class FieldFit:
    """The result of `fit_field`.

    Outputs are DataFrames or DataArrays if the inputs had labels, and NumPy arrays otherwise.
    The field at a site includes the noise, so `mean`, `sd` and the intervals are for the value
    that a new observation there would have. That holds at sites that were seen too.

    Attributes
    ----------
    pip, pip_mcse, coef : shape (periods, p)
        Each component's inclusion probability, its Monte Carlo error, and its mean coefficient.
    intercept : shape (periods,)
        The mean of β₀, which adds to the climatology if the basis has one.
    sigma2 : float
        The posterior mean of the noise variance that all periods share.
    mean, sd : shape (periods, sites)
        Of the field. Sites outside the basis are NaN.
    converged : bool
    iterations : int
        Of all chains, warm-up included.
    method : str
    """

    def __init__(
        self, problem: FieldProblem, outcome: Outcome, seed: np.random.SeedSequence
    ) -> None:
        self.converged, self.iterations, self.method = (
            outcome.trouble is None,
            outcome.iterations,
            outcome.method,
        )
        estimate, self._trouble = outcome.estimate, outcome.trouble
        self._grid, self._timeline, self._counts = problem.grid, problem.timeline, problem.counts
        self._field = field = Reconstruction(problem, estimate, seed)
        self.sigma2 = field.sigma2
        self._scalars = {"sigma2": field.sigma2_draws}
        if problem.hyperprior:
            self._scalars["precision"] = (
                problem.precision_unit * estimate.record.named_scalars(SCALARS)["precision"]
            )
        self._pip, error = (
            np.tile(problem.chances, (len(self._counts), 1)),
            np.zeros((len(self._counts), problem.components)),
        )
        self._pip[problem.observed], error[problem.observed] = estimate.pip, estimate.pip_mcse
        self._largest_error, names = estimate.largest_error, problem.basis._names
        self.pip, self.pip_mcse, self.coef = (
            self._grid.wrap_by_period(values, self._timeline, names)
            for values in (self._pip, error, field.terms[:, :-1].copy())
        )
        self.intercept = self._grid.wrap_by_period(field.terms[:, -1].copy(), self._timeline)

    @cached_property
    def mean(self) -> Any:
        """The posterior mean of the field, periods × sites."""
        return self._grid.wrap(
            self._field.mean(self._field.sites(), np.arange(len(self._counts))), self._timeline
        )

    @cached_property
    def sd(self) -> Any:
        """The posterior standard deviation of the field, periods × sites."""
        return self._grid.wrap(
            self._field.sd(self._field.sites(), np.arange(len(self._counts))), self._timeline
        )

    def __repr__(self) -> str:
        periods, components = self._pip.shape
        supported = (self._pip > 0.5).sum(axis=1)
        return "\n".join(
            [
                f"Field reconstruction: {periods:,} periods, {self._grid.size:,} sites, "
                f"{components} components",
                *textwrap.wrap(
                    verdict(self.method, self.iterations, self._largest_error, self._trouble), 100
                ),
                f"Each period has {self._counts.min():,} to {self._counts.max():,} observations, "
                "and "
                f"{supported.min()} to {supported.max()} components with a PIP above 0.5.",
                f"Noise variance {self.sigma2:.4g}.",
            ]
        )

    def summary(self) -> "pd.DataFrame":
        """Describe each period.

        Returns
        -------
        DataFrame
            The number of `observations`, the expected `size` of the model, the number of
            components `supported` (PIP above one half), and the largest `pip_mcse`.
        """
        import pandas as pd

        table = {
            "observations": self._counts,
            "size": self._pip.sum(axis=1),
            "supported": (self._pip > 0.5).sum(axis=1),
            "pip_mcse": np.asarray(self.pip_mcse).max(axis=1),
        }
        return pd.DataFrame(table, index=self._timeline.labels).rename_axis(self._timeline.dim)

    def interval(self, level: float = 0.95, *, periods: Any = None) -> tuple[Any, Any]:
        """Return the equal-tailed interval of the field at every site.

        Its shape comes from the draws, so it may be skewed or heavy-tailed. For more than 40,000
        values in one call it is the normal interval from `mean` and `sd`.

        Parameters
        ----------
        level : float, default 0.95
        periods : labels, or positions if the periods have none; optional
            By default all.

        Returns
        -------
        lower, upper : shape (periods, sites)
        """
        chosen = self._timeline.find(periods)
        lower, upper = self._field.interval(self._field.sites(), chosen, fraction(level, "level"))
        return self._grid.wrap(lower, self._timeline.take(chosen)), self._grid.wrap(
            upper, self._timeline.take(chosen)
        )

    def regional_average(
        self, sites: Any = None, *, weights: ArrayLike | None = None, level: float = 0.95
    ) -> RegionalAverage:
        """Average the field over a region in each period.

        Parameters
        ----------
        sites : boolean mask, labels, positions or coordinate tuples; optional
            The region; by default everywhere. Sites outside the basis are left out.
        weights : array_like, optional
            For every site of the grid, such as its area. They are normalised over the region.
        level : float, default 0.95
            The probability of the equal-tailed interval.

        Returns
        -------
        RegionalAverage
            A named tuple of `mean`, `sd`, `lower` and `upper`.
        """
        chosen, share = self._grid.find(sites), np.zeros(self._grid.size)
        share[chosen] = 1.0 if weights is None else self._grid.per_site(weights, "weights")[chosen]
        target, periods = self._field.average(share), np.arange(len(self._counts))
        parts = (
            self._field.mean(target, periods),
            self._field.sd(target, periods),
            *self._field.interval(target, periods, fraction(level, "level")),
        )
        return RegionalAverage(
            *(self._grid.wrap_by_period(part[:, 0], self._timeline) for part in parts)
        )

    def draws(self, name: str, *, periods: Any = None, sites: Any = None) -> NDArray[Any]:
        """Return the kept draws of one quantity. Those of the field are made on request.

        Parameters
        ----------
        name : str
            "field", "coef", "included", "intercept", "size", "sigma2", or "precision" if learned.
        periods : labels, or positions if the periods have none; optional
        sites : boolean mask, labels, positions or coordinate tuples; optional
            For "field".

        Returns
        -------
        ndarray
            (chain, draw, period, site) for "field", (chain, draw, period, component) for "coef"
            and "included", (chain, draw, period) for "intercept" and "size", else (chain, draw).
            A period with no observations has no draws: NaN, or nothing included.
        """
        one_of(name, "name", ("field", "coef", "included", "intercept", "size", *self._scalars))
        if (sites is not None and name != "field") or (
            periods is not None and name in self._scalars
        ):
            raise InputError(
                f"{name!r} does not vary by {'site' if sites is not None else 'period'}, so leave "
                "that argument out."
            )
        if name in self._scalars:
            return self._scalars[name].copy()
        chosen = self._timeline.find(periods)
        if name == "field":
            return self._field.field_draws(chosen, self._grid.find(sites))
        terms = self._field.term_draws(chosen)
        if name in ("coef", "intercept"):
            return terms[..., :-1] if name == "coef" else terms[..., -1].copy()
        included = np.abs(terms[..., :-1]) > 0
        return included if name == "included" else np.asarray(included.sum(axis=-1))
