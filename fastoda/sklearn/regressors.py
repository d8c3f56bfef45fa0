"""The estimators for a numeric response."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import RegressorMixin

from ..base.errors import InputError
from ..models.counts import fit_counts
from ..models.linear import fit_linear
from ..models.quantile import fit_quantile
from ..priors import Beta, Gamma
from ..problem.names import Groups, Predictors
from ..slabs.slab import Slab
from .estimator import Estimator, RandomState


class _Regressor(RegressorMixin, Estimator):
    def predict(self, X: Any) -> NDArray[np.float64]:
        """Return the model-averaged prediction.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (rows, p)

        Returns
        -------
        ndarray, shape (rows,)
        """
        return self._predict(X)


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

    def __init__(
        self,
        *,
        inclusion: ArrayLike | Beta | None = None,
        slab: Slab | None = None,
        always: Predictors | None = None,
        groups: Groups | None = None,
        requires: Groups | None = None,
        background: bool = False,
        fit_intercept: bool = True,
        standardize: bool = True,
        method: str = "auto",
        search: str = "auto",
        tol: float = 0.01,
        draws: int | None = None,
        warmup: int | None = None,
        max_seconds: float | None = None,
        chains: int = 4,
        n_jobs: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.inclusion, self.slab, self.always, self.method = inclusion, slab, always, method
        self.background = background
        self.fit_intercept, self.standardize, self.search = fit_intercept, standardize, search
        self.tol, self.draws, self.warmup, self.max_seconds = tol, draws, warmup, max_seconds
        self.groups, self.requires = groups, requires
        self.chains, self.n_jobs, self.random_state = chains, n_jobs, random_state

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Compute the posterior.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (n, p)
        y : array_like, shape (n,)

        Returns
        -------
        self
        """
        return self._run(fit_linear, *self._read(X, y, y_numeric=True))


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
    fit_intercept, n_jobs, random_state
        As for `SpikeSlabRegressor`.

    Attributes
    ----------
    coef_, pip_, intercept_, converged_, result_
        As for `SpikeSlabRegressor`.
    """

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        inclusion: ArrayLike | Beta | None = None,
        slab: Slab | None = None,
        noise_rate: float | Gamma | str | None = None,
        always: Predictors | None = None,
        groups: Groups | None = None,
        requires: Groups | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        search: str = "auto",
        tol: float = 0.01,
        draws: int | None = None,
        warmup: int | None = None,
        max_seconds: float | None = None,
        chains: int = 4,
        n_jobs: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.quantile, self.noise_rate = quantile, noise_rate
        self.inclusion, self.slab, self.always = inclusion, slab, always
        self.fit_intercept, self.standardize, self.search = fit_intercept, standardize, search
        self.tol, self.draws, self.warmup, self.max_seconds = tol, draws, warmup, max_seconds
        self.groups, self.requires = groups, requires
        self.chains, self.n_jobs, self.random_state = chains, n_jobs, random_state

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Compute the posterior.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (n, p)
        y : array_like, shape (n,)

        Returns
        -------
        self
        """
        if np.ndim(self.quantile):
            raise InputError("quantile must be one number. Use an estimator for each quantile.")
        return self._run(fit_quantile, *self._read(X, y, y_numeric=True))


class SpikeSlabCountRegressor(_Regressor):
    """Count regression averaged over models: `fit_counts` as an estimator, without offsets.

    Parameters
    ----------
    shape, inclusion, slab, always, standardize, search, tol, draws, warmup, max_seconds, chains
        As for `fit_counts`. None means its default.
    groups, requires : dict, optional
        Terms and heredity, as for `fit_linear`.
    fit_intercept, n_jobs, random_state
        As for `SpikeSlabRegressor`.

    Attributes
    ----------
    coef_, pip_, intercept_, converged_, result_
        As for `SpikeSlabRegressor`.
    """

    def __init__(
        self,
        *,
        shape: float | Gamma | None = None,
        inclusion: ArrayLike | Beta | None = None,
        slab: Slab | None = None,
        always: Predictors | None = None,
        groups: Groups | None = None,
        requires: Groups | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        search: str = "auto",
        tol: float = 0.01,
        draws: int | None = None,
        warmup: int | None = None,
        max_seconds: float | None = None,
        chains: int = 4,
        n_jobs: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.shape = shape
        self.inclusion, self.slab, self.always = inclusion, slab, always
        self.fit_intercept, self.standardize, self.search = fit_intercept, standardize, search
        self.tol, self.draws, self.warmup, self.max_seconds = tol, draws, warmup, max_seconds
        self.groups, self.requires = groups, requires
        self.chains, self.n_jobs, self.random_state = chains, n_jobs, random_state

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Compute the posterior.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (n, p)
        y : array_like, shape (n,)
            Whole numbers.

        Returns
        -------
        self
        """
        return self._run(fit_counts, *self._read(X, y, y_numeric=True))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags
