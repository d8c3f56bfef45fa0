"""The methods of a regression's result that give what a paper reports."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...base.arguments import flag, fraction, generator
from ...base.errors import InputError
from ...compiler import Indices, Matrix, Vector
from ...runtime.memory import require_memory
from ..prediction import Predicting
from ..selection import Selecting
from ..summary import with_ratios
from .discoveries import discoveries
from .effects import effects_table, given_inclusion
from .estimates import Contrast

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
        """
        effects = self._given_inclusion(np.arange(len(self.pip)), fraction(level, "level"))
        return with_ratios(effects_table(self._names, self.pip, effects), self._likelihood.ratio)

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
        self, new: Any, against: Any, level: float = 0.95, *, offset: ArrayLike | None = None
    ) -> Contrast:
        """Return the mean prediction for the rows of one table, less that for another's.

        It is on the scale of `predict`, so for a binary model it is a risk difference. It is
        computed in each draw, and averages over all models. The rows are taken as fixed.

        Parameters
        ----------
        new, against : array_like, DataFrame, dict or sparse matrix, shape (rows, p)
            Such as the same patients, all treated and all untreated. Their lengths may differ.
        level : float, default 0.95
            The probability of the equal-tailed interval.
        offset : float or array_like, shape (rows,), optional
            As for `predict`; it applies to both tables.

        Returns
        -------
        Contrast
            With `mean`, `lower` and `upper`.
        """
        tail = (1 - fraction(level, "level")) / 2
        mean, drawn = self._average_prediction(new, offset, "new")
        other_mean, other_drawn = self._average_prediction(against, offset, "against")
        lower, upper = np.quantile(drawn - other_drawn, [tail, 1 - tail]).tolist()
        return Contrast(mean - other_mean, lower, upper)

    def _average_prediction(self, X: Any, offset: Any, argument: str) -> tuple[float, Vector]:
        """Average the predictions for some rows: their posterior mean, and that in each draw."""
        new = self._read_new(X)
        if not new.count:
            raise InputError(f"{argument} has no rows.")
        by_row = self._read_by_row(new, offset=offset)
        inverse_link = self._likelihood.inverse_link
        drawn = np.zeros(len(self._predictive_draws()))
        for _, eta, _ in self._drawn_laws(new.values, by_row):
            drawn += (inverse_link(eta) if inverse_link else eta).sum(axis=0) / new.count
        if inverse_link:
            return float(drawn.mean()), drawn
        return float(np.mean(self._mean_eta(new.values) + by_row.get("offset", 0.0))), drawn

    def predict_draws(
        self,
        X: Any,
        *,
        outcomes: bool = False,
        trials: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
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
        seed : int or numpy.random.Generator, optional
            For the outcomes. By default a fit always gives the same ones.

        Returns
        -------
        ndarray, shape (chain, draw, rows)
            In the order of `draws`. A fit with `background=True` has only some of those.
        """
        new = self._read_new(X)
        self._warn_of_unseen_parts()
        if flag(outcomes, "outcomes"):
            by_row = self._read_by_row(new, trials=trials, offset=offset, weights=weights)
            return self._drawn_outcomes(new.values, by_row, seed)
        self._row_arguments(trials=trials, weights=weights)
        link = self._likelihood.inverse_link or np.asarray
        by_row = self._read_by_row(new, offset=offset)
        return self._by_chain(new.values, by_row, lambda rows, eta, parameters: link(eta))

    def _drawn_outcomes(
        self, stored: Any, by_row: dict[str, Vector], seed: Any
    ) -> NDArray[np.float64]:
        if not (simulate := self._likelihood.simulate):
            raise InputError(f"{self._likelihood.name} cannot draw outcomes. Leave outcomes= out.")
        rng = generator(self._settings["seed"] if seed is None else seed, _OUTCOMES)
        return self._by_chain(stored, by_row, lambda rows, eta, own: simulate(rng, eta, **own))

    def log_likelihood(
        self,
        X: Any,
        y: ArrayLike,
        *,
        trials: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> NDArray[np.float64]:
        """Return the log density or probability of each row's y, in each draw.

        Parameters
        ----------
        X, y, trials, offset, weights
            As for `log_score`: the fitted rows, or any others.

        Returns
        -------
        ndarray, shape (chain, draw, rows)
            In the order of `draws`. A fit with `background=True` has only some of those.
        """
        new = self._read_new(X)
        observed, by_row = self._read_observed(new, y, trials, offset, weights)
        self._warn_of_unseen_parts()
        return self._log_densities(new.values, observed, by_row)

    def _log_densities(
        self, stored: Any, y: Vector, by_row: dict[str, Vector]
    ) -> NDArray[np.float64]:
        density = self._likelihood.log_density
        return self._by_chain(
            stored, by_row, lambda rows, eta, own: density(y[rows, None], eta, **own)
        )

    def _warn_of_unseen_parts(self) -> None:
        """Warn if `predict` has a part of which there are no draws."""

    def _reported_draws(self) -> Indices:
        """List as (chain, draw) the kept draws that can predict."""
        return np.arange(self._draws.count).reshape(self._draws.shape)

    def _by_chain(
        self,
        stored: Any,
        by_row: dict[str, Vector],
        compute: Callable[[slice, Matrix, dict[str, Any]], Matrix],
    ) -> NDArray[np.float64]:
        """Gather a function of each block's rows, η and keywords, as (chain, draw, row)."""
        chosen, count = self._reported_draws(), stored.shape[0]
        require_memory(
            8 * chosen.size * count,
            f"An array of {chosen.size:,} draws for {count:,} rows",
            "Pass some of the rows at a time. fit.loo needs no such array.",
        )
        result = np.empty((chosen.size, count))
        for rows, eta, parameters in self._drawn_laws(stored, by_row, chosen.ravel()):
            result[:, rows] = compute(rows, eta, parameters).T
        return result.reshape(*chosen.shape, count)
