"""What every regression's result offers."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.arguments import derive_seed, fraction, one_of
from ..base.errors import InputError
from ..compiler import Indices, Matrix, Vector
from ..inputs.tables import Readable, without_names
from ..priors import Gamma
from ..problem.background import BackgroundProblem
from ..problem.names import Predictors
from ..problem.problem import Problem
from ..runtime.extras import require
from ..sampling.driver import Outcome
from ..sampling.options import Resumption
from ..storage.claims import check_count
from .components.background import MarkerEffects
from .components.clusters import ClusterEffects
from .components.keeping import kept_effects, with_component_draws
from .credible_sets import LEAST_SEED_PIP
from .display import Table, leading_effects
from .draws import Draws, dataset
from .evidence import Evidence
from .gram_source import GramSource
from .model_space import ConditionalProducts, ExactProbabilities, Recaptured, VisitCounts
from .reports.export import inference_tree
from .reports.origins import origin_note
from .reports.reporting import Reporting
from .result import RESULT_ATTRIBUTES, Call, Result
from .summary import summary_table, with_ratios

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FIT_ATTRIBUTES = (
    f"{RESULT_ATTRIBUTES} pip pip_mcse coef intercept searched _names _observations _column_sd "
    "_inclusion _draws _source _models _filling _terms _effects _total_weight"
)


def _finished_scalars(
    kept: dict[str, Matrix],
    draw_inclusion: Callable[[Indices], Matrix] | None,
    units: tuple[Vector, float, float],
    draws: Draws,
) -> dict[str, Matrix]:
    """Put the sampler's scalars in the user's units, and add any that it left for later."""
    (centres, y_centre, y_unit), scalars = units, dict(kept)
    scalars["intercept"] = y_centre + y_unit * kept["intercept"] - draws.row_sums(centres)
    if "sigma2" in kept:
        scalars["sigma2"] = kept["sigma2"] * y_unit**2
    if draw_inclusion:
        scalars["inclusion"] = draw_inclusion(draws.sizes())
    return scalars


class Fit(Reporting, Result):
    """The posterior of a regression with variable selection, in the user's units and column order.

    Fit functions return one; it is not made directly.

    Attributes
    ----------
    names : ndarray of str, shape (p,)
        The columns of a table, or x0, x1, …. A category's indicator is `column[level]`.
    pip : ndarray, shape (p,)
        Posterior inclusion probabilities.
    pip_mcse : ndarray, shape (p,)
        Their Monte Carlo standard errors.
    coef : ndarray, shape (p,)
        Posterior means of the coefficients, averaged over models.
    intercept : float
        Its posterior mean, or 0 for a model without one.
    cluster_sd : float
        The posterior mean of the SD of the clusters' effects, in the units of β₀ + xᵀβ. 0 without
        clusters.
    background_share : float
        The posterior mean of h/(1 + h). For a linear fit, that is the background's share of the
        variance that the selected predictors leave. 0 without a background.
    background_coef : ndarray, shape (p,)
        The means of the small effects in a background from the columns, which multiply the centred
        columns and are not in `coef`. Zeros for any other fit.
    converged : bool
        Whether every PIP is known to `tol`, the chains agree, and a last search found no mode that
        they had missed. In a run to `tol`, the intervals are steady too.
    iterations : int
        Of all chains, warm-up included. For enumeration, the number of independent draws.
    method : str
        The method that gave the result: "exact", "oda" or "collapsed".
    searched : str
        How widely the run looked for groups of predictors that explain y only together.
    settings : dict
        The priors and run arguments, with the seed that was used.
    version : str
        The version of fastoda that made the fit.
    """

    _function_name: str  # of the fit function, by which `load` finds it

    def __init__(self, problem: Problem, outcome: Outcome, call: Call) -> None:
        super().__init__(outcome, call)
        design = problem.design.given
        estimate = outcome.estimate
        copies = problem.copies()  # where a sampler has not pooled them, the mean error is a bound
        self.pip = copies.pooled(estimate.pip)
        self.pip_mcse = copies.pooled(estimate.pip_mcse)
        self.searched = estimate.searched or "The run ended before its last search."
        self._names = design.names
        self._observations = design.observations
        repeated = design.source.weighted and not problem.likelihood.has_scale
        self._total_weight = float(design.source.weights.sum()) if repeated else None
        self._column_sd = design.source.sd
        self._inclusion = problem.inclusion
        self._terms = problem.terms
        self._filling = design.filling() if call.arguments.get("missing") == "mean" else None

        # The sampler worked with centred columns of unit length, and y in units of its own.
        y_centre, y_unit = self._response_units(problem)
        totals = estimate.record.mean_totals()
        restate = problem.design.given_coefficients
        scale = y_unit * problem.slab.form.shrinkage * problem.design.coef_scale
        self._draws = draws = Draws(estimate.record, scale)
        draws.values = restate(draws.starts, draws.columns, draws.values)
        means = copies.pooled(totals[: problem.predictors], signed=True)
        self.coef = restate(np.array([0, len(means)]), np.arange(len(means)), means) * scale
        level = y_centre + y_unit * totals[-1] * (not problem.likelihood.normal)
        self.intercept = float(level - design.source.centre @ self.coef)
        draws.make_scalars = partial(
            _finished_scalars,
            with_component_draws(problem, self._scalar_draws(problem, outcome), y_unit),
            outcome.draw_inclusion,
            (design.source.centre, y_centre, y_unit),
        )
        self._keep_model_space(problem, outcome, residual=totals[-2])
        kinship = not isinstance(call.arguments.get("background", False), bool)
        self._effects = kept_effects(problem, estimate.record, y_unit, kinship, self._generator)

    def _generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng(derive_seed(self._settings["seed"], 4, purpose))

    def _check_loaded(self) -> None:
        check_count(self._names.count, len(self.pip), "predictors")
        for each in (self.pip_mcse, self.coef, self._column_sd, self._draws.scale):
            check_count(self._names.count, len(each), "predictors")
        if self._names.formula:
            check_count(self._names.formula.count, len(self.pip), "columns of its formula")
        if self._terms:
            check_count(self._terms.names.count, len(self._terms.parent_starts) - 1, "terms")

    def _response_units(self, problem: Problem) -> tuple[float, float]:
        """Return the centre and the unit that turn the sampler's y into the user's."""
        return problem.y_mean, problem.y_length

    def _scalar_draws(self, problem: Problem, outcome: Outcome) -> dict[str, Matrix]:
        """Return the sampler's kept scalars, less those that the model does not have or fixes."""
        scalars = outcome.estimate.record.named_scalars()
        slab = problem.slab.form
        if not problem.likelihood.has_scale:
            scalars.pop("sigma2", None)
        if slab.mixture:
            scalars["g"] = 1 / scalars["precision"]
        if slab.shared_name != "precision" and "precision" in scalars:
            scalars[slab.shared_name] = scalars.pop("precision")
        if not slab.draw_shared:
            scalars.pop("precision", None)
        if not problem.inclusion.beta:
            del scalars["inclusion"]
        for name, given in problem.likelihood.arguments.items():
            if not isinstance(given, Gamma):
                del scalars[name]
        return scalars

    def _keep_model_space(self, problem: Problem, outcome: Outcome, residual: float) -> None:
        """Keep what weighs whole models, by the best means that the method allows."""
        design = (problem.plain if isinstance(problem, BackgroundProblem) else problem).design
        # Weighing a model that fits almost perfectly takes its residuals.
        needs_residuals = problem.conjugate and (residual < 1e-6 or not design.gram.has_whole)
        source = GramSource(design, problem.response if needs_residuals else None)
        # What makes a term like another must not be where a variable has its zero.
        as_fitted = design.given is design or (self._terms and self._terms.inherits)
        self._source = source if as_fitted else GramSource(design.given)
        draws = self._draws
        extra = outcome.estimate.extra
        if self.method == "exact":
            self._models = ExactProbabilities(draws, Evidence(problem, source), extra)
        elif self.method == "oda":
            self._models = ConditionalProducts(draws, extra)
        elif problem.conjugate:
            self._models = Recaptured(draws, Evidence(problem, source), self.pip)
        else:
            self._models = VisitCounts(draws)

    @property
    def names(self) -> NDArray[np.object_]:
        """The predictors' names."""
        return self._names.array

    def _mean_of(self, name: str) -> float:
        return float(np.mean(self._draws.scalars.get(name, 0.0)))

    @cached_property
    def cluster_sd(self) -> float:
        """The posterior mean of the SD of the clusters' effects."""
        return self._mean_of("cluster_sd")

    @cached_property
    def background_share(self) -> float:
        """The posterior mean of h/(1 + h)."""
        return self._mean_of("background_share")

    @cached_property
    def background_coef(self) -> Vector:
        """The means of the background's small effects."""
        effects = self._component
        return effects.coef if isinstance(effects, MarkerEffects) else np.zeros(len(self.coef))

    def cluster_effects(self, level: float = 0.95) -> "pd.DataFrame":
        """Describe each cluster's random intercept.

        Parameters
        ----------
        level : float, default 0.95
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            Indexed by label, in the order of the clusters' first rows: `mean`, `sd`, `lower` and
            `upper`.
        """
        if not isinstance(self._effects, ClusterEffects):
            raise InputError("This fit has no clusters. Pass clusters= to the fit function.")
        return self._effects.table(fraction(level, "level"))

    def _model(self) -> str:
        """Name the model."""
        return self._likelihood.name

    def _title(self) -> str:
        terms = f" in {self._terms.names.count:,} terms" if self._terms else ""
        rows = f"{self._observations:,} observations"
        if isinstance(self._effects, ClusterEffects):
            rows += f" in {len(self._effects.labels):,} clusters"
        if (total := self._total_weight) is not None:
            digits = "0f" if total >= 1e3 else "4g"
            rows += f" (weighted, with a total weight of {total:,.{digits}})"
        counts = f"{rows}, {len(self.pip):,} predictors{terms}"
        return f"{self._model()}: {counts}"

    def _verdict(self) -> str:
        told = self.converged and self.method != "exact"
        return f"{super()._verdict()} {self.searched}" if told else super()._verdict()

    def _details(self) -> str:
        units = self._units()
        size = f"{self.pip[units.first][~units.forced].sum():.1f}" + " terms" * bool(self._terms)
        forced = f", besides {units.forced.sum():,} always in" * bool(units.forced.any())
        estimates = "".join(f"; {name} {value:.4g}" for name, value in self._estimates().items())
        return f"Expected model size {size}{forced}{estimates}" + (
            f"; cluster SD {self.cluster_sd:.3g}" * bool(self.cluster_sd)
            + f"; background share {self.background_share:.3g}" * bool(self.background_share)
        )

    def _estimates(self) -> dict[str, float]:
        """Return the model's own numbers, for a printed fit."""
        return {"intercept": self.intercept}

    def _highlights(self) -> Table:
        estimates = self.pip, self.pip_mcse, self.coef
        table = leading_effects(
            self._units(), self._names, estimates, self._given_inclusion, self._likelihood.ratio
        )
        if note := origin_note(self, self.pip):
            table.notes.append(note)
        return table

    def _chosen(self, columns: Predictors | None) -> Indices:
        if columns is None:
            return np.arange(len(self.pip))
        if self._terms and isinstance(columns, str) and columns in self._terms.names._position_of:
            return np.flatnonzero(self._terms.owners == self._terms.names._position_of[columns])
        return self._names.positions(columns, "columns")

    def _resumption(self) -> Resumption:
        residual = self._terms is None or self._terms.residual
        return super()._resumption()._replace(formula=self._names.formula, residual_terms=residual)

    def _storable(self, part: Any) -> Any:
        return part.without_data(self._predictors_seen()) if isinstance(part, GramSource) else part

    def _predictors_seen(self) -> Indices:
        """List the predictors whose inner products a saved fit cannot do without."""
        if self.method == "exact":
            return np.union1d(self._inclusion.forced, self._inclusion.free)
        return np.union1d(self._draws.columns, np.flatnonzero(self.pip >= LEAST_SEED_PIP))

    def resume(
        self,
        X: Any = None,
        y: ArrayLike | None = None,
        *,
        trials: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        tol: float | None = None,
        draws: int | None = None,
        max_seconds: float | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Continue the chains, and return a new fit. This one is left as it is.

        With neither `tol` nor `draws` it goes on to the end that was first asked for. A run of
        fixed length gives what one uninterrupted run would have. An enumeration is simply drawn
        from again.

        Parameters
        ----------
        X, y, trials, offset, weights, clusters : optional
            The data of the fit; any others are refused. They may all be left out if X is under 32
            MiB and the fit was not loaded from a file.
        tol : float, optional
            Run until the largest Monte Carlo error of a PIP is below this.
        draws : int, optional
            Or until each chain has this many kept draws in all, at their present spacing.
        max_seconds, threads, progress : optional
            As for `fit_linear`, for this call alone.

        Returns
        -------
        Fit
            Of the same class.
        """
        by_row = self._row_arguments(trials=trials, offset=offset, weights=weights)
        run = {"tol": tol, "draws": draws, "max_seconds": max_seconds, "threads": threads}
        return self._resume_rows(X, y, by_row | {"clusters": clusters}, progress=progress, **run)

    def _resume_rows(self, X: Any, y: Any, by_row: dict[str, Any], **run: Any) -> Self:
        given = {name: values for name, values in by_row.items() if values is not None}
        X = X._as_resumed(self._names) if isinstance(X, Readable) else X
        first = X if self._names.given else without_names(X, y)
        return self._resume(first, y, given, **run)

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """Describe each predictor.

        Parameters
        ----------
        level : float, default 0.95
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            Indexed by name: `pip` and `pip_mcse`, then the coefficient's `mean`, `sd`, `lower`
            and `upper` over all models, and the bulk `ess` and rank `r_hat` of its kept draws.
            The last two are NaN for a predictor that is in fewer than ten of them. Markers
            from `read_plink` also have `chromosome`, `position`, `allele_1` and `allele_2`, and
            with terms each column has its `term`.

            A logistic or count fit adds `odds_ratio` or `rate_ratio` and its `_lower` and `_upper`
            ends, for one more unit of the predictor. They are the exponentials of `mean`, `lower`
            and `upper`, and so average over all models, with a ratio of 1 in those without it.
        """
        table = summary_table(
            self._names, self.pip, self.pip_mcse, self.coef, self._draws, fraction(level, "level")
        )
        if self._terms:
            table["term"] = self._terms.names.array[self._terms.owners]
        return with_ratios(table, self._likelihood.ratio)

    def draws(self, name: str, columns: Predictors | None = None) -> NDArray[Any]:
        """Return the kept draws of one quantity.

        Parameters
        ----------
        name : str
            "coef", "included", "intercept" or "size"; "sigma2", "cluster_sd" or "background_share"
            in models that have it; or a learned hyperparameter such as "inclusion" or "precision".
        columns : names or positions, optional
            The predictors wanted, for "coef" and "included". By default all.

        Returns
        -------
        ndarray, shape (chain, draw) or (chain, draw, predictor)
        """
        one_of(name, "name", ("coef", "included", *self._draws.scalars))
        if name in self._draws.scalars:
            if columns is not None:
                raise InputError(
                    "columns= picks predictors, so it applies to 'coef' and 'included', not "
                    f"{name!r}."
                )
            return self._draws.scalars[name].copy()
        return self._draws.dense(self._chosen(columns), indicators=name == "included")

    def to_xarray(self, columns: Predictors | None = None) -> "xr.Dataset":
        """Return all kept draws as a dataset that ArviZ can read. Needs xarray.

        Parameters
        ----------
        columns : names or positions, optional
            The predictors wanted. By default all.

        Returns
        -------
        xarray.Dataset
            With dimensions `chain`, `draw` and `predictor`.
        """
        chosen = self._chosen(columns)
        by_predictor = {name: self.draws(name, chosen) for name in ("coef", "included")}
        return dataset(by_predictor | self._draws.scalars, {"predictor": self._names.of(chosen)})

    def to_arviz(
        self,
        X: Any,
        y: ArrayLike,
        *,
        columns: Predictors | None = None,
        trials: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        seed: Any = None,
    ) -> Any:
        """Return the draws with the groups that ArviZ's `loo`, `compare` and checks read.

        Parameters
        ----------
        X, y, trials, offset, weights, clusters
            Those that were fitted, as for `loo`.
        columns : names or positions, optional
            The predictors wanted in the posterior. By default all.
        seed : int or numpy.random.Generator, optional
            For the replicated outcomes, as in `predict_draws`.

        Returns
        -------
        xarray.DataTree, or arviz.InferenceData if the ArviZ installed is older than 1.0
            Its `posterior` is that of `to_xarray`. `log_likelihood`, `observed_data` and
            `posterior_predictive` each have a variable `y`, whose dimension `row` holds the
            positions of the rows that were used. A binary y is 1 for the event.
        """
        require("xarray", "to_arviz")
        by_row = {"trials": trials, "offset": offset, "weights": weights, "clusters": clusters}
        fitted = self._fitted_rows(X, y, "to_arviz", **by_row)
        return inference_tree(self, self.to_xarray(columns), fitted, seed)
