"""What a Cox regression offers for new rows, be it one fit or a pool of them."""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ...base.arguments import fraction, listing
from ...base.errors import InputError, warn
from ...compiler import Matrix, Vector
from ...inputs.event_codes import read_events
from ...inputs.groups import read_groups
from ...inputs.new_rows import NewRows, look_up
from ...inputs.survival import checked_times, read_curve_times, split_times
from ...inputs.vectors import read_row_values, read_vector, refuse_missing
from ..fit import Fit
from .concordance import harrell
from .curves import Placed, bands, mean_curves, past_follow_up


def _refuse(what: str) -> NoReturn:
    raise InputError(
        f"Cox regression has no {what}: its partial likelihood gives a row no density of its own. "
        "Judge it by concordance on other rows, or by predict_survival."
    )


class SurvivalMethods(Fit):
    """Curves and concordance, in place of all that needs a density for each row."""

    _in_days: bool  # whether the fitted times were timedeltas

    def _placed(self, X: Any, strata: Any, **others: Any) -> list[Placed]:
        """Read new rows for each fit that there is."""
        raise NotImplementedError

    def _estimates(self) -> dict[str, float]:
        return {}

    def predict_log_hazard(
        self,
        X: Any,
        *,
        offset: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        kinship: ArrayLike | None = None,
    ) -> Vector:
        """Return the posterior mean of the log relative hazard, which is the score to rank rows by.

        `predict` averages the hazard itself, so it is also high for a row that is only in doubt.

        Parameters
        ----------
        X, offset, clusters, kinship
            As for `predict`.

        Returns
        -------
        ndarray, shape (rows,)
        """
        new = self._read_new(X, clusters, kinship)
        return self._mean_eta(new.values) + self._read_by_row(new, offset=offset)["offset"]

    def predict_survival(
        self,
        X: Any,
        times: ArrayLike,
        *,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        kinship: ArrayLike | None = None,
    ) -> Matrix:
        """Return each row's probability of having had no event by each time.

        It averages exp(−H(t) exp(η)) over up to 1,000 draws. H is Breslow's estimate in that draw,
        with Efron's rule for tied events, as in R's ``survfit``.

        Parameters
        ----------
        X : array_like, DataFrame, dict or sparse matrix, shape (rows, p)
        times : array_like, shape (times,)
            In the units of the fit, which are days if it had timedeltas.
        strata : array_like, shape (rows,), optional
            If the fit had strata: one label, or one for each row. A formula finds them in X.
        offset, clusters, kinship : optional
            As for `predict`.

        Returns
        -------
        ndarray, shape (rows, times)
            NaN, with a warning, past the last time to which a row's stratum was followed.
        """
        parts = self._placed(X, strata, offset=offset, clusters=clusters, kinship=kinship)
        wanted = read_curve_times(times, self._in_days)
        curves = np.mean([mean_curves(part, wanted) for part in parts], axis=0)
        return np.where(_unseen(parts, wanted), np.nan, curves)

    def survival_interval(
        self,
        X: Any,
        times: ArrayLike,
        level: float = 0.95,
        *,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        kinship: ArrayLike | None = None,
    ) -> tuple[Matrix, Matrix]:
        """Return pointwise bands for what `predict_survival` gives.

        They hold the doubt about the model, the coefficients and the baseline hazard. Up to the
        first few events they are wider than `level` needs, as the exact interval of a count is.

        Parameters
        ----------
        X, times, strata, offset, clusters, kinship
            As for `predict_survival`.
        level : float, default 0.95
            The probability of each equal-tailed interval.

        Returns
        -------
        lower, upper : ndarray, shape (rows, times)
        """
        tail = (1 - fraction(level, "level")) / 2
        parts = self._placed(X, strata, offset=offset, clusters=clusters, kinship=kinship)
        wanted = read_curve_times(times, self._in_days)
        unseen = _unseen(parts, wanted)
        lower, upper = bands(parts, wanted, tail) if unseen.size else (unseen, unseen)
        return np.where(unseen, np.nan, lower), np.where(unseen, np.nan, upper)

    def concordance(
        self,
        X: Any,
        time: Any = None,
        event: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        kinship: ArrayLike | None = None,
    ) -> float:
        """Return Harrell's C: how often `predict_log_hazard` is higher for the earlier event.

        Each event is compared with the rows of its stratum that were then at risk and outlasted
        it. Equal predictions count a half. On the fitted rows it is too hopeful.

        Parameters
        ----------
        X, time, event, strata, entry
            As for `fit_survival`. A formula finds the last four in X. The strata may be new.
            A `time` that is not the formula's is refused beside the formula's `entry`.
        offset, clusters, kinship : optional
            As for `predict`.
        weights : array_like, shape (rows,), optional
            A pair counts for the product of its two.

        Returns
        -------
        float
            0.5 for chance, and 1 for a perfect order.
        """
        new = self._read_new(X, clusters, kinship)
        passed = time is not None
        if not passed and (time := look_up(X, self._names, "time")) is None:
            text = self._formula_time()
            raise InputError(
                "concordance needs the time at which each row's follow-up ended. Pass time="
                + (f", or give X the columns of the formula's {text}." if text else " and event=.")
            )
        given = split_times(time, event, entry, self._names.formula, new.by_row)
        found = {"time": read_vector(new.matched(given.time, "y"), new.count, "time")}
        if passed and given.entry is None and "entry" in new.by_row:
            self._check_units(X, found["time"])
        found["event"] = read_events(_own_or_carried(new, given.event, "event"), new.count)
        if (entry := _own_or_carried(new, given.entry, "entry")) is not None:
            found["entry"] = read_row_values(entry, new.count, "entry")
        elif "entry" in self._fingerprint.digests:
            warn(
                "This fit was given entry, and these rows were not, so they are taken to be at "
                "risk from the start. Pass entry=0 to confirm that."
            )
        found["strata"] = self._read_strata(new, strata)[0]
        for name, values in found.items():
            refuse_missing(values, name, "Remove that row.")
        ends, starts = checked_times(found["time"], found.get("entry"), np.arange(new.count))
        by_row = self._read_by_row(new, offset=offset, weights=self._weights_of(X, weights))
        risk = self._mean_eta(new.values) + by_row["offset"]
        return harrell(risk, ends, found["event"], found["strata"], starts, by_row["weights"])

    def _formula_time(self) -> str | None:
        return self._names.formula.lookups.get("time") if self._names.formula else None

    def _check_units(self, X: Any, time: Vector) -> None:
        """Make sure that a time which was passed is on the scale of the formula's entry."""
        if (own := look_up(X, self._names, "time")) is None:
            warn(
                "entry is from the formula, but X lacks the columns of its time, so the time that "
                "was passed may be in other units. Add those columns, or pass entry= too."
            )
        elif not np.allclose(time, read_vector(own, len(time), "time"), 1e-6, 0, equal_nan=True):
            raise InputError(
                f"time is not the formula's {self._formula_time()}, but entry is from the formula, "
                "so their units may differ. Leave time out, or pass entry= too."
            )

    def _read_strata(self, new: NewRows, strata: Any) -> tuple[Vector, list[Any]]:
        """Return the rows' codes and their labels. Without strata there is one, and no label."""
        strata = _own_or_carried(new, strata, "strata")
        if strata is None:
            if "strata" in self._fingerprint.digests:
                raise InputError(
                    "This fit has strata, each with its own baseline hazard. Pass strata= for "
                    "these rows; or if it is from a formula, put their columns in the table."
                )
            return np.zeros(new.count), []
        return read_groups(
            [strata] * new.count if isinstance(strata, str) else strata, new.count, "strata"
        )

    def log_score(self, *data: Any, **by_row: Any) -> NoReturn:
        """Refuse, as a row has no density. Use `concordance`."""
        _refuse("log_score")

    def log_likelihood(self, *data: Any, **by_row: Any) -> NoReturn:
        """Refuse, as a row has no density. Use `concordance`."""
        _refuse("log_likelihood by row")

    def loo(self, *data: Any, **by_row: Any) -> NoReturn:
        """Refuse, as a row has no density. Use `concordance`."""
        _refuse("loo")

    def to_arviz(self, *data: Any, **by_row: Any) -> NoReturn:
        """Refuse, as a row has no density. ArviZ reads the draws of `to_xarray`."""
        _refuse("to_arviz, though ArviZ reads to_xarray")

    def _read_response(self, y: Any, counted: bool) -> NoReturn:
        _refuse("check of single outcomes")

    def _fitted_rows(self, X: Any, y: Any, purpose: str, **by_row: Any) -> NoReturn:
        _refuse(purpose)

    def _drawn_outcomes(self, stored: Any, by_row: dict[str, Vector], seed: Any) -> NoReturn:
        _refuse("draws of outcomes")


def _own_or_carried(new: NewRows, values: Any, argument: str) -> Any:
    return new.by_row.get(argument) if values is None else new.matched(values, argument)


def _unseen(parts: list[Placed], times: Vector) -> Any:
    """Mark as (row, time) what no fitted row was followed to, and warn of it."""
    unseen = past_follow_up(parts, times)
    if unseen.any():
        end = min(part.baseline.ends[part.strata].min() for part in parts)
        where = " in the stratum of some rows" * bool(parts[0].baseline.strata)
        warn(
            f"Follow-up ended at {max(end, 0):g}{where}, and the data say nothing of the hazard "
            f"after that. So survival is NaN at {listing(times[unseen.any(axis=0)].tolist())}."
        )
    return unseen
