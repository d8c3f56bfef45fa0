"""Quantile regression with variable selection."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, Literal, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import fraction
from ..base.errors import InputError, Interrupted
from ..inputs.prepare import Data
from ..inputs.priors import read_priors
from ..priors import Gamma
from ..problem.quantile_problem import QuantileProblem
from ..results.quantile import QuantileFit
from ..results.result import Call
from ..sampling.choice import solve
from ..sampling.combinations import check_combination
from ..sampling.deadline import items_in, set_up, sized
from ..sampling.mode_search import read_search
from ..sampling.options import Settings
from ..slabs.laplace import Laplace
from ..slabs.normal import Normal
from ..slabs.student_t import StudentT
from .calibration import calibrate, warn_if_overconfident
from .components import with_component
from .earlier_response import confirm_response, same_quantile_response, without_outdated_chains
from .options import Options, regression
from .rare_indicators import warn_of_prior_intervals
from .regression import Request, check_response, requested


@regression
def fit_quantile(
    X: Any,
    y: ArrayLike,
    *,
    quantile: float | Sequence[float] = 0.5,
    weights: ArrayLike | None = None,
    slab: Laplace | Normal | StudentT = Laplace(rate_squared=Gamma(1, 1)),
    noise_rate: float | Gamma | Literal["calibrated"] = Gamma(1, 1),
    **options: Unpack[Options],
) -> Any:
    """Select predictors for a quantile of y, with a spike-and-slab Bayesian lasso.

    ``inclusion=1`` is the plain Bayesian lasso. `standardize` also divides y by a robust scale, so
    that no PIP depends on units.

    Parameters
    ----------
    {X}
    y : array_like, shape (n,)
        The response.
    quantile : float or sequence of float, default 0.5
        Strictly between 0 and 1. Several are fitted in turn, on one prepared design, and share
        `max_seconds`.
    {weights}
    slab : Laplace, Normal or StudentT, default Laplace(rate_squared=Gamma(1, 1))
        The prior on the coefficients that are in. Its σ is y's robust scale, or 1 with
        ``standardize=False``.
    noise_rate : float, Gamma or "calibrated", default Gamma(1, 1)
        The rate τ of the asymmetric Laplace errors, or its prior. "calibrated" fixes it from the
        errors' density at the quantile, so that intervals cover as they say; use it away from the
        median. A learned τ over twice that draws a warning. It cannot be calibrated with `clusters`
        or a `background`.
    {options}

    Returns
    -------
    QuantileFit or list of QuantileFit
        A list, in the order given, if `quantile` is a sequence.

    Raises
    ------
    InputError, Interrupted
        As for `fit_linear`. With several quantiles, `Interrupted.fit` lists those begun.

    Examples
    --------
    >>> import fastoda
    >>> X, y = fastoda.datasets.load_diabetes()
    >>> options = {"noise_rate": "calibrated", "seed": 1}
    >>> low, high = fastoda.fit_quantile(X, y, quantile=[0.1, 0.9], **options)
    >>> bool(np.all(low.predict(X) < high.predict(X)))
    True
    """
    fits: list[QuantileFit] = []
    several = np.ndim(quantile) > 0
    try:
        with requested(fit_quantile, options, slab=slab, noise_rate=noise_rate) as request:
            quantiles = _read_quantiles(quantile)
            if isinstance(noise_rate, str) and noise_rate != "calibrated":
                raise InputError(
                    "noise_rate must be a positive number, Gamma(shape, rate) or 'calibrated', not "
                    f"{noise_rate!r}."
                )
            fits.extend(_fit_in_turn(request, request.read(X, y, weights=weights), quantiles))
    except Interrupted as stop:
        if several:
            raise Interrupted(fits + [stop.fit] * (stop.fit is not None) or None) from None
        raise
    return fits if several else fits[0]


def _read_quantiles(quantile: Any) -> list[float]:
    given = np.ravel(np.asarray(quantile, dtype=object))
    if not given.size:
        raise InputError("quantile is empty. Give at least one, such as 0.5.")
    return [fraction(value, "quantile") for value in given]


def _fit_in_turn(request: Request, data: Data, quantiles: list[float]) -> Iterator[QuantileFit]:
    """Pose a problem for each quantile, since y's scale depends on it. The rest is read once."""
    arguments = request.arguments
    request.settings = sized(request.settings, items_in(data.design))
    calibrated = isinstance(arguments["noise_rate"], str)
    if calibrated and ("clusters" in data.by_row or arguments["background"] is not False):
        raise InputError(
            "noise_rate='calibrated' is for independent rows, and cannot allow for clusters or a "
            "background. Use the default noise_rate, or fix it at a number."
        )
    rate = Gamma(1, 1) if calibrated else arguments["noise_rate"]
    design, inclusion, terms, priors = set_up(
        request.settings, partial(read_priors, arguments, data.design, request.settings.resumption)
    )
    search = read_search(arguments["search"])

    def prepare(done: int, quantile: float) -> tuple[QuantileProblem, Call, Settings]:
        problem = QuantileProblem(
            design, data.y, quantile, inclusion, arguments["slab"], rate, search, terms
        )
        if not done:
            check_combination(problem, "auto")
            check_response(data.design, data.y, data.design.products_with(problem.y))
        settings = request.settings.with_share_of_time(1 / (len(quantiles) - done))
        call = request.record(data, {"quantile": quantile} | arguments | priors)
        confirm_response(data.y, settings, partial(same_quantile_response, problem))
        settings = without_outdated_chains(problem, settings)
        if calibrated:
            calibrate(problem)
        mixed, settings = with_component(problem, data, arguments, settings)
        return cast(QuantileProblem, mixed), call, settings

    for done, quantile in enumerate(quantiles):
        problem, call, settings = set_up(request.settings, partial(prepare, done, quantile))
        fit = solve(problem, "auto", settings, partial(QuantileFit, problem, call=call))
        yield fit
        warn_of_prior_intervals(problem, fit)
        if isinstance(arguments["noise_rate"], Gamma):
            warn_if_overconfident(problem, fit)
