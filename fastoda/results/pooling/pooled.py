"""One result from the fits of several imputations."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ...base.arguments import fraction, listing
from ...base.errors import ConvergenceWarning, InputError, warn, without_warnings
from ...compiler import Indices, Matrix, Vector
from ...inputs.new_rows import NewRows
from ...problem.names import Predictors
from ...storage.layouts import stored
from ..bayes_factors import BayesFactor
from ..components.clusters import ClusterEffects
from ..draws import Draws
from ..evidence import log_prior
from ..fit import Fit
from ..prediction import MOST_PREDICTIVE_DRAWS, Predictor
from .agreement import check_agreement, differing_codings, differing_responses
from .parts import CodedRows, PooledGram, PooledModels, pooled_clusters

if TYPE_CHECKING:
    import pandas as pd

_COMMON = ("_names", "_observations", "_inclusion", "_terms", "_settings", "_fingerprint")
# Of the attributes that only some models have:
_SHARED = ("event", "labels", "quantile")
_AVERAGED = ("sigma2", "shape", "cluster_sd", "background_share", "background_coef")


def pool(fits: Iterable[Fit]) -> "PooledFit":
    """Combine the fits of several imputations, by mixing their posteriors in equal shares.

    Parameters
    ----------
    fits : iterable of Fit
        Two or more, of one model with one prior, each to a completed copy of one table. The
        imputations should be random draws that take y into account. The runs may differ in method
        and in length.

    Returns
    -------
    PooledFit

    Raises
    ------
    InputError
        If the fits differ in their model, columns, priors or number of rows.

    Warns
    -----
    ConvergenceWarning
        If any of them has not converged.
    UserWarning
        If their formula learned other centres, knots or bases from each imputation, or if their y
        differs, which is right only if it was imputed.
    """
    if not isinstance(fits, Iterable) or isinstance(fits, str):
        raise InputError(f"fits must be a list of fits, not a {type(fits).__name__}.")
    given = tuple(fits.values() if isinstance(fits, Mapping) else fits)
    # A model with predictions of its own names the subclass that pools them.
    pooled: PooledFit = getattr(next(iter(given), None), "_pooled_class", PooledFit)(given)
    if pooled._trouble:
        warn(pooled._trouble, ConvergenceWarning)
    if others := differing_responses(pooled.fits):
        warn(
            f"The fits at position {listing(others)} have another y than the first, or its rows "
            "in another order. Pooling them is right only if y itself was imputed. Fits of "
            "different outcomes must not be pooled."
        )
    pooled._warn_of_codings()
    return pooled


def _mean(values: Iterable[Any]) -> Any:
    mean = np.mean([*values], axis=0)
    return mean if mean.ndim else float(mean)


@stored("fits")
class PooledFit(Fit):
    """The result of `pool`: all that its fits offer, but for `resume` and `loo`.

    Its chains are those of the fits in turn, thinned to one length.

    Attributes
    ----------
    fits : tuple of Fit
        Those that were pooled.
    pip_mcse : ndarray, shape (p,)
        The error of each PIP from having only so many imputations, and so many draws of each.
    converged : bool
        Whether every one of the fits has. More imputations may still be needed for a small error.
    method : str
        That of the fits, or "mixed".
    """

    def __init__(self, fits: tuple[Fit, ...]) -> None:
        self.fits = fits
        self._check_loaded()

    def _check_loaded(self) -> None:
        """Check the fits, and derive all else from them, as a file holds nothing more."""
        fits = self.fits
        for place, fit in enumerate(fits):
            if not isinstance(fit, Fit) or isinstance(fit, PooledFit):
                raise InputError(
                    f"pool takes the fits of single regressions, but fits[{place}] is a "
                    f"{type(fit).__name__}."
                )
        if len(fits) < 2:
            raise InputError(f"pool needs the fits of two or more imputations, not {len(fits)}.")
        check_agreement(fits)
        first = fits[0]
        vars(self).update({name: getattr(first, name) for name in _COMMON})
        vars(self).update({name: getattr(first, name) for name in _SHARED if hasattr(first, name)})
        for name in ("pip", "coef", "intercept", "_column_sd", *_AVERAGED):
            if hasattr(first, name):
                setattr(self, name, _mean(getattr(fit, name) for fit in fits))
        self._likelihood = first._likelihood
        self.pip_mcse = self._pip_errors()
        self._largest_error = float(self.pip_mcse.max())
        self._judge_runs()
        self._taken = _equal_shares([fit._reported_draws() for fit in fits])
        self._draws = Draws.joined([fit._draws for fit in fits], self._taken)
        self._models = PooledModels(self._draws, [fit._models for fit in fits])
        self._source = PooledGram([fit._source for fit in fits])  # type: ignore[assignment]

    def _pip_errors(self) -> Vector:
        """Take the spread between the fits, which holds their own errors if those are apart."""
        fits = self.fits
        between = np.std([fit.pip for fit in fits], axis=0, ddof=1) / math.sqrt(len(fits))
        by_seed: dict[str, Vector] = {}  # runs with one seed may err alike
        for fit in fits:
            seed = repr(fit._settings["seed"])
            by_seed[seed] = by_seed.get(seed, 0.0) + fit.pip_mcse
        within = np.linalg.norm([*by_seed.values()], axis=0) / len(fits)
        return np.asarray(np.maximum(between, within))

    def _judge_runs(self) -> None:
        fits = self.fits
        failed = [place for place, fit in enumerate(fits) if not fit.converged]
        self.converged = not failed
        self._trouble = None
        if failed:
            self._trouble = (
                f"{len(failed)} of the {len(fits)} pooled fits did not converge, at position "
                f"{listing(failed)}. Resume those, and pool again."
            )
        self.iterations = sum(fit.iterations for fit in fits)
        self.method = fits[0].method if len({fit.method for fit in fits}) == 1 else "mixed"
        self.searched = " ".join(dict.fromkeys(fit.searched for fit in fits))
        self.version = fits[0].version

    @property
    def settings(self) -> dict[str, Any]:
        """The priors that the fits share, and the run arguments of the first."""
        return self.fits[0].settings

    @cached_property
    def _doubtful_codings(self) -> str:
        if not (labels := differing_codings(self.fits)):
            return ""
        return (
            f"Each imputation gave {listing(labels)} its own centre, scale or knots. So the pooled "
            "coefficients of those and of what they interact with, and the intercept, average "
            "numbers that differ in meaning. PIPs, predictions and contrasts are unaffected. For "
            "coefficients, write fixed centres and knots in the formula."
        )

    def _warn_of_codings(self) -> None:
        if self._doubtful_codings:
            warn(self._doubtful_codings)

    def _model(self) -> str:
        return f"{self.fits[0]._model()}, pooled over {len(self.fits)} imputations"

    def _title(self) -> str:
        return self._model() + self.fits[0]._title().removeprefix(self.fits[0]._model())

    def _verdict(self) -> str:
        trust = f"NOT CONVERGED: {self._trouble}" if self._trouble else "Every fit converged."
        return (
            f"{trust} With the spread between imputations, the largest Monte Carlo error of a PIP "
            f"is {self._largest_error:.2g}. {self._doubtful_codings}"
        ).rstrip()

    def _predictors_seen(self) -> Indices:
        return reduce(np.union1d, [fit._predictors_seen() for fit in self.fits])

    def resume(self, *data: Any, **run: Any) -> NoReturn:
        """Refuse, as the chains belong to the single fits."""
        raise InputError("A pooled fit has no chains of its own. Resume its .fits, and pool again.")

    def _fitted_rows(self, X: Any, y: Any, purpose: str, **by_row: Any) -> NoReturn:
        raise InputError(
            f"{purpose} needs the rows that were fitted, and a pooled fit has several versions of "
            "them, which were imputed with the help of y. Call it on each of .fits with that fit's "
            "table, or judge the pooled fit on other rows with log_score."
        )

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """Describe each predictor, as `Fit.summary` does.

        Imputations are meant to differ, so `r_hat` is the largest within any one fit. `ess` allows
        for the spread between the fits, and more imputations raise it.
        """
        self._warn_of_codings()
        table = super().summary(level)
        own = np.array([fit.summary()[["mean", "ess", "r_hat"]].to_numpy().T for fit in self.fits])
        table["r_hat"] = np.fmax.reduce(own[:, 2])
        with np.errstate(divide="ignore", invalid="ignore"):
            between = len(own) / np.var(own[:, 0] / table["sd"].to_numpy(), axis=0, ddof=1)
        within = np.nansum(own[:, 1], axis=0)
        table["ess"] = np.where(within > 0, np.fmin(within, between), np.nan)
        return table

    def effects(self, level: float = 0.95) -> "pd.DataFrame":
        """Describe each coefficient given that it is in, as `Fit.effects` does."""
        self._warn_of_codings()
        return super().effects(level)

    def draws(self, name: str, columns: Predictors | None = None) -> NDArray[Any]:
        """Return the kept draws of one quantity, as `Fit.draws` does, for each fit in turn."""
        if name in ("coef", "intercept"):
            self._warn_of_codings()
        return super().draws(name, columns)

    def cluster_effects(self, level: float = 0.95) -> "pd.DataFrame":
        """Describe each cluster's random intercept, as `Fit.cluster_effects` does."""
        parts = [fit._effects for fit in self.fits if isinstance(fit._effects, ClusterEffects)]
        if not parts:
            return super().cluster_effects(level)  # which refuses
        return pooled_clusters(parts, self._taken).table(fraction(level, "level"))

    def bayes_factor(self, model: Predictors, against: Predictors = ()) -> BayesFactor:
        """Return the pooled posterior odds of two models over their prior odds."""
        given, forced = {"model": model, "against": against}, self._inclusion.forced.tolist()
        models = [
            tuple(sorted({*self._read_model(each, name), *forced})) for name, each in given.items()
        ]
        chances = np.array([[fit._models.probability(own) for own in models] for fit in self.fits])
        priors = [log_prior(each, self._inclusion, self._terms) for each in models]
        if not ((means := chances.mean(axis=0)).all() and np.isfinite(priors).all()):
            return super().bayes_factor(model, against)  # which gives a bound, or the reason
        error = np.std((chances / means) @ [1, -1], ddof=1) / math.sqrt(len(chances))
        return BayesFactor(float(np.log(means) @ [1, -1]) - priors[0] + priors[1], float(error))

    def predict(self, X: Any, **arguments: Any) -> Vector:
        """Return the mean of the fits' predictions. It takes the arguments that theirs do."""
        first = self.fits[0].predict(X, **arguments)
        with without_warnings():
            return np.mean([first, *(fit.predict(X, **arguments) for fit in self.fits[1:])], axis=0)

    def _read_new(self, X: Any, clusters: Any = None, kinship: Any = None) -> NewRows:
        return self._read_for_each(lambda fit: fit._read_new(X, clusters, kinship))

    def _read_compared(self, X: Any, clusters: Any) -> NewRows:
        return self._read_for_each(lambda fit: fit._read_compared(X, clusters))

    def _read_for_each(self, read: Callable[[Fit], NewRows]) -> NewRows:
        """Read the rows once, unless the fits may code, fill or place them differently."""
        new, others = read(self.fits[0]), self.fits[1:]
        if not (self._names.formula or any(fit._filling or fit._component for fit in self.fits)):
            return replace(new, values=CodedRows([new.values] * len(self.fits)))
        with without_warnings():
            parts = [new.values, *(read(fit).values for fit in others)]
        return replace(new, values=CodedRows(parts))

    def _read_response(self, y: Any, counted: bool) -> Vector:
        return self.fits[0]._read_response(y, counted)

    def _read_values(self, new: NewRows, values: Any, argument: str) -> Vector:
        return self.fits[0]._read_values(new, values, argument)

    def _warn_of_unseen_parts(self) -> None:
        self.fits[0]._warn_of_unseen_parts()

    def _same_rows(self, one: CodedRows, other: CodedRows) -> bool:
        return self.fits[0]._same_rows(one.parts[0], other.parts[0])

    def _mean_eta(self, stored: CodedRows) -> Vector:
        pairs = zip(self.fits, stored.parts, strict=True)
        return np.mean([fit._mean_eta(values) for fit, values in pairs], axis=0)

    def _predictive_draws(self) -> Indices:
        by_fit = np.arange(self._draws.count).reshape(len(self.fits), -1)
        return by_fit[:, :: math.ceil(by_fit.size / MOST_PREDICTIVE_DRAWS)].ravel()

    def _by_fit(self, chosen: Indices) -> list[tuple[Fit, Indices]]:
        """Find some pooled draws, which are in rising order, among their own fits' draws."""
        owners, places = np.divmod(chosen, self._taken[0].size)
        return [
            (fit, self._taken[number].ravel()[places[owners == number]])
            for number, fit in enumerate(self.fits)
        ]

    def _predictor(self, chosen: Indices) -> Predictor:
        parts = [fit._predictor(own) for fit, own in self._by_fit(chosen)]

        def eta(stored: CodedRows, rows: slice) -> Matrix:
            pairs = zip(parts, stored.parts, strict=True)
            return np.hstack([part.eta(values, rows) for part, values in pairs])

        return Predictor(eta, max(part.columns for part in parts))

    def _parameters(self, by_row: dict[str, Matrix], chosen: Indices) -> dict[str, Any]:
        parts = [fit._parameters(by_row, own) for fit, own in self._by_fit(chosen)]
        drawn = [name for name, value in parts[0].items() if np.ndim(value) and name not in by_row]
        return parts[0] | {
            name: np.concatenate([part[name] for part in parts], axis=-1) for name in drawn
        }


def _equal_shares(offered: list[Indices]) -> list[Indices]:
    """Thin each fit's draws, listed as (chain, draw), evenly to one shape."""
    chains = min(len(each) for each in offered)
    count = min(each.size for each in offered) // chains * chains
    return [
        each.ravel()[np.arange(count) * each.size // count].reshape(chains, -1) for each in offered
    ]
