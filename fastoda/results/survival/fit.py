"""The result of Cox regression."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from ...base.arguments import listing
from ...base.errors import InputError
from ...compiler import Indices, Matrix, Vector
from ...inputs.groups import places_among
from ...inputs.vectors import refuse_missing
from ...likelihoods.components.component import Clusters
from ...likelihoods.cox import CoxLikelihood
from ...problem.problem import Problem
from ...sampling.driver import Outcome
from ...sources.source import Source
from ...storage.claims import check_count
from ...storage.layouts import stored
from ..draws import Draws
from ..fit import FIT_ATTRIBUTES
from ..result import Call
from ..row_blocks import PlacedRows, row_slices
from .baseline import Baseline, estimate_baseline
from .curves import Placed
from .methods import SurvivalMethods
from .pooled import PooledSurvivalFit


class _FittedValues(NamedTuple):
    """The fitted rows, read as new ones are."""

    source: Source

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.rows, self.source.predictors

    def __getitem__(self, key: Any) -> Any:
        rows, columns = key
        return (
            self.source.raw(columns, rows) if len(columns) else np.empty((self.shape[0], 0))[rows]
        )


def _without_intercept(
    make: Callable[[Draws], dict[str, Matrix]], draws: Draws
) -> dict[str, Matrix]:
    return {name: values for name, values in make(draws).items() if name != "intercept"}


@stored(f"{FIT_ATTRIBUTES} events _centre _baseline _in_days")
class SurvivalFit(SurvivalMethods):
    """The result of `fit_survival`: hazard ratios, survival curves and concordance.

    It has all that a `Fit` offers but what needs a density for each row, such as `loo`. `predict`
    gives the hazard relative to that of the average fitted row, with no offset, in the same
    stratum. `intercept` is 0, and has no draws.

    Attributes
    ----------
    events : int
        How many of the fitted rows had the event.
    """

    _likelihood = CoxLikelihood
    _function_name = "fit_survival"
    _pooled_class = PooledSurvivalFit

    def __init__(
        self,
        problem: Problem,
        outcome: Outcome,
        call: Call,
        strata: list[Any] | None,
        in_days: bool,
    ) -> None:
        super().__init__(problem, outcome, call)
        likelihood = cast(CoxLikelihood, problem.likelihood.given)
        assert self._draws.make_scalars
        self._draws.make_scalars = partial(_without_intercept, self._draws.make_scalars)
        self.intercept = 0.0
        self.events = int(np.count_nonzero(likelihood.event * likelihood.weights))
        self._centre = problem.design.given.source.centre
        self._in_days = in_days
        self._baseline: Baseline = estimate_baseline(
            likelihood, strata, self._predictive_draws(), partial(self._fitted_eta, problem)
        )

    def _fitted_eta(self, problem: Problem, chosen: Indices) -> Matrix:
        """Return η with any variance component, as (draw, fitted row)."""
        values: Any = _FittedValues(problem.design.given.source)
        if self._component:
            own = getattr(problem.likelihood, "component", None)
            by_row: dict[str, Any] = {"clusters": own.codes} if isinstance(own, Clusters) else {}
            values = PlacedRows(values, self._component.fitted_places(by_row))
        predictor, eta = self._predictor(chosen), np.empty((len(chosen), values.shape[0]))
        for rows in row_slices(values.shape[0], max(predictor.columns, len(chosen))):
            eta[:, rows] = predictor.eta(values, rows).T
        return eta

    def _check_loaded(self) -> None:
        super()._check_loaded()
        check_count(self._names.count, len(self._centre), "predictors")
        if not np.isin(self._baseline.chosen, np.arange(self._draws.count)).all():
            raise ValueError("the baseline's draws are not among the fit's")

    def _title(self) -> str:
        strata = f" in {len(labels):,} strata" if (labels := self._baseline.strata) else ""
        return f"{super()._title()}; {self.events:,} events{strata}"

    def _mean_level(self) -> float:
        return -float(self._centre @ self.coef)

    def _predictive_scalar(self, name: str, chosen: Indices) -> Vector:
        if name != "intercept":
            return super()._predictive_scalar(name, chosen)
        return np.asarray(-self._draws.row_sums(self._centre).ravel()[chosen])

    def _placed(self, X: Any, strata: Any, **others: Any) -> list[Placed]:
        new, baseline = self._read_new(X, others["clusters"], others["kinship"]), self._baseline
        by_row = self._read_by_row(new, offset=others["offset"])
        codes, labels = self._read_strata(new, strata)
        refuse_missing(codes, "strata", "Remove that row.")
        places = codes.astype(np.int64)
        if labels:
            if baseline.strata is None:
                raise InputError("This fit has no strata. Leave strata= out.")
            if ((found := places_among(labels, baseline.strata)) < 0).any():
                unknown = [labels[place] for place in np.flatnonzero(found < 0)]
                raise InputError(
                    f"strata has {listing(unknown)}, for which the fit has no baseline hazard. Its "
                    f"strata are {listing(baseline.strata)}. predict needs none."
                )
            places = found[places]

        def blocks() -> Iterator[tuple[slice, Matrix]]:
            laws = self._drawn_laws(new.values, by_row, baseline.chosen)
            return ((rows, eta) for rows, eta, _ in laws)

        return [Placed(baseline, places, blocks, None if new.from_vector else new.rows.texts())]

    def resume(  # type: ignore[override]
        self,
        X: Any = None,
        time: Any = None,
        event: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        tol: float | None = None,
        draws: int | None = None,
        max_seconds: float | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Continue the chains, and return a new fit, as `Fit.resume` does.

        Parameters
        ----------
        X, time, event, strata, entry, offset, weights, clusters : optional
            The data of the fit; any others are refused. They may all be left out if X is under 32
            MiB and the fit was not loaded from a file.
        tol, draws, max_seconds, threads, progress : optional
            As for `Fit.resume`.

        Returns
        -------
        SurvivalFit
        """
        by_row = {"event": event, "strata": strata, "entry": entry, "offset": offset}
        by_row |= {"weights": weights, "clusters": clusters}
        run = {"tol": tol, "draws": draws, "max_seconds": max_seconds, "threads": threads}
        resumed = self._resume_rows(X, time, by_row, progress=progress, **run)
        resumed._in_days = self._in_days
        return resumed
