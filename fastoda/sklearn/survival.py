"""The estimator for a time to an event."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.errors import InputError
from ..inputs.survival import as_two_columns
from ..inputs.vectors import read_row_values
from ..models.survival import fit_survival
from ..results.survival.concordance import harrell
from .estimator import Estimator, rows_with_response


def _concordance(columns: Any, risk: NDArray[np.float64], sample_weight: Any) -> float:
    time, event = np.asarray(columns).T
    if len(risk) != len(time):
        raise InputError(f"X has {len(risk):,} rows, and y has {len(time):,}.")
    given = 1.0 if sample_weight is None else sample_weight
    weights = read_row_values(given, len(time), "sample_weight")
    if not (weights >= 0).all():
        raise InputError("sample_weight must not be negative or missing.")
    return harrell(risk, time, event, np.zeros(len(time)), None, weights)


@dataclass(kw_only=True, eq=False, repr=False)
class SpikeSlabCoxRegressor(Estimator):
    """Cox regression averaged over models: `fit_survival` as an estimator, without strata or entry.

    Parameters
    ----------
    inclusion, slab, always, standardize, search, tol, draws, warmup, max_seconds, chains
        As for `fit_survival`. None means its default.
    groups, requires : dict, optional
        Terms and heredity, as for `fit_linear`.
    background, missing, n_jobs, random_state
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

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
    ) -> Self:
        """Compute the posterior.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (n, p)
        y : structured array of shape (n,), or table of shape (n, 2)
            The event and the time, as in scikit-survival.
        sample_weight, clusters : array_like, shape (n,), optional
            The `weights` and `clusters` of `fit_survival`.

        Returns
        -------
        self
        """
        columns, in_days = as_two_columns(y)
        by_row = rows_with_response(columns, sample_weight=sample_weight, clusters=clusters)
        matrix, outcomes = self._read(X, columns, multi_output=True, y_numeric=True)
        self._run(matrix, outcomes[:, 0], event=outcomes[:, 1], **by_row)
        self.result_._in_days = in_days
        return self

    def predict(self, X: Any, clusters: ArrayLike | None = None) -> NDArray[np.float64]:
        """Return the mean log relative hazard, a risk score as in scikit-survival.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (rows, p)
        clusters : array_like, shape (rows,), optional
            As for `SurvivalFit.predict`.

        Returns
        -------
        ndarray, shape (rows,)
        """
        rows = self._new_rows(X)
        return np.asarray(self.result_.predict_log_hazard(rows, clusters=clusters))

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
    ) -> float:
        """Return Harrell's concordance of `predict` with y.

        Parameters
        ----------
        X, y, sample_weight, clusters
            As for `fit`.

        Returns
        -------
        float
        """
        return self._score(_concordance, X, as_two_columns(y)[0], sample_weight, clusters)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
