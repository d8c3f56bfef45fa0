"""What all the estimators share."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..inputs.containers.labelled import as_table, columns_along, row_labels, rows_along
from ..inputs.containers.masks import with_gaps
from ..inputs.rows import RowLabels
from ..inputs.tables import NamedMatrix, read_matrix, refuse_not_finite
from ..priors import Beta
from ..problem.names import Groups, Names, Predictors
from ..runtime.allowance import count_jobs
from ..slabs.slab import Slab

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

    rows = RowLabels.of(X)
    if (complaint := rows.misalignment(y, "y")) and set(rows.index) == set(row_labels(y)):
        warn(f"scikit-learn matches rows by position. {complaint}")
    y = _plain(y)
    gaps = np.asarray(pd.isna(y))
    if gaps.ndim and gaps.any():
        lacking = listing(np.nonzero(gaps)[0])
        raise InputError(f"y is missing (NaN) in row {lacking}. Remove that row.")
    return y


@dataclass(kw_only=True, eq=False, repr=False)
class Estimator(BaseEstimator):
    """Reads data as scikit-learn does, and calls a fit function with its parameters.

    The fields are the parameters that all estimators have. A subclass adds its own.
    """

    _function: ClassVar[Callable[..., Any]]

    inclusion: ArrayLike | Beta | None = None
    slab: Slab | None = None
    always: Predictors | None = None
    groups: Groups | None = None
    requires: Groups | None = None
    fit_intercept: bool = True
    standardize: bool = True
    search: str = "auto"
    tol: float = 0.01
    draws: int | None = None
    warmup: int | None = None
    max_seconds: float | None = None
    chains: int = 4
    n_jobs: int | None = None
    random_state: RandomState = None

    def _read(self, X: Any, y: Any, **checks: Any) -> tuple[NamedMatrix, Any]:
        X = rows_along(X, y)
        X, y = _plain(X), _response(X, y)
        X, y = validate_data(self, X, y, ensure_min_samples=2, **_CHECKS, **checks)
        values = read_matrix(X).values
        names = Names(X.shape[1], getattr(self, "feature_names_in_", None))
        refuse_not_finite(values, names, _MISSING_REMEDY)
        return NamedMatrix(values, names), y

    def _run(self, X: NamedMatrix, y: Any, **chosen: Any) -> Self:
        arguments = {_RENAMED.get(name, name): value for name, value in self.get_params().items()}
        arguments |= chosen
        if isinstance(arguments["seed"], np.random.RandomState):
            arguments["seed"] = int(arguments["seed"].randint(2**31))
        arguments["threads"] = _threads(arguments["threads"])
        given = {name: value for name, value in arguments.items() if value is not None}
        self.result_ = type(self)._function(X, y, progress=False, **given)
        self.coef_ = self.result_.coef
        self.intercept_ = self.result_.intercept
        self.pip_ = self.result_.pip
        self.converged_ = self.result_.converged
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
