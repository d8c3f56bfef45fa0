"""Match the columns that a method was fitted to with those of the truth."""

from typing import Any

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import Indices
from ..inputs.held_out import coded_as
from ..problem.names import Names
from ..results.fit import Fit
from .responses import Simulated


def _places_by_name(truth: Simulated) -> dict[str, int]:
    """Find each column by its name, or by that which pandas' `get_dummies` gives an indicator."""
    places = {name: place for place, name in enumerate(truth._names or ())}
    for column, factor in (truth._coding.factors if truth._coding else {}).items():
        for level, name in zip(factor.levels[factor.first :], factor.names(column), strict=True):
            places.setdefault(f"{column}_{level}", places[name])
    return places


def places_in_truth(fitted: Names, truth: Simulated) -> Indices | None:
    """Say where the truth has each fitted column, or return None to match them by position."""
    if fitted.given is None or truth._names is None:
        return None
    known = _places_by_name(truth)
    places = np.array([known.get(name, -1) for name in fitted.given])
    if np.array_equal(np.sort(places), np.arange(len(truth.coef))):
        return places
    in_place = (places < 0) | (places == np.arange(len(places)))
    if len(places) == len(truth.coef) and in_place.all():  # some or all have only been renamed
        return None
    absent = [truth._names[each] for each in np.setdiff1d(range(len(truth.coef)), places)]
    extra = fitted.of(np.flatnonzero(places < 0))
    faults = [f"lacks {listing(absent)}"] * bool(absent) + [f"has {listing(extra)}"] * bool(extra)
    raise InputError(
        f"The estimate's columns are not the truth's: it {' and '.join(faults)}. Fit the X that "
        "was simulated on. To code categories in another way, do so before sparse_response."
    )


def as_numbers(X: Any, truth: Simulated) -> Any:
    """Return some of the truth's rows in the columns of its coefficients."""
    return coded_as(X, truth._coding)


def held_out_rows(fitted: Names, truth: Simulated) -> Any:
    """Return the test rows, with indicators for categories if those are what was fitted."""
    import pandas as pd

    coding, known = truth._coding, _places_by_name(truth)
    if not (coding and coding.factors and fitted.given) or fitted.factors:
        return truth.X_test
    if known.keys() >= {*fitted.given} and not {*fitted.given} <= {*coding.sources}:
        values = as_numbers(truth.X_test, truth)[:, [known[name] for name in fitted.array]]
        return pd.DataFrame(values, columns=fitted.given)
    return truth.X_test


def held_out_clusters(fit: Any, truth: Simulated) -> dict[str, Any]:
    """Return the argument that tells a fit with clusters those of the test rows."""
    clustered = isinstance(fit, Fit) and fit.cluster_sd and truth.clusters_test is not None
    return {"clusters": truth.clusters_test} if clustered else {}
