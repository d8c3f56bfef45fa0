"""Read what a method gave, be it a fit, an estimator or coefficients, as far as it goes."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import Indices, Vector
from ..inputs.priors import in_column_order, per_predictor
from ..problem.names import Names
from ..results.fit import Fit
from ..results.result import Result
from ..sources.sparse import is_sparse
from .estimators import Estimator
from .matching import held_out_clusters, held_out_rows, places_in_truth
from .predictions import predict_from
from .responses import Simulated

_KINDS = "the result of a regression, a fitted estimator or a vector of coefficients"


class Estimate(NamedTuple):
    """What can be scored, with the columns in one order. None is for what a method lacks."""

    true_coef: Vector
    predict_test: Callable[[], Vector | None]  # the means of the truth's test rows
    coef: Vector | None = None
    selected: NDArray[np.bool_] | None = None
    pip: Vector | None = None
    intervals: Callable[[Indices, float], Any] | None = None


def read_estimate(estimate: Any, truth: Any, intercept: float | None) -> Estimate:
    """Match an estimate with the truth, by name where both have the same names."""
    is_model = isinstance(estimate, Fit) or Estimator.accepts(estimate)
    if is_model and intercept is not None:
        raise InputError("intercept= is for a vector of coefficients. A model has its own.")
    if isinstance(estimate, Fit):
        return _from_fit(estimate, truth)
    if is_model and not isinstance(estimate, Result):
        return _from_estimator(estimate, truth)
    if isinstance(estimate, Mapping) or np.ndim(estimate):
        return _from_coefficients(estimate, truth, intercept)
    hint = " Pass its params, less the intercept." * hasattr(estimate, "params")
    raise InputError(f"estimate must be {_KINDS}, not a {type(estimate).__name__}.{hint}")


def _true_coefficients(truth: Any, fitted: Names) -> Vector:
    if isinstance(truth, Simulated):
        places = places_in_truth(fitted, truth)
        truth = truth.coef if places is None else np.asarray(truth.coef)[places]
    if not np.ndim(truth):
        raise InputError(f"truth must be a Simulated, or all the true coefficients, not {truth!r}.")
    return per_predictor(truth, fitted, "truth")


def _names_of(truth: Any) -> Names:
    if isinstance(truth, Simulated):
        return Names(len(truth.coef), truth._names)
    labels = truth.keys() if hasattr(truth, "index") and hasattr(truth, "keys") else None
    return Names(np.size(truth), labels, argument="truth")


def _from_fit(fit: Fit, truth: Any) -> Estimate:
    true_coef = _true_coefficients(truth, fit._names)
    reversed_ = getattr(fit, "event", None) == 0  # the truth is for the chance of a 1

    def predict_test() -> Vector:
        mean = fit.predict(held_out_rows(fit._names, truth), **held_out_clusters(fit, truth))
        return 1 - mean if reversed_ else mean

    true_coef = -true_coef if reversed_ else true_coef
    return Estimate(true_coef, predict_test, fit.coef, None, fit.pip, fit._draws.intervals)


def _from_coefficients(values: Any, truth: Any, intercept: float | None) -> Estimate:
    if intercept is not None and not (isinstance(intercept, Real) and math.isfinite(intercept)):
        raise InputError(f"intercept must be a finite number, not {intercept!r}.")
    names = _names_of(truth)
    true_coef = _true_coefficients(truth, names)
    if isinstance(truth, Simulated) and hasattr(values, "keys") and np.ndim(values) < 2:
        own = Names(len(values), values.keys(), argument="estimate")
        if own.count == names.count and (places := places_in_truth(own, truth)) is not None:
            values = np.array([value for _, value in values.items()])[np.argsort(places)]
    vector = _one_for_each(values, names)
    if vector.dtype == bool:
        return Estimate(true_coef, lambda: None, selected=vector)
    coef = _finite(vector, names)
    return Estimate(true_coef, lambda: predict_from(coef, intercept, truth), coef, coef != 0)


def _one_for_each(values: Any, names: Names) -> NDArray[Any]:
    """Return a value for each predictor, from a vector, or a matrix of one row or one column."""
    if is_sparse(values):
        values = values.toarray()
    if hasattr(values, "columns") and values.shape[1:] == (1,) and hasattr(values, "iloc"):
        values = values.iloc[:, 0]
    ordered = in_column_order(values, names)
    labels = {*map(str, ordered.keys())} if hasattr(ordered, "keys") else set()
    if labels.intersection(names.given or ()):
        absent = [name for name in names.array if name not in labels]
        raise InputError(
            f"estimate is labelled with the predictors' names, but lacks {listing(absent)}. Give "
            "zero for those that were not selected."
        )
    vector = np.asarray(ordered)
    if vector.size != names.count or max(vector.shape) != vector.size:
        hint = " Pass an intercept as intercept=." * (vector.size == names.count + 1)
        raise InputError(
            f"estimate must have one coefficient for each of the {names.count} predictors, but "
            f"its shape is {vector.shape}.{hint}"
        )
    return vector.ravel()


def _finite(vector: NDArray[Any], names: Names) -> Vector:
    coef = per_predictor(vector, names, "estimate")
    if lacking := names.of(np.flatnonzero(~np.isfinite(coef))):
        raise InputError(
            f"estimate is missing or infinite for {listing(lacking)}. Give zero for a predictor "
            "that was left out."
        )
    return coef


def _from_estimator(model: Any, truth: Any) -> Estimate:
    parts = Estimator(model)
    names = parts.names or _names_of(truth)
    columns, scale = parts.columns_and_scale(names.count)
    selects = any(hasattr(parts.last, each) for each in ("coef_", "get_support"))
    ordinal = isinstance(truth, Simulated) and truth.noise == "ordinal"
    by_level = ordinal and np.squeeze(getattr(parts.last, "coef_", 0)).ndim == 2
    if columns is None or not selects or by_level:
        # It may code categories or levels in its own way, so only its predictions can be compared.
        true_coef = _true_coefficients(truth, _names_of(truth))
        return Estimate(true_coef, lambda: parts.predict_mean(truth, names))
    true_coef = _true_coefficients(truth, names)

    def spread(values: Any) -> Any:
        """Give the predictors that a pipeline dropped a zero."""
        whole = np.zeros(names.count, np.asarray(values).dtype)
        whole[columns] = values
        return whole

    def predict_test() -> Vector | None:
        if hasattr(model, "predict"):
            return parts.predict_mean(truth, names)
        if read.coef is None:
            return None
        intercept = np.ravel(getattr(model, "intercept_", []))
        places = places_in_truth(names, truth)
        coef = read.coef if places is None else read.coef[np.argsort(places)]
        return predict_from(coef, float(intercept[0]) if len(intercept) else None, truth)

    last, read = parts.last, Estimate(true_coef, predict_test)
    if hasattr(last, "coef_"):
        # Our classifiers can model the chance of a 0, and the truth is for that of a 1.
        scale = -scale if getattr(last, "event_", None) == 0 else scale
        own = Names(len(columns))
        coef = spread(_finite(_one_for_each(last.coef_, own), own) * scale)
        read = read._replace(coef=coef, selected=coef != 0)
    else:
        read = read._replace(selected=spread(last.get_support()))
    if isinstance(fit := getattr(last, "result_", None), Fit):

        def intervals(wanted: Indices, level: float) -> Any:
            kept = np.isin(wanted, columns)
            places = np.searchsorted(columns, wanted[kept])
            ends = np.zeros((2, len(wanted)))
            ends[:, kept] = np.array(fit._draws.intervals(places, level)) * scale[places]
            return np.sort(ends, axis=0)

        read = read._replace(pip=spread(fit.pip), intervals=intervals)
    return read
