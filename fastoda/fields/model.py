"""Reconstruction of a field over many periods from sparse observations."""

from functools import partial
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from ..base.arguments import one_of
from ..results.result import KEPT_DATA_BYTES, Call, record_call
from ..sampling.deadline import items_in, set_up, sized
from ..sampling.driver import fitting, sample
from ..sampling.options import RunOptions, read_settings, takes_run_options
from ..slabs.normal import Normal
from .observed.observations import Observations
from .observed.reading import read_observations
from .patterns.basis import Basis
from .problem import FieldProblem
from .results.fit import FieldFit
from .sampler import FieldSampler


@takes_run_options
def fit_field(
    basis: Basis | ArrayLike,
    Y: Any,
    *,
    inclusion: ArrayLike = 0.5,
    slab: Normal | None = None,
    intercept: bool | None = None,
    noise_variance: float | None = None,
    station_offsets: bool = False,
    method: Literal["auto", "oda", "collapsed"] = "auto",
    **options: Unpack[RunOptions],
) -> FieldFit:
    """Reconstruct every site in every period, selecting components period by period.

    Parameters
    ----------
    basis : Basis, or array_like of shape (sites, p)
        The patterns, usually from `Basis.from_training`. An array is used as given.
    Y : array_like, DataFrame, DataArray or list
        The observations, in one of these forms:

        - periods × sites, with NaN where unseen, or one such period. Labelled sites are matched
          by label, and may be a subset of the basis's.
        - a long DataFrame with columns `period`, `site` and `value`; a site may repeat. On an
          xarray grid, columns named after its dimensions may replace `site`.
        - if the basis has a local part, a long DataFrame of `time`, `latitude`, `longitude` and
          `value`, for stations anywhere, with any `name` and known `error_variance`; or a time ×
          station DataArray with latitudes and longitudes. Each distinct time is a period.
        - the result of `read_stations`, which reads other layouts and makes yearly means, or of
          `calibrate_proxies`.
        - a list of ``(H, y)``, one for each period, where y observes H times the field. H is
          dense or sparse, with a column for each site.
    inclusion : float or array_like, default 0.5
        The prior probability that a component is in a period's model: one for all, or one each.
    slab : Normal, optional
        ``Normal(precision)`` with one value, one for each component, or a Gamma prior. By default
        one precision is learned from all periods, under a prior that scales with the basis.
    intercept : bool, optional
        Whether each period's field has an offset, with a flat prior. By default it has; but
        with a local part, only if the observations lie far from the training climatology.
    noise_variance : float, optional
        With a local part, the variance of the measurement noise, in the units of Y. By default it
        is learned.
    station_offsets : bool, default False
        With a local part, give each station a baseline of its own. Stations are told apart by
        name, or else by place. Values in the training periods tie a baseline to the field; with
        none, these periods' mean climate is taken to be the training one, with some doubt.
    method : {"auto", "oda", "collapsed"}, default "auto"
        All give the same posterior; "auto" picks the faster.
    {run options}

    Returns
    -------
    FieldFit

    Raises
    ------
    InputError, Interrupted
        As for `fit_linear`.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(1)
    >>> fields = rng.normal(size=(50, 3)) @ rng.normal(size=(3, 80)) + rng.normal(0, 0.1, (50, 80))
    >>> seen = np.where(rng.random((10, 80)) < 0.2, fields[40:], np.nan)
    >>> fit = fit_field(Basis.from_training(fields[:40]), seen, seed=1)
    >>> fit.mean.shape, bool(np.abs(fit.mean - fields[40:]).mean() < 0.2)
    ((10, 80), True)
    """
    settings = read_settings(options, fit_field)
    one_of(method, "method", ("auto", "oda", "collapsed"))

    def pose(basis: Basis, observations: Observations) -> tuple[FieldProblem, Call]:
        resumed = settings.resumption and settings.resumption.fingerprint
        model = inclusion, slab, intercept, noise_variance, station_offsets
        problem = FieldProblem(basis, observations, *model, resumed)
        call = record_call(
            fit_field,
            settings,
            problem.arguments | {"method": method},
            problem.fingerprint(),
            (basis, observations) if observations.nbytes <= KEPT_DATA_BYTES else None,
            lambda place: (
                f"the basis, or Y in period {problem.timeline.names(problem.observed)[place]}"
            ),
        )
        return problem, call

    with fitting(settings.threads):
        settings = sized(settings, getattr(basis, "patterns", basis), items_in(Y))
        given = basis if isinstance(basis, Basis) else set_up(settings, partial(Basis, basis))
        observations = set_up(settings, partial(read_observations, Y, given))
        settings = sized(settings, given.patterns, observations.items)
        problem, call = set_up(settings, partial(pose, given, observations))
        sampler = set_up(settings, partial(FieldSampler, problem, method, settings))
        build = partial(FieldFit, problem, call=call, seed=settings.seed_for(2))
        return sample(sampler, settings, build)
