"""Put observations in the field's units, and say whether its periods need offsets."""

import numpy as np

from ..base.errors import warn
from ..problem.fingerprint import Fingerprint
from ..slabs.normal import Normal
from .baselines import Baselines
from .observed.observations import Observations
from .patterns.basis import Basis

_FAR_SDS = 1.2  # of a typical site, for the mean departure of a period
_UNITS = "the units of H"


def settle_units(
    basis: Basis, observations: Observations, slab: Normal | None, resumed: Fingerprint | None
) -> tuple[dict[str, str], Observations]:
    """Return a mark for the fingerprint if H has other units than the field, and what to fit."""
    distance = observations.from_averages()
    if distance < 1e-12:
        return {}, observations.as_averages()
    if resumed is not None and _UNITS not in resumed.digests:
        if distance > 1e-3:
            warn(
                "Some rows of H are not averages, and this fit was begun by a version that took "
                "them to be. It goes on with that model, whose field may be wrong: fit it anew."
            )
        return {}, observations.as_averages()
    observations = observations.without_blanks()
    # The scale of a slab that is given for a plain basis is set against noise in the units of y.
    as_given = basis.mean is None and slab is not None
    return {_UNITS: ""}, observations if as_given else observations.in_field_units()


def needs_intercept(basis: Basis, observations: Observations, baselines: Baselines | None) -> bool:
    """Beside a local part, an offset only costs accuracy unless the values are far out."""
    if basis._sd is None or observations.network is None:
        return True
    levels, least = observations.joined("levels"), 2.01
    if baselines is not None:
        if baselines.overlaps is None or baselines.floating:
            return False
        # Only stations that are tied to the training periods show the level of the others.
        tied = baselines.overlaps[baselines.records[observations.network.operator.indices]] > 0
        levels, least = levels * (tied & np.isnan(observations.training_values(basis))), 0
    periods = observations.period_of
    errors = np.nan_to_num(observations.network.variances)
    sizes, sums, variances = (
        np.bincount(periods, levels * each)
        for each in (levels, observations.joined("values"), levels * errors)
    )
    if not (kept := sizes > least).any():
        return False
    sd = basis._sd[basis._covered].mean()
    return bool(np.mean(np.abs(sums[kept]) / np.hypot(sd * sizes, variances**0.5)[kept]) > _FAR_SDS)
