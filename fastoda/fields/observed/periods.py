"""Check the periods of observations against those of the training fields, or of a fit."""

import numpy as np

from ...base.arguments import listing
from ...base.errors import InputError, warn
from ..sites.timeline import Timeline
from .stations import Rows


def in_periods(truth: Rows, timeline: Timeline) -> Rows:
    """Put values in a fit's periods, and leave out those of any others."""
    places = timeline.match(truth.timeline, "truth")[truth.periods]
    if (lost := places < 0).any():
        names = truth.timeline.names(np.unique(truth.periods[lost]))
        problem = f"Unknown period {listing(names)} in truth"
        if lost.all():
            raise InputError(f"{problem}. The known ones are {listing(timeline.labels)}.")
        warn(
            f"{problem}: the fit has no such period, so {lost.sum():,} of the {len(lost):,} values "
            "are not scored. Leave them out to say so."
        )
    return truth._replace(periods=places, timeline=timeline).take(~lost)
