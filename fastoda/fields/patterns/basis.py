"""The spatial patterns that a field is built from."""

from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ...base.arguments import listing, positive, whole
from ...base.errors import InputError, warn
from ...compiler import Indices, Matrix, Vector
from ...runtime.threads import single_threaded_blas
from ...storage.claims import check_count
from ...storage.layouts import stored
from ..sites.codes import screen_patterns, screen_training
from ..sites.grid import Grid, describe_cell
from ..sites.reading import (
    column_names,
    describe_variable,
    in_time_order,
    read_fields,
    read_patterns,
    warn_of_index_columns,
    warn_of_turned_table,
)
from ..sites.sphere import EARTH_RADIUS, read_places
from ..sites.timeline import Timeline
from ..sites.weights import per_site
from .gaps import fill_training, well_seen, widen_leftovers
from .history import History, remember
from .local import LocalPart
from .local_training import learn_local_part

LARGEST_VALUE = 1e135  # sums of squares stay finite between this and its reciprocal
_EXPLAINED = 0.998  # of the training variance, by the default number of components
_MOST_COMPONENTS = 50
_FOLDS = 10
_COMMON_NOISE = 0.2  # the share of the noise that is the same everywhere, so no site is exact
_MOST_LEFTOVERS = 200


@stored(
    "patterns mean explained _covered _grid _names _site_names _site_grid _period_dim _sd "
    "_missed_variance _missed_share _leftovers _local _history _variable _period_counts"
)
class Basis:
    """Spatial patterns for `fit_field`. Usually made by `Basis.from_training`.

    Parameters
    ----------
    patterns : array_like or DataFrame, shape (sites, p)
        Used as given, orthogonal or not. A row of NaN is a site that the field does not cover.

    Attributes
    ----------
    patterns : ndarray, shape (sites, p)
        Sites of a grid are in C order.
    mean : ndarray, shape (sites,), or None
        The training climatology.
    explained : ndarray, shape (p,), or None
        Each component's share of the training variance.
    """

    def __init__(self, patterns: ArrayLike) -> None:
        given = read_patterns(patterns)
        self._start(screen_patterns(given.values, given.grid.index))
        self._grid = given.grid
        self._site_grid = given.site_grid
        self._names = given.names

    def _start(self, values: Matrix) -> None:
        """Take these patterns, with no labels and nothing known from training."""
        self._covered = np.asarray(~np.isnan(values).all(axis=1))
        broken = np.flatnonzero(self._covered & ~np.isfinite(values).all(axis=1))
        if broken.size:
            raise InputError(
                f"basis is NaN or infinite in part of row {listing(broken)}. A site that is left "
                "out is NaN throughout."
            )
        largest = np.abs(values[self._covered]).max(axis=0, initial=0.0)
        if not self._covered.any():
            raise InputError("basis is NaN at every site.")
        extreme = np.flatnonzero(
            (largest > LARGEST_VALUE) | (largest < 1 / LARGEST_VALUE) & (largest > 0)
        )
        if extreme.size:
            raise InputError(
                f"Column {listing(extreme)} of the basis is too large or too small to square. "
                "Rescale it."
            )
        self.patterns: Matrix = values
        self.mean: Vector | None = None
        self.explained: Vector | None = None
        self._names = None
        self._site_grid = None  # of a DataArray of patterns, whose labels serve only for matching
        self._site_names: list[str] | None = None  # of other tables, whose outputs have no labels
        self._period_dim = "period"
        self._variable: dict[str, str] = {}  # the training field's name, units and the like
        self._period_counts: Indices | None = None  # of training values at each site
        self._sd: Vector | None = None  # of the training fields
        # What the patterns miss: its mean variance over the sites; each site's variance, as a
        # multiple of that; and R, for which RᵀR is its covariance on the same scale.
        self._missed_variance = 0.0
        self._missed_share = np.ones(len(values))
        self._leftovers: Matrix | None = None
        self._local: LocalPart | None = None
        self._history: History | None = None

    @classmethod
    def from_training(
        cls,
        fields: Any,
        components: int | None = None,
        *,
        weights: ArrayLike | None = None,
        local: bool | ArrayLike = False,
        local_range: float | None = None,
    ) -> Self:
        """Find the leading principal components of well-observed fields.

        Each is scaled so that its coefficient has unit variance over the training periods. The
        basis also keeps what the components miss in periods that they were not fitted to, so that
        the sites that they describe worst count for less and get wider intervals.

        Parameters
        ----------
        fields : array_like, DataFrame or DataArray, shape (periods, sites) or (periods, ...)
            A site that is always NaN, such as land in a sea field, is left out. Other gaps are
            filled from the other sites, with a warning, and what that leaves in doubt is kept.
            A DataArray's periods are its dimension of time, or else the first that is not a place.
        components : int, optional
            By default enough for 99.8% of the variance, up to 50 and to 90% of the periods.
        weights : array_like, optional
            Each site's weight in the variance that the components explain, such as its area
            (the cosine of latitude). It may be anything that broadcasts to the grid, but on a
            square grid a bare vector must be given as a row or a column.
        local : bool or array_like of shape (sites, 2), default False
            Add a local part, which is correlated in space, for what the patterns miss near each
            station. Give the sites' latitudes and longitudes, or True to read an xarray grid's.
        local_range : float, optional
            Its range in km. By default that is learned from the training fields.

        Returns
        -------
        Basis

        Examples
        --------
        >>> fields = np.random.default_rng(1).normal(size=(30, 4, 5))
        >>> Basis.from_training(fields, components=3)
        Basis(20 sites, 3 components, 38.5% of the training variance)
        """
        values, grid, timeline, names = _read_training(fields)
        counts = np.count_nonzero(~np.isnan(values), axis=0)
        wants_local = not (local is None or local is False or local is np.False_)
        places = read_places(local, grid, counts > 0) if wants_local else None
        length = None
        if local_range is not None:
            if places is None:
                raise InputError("local_range is the range of a local part. Pass local= as well.")
            length = positive(local_range, "local_range") / EARTH_RADIUS
        if gaps := np.count_nonzero((counts > 0) & (counts < len(values))):
            warn(
                f"{gaps} sites are missing in some training periods. Those gaps are filled from "
                "the other sites, and their intervals are widened."
            )
        with single_threaded_blas():
            anomalies, mean, unknown = fill_training(values, places)
        area = _read_area(weights, grid, names, mean)
        # Filled gaps would make components of their own, which other sites say nothing about.
        shaping = area * well_seen(counts)
        area = shaping if 2 * shaping.sum() >= area.sum() else area
        with single_threaded_blas():
            # left × singular keeps all distances between periods, in few dimensions.
            left, singular, _ = scipy.linalg.svd(
                anomalies * np.sqrt(area.clip(0)), full_matrices=False, check_finite=False
            )
            count = _count_components(components, singular, len(values))
            patterns = anomalies.T @ left[:, :count] / np.sqrt(len(values) - 1)
            leftovers = _leftovers(anomalies, left * singular, count)
            local_part = None
            if places is not None:
                missed = np.square(leftovers).mean(axis=0)
                usable = np.flatnonzero(well_seen(counts))
                shares = (missed + 1e-300) / (missed[usable].mean() + 1e-300)
                local_part = learn_local_part(
                    anomalies, left, singular, count, places, shares, unknown, usable, length
                )
        leftovers = widen_leftovers(leftovers, unknown)
        signs = np.where(patterns[np.abs(patterns).argmax(axis=0), np.arange(count)] < 0, -1, 1)
        patterns *= signs
        basis = cls.__new__(cls)  # as patterns made here hold no codes for gaps
        basis._start(np.where(np.isnan(mean)[:, None], np.nan, patterns))
        basis.mean = mean
        basis.explained = singular[:count] ** 2 / (singular @ singular)
        basis._grid = grid
        basis._period_dim = timeline.dim
        basis._site_names = names
        basis._period_counts = counts
        basis._variable = describe_variable(fields)
        basis._sd = np.sqrt(np.square(anomalies).sum(axis=0) / (len(values) - 1) + unknown)
        basis._local = local_part
        if local_part:
            scores = left[:, :count] * signs * np.sqrt(len(values) - 1)
            basis._history = remember(timeline, scores)
        variance = np.square(leftovers).sum() / basis._covered.sum()
        if variance > 1e-16 * np.square(basis._sd).mean():
            basis._leftovers = leftovers / np.sqrt(variance)
            basis._missed_variance = variance / len(leftovers)
            basis._missed_share = np.square(basis._leftovers).sum(axis=0)
        return basis

    def _check_loaded(self) -> None:
        for grid in filter(None, (self._grid, self._site_grid)):
            check_count(grid.size, len(self.patterns), "sites")

    @cached_property
    def _named_grid(self) -> Grid:
        """The sites, with any labels that they can be matched by, even if outputs have none."""
        return self._site_grid or _named(self._grid, self._site_names)

    @cached_property
    def _variance(self) -> float:
        """The mean variance of the training fields, or 0 if there were none."""
        return 0.0 if self._sd is None else float(np.mean(self._sd[self._covered] ** 2))

    @cached_property
    def _noise_share(self) -> Vector:
        """The noise variance of an observation at each site, over σ²."""
        return 1.0 + (1 - _COMMON_NOISE) * (self._missed_share - 1.0)

    def __repr__(self) -> str:
        share = ""
        if self.explained is not None:
            share = f", {self.explained.sum():.1%} of the training variance"
        if self._local:
            short, long = self._local.ranges * EARTH_RADIUS
            share += f", local ranges {short:,.0f} and {long:,.0f} km"
        return f"Basis({self._covered.sum():,} sites, {self.patterns.shape[1]} components{share})"


def _named(grid: Grid, names: list[str] | None) -> Grid:
    if names is None or names[0] == "column_0":
        return grid
    import pandas as pd

    return Grid(grid.shape, pd.Index(names))


def _read_training(fields: Any) -> tuple[np.ndarray, Grid, Timeline, list[str] | None]:
    """Return checked periods × sites in order of time, their labels, and any names of columns."""
    values, grid, timeline = read_fields(fields, "fields")
    names = column_names(fields)
    if len(grid.shape) == 1 and not grid.dims and grid.size:
        warn_of_index_columns(values, names or grid.index, "fields", "site")
        warn_of_turned_table(grid, timeline)
    values = screen_training(values, partial(describe_cell, grid, timeline))
    if len(values) < 3:
        raise InputError(f"fields has {len(values)} periods, and a basis needs at least 3.")
    if np.isinf(values).any():
        period, site = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"fields is infinite at site {grid.name(site)} in row {period}. Correct it, or make it "
            "NaN."
        )
    largest = float(np.fmax.reduce(np.abs(values), axis=None, initial=0))
    if largest and not 1 / LARGEST_VALUE < largest < LARGEST_VALUE:
        raise InputError("fields is too large or too small to square. Rescale it.")
    values = in_time_order(values, timeline)  # as runs of periods are held out together
    return values, grid, timeline, names


def _read_area(weights: Any, grid: Grid, names: list[str] | None, mean: Vector) -> Vector:
    """Return each site's weight, which is zero where it has no `mean`."""
    area = 1.0 if weights is None else per_site(grid, weights, "weights", _named(grid, names))
    area = np.where(np.isnan(mean), 0.0, area)
    # The cosine of a pole's latitude can round to just below zero.
    if not np.isfinite(area).all() or not area.max() > 0 or area.min() < -1e-6 * area.max():
        raise InputError("weights must be finite and not negative, and not all zero.")
    return area


def _count_components(components: int | None, singular: Vector, periods: int) -> int:
    rank = min(periods - 1, int(np.count_nonzero(singular > 1e-10 * singular[0])))
    if not rank:
        raise InputError("fields is the same in every period, or all NaN, so it has no components.")
    if components is None:
        wanted = _EXPLAINED * (singular @ singular)
        enough = int(np.searchsorted(np.cumsum(singular**2), wanted)) + 1
        return min(enough, rank, _MOST_COMPONENTS, 9 * periods // 10)
    if whole(components, "components") > rank:
        raise InputError(
            f"components={components} is more than the {rank} that these {periods} training "
            "periods have."
        )
    return int(components)


def _leftovers(anomalies: Matrix, scores: Matrix, components: int) -> Matrix:
    """Return what the components miss in held-out periods, by cross-validation.

    In the periods that they were fitted to they miss far less, and next to nothing if there are
    nearly as many components as periods.
    """
    periods = len(anomalies)
    held_out = np.unique(
        np.linspace(0, periods - 1, min(periods, _MOST_LEFTOVERS)).round().astype(int)
    )
    mixing = np.zeros((periods, periods))  # each leftover is a combination of the training fields
    for fold in np.array_split(held_out, min(_FOLDS, len(held_out))):
        rest = np.setdiff1d(np.arange(periods), fold)
        centre = scores[rest].mean(axis=0)
        left, singular, right = scipy.linalg.svd(
            scores[rest] - centre, full_matrices=False, check_finite=False
        )
        count = min(components, np.count_nonzero(singular > 1e-8 * np.abs(scores).max()))
        fitted = (scores[fold] - centre) @ right[:count].T / singular[:count] @ left[:, :count].T
        mixing[np.ix_(fold, rest)] = -fitted - 1 / len(rest)
        mixing[fold, fold] = 1.0
    return mixing[held_out] @ anomalies
