"""The regressions as scikit-learn estimators. Needs scikit-learn.

They take numeric X, as scikit-learn's own do; code categories with its `OneHotEncoder`. They have
no `sample_weight`, which there means repeated rows, and in `fit_linear` means precision.
"""

from collections.abc import Callable
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .base.arguments import listing
from .base.errors import InputError, warn
from .data.events import usual_event
from .data.labelled import as_table, columns_along, row_labels, rows_along
from .data.labels import sorted_labels
from .data.masks import with_gaps
from .data.names import Names, Predictors
from .data.tables import NamedMatrix, incomplete_rows, misalignment, read_matrix
from .models.linear import fit_linear
from .models.probit import fit_probit
from .models.quantile import fit_quantile
from .priors import Beta, Gamma
from .runtime.allowance import count_jobs
from .runtime.extras import require
from .slabs.g_prior import GPrior
from .slabs.laplace import Laplace
from .slabs.normal import Normal
from .slabs.student_t import StudentT

require("sklearn", "fastoda.sklearn")

from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin  # noqa: E402
from sklearn.utils.multiclass import check_classification_targets  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["SpikeSlabClassifier", "SpikeSlabQuantileRegressor", "SpikeSlabRegressor"]

RandomState = int | np.random.RandomState | np.random.Generator | np.random.SeedSequence | None

_CHECKS = {"accept_sparse": ("csc", "csr"), "ensure_all_finite": False}  # ours name the row
_MISSING_REMEDY = "Fill it in, as SimpleImputer does, or remove that row."
_RENAMED = {"fit_intercept": "intercept", "n_jobs": "threads", "random_state": "seed"}


def _threads(n_jobs: Any) -> int:
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Real) or n_jobs == 0 or n_jobs % 1:
        raise InputError(
            f"n_jobs must be a number of threads, or -1 for all cores, not {n_jobs!r}."
        )
    return count_jobs(int(float(n_jobs)))


def _plain(values: Any) -> Any:
    """Convert data whose masks or names scikit-learn would lose."""
    values = as_table(values)
    return values if hasattr(values, "isna") else with_gaps(values)


def _response(X: Any, y: Any) -> Any:
    import pandas as pd

    labels = row_labels(X)
    if (complaint := misalignment(labels, y, "y")) and set(labels) == set(row_labels(y)):
        warn(f"scikit-learn matches rows by position. {complaint}")
    y = _plain(y)
    gaps = np.asarray(pd.isna(y))
    if gaps.ndim and gaps.any():
        rows = listing(np.nonzero(gaps)[0])
        raise InputError(f"y is missing (NaN) in row {rows}. Remove that row.")
    return y


class _Estimator(BaseEstimator):
    def _read(self, X: Any, y: Any, **checks: Any) -> tuple[NamedMatrix, Any]:
        X = rows_along(X, y)
        X, y = _plain(X), _response(X, y)
        X, y = validate_data(self, X, y, ensure_min_samples=2, **_CHECKS, **checks)
        values = read_matrix(X).values
        names = Names(X.shape[1], getattr(self, "feature_names_in_", None))
        incomplete_rows(values, names, _MISSING_REMEDY)
        return NamedMatrix(values, names), y

    def _run(self, function: Callable[..., Any], X: NamedMatrix, y: Any, **chosen: Any) -> Self:
        arguments = {_RENAMED.get(name, name): value for name, value in self.get_params().items()}
        arguments |= chosen
        if isinstance(arguments["seed"], np.random.RandomState):
            arguments["seed"] = int(arguments["seed"].randint(2**31))
        arguments["threads"] = _threads(arguments["threads"])
        given = {name: value for name, value in arguments.items() if value is not None}
        self.result_ = function(X, y, progress=False, **given)
        self.coef_, self.intercept_ = self.result_.coef, self.result_.intercept
        self.pip_, self.converged_ = self.result_.pip, self.result_.converged
        return self

    def _predict(self, X: Any) -> NDArray[np.float64]:
        check_is_fitted(self)
        if hasattr(self, "feature_names_in_"):
            X = columns_along(X, self.feature_names_in_)
        checked = validate_data(self, _plain(X), reset=False, **_CHECKS)
        return np.asarray(self.result_.predict(checked))

    @property
    def feature_importances_(self) -> NDArray[np.float64]:
        """The inclusion probabilities."""
        return np.asarray(self.pip_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class _Regressor(RegressorMixin, _Estimator):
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
        slab: Normal | StudentT | GPrior | None = None,
        always: Predictors | None = None,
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
        self.fit_intercept, self.standardize, self.search = fit_intercept, standardize, search
        self.tol, self.draws, self.warmup, self.max_seconds = tol, draws, warmup, max_seconds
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
        slab: Laplace | None = None,
        noise_rate: float | Gamma | None = None,
        always: Predictors | None = None,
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


class SpikeSlabClassifier(ClassifierMixin, _Estimator):
    """Probit regression averaged over models: `fit_probit` as an estimator, for two classes.

    Parameters
    ----------
    inclusion, slab, always, standardize, method, search, tol, draws, warmup, max_seconds, chains
        As for `fit_probit`. None means its default.
    event : label, optional
        The class that the coefficients are for. By default it is the second of `classes_`, as
        throughout scikit-learn, with a warning if the first is the usual event, as "case" is.
    fit_intercept, n_jobs, random_state
        As for `SpikeSlabRegressor`.

    Attributes
    ----------
    classes_ : ndarray, shape (2,)
        Sorted, even for an ordered categorical. `predict_proba` has its columns in this order.
    event_ : label
        The class that the coefficients are for.
    coef_, pip_, intercept_, converged_, result_
        As for `SpikeSlabRegressor`.
    """

    def __init__(
        self,
        *,
        event: Any = None,
        inclusion: ArrayLike | Beta | None = None,
        slab: Normal | StudentT | None = None,
        always: Predictors | None = None,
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
        self.event = event
        self.inclusion, self.slab, self.always, self.method = inclusion, slab, always, method
        self.fit_intercept, self.standardize, self.search = fit_intercept, standardize, search
        self.tol, self.draws, self.warmup, self.max_seconds = tol, draws, warmup, max_seconds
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
        predictors, labels = self._read(X, y)
        check_classification_targets(labels)
        classes = np.unique(labels)
        if len(classes) != 2:
            found = "1 class" if len(classes) == 1 else f"{len(classes)} classes"
            raise InputError(
                f"Only binary classification is supported. y has {found}; for more than two, use "
                "OneVsRestClassifier."
            )
        if getattr(getattr(y, "dtype", None), "name", None) == "category":
            labels = y  # which declares that its labels are meant
        first, second = classes.tolist()
        if self.event is None:
            sorted_labels(labels)  # to warn of a label that may be a gap
            if usual_event(first, second) == first:
                warn(
                    f"The coefficients are for {second!r}, the second of classes_. Pass "
                    f"event={first!r} to reverse every sign, or event={second!r} to confirm that."
                )
        self._run(
            fit_probit, predictors, labels, event=second if self.event is None else self.event
        )
        self.classes_, self.event_ = classes, self.result_.event
        return self

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Return the model-averaged probability of each class.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (rows, p)

        Returns
        -------
        ndarray, shape (rows, 2)
        """
        chance = self._predict(X)
        both = [1 - chance, chance]
        return np.column_stack(both[::-1] if self.result_.event == self.classes_[0] else both)

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the more probable class.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (rows, p)

        Returns
        -------
        ndarray, shape (rows,)
        """
        likelier = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likelier])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
