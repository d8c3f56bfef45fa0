"""What all the estimators share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.impute import SimpleImputer
from sklearn.utils import _safe_indexing, indexable
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from ..base.arguments import listing, one_of
from ..base.errors import InputError, warn
from ..inputs.containers.labelled import as_table, columns_along, row_labels, rows_along
from ..inputs.containers.masks import with_gaps
from ..inputs.rows import RowLabels
from ..inputs.tables import NamedMatrix, read_matrix, refuse_not_finite
from ..inputs.vectors import read_row_values
from ..priors import Beta
from ..problem.gaps import find_gaps
from ..problem.names import Groups, Names, Predictors
from ..runtime.allowance import count_jobs
from ..slabs.slab import Slab
from .nested import by_head, changed, nested_values

RandomState = int | np.random.RandomState | np.random.Generator | np.random.SeedSequence | None

_CHECKS = {"accept_sparse": ("csc", "csr"), "ensure_all_finite": False}  # ours name the row
_MISSING_REMEDY = "Fill it in, as SimpleImputer does, or pass missing='drop' or missing='mean'."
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


def _as_floats(X: Any) -> Any:
    return X if X.dtype.kind == "f" else X.astype(np.float32)


def _with_response(X: Any, y: Any, missing: str) -> tuple[Any, Any]:
    """Return the rows that have a y, as scikit-learn allows no gaps in it."""
    import pandas as pd

    rows = RowLabels.of(X)
    if (complaint := rows.misalignment(y, "y")) and set(rows.index) == set(row_labels(y)):
        warn(f"scikit-learn matches rows by position. {complaint}")
    X = _plain(X)
    y = _plain(y)
    gaps = np.asarray(pd.isna(y))
    if not (gaps.ndim and gaps.any()):
        return X, y
    if missing == "raise" or gaps.all():
        lacking = listing(np.nonzero(gaps)[0])
        raise InputError(f"y is missing (NaN) in row {lacking}. Remove that row.")
    X, y = indexable(X, y)
    kept = np.flatnonzero(~gaps.reshape(len(gaps), -1).any(axis=1))
    warn(f"Dropped {len(gaps) - len(kept)} of {len(gaps)} rows for missing values of y.")
    y = _safe_indexing(y, kept)
    # Only the gaps may have made its type "object", which scikit-learn cannot classify.
    return _safe_indexing(X, kept), np.array(np.asarray(y).tolist())


def rows_with_response(y: Any, **by_row: Any) -> dict[str, Any]:
    """Return those of the arguments that were given, for the rows that have a y."""
    import pandas as pd

    gaps = np.asarray(pd.isna(_plain(y)))
    kept = {}
    for name, values in by_row.items():
        if values is None or not gaps.ndim:
            continue
        if name == "sample_weight":
            name, values = "weights", read_row_values(_plain(values), len(gaps), name)
            if not values.any():
                raise InputError("sample_weight is zero in every row.")
        if gaps.any():
            check_consistent_length(values, gaps)
            has_y = np.flatnonzero(~gaps.reshape(len(gaps), -1).any(axis=1))
            values = _safe_indexing(indexable(values)[0], has_y)
        kept[name] = values
    return kept


@dataclass(kw_only=True, eq=False, repr=False)
class Estimator(BaseEstimator):
    """Reads data as scikit-learn does, and calls a fit function with its parameters.

    The fields are the parameters that all estimators have. A subclass adds its own.
    """

    _function: ClassVar[Callable[..., Any]]
    _filler = None  # for the gaps of new rows, if the fit left out those of its own

    inclusion: ArrayLike | Beta | None = None
    slab: Slab | None = None
    always: Predictors | None = None
    groups: Groups | None = None
    requires: Groups | None = None
    background: bool = False
    fit_intercept: bool = True
    standardize: bool | Literal["continuous"] = True
    missing: Literal["raise", "drop", "mean"] = "raise"
    search: str = "auto"
    tol: float = 0.01
    draws: int | None = None
    warmup: int | None = None
    max_seconds: float | None = None
    chains: int = 4
    n_jobs: int | None = None
    random_state: RandomState = None

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters.

        Parameters
        ----------
        deep : bool, default True
            Add the fields of the priors, such as `slab__precision`. Where a prior is None, they
            are those of the fit function's default.

        Returns
        -------
        dict
        """
        params: dict[str, Any] = super().get_params(deep=deep)
        for name, value in super().get_params(deep=False).items() if deep else ():
            params |= nested_values(self._or_default(name, value), name)
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters. One such as `slab__precision` replaces the prior by a changed copy.

        Parameters
        ----------
        **params
            Any that `get_params` lists.

        Returns
        -------
        self
        """
        plain, nested = by_head(params)
        own = self.get_params(deep=False) | plain
        for name, changes in nested.items():
            if name not in own:
                raise InputError(f"Invalid parameter {name!r} for estimator {self!r}.")
            plain[name] = changed(self._or_default(name, own[name]), name, changes)
        super().set_params(**plain)
        return self

    def _or_default(self, name: str, value: Any) -> Any:
        """Return a parameter's value, with the fit function's default for None."""
        if value is not None:
            return value
        declared = inspect.signature(type(self)._function).parameters.get(name)
        return declared and declared.default

    def _read(self, X: Any, y: Any, **checks: Any) -> tuple[NamedMatrix, Any]:
        one_of(self.missing, "missing", ("raise", "drop", "mean"))
        X, y = _with_response(rows_along(X, y), y, self.missing)
        X, y = validate_data(self, X, y, ensure_min_samples=2, **_CHECKS, **checks)
        values = read_matrix(X).values
        names = Names(X.shape[1], getattr(self, "feature_names_in_", None))
        refuse_not_finite(values, names, _MISSING_REMEDY if self.missing == "raise" else None)
        return NamedMatrix(values, names), y

    def _run(self, X: NamedMatrix, y: Any, **chosen: Any) -> Self:
        arguments = {
            _RENAMED.get(name, name): value for name, value in self.get_params(deep=False).items()
        }
        arguments |= chosen
        if isinstance(arguments["seed"], np.random.RandomState):
            arguments["seed"] = int(arguments["seed"].randint(2**31))
        arguments["threads"] = _threads(arguments["threads"])
        given = {name: value for name, value in arguments.items() if value is not None}
        self.result_ = type(self)._function(X, y, progress=False, **given)
        # A search or a cross-validation needs a prediction for every row.
        self._filler = None
        if self.missing == "drop":
            used = X.values[np.asarray(given["weights"]) > 0] if "weights" in given else X.values
            self._filler = SimpleImputer(keep_empty_features=True).fit(_as_floats(used))
        self.coef_ = self.result_.coef
        self.intercept_ = self.result_.intercept
        self.pip_ = self.result_.pip
        self.converged_ = self.result_.converged
        return self

    def _predict(self, X: Any, clusters: Any = None) -> NDArray[np.float64]:
        rows = self._new_rows(X)
        return np.asarray(self.result_.predict(rows, clusters=clusters))

    def _new_rows(self, X: Any) -> Any:
        check_is_fitted(self)
        if hasattr(self, "feature_names_in_"):
            X = columns_along(X, self.feature_names_in_)
        checked = validate_data(self, _plain(X), reset=False, **_CHECKS)
        if self._filler and (lacking := find_gaps(read_matrix(checked).values, np.nan)[0].sum()):
            warn(
                f"{lacking:,} of the rows to predict have missing values, which are filled with "
                "the means of the training columns. missing='drop' applies only to fitting."
            )
            checked = self._filler.transform(checked)
        return checked

    def _rows_to_score(self, X: Any, y: Any, weights: Any) -> tuple[Any, Any, Any]:
        """Leave out the rows that have no y, as `fit` does."""
        import pandas as pd

        gaps = np.asarray(pd.isna(_plain(y)))
        if not (gaps.ndim and gaps.any()):
            return X, y, weights
        X, y = _with_response(rows_along(X, y), y, self.missing)
        kept = ~gaps.reshape(len(gaps), -1).any(axis=1)
        return X, y, None if weights is None else np.asarray(weights)[kept]

    def _score(
        self, metric: Callable[..., float], X: Any, y: Any, weights: Any, clusters: Any
    ) -> float:
        """Judge `predict` on the rows that have a y."""
        placed = rows_with_response(y, clusters=clusters)
        X, y, weights = self._rows_to_score(X, y, weights)
        return float(metric(y, self.predict(X, **placed), sample_weight=weights))

    @property
    def feature_importances_(self) -> NDArray[np.float64]:
        """The inclusion probabilities."""
        return np.asarray(self.pip_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing in ("drop", "mean")
        return tags
