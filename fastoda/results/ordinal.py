"""The result of ordinal regression."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.arguments import flag, one_of
from ..base.errors import InputError
from ..compiler import Indices, Matrix, Vector
from ..inputs.levels import Levels
from ..inputs.new_rows import NewRows
from ..likelihoods.ordinal import OrdinalLikelihood, Scores, anchored
from ..problem.names import Predictors
from ..problem.problem import Problem
from ..sampling.driver import Outcome
from ..storage.claims import check_count
from ..storage.layouts import stored
from .draws import Draws
from .fit import FIT_ATTRIBUTES, Fit
from .pooling.pooled import PooledFit
from .result import Call

if TYPE_CHECKING:
    import xarray as xr

_SHOWN_LEVELS = 8


def _cutpoint_names(count: int) -> list[str]:
    return [f"cutpoint_{place}" for place in range(count)]


def _with_cutpoints(
    make_scalars: Callable[[Draws], dict[str, Matrix]],
    gap_names: tuple[str, ...],
    anchor: Vector,
    draws: Draws,
) -> dict[str, Matrix]:
    """Turn the sampler's intercept and gaps into cutpoints."""
    scalars = make_scalars(draws)
    gaps = np.empty((*draws.shape, len(gap_names)))
    for place, name in enumerate(gap_names):
        gaps[..., place] = scalars.pop(name)
    cutpoints = np.moveaxis(anchored(gaps, anchor), -1, 0) - scalars["intercept"]
    scalars["intercept"] = np.zeros(draws.shape)
    return scalars | dict(zip(_cutpoint_names(len(anchor)), cutpoints.copy(), strict=True))


class _Ordinal(Fit):
    """What a single ordinal fit and a pooled one share."""

    levels: tuple[Any, ...]
    cutpoints: Vector

    def predict_proba(
        self,
        X: Any,
        *,
        offset: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        kinship: ArrayLike | None = None,
    ) -> Matrix:
        """Return the model-averaged probability of each level.

        Parameters
        ----------
        X, offset, clusters, kinship
            As for `Fit.predict`.

        Returns
        -------
        ndarray, shape (rows, levels)
            With its columns in the order of `levels`.
        """
        new = self._read_new(X, clusters, kinship)
        chances = np.empty((new.count, len(self.levels)))
        for rows, eta, drawn in self._drawn_laws(new.values, self._read_by_row(new, offset=offset)):
            chances[rows] = OrdinalLikelihood.probabilities(eta, drawn["cutpoints"])
        return chances

    def predict(
        self,
        X: Any,
        *,
        offset: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        kinship: ArrayLike | None = None,
    ) -> Vector:
        """Return the model-averaged mean score.

        A level's score is itself if the levels are numbers, and otherwise its position in `levels`,
        from 0. `contrast` and `predict_draws` are on this scale too, and `predict_interval` gives
        the scores between which a new y falls with a probability of at least its `level`.

        Parameters
        ----------
        X, offset, clusters, kinship
            As for `Fit.predict`.

        Returns
        -------
        ndarray, shape (rows,)
        """
        new = self._read_new(X, clusters, kinship)
        means = np.empty(new.count)
        for rows, eta, drawn in self._drawn_laws(new.values, self._read_by_row(new, offset=offset)):
            means[rows] = OrdinalLikelihood.mean(eta, **drawn).mean(axis=1)
        return means

    def predict_draws(self, X: Any, *, outcomes: bool = False, **given: Any) -> NDArray[np.float64]:
        """Return draws of the mean score, or with `outcomes=True` of the score of a new y.

        It takes the arguments that `Fit.predict_draws` does.
        """
        if flag(outcomes, "outcomes"):
            return super().predict_draws(X, outcomes=True, **given)
        return self._mean_draws(X, **given)

    def _mean_draws(
        self,
        X: Any,
        trials: Any = None,
        offset: Any = None,
        weights: Any = None,
        clusters: Any = None,
        kinship: Any = None,
        seed: Any = None,
    ) -> NDArray[np.float64]:
        self._row_arguments(trials=trials)
        new = self._read_new(X, clusters, kinship)
        by_row = self._read_by_row(new, offset=offset)
        return self._by_chain(new.values, by_row, OrdinalLikelihood.mean)

    def _average_prediction(
        self, new: NewRows, offset: Any, sizes: Vector, chosen: Indices | None = None
    ) -> tuple[float, Vector]:
        chosen = self._predictive_draws() if chosen is None else chosen
        means, by_row = np.zeros(len(chosen)), self._read_by_row(new, offset=offset)
        for rows, eta, drawn in self._drawn_laws(new.values, by_row, chosen):
            means += sizes[rows] / sizes.sum() @ OrdinalLikelihood.mean(eta, **drawn)
        return float(means.mean()), means

    def draws(self, name: str, columns: Predictors | None = None) -> NDArray[Any]:
        """Return the kept draws of one quantity, as `Fit.draws` does.

        "cutpoints" gives an array of shape (chain, draw, levels − 1).
        """
        own = _cutpoint_names(len(self.cutpoints))
        if name not in own:
            others = [each for each in self._draws.scalars if each not in own]
            one_of(name, "name", ("coef", "included", "cutpoints", *others))
        if name != "cutpoints":
            return super().draws(name, columns)
        if columns is not None:
            raise InputError("columns= picks predictors, so it does not apply to 'cutpoints'.")
        return np.stack([self._draws.scalars[each] for each in own], axis=-1)

    def to_xarray(self, columns: Predictors | None = None) -> "xr.Dataset":
        """Return all kept draws, as `Fit.to_xarray` does.

        The cutpoints are `cutpoint_0`, `cutpoint_1`, …, and there is no intercept.
        """
        return super().to_xarray(columns).drop_vars("intercept")

    def _estimates(self) -> dict[str, float]:
        return {}

    def _details(self) -> str:
        shown = [f"{cutpoint:.4g}" for cutpoint in self.cutpoints]
        return f"{super()._details()}; cutpoints {', '.join(_abridged(shown))}"


def _abridged(items: list[str]) -> list[str]:
    return items if len(items) <= _SHOWN_LEVELS else [*items[:3], "…", *items[-2:]]


@stored("fits")
class PooledOrdinalFit(_Ordinal, PooledFit):  # type: ignore[misc]
    """The result of `pool` for ordinal fits, with their `levels`, `cutpoints` and predictions."""

    def _check_loaded(self) -> None:
        super()._check_loaded()
        fits = cast(tuple[OrdinalFit, ...], self.fits)
        self.levels = fits[0].levels
        self.cutpoints = np.mean([fit.cutpoints for fit in fits], axis=0)


@stored(f"{FIT_ATTRIBUTES} cutpoints _levels _anchor")
class OrdinalFit(_Ordinal):
    """The result of `fit_ordinal`: all that a `Fit` offers, odds ratios, and `predict_proba`.

    Its `intercept` is 0, and its draws include "cutpoints". An odds ratio is that of being above
    any one level.

    Attributes
    ----------
    levels : tuple
        The values of y, from the lowest up, less any that were dropped.
    cutpoints : ndarray, shape (levels − 1,)
        The posterior means of c, where P(y ≤ levels[l]) = expit(c[l] − offset − xᵀβ).
    """

    _likelihood = OrdinalLikelihood
    _function_name = "fit_ordinal"
    _pooled_class = PooledOrdinalFit

    def __init__(self, problem: Problem, outcome: Outcome, call: Call, levels: Levels) -> None:
        super().__init__(problem, outcome, call)
        likelihood = cast(OrdinalLikelihood, problem.likelihood.given)
        names, draws = likelihood.parameter_names, self._draws
        self._levels = levels
        self._anchor = likelihood.anchor
        kept = outcome.estimate.record.named_scalars()
        gaps = np.array([kept[name].mean(dtype=np.float64) for name in names])
        self.cutpoints = anchored(gaps, self._anchor) - self.intercept
        self.intercept = 0.0
        assert draws.make_scalars
        draws.make_scalars = partial(_with_cutpoints, draws.make_scalars, names, self._anchor)

    def _check_loaded(self) -> None:
        super()._check_loaded()
        for each in (self.cutpoints, self._anchor):
            check_count(len(self.levels) - 1, len(each), "cutpoints")

    @cached_property
    def levels(self) -> tuple[Any, ...]:  # type: ignore[override]
        """The values of y, from the lowest up."""
        return tuple(self._levels.used)

    @property
    def settings(self) -> dict[str, Any]:
        """The priors and run arguments of the fit, with its levels and the seed that it used."""
        return super().settings | {"levels": [*self.levels]}

    def _model(self) -> str:
        return f"Ordinal regression for {' < '.join(_abridged([*map(repr, self.levels)]))}"

    def _resume_rows(self, X: Any, y: Any, by_row: dict[str, Any], **run: Any) -> Self:
        levels = [*self._levels.used, *self._levels.unused]
        return super()._resume_rows(X, y, by_row | {"levels": levels}, **run)

    def _fitted_labels(self) -> Any:
        return self._levels

    def _read_response(self, y: Any, counted: bool) -> Vector:
        return self._levels.encode_new(y)

    # Predictions keep the sampler's intercept, so that η is well determined however far the data
    # are from x = 0. A variance component relies on that.
    def _mean_level(self) -> float:
        return -float(self._anchor @ self.cutpoints)

    def _drawn_cutpoints(self, chosen: Indices) -> Matrix:
        names = _cutpoint_names(len(self.cutpoints))
        return np.array([self._draws.scalars[name].ravel()[chosen] for name in names])

    def _predictive_scalar(self, name: str, chosen: Indices) -> Vector:
        if name == "intercept":
            return np.asarray(-self._anchor @ self._drawn_cutpoints(chosen))
        return super()._predictive_scalar(name, chosen)

    def _parameters(self, by_row: dict[str, Matrix], chosen: Indices) -> dict[str, Any]:
        cutpoints = self._drawn_cutpoints(chosen)
        cutpoints -= self._anchor @ cutpoints
        return {"cutpoints": cutpoints, "scores": Scores(self._levels.scores)}
