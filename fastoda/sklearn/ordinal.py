"""The estimator for ordered classes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.multiclass import check_classification_targets

from ..base.errors import InputError
from ..inputs.levels import Levels, read_levels
from ..inputs.vectors import round_counts
from ..models.ordinal import fit_ordinal
from .estimator import Estimator, rows_with_response


@dataclass(kw_only=True, eq=False, repr=False)
class SpikeSlabOrdinalClassifier(ClassifierMixin, Estimator):
    """Proportional odds averaged over models: `fit_ordinal` as an estimator.

    Parameters
    ----------
    inclusion, slab, always, standardize, search, tol, draws, warmup, max_seconds, chains
        As for `fit_ordinal`. None means its default.
    background : bool, default False
        As for `SpikeSlabRegressor`.
    groups, requires : dict, optional
        Terms and heredity, as for `fit_linear`.
    levels : sequence, optional
        The classes from the lowest up. Text needs them, unless y is an ordered categorical.
    missing, n_jobs, random_state
        As for `SpikeSlabRegressor`.
    fit_intercept : bool, default True
        It cannot be False, as the cutpoints take the intercept's place.

    Attributes
    ----------
    classes_ : ndarray, shape (levels,)
        Sorted, as scikit-learn's scorers assume. `predict_proba` has its columns in this order.
    levels_ : ndarray, shape (levels,)
        The same classes, from the lowest up.
    cutpoints_ : ndarray, shape (levels − 1,)
        Between neighbours in `levels_`.
    coef_, pip_, intercept_, converged_, result_
        As for `SpikeSlabRegressor`. The intercept is 0.
    """

    _function: ClassVar[Callable[..., Any]] = fit_ordinal

    levels: ArrayLike | None = None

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
        sample_weight : array_like, shape (n,), optional
            They multiply the rows' log likelihoods, so whole numbers are repeated rows.
        clusters : array_like, shape (n,), optional
            Labels of rows that share a random intercept.

        Returns
        -------
        self
        """
        predictors, labels = self._read(X, y)
        if labels.dtype.kind == "f":
            labels = round_counts(labels.astype(np.float64)).astype(labels.dtype)
        check_classification_targets(labels)
        by_row = rows_with_response(y, sample_weight=sample_weight, clusters=clusters)
        classes = np.unique(labels[by_row.get("weights", np.ones(len(labels))) != 0])
        if len(classes) == 1:
            raise InputError("y has 1 class, and an ordinal model needs two or more.")
        self._run(predictors, labels, levels=read_levels(y, self.levels).used, **by_row)
        levels = Levels(self.result_.levels)
        if len(classes) != len(levels.used):
            raise InputError(f"y spells one level in two ways: its classes are {classes.tolist()}.")
        self._places = (levels.encode(classes)[:, None] == levels.scores).argmax(axis=1)
        self.classes_ = classes
        self.levels_ = classes[np.argsort(self._places)]
        self.cutpoints_ = self.result_.cutpoints
        return self

    def predict_proba(self, X: Any, *, clusters: ArrayLike | None = None) -> NDArray[np.float64]:
        """Return the model-averaged probability of each class.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (rows, p)
        clusters : array_like, shape (rows,), optional
            Those of these rows, if `fit` was given any. By default each is of a new cluster.

        Returns
        -------
        ndarray, shape (rows, levels)
            With its columns in the order of `classes_`.
        """
        rows = self._new_rows(X)
        return np.asarray(self.result_.predict_proba(rows, clusters=clusters)[:, self._places])

    def predict(self, X: Any, *, clusters: ArrayLike | None = None) -> NDArray[Any]:
        """Return the most probable class.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (rows, p)
        clusters : array_like, shape (rows,), optional
            Those of these rows, if `fit` was given any. By default each is of a new cluster.

        Returns
        -------
        ndarray, shape (rows,)
        """
        likeliest = self.predict_proba(X, clusters=clusters).argmax(axis=1)
        return np.asarray(self.classes_[likeliest])

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        clusters: ArrayLike | None = None,
    ) -> float:
        """Return the accuracy. Unless `missing` is "raise", rows with no y are left out.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (rows, p)
        y : array_like, shape (rows,)
        sample_weight, clusters : array_like, shape (rows,), optional

        Returns
        -------
        float
        """
        return self._score(accuracy_score, X, y, sample_weight, clusters)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True  # on its checks' classes, which have no order
        return tags
