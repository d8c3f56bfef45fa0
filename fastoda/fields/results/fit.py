"""The result of a field reconstruction."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...base.arguments import flag, fraction, one_of, whole
from ...base.errors import InputError, warn
from ...compiler import Indices, Matrix, Vector
from ...results.display import Table, leading_components
from ...results.draws import dataset
from ...results.result import RESULT_ATTRIBUTES, Call, Result
from ...sampling.driver import Outcome
from ...storage.claims import check_count
from ...storage.layouts import stored
from ..baselines import Baselines
from ..kriging import Learned
from ..observed.periods import in_periods
from ..observed.stations import Rows
from ..observed.tables import read_rows
from ..patterns.basis import Basis
from ..problem import FieldProblem
from ..sites.weights import find_region, per_site
from .cf_dataset import field_dataset
from .local_reconstruction import LocalReconstruction
from .reconstruction import Reconstruction, Targets
from .scores import FieldScore

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_BY_PERIOD = ("coef", "included", "intercept", "size")
_FLOATING = (
    "Some stations have no link to the training periods, so a lasting change of climate cannot be "
    "told from their baselines.\n"
)


class RegionalAverage(NamedTuple):
    """The posterior of a weighted average of sites, with a value for each period.

    Attributes
    ----------
    mean, sd, lower, upper : ndarray, Series or DataArray, shape (periods,)
    """

    mean: Any
    sd: Any
    lower: Any
    upper: Any


@stored(
    f"{RESULT_ATTRIBUTES} _pip _pip_mcse _chances _grid _timeline _counts _seen _components _field "
    "_scalars"
)
class FieldFit(Result):
    """The result of `fit_field`.

    Outputs are DataFrames or DataArrays if the inputs had labels, and NumPy arrays otherwise.
    With a local part, the field is what a station without measurement noise would read. Without
    one it includes the noise, at sites that were seen too, and so is a new observation.

    Attributes
    ----------
    pip, pip_mcse, coef : shape (periods, p)
        Each component's inclusion probability, its Monte Carlo error, and its mean coefficient.
    intercept : shape (periods,)
        The mean of β₀, which adds to the climatology if the basis has one.
    sigma2 : float
        The posterior mean of the noise variance that all periods share, or of the local part's.
    noise_variance : float
        With a local part, that of a measurement with no error of its own; otherwise `sigma2`.
    shift : shape (sites,)
        With a local part, how far these periods' climate is from the training mean; or zeros.
    station_offsets : DataFrame or None
        If stations have baselines: the `offset` that each reads above the field, and its `sd`.
    mean, sd : shape (periods, sites)
        Of the field. Sites outside the basis are NaN.
    converged : bool
    iterations : int
        Of all chains, warm-up included.
    method, settings, version
        As for `Fit`.
    """

    def __init__(
        self, problem: FieldProblem, outcome: Outcome, call: Call, seed: np.random.SeedSequence
    ) -> None:
        super().__init__(outcome, call)
        estimate, scalars = outcome.estimate, outcome.estimate.record.named_scalars()
        self._grid, self._timeline, self._counts = problem.grid, problem.timeline, problem.counts
        self._components, self._chances = problem.names, problem.chances
        self._seen = problem.seen
        self._scalars = {"sigma2": problem.y_length**2 * scalars["sigma2"]}
        if problem.hyperprior:
            self._scalars["precision"] = problem.precision_unit * scalars["precision"]
        kind = LocalReconstruction if problem.kriging else Reconstruction
        self._field = kind(problem, estimate, self._scalars["sigma2"], seed)
        self._pip = np.tile(problem.chances, (len(self._counts), 1))
        self._pip_mcse = np.zeros_like(self._pip)
        self._pip[problem.observed] = estimate.pip
        self._pip_mcse[problem.observed] = estimate.pip_mcse

    def _check_loaded(self) -> None:
        check_count(self._grid.size, len(self._field.basis.patterns), "sites")
        check_count(self._timeline.length, len(self._counts), "periods")

    def _by_period(self, values: NDArray[Any]) -> Any:
        return self._grid.wrap_by_period(values.copy(), self._timeline, self._field.basis._names)

    def _seen_sites(self, period: int) -> NDArray[np.intp]:
        return np.flatnonzero(np.unpackbits(self._seen[period]))

    @cached_property
    def pip(self) -> Any:
        """The inclusion probabilities, periods × components."""
        return self._by_period(self._pip)

    @cached_property
    def pip_mcse(self) -> Any:
        """Their Monte Carlo standard errors."""
        return self._by_period(self._pip_mcse)

    @cached_property
    def coef(self) -> Any:
        """The posterior means of the coefficients, periods × components."""
        return self._by_period(self._field.terms[:, :-1])

    @cached_property
    def intercept(self) -> Any:
        """The posterior mean of each period's offset."""
        return self._by_period(self._field.intercepts(self._field.terms))

    @cached_property
    def sigma2(self) -> float:
        """The posterior mean of the noise variance."""
        return self._field.sigma2

    @property
    def _learned(self) -> Learned | None:
        return self._field.kriging.learned if isinstance(self._field, LocalReconstruction) else None

    @property
    def noise_variance(self) -> float:
        """The variance of the measurement noise."""
        return float(self._learned.noise[0]) if self._learned else self.sigma2

    @cached_property
    def shift(self) -> Any:
        """The part of the field, beyond the training mean, that all periods share."""
        shift = np.zeros(self._grid.size)
        field = self._field
        if isinstance(field, LocalReconstruction) and (shifts := field.kriging.learned.shifts).size:
            shift = field.kriging.shapes @ shifts[field.kriging.new_periods].mean(axis=0)
        return self._grid.wrap_one(np.where(self._field.basis._covered, shift, np.nan))

    @property
    def _baselines(self) -> Baselines | None:
        field = self._field
        return field.kriging.baselines if isinstance(field, LocalReconstruction) else None

    @property
    def station_offsets(self) -> "pd.DataFrame | None":
        """The baseline of each station or proxy, if they have any."""
        offsets = self._learned and self._learned.offsets
        if self._baselines is None or offsets is None:
            return None
        import pandas as pd

        table = {"offset": self._baselines.means + offsets.mean, "sd": offsets.sd}
        return pd.DataFrame(table, self._baselines.names)

    @cached_property
    def mean(self) -> Any:
        """The posterior mean of the field, periods × sites."""
        return self._everywhere(self._field.mean)

    @cached_property
    def sd(self) -> Any:
        """The posterior standard deviation of the field, periods × sites."""
        return self._everywhere(self._field.sd)

    def _everywhere(self, moment: Callable[[Targets, Indices], Matrix]) -> Any:
        values = moment(self._field.sites(), np.arange(len(self._counts)))
        return self._grid.wrap(values, self._timeline)

    def _title(self) -> str:
        periods, components = self._pip.shape
        return (
            f"Field reconstruction: {periods:,} periods, {self._grid.size:,} sites, "
            f"{components} components"
        )

    def _details(self) -> str:
        supported = (self._pip > 0.5).sum(axis=1)
        return (
            f"Each period has {self._counts.min():,} to {self._counts.max():,} observations, and "
            f"{supported.min()} to {supported.max()} components with a PIP above 0.5.\n"
            + _FLOATING * bool(self._baselines and self._baselines.floating)
            + f"Local variance {self.sigma2:.4g}. " * bool(self._learned)
            + f"Noise variance {self.noise_variance:.4g}"
        )

    def _highlights(self) -> Table:
        return leading_components(self._components, self._pip[self._counts > 0])

    def resume(
        self,
        basis: Basis | ArrayLike | None = None,
        Y: Any = None,
        *,
        tol: float | None = None,
        draws: int | None = None,
        max_seconds: float | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Continue the chains, and return a new fit, as `Fit.resume` does.

        Parameters
        ----------
        basis, Y : optional
            The data of the fit; any others are refused. The fit always has its basis, and has Y
            too if that is small and the fit was not loaded from a file.
        tol, draws, max_seconds, threads, progress : optional
            As for `Fit.resume`.

        Returns
        -------
        FieldFit
        """
        return self._resume(
            self._field.basis if basis is None and Y is not None else basis,
            Y,
            {"noise_variance": self._learned} if self._learned else {},
            tol=tol,
            draws=draws,
            max_seconds=max_seconds,
            threads=threads,
            progress=progress,
        )

    def to_xarray(self, periods: Any = None) -> "xr.Dataset":
        """Return the kept draws, other than the field's, as a dataset that ArviZ can read.

        Parameters
        ----------
        periods : labels, or positions if the periods have none; optional
            By default all that have observations.

        Returns
        -------
        xarray.Dataset
            With dimensions `chain`, `draw`, `component` and that of the periods.
        """
        timeline = self._timeline
        chosen = np.flatnonzero(self._counts) if periods is None else timeline.find(periods)
        terms = self._field.term_draws(chosen)
        names = self._field.basis._names
        return dataset(
            {name: self._from_terms(name, terms) for name in _BY_PERIOD} | self._scalars,
            {
                timeline.dim: chosen if timeline.labels is None else timeline.labels[chosen],
                "component": np.arange(self._components.count) if names is None else list(names),
            },
        )

    def to_dataset(
        self, members: int = 100, *, periods: Any = None, level: float = 0.95
    ) -> "xr.Dataset":
        """Return the field and an ensemble of it, with CF attributes, ready for `to_netcdf`.

        Parameters
        ----------
        members : int, default 100
            Posterior draws of the whole field, or 0 for none. Each is coherent in space, but not
            from one period to the next. The same call always gives the same members.
        periods : labels, or positions if the periods have none; optional
            By default all.
        level : float, default 0.95
            Of the bounds, which are those of `interval`.

        Returns
        -------
        xarray.Dataset
            For a training field named "sst": `sst_mean`, `sst_sd`, `sst_lower`, `sst_upper`,
            `sst_ensemble` along `realization`, and each period's number of `observations`.
            A field with no name is called "field".
        """
        members, level = whole(members, "members", 0), fraction(level, "level")
        field, chosen = self._field, self._timeline.find(periods)
        if members > (kept := self._scalars["sigma2"].size):
            warn(
                f"The fit kept {kept:,} draws, so some of the {members:,} members share their "
                "patterns' coefficients. Ask for fewer members, or fit with more draws=."
            )
        ensemble = {"ensemble": field.members(chosen, members)} if members else {}
        described = field.describe(field.sites(), chosen, level)
        parts = dict(zip(("mean", "sd", "lower", "upper"), described, strict=True)) | ensemble
        return field_dataset(self, chosen, parts, level)

    def summary(self) -> "pd.DataFrame":
        """Describe each period.

        Returns
        -------
        DataFrame
            The number of `observations`, the expected `size` of the model, the number of
            components `supported` (PIP above one half), and the largest `pip_mcse`.
        """
        import pandas as pd

        table = {
            "observations": self._counts,
            "size": self._pip.sum(axis=1),
            "supported": (self._pip > 0.5).sum(axis=1),
            "pip_mcse": self._pip_mcse.max(axis=1),
        }
        return pd.DataFrame(table, index=self._timeline.labels).rename_axis(self._timeline.dim)

    def interval(self, level: float = 0.95, *, periods: Any = None) -> tuple[Any, Any]:
        """Return the equal-tailed interval of the field at every site.

        Its shape comes from the draws, so it may be skewed or heavy-tailed. For more than 40,000
        values in one call it is the normal interval from `mean` and `sd`.

        Parameters
        ----------
        level : float, default 0.95
        periods : labels, or positions if the periods have none; optional
            By default all.

        Returns
        -------
        lower, upper : shape (periods, sites)
        """
        chosen = self._timeline.find(periods)
        lower, upper = self._field.interval(self._field.sites(), chosen, fraction(level, "level"))
        timeline = self._timeline.take(chosen)
        return self._grid.wrap(lower, timeline), self._grid.wrap(upper, timeline)

    def regional_average(
        self, sites: Any = None, *, weights: ArrayLike | None = None, level: float = 0.95
    ) -> RegionalAverage:
        """Average the field over a region in each period.

        It warns if a tenth or more of the region's weight is on sites that had five training
        periods or fewer.

        Parameters
        ----------
        sites : boolean mask, labels, positions or coordinate tuples; optional
            The region; by default everywhere. Sites outside the basis are left out.
        weights : array_like, optional
            For every site of the grid, such as its area. They are normalised over the region.
        level : float, default 0.95
            The probability of the equal-tailed interval.

        Returns
        -------
        RegionalAverage
            A named tuple of `mean`, `sd`, `lower` and `upper`.
        """
        grid, named = self._grid, self._field.basis._named_grid
        chosen, share = find_region(grid, sites, named), np.zeros(grid.size)
        share[chosen] = (
            1.0 if weights is None else per_site(grid, weights, "weights", named)[chosen]
        )
        target, periods = self._field.average(share), np.arange(len(self._counts))
        parts = self._field.describe(target, periods, fraction(level, "level"))
        return RegionalAverage(*(self._by_period(part[:, 0]) for part in parts))

    def score(self, truth: Any, *, level: float = 0.95, unseen_only: bool = False) -> FieldScore:
        """Compare the reconstruction with a known field, or with stations that it has not seen.

        Parameters
        ----------
        truth : array_like, DataFrame or DataArray
            In any form of `fit_field`'s Y but pairs, with NaN where there is nothing to score.
            Periods are matched by label or by year if both have labels, and any that the fit lacks
            are left out with a warning. A table's error variances widen the intervals; other
            values are taken to be exact.
        level : float, default 0.95
            Of the intervals whose coverage is counted.
        unseen_only : bool, default False
            Leave out the sites that were observed in each period.

        Returns
        -------
        FieldScore
        """
        rows = in_periods(read_rows(truth, self._field.basis, lenient=True), self._timeline)
        if flag(unseen_only, "unseen_only"):
            sites = rows.stations.nearest_sites()[rows.numbers]
            rows = rows.take(self._seen[rows.periods, sites // 8] << (sites % 8) & 128 == 0)
        mean, sd = self._predict(rows, np.nan_to_num(rows.variances))
        return FieldScore(self._field.basis, rows, mean, sd, fraction(level, "level"))

    def _predict(self, rows: Rows, noise: Vector | float) -> tuple[Vector, Vector]:
        """Return the mean and SD of single values that have these noise variances."""
        targets = self._field.at(rows.stations)
        periods, places = np.unique(rows.periods, return_inverse=True)
        mean, sd = (
            part(targets, periods)[places, rows.numbers]
            for part in (self._field.mean, self._field.sd)
        )
        records = rows.series()
        return mean, np.hypot(sd, np.sqrt(noise + records.offset_variances[records.numbers]))

    def _shift_variances(self, rows: Rows) -> Vector:
        """Return the part of single values' variances that is the doubt about the shift."""
        assert isinstance(self._field, LocalReconstruction)
        doubt = self._field.kriging.points_of(rows.stations).doubt
        return np.asarray(self.sigma2 * np.square(doubt).sum(axis=1)[rows.numbers])

    def draws(self, name: str, *, periods: Any = None, sites: Any = None) -> NDArray[Any]:
        """Return the kept draws of one quantity. Those of the field are made on request.

        Parameters
        ----------
        name : str
            "field", "coef", "included", "intercept", "size", "sigma2", or "precision" if learned.
        periods : labels, or positions if the periods have none; optional
        sites : boolean mask, labels, positions or coordinate tuples; optional
            For "field".

        Returns
        -------
        ndarray
            (chain, draw, period, site) for "field", (chain, draw, period, component) for "coef"
            and "included", (chain, draw, period) for "intercept" and "size", else (chain, draw).
            A period with no observations has no draws: NaN, or nothing included.
        """
        one_of(name, "name", ("field", *_BY_PERIOD, *self._scalars))
        if (sites is not None and name != "field") or (
            periods is not None and name in self._scalars
        ):
            raise InputError(
                f"{name!r} does not vary by {'site' if sites is not None else 'period'}, so leave "
                "that argument out."
            )
        if name in self._scalars:
            return self._scalars[name].copy()
        chosen = self._timeline.find(periods)
        if name == "field":
            region = find_region(self._grid, sites, self._field.basis._named_grid)
            return self._field.field_draws(chosen, region)
        return self._from_terms(name, self._field.term_draws(chosen))

    def _from_terms(self, name: str, terms: NDArray[np.float64]) -> NDArray[Any]:
        if name in ("coef", "intercept"):
            return terms[..., :-1] if name == "coef" else self._field.intercepts(terms)
        included = np.abs(terms[..., :-1]) > 0
        return included if name == "included" else np.asarray(included.sum(axis=-1))
