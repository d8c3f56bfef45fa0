"""The estimators for a numeric response."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from ..base.errors import InputError
from ..inputs.tables import NamedMatrix
from ..models.counts import fit_counts
from ..models.linear import fit_linear
from ..models.quantile import fit_quantile
from ..priors import Gamma
from .estimator import Estimator, rows_with_response


class _Regressor(RegressorMixin, Estimator):
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        clusters: ArrayLike | None = None,
    ) -> Self:
        """Compute the posterior.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (n, p)
        y : array_like, shape (n,)
            For counts, whole numbers.
        sample_weight : array_like, shape (n,), optional
            They multiply the rows' log likelihoods, so whole numbers are repeated rows.
        clusters : array_like, shape (n,), optional
            Labels of rows that share a random intercept.

        Returns
        -------
        self
        """
        data = self._read(X, y, y_numeric=True)
        by_row = rows_with_response(y, sample_weight=sample_weight, clusters=clusters)
        return self._run(*data, **by_row)

    def predict(self, X: Any, *, clusters: ArrayLike | None = None) -> NDArray[np.float64]:
        """Return the model-averaged prediction.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (rows, p)
        clusters : array_like, shape (rows,), optional
            Those of these rows, if `fit` was given any. By default each is of a new cluster.

        Returns
        -------
        ndarray, shape (rows,)
        """
        return self._predict(X, clusters)

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        clusters: ArrayLike | None = None,
    ) -> float:
        """Return R². Unless `missing` is "raise", rows with no y are left out.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (rows, p)
        y : array_like, shape (rows,)
        sample_weight, clusters : array_like, shape (rows,), optional

        Returns
        -------
        float
        """
        return self._score(r2_score, X, y, sample_weight, clusters)


@dataclass(kw_only=True, eq=False, repr=False)
class SpikeSlabRegressor(_Regressor):
    """Linear regression averaged over models: `fit_linear` as an estimator.

    Parameters
    ----------
    inclusion, slab, always, standardize, method, search, tol, draws, warmup, max_seconds, chains
        As for `fit_linear`. None means its default.
    groups, requires : dict, optional
        Terms and heredity, as for `fit_linear`.
    background : bool, default False
        Whether to add many small effects, as in `fit_linear`. They are not in `coef_`.
    missing : {"raise", "drop", "mean"}, default "raise"
        As for `fit_linear`. With "drop" too, `predict` fills gaps with means, and warns.
    fit_intercept : bool, default True
    n_jobs : int, optional
        Threads for the chains: one by default, one for each core with -1, and one fewer with -2.
    random_state : int, RandomState, Generator or SeedSequence, optional

    Attributes
    ----------
    coef_, pip_ : ndarray, shape (p,)
        Posterior means and inclusion probabilities. `feature_importances_` is `pip_` too.
    intercept_ : float
    converged_ : bool
    result_ : LinearFit
        The whole result, for summaries, intervals and plots.

    Examples
    --------
    >>> import fastoda
    >>> from sklearn.feature_selection import SelectFromModel
    >>> select = SelectFromModel(SpikeSlabRegressor(), threshold=0.9, importance_getter="pip_")
    >>> select.fit(*fastoda.datasets.load_diabetes()).get_feature_names_out().tolist()
    ['sex', 'bmi', 'bp', 's5']
    """

    _function = fit_linear

    method: str = "auto"

    def fit(self, X: Any, y: ArrayLike, *, clusters: ArrayLike | None = None) -> Self:  # type: ignore[override]
        """Compute the posterior.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (n, p)
        y : array_like, shape (n,)
        clusters : array_like, shape (n,), optional
            Labels of rows that share a random intercept.

        Returns
        -------
        self
        """
        return super().fit(X, y, clusters=clusters)


@dataclass(kw_only=True, eq=False, repr=False)
class SpikeSlabQuantileRegressor(_Regressor):
    """Quantile regression averaged over models: `fit_quantile` as an estimator.

    Parameters
    ----------
    quantile : float, default 0.5
    inclusion, slab, noise_rate, always, standardize, search, tol, draws, warmup, max_seconds,
    chains
        As for `fit_quantile`. None means its default.
    groups, requires : dict, optional
        Terms and heredity, as for `fit_linear`.
    background, missing, fit_intercept, n_jobs, random_state
        As for `SpikeSlabRegressor`.

    Attributes
    ----------
    coef_, pip_, intercept_, converged_, result_
        As for `SpikeSlabRegressor`.
    """

    _function = fit_quantile

    quantile: float = 0.5
    noise_rate: float | Gamma | str | None = None

    def _read(self, X: Any, y: Any, **checks: Any) -> tuple[NamedMatrix, Any]:
        if np.ndim(self.quantile):
            raise InputError("quantile must be one number. Use an estimator for each quantile.")
        return super()._read(X, y, **checks)


@dataclass(kw_only=True, eq=False, repr=False)
class SpikeSlabCountRegressor(_Regressor):
    """Count regression averaged over models: `fit_counts` as an estimator, without offsets.

    Parameters
    ----------
    shape, inclusion, slab, always, standardize, search, tol, draws, warmup, max_seconds, chains
        As for `fit_counts`. None means its default.
    groups, requires : dict, optional
        Terms and heredity, as for `fit_linear`.
    background, missing, fit_intercept, n_jobs, random_state
        As for `SpikeSlabRegressor`.

    Attributes
    ----------
    coef_, pip_, intercept_, converged_, result_
        As for `SpikeSlabRegressor`.
    """

    _function = fit_counts

    shape: float | Gamma | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags
