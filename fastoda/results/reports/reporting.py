"""The methods of a regression's result that give what a paper reports."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...base.arguments import flag, fraction, generator, listing
from ...base.errors import InputError, warn
from ...compiler import Indices, Matrix, Vector
from ...inputs.design import prepared_matrix
from ...inputs.labels import Labels
from ...inputs.new_rows import NewRows
from ...inputs.vectors import read_row_values
from ...runtime.memory import require_memory
from ..components.drawn_background import Kin, RelatedEffects
from ..prediction import Predicting
from ..row_blocks import PlacedRows, dense_block, row_slices
from ..selection import Selecting
from ..summary import with_ratios
from .discoveries import discoveries
from .effects import effects_table, given_inclusion
from .estimates import Contrast, LeaveOneOut
from .fitted_rows import FittedRows, read_fitted_rows
from .leave_one_out import leave_one_out
from .origins import origin_note

if TYPE_CHECKING:
    import pandas as pd

_OUTCOMES = 7  # keeps the stream of a seed apart from those of its other uses


class Reporting(Predicting, Selecting):
    """The part of a `Fit` that gives effects, a selection, contrasts and checks of fit."""

    def effects(self, level: float = 0.95) -> "pd.DataFrame":
        """Describe each predictor's coefficient, given that it is in the model.

        `summary` averages over all models, and so draws a doubtful effect towards zero.

        Parameters
        ----------
        level : float, default 0.95
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            Indexed by name: `pip`, then `mean`, `lower` and `upper`. A logistic or count fit adds
            their exponentials, as `odds_ratio` or `rate_ratio` and its `_lower` and `_upper` ends.

            The ends are NaN for a predictor with fewer than 5/(1 − level) distinct draws, which is
            100 at 95%. So is the mean with fewer than ten, unless the models were enumerated.
            More `draws`, or `always=`, gives them.

        Warns
        -----
        UserWarning
            If a formula's interaction makes an effect that at a zero which is far from the data.
        """
        effects = self._given_inclusion(np.arange(len(self.pip)), fraction(level, "level"))
        self._warn_of_origins()
        return with_ratios(effects_table(self._names, self.pip, effects), self._likelihood.ratio)

    def _warn_of_origins(self, columns: Indices | None = None) -> None:
        if note := origin_note(self, self.pip, columns):
            warn(note)

    def _given_inclusion(self, columns: Indices, level: float) -> Matrix:
        exact = self.method == "exact"
        return given_inclusion(columns, self.pip, self.coef, self._draws, level, exact)

    def select(self, fdr: float) -> list[str]:
        """Name the terms, or else predictors, that are selected at a Bayesian false discovery rate.

        These are the most, in order of PIP, whose mean of 1 − PIP is at most `fdr`. Terms that are
        always in are no discoveries: they are neither counted nor listed. Terms with equal PIPs,
        such as copies, are all taken or all left. None is taken without those that it requires.

        Parameters
        ----------
        fdr : float
            The greatest share of the selected terms that may be expected not to be in the model.

        Returns
        -------
        list of str
            Most probable first.
        """
        units, terms = self._units(), self._terms
        free = (terms.inclusion if terms else self._inclusion).free
        lineages = terms.lineages if terms else {}
        found = discoveries(self.pip[units.first], free, lineages, fraction(fdr, "fdr"))
        return units.names.of(found)

    def contrast(
        self,
        new: Any,
        against: Any,
        level: float = 0.95,
        *,
        offset: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
    ) -> Contrast:
        """Return the mean prediction for the rows of one table, less that for another's.

        It is on the scale of `predict`, so for a binary model it is a risk difference. It is
        computed in each draw, and averages over all models. The rows are taken as fixed, and
        as unrelated to the fitted ones if the background was a kinship matrix.

        Parameters
        ----------
        new, against : array_like, DataFrame, dict or sparse matrix, shape (rows, p)
            Such as the same patients, all treated and all untreated. Their lengths may differ.
        level : float, default 0.95
            The probability of the equal-tailed interval.
        offset : float or array_like, shape (rows,), optional
            As for `predict`; it applies to both tables.
        trials : int or array_like, shape (rows,), optional
            For a logistic fit, the people in each row of both tables, by which the means are
            weighted. By default each table gives its own, if it has the columns of a ``cbind``.
        weights : float or array_like, shape (rows,), optional
            They weight the means of both tables too. Unless the fit is linear, each table gives
            its own by default, if it is a Design or has the column that `from_formula` was told.
        clusters : array_like, shape (rows,), optional
            As for `predict`; they apply to both tables.

        Returns
        -------
        Contrast
            With `mean`, `lower` and `upper`.

        Warns
        -----
        UserWarning
            If the tables are alike in all that the fit uses, or lack its trials or weights.
        """
        tail = (1 - fraction(level, "level")) / 2
        one, other = self._read_compared(new, clusters), self._read_compared(against, clusters)
        sizes = [
            self._weighted(self._people(rows, trials, name), rows, X, weights, name)
            for name, X, rows in (("new", new, one), ("against", against, other))
        ]
        mean, drawn = self._average_prediction(one, offset, sizes[0])
        other_mean, other_drawn = self._average_prediction(other, offset, sizes[1])
        if np.allclose(drawn, other_drawn, 1e-12, 0) and self._same_rows(one.values, other.values):
            formula = self._names.formula
            used = formula.variables if formula else self._names.sources
            warn(
                "new and against are the same in every column that the fit uses, so the contrast "
                "is 0 whatever the effects are. Check the name of the column that you changed: the "
                f"fit uses {listing(used, 20)}."
            )
        lower, upper = np.quantile(drawn - other_drawn, [tail, 1 - tail]).tolist()
        return Contrast(mean - other_mean, lower, upper)

    def _read_compared(self, X: Any, clusters: Any) -> NewRows:
        """Read one of two tables alike, even if only one of them has the fitted rows."""
        if not isinstance(self._component, RelatedEffects):
            return self._read_new(X, clusters)
        new = self._read_columns(X)
        return replace(new, values=PlacedRows(new.values, Kin(None, np.ones(new.count))))

    def _people(self, new: NewRows, trials: Any, argument: str) -> Vector:
        """Return how many each row counts for in a mean: its trials, or one."""
        if not new.count:
            raise InputError(f"{argument} has no rows.")
        self._row_arguments(trials=trials)
        if trials is None and "trials" not in new.by_row:
            if new.count > 1 and "trials" in self._given_by_row():
                warn(
                    f"This fit was given trials, and the rows of {argument} have none, so each row "
                    "counts as one person in the mean. Pass trials= to weight them, or trials=1 to "
                    "confirm that."
                )
            return np.ones(new.count)
        sizes = self._read_by_row(new, trials=trials)["trials"]
        self._likelihood.check_values(np.zeros(new.count), trials=sizes)
        if not sizes.any():
            raise InputError(f"trials is zero in every row of {argument}, so it has no mean.")
        return sizes

    def _weighted(self, people: Vector, new: NewRows, X: Any, given: Any, argument: str) -> Vector:
        """Multiply what each row counts for by any weight that it has."""
        if (given := self._weights_in_mean(X, given, new.count)) is None:
            return people
        weights = read_row_values(new.matched(given, "weights"), new.count, "weights")
        if not ((weights >= 0).all() and (people * weights).any()):
            raise InputError(
                f"The weights of {argument} must not be negative, missing or all zero."
            )
        return people * weights

    def _same_rows(self, one: Any, other: Any) -> bool:
        """Say whether two sets of new rows are equal, as the fit codes them."""
        columns = np.arange(self._names.count)
        return one.shape == other.shape and all(
            np.array_equal(dense_block(one, rows, columns), dense_block(other, rows, columns))
            for rows in row_slices(one.shape[0], len(columns))
        )

    def _average_prediction(
        self, new: NewRows, offset: Any, sizes: Vector, chosen: Indices | None = None
    ) -> tuple[float, Vector]:
        """Average the predictions for rows of these sizes: the posterior mean, and each draw's."""
        shares = sizes / sizes.sum()
        by_row = self._read_by_row(new, offset=offset)
        inverse_link = self._likelihood.inverse_link
        chosen = self._predictive_draws() if chosen is None else chosen
        drawn = np.zeros(len(chosen))
        for rows, eta, _ in self._drawn_laws(new.values, by_row, chosen):
            drawn += shares[rows] @ (inverse_link(eta) if inverse_link else eta)
        if inverse_link:
            return float(drawn.mean()), drawn
        return float(shares @ (self._mean_eta(new.values) + by_row.get("offset", 0.0))), drawn

    def predict_draws(
        self,
        X: Any,
        *,
        outcomes: bool = False,
        trials: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        kinship: ArrayLike | None = None,
        seed: Any = None,
    ) -> NDArray[np.float64]:
        """Return draws of what `predict` averages, or with `outcomes=True` of new values of y.

        Parameters
        ----------
        X : array_like, DataFrame, dict or sparse matrix, shape (rows, p)
        outcomes : bool, default False
            Draw from the posterior predictive distribution, noise included. A binary outcome is 1
            for the event and 0 otherwise, or with `trials` a number of events.
        trials, offset, weights : array_like, shape (rows,), optional
            Those of the rows, if the model takes them. Trials and weights only affect outcomes.
        clusters, kinship : optional
            As for `predict`.
        seed : int or numpy.random.Generator, optional
            For the outcomes. By default a fit always gives the same ones.

        Returns
        -------
        ndarray, shape (chain, draw, rows)
            In the order of `draws`. A fit with a background or many clusters has only some.
        """
        new = self._read_new(X, clusters, kinship)
        self._warn_of_unseen_parts()
        if flag(outcomes, "outcomes"):
            weights = self._weights_of(X, weights) if self._likelihood.has_scale else weights
            by_row = self._read_by_row(new, trials=trials, offset=offset, weights=weights)
            return self._drawn_outcomes(new.values, by_row, seed)
        self._row_arguments(trials=trials, weights=weights)
        link = self._likelihood.inverse_link or np.asarray
        by_row = self._read_by_row(new, offset=offset)
        return self._by_chain(new.values, by_row, lambda eta, **parameters: link(eta))

    def _drawn_outcomes(
        self, stored: Any, by_row: dict[str, Vector], seed: Any
    ) -> NDArray[np.float64]:
        if not (simulate := self._likelihood.simulate):
            raise InputError(f"{self._likelihood.name} cannot draw outcomes. Leave outcomes= out.")
        rng = generator(self._settings["seed"] if seed is None else seed, _OUTCOMES)
        return self._by_chain(stored, by_row, partial(simulate, rng))

    def log_likelihood(
        self,
        X: Any,
        y: ArrayLike,
        *,
        trials: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        kinship: ArrayLike | None = None,
    ) -> NDArray[np.float64]:
        """Return the log density or probability of each row's y, in each draw.

        For any fit but a linear one, it is multiplied by the row's weight.

        Parameters
        ----------
        X, y, trials, offset, weights, clusters, kinship
            As for `log_score`: the fitted rows, or any others.

        Returns
        -------
        ndarray, shape (chain, draw, rows)
            In the order of `draws`. A fit with a background or many clusters has only some.
        """
        new = self._read_new(X, clusters, kinship)
        weights = self._weights_of(X, weights)
        observed, by_row = self._read_observed(new, y, trials, offset, weights)
        self._warn_of_unseen_parts()
        chosen = self._reported_draws()
        blocks = self._log_densities(new.values, observed, by_row, chosen.ravel())
        return by_chain(blocks, chosen.shape, new.count)

    def loo(
        self,
        X: Any,
        y: ArrayLike,
        *,
        trials: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
    ) -> LeaveOneOut:
        """Estimate how well each fitted row is predicted from the others, without refitting.

        It uses Pareto-smoothed importance sampling. The prior stays as it was fitted, with the
        columns' scales and any g-prior from all the rows. With clusters, a row is predicted from
        the other rows of its own cluster too.

        Parameters
        ----------
        X, y, trials, offset, weights, clusters
            Those that were fitted; any others are refused. Rows that the fit dropped, or that have
            no weight, are left out again.

        Returns
        -------
        LeaveOneOut
            With `elpd` and `se`, and `pointwise`, `pareto_k` and `rows` for the rows used.

        Warns
        -----
        UserWarning
            If a row's Pareto k is too high for its estimate to be trusted, or if the weights are
            counts, as each row is then left out with all that it stands for.
        """
        by_row = {"trials": trials, "offset": offset, "weights": weights, "clusters": clusters}
        fitted = self._fitted_rows(X, y, "loo", **by_row)
        self._warn_of_scores()
        repeats = self._repeats(fitted.by_row)
        if repeats is not None and repeats.max() > 1 and not (repeats % 1).any():
            warn(
                "The weights look like counts, and loo leaves out each row whole, with all the "
                "observations that it stands for. To leave out one at a time, repeat the rows, as "
                "table.loc[table.index.repeat(counts)] does, and fit those."
            )
        chosen = self._left_out_draws()
        return leave_one_out(self._left_out_densities(fitted, chosen.ravel()), chosen.shape, fitted)

    def _fitted_rows(self, X: Any, y: Any, purpose: str, **by_row: Any) -> FittedRows:
        if by_row.get("weights") is None and not prepared_matrix(X):
            by_row["weights"] = self._carried_weights(X)
        own = {"clusters": by_row.pop("clusters", None)} | self._row_arguments(**by_row)
        return read_fitted_rows(self, X, y, own, self._fitted_labels(), purpose)

    def _fitted_labels(self) -> Labels | None:
        """Return what turned the fitted y into numbers, if it was labels."""
        return None

    def _log_densities(
        self, stored: Any, y: Vector, by_row: dict[str, Vector], chosen: Indices
    ) -> Iterator[tuple[slice, Matrix]]:
        repeats = self._repeats(by_row)
        for rows, eta, parameters in self._drawn_laws(stored, by_row, chosen):
            densities = self._likelihood.log_density(y[rows, None], eta, **parameters)
            yield rows, densities if repeats is None else densities * repeats[rows, None]

    def _left_out_draws(self) -> Indices:
        """List as (chain, draw) the kept draws that `_left_out_densities` can use."""
        return self._reported_draws()

    def _left_out_densities(
        self, fitted: FittedRows, chosen: Indices
    ) -> Iterator[tuple[slice, Matrix]]:
        """Yield blocks of the fitted rows' log densities, each given a draw and the other rows."""
        return self._log_densities(fitted.values, fitted.y, fitted.by_row, chosen)

    def _warn_of_scores(self) -> None:
        """Warn if the likelihood was not chosen to predict y."""

    def _warn_of_unseen_parts(self) -> None:
        """Warn if `predict` has a part of which there are no draws."""

    def _reported_draws(self) -> Indices:
        """List as (chain, draw) the kept draws that can predict."""
        if not self._component:
            return np.arange(self._draws.count).reshape(self._draws.shape)
        chosen = self._component.chosen
        chains = np.split(chosen, np.flatnonzero(np.diff(chosen // self._draws.shape[1])) + 1)
        least = min(map(len, chains))
        return np.array([chain[:least] for chain in chains])

    def _by_chain(
        self, stored: Any, by_row: dict[str, Vector], compute: Callable[..., Matrix]
    ) -> NDArray[np.float64]:
        """Gather a function of η and the likelihood's keywords, as (chain, draw, row)."""
        chosen = self._reported_draws()
        laws = self._drawn_laws(stored, by_row, chosen.ravel())
        blocks = ((rows, compute(eta, **parameters)) for rows, eta, parameters in laws)
        return by_chain(blocks, chosen.shape, stored.shape[0])


def by_chain(
    blocks: Iterator[tuple[slice, Matrix]], shape: tuple[int, ...], count: int
) -> NDArray[np.float64]:
    """Gather blocks of (row, draw) into (chain, draw, row), if there is room."""
    draws = math.prod(shape)
    require_memory(
        8 * draws * count,
        f"An array of {draws:,} draws for {count:,} rows",
        "Pass some of the rows at a time. fit.loo needs no such array.",
    )
    result = np.empty((draws, count))
    for rows, block in blocks:
        result[:, rows] = block.T
    return result.reshape(*shape, count)
