"""What every regression's result offers."""

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..arguments import fraction, listing, one_of, whole
from ..data.design import Design
from ..data.tables import (
    Predictors,
    incomplete_rows,
    is_pandas,
    is_sparse,
    read_matrix,
    read_vector,
    refuse_missing,
)
from ..errors import InputError
from ..kernels.struct import Matrix, Vector
from ..sampling.driver import Outcome
from .credible_sets import CredibleSet, find_sets
from .draws import Draws
from .gram_source import GramSource
from .model_space import VisitCounts
from .summary import leading_predictors, summary_table, verdict

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_MOST_PREDICTIVE_DRAWS = 20_000
_BLOCK_ITEMS = 2**20


class Fit:
    """The posterior of a regression with variable selection, in the user's units and column order.

    Fit functions return one; it is not made directly.

    Attributes
    ----------
    names : ndarray of str, shape (p,)
        The columns of a DataFrame, or x0, x1, ….
    pip : ndarray, shape (p,)
        Posterior inclusion probabilities.
    pip_mcse : ndarray, shape (p,)
        Their Monte Carlo standard errors.
    coef : ndarray, shape (p,)
        Posterior means of the coefficients, averaged over models.
    intercept : float
        Its posterior mean, or 0 for a model without one.
    converged : bool
        Whether every PIP is known to `tol` and the chains agree.
    iterations : int
        Of all chains, warm-up included. For enumeration, the number of independent draws.
    method : str
        The method that gave the result: "exact", "oda" or "collapsed".
    """

    def __init__(
        self,
        design: Design,
        outcome: Outcome,
        draws: Draws,
        coef: Vector,
        intercept: float,
        source: GramSource,
    ) -> None:
        self.pip, self.pip_mcse = outcome.estimate.pip.copy(), outcome.estimate.pip_mcse.copy()
        self.coef, self.intercept = coef, float(intercept)
        self.converged, self.iterations, self.method = (
            outcome.trouble is None,
            outcome.iterations,
            outcome.method,
        )
        self._names, self._observations, self._trouble = (
            design._names,
            design._observations,
            outcome.trouble,
        )
        self._draws, self._source = draws, source
        self._models = VisitCounts(draws)

    @property
    def names(self) -> NDArray[np.object_]:
        """The predictors' names."""
        return self._names.array

    def _title(self) -> str:
        raise NotImplementedError

    def _details(self) -> str:
        return f"Expected model size {self.pip.sum():.1f}; intercept {self.intercept:.4g}"

    def __repr__(self) -> str:
        trust = verdict(self.method, self.iterations, float(self.pip_mcse.max()), self._trouble)
        return "\n".join(
            [
                f"{self._title()}: {self._observations:,} observations, {len(self.pip):,} "
                "predictors",
                *textwrap.wrap(trust, 100),
                f"{self._details()}.",
                "",
                *leading_predictors(self._names, self.pip, self.pip_mcse, self.coef),
            ]
        )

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
            The last two are NaN for a predictor that is in fewer than ten of them.
        """
        return summary_table(
            self._names, self.pip, self.pip_mcse, self.coef, self._draws, fraction(level, "level")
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
        chosen = (
            np.arange(len(self.pip))
            if columns is None
            else self._names.positions(columns, "columns")
        )
        return self._draws.dense(chosen, indicators=name == "included")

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
        import xarray as xr

        chosen = (
            np.arange(len(self.pip))
            if columns is None
            else self._names.positions(columns, "columns")
        )
        chains, length = self._draws.shape
        return xr.Dataset(
            {
                name: (("chain", "draw", "predictor"), self.draws(name, chosen))
                for name in ("coef", "included")
            }
            | {name: (("chain", "draw"), self.draws(name)) for name in self._draws.scalars},
            coords={
                "chain": np.arange(chains),
                "draw": np.arange(length),
                "predictor": self._names.of(chosen),
            },
        )

    def top_models(self, n: int = 10) -> "pd.DataFrame":
        """List the most probable models that the run found.

        Parameters
        ----------
        n : int, default 10
            How many. Enumeration keeps the best 65,536.

        Returns
        -------
        DataFrame
            Best first, with `predictors` (a tuple of names), `size` and `probability`.
        """
        import pandas as pd

        rows = [
            (tuple(self._names.of(model)), len(model), value)
            for model, value in self._models.top(whole(n, "n"))
        ]
        return pd.DataFrame(rows, columns=["predictors", "size", "probability"])

    def model_probability(self, predictors: Predictors) -> float:
        """Return the posterior probability that exactly these predictors are in.

        Parameters
        ----------
        predictors : names, positions or a boolean mask
            The whole model, with any predictors that are always in.

        Returns
        -------
        float
        """
        return self._models.probability(
            tuple(np.unique(self._names.positions(predictors, "predictors")).tolist())
        )

    def median_model(self) -> list[str]:
        """Name the predictors whose PIP is above one half, in column order.

        Returns
        -------
        list of str
        """
        return self._names.of(np.flatnonzero(self.pip > 0.5))

    def credible_sets(
        self, level: float = 0.95, *, min_correlation: float = 0.5
    ) -> list[CredibleSet]:
        """Find groups of correlated predictors that hold an effect with probability `level`.

        Parameters
        ----------
        level : float, default 0.95
            The least posterior probability that one or more of a group's predictors are in.
        min_correlation : float, default 0.5
            The least absolute correlation between any two predictors of a group.

        Returns
        -------
        list of CredibleSet
            Disjoint groups. Each is a tuple of names with `probability` and `min_correlation`.
        """
        if min_correlation not in (0, 1):
            fraction(min_correlation, "min_correlation")
        found = find_sets(
            self._draws, self.pip, self._source, fraction(level, "level"), min_correlation
        )
        return [CredibleSet(self._names.of(members), *figures) for members, *figures in found]

    def _read_new(self, X: Any) -> Any:
        """Return new rows with the fit's columns, matched by name where both have names."""
        if isinstance(X, Design):
            X = X._matrix.stored
        if is_pandas(X, "Series"):
            X = X.to_frame().T
        if is_pandas(X, "DataFrame") and self._names.given is not None:
            X = X.rename(columns=str)
            absent = [name for name in self._names.given if name not in X.columns]
            if absent:
                raise InputError(
                    f"X has no column {listing(absent)}. Give it the columns that were fitted."
                )
            X = X[self._names.given]
        elif not is_sparse(X) and np.shape(X) == self.pip.shape:
            X = np.reshape(X, (1, -1))
        stored, names = read_matrix(X)
        if names.count != len(self.pip):
            raise InputError(
                f"X has {names.count} columns, but the fit has {len(self.pip)} predictors."
            )
        incomplete_rows(stored, self._names, "Fill it in or remove that row.")
        return stored.tocsr() if is_sparse(stored) else stored

    def _mean_prediction(self, stored: Any) -> Vector:
        result = np.empty(stored.shape[0])
        for rows, block in _row_blocks(stored, np.flatnonzero(self.coef), 0):
            result[rows] = block @ self.coef[self.coef != 0] + self.intercept
        return result

    def _predictive_scalar(self, name: str) -> Vector:
        """Return a scalar in the draws that `_drawn_predictions` uses."""
        chosen = self._draws.evenly_spaced(_MOST_PREDICTIVE_DRAWS)
        return np.asarray(self._draws.scalars[name].ravel()[chosen], np.float64)

    def _drawn_predictions(self, stored: Any) -> Iterator[tuple[slice, Matrix]]:
        """Yield β₀ + xᵀβ as (row, draw), for blocks of rows."""
        coef = self._draws.matrix.tocsr()[self._draws.evenly_spaced(_MOST_PREDICTIVE_DRAWS)]
        used = np.unique(coef.indices)
        coef, intercept = coef[:, used], self._predictive_scalar("intercept")
        for rows, block in _row_blocks(stored, used, len(intercept)):
            yield rows, np.ascontiguousarray((coef @ block.T).T) + intercept

    def _linear_interval(self, X: Any, level: float) -> tuple[Vector, Vector]:
        """Return the equal-tailed credible interval of β₀ + xᵀβ."""
        tail, stored = (1 - fraction(level, "level")) / 2, self._read_new(X)
        lower, upper = np.empty((2, stored.shape[0]))
        for rows, means in self._drawn_predictions(stored):
            lower[rows], upper[rows] = np.quantile(means, [tail, 1 - tail], axis=1)
        return lower, upper


def read_observed(y: Any, rows: int) -> Vector:
    """Check the responses that a score is for."""
    observed = read_vector(y, rows, "y")
    refuse_missing(observed, "y", "Remove that row.")
    return observed


def _row_blocks(stored: Any, columns: NDArray[Any], draws: int) -> Iterator[tuple[slice, Matrix]]:
    step = max(1, _BLOCK_ITEMS // max(len(columns), draws, 1))
    for start in range(0, stored.shape[0], step):
        rows = slice(start, start + step)
        block = stored[rows][:, columns]
        yield rows, np.asarray(block.toarray() if is_sparse(block) else block, np.float64)
