"""Cox regression with variable selection."""

from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from ..likelihoods.cox import CoxLikelihood
from ..results.general import GeneralFit
from ..slabs.normal import Normal
from ..slabs.slab import Slab
from .options import Options, regression
from .regression import requested


@regression
def fit_survival(
    X: Any,
    time: Any,
    event: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    *,
    offset: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    slab: Slab = Normal(precision=1.0),
    method: Literal["auto", "collapsed"] = "auto",
    **options: Unpack[Options],
) -> GeneralFit:
    """Select predictors and average over models for a hazard in proportion to exp(offset + Xβ).

    Parameters
    ----------
    {X}
    time, event, strata, entry, offset : array_like, shape (n,)
    {weights}
    {slab}
    method : {"auto", "collapsed"}, default "auto"
        There is one sampler, so these are the same.
    {options}
    """
    with requested(fit_survival, options, slab=slab, method=method) as request:
        by_row: dict[str, Any] = {
            "event": event,
            "strata": strata,
            "entry": entry,
            "offset": offset,
        }
        data = request.read(X, time, weights=weights, **by_row)
        return request.fit(data, CoxLikelihood(data.y, **data.for_likelihood()))
