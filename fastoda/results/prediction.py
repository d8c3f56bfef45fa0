"""Prediction from a regression's estimates and draws."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import fraction
from ..base.errors import InputError, warn
from ..compiler import Indices, Matrix, Vector
from ..inputs.checks.coded_gaps import NEW_ROWS_REMEDY, check_vector
from ..inputs.design import prepared_matrix
from ..inputs.new_rows import GAP_REMEDY, NewRows, dropping_remedy, look_up, read_new_rows
from ..inputs.vectors import read_row_values, read_vector, refuse_missing
from ..likelihoods.likelihood import Likelihood
from ..problem.fingerprint import Fingerprint, digest
from ..problem.gaps import Filling
from ..problem.names import Names
from .components.effects import Effects
from .draws import Draws
from .row_blocks import PlacedRows, dense_block, row_slices

MOST_PREDICTIVE_DRAWS = 20_000
_ROW_DEFAULTS = {"offset": 0.0, "trials": 1.0}


class Predictor(NamedTuple):
    """β₀ + xᵀβ in some draws."""

    eta: Callable[[Any, slice], Matrix]  # of some of the new rows, as (row, draw)
    columns: int  # how many of their columns it reads


class Predicting:
    """The part of a `Fit` that takes new rows."""

    coef: Vector
    intercept: float
    _names: Names
    _observations: int
    _draws: Draws
    _column_sd: Vector
    _filling: Filling | None
    _fingerprint: Fingerprint
    _settings: dict[str, Any]
    _likelihood: type[Likelihood]
    _effects: Effects | None = None  # of a variance component

    def predict(
        self,
        X: Any,
        *,
        offset: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        kinship: ArrayLike | None = None,
    ) -> Vector:
        """Return the model-averaged mean of y, probability of the event, or conditional quantile.

        Parameters
        ----------
        X : array_like, DataFrame, dict or sparse matrix, shape (rows, p)
            One row or many. A table's columns are matched by name, and its categories by level.
        offset : float or array_like, shape (rows,), optional
            If the model takes one: added to β₀ + xᵀβ, which is the log odds of one trial or the
            logarithm of the mean count.
        clusters : array_like, shape (rows,), optional
            If the fit had clusters, those of these rows; a formula finds them in the table. A row
            of a fitted cluster has its effect. Any other is averaged over the effects that a new
            cluster could have, as all are by default.
        kinship : array_like, shape (rows, n), optional
            If the background was a kinship matrix, that of these rows with the fitted ones. It is
            not needed if X is the fitted X. A DataFrame is matched by its labels.

        Returns
        -------
        ndarray, shape (rows,)
        """
        new = self._read_new(X, clusters, kinship)
        by_row = self._read_by_row(new, offset=offset)
        if not (inverse_link := self._likelihood.inverse_link):
            return self._mean_eta(new.values) + by_row.get("offset", 0.0)
        means = np.empty(new.count)
        for rows, eta, _ in self._drawn_laws(new.values, by_row):
            means[rows] = inverse_link(eta).mean(axis=1)
        return means

    def predict_interval(
        self,
        X: Any,
        level: float = 0.95,
        *,
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        kinship: ArrayLike | None = None,
    ) -> tuple[Vector, Vector]:
        """Return the equal-tailed interval for each new row.

        For a linear or count fit it is for a new observation, noise included. The ends for a count
        are whole numbers, so it holds the count with a probability of at least `level`. For a
        binary or quantile fit it is the credible interval for what `predict` gives.

        Parameters
        ----------
        X : array_like, DataFrame or sparse matrix, shape (rows, p)
        level : float, default 0.95
        offset, weights : array_like, shape (rows,), optional
            Those of the new rows, if the model takes them; 0 and 1 by default.
        clusters, kinship : optional
            As for `predict`.

        Returns
        -------
        lower, upper : ndarray, shape (rows,)
        """
        tail = (1 - fraction(level, "level")) / 2
        new = self._read_new(X, clusters, kinship)
        by_row = self._read_by_row(new, offset=offset, weights=weights)
        lower, upper = np.empty((2, new.count))
        for rows, eta, parameters in self._drawn_laws(new.values, by_row):
            lower[rows], upper[rows] = self._likelihood.interval(eta, tail, **parameters)
        return lower, upper

    def log_score(
        self,
        X: Any,
        y: ArrayLike,
        *,
        trials: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        kinship: ArrayLike | None = None,
        pointwise: bool = False,
    ) -> Any:
        """Return the mean log predictive density or probability of new rows; higher is better.

        Parameters
        ----------
        X : array_like, DataFrame or sparse matrix, shape (rows, p)
        y : array_like, shape (rows,)
            For a binary model, the labels that were fitted; or with `trials`, numbers of events.
        trials, offset, weights : array_like, shape (rows,), optional
            Those of the new rows, if the model takes them; 1, 0 and 1 by default. The weights of
            any fit but a linear one weight the mean, and are found as `contrast` finds them.
        clusters, kinship : optional
            As for `predict`.
        pointwise : bool, default False
            Return each row's logarithm instead of their mean.

        Returns
        -------
        float or ndarray
        """
        new = self._read_new(X, clusters, kinship)
        weights = weights if pointwise else self._weights_in_mean(X, weights, new.count)
        observed, by_row = self._read_observed(
            new, y, trials, offset, weights, averaged=not pointwise
        )
        scores = np.empty(len(observed))
        for rows, eta, parameters in self._drawn_laws(new.values, by_row):
            densities = self._likelihood.log_density(observed[rows, None], eta, **parameters)
            scores[rows] = _log_mean_exp(densities)
        if pointwise:
            return scores
        if (repeats := self._repeats(by_row)) is not None:
            scores[repeats == 0] = 0.0  # which may have been infinite
        return float(np.average(scores, weights=repeats))

    def _repeats(self, by_row: dict[str, Vector]) -> Vector | None:
        """Return any weights that multiply log likelihoods. The normal's are precisions."""
        return None if self._likelihood.has_scale else by_row.get("weights")

    def _carried_weights(self, X: Any) -> Any:
        """Return a design's weights, or a table's if they are the formula's and not precisions."""
        if "weights" not in self._likelihood.row_arguments:
            return None
        if design := prepared_matrix(X):
            weighted = design.source.weighted and "weights" in self._given_by_row()
            return design.source.weights if weighted else None
        return None if self._likelihood.has_scale else look_up(X, self._names, "weights")

    def _weights_of(self, X: Any, weights: Any) -> Any:
        """Take the rows' own weights if none are given, and warn if only the fit had some."""
        weights = self._carried_weights(X) if weights is None else weights
        if weights is None and "weights" in self._given_by_row():
            warn(
                "This fit was given weights, and these rows were not, so they are taken as 1. Pass "
                "weights=, or weights=1 to confirm that."
            )
        return weights

    def _weights_in_mean(self, X: Any, weights: Any, count: int) -> Any:
        """Do so for a mean over `count` rows, in which a linear fit's precisions have no part."""
        return weights if self._likelihood.has_scale or count == 1 else self._weights_of(X, weights)

    @property
    def _component(self) -> Effects | None:
        """The variance component, if there are draws of its part in η."""
        return self._effects

    def _read_new(self, X: Any, clusters: Any = None, kinship: Any = None) -> NewRows:
        """Read new rows, and place them for any variance component."""
        new, component = self._read_columns(X), self._component
        given = {"clusters": clusters, "kinship": kinship}
        own = given.pop(component.argument or "", None) if component else None
        if given.get("clusters") is not None:
            raise InputError("This fit has no clusters. Leave clusters= out.")
        if given.get("kinship") is not None:
            raise InputError("kinship= is for a fit whose background was a kinship matrix.")
        if not component:
            return new
        places = component.places(new, own, self._settings)
        return replace(new, values=PlacedRows(new.values, places))

    def _read_columns(self, X: Any) -> NewRows:
        remedy = self._dropping_remedy if self._settings.get("missing") == "drop" else GAP_REMEDY
        return read_new_rows(X, self._names, self._filling, self._column_sd, remedy)

    @cached_property
    def _dropping_remedy(self) -> str:
        return dropping_remedy(self._names)

    def _read_observed(
        self,
        new: NewRows,
        y: Any,
        trials: Any,
        offset: Any,
        weights: Any,
        *,
        averaged: bool = False,
    ) -> tuple[Vector, dict[str, Vector]]:
        """Read and check the y of new rows, and their other values.

        If they are only `averaged`, a row with no weight may hold any numbers, as in a fit.
        """
        counted = trials is not None or "trials" in new.by_row
        observed = read_vector(self._read_response(new.matched(y, "y"), counted), new.count, "y")
        new.rows.warn_of_codes(observed)
        by_row = self._read_by_row(new, trials=trials, offset=offset, weights=weights)
        if averaged and (repeats := self._repeats(by_row)) is not None:
            idle = (repeats == 0) & ~np.isnan(observed)
            observed = np.where(idle, observed[repeats.argmax()], observed)
            if "trials" in by_row:
                by_row["trials"] = np.where(
                    idle, by_row["trials"][repeats.argmax()], by_row["trials"]
                )
        self._likelihood.check_values(observed, **by_row)
        refuse_missing(observed, "y", "Remove that row.")
        check_vector(observed, "y", NEW_ROWS_REMEDY)
        return observed, by_row

    def _read_response(self, y: Any, counted: bool) -> Vector:
        """Return a new y as the likelihood's numbers. It is `counted` if it came with trials."""
        return read_vector(y, None, "y")

    def _given_by_row(self) -> list[str]:
        """Name the arguments with a value for each row that the fit was given."""
        digests = self._fingerprint.digests
        unweighted = digest(())
        return [
            name
            for name in self._likelihood.row_arguments
            if digests.get(name, unweighted) != unweighted
        ]

    def _row_arguments(self, **given: Any) -> dict[str, Any]:
        """Keep those of these arguments that the model takes, and refuse a value for any other."""
        taken = self._likelihood.row_arguments
        for name, values in given.items():
            if values is not None and name not in taken:
                raise InputError(f"{self._likelihood.name} has no {name}. Leave {name}= out.")
        return {name: values for name, values in given.items() if name in taken}

    def _read_by_row(self, new: NewRows, **given: Any) -> dict[str, Vector]:
        own = self._row_arguments(**given)
        return {
            name: self._read_values(new, new.by_row.get(name) if values is None else values, name)
            for name, values in own.items()
        }

    def _read_values(self, new: NewRows, values: Any, argument: str) -> Vector:
        """Read one argument that has a value for each new row."""
        if argument == "weights":
            return self._read_weights(new, values)
        if values is None:
            default = _ROW_DEFAULTS[argument]
            if argument in self._fingerprint.digests:
                warn(
                    f"This fit was given {argument}, and the new rows were not, so it is taken as "
                    f"{default:g}. Pass {argument}={default:g} to confirm that."
                )
            return np.full(new.count, default)
        vector = read_row_values(new.matched(values, argument), new.count, argument)
        refuse_missing(vector, argument, "Remove that row.")
        return vector

    def _read_weights(self, new: NewRows, values: Any) -> Vector:
        if values is None:
            return np.ones(new.count)
        weights = read_row_values(new.matched(values, "weights"), new.count, "weights")
        if self._likelihood.has_scale and not (weights > 0).all():
            raise InputError("weights of new observations must be positive.")
        if not ((weights >= 0).all() and weights.any()):
            raise InputError("weights of new rows must not be negative, missing or all zero.")
        return weights

    def _mean_eta(self, stored: Any) -> Vector:
        """Return the posterior mean of β₀ + xᵀβ, with any variance component."""
        mean = self._mean_prediction(stored, self.coef)
        if component := self._component:
            for rows in row_slices(*stored.shape):
                mean[rows] += component.mean_for(stored, rows)
        return mean

    def _mean_level(self) -> float:
        """Return the posterior mean of η where x is zero."""
        return self.intercept

    def _mean_prediction(self, stored: Any, coef: Vector) -> Vector:
        result = np.empty(stored.shape[0])
        used = np.flatnonzero(coef)
        for rows in row_slices(len(result), len(used)):
            result[rows] = dense_block(stored, rows, used) @ coef[used] + self._mean_level()
        return result

    def _predictive_draws(self) -> Indices:
        """List the kept draws that predictions average over."""
        if not self._component:
            return self._draws.evenly_spaced(MOST_PREDICTIVE_DRAWS)
        chosen = self._component.chosen
        return chosen[:: -(-len(chosen) // MOST_PREDICTIVE_DRAWS)]

    def _predictive_scalar(self, name: str, chosen: Indices) -> Vector:
        """Return a scalar in some draws. A fixed parameter has the value that it was given."""
        if name not in self._draws.scalars:
            return np.full(len(chosen), float(self._settings[name]))
        return np.asarray(self._draws.scalars[name].ravel()[chosen], np.float64)

    def _parameters(self, by_row: dict[str, Matrix], chosen: Indices) -> dict[str, Any]:
        """Return the likelihood's keywords in some draws, for rows that have these values."""
        names = self._likelihood.parameter_names + ("sigma2",) * self._likelihood.has_scale
        by_row = {name: values for name, values in by_row.items() if name != "weights"}
        return by_row | {name: self._predictive_scalar(name, chosen) for name in names}

    def _predictor(self, chosen: Indices) -> Predictor:
        """Prepare to compute η in some draws."""
        if not (component := self._component):
            return self._selected_predictor(chosen)
        selected = self._selected_predictor(component.chosen)
        places, used = component.chosen.searchsorted(chosen), np.flatnonzero(self.coef)

        def eta(stored: Any, rows: slice) -> Matrix:
            drawn = selected.eta(stored, rows) + component.drawn_for(stored, rows)
            mean = dense_block(stored, rows, used) @ self.coef[used] + self._mean_level()
            # These draws may be few, so they are centred on the mean of all.
            drawn += (mean + component.mean_for(stored, rows) - drawn.mean(axis=1))[:, None]
            return np.asarray(drawn[:, places])

        return Predictor(eta, max(len(self.coef), len(component.chosen)))

    def _selected_predictor(self, chosen: Indices) -> Predictor:
        """Prepare to compute β₀ + xᵀβ in some draws."""
        coef = self._draws.matrix.tocsr()[chosen]
        used = np.unique(coef.indices)
        coef = coef[:, used]
        intercept = self._predictive_scalar("intercept", chosen)

        def eta(stored: Any, rows: slice) -> Matrix:
            return np.ascontiguousarray((coef @ dense_block(stored, rows, used).T).T) + intercept

        return Predictor(eta, len(used))

    def _drawn_laws(
        self, stored: Any, by_row: dict[str, Vector], chosen: Indices | None = None
    ) -> Iterator[tuple[slice, Matrix, dict[str, Any]]]:
        """Yield blocks of rows, each with its η as (row, draw) and the likelihood's keywords."""
        chosen = self._predictive_draws() if chosen is None else chosen
        predictor = self._predictor(chosen)
        for rows in row_slices(stored.shape[0], max(predictor.columns, len(chosen))):
            eta = predictor.eta(stored, rows)
            own = {name: values[rows, None] for name, values in by_row.items()}
            if "offset" in own:
                eta += own.pop("offset")
            yield rows, eta, self._parameters(own, chosen)


def _log_mean_exp(log_values: Matrix) -> Vector:
    """Average each row's values, given and returned as logarithms."""
    top = log_values.max(axis=1)
    return np.asarray(top + np.log(np.exp(log_values - top[:, None]).mean(axis=1)))
