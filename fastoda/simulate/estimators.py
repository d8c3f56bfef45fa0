"""Look into an estimator in scikit-learn's style, without needing scikit-learn."""

from typing import Any

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import Vector
from ..problem.names import Names
from .matching import held_out_clusters, held_out_rows
from .responses import Simulated

_MARKS = ("coef_", "predict", "best_estimator_", "get_support", "get_params")
_DIVIDING_SCALERS = ("StandardScaler", "RobustScaler", "MaxAbsScaler")


def _steps(model: Any) -> list[Any]:
    """Flatten searches and pipelines."""
    model = getattr(model, "best_estimator_", model)
    if not isinstance(getattr(model, "steps", None), list):
        return [model]
    kept = [step for _, step in model.steps if step is not None and step != "passthrough"]
    return [inner for step in kept for inner in _steps(step)]


class Estimator:
    """A fitted estimator: any steps that change the columns, and the `last`, which fits them."""

    def __init__(self, model: Any) -> None:
        self._model = model
        *self._before, self.last = steps = _steps(model)
        learned = hasattr(self.last, "coef_") or any(
            name.endswith("_") for name in getattr(self.last, "__dict__", ())
        )
        if hasattr(self.last, "get_params") and not learned:
            raise InputError(
                f"This {type(model).__name__} has not been fitted. Call its fit first."
            )
        count = getattr(steps[0], "n_features_in_", None)
        given = getattr(steps[0], "feature_names_in_", None)
        self.names = None if count is None and given is None else Names(count or len(given), given)  # type: ignore[arg-type]

    @staticmethod
    def accepts(model: Any) -> bool:
        """Recognise one. A result of statsmodels has `predict`, but hides its coefficients."""
        if hasattr(model, "params") and not hasattr(model, "coef_"):
            return False
        return any(hasattr(model, name) for name in _MARKS)

    def columns_and_scale(self, count: int) -> tuple[Any, Vector]:
        """Say which predictors reach the last step, and what they have been multiplied by.

        The first is None if a step does more than select or scale them, as then its coefficients
        are not those of the predictors.
        """
        columns, scale = np.arange(count), np.ones(count)
        for step in self._before:
            kind = type(step).__name__
            if hasattr(step, "get_support"):
                kept = step.get_support()
                columns, scale = columns[kept], scale[kept]
            elif kind in _DIVIDING_SCALERS:
                scale = scale if step.scale_ is None else scale / step.scale_
            elif kind == "MinMaxScaler":
                scale = scale * step.scale_
            elif kind != "SimpleImputer" or len(step.get_feature_names_out()) != len(columns):
                return None, scale
        return columns, scale

    def predict_mean(self, truth: Simulated, names: Names) -> Vector | None:
        """Return the mean of y in each test row, or None from a classifier with no chances."""
        X = held_out_rows(names, truth)
        placed = held_out_clusters(getattr(self.last, "result_", None), truth)
        # A search passes no arguments on.
        model = getattr(self._model, "best_estimator_", self._model) if placed else self._model
        if names.given and hasattr(X, "iloc") and {*names.given} <= {*X.columns}:
            X = X[names.given]
        if not hasattr(self._model, "predict"):
            return None
        classes = getattr(self.last, "classes_", None)
        if classes is None:
            return np.asarray(model.predict(X, **placed), float).ravel()
        if not hasattr(self._model, "predict_proba"):
            return None
        ordinal = truth.noise == "ordinal"
        if not {*classes} <= ({*truth.y} if ordinal else {0, 1}):
            wanted = "the simulated levels" if ordinal else "0 and 1"
            raise InputError(f"The classifier's labels are {listing(classes)}. Fit it to {wanted}.")
        return np.asarray(model.predict_proba(X, **placed) @ np.asarray(classes, float))
