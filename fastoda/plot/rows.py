"""The rows that a plot of predictions is made from."""

import math
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..compiler import Indices, Vector
from ..formulas.expressions import Expression
from ..inputs.complete_rows import GivenRows, read_given_rows
from ..inputs.groups import read_groups
from ..inputs.vectors import read_row_values
from ..results.fit import Fit
from ..results.pooling.pooled import PooledFit
from ..results.survival.methods import SurvivalMethods
from .canvas import label


def single(fit: Fit) -> Fit:
    """Return the fit, or the first of those that it pools."""
    return fit.fits[0] if isinstance(fit, PooledFit) else fit


def formula_variables(fit: Fit, *, categorical: bool = False) -> list[str]:
    """List the table's columns that a formula's terms read, or those that become levels."""
    codings = fit._names.formula.codings.values() if fit._names.formula else ()
    texts = (each.text for each in codings if each.levels or not categorical)
    return [*dict.fromkeys(name for text in texts for name in Expression(text).columns)]


def usable_rows(
    fit: Fit, X: Any, argument: str, clusters: Any = None, **by_row: Any
) -> tuple[GivenRows, Indices, dict[str, Vector]]:
    """Return the rows, the positions of those that can be predicted, and their other values."""
    given = read_given_rows(X, fit._names, formula_variables(fit), argument)
    count = len(given.complete)
    vectors = {
        name: read_row_values(given.labels.matched(values, name), count, name)
        for name, values in fit._row_arguments(**by_row).items()
        if values is not None
    }
    usable = given.complete | (single(fit)._filling is not None)
    for values in vectors.values():
        usable &= ~np.isnan(values)
    if "weights" in vectors:
        usable &= vectors["weights"] != 0
    if clusters is not None:
        if isinstance(clusters, str):  # a fitted label for all rows, or else a mistake
            known = fit.cluster_sd and clusters in fit.cluster_effects().index
            clusters = [clusters] * count if known else clusters
        codes, labels = read_groups(given.labels.matched(clusters, "clusters"), count, "clusters")
        usable &= ~np.isnan(codes)
        vectors["clusters"] = np.array([*labels, None], object)[
            np.nan_to_num(codes, nan=-1).astype(int)
        ]
    rows = np.flatnonzero(usable)
    if rows.size and fit._names.formula:  # whose values by row may have gaps of their own
        carried = single(fit)._read_columns(given.take(rows)).by_row
        rows = rows[_without_gaps(carried, vectors, len(rows))]
    if not rows.size:
        raise InputError(f"{argument} has no row without a missing value.")
    return given, rows, vectors


def _without_gaps(carried: dict[str, Any], given: dict[str, Any], count: int) -> Any:
    """Mark the rows that have all that a prediction takes from a formula's table."""
    whole = np.ones(count, bool)
    for name in carried.keys() & {"offset", "trials", "clusters"} - given.keys():
        values = carried[name]
        whole &= ~np.isnan(read_groups(values, count, name)[0] if name == "clusters" else values)
    return whole


def thinned_draws(fit: Fit, most: int) -> Indices:
    """List at most so many of the draws that predictions average over, evenly spaced."""
    draws = fit._predictive_draws()
    return draws[:: math.ceil(len(draws) / most)]


def predicted_quantity(fit: Fit) -> str:
    """Say what `predict` gives."""
    if (quantile := getattr(fit, "quantile", None)) is not None:
        return f"{quantile:g} quantile of y"
    if isinstance(fit, SurvivalMethods):
        return "hazard, relative to the average row"
    if hasattr(fit, "cutpoints"):
        return "mean score of y"
    if not hasattr(fit, "event"):
        return "mean of y"
    if fit.settings["event"] is None:
        return "probability of an event"
    return f"probability that y = {label(fit.event).removesuffix('.0')}"
