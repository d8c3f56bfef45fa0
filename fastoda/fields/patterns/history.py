"""The training periods, as a basis remembers them."""

from typing import Any, NamedTuple

import numpy as np

from ...compiler import Matrix
from ...storage.layouts import stored
from ..sites.labels import is_counter
from ..sites.reading import in_time_order
from ..sites.timeline import Timeline
from ..sites.years import read_times


@stored("labels scores")
class History(NamedTuple):
    """Their labels, and the patterns' coefficients in each."""

    labels: Any
    scores: Matrix

    def scores_in(self, timeline: Timeline) -> Matrix | None:
        """Return the coefficients in each of other periods, with NaN where they are not known."""
        if timeline.labels is None:
            return None
        own, other = np.asarray(self.labels), np.asarray(timeline.labels)
        then, now = read_times(self.labels), read_times(timeline.dates)
        if then is not None and now is not None:
            # Stamps differ by convention, so match by the longest span that tells periods apart.
            for own, other in (
                (then.years, now.years),
                (12 * then.years + then.months, 12 * now.years + now.months),
                (then.decimal, now.decimal),
            ):
                if len(np.unique(own)) == len(own) and len(np.unique(other)) == len(other):
                    break
        places = {label: place for place, label in enumerate(own.tolist())}
        known = np.vstack([self.scores, np.full(self.scores.shape[1], np.nan)])
        return known[[places.get(label, -1) for label in other.tolist()]]


def remember(timeline: Timeline, scores: Matrix) -> History | None:
    """Keep periods whose labels say when they were. `scores` are in order of time."""
    labels = timeline.dates
    if labels is None or not labels.is_unique or is_counter(labels.to_numpy()):
        return None
    return History(labels[in_time_order(np.arange(len(labels)), timeline)], scores)
