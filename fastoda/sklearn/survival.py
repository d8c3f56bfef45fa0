"""The estimator for a time to an event."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..base.errors import InputError
from ..inputs.survival import as_two_columns
from ..models.survival import fit_survival
from ..results.survival.concordance import harrell
from .estimator import Estimator


@dataclass(kw_only=True, eq=False, repr=False)
class SpikeSlabCoxRegressor(Estimator):
    """Cox regression averaged over models: `fit_survival` as an estimator, without strata or entry.

    Parameters
    ----------
    inclusion, slab, always, standardize, search, tol, draws, warmup, max_seconds, chains
        As for `fit_survival`. None means its default.
    groups, requires : dict, optional
        Terms and heredity, as for `fit_linear`.
    missing, n_jobs, random_state
        As for `SpikeSlabRegressor`.
    fit_intercept : bool
        It changes nothing, as the baseline hazard takes the intercept's place.

    Attributes
    ----------
    coef_, pip_, intercept_, converged_
        As for `SpikeSlabRegressor`.
    result_ : SurvivalFit
        It has the survival curves.
    """

    _function = fit_survival

    def fit(self, X: Any, y: Any) -> Self:
        """Compute the posterior.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (n, p)
        y : structured array of shape (n,), or table of shape (n, 2)
            The event and the time, as in scikit-survival.

        Returns
        -------
        self
        """
        columns, in_days = as_two_columns(y)
        matrix, outcomes = self._read(X, columns, multi_output=True, y_numeric=True)
        self._run(matrix, outcomes[:, 0], event=outcomes[:, 1])
        self.result_._in_days = in_days
        return self

    def predict(self, X: Any) -> NDArray[np.float64]:
        """Return the hazard relative to the average fitted row's, which is a risk score.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (rows, p)

        Returns
        -------
        ndarray, shape (rows,)
        """
        return self._predict(X)

    def score(self, X: Any, y: Any) -> float:
        """Return Harrell's concordance of `predict` with y.

        Parameters
        ----------
        X, y
            As for `fit`.

        Returns
        -------
        float
        """
        X, columns, _ = self._rows_to_score(X, as_two_columns(y)[0], None)
        risk, (time, event) = self.predict(X), np.asarray(columns).T
        if len(risk) != len(time):
            raise InputError(f"X has {len(risk):,} rows, and y has {len(time):,}.")
        return harrell(risk, time, event, np.zeros(len(time)), None, np.ones(len(time)))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
