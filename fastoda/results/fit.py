"""What every regression's result offers."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.arguments import fraction, one_of
from ..base.errors import InputError
from ..compiler import Indices, Matrix, Vector
from ..inputs.containers.labelled import without_names
from ..problem.names import Predictors
from ..problem.problem import Problem
from ..sampling.driver import Outcome
from ..sampling.options import Resumption
from .credible_sets import LEAST_SEED_PIP
from .display import Table, leading_predictors, leading_terms
from .draws import Draws, dataset
from .gram_source import GramLookup, GramSource
from .model_space import VisitCounts
from .prediction import Predicting
from .result import RESULT_ATTRIBUTES, Call, Result
from .selection import Selecting
from .summary import summary_table

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FIT_ATTRIBUTES = (
    f"{RESULT_ATTRIBUTES} pip pip_mcse coef intercept searched _names _observations _column_sd "
    "_inclusion _draws _source _models _filling _terms"
)
RESUME_OPTIONS = ("tol", "draws", "max_seconds", "threads", "progress")


class Scaled(NamedTuple):
    """A model's estimates for centred columns of unit length."""

    coef_unit: float  # of the sampler's coefficients, in the units of y
    coef: Vector  # their means
    intercept: float  # its mean, in the units of y
    scalars: dict[str, Matrix]  # draws in the user's units, with "intercept" and "inclusion"


class Fit(Predicting, Selecting, Result):
    """The posterior of a regression with variable selection, in the user's units and column order.

    Fit functions return one; it is not made directly.

    Attributes
    ----------
    names : ndarray of str, shape (p,)
        The columns of a table, or x0, x1, …. A category's indicator is `column[level]`.
    pip : ndarray, shape (p,)
        Posterior inclusion probabilities.
    pip_mcse : ndarray, shape (p,)
        Their Monte Carlo standard errors.
    coef : ndarray, shape (p,)
        Posterior means of the coefficients, averaged over models.
    intercept : float
        Its posterior mean, or 0 for a model without one.
    converged : bool
        Whether every PIP is known to `tol`, the chains agree, and a last search found no mode that
        they had missed. In a run to `tol`, the intervals are steady too.
    iterations : int
        Of all chains, warm-up included. For enumeration, the number of independent draws.
    method : str
        The method that gave the result: "exact", "oda" or "collapsed".
    searched : str
        How widely the run looked for groups of predictors that explain y only together.
    settings : dict
        The priors and run arguments, with the seed that was used.
    version : str
        The version of fastoda that made the fit.
    """

    _has_weights = False

    def __init__(
        self,
        problem: Problem,
        outcome: Outcome,
        call: Call,
        scaled: Scaled,
        source: GramLookup,
    ) -> None:
        super().__init__(outcome, call)
        design, estimate = problem.design.given, outcome.estimate
        columns = design.source
        copies = problem.copies()  # where a sampler has not pooled them, the mean error is a bound
        self.pip, self.pip_mcse = copies.pooled(estimate.pip), copies.pooled(estimate.pip_mcse)
        self.searched = estimate.searched or "The run ended before its last search."
        self._draws = draws = Draws(estimate.record, scaled.coef_unit * problem.design.coef_scale)
        restate, means = problem.design.given_coefficients, copies.pooled(scaled.coef, signed=True)
        draws.values = restate(draws.columns, draws.values)
        self.coef = restate(np.arange(len(means)), means) * draws.scale
        self.intercept = float(scaled.intercept - columns.centre @ self.coef)
        draws.scalars |= scaled.scalars
        draws.scalars["intercept"] = scaled.scalars["intercept"] - draws.row_sums(columns.centre)
        if not problem.inclusion.beta:
            del draws.scalars["inclusion"]
        self._names, self._observations = design.names, design.observations
        self._column_sd, self._inclusion, self._source = columns.sd, problem.inclusion, source
        self._models = VisitCounts(draws)
        self._terms = problem.terms
        self._filling = design.filling() if call.arguments.get("missing") == "mean" else None

    @property
    def names(self) -> NDArray[np.object_]:
        """The predictors' names."""
        return self._names.array

    @abstractmethod
    def _model(self) -> str:
        """Name the model."""

    def _title(self) -> str:
        terms = f" in {self._terms.names.count:,} terms" if self._terms else ""
        counts = f"{self._observations:,} observations, {len(self.pip):,} predictors{terms}"
        return f"{self._model()}: {counts}"

    def _verdict(self) -> str:
        told = self.converged and self.method != "exact"
        return f"{super()._verdict()} {self.searched}" if told else super()._verdict()

    def _details(self) -> str:
        return f"Expected model size {self.pip.sum():.1f}; intercept {self.intercept:.4g}"

    def _highlights(self) -> Table:
        if self._terms:
            units = self._units()
            return leading_terms(
                units.names, self.pip[units.first], self.pip_mcse[units.first], units.sizes
            )
        return leading_predictors(self._names, self.pip, self.pip_mcse, self.coef)

    def _chosen(self, columns: Predictors | None) -> Indices:
        if columns is None:
            return np.arange(len(self.pip))
        if self._terms and isinstance(columns, str) and columns in self._terms.names._position_of:
            return np.flatnonzero(self._terms.owners == self._terms.names._position_of[columns])
        return self._names.positions(columns, "columns")

    def _resumption(self) -> Resumption:
        return super()._resumption()._replace(formula=self._names.formula)

    def _storable(self, part: Any) -> Any:
        return part.without_data(self._predictors_seen()) if isinstance(part, GramSource) else part

    def _predictors_seen(self) -> Indices:
        """List the predictors whose inner products a saved fit cannot do without."""
        if self.method == "exact":
            return np.union1d(self._inclusion.forced, self._inclusion.free)
        return np.union1d(self._draws.columns, np.flatnonzero(self.pip >= LEAST_SEED_PIP))

    def resume(
        self,
        X: Any = None,
        y: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        tol: float | None = None,
        draws: int | None = None,
        max_seconds: float | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Continue the chains, and return a new fit. This one is left as it is.

        With neither `tol` nor `draws` it goes on to the end that was first asked for. A run of
        fixed length gives what one uninterrupted run would have. An enumeration is simply drawn
        from again.

        Parameters
        ----------
        X, y, weights : optional
            The data of the fit; any others are refused. They may be left out if X is under 32 MiB
            and the fit was not loaded from a file.
        tol : float, optional
            Run until the largest Monte Carlo error of a PIP is below this.
        draws : int, optional
            Or until each chain has this many kept draws in all, at their present spacing.
        max_seconds, threads, progress : optional
            As for `fit_linear`, for this call alone.

        Returns
        -------
        Fit
            Of the same class.
        """
        if weights is not None and not self._has_weights:
            raise InputError("Only a linear fit has weights.")
        run = {"tol": tol, "draws": draws, "max_seconds": max_seconds, "threads": threads}
        return self._resume_with(X, y, {"weights": weights}, progress=progress, **run)

    def _resume_with(self, X: Any, y: Any, by_row: dict[str, Any], **run: Any) -> Self:
        if strays := run.keys() - set(RESUME_OPTIONS):
            raise TypeError(f"resume() got an unexpected keyword argument {min(strays)!r}")
        given = {name: values for name, values in by_row.items() if values is not None}
        first = X if self._names.given else without_names(X, y)
        return self._resume(first, y, given, **dict.fromkeys(RESUME_OPTIONS) | run)

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """Describe each predictor.

        Parameters
        ----------
        level : float, default 0.95
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            Indexed by name: `pip` and `pip_mcse`, then the coefficient's `mean`, `sd`, `lower`
            and `upper` over all models, and the bulk `ess` and rank `r_hat` of its kept draws.
            The last two are NaN for a predictor that is in fewer than ten of them. Markers
            from `read_plink` also have `chromosome`, `position`, `allele_1` and `allele_2`, and
            with terms each column has its `term`.
        """
        table = summary_table(
            self._names, self.pip, self.pip_mcse, self.coef, self._draws, fraction(level, "level")
        )
        return (
            table.assign(term=self._terms.names.array[self._terms.owners]) if self._terms else table
        )

    def draws(self, name: str, columns: Predictors | None = None) -> NDArray[Any]:
        """Return the kept draws of one quantity.

        Parameters
        ----------
        name : str
            "coef", "included", "intercept", "size", "sigma2" in models that have it, or a learned
            hyperparameter such as "inclusion" or "precision".
        columns : names or positions, optional
            The predictors wanted, for "coef" and "included". By default all.

        Returns
        -------
        ndarray, shape (chain, draw) or (chain, draw, predictor)
        """
        one_of(name, "name", ("coef", "included", *self._draws.scalars))
        if name in self._draws.scalars:
            if columns is not None:
                raise InputError(
                    "columns= picks predictors, so it applies to 'coef' and 'included', not "
                    f"{name!r}."
                )
            return self._draws.scalars[name].copy()
        return self._draws.dense(self._chosen(columns), indicators=name == "included")

    def to_xarray(self, columns: Predictors | None = None) -> "xr.Dataset":
        """Return all kept draws as a dataset that ArviZ can read. Needs xarray.

        Parameters
        ----------
        columns : names or positions, optional
            The predictors wanted. By default all.

        Returns
        -------
        xarray.Dataset
            With dimensions `chain`, `draw` and `predictor`.
        """
        chosen = self._chosen(columns)
        by_predictor = {name: self.draws(name, chosen) for name in ("coef", "included")}
        return dataset(by_predictor | self._draws.scalars, {"predictor": self._names.of(chosen)})
