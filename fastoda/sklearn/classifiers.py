"""The estimators for two classes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.multiclass import check_classification_targets

from ..base.errors import InputError, warn
from ..inputs.events import usual_event
from ..inputs.labels import sorted_labels
from ..inputs.vectors import round_counts
from ..models.logistic import fit_logistic
from ..models.probit import fit_probit
from .estimator import Estimator, rows_with_response


@dataclass(kw_only=True, eq=False, repr=False)
class SpikeSlabClassifier(ClassifierMixin, Estimator):
    """Probit regression averaged over models: `fit_probit` as an estimator, for two classes.

    Parameters
    ----------
    inclusion, slab, always, standardize, method, search, tol, draws, warmup, max_seconds, chains
        As for `fit_probit`. None means its default.
    groups, requires : dict, optional
        Terms and heredity, as for `fit_linear`.
    event : label, optional
        The class that the coefficients are for. By default it is the second of `classes_`, as
        throughout scikit-learn, with a warning if the first is the usual event, as "case" is.
    background, missing, fit_intercept, n_jobs, random_state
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

    _function: ClassVar[Callable[..., Any]] = fit_probit

    event: Any = None
    method: str = "auto"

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
        by_row = rows_with_response(y, sample_weight=sample_weight, clusters=clusters)
        idle = by_row.get("weights", np.ones(len(labels))) == 0
        labels = np.where(idle, labels[idle.argmin()], labels).astype(labels.dtype)
        if labels.dtype.kind == "f":
            labels = round_counts(labels.astype(np.float64)).astype(labels.dtype)
        check_classification_targets(labels)
        classes = np.unique(labels)
        if len(classes) != 2:
            found = "1 class" if len(classes) == 1 else f"{len(classes)} classes"
            raise InputError(
                f"Only binary classification is supported. y has {found}; for more than two, use "
                "OneVsRestClassifier."
            )
        if getattr(getattr(y, "dtype", None), "name", None) == "category":
            labels = y.dropna()  # type: ignore[union-attr]  # which declares that its labels are meant
            labels = labels.mask(idle, classes[0]) if idle.any() else labels
        first, second = classes.tolist()
        if self.event is None:
            sorted_labels(labels)  # to warn of a label that may be a gap
            if usual_event(first, second) == first:
                warn(
                    f"The coefficients are for {second!r}, the second of classes_. Pass "
                    f"event={first!r} to reverse every sign, or event={second!r} to confirm that."
                )
        self._run(predictors, labels, event=second if self.event is None else self.event, **by_row)
        self.classes_ = classes
        self.event_ = self.result_.event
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
        ndarray, shape (rows, 2)
        """
        chance = self._predict(X, clusters)
        both = [1 - chance, chance]
        return np.column_stack(both[::-1] if self.result_.event == self.classes_[0] else both)

    def predict(self, X: Any, *, clusters: ArrayLike | None = None) -> NDArray[Any]:
        """Return the more probable class.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (rows, p)
        clusters : array_like, shape (rows,), optional
            Those of these rows, if `fit` was given any. By default each is of a new cluster.

        Returns
        -------
        ndarray, shape (rows,)
        """
        likelier = self.predict_proba(X, clusters=clusters).argmax(axis=1)
        return np.asarray(self.classes_[likelier])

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
        tags.classifier_tags.multi_class = False
        return tags


class SpikeSlabLogisticClassifier(SpikeSlabClassifier):
    """Logistic regression averaged over models: `fit_logistic` as an estimator, for two classes.

    Its parameters and attributes are those of `SpikeSlabClassifier`, and `coef_` holds the
    logarithms of odds ratios.
    """

    _function = fit_logistic
